"""How the flat triangles of a surface bend across their edges, and which of those edges are creases."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .connectivity import NEXT, PREVIOUS, Connectivity, classes
from .triangles import angles, in_space

CREASE_ANGLE = 40.0
"""In degrees. It rounds a cylinder of ten sides, and keeps the edges of an icosahedron and of an octagonal prism."""
COPLANAR = 1e-3
"""In radians. Coordinates in single precision tilt the normals of a plane's needles by up to about this."""


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The scalar products along the last axis."""
    return np.einsum("...i,...i", a, b)


def unit(vectors: np.ndarray) -> np.ndarray:
    """Scale the vectors along the last axis to length 1. A zero vector stays zero."""
    return vectors / np.sqrt(dot(vectors, vectors) + np.finfo(float).tiny)[..., None]


def rotated(vectors: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Vectors normal to ``start``, under the least rotation that takes this unit vector to ``end``."""
    return vectors - (dot(vectors, end) / (1 + dot(start, end)))[..., None] * (start + end)


class Folds:
    """The dihedral angles of a triangulation in space, which need not be orientable.

    :arg connectivity: how the triangles join.
    :arg corners: the positions of their corners, of the shape (triangles, 3, 2 or 3).
    """

    def __init__(self, connectivity: Connectivity, corners: np.ndarray) -> None:
        self.connectivity = connectivity
        self.corners = in_space(corners)
        self.normals = unit(np.cross(*np.moveaxis(self.corners[:, 1:] - self.corners[:, :1], 1, 0)))
        """The unit normal on the side that each triangle winds around. Shape (triangles, 3)."""

    @cached_property
    def bends(self) -> np.ndarray:
        """The angle between the normals of the two triangles of each of ``connectivity.twins``, from 0 to pi."""
        first, second = self.normals[self.connectivity.twins // 3]
        cosines = dot(first, second)
        return np.arccos(np.where(self.connectivity.clash, -cosines, cosines).clip(-1, 1))

    @cached_property
    def facets(self) -> np.ndarray:
        """For each triangle, a label that it shares with its coplanar neighbours."""
        return classes(len(self.normals), *(self.connectivity.twins[:, self.bends < COPLANAR] // 3))

    @cached_property
    def corner_windings(self) -> np.ndarray:
        """A sign for each corner, which turns all the normals around its vertex to one side. Shape (triangles, 3)."""
        twins, clash = self.connectivity.twins, self.connectivity.clash
        tails, heads = (twins - twins % 3 + end[twins % 3] for end in (NEXT, PREVIOUS))
        ours = np.array([tails[0], heads[0]])
        theirs = np.where(clash, [tails[1], heads[1]], [heads[1], tails[1]])
        # Corner c has the front 2 c and the back 2 c + 1. The front of a fan joins only fronts that agree with it.
        size = 2 * self.connectivity.faces.size
        sheets = classes(size, np.array([2 * ours, 2 * ours + 1]), np.array([2 * theirs + clash, 2 * theirs + ~clash]))
        return np.where(sheets[::2] < sheets[1::2], 1, -1).reshape(-1, 3)

    @cached_property
    def defects(self) -> np.ndarray:
        """2 pi less the sum of the angles at each vertex, and 0 on the boundary."""
        defects = 2 * np.pi - np.bincount(self.connectivity.faces.ravel(), angles(self.corners).ravel())
        defects[self.connectivity.boundary_edges] = 0
        return defects

    def vertices_on(self, edges: np.ndarray) -> np.ndarray:
        """Whether each vertex is an end of one of the marked ``connectivity.twins``."""
        ends = self.connectivity.edges[self.connectivity.valence == 2][edges]
        return np.bincount(ends.ravel(), minlength=len(self.defects)) > 0

    def on_sides(self, values: np.ndarray, boundary: float | bool = False) -> np.ndarray:
        """Copy a value for each of ``connectivity.twins`` to its two sides. The result has the shape (triangles, 3)."""
        sides = np.full(self.connectivity.faces.size, boundary, dtype=values.dtype)
        sides[self.connectivity.twins] = values
        return sides.reshape(-1, 3)
