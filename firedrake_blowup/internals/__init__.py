"""Every use in this package of an interface that Firedrake or FInAT do not make public."""

# ruff: noqa: F401
from . import installation, interpolation, multigrid  # the first one's message precedes any failure below
from .adjoint import as_checkpoint, given_value
from .boundaries import selection_of, selective
from .checkpoints import enable_checkpoints, with_each_mesh
from .hooks import AFTER_INTEGRATING, BEFORE_PREPARING, BEFORE_RUNNING
from .kernels import compiled
from .meshes import (
    cell_orientations,
    corners_in_parents,
    has_cell_orientations,
    input_numbers,
    plex_from_cell_list,
    pushed,
    set_cell_orientations,
    tagged_sides,
)
from .spaces import blocks_of, cell_nodes, fiat_element, global_cell_nodes
from .submeshes import inherit_orientations, is_contravariant, pass_on_coordinates
