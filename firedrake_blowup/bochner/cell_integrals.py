"""Integrals of products of the basis functions of bP_r and their derivatives, for many cells at once.

With the table T of the basis and its two derivatives, which all cells share, a cell's matrix is the sum over the
quadrature points of T' C T. The 3 by 3 matrix C holds the cell's metric and connection at the point. For many cells
together, that sum is two matrix products.
"""

from __future__ import annotations

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from fiat_blowup import BlowupLagrange
from fiat_blowup.quadrature import least_quadrature_degree, sector_rule
from fiat_blowup.small_rules import small_rule, smallest_kind

from ..mesh.geometry import TRIANGLE

GRADIENTS = np.array([(-1, -1), (1, 0), (0, 1)])
"""The gradients of the barycentric coordinates on the reference triangle."""
BATCH_POINTS = 2**15
"""The number of quadrature points of all the cells of a batch, whose work arrays then take a few megabytes."""
RUN_POINTS = 64
"""The number of points that one matrix product takes, so that its factors stay in the cache."""


class Table(NamedTuple):
    """The basis of bP_r at some points inside the reference triangle."""

    lam: np.ndarray
    """The barycentric coordinates of the points. Shape (points, 3)."""
    basis: np.ndarray
    """The two derivatives and then the values. Shape (points, 3, functions)."""

    @classmethod
    def at(cls, lam: np.ndarray, degree: int) -> Table:
        """Tabulate the basis of a degree at the barycentric points ``lam``."""
        functions = lagrange_element(degree).derivatives(1)
        return cls(lam, np.stack([functions[alpha](lam).T for alpha in ((1, 0), (0, 1), (0, 0))], axis=1))

    @property
    def x(self) -> np.ndarray:
        """The reference coordinates of the points. Shape (points, 2)."""
        return self.lam[:, 1:]

    def batches(self, cells: np.ndarray) -> list[np.ndarray]:
        """Cut a list of cells into batches of about ``BATCH_POINTS`` quadrature points."""
        return np.array_split(cells, -(-len(cells) // (BATCH_POINTS // len(self.lam) + 1))) if len(cells) else []

    def mass(self, weights: np.ndarray) -> np.ndarray:
        """The weighted sums of u v over the points, of the shape (cells, functions, functions).

        :arg weights: of the shape (cells, points).
        """
        values = self.basis[:, 2]
        size = values.shape[1]
        matrices = np.zeros((size, len(weights) * size))
        for run in self._runs():
            trial = weights.T[run, :, None] * values[run, None]
            matrices += values[run].T @ trial.reshape(len(trial), -1)
        return matrices.reshape(size, len(weights), size).swapaxes(0, 1)

    def _runs(self) -> list[slice]:
        return [slice(i, i + RUN_POINTS) for i in range(0, len(self.lam), RUN_POINTS)]

    def stiffness(self, metric: np.ndarray, potential: np.ndarray) -> np.ndarray:
        """The sums of conj(dv + c v) . G (du + c u), packed as the real part plus the imaginary one.

        :arg metric: G_00, G_01 and G_11 with the weights included, each of the shape (cells, points).
        :arg potential: the complex covector c, of the shape (cells, points, 2).
        :returns: an array of the shape (cells, functions, functions).
        """
        g00, g01, g11 = metric
        c0, c1 = np.moveaxis(potential, 2, 0)
        r0, r1 = g00 * c0 + g01 * c1, g01 * c0 + g11 * c1  # G c
        rows = np.array(  # C, packed
            [
                [g00, g01, r0.real + r0.imag],
                [g01, g11, r1.real + r1.imag],
                [r0.real - r0.imag, r1.real - r1.imag, (c0.conj() * r0 + c1.conj() * r1).real],
            ]
        )
        points, _, size = self.basis.shape
        cells = len(potential)
        coefficients = np.ascontiguousarray(rows.transpose(3, 0, 2, 1)).reshape(points, 3 * cells, 3)
        matrices = np.zeros((size, cells, size))
        for run in self._runs():
            trial = (coefficients[run] @ self.basis[run]).reshape(-1, cells * size)
            matrices += (self.basis[run].reshape(-1, size).T @ trial).reshape(matrices.shape)
        # The basis sums to 1, whose derivatives are 0 exactly. The rounding errors in the sum of each row would add up
        # over the many small cells of a graded mesh, where a field is nearly constant, so the diagonal takes them out.
        row_sums = self.basis.reshape(-1, size).T @ coefficients[..., 2].reshape(3 * points, cells)
        diagonal = np.arange(size)
        matrices[diagonal, :, diagonal] += row_sums - matrices.sum(axis=2)
        return matrices.swapaxes(0, 1)


@cache
def lagrange_element(degree: int) -> BlowupLagrange:
    """The element bP_r on the reference triangle."""
    return BlowupLagrange(TRIANGLE, degree)


@cache
def interpolation(source: int, target: int) -> np.ndarray:
    """Tabulate the basis of one degree (rows) at the nodes of another (columns). Degree 0 holds the mean."""
    if not (source and target):
        size = lagrange_element(source or target).space_dimension()
        return np.ones((1, size)) if target else np.full((size, 1), 1 / size)
    return lagrange_element(source).tabulate_blowup(0, lagrange_element(target).nodes)[0, 0]


@lru_cache(maxsize=16)
def flat_rule(degree: int, vertex_weight: float | None) -> tuple[Table, np.ndarray]:
    """The sector rule for the reference matrices of flat cells, as :func:`curved_rule` gives one."""
    lam, weights = sector_rule(2, least_quadrature_degree(degree), vertex_weight)
    return Table.at(lam, degree), weights * TRIANGLE.volume()


@lru_cache(maxsize=32)
def curved_rule(degree: int, integrand_degree: int, vertex_weight: float | None) -> tuple[Table, np.ndarray]:
    """The smallest rule for curved cells, as a table and the weights on the reference triangle.

    :arg degree: the degree r of the basis.
    :arg integrand_degree: that of a mass matrix on the cells.
    :arg vertex_weight: w, or None for integrands with no pole.
    """
    kind = smallest_kind(degree, integrand_degree)
    lam, weights = small_rule(kind, degree, vertex_weight) if kind else sector_rule(2, integrand_degree, vertex_weight)
    return Table.at(lam, degree), weights * TRIANGLE.volume()


def densities(axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of the mass and of the stiffness in reference coordinates.

    :arg axes: the images of the two reference axes as complex numbers, on the last axis.
    :returns: the area density, and the entries G_00, G_01, G_11 of the inverse metric times that density.
    """
    a, b = np.moveaxis(axes, -1, 0)
    product = a.conj() * b
    area = abs(product.imag)
    return area, np.array([b.real**2 + b.imag**2, -product.real, a.real**2 + a.imag**2]) / area
