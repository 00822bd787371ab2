"""The numbers of a plex's points, and cell orientations."""

import numpy as np
from firedrake import Function, FunctionSpace, HierarchyBase, MeshGeometry
from firedrake.mesh import plex_from_cell_list
from firedrake.petsc import PETSc
from mpi4py import MPI

from .spaces import fiat_element

__all__ = ["plex_from_cell_list"]


def pushed(sf: PETSc.SF, values: np.ndarray, size: int) -> np.ndarray:
    """Carry integers on the points of a plex through a migration.

    :arg sf: the star forest of the migration.
    :arg values: one for each of the first points before it. The other points get -1.
    :arg size: the number of points after it.
    """
    roots = np.full(sf.getGraph()[0], -1, np.int64)
    leaves = np.full(size, -1, np.int64)
    roots[: len(values)] = values[: len(roots)]
    sf.bcastBegin(MPI.INT64_T, roots, leaves, MPI.REPLACE)
    sf.bcastEnd(MPI.INT64_T, roots, leaves, MPI.REPLACE)
    return leaves


def input_numbers(mesh: MeshGeometry, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The numbers in the input of each owned cell and of its vertices, after Firedrake has distributed the mesh.

    :arg numbers: those of the cells and vertices of the plex that ``Mesh`` was given.
    :returns: arrays of the shapes (cells,) and (cells, vertices).
    """
    if mesh.sfBC:
        numbers = pushed(mesh.sfBC, numbers, mesh.topology_dm.getChart()[1])
    closure = mesh.cell_closure[: mesh.cell_set.size]
    return numbers[closure[:, -1]], numbers[closure[:, : mesh.topological_dimension + 1]]


def set_cell_orientations(mesh: MeshGeometry, signs: np.ndarray) -> None:
    """Set a mesh's cell orientations from a sign for each owned cell, with no kernel to compile."""
    flipped = Function(FunctionSpace(mesh, "DG", 0), name="cell_orientations", dtype=np.int32)
    flipped.dat.data_wo[:] = signs < 0
    mesh._cell_orientations = flipped.topological
    mesh.blowup_oriented = True


def has_our_orientations(mesh: MeshGeometry) -> bool:
    """Whether this package has set a mesh's cell orientations."""
    return "blowup_oriented" in vars(mesh)


def has_cell_orientations(mesh: MeshGeometry) -> bool:
    """Whether a mesh's cell orientations have been set, by this package or by ``init_cell_orientations``."""
    return hasattr(mesh, "_cell_orientations")


def cell_orientations(mesh: MeshGeometry) -> np.ndarray:
    """A sign per owned cell: the mesh's orientation if it has one, and otherwise the winding that its source had."""
    size = mesh.cell_set.size
    if has_cell_orientations(mesh):
        return 1 - 2 * mesh._cell_orientations.dat.data_ro[:size].astype(int)
    reflections = fiat_element(mesh.coordinates.function_space()).ref_el.cell_orientation_reflection_map()
    return 1 - 2 * np.array(list(reflections.values()))[mesh.entity_orientations[:size, -1]]


def corners_in_parents(hierarchy: HierarchyBase, level: int) -> tuple[np.ndarray, np.ndarray]:
    """For each owned triangle of a level: its parent, and where its vertices lie in that.

    0, 1, 2 are the parent's vertices, and 3, 4, 5 the midpoints of the edges opposite them.
    """
    coarse = hierarchy[level - 1]
    fine = hierarchy[level]
    parents = hierarchy.fine_to_coarse_cells[level][: fine.cell_set.size, 0]
    sources = hierarchy.fine_to_coarse_points[level][fine.cell_closure[: fine.cell_set.size, :3]]
    return parents, np.argmax(sources[:, :, None] == coarse.cell_closure[parents, None, :6], axis=2)


def tagged_sides(mesh: MeshGeometry, tag: int) -> np.ndarray:
    """Whether each edge of each owned triangle has this tag. Shape (cells, 3)."""
    plex = mesh.topology_dm
    edges = plex.getStratumIS("Face Sets", tag).indices if plex.getStratumSize("Face Sets", tag) else []
    return np.isin(mesh.cell_closure[: mesh.cell_set.size, 3:6], edges)
