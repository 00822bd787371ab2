"""Delaunay triangulations of a region of the plane, in a metric that varies.

Qhull triangulates the points in the plane's own metric. Lawson's flips then make each edge Delaunay in the mean
metric of the four points around it: the two angles opposite the edge sum to at most pi.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import Delaunay

from ...surface.connectivity import NEXT, PREVIOUS, Connectivity, classes

SWEEPS = 40
"""The most sweeps of flips. In a metric that varies they need not come to an end."""
TIE = 1e-3
"""In radians: an edge is flipped only if its opposite angles exceed pi by this, as a rectangle's come to exactly pi."""


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The cross products of vectors in the plane."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def side_segments(triangles: np.ndarray, segments: np.ndarray) -> np.ndarray:
    """The row of ``segments`` (s, 2) that each side of ``triangles`` (t, 3) is, or -1. Shape (t, 3)."""
    size = max(triangles.max(initial=0), segments.max()) + 1
    keys = np.sort(segments) @ (size, 1)
    sides = np.sort(np.stack([triangles[:, NEXT], triangles[:, PREVIOUS]], axis=-1)) @ (size, 1)
    order = np.argsort(keys)
    rows = order[np.searchsorted(keys, sides, sorter=order).clip(max=len(keys) - 1)]
    return np.where(keys[rows] == sides, rows, -1)


def triangulated(points: np.ndarray, segments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Delaunay triangles inside closed polygons.

    :arg points: shape (n, 2). Those outside the polygons stay unused.
    :arg segments: the polygons' sides, in any order and direction. Shape (s, 2).
    :returns: the anticlockwise triangles (t, 3), and the segments that are not Delaunay edges. If there are any,
        there are no triangles: the caller splits those segments and tries again.
    """
    points = (points - points.mean(axis=0)) / np.ptp(points, axis=0).max()
    frame = 3.0 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])  # keeps collinear points off the convex hull
    points = np.vstack([points, frame])
    triangles = Delaunay(points).simplices.astype(np.int64)
    on_segment = side_segments(triangles, segments)
    missing = np.setdiff1d(np.arange(len(segments)), on_segment)
    if len(missing):
        return triangles[:0], missing

    # The segments cut the triangles into regions. A region is inside if a ray from it crosses an odd number of them.
    twins = Connectivity(triangles).twins
    regions = classes(len(triangles), *(twins[:, on_segment.ravel()[twins[0]] < 0] // 3))
    corners = points[triangles]
    areas = cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    by_area = np.argsort(-abs(areas))
    largest = by_area[np.unique(regions[by_area], return_index=True)[1]]
    tails, heads = points[segments.T][:, None] - corners[largest].mean(axis=1)[:, None]  # (regions, s, 2)
    upwards = (heads[..., 1] > 0).astype(int) - (tails[..., 1] > 0)
    inside = np.count_nonzero(upwards * cross(tails, heads) > 0, axis=1) % 2 == 1
    return np.where(areas[:, None] < 0, triangles[:, ::-1], triangles)[inside[regions]], missing


def flipped(triangles: np.ndarray, points: np.ndarray, metrics: np.ndarray) -> np.ndarray:
    """Flip interior edges until they are Delaunay in a metric.

    :arg triangles: anticlockwise. Shape (t, 3).
    :arg points: shape (n, 2).
    :arg metrics: the metric at each point. Shape (n, 2, 2).
    :returns: the new triangles.
    """
    triangles = triangles.copy()
    for _ in range(SWEEPS):
        cells, sides = np.divmod(Connectivity(triangles).twins, 3)  # (2, edges)
        apex, other_apex = triangles[cells, sides]
        tail, head = triangles[cells[0], NEXT[sides[0]]], triangles[cells[0], PREVIOUS[sides[0]]]
        metric = metrics[apex] + metrics[other_apex] + metrics[tail] + metrics[head]
        density = np.sqrt(abs(np.linalg.det(metric)))
        excess = np.full(len(apex), -np.pi)
        for corner in (apex, other_apex):
            a, b = points[tail] - points[corner], points[head] - points[corner]
            excess += np.arctan2(density * abs(cross(a, b)), np.einsum("ei,eij,ej->e", a, metric, b))

        # An edge is flipped in this sweep if it is the worst of both its triangles.
        ranks = np.argsort(np.argsort(excess))
        worst = np.zeros(len(triangles), dtype=int)
        np.maximum.at(worst, cells.ravel(), np.tile(ranks, 2))
        chosen = (excess > TIE) & np.all(worst[cells] == ranks, axis=0)
        if not chosen.any():
            break
        triangles[cells[0, chosen]] = np.column_stack([apex, tail, other_apex])[chosen]
        triangles[cells[1, chosen]] = np.column_stack([other_apex, head, apex])[chosen]
    return triangles


def terminal_sides(triangles: np.ndarray, lengths: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """The edges whose midpoints refine some triangles without coming close to any vertex.

    From a triangle, cross its longest side again and again, up to an edge that is the longest of all its triangles.
    That is the longest-edge propagation path of Rivara, Int. J. Numer. Meth. Engng 40 (1997).

    :arg triangles: shape (t, 3).
    :arg lengths: those of their sides. Shape (t, 3).
    :arg marked: whether each triangle is to be refined. Shape (t,).
    :returns: whether each side is the end of a path. Shape (t, 3).
    """
    twins = Connectivity(triangles).twins
    across = np.arange(triangles.size) // 3
    across[twins] = twins[::-1] // 3
    longest = 3 * np.arange(len(triangles)) + lengths.argmax(axis=1)
    sizes = lengths.max(axis=1)
    cells = np.flatnonzero(marked)
    while (longer := sizes[across[longest[cells]]] > sizes[cells]).any():
        cells = np.unique(np.where(longer, across[longest[cells]], cells))
    return np.isin(np.arange(triangles.size), longest[cells]).reshape(-1, 3)
