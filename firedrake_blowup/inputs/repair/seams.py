"""Seams: copies of a vertex, as exporters write for each normal, texture chart or face of a part."""

import numpy as np

from ...surface.connectivity import Connectivity, classes
from ...surface.nearby import Nearby
from ...surface.triangles import edge_lengths
from ..files.cell_blocks import row_labels
from ..files.welding import BELOW_AN_EDGE, SINGLE_PRECISION


def rounding(corners: np.ndarray) -> float:
    """The distance by which copies of a point may differ, for triangles with these ``corners``."""
    return min(SINGLE_PRECISION * abs(corners).max(), BELOW_AN_EDGE * float(np.median(edge_lengths(corners))))


def seams(vertices: np.ndarray, connectivity: Connectivity, bodies: np.ndarray) -> np.ndarray:
    """Find the vertices that coincide up to rounding, and lie on open edges or on different parts.

    A part that only touches or crosses itself, as a Klein bottle does, has no seam there.

    :arg vertices: the positions.
    :arg connectivity: the edges of the triangles.
    :arg bodies: a label for each vertex. Only equal labels are joined.
    :returns: for each vertex, the first one at its position if it is on a seam, and otherwise itself.
    """
    result = np.arange(len(vertices))
    faces = connectivity.faces
    is_open = np.bincount(connectivity.boundary_edges.ravel(), minlength=len(vertices)) > 0
    suspects = np.unique(faces) if connectivity.parts.any() else np.flatnonzero(is_open)
    if not len(suspects):
        return result
    place = row_labels(vertices[suspects])
    points = vertices[suspects[np.unique(place, return_index=True)[1]]]
    pairs = Nearby(points).pairs(rounding(vertices[faces]))
    if len(pairs):  # neighbours in a fine or thin part of the mesh are no seam
        shortest = np.full(len(vertices), np.inf)
        np.minimum.at(shortest, connectivity.edges, _distances(vertices, connectivity.edges)[:, None])
        room = np.zeros(len(points))
        np.maximum.at(room, place, shortest[suspects] / 2)
        pairs = pairs[_distances(points, pairs) < room[pairs].max(axis=1)]
    labels = row_labels(np.column_stack([classes(len(points), *pairs.T)[place], bodies[suspects]]))

    parts = np.zeros(len(vertices), dtype=np.int64)
    parts[faces] = connectivity.parts[:, None]
    firsts = suspects[np.unique(labels, return_index=True)[1]][labels]
    joined = is_open[suspects] | (np.bincount(labels, parts[suspects] != parts[firsts])[labels] > 0)
    _, first, same = np.unique(labels[joined], return_index=True, return_inverse=True)
    result[suspects[joined]] = suspects[joined][first[same]]
    return result


def _distances(points: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    return np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
