"""The lowest eigenpairs of a pencil by any of the three solvers, checked and in one form.

``dense`` is LAPACK, ``direct`` is SLEPc's Krylov-Schur method, in slices if many pairs are wanted, and ``iterative`` is
our multilevel LOBPCG.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..errors import SpectrumError
from . import memory
from .blocks import as_rows, multiply
from .choice import choose_solver, is_sliced
from .dense import all_eigenpairs
from .inertia import InertiaCheck
from .krylov_schur import direct_eigenpairs
from .multilevel.iteration import BlockTooSmall, lobpcg_eigenpairs
from .options import positive
from .pencil import Pencil
from .ritz import MARGIN, MAX_ROUNDING, TOLERANCE, RitzPairs, gap_after, indefinite, rounding_bounds, with_errors
from .slicing import sliced_eigenpairs

ROOM = 8
"""With fewer unknowns for each eigenvalue, LOBPCG's three blocks would fill most of the space."""
BLOCK_BYTES = 64
"""What LOBPCG and its preconditioner hold for each unknown and each eigenvalue."""
MAX_RESIDUAL = 1e-5
"""An eigenvalue's error goes with the square of its residual, so beyond this the ten printed digits would not hold."""


class Eigenpairs(NamedTuple):
    """The lowest real eigenpairs in ascending order."""

    values: np.ndarray
    vectors: np.ndarray
    """The owned entries, one M-orthonormal vector per row."""
    residuals: np.ndarray
    """The relative residuals ``|A x - lambda M x| / ((lambda + scale) |M x|)``."""
    beyond: np.ndarray
    """The next eigenvalues, for as long as they stay within the margin of one another."""
    solver: str
    """The solver that ran: "dense", "direct" or "iterative"."""
    counted: bool
    """Whether an inertia check has shown that no eigenvalue is missing, up to the last one and its repeats."""
    open_ended: bool
    """Whether the last eigenvalue may have more repeats than were found: its multiplicity is then a lower bound."""
    rounding: np.ndarray
    """The rounding bound: how far the rounding errors of the stiffness may have moved each value, at the very worst."""
    guard_vectors: np.ndarray
    """The further eigenvectors that the solver found, as rows with no quarter turns. They help to start another."""


def lowest_eigenpairs(
    pencil: Pencil,
    count: int,
    solver: str | None = None,
    inertia: str = "if needed",
    guesses: np.ndarray | None = None,
    residual: float = TOLERANCE,
) -> Eigenpairs:
    """Compute the lowest eigenpairs of a pencil.

    :arg count: how many, with repeats.
    :arg solver: ``"dense"``, ``"direct"`` or ``"iterative"``; by default, what the pencil's parameters choose.
    :arg inertia: whether the iterative solver checks the inertia: ``"always"``, ``"never"``, or ``"if needed"`` by a
        cluster that fills its block. The other solvers always show that nothing is missing.
    :arg guesses: a block near the lowest eigenvectors, for the direct solver to start from.
    :arg residual: the relative residual to reach, unless the option ``eps_tol`` gives one.
    :raises SpectrumError: if the solver does not converge, the inertia check fails, or A is not semidefinite.
    """
    solver = solver or choose_solver(pencil.size, count, pencil.parameters)
    if solver == "dense":
        return _dense_eigenpairs(pencil, count)
    tolerance = positive(pencil.parameters, "eps_tol", residual)
    if solver == "direct" and is_sliced(count, pencil.parameters):
        pairs = sliced_eigenpairs(pencil, count, tolerance)
        return _checked(pencil, count, pairs, pairs.values.repeat(pencil.copies), solver, residual)
    if solver == "direct":
        pairs, values = direct_eigenpairs(pencil, count, tolerance, guesses)
        return _checked(pencil, count, pairs, values, solver, residual)
    try:
        return _iterative_eigenpairs(pencil, count, count, inertia, tolerance, patient=inertia == "never")
    except BlockTooSmall as error:  # as from many parts that are nearly equal
        cut = error.cut
    wanted = pencil.count_below(cut)
    room = ROOM * wanted < pencil.size and memory.fits(BLOCK_BYTES * wanted * pencil.size, pencil.comm)
    return _iterative_eigenpairs(pencil, count, max(wanted, count) if room else count, "always", tolerance, True)


