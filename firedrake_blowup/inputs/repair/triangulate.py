"""Polygons into triangles, with no new vertices.

A polygon becomes the fan from its first vertex, as in most tools. If that fan folds over, its ears are clipped instead
(Meisters, "Polygons have ears", 1975): an ear is a convex corner whose triangle holds no other vertex.
"""

import numpy as np

from ...surface.triangles import ZERO_AREA

FOLDED = 1e-5
"""A fan is given up if twice a triangle's signed area is below this share of the squares of its two rays."""


def triangulate(vertices: np.ndarray, corners: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut polygons into triangles.

    :arg vertices: the positions. Shape (vertices, 3).
    :arg corners: the vertices of all polygons, one polygon after another.
    :arg sizes: the number of corners of each polygon, at least 3.
    :returns: the triangles (triangles, 3), and the polygon that each comes from (triangles,).
    """
    polygon = np.repeat(np.arange(len(sizes)), sizes - 2)
    starts = np.cumsum(sizes) - sizes  # each polygon's first corner
    firsts = starts - 2 * np.arange(len(sizes))  # and its first triangle
    second = starts[polygon] + np.arange(len(polygon)) - firsts[polygon] + 1
    faces = corners[np.column_stack([starts[polygon], second, second + 1])]
    if np.all(sizes == 3):
        return faces, polygon

    a, b = (vertices[faces[:, i]] - vertices[faces[:, 0]] for i in (1, 2))
    crossed = np.cross(a, b)
    normals = np.add.reduceat(crossed, firsts)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), np.finfo(float).tiny)
    folded = np.sum(crossed * normals[polygon], axis=1) <= FOLDED * np.sum(a * a + b * b, axis=1)
    clipped = np.unique(polygon[folded & (sizes[polygon] > 3)])
    for size in np.unique(sizes[clipped]):
        own = clipped[sizes[clipped] == size]
        rings = corners[starts[own, None] + np.arange(size)]
        faces[firsts[own, None] + np.arange(size - 2)] = _clip_ears(vertices, rings, normals[own])
    # A polygon that repeats a vertex, as triangles stored as quads do, has fewer triangles than its size says.
    empty = (sizes[polygon] > 3) & np.any(faces == np.roll(faces, 1, axis=1), axis=1)
    empty &= (np.bincount(polygon, ~empty) > 0)[polygon]
    return faces[~empty], polygon[~empty]


def _clip_ears(vertices: np.ndarray, rings: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Cut the best ear off polygons ``rings`` (polygons, size) again and again. Shape (polygons, size - 2, 3)."""
    triangles = []
    rows = np.arange(len(rings))
    while (size := rings.shape[1]) > 3:
        ears = _best_ears(vertices[rings] - vertices[rings[:, :1]], normals)
        triangles.append(rings[rows[:, None], (ears[:, None] + (-1, 0, 1)) % size])
        rings = rings[np.arange(size) != ears[:, None]].reshape(-1, size - 1)
    return np.stack([*triangles, rings], axis=1)


def _turn(a: np.ndarray, b: np.ndarray, c: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Twice the signed areas of the triangles a b c, seen along their polygons' normals. Shape (polygons, size)."""
    return np.einsum("pki,pi->pk", np.cross(b - a, c - a), normals)


def _best_ears(b: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """The corner to cut off each polygon, whose points are ``b`` (polygons, size, 3).

    That is a repeated point if there is one, else the ear with the most area for its sides, else the corner with that.
    """
    a, c = np.roll(b, 1, axis=1), np.roll(b, -1, axis=1)
    size = np.sum((b - a) ** 2 + (c - b) ** 2 + (a - c) ** 2, axis=2)
    shape = np.where(np.all(a == b, axis=2), np.inf, _turn(a, b, c, normals) / np.where(size > 0, size, 1))
    order = np.argsort(-shape, axis=1, kind="stable")
    ears = order[:, 0].copy()
    rows = np.flatnonzero(np.isfinite(shape.max(axis=1)))  # the polygons that still lack an ear
    for candidates in order.T:
        if not len(rows):
            break
        at = rows, candidates[rows]
        corners = [corner[at][:, None] for corner in (a, b, c)]
        sides = [_turn(p, q, b[rows], normals[rows]) for p, q in zip(corners, corners[1:] + corners[:1])]
        others = ~np.any([np.all(b[rows] == corner, axis=2) for corner in corners], axis=0)
        found = (shape[at] > 0) & ~np.any(others & (np.min(sides, axis=0) > -ZERO_AREA * size[at][:, None]), axis=1)
        ears[rows[found]] = candidates[rows[found]]
        rows = rows[~found]
    return ears
