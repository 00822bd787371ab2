"""The shape of triangles, from their corners or their edge lengths.

``corners`` has the shape (triangles, 3, dimension) throughout, in 2 or 3 dimensions.
"""

from functools import reduce
from itertools import combinations

import numpy as np

from .connectivity import NEXT, PREVIOUS

ZERO_AREA = 1e-8
"""A triangle counts as having no area when its height is below this share of its longest edge."""
NEEDLE = 1e-4
"""A triangle whose height is below this share of its longest edge is worth a note."""
SIZES = 1e-30, 1e30
"""Edge lengths whose fourth powers, and their products in a solver, stay in double precision."""


def in_space(points: np.ndarray) -> np.ndarray:
    """Pad the last axis to three coordinates."""
    return np.pad(points, [(0, 0)] * (points.ndim - 1) + [(0, 3 - points.shape[-1])])


def edge_lengths(corners: np.ndarray) -> np.ndarray:
    """The length of the edge opposite each corner. Shape (triangles, 3)."""
    edges = corners.take(NEXT, axis=1) - corners.take(PREVIOUS, axis=1)
    return np.sqrt(np.einsum("...i,...i", edges, edges))


def areas(corners: np.ndarray) -> np.ndarray:
    """The area of each triangle. Shape (triangles,)."""
    a, b = ((corners[:, i] - corners[:, 0]).T for i in (1, 2))
    return np.sqrt(sum((a[i] * b[j] - a[j] * b[i]) ** 2 for i, j in combinations(range(len(a)), 2))) / 2


def thickness(corners: np.ndarray) -> np.ndarray:
    """The height of each triangle over its longest edge, as a share of that edge. Shape (triangles,)."""
    longest = reduce(np.maximum, edge_lengths(corners).T)
    return 2 * areas(corners) / np.where(longest > 0, longest, 1) ** 2


def is_needle(corners: np.ndarray) -> np.ndarray:
    """Whether a thin triangle has an edge about as short as its height. If not it is a cap, with one wide corner."""
    lengths = edge_lengths(corners)
    return lengths.min(axis=1) <= 10 * np.maximum(thickness(corners), 10 * ZERO_AREA) * lengths.max(axis=1)


def angles(corners: np.ndarray) -> np.ndarray:
    """The angle at each corner, in radians. Shape (triangles, 3)."""
    ahead = corners.take(NEXT, axis=1) - corners
    return np.arctan2(2 * areas(corners)[:, None], -np.einsum("...i,...i", ahead, ahead.take(PREVIOUS, axis=1)))


def lay_out(lengths: np.ndarray) -> np.ndarray:
    """Place each triangle by itself in the plane z = 0.

    :arg lengths: the length of the edge opposite each corner. Shape (triangles, 3).
    :returns: the corners: the first at the origin, the second along x, the third at y > 0. Shape (triangles, 3, 3).
    """
    c, b, a = np.sort(lengths).T
    # Kahan's arrangement of Heron's formula, which is accurate for needles.
    area = np.sqrt(np.maximum((a + (b + c)) * (c - (a - b)) * (c + (a - b)) * (a + (b - c)), 0)) / 4
    l0, l1, l2 = lengths.T
    corners = np.zeros((len(lengths), 3, 3))
    corners[:, 1, 0] = l2
    corners[:, 2, 0] = (l2 + (l1 - l0) * (l1 + l0) / l2) / 2
    corners[:, 2, 1] = 2 * area / l2
    return corners
