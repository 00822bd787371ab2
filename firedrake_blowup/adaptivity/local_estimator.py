"""An estimate at degree p that needs no second eigensolve: a bound, cell by cell, on what degree p + 1 would gain.

Degree p + 1 adds one function for each edge, and some for each cell. An eigenpair (lambda, u) of degree p leaves the
residual r(v) = a(u, v) - lambda m(u, v) on these new functions, and none on the old ones. Its error is about the energy
of the best correction, r* inv(S) r, where S is the stiffness of the new functions once the old ones are eliminated.
Eliminating them in each cell T by itself gives matrices S_T whose sum is at most S. So if each edge's residual is
shared out between its two cells, in any way,

    r* inv(S) r  <=  sum over T of r_T* inv(S_T) r_T,        error = LOCAL_SAFETY * that sum / (1 - q_T).

This is a local Neumann estimate (Bank and Weiser, Some a posteriori error estimators for elliptic partial differential
equations, 1985). An edge's shares go as the stiffness that each cell has there, so a sliver takes next to nothing. The
contraction rate q_T stands for all degrees beyond p + 1 at a corner of the boundary, and is 0 elsewhere. S_T leaves
out the connection form. The cells must be flat, with the plain shape functions, which those of degree p + 1 contain.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.linalg import null_space

from fiat_blowup.quadrature import default_vertex_weight

from ..bochner.cell_integrals import densities, interpolation, lagrange_element
from ..bochner.element_matrices import flat_monomials, reference_matrices
from ..bochner.enrichment import boundary_exponents
from ..bochner.spectrum import Spectrum
from ..mesh.geometry import CENTRE
from ..parallel import Sharing
from ..spaces.assembly import unpack
from ..surface.connectivity import NEXT, PREVIOUS
from . import calibration
from .estimator import CellIntegrals, Estimate, InputErrors, circulations, corner_rates, relative_errors

BATCH = 2**13
"""The number of cells times that of fields in one pass, whose work arrays then stay in the cache."""
GROUP = 8
"""The number of fields whose values on the cells are held at once."""


@cache
def _hierarchical(term: str, degree: int, weight_of: int, forms: int) -> np.ndarray:
    """The reference matrices of one degree more, with the vertex weight of some degree.

    :returns: a complex array of the shape (n, n, monomials). The basis has the old functions, then the new inner ones,
        and then those of the three edges.
    """
    element = lagrange_element(degree + 1)
    old = interpolation(degree, degree + 1)
    on_edges = np.zeros((3, old.shape[1]))
    for edge, nodes in element.entity_dofs()[1].items():
        t = element.nodes.coordinates()[nodes, max(NEXT[edge], PREVIOUS[edge])]  # the same from both cells
        on_edges[edge, nodes] = 4 * t * (1 - t) * (2 * t - 1) ** (degree - 1)
    inside = element.entity_dofs()[2][0]
    old_inner = old[lagrange_element(degree).entity_dofs()[2][0]][:, inside]
    inner = null_space(old_inner).T @ np.eye(old.shape[1])[inside]
    basis = np.vstack([old, inner, on_edges])
    matrices = basis @ unpack(reference_matrices(term, degree + 1, default_vertex_weight(weight_of), forms)) @ basis.T
    return np.moveaxis(matrices, 0, 2).copy()


def _eliminated(H: np.ndarray, count: int) -> np.ndarray:
    """Take the first steps of Gaussian elimination, in place, on symmetric matrices of the shape (n, n, cells).

    :returns: H. Its first ``count`` diagonal entries are the pivots, with the multipliers below them.
    """
    for i in range(count):
        rest = slice(i + 1, None)
        H[rest, i] /= H[i, i]
        H[rest, rest] -= H[rest, i, None] * H[i, rest]
    return H


def _forward(H: np.ndarray, r: np.ndarray, count: int) -> np.ndarray:
    """Take the same steps, in place, on loads of the shape (n, fields, cells), and give the energy that they gain."""
    for i in range(count):
        r[i + 1 :] -= H[i + 1 :, i, None] * r[i]
    return np.sum([(r[i].real ** 2 + r[i].imag ** 2) / H[i, i] for i in range(count)], axis=0)


def _new_stiffness(degree: int, metric: np.ndarray) -> np.ndarray:
    """S_T, with the inner functions first, and those eliminated too. Shape (new functions, new functions, cells)."""
    # The old functions sum to a constant, which has no energy, so one of them is left out.
    H = _hierarchical("stiffness", degree, degree + 1, 0).real[1:, 1:] @ metric
    old = lagrange_element(degree).space_dimension() - 1
    return _eliminated(H, len(H) - 3)[old:, old:]


def estimate_locally(coarse: Spectrum, longer: Spectrum, input_errors: InputErrors) -> Estimate:
    """Estimate the errors of some eigenvalues, by the formula of this module.

    :arg coarse: the spectrum of a plain operator on flat cells.
    :arg longer: the same with its further values.
    :arg input_errors: gives the errors that the uncertainty of the surface causes.
    :returns: the errors, with no parts for the cells.
    """
    operator = coarse.operator
    space = operator.space
    total = space.comm.allreduce
    step = coarse.copies  # a field and its quarter turn have the same errors
    eigenvalues = coarse.eigenvalues[::step]
    area, metric = densities(space.geometry.axes(CENTRE)[:, 0])
    form = operator.cells.remainder
    cells = len(area)
    p, old = space.degree, space.nodes.shape[1]
    mass = _hierarchical("mass", p, p, 0).real[:, :old, 0]
    stiffness = _hierarchical("stiffness", p, p, form.shape[1])[:, :old].reshape(mass.size, -1)
    S = np.dstack([_new_stiffness(p, metric[:, i : i + BATCH // old]) for i in range(0, cells + 1, BATCH // old)])

    # The new function of an edge is glued as the first node of that edge is. On a fixed edge there is none.
    nodes = space.edge_nodes[:, 0]
    edges = Sharing(space.comm, space.nodes[:, nodes], space.owned)
    fixed = edges.read(~operator.free[::2]) > 0
    phases, signs = space.phases[:, nodes], space.signs[:, nodes]
    on_edges = S[-3:, -3:]
    on_edges[range(3), range(3)] *= np.where(fixed.T, 1 / np.finfo(float).eps, 1)
    minors = on_edges[NEXT, NEXT] * on_edges[PREVIOUS, PREVIOUS] - on_edges[NEXT, PREVIOUS] ** 2
    pivots = _eliminated(on_edges, 3)[range(3), range(3)]
    felt = (pivots.prod(axis=0) / minors).T  # 1 / inv(S_T)_ee
    shares = felt / edges.sum(felt) * ~fixed
    rates = corner_rates(p, p + 1, boundary_exponents(space, fixed)).clip(max=calibration.MAX_CONTRACTION)

    energies, masses, around = np.empty((3, len(eigenvalues), cells))
    sums = np.empty(len(eigenvalues))
    for group in np.array_split(np.arange(len(eigenvalues)), -(-len(eigenvalues) // GROUP)):
        u = np.empty((old, len(group), cells), dtype=complex)
        for column, field in enumerate(group):
            u[:, column] = space.cell_values(coarse.coefficients(int(step * field))).T
        around[group] = circulations(operator.cells, u)
        gains = np.empty(u.shape[1:])
        size = BATCH // len(group)
        for run in (slice(i, i + size) for i in range(0, cells, size)):
            monomials = flat_monomials(metric[:, run], form[run]).T
            H = (stiffness.real @ monomials + 1j * (stiffness.imag @ monomials)).reshape(*mass.shape, -1)
            z = u[:, :, run]
            Hz = np.einsum("abc,bfc->afc", H, z)
            Mz = area[run] * np.tensordot(mass, z, axes=1)
            energies[group, run], masses[group, run] = (np.sum(z.conj() * Xz[:old], axis=0).real for Xz in (Hz, Mz))
            residuals = Hz[old:] - eigenvalues[group, None] * Mz[old:]
            gains[:, run] = _forward(S[..., run], residuals, len(S) - 3)
            z[:3] = residuals[-3:]  # those of the edges, in the place of values that are done with
        for column, field in enumerate(group):
            own = u[:3, column].T * phases.conj()
            shared = (phases * shares * (edges.sum(own.real) + 1j * signs * edges.sum(signs * own.imag))).T
            sums[field] = (gains[column] + _forward(on_edges, shared[:, None], 3)[0]) @ (1 / (1 - rates))
    edges.destroy()

    from_input = input_errors(lambda: CellIntegrals(coarse, eigenvalues, abs(energies), masses, around))
    errors = calibration.LOCAL_SAFETY * total(sums).repeat(step)[: len(coarse)]
    return relative_errors(coarse, longer, errors, from_input, np.empty((len(coarse), 0)), rates)
