"""Hierarchies of meshes whose fine levels stay on the surface."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from firedrake import FunctionSpace, HierarchyBase, Mesh, MeshGeometry, MeshHierarchy, VectorFunctionSpace

from .. import internals
from ..errors import SurfaceError
from ..parallel import count, from_cells
from ..surface.refinement import QUARTERS, refined, refined_size
from ..surface.shapes import nodes_of
from .building import placed
from .geometry import VERTICES, check_surface_mesh
from .moved import placement
from .source import Origin

PLACES = np.vstack([np.eye(3), (1 - np.eye(3)) / 2])
"""The barycentric coordinates of a triangle's vertices, and of the midpoints opposite them."""

Projection = Callable[[np.ndarray], np.ndarray]


def surface_hierarchy(mesh: MeshGeometry, levels: int, project: Projection | None = None) -> HierarchyBase:
    """Refine a mesh as ``MeshHierarchy`` does, but keep its geometry degree, orientation and tags on every level.

    The levels lie on the surface that the mesh stands for, and share its connection. Those of a mesh from elsewhere
    lie on its cells.

    :arg mesh: the coarsest level, a mesh of triangles.
    :arg levels: how often to split each triangle in four.
    :arg project: takes the new nodes from the coarser cells onto the surface, as an array of shape (points,
        dimension). It overrides the mesh's own surface.
    :returns: a Firedrake hierarchy of ``levels + 1`` meshes.
    :raises SurfaceError: if ``project`` returns another shape, or points that are not finite.
    """
    check_surface_mesh(mesh)
    refined_size(mesh.comm.allreduce(mesh.cell_set.size), levels)
    flat = MeshHierarchy(mesh, levels)
    meshes = [mesh]
    for level in range(1, levels + 1):
        parents, places = internals.corners_in_parents(flat, level)
        if project is None and (source := placement(meshes[-1])):
            meshes.append(_on_surface(flat[level], source, parents, places))
        else:
            meshes.append(_on_cells(flat[level], meshes[-1], parents, PLACES[places], project))
    maps = flat.coarse_to_fine_cells, flat.fine_to_coarse_cells
    return HierarchyBase(meshes, *maps, nested=True, fine_to_coarse_points=flat.fine_to_coarse_points)


def _on_surface(fine: MeshGeometry, source: Origin, parents: np.ndarray, places: np.ndarray) -> MeshGeometry:
    """Put a level on the coarser level's surface. ``parents`` and ``places`` come from ``corners_in_parents``."""
    places = source.corners[parents[:, None], places % 3] + places // 3 * 3  # in the surface's own triangles
    matches = places[:, None, :, None] == np.array(QUARTERS)[:, None, :]
    quarters = matches.sum(axis=(2, 3)).argmax(axis=1)
    corners = matches[np.arange(len(places)), quarters].argmax(axis=2)
    surface = refined(source.surface, 1)
    triangles = 4 * source.triangles[parents] + quarters
    if surface.vertices is not None and not surface.geometry.curved:  # the level has those that the mesh was made with
        vertices = surface.vertices[surface.faces[triangles[:, None], corners]]
        fine = Mesh(from_cells(VectorFunctionSpace(fine, "CG", 1, dim=vertices.shape[-1]), vertices))
    return placed(fine, surface, triangles, corners)


def _on_cells(
    fine: MeshGeometry, coarse: MeshGeometry, parents: np.ndarray, corners: np.ndarray, project: Projection | None
) -> MeshGeometry:
    """Put a level on the coarser level's cells, and then through ``project``.

    :arg corners: the barycentric coordinates of each cell's vertices in its parent. Shape (cells, 3, 3).
    """
    coordinates = coarse.coordinates
    V = FunctionSpace(fine, coordinates.ufl_element())
    element = internals.fiat_element(V)
    points = (nodes_of(element) @ corners @ VERTICES).reshape(-1, 2)
    basis = element.tabulate(0, points)[0, 0].T.reshape(len(parents), *[element.space_dimension()] * 2)
    nodes = basis @ coordinates.dat.data_ro_with_halos[internals.cell_nodes(coordinates.function_space())[parents]]
    if project is not None:
        rows = nodes.reshape(-1, nodes.shape[-1])
        moved = np.asarray(project(rows), dtype=float)
        if count(fine.comm, np.array(moved.shape != rows.shape or not np.isfinite(moved).all())):
            raise SurfaceError("project must return finite points, in an array of the shape that it was given")
        nodes = moved.reshape(nodes.shape)
    mesh = Mesh(from_cells(V, nodes))
    if internals.has_cell_orientations(coarse):
        internals.set_cell_orientations(mesh, internals.cell_orientations(coarse)[parents] * np.linalg.det(corners))
    return mesh