def _dense_eigenpairs(pencil: Pencil, count: int) -> Eigenpairs:
    values, rows = all_eigenpairs(pencil)
    real = Pencil(pencil.A, pencil.M, pencil.scale, pencil.parameters)  # LAPACK knows nothing of the quarter turn
    kept = np.count_nonzero(values < gap_after(values, count, pencil.scale))
    X = real.as_block(rows[:kept])
    AX = multiply(pencil.A, X, np.empty_like(X))
    MX = multiply(pencil.M, X, np.empty_like(X))
    return _checked(real, count, with_errors(real, values[:kept], X, AX, MX), values, "dense")


def _iterative_eigenpairs(
    pencil: Pencil, count: int, wanted: int, inertia: str, tolerance: float, patient: bool
) -> Eigenpairs:
    """Run LOBPCG for ``wanted`` eigenpairs, and keep ``count``. See :class:`Goal` for ``patient``."""
    pairs, block_is_full = lobpcg_eigenpairs(pencil, wanted, tolerance, patient)
    values = pairs.values.repeat(pencil.copies)
    result = _checked(pencil, count, pairs, values, "iterative", tolerance)
    open_ended = block_is_full and count + len(result.beyond) == len(values)
    if inertia == "never" or (inertia == "if needed" and not open_ended):
        return result._replace(counted=False, open_ended=open_ended)
    check = InertiaCheck(pencil, count)
    if not check.missing(pairs):
        return result
    if (repeated := check.with_all_repeats(pairs)) is None:
        raise BlockTooSmall(check.cut)
    return _checked(pencil, count, pairs, repeated, "iterative", tolerance)


def _checked(
    pencil: Pencil, count: int, pairs: RitzPairs, values: np.ndarray, solver: str, residual: float = TOLERANCE
) -> Eigenpairs:
    """Turn a solver's result into ``count`` real eigenpairs, if their residuals are small. It is taken as complete.

    :arg values: the real eigenvalues, which may go on beyond the ``pairs``.
    :arg residual: what the caller asked for. One above ``MAX_RESIDUAL`` raises that limit.
    """
    rounding = rounding_bounds(pencil, pairs.vectors).repeat(pencil.copies)
    values = _with_exact_zeros(values, rounding[: len(values)], pencil.scale)
    residuals = pairs.errors.repeat(pencil.copies)[:count]
    limit = MAX_RESIDUAL if "eps_tol" in pencil.parameters else max(MAX_RESIDUAL, 10 * residual)
    if not np.all(residuals <= np.where(values[:count], limit, max(limit, MAX_ROUNDING))):
        raise SpectrumError(
            f"an eigenpair has the residual {residuals.max():.1e}, above {limit:g}: "
            + ("the solver's tolerance is too loose, or " if "eps_tol" in pencil.parameters else "")
            + "needle triangles make the problem too ill-conditioned"
        )
    beyond = values[count:][values[count:] < gap_after(values, count, pencil.scale)]

    rows = as_rows(pairs.vectors[pencil.splitting.places] if pencil.splitting else pairs.vectors)
    vectors = rows[np.arange(count) // pencil.copies]
    if pencil.paired:
        vectors.view(complex)[1::2] *= 1j
    guards = rows[-(-count // pencil.copies) :].copy()
    return Eigenpairs(values[:count], vectors, residuals, beyond, solver, True, False, rounding[:count], guards)


def _with_exact_zeros(values: np.ndarray, rounding: np.ndarray, scale: float) -> np.ndarray:
    """Set the values to zero that rounding cannot tell from it. One that is clearly negative is an error."""
    if values[0] < -MARGIN * scale - min(rounding[0], MAX_ROUNDING * scale):
        raise indefinite()
    # The vectors of a repeated zero are any mixture, so the worst of them stands for all.
    bound = rounding[values[: len(rounding)] <= rounding].max(initial=0)
    return np.where(values <= min(bound, MAX_ROUNDING * scale), 0, values)
