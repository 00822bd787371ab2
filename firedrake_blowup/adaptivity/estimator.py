"""A hierarchical estimate of the errors of the eigenvalues of degree p, from those of degree p + 2 on the same mesh.

To leading order, the error of an eigenvalue is the energy of the part of its normalised eigenfield u that the space
cannot approximate (Babuska and Osborn, Eigenvalue problems, 1991). The estimate takes u at degree p + 2, and sums

    error = SAFETY * max(change / sum_T e_T, 1) * sum_T e_T / (1 - q_T).

- ``change`` is the change of the eigenvalue from p to p + 2. Alone it can be small by chance, as the errors of the
  fields, of the cells' shape and of the vertex term differ in sign.
- The energy gain ``e_T`` is the least energy on the cell T of u - v, over the shape functions v of degree p. The
  gains are not negative, so they cannot cancel.
- The contraction rate ``q_T`` is the factor by which each further step of two degrees is taken to shrink the gain, so
  that the steps form a geometric series. It is the ratio of e_T to the gain from p - 2 to p, or the rate that a
  singular corner of T implies if that is slower.

On large meshes the steps are of one degree instead of two, to spare memory. The squared residuals of both
solves, rounding errors and the geometric uncertainty of the shape are added to the result.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ..bochner.cell_integrals import interpolation
from ..bochner.element_matrices import CellMatrices
from ..bochner.spectrum import Spectrum
from ..spaces.assembly import batches, unpack
from ..spaces.condensation import cell_energies
from ..surface.connectivity import NEXT, PREVIOUS
from . import calibration

REGULARISATION = 1e-10
"""This share of the mean diagonal entry makes the stiffness of a cell definite."""
TINY = np.finfo(float).tiny
"""Keeps 0 / 0 at 0."""


@dataclass(frozen=True)
class Estimate:
    """The error of each eigenvalue in three parts: relative to the value, or for a zero in units of 1 / area."""

    discretisation: np.ndarray
    rounding: np.ndarray
    geometry: np.ndarray
    """The part from the geometric uncertainty of a fitted shape or a sampled metric."""
    surface: np.ndarray
    """Apart from those three: what the input leaves open."""
    zeros: np.ndarray
    """Whether each eigenvalue is within its error of 0."""
    indicators: np.ndarray
    """Shape (eigenvalues, owned cells): each cell's part of ``discretisation``."""
    rates: np.ndarray
    """Shape (owned cells,): the observed contraction rates, over two degrees."""

    @property
    def irreducible(self) -> np.ndarray:
        """The errors that no refinement removes."""
        return self.rounding + self.geometry

    @property
    def errors(self) -> np.ndarray:
        """The sums of the three parts."""
        return self.discretisation + self.irreducible


class CellIntegrals(NamedTuple):
    """The integrals of ``|Du|^2`` and of ``|u|^2``, and the :func:`circulations`. Shapes (fields, cells)."""

    spectrum: Spectrum
    eigenvalues: np.ndarray
    energies: np.ndarray
    masses: np.ndarray
    circulations: np.ndarray


def circulations(cells: CellMatrices, values: np.ndarray) -> np.ndarray:
    """Sum the current Im(conj(u) Du) from node to node around each flat cell: along its sides, and across its corners.

    :arg cells: gives the connection form.
    :arg values: those of some fields at the nodes. Shape (nodes, fields, cells).
    :returns: an array of the shape (fields, cells).
    """
    space = cells.space
    form = np.zeros((6, 1)) if cells.form is None else space.symmetry * cells.form.T
    lam = space.element.nodes.coordinates()
    sides = [nodes[np.argsort(lam[nodes, head])] for nodes, head in zip(space.edge_nodes, PREVIOUS)]
    total = np.zeros(values.shape[1:])
    for i, (nodes, head) in enumerate(zip(sides, PREVIOUS)):
        # The rim of the cell crosses the arc about a vertex clockwise.
        steps = [*np.outer(np.diff(lam[nodes, head]), form[3 + i]), -form[head]]
        for a, b, step in zip(nodes, [*nodes[1:], sides[NEXT[i]][0]], steps):
            total += (values[a].conj() * values[b] * np.exp(1j * step)).imag
    return total


InputErrors = Callable[[Callable[[], CellIntegrals]], tuple[np.ndarray, np.ndarray]]
"""Gives two absolute errors of each eigenvalue: its part in the distance to the model, and what the input leaves open.
It asks for the integrals only if it needs them."""


