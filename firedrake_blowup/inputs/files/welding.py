"""Joining the points that a format has to repeat."""

import numpy as np

from .cell_blocks import row_labels

SINGLE_PRECISION = 1e-6
"""Copies of a point differ by less than this share of the largest coordinate."""
BELOW_AN_EDGE = 1e-3
"""Copies must also be closer than this share of the shortest edge, so that no edge collapses."""
COLLAPSED = 1e-14
"""An edge below this share of the largest coordinate has no length, and does not count as the shortest."""


def first_copies(points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Find the points that coincide up to rounding.

    Along each axis the sorted coordinates are grouped, with a new group after each gap above the tolerance.
    Points coincide if they are in the same group on all axes.

    :arg points: shape (points, 3).
    :arg edges: pairs of points, the shortest of which bounds the tolerance. Shape (edges, 2).
    :returns: for each point, the first one at its position.
    """
    if not len(edges) or not np.all(abs(points) < 1e150):  # the checks of the surface name these faults
        return np.arange(len(points))
    lengths = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
    size = abs(points).max()
    shortest = lengths.min(initial=size, where=lengths > COLLAPSED * size)
    reach = min(SINGLE_PRECISION * size, BELOW_AN_EDGE * shortest)
    levels = np.zeros(points.shape, dtype=np.int64)
    for level, values in zip(levels.T, points.T):
        order = np.argsort(values)
        level[order[1:]] = np.cumsum(np.diff(values[order]) > reach)
    labels = row_labels(levels)
    return np.unique(labels, return_index=True)[1][labels]


def welded_seams(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Join the coincident points of open edges. Closed parts that touch stay apart.

    :arg points: shape (points, 3).
    :arg triangles: shape (triangles, 3).
    :returns: for each point, the copy of it to use.
    """
    edges = ring_edges(triangles)
    labels = row_labels(np.sort(edges, axis=1))
    on_seam = np.unique(edges[np.bincount(labels)[labels] == 1])
    _, first, same = np.unique(first_copies(points, edges)[on_seam], return_index=True, return_inverse=True)
    welded = np.arange(len(points))
    welded[on_seam] = on_seam[first[same]]
    return welded


def ring_edges(corners: np.ndarray) -> np.ndarray:
    """The edges around faces, from their ``corners`` of shape (faces, size). Shape (faces * size, 2)."""
    return np.stack([corners, np.roll(corners, 1, axis=1)], axis=-1).reshape(-1, 2)
