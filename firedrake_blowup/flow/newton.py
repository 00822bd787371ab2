"""Newton's method with a line search, which keeps a Jacobian for as long as it serves (the chord method).

A step is x <- x + t d, with the correction d = -J^-1 F(x). Progress is measured by the size of the correction that the
same J gives at the new point, which no scaling of the equations can change: see P. Deuflhard, Newton Methods for
Nonlinear Problems (2004). With a fresh J, t is halved until that size falls. With an old one, only t = 1 is tried.
J is made again if a step does not reduce the size by the factor ``SLOW``. PETSc's SNES lags a Jacobian only by a count.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from firedrake import ConvergenceError

from .stokes_system import STALLED, StokesSystem

SLOW = 0.3
"""A Jacobian is kept while each step multiplies the correction by less than this. A new one costs many steps."""
MAX_STEPS = 80
DAMPING = 0.5 ** np.arange(6)
"""The step lengths t that the line search tries."""


def newton(
    x: np.ndarray,
    residual: Callable[[np.ndarray], np.ndarray],
    linearise: Callable[[np.ndarray], StokesSystem],
    first: Callable[[], StokesSystem | None],
) -> tuple[np.ndarray, StokesSystem]:
    """Find a zero of F, from a first guess x.

    :arg residual: evaluates -F.
    :arg linearise: gives the solver for the Jacobian at a point.
    :arg first: gives a solver to start with, such as that of an earlier call, or None. As the caller does not hold it,
        its memory is free before the next one is made.
    :returns: the zero, and the solver to pass to the next call.
    :raises ConvergenceError: if no step reduces the correction, or ``MAX_STEPS`` are not enough.
    """

    def corrected(system: StokesSystem, x: np.ndarray) -> tuple[np.ndarray, float]:
        correction = system.approximate(residual(x))[:, : x.shape[1]]
        return correction, system.unknowns.norm(correction)

    if (jacobian := first()) is not None:
        correction, size = corrected(jacobian, x)
    for _ in range(MAX_STEPS):
        fresh = jacobian is None
        if jacobian is None:
            jacobian = linearise(x)
            correction, size = corrected(jacobian, x)
        tolerance = jacobian.tolerance(x + correction)
        if size <= tolerance:
            return x + correction, jacobian
        for damping in DAMPING if fresh else DAMPING[:1]:
            trial = x + damping * correction
            following, new_size = corrected(jacobian, trial)
            if new_size < size:
                if new_size > max(SLOW * size, STALLED * tolerance):
                    jacobian = None
                x, correction, size = trial, following, new_size
                break
        else:
            if size <= STALLED * tolerance:
                return x, jacobian
            if fresh:
                break
            jacobian = None
    raise ConvergenceError(
        "Newton's method has not converged: take a finer mesh. At a low viscosity there may be no steady flow, "
        "and then take time steps"
    )
