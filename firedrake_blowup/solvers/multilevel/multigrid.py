"""The solver of the coarse problem: a factor, or smoothed aggregation if it is too large to factor quickly.

The method is that of Vanek, Mandel and Brezina, Computing 56 (1996), 179-196. With the diagonal D of K, and the largest
eigenvalue rho of A = inv(D) K, the tentative prolongation T of :mod:`.aggregation` is smoothed to

    P = (1 - 4 A / (3 rho)) T,

and P' K P is the next level. A cycle smooths by a Chebyshev polynomial in A before and after the correction from that
level. Each level measures how much its cycle contracts, and repeats it, with Chebyshev's weights, to a fixed accuracy.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from firedrake.petsc import PETSc
from numpy.polynomial import Polynomial

from ...parallel import first_number
from ..blocks import Operator, norms
from ..linear import BlockSolver, linear_solver
from ..pair_matrix import ComplexMatrix, Entries
from .aggregation import parallel_fields

FACTORED = {"serial": 100_000, "parallel": 20_000}
"""The most unknowns to factor. MUMPS on several ranks solves more slowly than CHOLMOD on one."""
ACCURACY = 0.15
"""The share of the error that a coarse solve may leave. A smaller one does not shorten the iteration above."""
SLOW = 0.7
"""A level whose cycle leaves more of the error, as on stretched cells, is factored instead."""
RADIUS_STEPS, RADIUS_SAFETY = 20, 1.1
"""The power method approaches the largest eigenvalue from below, and a smoother diverges on any beyond its radius."""
CONTRACTION_STEPS = 7
"""Cycles that measure the contraction, of which only the first digit matters."""


class Cycle:
    """Smooth, correct in the span of a basis, and smooth again. A smoother adds its result to a third argument."""

    def __init__(self, A: ComplexMatrix, smooth: Callable, basis: ComplexMatrix, restriction: ComplexMatrix) -> None:
        self.A = A
        self.smooth = smooth
        self.basis = basis
        self.restriction = restriction

    def __call__(self, loads: np.ndarray, x: np.ndarray, solve_coarse: Operator) -> None:
        residuals = partial(self.A, x, np.empty_like(x), loads, -1)
        coarse_loads, corrections = np.empty((2, self.basis.owned[1], x.shape[1]), dtype=complex)
        self.smooth(loads, x)
        solve_coarse(self.restriction(residuals(), coarse_loads), corrections)
        self.basis(corrections, x, x)
        self.smooth(residuals(), x, x)


def factored(A: PETSc.Mat, parameters: dict | None = None, start: str = "", defaults: dict | None = None) -> Operator:
    """The solver of a definite matrix, on blocks. The arguments are those of :func:`linear_solver`."""
    if not A.getSize()[0]:
        return lambda loads, out: None
    return BlockSolver(linear_solver(A, "definite", parameters, start=start, defaults=defaults))


def _growth(A: ComplexMatrix, operator: Operator, steps: int) -> float:
    """About the largest eigenvalue of an operator on the vectors of A, by the power method."""
    x, y = np.random.default_rng(A.comm.rank).standard_normal((2, A.owned[0], 2)).view(complex)
    for _ in range(steps):
        operator(x, y)
        size = float(norms(A.comm, y)[0])
        x = y / (size or 1)
    return size


def _chebyshev_smoother(A: ComplexMatrix, radius: float, degree: int = 3) -> Callable:
    """Make a smoother that multiplies the error by the Chebyshev polynomial of the fourth kind on (0, radius).

    See J. Lottes, arXiv:2202.08830. With that polynomial as 1 - t q(t), it computes q(A) loads by Horner's rule.
    Given a base to add the result to, it overwrites the loads.
    """
    error = Polynomial.fromroots(radius * np.sin(np.pi * np.arange(1, degree + 1) / (2 * degree + 1)) ** 2)
    *lower, highest = -error.coef[1:] / error.coef[0]

    def smooth(loads: np.ndarray, out: np.ndarray, base: np.ndarray | None = None) -> None:
        y = loads
        factor = highest
        last = out if base is None else loads
        for i, weight in reversed(list(enumerate(lower))):
            y = A(y, np.empty_like(out) if i else last, loads, factor, weight)
            factor = 1
        if base is not None:
            np.add(base, y, out=out)

    return smooth


def _chebyshev_roots(contraction: float) -> np.ndarray:
    """The roots of the polynomial of least degree that is 1 at zero, and below ACCURACY on (1 - contraction, 1)."""
    degree = max(1, int(np.ceil(np.arccosh(1 / ACCURACY) / np.arccosh(2 / max(contraction, 0.01) - 1))))
    return 1 - contraction * np.sin(np.pi * (np.arange(degree) + 0.5) / (2 * degree)) ** 2


def approximate_inverse(K: PETSc.Mat, mass: ComplexMatrix | None = None) -> Operator:
    """Make a solver for a definite connection Laplacian: its factor, or cycles of smoothed aggregation.

    :arg K: a real AIJ matrix on pairs.
    :arg mass: the mass on the same pairs, which helps to aggregate them.
    :returns: an operator on blocks that leaves at most about ``ACCURACY`` of the error.
    """
    comm = K.comm.tompi4py()
    owned, size = K.getSizes()[0]
    if size <= FACTORED["serial" if comm.size == 1 else "parallel"]:
        return factored(K)
    scales = K.getDiagonal()
    scales.reciprocal()
    jacobi = K.copy()
    jacobi.diagonalScale(L=scales)
    A = ComplexMatrix.of(jacobi)
    radius = RADIUS_SAFETY * _growth(A, A, RADIUS_STEPS)

    (rows, columns, *rest), groups = parallel_fields(A, mass)
    if not 0 < 4 * comm.allreduce(groups) < size:  # the level would not halve, as with many tiny parts
        return factored(K)
    entries = Entries(rows + first_number(comm, owned // 2), columns + first_number(comm, groups), *rest)
    fields = entries.matrix(comm, (owned // 2, groups))
    basis = jacobi.matMult(fields)
    basis.aypx(-4 / (3 * radius), fields, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
    product = K.ptap(basis)
    coarser = product.copy()  # a product holds on to its factors and its work space
    product.destroy()
    below = approximate_inverse(coarser)
    up = ComplexMatrix.of(basis)
    basis.diagonalScale(L=K.getDiagonal())  # the residuals of A are those of K, divided by D
    cycle = Cycle(A, _chebyshev_smoother(A, radius), up, ComplexMatrix.of(basis, transposed=True))
    for used in (jacobi, fields, basis):
        used.destroy()

    def error(x: np.ndarray, out: np.ndarray) -> None:
        cycle(A(x, np.empty_like(x)), out, below)
        np.subtract(x, out, out=out)

    if not (contraction := _growth(A, error, CONTRACTION_STEPS)) < SLOW:
        return factored(K)
    roots = _chebyshev_roots(contraction)
    inverse_diagonal = scales.array_r[::2, None].copy()

    def solve(loads: np.ndarray, x: np.ndarray) -> None:
        left = loads * inverse_diagonal  # the residual
        step = np.empty_like(x)
        cycle(left, x, below)
        x *= 1 / roots[0]
        for i, root in enumerate(roots[1:]):
            cycle(A(step if i else x, left, left, -1), step, below)
            x += np.multiply(step, 1 / root, out=step)

    return solve
