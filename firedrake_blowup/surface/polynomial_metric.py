"""Metrics whose entries are polynomials in the reference coordinates of each triangle or tetrahedron.

An array of *entries* holds the upper triangle of a metric, row by row, on its first axis: 00, 01, 11 on a triangle.
"""

from __future__ import annotations

from functools import cache, lru_cache
from math import comb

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


def _orders(degree: int, dimension: int) -> np.ndarray:
    """The degree of each orthogonal polynomial."""
    return np.repeat(np.arange(degree + 1), [comb(k + dimension - 1, k) for k in range(degree + 1)])


def _basis(degree: int, x: np.ndarray, order: int = 0) -> list[np.ndarray]:
    """Orthogonal polynomials by rising degree, and their derivatives up to an order.

    :returns: for each order k, an array with k axes of directions, and then the shape (polynomials, points).
    """
    n = x.shape[1]
    tables = ONPolynomialSet(ufc_simplex(n), max(degree, 1)).tabulate(x, order)  # degree 0 has another scale
    size = len(_orders(degree, n))
    return [
        np.reshape([tables[tuple(map(axes.count, range(n)))][:size] for axes in np.ndindex(shape)], (*shape, size, -1))
        for shape in ((n,) * k for k in range(order + 1))
    ]


@lru_cache(maxsize=16)
def _tables(degree: int, points: bytes, dimension: int, order: int) -> list[np.ndarray]:
    return _basis(degree, np.frombuffer(points).reshape(-1, dimension), order)


@cache
def lobatto_points(degree: int, dimension: int = 2) -> np.ndarray:
    """The Gauss-Lobatto lattice of a degree on a reference simplex. Shape (points, dimension)."""
    return np.array(make_lattice(ufc_simplex(dimension).get_vertices(), max(degree, 1), variant="gll"))


def just_inside(x: np.ndarray, dimension: int = 2) -> np.ndarray:
    """Move reference or barycentric points towards the centre, by the share ``INSIDE``."""
    centre = 1 / (dimension + 1)
    return centre + (1 - INSIDE) * (x - centre)


def unpacked(entries: np.ndarray) -> np.ndarray:
    """The whole matrices of some entries, on the first two axes."""
    return entries[np.array([[0, 1], [1, 2]] if len(entries) == 3 else [[0, 1, 2], [1, 3, 4], [2, 4, 5]])]


class PolynomialMetric:
    """A metric on each of some cells, by the coefficients of its entries in orthogonal polynomials.

    :arg entries: those at the points x. Shape (entries, cells, points).
    :arg x: reference points that determine a polynomial of some degree. Shape (points, dimension).
    """

    def __init__(self, entries: np.ndarray, x: np.ndarray) -> None:
        degree = next(k for k in range(len(x)) if comb(k + x.shape[1], k) == len(x))
        coefficients = entries @ np.linalg.inv(_basis(degree, x)[0])
        orders = _orders(degree, x.shape[1])
        needed = np.any(abs(coefficients) > ROUNDING * abs(entries).max(axis=(0, 2))[:, None], axis=(0, 1))
        self.degree = int(orders[needed].max(initial=0))
        self.coefficients = coefficients[..., orders <= self.degree].copy()

    def _tables(self, x: np.ndarray, order: int) -> list[np.ndarray]:
        return _tables(self.degree, np.asarray(x, dtype=float).tobytes(), np.shape(x)[1], max(order, 1))

    def values(self, x: np.ndarray, cells: slice | np.ndarray = slice(None)) -> np.ndarray:
        """The entries at reference points x. Shape (entries, cells, points)."""
        return self.coefficients[:, cells] @ self._tables(x, 0)[0]

    def derivatives(self, x: np.ndarray, cells: slice | np.ndarray = slice(None)) -> np.ndarray:
        """The derivatives of the entries along the axes. Shape (entries, dimension, cells, points)."""
        return self.coefficients[:, None, cells] @ self._tables(x, 1)[1]

    def jet(self, x: np.ndarray, order: int, cells: slice | np.ndarray = slice(None)) -> list[np.ndarray]:
        """The entries and their derivatives up to an order.

        :returns: for each order k, an array with the axes of the entries, k directions, the cells and the points.
        """
        coefficients = self.coefficients[:, cells]
        return [coefficients[:, *[None] * k] @ table for k, table in enumerate(self._tables(x, order)[: order + 1])]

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

    :arg change: the entries of dg. Shape (entries, cells, points).
    :arg entries: those of g.
    :returns: the largest over the points. Shape (cells,).
    """
    if len(entries) > 3:
        g, dg = (np.moveaxis(unpacked(array), (0, 1), (2, 3)) for array in (entries, change))
        return abs(np.linalg.eigvals(np.linalg.solve(g, dg))).max(axis=(1, 2))
    c00, c01, c11 = change
    g00, g01, g11 = entries
    determinants = g00 * g11 - g01**2
    mean = (c00 * g11 - 2 * c01 * g01 + c11 * g00) / (2 * determinants)
    return np.max(abs(mean) + np.sqrt(abs(mean**2 - (c00 * c11 - c01**2) / determinants)), axis=1)


def indefinite(entries: np.ndarray) -> np.ndarray:
    """Where a metric fails to be positive definite, by its pivots. Shapes (entries, cells, points) to the last two."""
    g = unpacked(entries)
    pivots = []
    with np.errstate(all="ignore"):
        while len(g):
            pivots.append(g[0, 0])
            g = g[1:, 1:] - g[1:, :1] * g[:1, 1:] / g[0, 0]
        determinants = np.nan_to_num(np.prod(pivots, axis=0))
    regular = determinants > DEGENERATE * np.median(abs(determinants), axis=1, keepdims=True)
    return ~(regular & np.all(np.array(pivots) > 0, axis=0))
