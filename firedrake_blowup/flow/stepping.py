"""Time steps, by the implicit-explicit Runge-Kutta method (4, 4, 3) of Ascher, Ruuth and Spiteri.

For M du/dt = F(u, t) - N(u), with the tables a and b, stage i is

    M (u_i - u_0) / dt = sum_j a_ij F(u_j, t_j) - sum_j b_ij N(u_(j - 1)),

and the last is the new velocity. See Appl. Numer. Math. 25 (1997). The method has order 3, its implicit part is
L-stable, and all stages have one matrix. Multiplied by the inverse of a, each stage has only its own F.

The conditions of order 3 leave b_33 free. With -1/2 in the place of their 1/2, the stable step for upwind advection
is 1.8 times as long, and the leading error is a quarter.

A step is cut into equal substeps that are stable. If a few thin cells would make these very short, it takes longer
ones with the table a for N too.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import ceil
from typing import Protocol

import numpy as np
from firedrake import ConvergenceError

from .equations import State
from .stokes_system import ACCURACY

IMPLICIT = np.array([[3, 0, 0, 0], [1, 3, 0, 0], [-3, 3, 3, 0], [9, -9, 3, 3]]) / 6
EXPLICIT = np.array([[18, 0, 0, 0], [22, 2, 0, 0], [18, 18, -18, 0], [9, 63, 27, -63]]) / 36
DIAGONAL = IMPLICIT[0, 0]
TIMES = 1 / 2, 2 / 3, 1 / 2, 1
_INVERSE = np.linalg.inv(IMPLICIT)
HISTORY = DIAGONAL * np.column_stack([_INVERSE.sum(axis=1), -np.tril(_INVERSE, -1)[:, :-1]])
"""The weights of u_0, u_1, ... in the h of each stage."""
CARRIED = _INVERSE @ EXPLICIT
"""The weights of N(u_0), N(u_1), ... in each stage."""
SLOPE = np.array([-9, 4, 5])
"""dt du/dt at the end of a step, from the parabola through the last three stages."""

ROOM = 1.1
"""A new substep is this much shorter than it need be, so that its factorisation lasts while the flow speeds up."""
WASTE = 2.5
"""A substep that could be this many times as long is worth a new factorisation."""
IMPLICIT_COST = 20
"""An implicit substep costs about as much as this many explicit ones."""
RETRY = 8
"""A substep that fails is taken again, at most this many times shorter: the velocities that it found mean little."""
SAME = 1e-9
"""Substeps that differ by this share have one length, and one factorisation."""
LEAST_IMPLICIT = 1e-3
"""Newton's method converges at this share of the crossing time, unless the linear systems are at fault."""
SHORTEST = 1e-12
"""The share of a step at which substeps that still overflow give up."""

Weighted = Sequence[tuple[float, State]]


class Stages(Protocol):
    """Solves the stages of one call."""

    autonomous: bool
    """Whether the data are the same at all times."""

    def time_scales(self, state: State) -> tuple[float, float]:
        """The longest explicit substep from a state, and the longest implicit one."""

    def solve(
        self, time: float, rate: float, history: Weighted, carried: Weighted | None, projects: bool = False
    ) -> State:
        """The solution of a :class:`Stage`, with the data of a time."""

    def settle(self, keep: bool) -> None:
        """Put the stages since the last call on pyadjoint's tape, or forget them."""


class Stepper:
    """Chooses the substeps of a flow, and keeps their length from one step to the next."""

    def __init__(self) -> None:
        self.length = np.inf
        self.substeps = 0
        """How many the last step took."""

    def advance(self, stages: Stages, state: State, start: float, dt: float) -> tuple[State, State]:
        """The state after a time dt, and one that has its pressure.

        :raises ConvergenceError: if a linear solver fails, or the velocity grows without bound.
        """
        left = dt
        longest = np.inf
        self.substeps = 0
        explicit = settled = False
        scales = stages.time_scales(state)
        while left:
            affordable = min(left, longest, scales[1]) <= IMPLICIT_COST * scales[0]
            explicit = state.equations.inertial and affordable and not settled
            pieces = self._pieces(left, min(longest, np.inf if settled else scales[not explicit]))
            try:
                found, scales = self._substep(stages, state, start + dt - left, explicit, settled)
            except _TooLong as error:
                stages.settle(False)
                longest = max(error.allowed, self.length / RETRY)
                if error.__cause__ and not settled and longest < LEAST_IMPLICIT * min(left, scales[1]):
                    raise error.__cause__ from None
                if not error.allowed and longest < SHORTEST * dt:
                    raise ConvergenceError(f"the velocity grows without bound at t = {start + dt - left:g}") from None
                settled = False
                continue
            stages.settle(True)
            self.substeps += 1
            longest *= WASTE
            left *= 1 - 1 / pieces
            if pieces > IMPLICIT_COST and stages.autonomous:  # a flow that has stopped changing takes the rest at once
                norm = state.equations.unknowns.norm
                settled = norm(found[-1].x - state.x) <= ACCURACY * norm(state.x)
            state = found[-1]
        if not explicit:
            return state, state
        # The pressures of explicit stages belong to earlier times. This stage has u = h + dt du/dt / 2.
        history = [*zip(np.array([0, 0, 1]) - DIAGONAL * SLOPE, found[1:])]
        with_pressure = stages.solve(start + dt, 1 / (DIAGONAL * self.length), history, [(1, state)])
        stages.settle(True)
        return state, with_pressure

    def _pieces(self, left: float, longest: float) -> int:
        """Set the length of the substeps that fill the time that is left, and return their number."""
        fewest = max(1, ceil(ROOM * left / longest))
        pieces = round(left / self.length)
        fits = pieces and abs(pieces * self.length - left) <= SAME * left
        if fits and self.length <= longest and pieces < WASTE * fewest:
            return pieces
        self.length = left / fewest
        return fewest

    def _substep(
        self, stages: Stages, state: State, time: float, explicit: bool, settled: bool
    ) -> tuple[list[State], tuple[float, float]]:
        """The four stages from a state, and the time scales of the last.

        :raises _TooLong: if one has a velocity for which the substep is too long, or Newton's method fails.
        """
        rate = 1 / (DIAGONAL * self.length)
        first = state
        if explicit and not self.substeps:  # the caller's velocity may have a divergence, or other boundary values
            first = stages.solve(time, rate, [(1, state)], [], projects=True)
        found: list[State] = []
        for share, history, carried in zip(TIMES, HISTORY, CARRIED):
            earlier = [*zip(history, [state, *found])], [*zip(carried, [first, *found])] if explicit else None
            try:
                found.append(stages.solve(time + share * self.length, rate, *earlier))
            except ConvergenceError as error:
                if explicit or not state.equations.inertial:
                    raise
                raise _TooLong(self.length / 4) from error
            # The first stage shows what a sudden force does, before an unstable stage can overflow.
            if len(found) == len(TIMES) or (len(found) == 1 and not self.substeps):
                scales = stages.time_scales(found[-1])
                if not (settled or self.length <= (ROOM if explicit else WASTE) * scales[not explicit]):
                    raise _TooLong(scales[not explicit])
        return found, scales


class _TooLong(Exception):
    """A substep must be taken again. ``allowed`` is the length that its velocities ask for, or 0 if they overflow."""

    def __init__(self, allowed: float) -> None:
        self.allowed = allowed
