"""Newton's method with a line search, which keeps a Jacobian for as long as it serves (the chord method).

A step is x <- x - t J^-1 F(x). With a fresh Jacobian J, t is halved until the norm of F falls. With an old one, only
t = 1 is tried, and J is made again if that does not reduce the norm by the factor ``SLOW``. The iteration stops when
the norm is at most the tolerance that comes with F.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from firedrake import ConvergenceError

SLOW = 0.3
"""A Jacobian is kept while each step multiplies the residual by less than this. A new one costs about ten steps."""
MAX_STEPS = 80
DAMPING = 0.5 ** np.arange(8)
"""The step lengths t that the line search tries."""

Inverse = Callable[[np.ndarray], np.ndarray]


class Residual(NamedTuple):
    """F(x) on this rank, its norm on all ranks, and the norm at which it counts as 0."""

    vector: np.ndarray
    norm: float
    tolerance: float


def newton(
    x: np.ndarray,
    residual: Callable[[np.ndarray], Residual],
    linearise: Callable[[np.ndarray], Inverse],
    inverse: Inverse | None,
) -> Inverse | None:
    """Overwrite x with a zero of F.

    :arg residual: evaluates F. Its last call is at the solution.
    :arg linearise: gives the inverse of the Jacobian at a point.
    :arg inverse: an inverse Jacobian from an earlier call, or None.
    :returns: the inverse Jacobian to pass to the next call.
    :raises ValueError: if F is not finite at the start.
    :raises ConvergenceError: if no step reduces its norm, or ``MAX_STEPS`` are not enough.
    """
    current = residual(x)
    if not np.isfinite(current.norm):
        raise ValueError("the force, the boundary values and the present velocity must be finite")
    for _ in range(MAX_STEPS):
        if current.norm <= current.tolerance:
            return inverse
        fresh = inverse is None
        inverse = inverse or linearise(x)
        update = inverse(current.vector)
        for damping in DAMPING if fresh else DAMPING[:1]:
            if (trial := residual(x - damping * update)).norm < current.norm:
                x -= damping * update
                if trial.norm > max(SLOW * current.norm, trial.tolerance):
                    inverse = None
                current = trial
                break
        else:
            if fresh:
                break
            inverse = None
    raise ConvergenceError(
        f"Newton's method stopped at {current.norm / current.tolerance:.1e} times its tolerance: take shorter time "
        "steps or a finer mesh, or set grad_div. At a low viscosity there may be no steady flow"
    )
