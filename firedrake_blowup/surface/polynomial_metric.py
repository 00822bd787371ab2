"""Metrics whose entries are polynomials in the reference coordinates of each triangle."""

from __future__ import annotations

from functools import cache, lru_cache

import numpy as np
from FIAT import ufc_simplex
from FIAT.polynomial_set import ONPolynomialSet
from FIAT.reference_element import make_lattice

from .connectivity import NEXT, PREVIOUS
from .shapes import BATCH, barycentric

ROUNDING = 1e-13
"""Coefficients below this share of a triangle's metric are dropped, which finds the degree that is needed."""
DEGENERATE = 1e-12
"""A metric whose determinant is so far below or above its median in the same cell counts as singular."""
INSIDE = 1e-9
"""Samples keep this share of a cell away from its edges, so that a ``conditional`` takes the cell's own branch."""
CORNERS = np.eye(3)[:, 1:]


def _orders(degree: int) -> np.ndarray:
    return np.repeat(np.arange(degree + 1), np.arange(degree + 1) + 1)


def _basis(degree: int, x: np.ndarray, order: int = 0) -> np.ndarray:
    """Orthogonal polynomials by rising degree, and at order 1 their derivatives. Shape (.., polynomials, points)."""
    # FIAT scales the constant differently in the set of degree 0.
    tables = ONPolynomialSet(ufc_simplex(2), max(degree, 1)).tabulate(x, order)
    return np.array([tables[alpha][: len(_orders(degree))] for alpha in ((0, 0), (1, 0), (0, 1))[: 1 + 2 * order]])


@lru_cache(maxsize=16)
def _tables(degree: int, points: bytes) -> np.ndarray:
    return _basis(degree, np.frombuffer(points).reshape(-1, 2), 1)


@cache
def lobatto_points(degree: int) -> np.ndarray:
    """The Gauss-Lobatto lattice of a degree on the reference triangle. Shape (points, 2)."""
    return np.array(make_lattice(CORNERS, max(degree, 1), variant="gll"))


def just_inside(x: np.ndarray) -> np.ndarray:
    """Move reference or barycentric points towards the centre, by the share ``INSIDE``."""
    return 1 / 3 + (1 - INSIDE) * (x - 1 / 3)


class PolynomialMetric:
    """A metric on each of some triangles, by the coefficients of its entries in orthogonal polynomials.

    :arg entries: g_00, g_01 and g_11 at the points x. Shape (3, triangles, points).
    :arg x: reference points that determine a polynomial of some degree. Shape (points, 2).
    """

    def __init__(self, entries: np.ndarray, x: np.ndarray) -> None:
        degree = int(np.sqrt(2 * len(x))) - 1
        coefficients = entries @ np.linalg.inv(_basis(degree, x)[0])
        orders = _orders(degree)
        needed = np.any(abs(coefficients) > ROUNDING * abs(entries).max(axis=(0, 2))[:, None], axis=(0, 1))
        self.degree = int(orders[needed].max(initial=0))
        self.coefficients = coefficients[..., orders <= self.degree].copy()

    def values(self, x: np.ndarray, cells: slice | np.ndarray = slice(None)) -> np.ndarray:
        """The three entries at reference points x. Shape (3, cells, points)."""
        return self.coefficients[:, cells] @ _tables(self.degree, np.asarray(x, dtype=float).tobytes())[0]

    def derivatives(self, x: np.ndarray, cells: slice | np.ndarray = slice(None)) -> np.ndarray:
        """The derivatives of the three entries along the two axes. Shape (3, 2, cells, points)."""
        return self.coefficients[:, None, cells] @ _tables(self.degree, np.asarray(x, dtype=float).tobytes())[1:]

    def indefinite_at(self, x: np.ndarray) -> np.ndarray:
        """Whether the metric fails to be positive definite at reference points x. Shape (cells, points)."""
        size = self.coefficients.shape[1]
        runs = np.array_split(np.arange(size), size * len(x) // BATCH + 1)
        return np.concatenate([indefinite(self.values(x, cells)) for cells in runs])

    def angles(self) -> np.ndarray:
        """The angle at each corner. Shape (triangles, 3)."""
        g = self.values(CORNERS)
        products = inner_products(g, CORNERS[NEXT] - CORNERS, CORNERS[PREVIOUS] - CORNERS)
        return np.arctan2(np.sqrt(g[0] * g[2] - g[1] ** 2), products)

    def parts(self, triangles: np.ndarray, corners: np.ndarray) -> PolynomialMetric:
        """Pull the metric back to triangles that lie inside the given ones.

        :arg triangles: the triangle that holds each part.
        :arg corners: the barycentric coordinates there of the part's corners. Shape (parts, 3, 3).
        :returns: the metric of the parts, in their own reference coordinates.
        """
        x = lobatto_points(self.degree)
        entries = np.empty((3, len(triangles), len(x)))
        shapes, which = np.unique(corners, axis=0, return_inverse=True)
        for run in np.array_split(np.arange(len(shapes)), len(shapes) * len(x) ** 2 // 2**21 + 1):
            tables = _basis(self.degree, (barycentric(x) @ shapes[run, :, 1:]).reshape(-1, 2))[0]
            for i, shape in enumerate(run):
                cells = which == shape
                a, b = shapes[shape, 1:, 1:] - shapes[shape, 0, 1:]  # the part's axes
                g = self.coefficients[:, triangles[cells]] @ tables[:, i * len(x) : (i + 1) * len(x)]
                entries[:, cells] = [inner_products(g, *pair) for pair in ((a, a), (a, b), (b, b))]
        return PolynomialMetric(entries, x)


def inner_products(entries: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """g(a, b), for entries of the shape (3, ...) and reference vectors of a shape (..., 2) that broadcasts."""
    g00, g01, g11 = entries
    a0, a1 = np.moveaxis(a, -1, 0)
    b0, b1 = np.moveaxis(b, -1, 0)
    return a0 * b0 * g00 + (a0 * b1 + a1 * b0) * g01 + a1 * b1 * g11


def relative_size(change: np.ndarray, entries: np.ndarray) -> np.ndarray:
    """The largest share by which a change of a metric changes the square of a length: the norm of inv(g) dg.

    :arg change: the entries 00, 01 and 11 of dg. Shape (3, cells, points).
    :arg entries: those of g.
    :returns: the largest over the points. Shape (cells,).
    """
    c00, c01, c11 = change
    g00, g01, g11 = entries
    determinants = g00 * g11 - g01**2
    mean = (c00 * g11 - 2 * c01 * g01 + c11 * g00) / (2 * determinants)
    return np.max(abs(mean) + np.sqrt(abs(mean**2 - (c00 * c11 - c01**2) / determinants)), axis=1)


def indefinite(entries: np.ndarray) -> np.ndarray:
    """Where a metric fails to be positive definite. Its entries have the shape (3, cells, points)."""
    g00, g01, g11 = entries
    determinants = g00 * g11 - g01**2
    return ~((g00 > 0) & (determinants > DEGENERATE * np.median(abs(determinants), axis=1, keepdims=True)))
