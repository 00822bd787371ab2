"""The discrete equations of a steady flow or of one stage of a time step, their solution, and its derivatives.

Let S be the matrix of the strain. On the fluxes, let M be the mass, C the Coriolis matrix, N the advection, B the
divergence and f the load. With a combination h of earlier velocities, the velocity u and the pressure p satisfy

    (viscosity S + friction M + C) u + rate M (u - h) + n + B' p = f    at the unknowns,
    B u = 0,
    u = g    on the boundary.

Here n is N(u) in an implicit stage, and a combination of N at earlier velocities in an explicit one. A steady flow is
implicit, with the rate 0. Its velocity is orthogonal to the rigid motions that nothing resists, and a Lagrange
multiplier takes up the equation that each of those replaces.

Let K be the derivative of these equations by x = (u, p). A change of the data changes x by the solution of a system
with K. For a functional J, let v solve that with K', the load dJ/dx and v = 0 on the boundary. Then dJ is v times the
change of the load, plus (dJ/dx - K' v) . dg.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from firedrake import ConvergenceError, Function

from ..adjoint import taping
from ..adjoint.taping import function_with
from ..parallel import count
from .advection import Advected, Advection
from .newton import newton
from .stokes_system import RigidMotion, Solvers, StokesSystem
from .unknowns import times

LEAST_STRIDE = 1e-3
"""A steady flow that cannot be followed to this much more of the advection has met a fold, or needs a finer mesh."""
UNSTABLE = 1.2
"""An explicit step may blow up if it is this many times as long as :meth:`Advected.time_scales` allows."""


class Parameters(NamedTuple):
    """The numbers in the momentum equation."""

    viscosity: float
    friction: float
    rate: float


@dataclass(eq=False)
class State:
    """A velocity and a pressure."""

    equations: FlowEquations
    x: np.ndarray
    functions: Sequence[Function] = ()
    """The two as Functions, once they are on pyadjoint's tape."""

    @cached_property
    def advected(self) -> Advected:
        return Advected(self.equations.advection, self.x)


