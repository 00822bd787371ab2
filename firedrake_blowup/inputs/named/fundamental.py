"""Fundamental polygons of surfaces of constant curvature: their triangles, and the maps that glue their sides.

Points lie on z^2 + K (x^2 + y^2) = 1, which is the unit sphere for K = 1 and the hyperboloid for K = -1.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from string import ascii_lowercase

import numpy as np

from ...surface.connectivity import NEXT, PREVIOUS, classes
from ...surface.geodesic import arc_lengths
from ...surface.geometry import Chart
from ...surface.nearby import Nearby

SAME_POINT = 1e-9
"""Points that different products of isometries lead to agree far better than this, and other points far worse."""


@dataclass(frozen=True)
class Polygon:
    """A triangulated polygon whose sides are glued in pairs."""

    curvature: int
    """K, which is 1 or -1."""
    triangles: np.ndarray
    """The corners of each triangle, anticlockwise. Shape (triangles, 3, 3)."""
    pairings: list[np.ndarray]
    """Matrices of isometries, each of which takes a side to the one that it is glued to."""
    labels: list[tuple[str, np.ndarray]]
    """The letters of the polygon's word, each with the middle of its side."""

    def project(self, points: np.ndarray) -> np.ndarray:
        """Scale points of the shape (..., 3) onto the sphere or the hyperboloid."""
        return points / np.sqrt(points**2 @ (self.curvature, self.curvature, 1))[..., None]

    def gluings(self) -> list[Callable[[np.ndarray], np.ndarray]]:
        """The pairings, as functions of rows of points."""
        return [matrix.T.__rmatmul__ for matrix in self.pairings]

    def lengths(self, corners: np.ndarray) -> np.ndarray:
        """The geodesic length of the side opposite each corner. Shapes (triangles, 3, 3) to (triangles, 3)."""
        chords = np.sqrt((corners[:, NEXT] - corners[:, PREVIOUS]) ** 2 @ (1, 1, self.curvature))
        return arc_lengths(chords, self.curvature)

    def chart(self, corners: np.ndarray) -> Chart:
        """Draw triangles by stereographic projection, which takes the hyperboloid to the Poincare disk."""

        def in_plane(points: np.ndarray) -> np.ndarray:
            points = self.project(points)
            return points[..., :2] / (1 + points[..., 2:])

        labels = [(letter, in_plane(point)) for letter, point in self.labels]
        return Chart(lambda triangles, lam: in_plane(lam @ corners[triangles]), labels, self.curvature < 0)


def _turn(angle: float) -> np.ndarray:
    c, s = np.cos(angle), np.sin(angle)
    return np.array([(c, -s, 0), (s, c, 0), (0, 0, 1)])


def _shift(distance: float) -> np.ndarray:
    """The hyperbolic translation along the x axis."""
    c, s = np.cosh(distance), np.sinh(distance)
    return np.array([(c, 0, s), (0, 1, 0), (s, 0, c)])


def _point(distance: float, angle: float) -> np.ndarray:
    return _turn(angle) @ _shift(distance)[:, 2]


def _regular(sides: int, triangles: np.ndarray, inradius: float, pairs: list[tuple[int, int]]) -> Polygon:
    """A regular hyperbolic polygon with a vertex on the x axis, whose sides are glued so as to keep the orientation."""
    middles = 2 * np.pi * (np.arange(sides) + 0.5) / sides
    pairings = [_turn(middles[j]) @ _shift(2 * inradius) @ _turn(np.pi - middles[i]) for i, j in pairs]
    labels = [
        (letter + power, _point(inradius, middles[side]))
        for letter, pair in zip(ascii_lowercase, pairs)
        for side, power in zip(pair, ("", "^{-1}"))
    ]
    return Polygon(-1, triangles, pairings, labels)


def bolza() -> Polygon:
    """The regular octagon with the angles pi / 4, and its opposite sides glued."""
    inradius = np.arccosh(1 + 2**0.5)
    circumradius = np.arccosh((1 + 2**0.5) ** 2)
    corners = np.array([_point(circumradius, np.pi * k / 4) for k in range(8)])
    fan = np.stack([np.tile((0, 0, 1), (8, 1)), corners, np.roll(corners, -1, axis=0)], axis=1)
    return _regular(8, fan, inradius, [(k, k + 4) for k in range(4)])


def klein_quartic() -> Polygon:
    """Klein's 14-gon, in the 336 triangles with the angles pi / 2, pi / 3 and pi / 7 that its symmetries permute."""
    angle = np.pi / 7
    signs = np.array([1, 1, -1])  # of the Minkowski product
    inradius = np.arccosh(np.cos(angle) / np.sin(angle / 2))
    normals = np.array([_turn(angle * (k + 0.5)) @ _shift(inradius)[:, 0] for k in range(14)]) * signs
    leg = np.arccosh(0.5 / np.sin(angle))
    hypotenuse = np.arccosh(3**-0.5 / np.tan(angle))
    tiles = [np.array([(0, 0, 1), _point(leg, 0), _point(hypotenuse, angle)])]
    centres = tiles[0].sum(axis=0, keepdims=True)
    for tile in tiles:  # which grows, by reflecting each tile in its sides
        for normal in np.cross(tile[NEXT], tile[PREVIOUS]):
            image = (tile - 2 * np.outer(tile @ normal, normal * signs) / (normal**2 @ signs))[::-1]
            centre = image.sum(axis=0)
            if np.all(normals @ centre < 0) and abs(centres - centre).max(axis=1).min() > 1e3 * SAME_POINT:
                tiles.append(image)
                centres = np.vstack([centres, centre])
    points = np.concatenate(tiles)
    same = classes(len(points), *Nearby(points).pairs(SAME_POINT).T)
    triangles = points[np.unique(same, return_index=True)[1]][same].reshape(-1, 3, 3)
    return _regular(14, triangles, inradius, [(k, (k + 5) % 14) for k in range(0, 14, 2)])


def projective_plane(sphere: np.ndarray) -> Polygon:
    """Half of an icosahedron whose faces are split in four, cut along the equator between two of its vertices.

    :arg sphere: the corners of those 80 triangles, on the unit sphere. Shape (80, 3, 3).
    """
    pole = sphere[0, 0]
    first = np.cross(sphere[0, 1], pole) / np.linalg.norm(np.cross(sphere[0, 1], pole))
    turned = sphere @ np.array([first, np.cross(pole, first), pole]).T
    labels = [("a", np.array([side, 0, 0])) for side in (1, -1)]
    return Polygon(1, turned[turned[..., 2].sum(axis=1) > 0], [-np.eye(3)], labels)
