"""Geodesic triangles of constant Gauss curvature K, from their edge lengths.

Such a triangle is the central projection of the flat one between its corners P_i onto the sphere or the hyperboloid.
The point sum lambda_i P_i lies at sqrt(s) times the radius, where s = 1 - K q, and q is the sum over i < j of
lambda_i lambda_j c_ij^2 for the chords c_ij. Unlike the cosines of the lengths, they lose no digits on a tiny triangle.
"""

from __future__ import annotations

import numpy as np

from .connectivity import NEXT, PREVIOUS


def _sine(lengths: np.ndarray, curvature: float) -> np.ndarray:
    k = abs(curvature) ** 0.5
    return (np.sin if curvature > 0 else np.sinh)(k * lengths) / k


def _arcsine(sines: np.ndarray, curvature: float) -> np.ndarray:
    k = abs(curvature) ** 0.5
    return (np.arcsin(np.minimum(k * sines, 1)) if curvature > 0 else np.arcsinh(k * sines)) / k


def arc_lengths(chords: np.ndarray, curvature: float) -> np.ndarray:
    """The lengths of the geodesics with given chords, at a curvature that is not 0."""
    return 2 * _arcsine(chords / 2, curvature)


class GeodesicTriangles:
    """Parts of geodesic triangles, as metrics in their reference coordinates x.

    There ``s = size - K (2 slope . x - x . flat . x)``, where ``flat`` is the metric of the chords' triangle.

    :arg lengths: the side opposite each corner of the triangle that holds each part. Shape (parts, 3).
    :arg curvature: K, which is not 0.
    :arg corners: the barycentric coordinates of each part's corners in that triangle. Shape (parts, 3, 3).
    """

    degree = None
    """The metric is no polynomial."""

    def __init__(self, lengths: np.ndarray, curvature: float, corners: np.ndarray) -> None:
        self.curvature = curvature
        chords = 2 * _sine(lengths / 2, curvature)
        form = np.zeros((len(lengths), 3, 3))  # q, as a quadratic form in the barycentric coordinates
        form[:, NEXT, PREVIOUS] = form[:, PREVIOUS, NEXT] = chords**2 / 2

        start = corners[:, :1]
        steps = corners[:, 1:] - start
        # The steps sum to 0. Enforce that through the largest coordinate, which has the largest rounding error.
        steps -= np.eye(3)[start.argmax(axis=2)] * steps.sum(axis=2, keepdims=True)
        self.size = 1 - self.curvature * (start @ form @ start.mT)[:, 0, 0]
        self.slope = (start @ form @ steps.mT)[:, 0]  # (parts, 2)
        self.flat = -steps @ form @ steps.mT  # (parts, 2, 2)

    def radial(self, x: np.ndarray, cells: slice | np.ndarray = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """s and ``w = dq / 2`` at reference points x. Shapes (cells, points) and (cells, points, 2)."""
        slope = self.slope[cells, None]
        w = slope - x @ self.flat[cells]
        return self.size[cells, None] - self.curvature * np.sum((slope + w) * x, axis=-1), w

    def values(self, x: np.ndarray, cells: slice | np.ndarray) -> np.ndarray:
        """The entries 00, 01 and 11 of the metric flat / s - K w w / s^2. Shape (3, cells, points)."""
        s, w = self.radial(x, cells)
        i, j = np.triu_indices(2)
        w = np.moveaxis(w, 2, 0) / s
        return self.flat[cells][:, i, j].T[..., None] / s - self.curvature * w[i] * w[j]

    def derivatives(self, x: np.ndarray, cells: slice | np.ndarray) -> np.ndarray:
        """The derivatives of the three entries along the two axes. Shape (3, 2, cells, points)."""
        s, w = self.radial(x, cells)
        i, j = np.triu_indices(2)
        K = self.curvature
        w = np.moveaxis(w, 2, 0) / s
        flat = np.moveaxis(self.flat[cells], 0, 2)[..., None] / s
        return K * ((2 * flat[i, j] - 4 * K * w[i] * w[j])[:, None] * w + flat[i] * w[j, None] + flat[j] * w[i, None])

    def radii(self) -> np.ndarray:
        """sqrt(s) at the corners. The midpoint of a side weights its two ends by the inverses of these."""
        return np.sqrt(self.radial(np.eye(3)[:, 1:])[0])

    def lengths(self) -> np.ndarray:
        """The length of the side opposite each corner, from the chord between its ends. Shape (parts, 3)."""
        corners = np.eye(3)[:, 1:]
        sides = corners[NEXT] - corners[PREVIOUS]
        radii = self.radii()
        a, b = radii[:, NEXT], radii[:, PREVIOUS]
        # The difference of the two radii, over K and with no cancellation.
        rise = 2 * np.sum(self.radial((corners[NEXT] + corners[PREVIOUS]) / 2)[1] * sides, axis=-1) / (a + b)
        squares = (np.sum(sides @ self.flat * sides, axis=-1) - self.curvature * rise**2) / (a * b)
        return arc_lengths(np.sqrt(squares), self.curvature)


def geodesic_angles(lengths: np.ndarray, curvature: float) -> np.ndarray:
    """The angles opposite sides of given lengths, by the half-angle formula. Both have the shape (triangles, 3)."""
    half = lengths.sum(axis=1, keepdims=True) / 2
    rests = _sine(half - lengths, curvature)
    return 2 * np.arctan(np.sqrt(rests[:, NEXT] * rests[:, PREVIOUS] / (rests * _sine(half, curvature))))


def geodesic_areas(lengths: np.ndarray, curvature: float) -> np.ndarray:
    """The areas of triangles with sides of given lengths, of the shape (triangles, 3), by L'Huilier's formula."""
    half = lengths.sum(axis=1, keepdims=True) / 2
    tangent = np.tan if curvature > 0 else np.tanh
    tangents = tangent(abs(curvature) ** 0.5 * np.hstack([half, half - lengths]) / 2)
    return 4 * np.arctan(np.sqrt(tangents.prod(axis=1))) / abs(curvature)