class FlowEquations:
    """What all the solves of one flow share: its terms, its boundary, and the last factorisations.

    :arg inertial: whether the equations have N.
    """

    def __init__(self, solvers: Solvers, inertial: bool) -> None:
        self.solvers = solvers
        self.boundary = solvers.boundary
        self.unknowns = solvers.boundary.unknowns
        self.inertial = inertial
        self._kept: dict[str, tuple[Parameters, np.ndarray | None, StokesSystem]] = {}
        """For each use, the solver that last served, after its parameters and its Coriolis matrices."""

    @cached_property
    def advection(self) -> Advection:
        return Advection(self.unknowns)

    def state(self, velocity: Function) -> State:
        """The state with a velocity, and no pressure."""
        return State(self, self.unknowns.field(velocity.dat.data_ro), [velocity])

    def coefficients(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The owned coefficients of a velocity, and of a pressure with the mean 0 on each enclosed part."""
        return self.unknowns.coefficients(self.boundary.centred(x))

    def functions(self, x: np.ndarray) -> list[Function]:
        """The :meth:`coefficients` as Functions."""
        return list(map(function_with, (self.unknowns.V, self.unknowns.Q), self.coefficients(x)))

    def matrices(self, parameters: Parameters, rotation: np.ndarray | None) -> np.ndarray:
        """The cell matrices of all terms but S and N."""
        unknowns = self.unknowns
        flux, pressure = unknowns.flux, unknowns.pressure
        K = np.zeros((unknowns.cells, unknowns.size, unknowns.size))
        K[:, flux, flux] = (parameters.rate + parameters.friction) * unknowns.mass
        if rotation is not None:
            K[:, flux, flux] += rotation
        K[:, pressure, flux] = unknowns.signs[..., None] * unknowns.rule.divergence
        K[:, flux, pressure] = K[:, pressure, flux].mT
        return K

    def system(
        self, K: np.ndarray, parameters: Parameters, rigid: Sequence[RigidMotion], symmetric: bool = False
    ) -> StokesSystem:
        """A new solver for some cell matrices."""
        damping = parameters.rate + parameters.friction
        return StokesSystem(self.solvers, K, parameters.viscosity, damping, symmetric, rigid)

    def _recalled(self, use: str, parameters: Parameters, rotation: np.ndarray | None) -> StokesSystem | None:
        """Take out the solver that was kept for a use, if it is for these terms."""
        kept_parameters, kept_rotation, solver = self._kept.pop(use, (None, None, None))
        return solver if kept_parameters == parameters and kept_rotation is rotation else None

    def linear_system(
        self,
        parameters: Parameters,
        rotation: np.ndarray | None,
        rigid: Sequence[RigidMotion],
        transposed: bool = False,
    ) -> StokesSystem:
        """The solver for all terms but N, or for their transpose. The last one is kept."""
        transposed &= rotation is not None
        use = "transposed" if transposed else "linear"
        system = self._recalled(use, parameters, rotation)
        if system is None:
            K = self.matrices(parameters, rotation)
            system = self.system(K.mT if transposed else K, parameters, rigid, rotation is None)
        self._kept[use] = parameters, rotation, system
        return system

    def implicit(
        self,
        load: np.ndarray,
        x: np.ndarray,
        parameters: Parameters,
        rotation: np.ndarray | None,
        rigid: Sequence[RigidMotion],
    ) -> np.ndarray:
        """Solve with N(u) by Newton's method, from a field x that has the boundary values.

        A steady solve that fails raises the advection to its full size in strides, from the same start.

        :raises ConvergenceError: if Newton's method or a linear solver fails.
        """
        unknowns = self.unknowns
        K = self.matrices(parameters, rotation)
        for motion in rigid:
            x = x - unknowns.dot(motion.load, x) * motion.field

        def residual(x: np.ndarray, inertia: float) -> np.ndarray:
            linear = times(K, x) + parameters.viscosity * unknowns.viscous(x)
            return load - linear - inertia * Advected(self.advection, x).load

        def linearise(x: np.ndarray, inertia: float) -> StokesSystem:
            return self.system(
                Advected(self.advection, x).jacobian(K, parameters.viscosity, inertia), parameters, rigid
            )

        def first_jacobian() -> StokesSystem | None:
            kept = self._recalled("newton", parameters, rotation)
            if kept is None and not (parameters.rate or reached or stride < 1):
                # At rest the Jacobian is that of Stokes flow, with far fewer unknowns. A slow flow needs no other.
                return self.system(K, parameters, rigid, rotation is None)
            return kept

        reached = 0.0
        stride = 1.0
        while reached < 1:
            inertia = min(reached + stride, 1)
            terms = partial(residual, inertia=inertia), partial(linearise, inertia=inertia)
            try:
                x, jacobian = newton(x, *terms, first_jacobian)
                self._kept["newton"] = parameters, rotation, jacobian
                reached = inertia
                stride *= 2
            except ConvergenceError:
                stride = (inertia - reached) / 4
                if parameters.rate or stride < LEAST_STRIDE:
                    raise
        return x


class Data(NamedTuple):
    """The force and the boundary values at one time."""

    load: np.ndarray | None
    given: np.ndarray | None
    """A field with the boundary values. Both are None for 0."""


@dataclass
class Stage(taping.Operation):
    """The map from the data of one solve to (u, p).

    Its inputs are f if it is ``forced``, the boundary's ``values``, a velocity for each weight in ``history`` and in
    ``carried``, and the parameters that are ``variable``.
    """

    name = "SurfaceFlow"

    equations: FlowEquations
    parameters: Parameters
    variable: Sequence[str]
    """The names of the parameters that a control can change."""
    rotation: np.ndarray | None
    """The cell matrices of C."""
    forced: bool
    history: Sequence[float] = ()
    """The weights of the earlier velocities in h."""
    carried: Sequence[float] | None = None
    """The weights of N at earlier velocities in n, or None for an implicit stage."""
    projects: bool = False
    """Whether all linear terms act on u - h. With no other term, that only takes the divergence out of h."""
    longest: float = 0
    """The length of the time step. A replay of the tape in which that is not stable makes the stage implicit."""
    rigid: Sequence[RigidMotion] = ()
    guess: np.ndarray | None = None
    """Where Newton's method starts. By default that is the last velocity of the history."""

    def __post_init__(self) -> None:
        self.linear = not self.variable and (self.projects or not self.equations.inertial)

    def solve(
        self, data: Data, history: Sequence[State], carried: Sequence[State] | None, parameters: Parameters
    ) -> State:
        """The solution, which is implicit if nothing is ``carried``."""
        equations = self.equations
        load = self._load(data, [state.x for state in history], parameters)
        if carried is None and equations.inertial:
            start = history[-1].x if self.guess is None else self.guess
            start = np.where(equations.boundary.fixed, 0 if data.given is None else data.given, start)
            x = equations.implicit(load, start, parameters, self.rotation, self.rigid)
            self.guess = None if history else x  # for a replay of the tape
            return State(equations, x)
        for weight, state in zip(self.carried or (), carried or ()):
            load -= weight * state.advected.load
        return State(equations, equations.linear_system(parameters, self.rotation, self.rigid).solve(load, data.given))

    def _load(self, data: Data, history: Sequence[np.ndarray], parameters: Parameters) -> np.ndarray:
        """f, and the terms in h."""
        equations = self.equations
        load = equations.unknowns.zeros()
        if history:
            load = self._on_history(np.tensordot(self.history, history, 1), parameters)
        return load if data.load is None else load + data.load

    def _on_history(self, x: np.ndarray, parameters: Parameters, transposed: bool = False) -> np.ndarray:
        """The matrix that acts on h, times a field."""
        equations = self.equations
        if not self.projects:
            return parameters.rate * equations.unknowns.inertial(x)
        pressure = equations.unknowns.pressure
        x = x.copy()
        x[:, pressure] = 0
        load = -equations.linear_system(parameters, self.rotation, (), transposed).residual(0 * x, x)
        load[:, pressure] = 0
        return load

    def _split(self, inputs: Sequence[Function], checked: bool = True) -> tuple[Data, list[State], list[State], dict]:
        """The data, the history, the carried states and the variable parameters."""
        equations = self.equations
        first = self.forced + len(equations.boundary.values)
        last = len(inputs) - len(self.variable)
        load = equations.unknowns.load(inputs[0]) if self.forced else None
        data = Data(load, equations.boundary.field(inputs[self.forced : first], checked))
        states = [equations.state(velocity) for velocity in inputs[first:last]]
        values = dict(zip(self.variable, map(float, inputs[last:])))
        return data, states[: len(self.history)], states[len(self.history) :], values

    def _point(self, inputs: Sequence[Function]) -> tuple[Data, list[State], list[State] | None, Parameters]:
        """The arguments of :meth:`solve`."""
        data, history, carried, values = self._split(inputs)
        parameters = self.parameters._replace(**values)
        if not (parameters.viscosity > 0 and np.isfinite(parameters).all()):
            raise ValueError(f"viscosity must be positive, and all parameters finite, not {parameters}")
        check_finite(self.equations, *data, *(state.x for state in history))
        limits = [state.advected.time_scales(parameters.viscosity)[0] for state in carried]
        explicit = self.carried is not None and self.longest <= UNSTABLE * min(limits, default=np.inf)
        return data, history, carried if explicit else None, parameters

    def evaluate(self, inputs: Sequence[Function]) -> list[Function]:
        return self.equations.functions(self.solve(*self._point(inputs)).x)

    def _linearised(
        self, inputs: Sequence[Function], outputs: Sequence[Function], transposed: bool
    ) -> tuple[StokesSystem, list[State], Parameters, list[np.ndarray]]:
        """The solver for K or K', the states whose N counts, the parameters, and what each variable one multiplies."""
        equations = self.equations
        _, history, carried, parameters = self._point(inputs)
        solution = equations.state(outputs[0])
        if carried is None and equations.inertial:
            K = solution.advected.jacobian(equations.matrices(parameters, self.rotation), parameters.viscosity, 1)
            system = equations.system(K.mT if transposed else K, parameters, self.rigid)
        else:
            system = equations.linear_system(parameters, self.rotation, self.rigid, transposed)
        x = solution.x - history[0].x if self.projects else solution.x
        terms = {"viscosity": equations.unknowns.viscous, "friction": equations.unknowns.inertial}
        return system, carried or [], parameters, [terms[name](x) for name in self.variable]

    def tangent(
        self, inputs: Sequence[Function], outputs: Sequence[Function], changes: Sequence[Function]
    ) -> list[Function]:
        system, carried, parameters, terms = self._linearised(inputs, outputs, False)
        data, history, carried_changes, values = self._split(changes, checked=False)
        load = self._load(data, [state.x for state in history], parameters)
        for weight, state, change in zip(self.carried or (), carried, carried_changes):
            load -= weight * state.advected.tangent(change.x)
        for value, term in zip(values.values(), terms):
            load -= value * term
        return self.equations.functions(system.solve(load, data.given)[:, : self.equations.unknowns.size])

    def adjoint(
        self, inputs: Sequence[Function], outputs: Sequence[Function], loads: Sequence[np.ndarray]
    ) -> list[np.ndarray | float]:
        boundary, unknowns = self.equations.boundary, self.equations.unknowns
        system, carried, parameters, terms = self._linearised(inputs, outputs, True)
        load = boundary.centred_transposed(unknowns.coefficients_transposed(*loads))
        solution = system.solve(load)
        v = solution[:, : unknowns.size]

        by_boundary = system.residual(load, solution)[:, : unknowns.size]
        for motion in self.rigid:  # the boundary values also enter the condition that u is orthogonal to it
            by_boundary -= unknowns.dot(by_boundary, motion.field) * motion.load
        by_history = unknowns.field_transposed(self._on_history(v, parameters, True))
        by_carried = [unknowns.field_transposed(state.advected.adjoint(v)) for state in carried]
        return [
            *([unknowns.load_transposed(v)] if self.forced else []),
            *boundary.field_transposed(by_boundary),
            *(weight * by_history for weight in self.history),
            *(-weight * (by_carried[i] if carried else 0 * by_history) for i, weight in enumerate(self.carried or ())),
            *(-unknowns.dot(term, v) for term in terms),
        ]


def check_finite(equations: FlowEquations, *arrays: np.ndarray | None) -> None:
    """Refuse data that are not finite. Collective."""
    if count(equations.unknowns.comm, np.array([not np.isfinite(x).all() for x in arrays if x is not None])):
        raise ValueError("the force, the boundary values, coriolis and the present velocity must be finite")
