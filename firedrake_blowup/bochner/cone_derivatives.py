"""The derivatives of E = x* (A - lambda M) x on the flat cells that have a cone point.

There a field is F u, with the factor F of :mod:`.cones` and a function u of bP_r. In the complex coordinate z of the
cell, a corner at z = 0 gives F the factor z^b if b > 0, and conj(z)^(-b) otherwise. With the derivatives d and d' by z
and by conj(z), and the parts alpha and alpha' of the remaining connection form along dz and its conjugate,

    E = sum over the quadrature points of W e,    e = 2 abs(P)^2 + 2 abs(Q)^2 - lambda abs(u)^2,
    P = d u + (d log F + i alpha) u,              Q = d' u + (d' log F + i alpha') u,

plus the energy of the discs. The weights W include abs(F)^2. If u is held fixed and log F gains a function g,

    dE = sum of W (2 e Re g + 4 Re(conj(P) u d g + conj(Q) u d' g)).

The shear z -> z + q conj(z) adds q conj(z) / z to log z. It also changes the metric, by which dE gains
-8 Re(q sum of W P conj(Q)). The rule's weights, the discs and F at the nodes are cheap, and get central differences.
A name ``by_x`` holds dE/dx.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..mesh.geometry import ALL, CENTRE, VERTICES, CellGeometry, Cells
from ..spaces.measure import integrand_degree
from ..surface.form_derivative import STEP
from .cones import Cones, sector_rule
from .element_matrices import CellMatrices, one_forms

SHEARS = (1, 1j)
"""The two values of q along which E is differentiated."""


class ShearedCells(CellGeometry):
    """Flat cells, each under the map z -> z + q conj(z). It has only what the cell matrices ask of a geometry."""

    def __init__(self, cells: CellGeometry, q: complex) -> None:
        self.curved = False
        self.areas = cells.areas
        self._cells = cells
        self._q = q

    def axes(self, x: np.ndarray, cells: Cells = ALL) -> np.ndarray:
        axes = self._cells.axes(x, cells)
        return axes + self._q * axes.conj()


def central(function: Callable[[float], np.ndarray]) -> np.ndarray:
    """The derivative of a function at 0, by a central difference."""
    return (function(STEP) - function(-STEP)) / (2 * STEP)


def cone_batches(matrices: CellMatrices) -> list[np.ndarray]:
    """Cut the list of the cells with cone points into batches whose work arrays take a few megabytes."""
    if not matrices.cones:
        return []
    return sector_rule(matrices.space.degree, integrand_degree(matrices.space.host)).table.batches(matrices.cones.cells)


class ConeDerivatives:
    """The derivatives of E on some cells with cone points, with the field's values at the nodes held fixed.

    :arg matrices: those of the operator.
    :arg cells: a batch of its cells with cone points.
    :arg eigenvalues: of the shape (fields,).
    :arg values: the eigenfields at the nodes of those cells, of the shape (fields, cells, nodes).
    """

    masses: np.ndarray
    """x* M x. Shape (fields, cells)."""
    by_log_value: np.ndarray
    """E changes by the real part of this times the change of log(value) at each node. Shape (fields, cells, nodes)."""
    by_exponent: np.ndarray
    """dE/db at each corner, and 0 where F has no mode. Shape (fields, cells, 3)."""
    by_log_radius: np.ndarray
    """dE by the logarithm of the disc's radius at each corner. Shape (fields, cells, 3)."""
    by_shear: np.ndarray
    """dE along each of the ``SHEARS``. Shape (fields, cells, 2)."""
    by_remainder: np.ndarray
    """dE by the coefficient of the remaining connection form. Shape (fields, cells)."""

    def __init__(self, matrices: CellMatrices, cells: np.ndarray, eigenvalues: np.ndarray, values: np.ndarray) -> None:
        assert matrices.cones is not None and matrices.factors is not None
        self._matrices = matrices
        self._cones = matrices.cones
        self._cells = cells
        self._rule = sector_rule(matrices.space.degree, integrand_degree(matrices.space.host))
        self._coefficients = (values / matrices.factors[cells]).swapaxes(0, 1)  # of u: (cells, fields, nodes)
        self._exponents = b = self._cones.exponents[cells]

        table = self._rule.table
        axes = matrices.geometry.axes(CENTRE, cells)[:, 0]
        # These take the two reference components of a covector to its parts along dz and along conj(dz).
        self._to_complex = np.linalg.inv(np.stack([axes, axes.conj()], axis=-1))  # (cells, 2, 2)
        form = 1j * self._to_complex @ one_forms(table.lam, 1)[0].T  # i alpha for a unit remainder: (cells, 2, points)
        z = (axes @ (table.x - VERTICES[:, None]).mT).swapaxes(0, 1)  # about each corner: (cells, corner, points)
        self._log_distances = np.log(z.real**2 + z.imag**2) / 2
        self._inverses = 1 / z
        self._phases = z.conj() * self._inverses
        self._powers = np.stack([np.maximum(b, 0), np.maximum(-b, 0)], axis=1)  # of z and conj(z): (cells, 2, corner)
        potential = _second_conjugated(self._powers @ self._inverses)
        self._integrate(eigenvalues, potential + matrices.remainder[cells].sum(axis=1)[:, None, None] * form)

        self.by_exponent = np.zeros((*values.shape[:2], 3))
        self.by_log_radius = np.zeros_like(self.by_exponent)
        for k in range(np.count_nonzero(b, axis=1).max()):
            self._vary_tips((b != 0) & (np.cumsum(b != 0, axis=1) == k + 1))  # the k-th tip of each cell
        self.by_shear = np.stack([self._along_shear(q) for q in SHEARS], axis=-1)
        self.by_remainder = self._through_points(np.zeros(z.shape[::2]), form)

    def _integrate(self, eigenvalues: np.ndarray, potential: np.ndarray) -> None:
        """Evaluate the fields at the points, and keep the factors of dE that do not depend on the variation.

        :arg potential: d log F + i alpha and its counterpart in Q, of the shape (cells, 2, points).
        """
        basis = self._rule.table.basis  # (points, 3, nodes)
        slopes = basis[:, :2].reshape(len(basis), -1)  # along the two reference axes: (points, 2 nodes)
        spread = np.einsum("csa,cfn->csfan", self._to_complex, self._coefficients)
        u = np.tensordot(self._coefficients, basis[:, 2], (2, 1))  # (cells, fields, points)
        PQ = np.tensordot(spread.reshape(*spread.shape[:3], -1), slopes, (3, 1))  # (cells, 2, fields, points)
        PQ += potential[:, :, None] * u[:, None]

        areas = 2 * self._matrices.geometry.areas[self._cells, None]  # per area of the reference triangle
        squares = areas * np.exp(2 * np.einsum("ci,cip->cp", abs(self._exponents), self._log_distances))
        W = squares * self._cones.weights(self._cells, self._rule, self._matrices.vertex_weight)
        lengths = u.real**2 + u.imag**2
        e = 2 * np.sum(PQ.real**2 + PQ.imag**2, axis=1) - eigenvalues[:, None] * lengths
        weighted = PQ.conj() * W[:, None, None]
        self.masses = np.vecdot(lengths, W[:, None]).T
        self._by_weight = e * squares[:, None]
        self._by_log_modulus = 2 * e * W[:, None]
        self._by_potential = 4 * weighted * u[:, None]
        self._by_metric = -8 * np.einsum("cfp,cfp->fc", PQ[:, 0], weighted[:, 1])

        # The same steps backwards give conj((A - lambda M) x), in the coefficients of u.
        by_slopes = np.tensordot(weighted, slopes, axes=1).reshape(spread.shape)
        by_u = 2 * np.sum(weighted * potential[:, :, None], axis=1) - eigenvalues[:, None] * W[:, None] * u.conj()
        residuals = 2 * np.einsum("csa,csfan->cfn", self._to_complex, by_slopes) + np.tensordot(by_u, basis[:, 2], 1)
        residuals += self._coefficients.conj() @ self._discs(self._cones, self._cones.at_nodes(self._cells))
        self.by_log_value = 2 * (residuals * self._coefficients).swapaxes(0, 1)

    def _discs(self, cones: Cones, log_factors: np.ndarray) -> np.ndarray:
        """The stiffness of the discs, for given values of log F at the nodes."""
        on_rims = np.exp(2 * log_factors[:, cones.space.corner_nodes[:, 0]].real)
        return cones.discs(self._cells, self._rule, on_rims)

    def _through_points(self, log_modulus: np.ndarray, potential: np.ndarray) -> np.ndarray:
        """dE for given changes at the points, with u and the rule held fixed. Shape (fields, cells).

        :arg log_modulus: Re g, of the shape (cells, points).
        :arg potential: d g and d' g, of the shape (cells, 2, points).
        """
        through_potential = np.sum(self._by_potential @ potential[..., None], axis=1).real
        return (self._by_log_modulus @ log_modulus[..., None] + through_potential)[..., 0].T

    def _through_rule(
        self, exponents: np.ndarray | float = 0, radii: np.ndarray | float = 0, q: complex = 0
    ) -> np.ndarray:
        """dE through the rule's weights, the discs and F at the nodes. Shape (fields, cells).

        :arg exponents: the rates of change of b, of the shape (cells, 3).
        :arg radii: those of the radii's logarithms.
        :arg q: the rate of shear.
        """
        base = self._cones

        def energies(t: float) -> np.ndarray:
            cones = Cones(
                base.space, base.exponents.copy(), base.radii.copy(), ShearedCells(base.space.geometry, t * q)
            )
            cones.exponents[self._cells] += t * exponents
            cones.radii[self._cells] *= np.exp(t * radii)
            weights = cones.weights(self._cells, self._rule, self._matrices.vertex_weight)
            log_factors = cones.at_nodes(self._cells)
            discs = np.vecdot(self._coefficients, self._coefficients @ self._discs(cones, log_factors))
            outside = (self._by_weight @ weights[..., None])[..., 0]
            return (outside + discs.real).T - np.sum(self.by_log_value * log_factors, axis=2).real

        return central(energies)

    def _vary_tips(self, chosen: np.ndarray) -> None:
        """Set ``by_exponent`` and ``by_log_radius`` at the chosen corners, of which a cell has at most one."""
        b = self._exponents * chosen
        # The function g is log z where b > 0, and -log conj(z) where b < 0.
        powers = np.stack([1.0 * (b > 0), -1.0 * (b < 0)], axis=1)
        log_modulus = np.einsum("ci,cip->cp", np.sign(b), self._log_distances)
        by_exponent = self._through_points(log_modulus, _second_conjugated(powers @ self._inverses))
        scales = np.minimum(abs(b) / (2 * STEP), 1)  # a step must not cross the kink at b = 0
        cells, corners = np.nonzero(chosen)
        by_exponent = by_exponent[:, cells] + self._through_rule(exponents=scales)[:, cells] / scales[chosen]
        self.by_exponent[:, cells, corners] = by_exponent
        self.by_log_radius[:, cells, corners] = self._through_rule(radii=1.0 * chosen)[:, cells]

    def _along_shear(self, q: complex) -> np.ndarray:
        """dE along a shear, where g sums b+ h + b- conj(h) over the corners, with h = q conj(z) / z."""
        h = q * self._phases
        along = self._powers @ (-h * self._inverses)  # b+ d h, and the conjugate of b- d' conj(h)
        across = self._powers @ (q * self._inverses)  # b+ d' h, and the conjugate of b- d conj(h)
        potential = _second_conjugated(along) + _second_conjugated(across)[:, ::-1]
        log_modulus = np.einsum("ci,cip->cp", abs(self._exponents), h.real)
        return (q * self._by_metric).real + self._through_points(log_modulus, potential) + self._through_rule(q=q)


def _second_conjugated(pairs: np.ndarray) -> np.ndarray:
    """Conjugate the second of each pair, in an array of the shape (cells, 2, points)."""
    return np.stack([pairs[:, 0], pairs[:, 1].conj()], axis=1)
