"""Meshes that are graded towards the corners of their surface, for forms of the user's own.

Near a corner a field goes as rho^b, and on cells of one size h an eigenvalue converges as h^(2b). Fields of degree r
regain the order 2 r on cells of the size

    h (rho / R)^(1 - mu)   at the distance rho < R,   with mu < b / r

(Babuska, Kellogg and Pitkaranta, 1979). The cells at the corner then have the size R (h / R)^(1 / mu), and their number
still goes as 1 / h^2.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from firedrake import MeshGeometry
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ..errors import MAX_DEGREE, check_integer
from ..progress import logger
from ..surface.connectivity import NEXT, PREVIOUS
from ..surface.corners import corner_exponents
from ..surface.refinement import bisected, refined, refined_size, shortest_side, side_lengths
from ..surface.surface import Surface
from .building import mesh_of
from .curvature_model import choose_curvature
from .recovery import recovered_surface

SMOOTH_GAIN = 4
"""A smooth mode's error is about (h / (4 R))^(2 r). The cells at a corner are halved until their own is as small."""
NOTICEABLE = 1e-3
"""The share of a corner's energy that the finest cells may leave unresolved with no warning."""


def graded_mesh(
    mesh: MeshGeometry, degree: int = 2, refine: int = 0, curvature: str | None = None, symmetry: int = 1
) -> MeshGeometry:
    """Grade a mesh towards its corners, so that forms on it converge at the full order of their degree.

    Corners are the vertices that keep an angle defect, and the sharp turns of the boundary. All ranks must call this.

    :arg mesh: any mesh of triangles.
    :arg degree: that of the fields which the mesh is for.
    :arg refine: how often to split each triangle in four first. Each time divides an eigenvalue's error by 4^degree.
    :arg curvature: the curvature model, as for :class:`Connection`. It becomes the default of the new mesh.
    :arg symmetry: 1 for vectors, and 2 for the tensors of ``bQ``, whose corners have other exponents.
    :returns: a new mesh of the same surface, with its tags and its numbering.
    :raises ValueError: if an argument is out of its range.
    """
    check_integer("degree", degree, 1, MAX_DEGREE)
    check_integer("symmetry", symmetry, 1)
    model = choose_curvature(mesh, curvature).model
    surface = recovered_surface(mesh)
    surface = refined(replace(surface, connection=surface.connection.as_model(model), notes=[]), refine)
    exponents = corner_exponents(surface.connection, symmetry)
    if len(corners := np.flatnonzero(exponents < degree)):
        surface, unresolved = _graded(surface, corners, exponents[corners], degree)
        if unresolved > NOTICEABLE and mesh.comm.rank == 0:
            logger.warning(
                f"the finest cells leave {unresolved:.1%} of the energy at the flattest corner unresolved: "
                "bochner_eigenpairs has shape functions for such corners, and curvature='spread' rounds them"
            )
    return mesh_of(surface, mesh.comm)


def _distances(surface: Surface, lengths: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each vertex, the way along the sides to the nearest of some corners, and which of them that is."""
    size = len(surface.triangulation.vertex_ids)
    _, sides = np.unique(surface.connectivity.side_edges, return_index=True)
    ends = (surface.faces[:, end].ravel()[sides].astype(np.int32) for end in (NEXT, PREVIOUS))
    graph = sparse.csr_array((lengths.ravel()[sides], tuple(ends)), shape=(size, size))
    distances, _, nearest = dijkstra(graph, False, corners, return_predecessors=True, min_only=True)
    return distances, np.searchsorted(corners, nearest)


def _graded(surface: Surface, corners: np.ndarray, exponents: np.ndarray, degree: int) -> tuple[Surface, float]:
    """Bisect a surface towards some of its vertices.

    :returns: the finer surface, and the largest share of a corner's energy that ``SHORTEST_SIDE`` leaves unresolved.
    """
    lengths = side_lengths(surface)
    distances, nearest = _distances(surface, lengths, corners)
    # R is the way to the next corner, or else across the corner's part of the surface.
    reach = np.zeros(len(corners))
    a, b = surface.faces[:, NEXT], surface.faces[:, PREVIOUS]
    np.maximum.at(reach, nearest[a], np.nan_to_num(distances[a] + lengths + distances[b], posinf=0))
    between = nearest[a] != nearest[b]
    for end in (a, b):
        np.minimum.at(reach, nearest[end][between], (distances[a] + lengths + distances[b])[between])

    powers = degree / exponents  # 1 / mu
    sizes = lengths.max(axis=1)  # h, which the children of a triangle keep
    finest = shortest_side(surface)
    while True:
        k = nearest[surface.faces]  # (triangles, 3)
        rho = distances[surface.faces].max(axis=1, keepdims=True)
        wanted = sizes[:, None] * np.minimum(rho / reach[k], 1) ** (1 - 1 / powers[k])
        innermost = reach[k] * np.minimum(sizes[:, None] / reach[k], 1) ** powers[k] * SMOOTH_GAIN ** -powers[k]
        at_corner = distances[surface.faces] == 0
        too_long = lengths > np.maximum(wanted.min(axis=1, keepdims=True), finest)
        for end in (NEXT, PREVIOUS):
            too_long |= at_corner[:, end] & (lengths > np.maximum(innermost[:, end], finest))
        if not too_long.any():
            left = (finest / reach[k]) ** (2 * exponents[k])
            return surface, left[at_corner & (innermost < finest)].max(initial=0)
        refined_size(len(surface.faces), 1)
        surface, parents = bisected(surface, too_long)
        sizes = sizes[parents]
        lengths = side_lengths(surface)
        distances, nearest = _distances(surface, lengths, corners)
