"""Polygons into triangles, with no new vertices."""

import numpy as np

from .triangles import ZERO_AREA


def triangulate(vertices: np.ndarray, corners: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The triangles, and the polygon that each comes from.

    A polygon becomes the fan from its first vertex, as in most tools, unless that fan folds over or
    has a triangle of no area. Those polygons have their ears clipped instead.
    """
    polygon = np.repeat(np.arange(len(sizes)), sizes - 2)
    starts, firsts = np.cumsum(sizes) - sizes, np.cumsum(sizes - 2) - (sizes - 2)
    second = starts[polygon] + np.arange(len(polygon)) - firsts[polygon] + 1
    faces = corners[np.column_stack([starts[polygon], second, second + 1])]
    if np.all(sizes == 3):
        return faces, polygon

    a, b = (vertices[faces[:, i]] - vertices[faces[:, 0]] for i in (1, 2))
    crossed = np.cross(a, b)
    normals = np.add.reduceat(crossed, firsts)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), np.finfo(float).tiny)
    folded = np.sum(crossed * normals[polygon], axis=1) <= 1e-5 * np.sum(a * a + b * b, axis=1)
    for p in np.unique(polygon[folded & (sizes[polygon] > 3)]):
        ring = corners[starts[p] : starts[p] + sizes[p]]
        faces[firsts[p] : firsts[p] + sizes[p] - 2] = ring[_clip_ears(vertices[ring] - vertices[ring[0]], normals[p])]
    # A polygon that repeats a vertex, as triangles stored as quads do, has fewer triangles than its size says.
    empty = (sizes[polygon] > 3) & np.any(faces == np.roll(faces, 1, axis=1), axis=1)
    empty &= (np.bincount(polygon, ~empty) > 0)[polygon]
    return faces[~empty], polygon[~empty]


def _clip_ears(points: np.ndarray, normal: np.ndarray) -> list[list[int]]:
    """Cut off, again and again, the best-shaped corner whose triangle holds no other vertex."""

    def turn(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
        return np.cross(b - a, c - a) @ normal

    ring, triangles = np.arange(len(points)), []
    while len(ring) > 3:
        b = points[ring]
        a, c = np.roll(b, 1, axis=0), np.roll(b, -1, axis=0)
        size = np.sum((b - a) ** 2 + (c - b) ** 2 + (a - c) ** 2, axis=1)
        shape = np.where(np.all(a == b, axis=1), np.inf, turn(a, b, c) / np.where(size > 0, size, 1))
        order = np.argsort(-shape, kind="stable")
        ear = order[0]
        for i in order if np.isfinite(shape[ear]) else ():
            others = b[~np.any([np.all(b == corner[i], axis=1) for corner in (a, b, c)], axis=0)]
            sides = [turn(p[i], q[i], others) for p, q in ((a, b), (b, c), (c, a))]
            if shape[i] > 0 and not np.any(np.min(sides, axis=0) > -ZERO_AREA * size[i]):
                ear = i
                break
        triangles.append([ring[ear - 1], ring[ear], ring[(ear + 1) % len(ring)]])
        ring = np.delete(ring, ear)
    return [*triangles, list(ring)]