@dataclass(frozen=True)
class CellFields:
    """The lowest eigenfields of a spectrum, cell by cell."""

    spectrum: Spectrum
    eigenvalues: np.ndarray
    values: np.ndarray
    """Shape (fields, owned cells, nodes): the complex nodal values."""
    stiffness: np.ndarray
    """Shape (owned cells, nodes, nodes): the packed cell matrices."""

    def integrals(self) -> CellIntegrals:
        """The energy and the mass of each field on each cell."""
        cells = self.spectrum.operator.cells
        energies, masses = (abs(cell_energies(matrices, self.values)) for matrices in (self.stiffness, cells.mass()))
        around = circulations(cells, self.values.transpose(2, 0, 1))
        return CellIntegrals(self.spectrum, self.eigenvalues, energies, masses, around)

    @classmethod
    def of(cls, spectrum: Spectrum, count: int, step: int = 1) -> CellFields:
        """Gather the first ``count`` fields of a spectrum, or with the ``step`` 2 every other one."""
        operator = spectrum.operator
        values = np.array([operator.space.cell_values(spectrum.coefficients(i)) for i in range(0, count, step)])
        return cls(spectrum, spectrum.eigenvalues[:count:step], values, operator.cells.stiffness())


def estimate_errors(coarse: Spectrum, fine: Spectrum, input_errors: InputErrors) -> Estimate:
    """Estimate the errors of the eigenvalues of degree p, by the formula of this module.

    :arg coarse: the spectrum of degree p.
    :arg fine: a spectrum of degree p + 2 or p + 1 on the same triangles, with at least as many values.
    :arg input_errors: gives the errors that the uncertainty of the surface causes.
    :returns: the errors, with each cell's part.
    """
    operator = fine.operator
    total = operator.mesh.comm.allreduce
    degree = coarse.operator.space.degree
    step = operator.space.degree - degree
    fields = CellFields.of(fine, len(coarse), fine.copies)  # a field and its quarter turn have the same errors

    gains, both_gains = _approximation_errors(fields, degree, max(degree - step, 0))  # (fields, cells)
    earlier_gains = both_gains - gains
    shifted = fields.eigenvalues + operator.scale
    observed = _contraction_rates(gains, earlier_gains, shifted)  # (cells,)
    rates = np.maximum(observed, corner_rates(degree, degree + step, operator.exponents))

    gains = gains.repeat(fine.copies, axis=0)[: len(coarse)]
    changes = abs(coarse.eigenvalues - fine.eigenvalues[: len(coarse)])
    scalings = np.maximum(changes / (total(gains.sum(axis=1)) + TINY), 1)
    indicators = calibration.SAFETY * scalings[:, None] * gains / (1 - rates)  # (fields, cells)
    discretisation = np.maximum(total(indicators.sum(axis=1)), calibration.SAFETY * changes)
    return relative_errors(
        coarse, fine, discretisation, input_errors(fields.integrals), indicators, observed ** (2 / step)
    )


def relative_errors(
    coarse: Spectrum,
    fine: Spectrum,
    discretisation: np.ndarray,
    from_input: tuple[np.ndarray, np.ndarray],
    indicators: np.ndarray,
    rates: np.ndarray,
) -> Estimate:
    """Add the errors of the solver and of rounding to some absolute errors, find the zeros, and divide by the values.

    :arg coarse: the spectrum whose errors these are.
    :arg fine: the best one that is known, which may be the same with more values.
    :arg discretisation: the errors of the elements.
    :arg from_input: the result of an :data:`InputErrors`.
    :arg indicators: each cell's part of ``discretisation``.
    :arg rates: each cell's contraction rate.
    """
    scale = coarse.operator.scale
    values = coarse.eigenvalues
    finer, residuals = fine.eigenvalues[: len(coarse)], fine.residuals[: len(coarse)]
    # The fine solve has left about the square of its residual.
    discretisation = discretisation + calibration.SAFETY * residuals**2 * (finer + scale)
    rounding = _rounding_errors(coarse)
    geometry, left_open = from_input

    errors = discretisation + rounding + geometry
    zeros = (values <= errors) & (2 * errors < scale)
    zeros &= finer <= discretisation / calibration.SAFETY + rounding + geometry
    zeros = np.logical_and.accumulate(zeros)
    # An error is relative to the true value, which may be smaller than the computed one by that much.
    least_true = np.maximum(values - errors, calibration.LEAST_TRUE_SHARE * values + rounding)
    # Reporting a value as 0 moves it by up to its error, which doubles that error.
    units = np.where(zeros, scale / 2, least_true)
    # A surface error e that is not small stands for a factor of 1 + e, up or down.
    surface = np.maximum(
        left_open / np.where(zeros, scale, values + coarse.rounding), np.minimum(left_open, geometry) / units
    )
    return Estimate(
        discretisation / units, rounding / units, geometry / units, surface, zeros, indicators / units[:, None], rates
    )


