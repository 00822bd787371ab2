"""From a checked surface to a Firedrake mesh, which remembers where it came from."""

from __future__ import annotations

from functools import cache

import numpy as np
from firedrake import COMM_WORLD, FiniteElement, Mesh, MeshGeometry, VectorFunctionSpace
from mpi4py import MPI

from .. import internals, progress
from ..errors import SurfaceError
from ..parallel import count, from_cells
from ..progress import logger
from ..surface.shapes import matched_nodes
from ..surface.surface import Surface
from . import restarts  # noqa: F401  (every mesh that is made here can be saved with its surface)
from .partition import can_deal, distributed_plex
from .source import set_origin
from .tags import label_plex


def mesh_of(surface: Surface, comm: MPI.Comm = COMM_WORLD) -> MeshGeometry:
    """Build the Firedrake mesh of a checked surface, and log the surface's notes.

    :arg surface: the same on every rank of ``comm``.
    :returns: a mesh with the surface's tags and shape, and with cell orientations if it is orientable.
    :raises SurfaceError: if the shape gives points that are not finite.
    """
    for note in surface.notes if comm.rank == 0 else ():
        logger.warning(note)
    progress.stage("building the mesh")
    faces = surface.faces
    points = np.zeros((faces.max() + 1, 3)) if surface.vertices is None else surface.vertices
    if can_deal(len(faces), comm):
        plex, numbers = distributed_plex(faces, points, comm)
        label_plex(plex, numbers, surface)
        mesh = Mesh(plex, comm=comm, reorder=False, distribution_parameters={"partition": False})
    else:
        plex = internals.plex_from_cell_list(2, faces, points, comm)
        numbers = np.concatenate([np.arange(len(faces)), np.arange(len(points))])
        label_plex(plex, numbers, surface)
        mesh = Mesh(plex, comm=comm)
    triangles, vertices = internals.input_numbers(mesh, numbers)
    corners = np.argmax(vertices[:, :, None] == faces[triangles][:, None, :], axis=2)
    return placed(mesh, surface, triangles, corners)


@cache
def _element(family: str, degree: int, variant: str | None) -> FiniteElement:
    """FInAT keeps what it makes of an element only while that lives, and one of a high degree is slow to make."""
    return FiniteElement(family, "triangle", degree, variant=variant)


def placed(mesh: MeshGeometry, surface: Surface, triangles: np.ndarray, corners: np.ndarray) -> MeshGeometry:
    """Give a flat mesh the shape and the orientation of a surface, and record the surface as its origin.

    :arg triangles: the surface's triangle for each owned cell. Shape (cells,).
    :arg corners: for each vertex of each owned cell, which corner of that triangle it is. Shape (cells, 3).
    :returns: the mesh itself if the surface is a polyhedron in space, and otherwise a new one on its topology.
    """
    if surface.vertices is None or surface.geometry.curved:
        family, variant = ("DG", "equispaced") if surface.vertices is None else ("CG", None)
        V = VectorFunctionSpace(mesh, _element(family, surface.geometry.degree, variant), dim=surface.corners.shape[-1])
        nodes = matched_nodes(surface.points, triangles, corners, internals.fiat_element(V))
        if count(mesh.comm, ~np.isfinite(nodes)):
            raise SurfaceError("project must return finite points, in an array of the shape that it was given")
        mesh = Mesh(from_cells(V, nodes))

    winding = surface.connectivity.winding
    if winding.all() and mesh.geometric_dimension == 3:
        even = (corners[:, 1] - corners[:, 0]) % 3 == 1
        internals.set_cell_orientations(mesh, winding[triangles] * np.where(even, 1, -1))
    set_origin(mesh, surface, triangles, corners)
    return mesh
