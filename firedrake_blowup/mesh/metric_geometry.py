"""The frame and the connection of cells that are known by a metric in their reference coordinates."""

from __future__ import annotations

from typing import Any

import numpy as np
from FIAT import create_quadrature
from firedrake import MeshGeometry

from ..errors import SurfaceError
from .geometry import ALL, CENTRE, TRIANGLE, CellGeometry, Cells, lattice
from .own_metric import has_own_metric, own_metric
from .sampled_metric import checked_tensor, place_of, sampled_metric
from .source import Snapshot

MAX_DISTORTION = 16
"""Where a metric's scale varies by more within a cell, quadrature fails and the operator gets false low modes."""
UNRESOLVED = 1e-2
"""A polynomial that misses the metric by this share between its nodes gets a note."""


def geometry_of(mesh: MeshGeometry, metric: Any = None, degree: int = 1) -> CellGeometry:
    """The geometry of a mesh under a metric.

    :arg metric: a UFL tensor or a Regge Function. None stands for the mesh's own metric, or else its coordinates.
    :arg degree: that of the fields, which sets how finely the metric is sampled.
    """
    if metric is None and not (isinstance(mesh, MeshGeometry) and has_own_metric(mesh)):
        return CellGeometry(mesh)
    return MetricGeometry(mesh, metric, degree)


class MetricGeometry(CellGeometry):
    """A :class:`CellGeometry` whose lengths and angles are a metric's. The coordinates give only points and vectors.

    Let z be the linear complex coordinate of a cell that is isometric at its centre. The metric is
    ``trace |dz|^2 + Re(conj(shear) dz^2)``, and the coframe is its symmetric square root, theta = p dz + m conj(dz)
    with a real p. Unlike a Cholesky factor, that does not depend on the order of the vertices, so a symmetric mesh
    keeps its repeated eigenvalues.
    """

    def __init__(self, mesh: MeshGeometry, metric: Any, degree: int) -> None:
        super().__init__(mesh)
        self.metric = metric
        if metric is None:
            self.source = own_metric(self)
        else:  # the degree 2 r + 2 disturbs the eigenvalues, whose order is 2 r, at a higher order
            self.source = sampled_metric(mesh, metric, 2 * degree + 2, UNRESOLVED)
            self.snapshot = Snapshot(mesh, checked_tensor(mesh, metric))
        self.curved = self.curved or self.comm.allreduce(self.source.degree != 0) > 0
        g00, g01, g11 = self.source.values(CENTRE, ALL)
        self._dz = np.array([g00, g01 + 1j * np.sqrt(g00 * g11 - g01**2)]) / np.sqrt(g00)

        rule = create_quadrature(TRIANGLE, 6 if self.curved else 0)
        self.areas = self.densities(rule.get_points()) @ rule.get_weights()
        self.area = self.comm.allreduce(self.areas.sum())

    def check_distortion(self) -> None:
        """Refuse a metric whose largest stretch p + abs(m) in a cell is too far above its least, p - abs(m)."""
        x = lattice(6 if self.curved else 1)
        p, m = self._root(x, ALL)
        least = np.min(p - abs(m), axis=1, keepdims=True)
        if place := place_of(self.mesh, p + abs(m) > MAX_DISTORTION * least, x):
            raise SurfaceError(
                f"the metric's scale varies by more than a factor of {MAX_DISTORTION} within a cell, {place}: "
                "refine the mesh"
            )

    def _split(self, entries: np.ndarray, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """The trace and the shear of a symmetric tensor, from its entries (00, 01, 11) in the reference coordinates."""
        g00, g01, g11 = entries
        a, b = self._dz[:, cells]
        area = (a.conj() * b).imag
        trace = (abs(b) ** 2 * g00 - 2 * (a.conj() * b).real * g01 + abs(a) ** 2 * g11) / (2 * area**2)
        return trace, -(b * b * g00 - 2 * a * b * g01 + a * a * g11) / (2 * area**2)

    def _root(self, x: np.ndarray, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """p and m, from ``trace = p^2 + |m|^2`` and ``shear = 2 p m``. Each has the shape (cells, points)."""
        trace, shear = self._split(self.source.values(x, cells), cells)
        p = np.sqrt((trace + np.sqrt(trace**2 - abs(shear) ** 2)) / 2)
        return p, shear / (2 * p)

    def axes(self, x: np.ndarray, cells: Cells = ALL) -> np.ndarray:
        p, m = self._root(x, cells)
        dz = self._dz[:, cells]
        return np.stack(p * dz + m * dz.conj(), axis=-1)

    def first_form(self, x: np.ndarray, cells: Cells = ALL) -> tuple[np.ndarray, np.ndarray]:
        return self.source.values(x, cells), self.source.derivatives(x, cells)

    def connection(self, x: np.ndarray, cells: Cells = ALL) -> np.ndarray:
        """The omega that solves Cartan's structure equation d theta + i omega ^ theta = 0."""
        p, m = self._root(x, cells)
        dz = self._dz[:, cells]
        d_trace, d_shear = self._split(self.source.derivatives(x, cells), cells)
        stretch = p**2 - abs(m) ** 2
        dp = (p * d_trace - (m.conj() * d_shear).real) / (2 * stretch)
        dm = (d_shear / 2 - m * dp) / p
        d_theta = dp[0] * dz[1] - dp[1] * dz[0] + dm[0] * dz[1].conj() - dm[1] * dz[0].conj()
        axes = p * dz + m * dz.conj()
        area = stretch * (dz[0].conj() * dz[1]).imag
        return np.stack((axes.conj() * d_theta).real / area, axis=-1)

    def frames(self, x: np.ndarray) -> np.ndarray:
        a, b = np.moveaxis(self.axes(x)[..., None], 2, 0)
        first, second = np.moveaxis(self._jacobians(x), 2, 0)
        return 1j * (a * second - b * first) / (a.conj() * b).imag

    def coframes(self, x: np.ndarray) -> np.ndarray:
        J = self._jacobians(x)
        return np.sum(self.axes(x)[..., None] * np.linalg.solve(J @ J.mT, J), axis=2)