def corner_rates(degree: int, higher: int, exponents: np.ndarray) -> np.ndarray:
    """Predict how the error of each cell falls with the degree, from its most singular corner.

    Polynomials of degree p approximate r^a at a vertex with an energy error of order p^(-4a) (Babuska and Suri, 1987).

    :arg degree: the present degree.
    :arg higher: the degree to predict for.
    :arg exponents: shape (cells, 3): the exponent a at each corner.
    :returns: shape (cells,): the factor on the error.
    """
    return (degree / higher) ** (4 * exponents.min(axis=1, initial=np.inf))


def _contraction_rates(gains: np.ndarray, earlier_gains: np.ndarray, eigenvalues: np.ndarray) -> np.ndarray:
    """Divide each cell's gain in the step above p by its gain in the step below, both summed over the fields."""
    latest = (1 / eigenvalues) @ gains
    earlier = (1 / eigenvalues) @ earlier_gains
    return np.minimum(latest / np.maximum(earlier, latest + TINY), calibration.MAX_CONTRACTION)


def _approximation_errors(fields: CellFields, *lower_degrees: int) -> np.ndarray:
    """Minimise the energy of u - v over the shape functions v of some lower degrees, for each field u and each cell.

    With the cell's stiffness H and the lower basis E, the minimiser v = E c solves ``E* H E c = E* H u``. The
    enrichment multiplies every shape function, so it moves into H, and E is the same real matrix on all cells.

    :returns: an array of the shape (degrees, fields, cells).
    """
    operator = fields.spectrum.operator
    degree = operator.space.degree
    factors = operator.cells.factors  # (cells, nodes)
    energies = np.empty((len(lower_degrees), *fields.values.shape[:2]))
    for cells in batches(fields.stiffness):
        H = unpack(fields.stiffness[cells])
        u = fields.values[:, cells].transpose(1, 2, 0)  # (cells, nodes, fields)
        shifts = REGULARISATION * np.einsum("cjj->c", H.real)[:, None] / H.shape[1]
        if factors is not None:
            F = factors[cells, :, None]
            H *= F.conj() * F.mT
            u = u / F
            shifts = shifts * abs(factors[cells]) ** 2
        definite = H.real + H.imag  # packed
        np.einsum("cjj->cj", definite)[...] += shifts
        for result, lower in zip(energies, lower_degrees):
            E = interpolation(lower, degree).T  # (nodes, lower nodes)
            # Taking the interpolant off first leaves small numbers, whose energies do not cancel.
            remainders = u - E @ (interpolation(degree, lower).T @ u)
            remainders -= E @ np.linalg.solve(unpack(E.T @ definite @ E), E.T @ (H @ remainders))
            result[:, cells] = abs(np.einsum("cjf,cjf->fc", remainders.conj(), H @ remainders))
    return energies


def _rounding_errors(spectrum: Spectrum) -> np.ndarray:
    """Add the absolute errors from the matrices, from the coordinates, and from the solver (the squared residual)."""
    operator = spectrum.operator
    reach = operator.mesh.comm.allreduce(abs(operator.space.geometry.nodes).max(initial=0), MPI.MAX)
    distance = reach * operator.scale**0.5  # from the origin, in units of the square root of the area
    relative = spectrum.residuals**2 + calibration.COORDINATE_ROUNDING * (1 + distance)
    return calibration.ROUNDING_SHARE * spectrum.rounding + relative * (spectrum.eigenvalues + operator.scale)


def cluster_sizes(estimate: Estimate, fine_values: np.ndarray, scale: float) -> list[int]:
    """Group the eigenvalues that their errors cannot tell apart.

    :arg estimate: the errors of the wanted eigenvalues.
    :arg fine_values: all known eigenvalues of degree p + 2, which go on beyond the wanted ones.
    :arg scale: 1 / area.
    :returns: the sizes of consecutive clusters that cover the wanted eigenvalues. The last may reach beyond those.
    """
    count = len(estimate.zeros)
    # The irreducible errors are the same at both degrees, and count half.
    relative = calibration.CLUSTER_GAP * estimate.discretisation + estimate.irreducible / 2
    widths = relative * np.where(estimate.zeros, scale, fine_values[:count])
    # The values beyond the list have no estimates, and those of one cluster can differ.
    widths = np.append(widths, estimate.errors.max() * fine_values[count:])
    sizes: list[int] = []
    while (start := sum(sizes)) < count:
        near = fine_values[start:] - fine_values[start] <= np.maximum.accumulate(widths[start:])
        size = int(np.append(near, False).argmin())
        sizes.append(max(size, 1, int(np.count_nonzero(estimate.zeros[start:]))))
    return sizes
