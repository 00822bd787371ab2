"""The discrete equations of a steady flow or of one stage of a time step, their solution, and its derivatives.

With the strain matrix S, the mass M, the grad-div matrix D, the Coriolis matrix C, the advection N, the
divergence B, a load f and an earlier velocity h, the velocity u and the pressure p satisfy

    (viscosity S + friction M + grad_div D + C) u + N(u) + rate M (u - h) + B' p = f    at the unknowns,
    B u = 0,
    u = g    on the boundary.

A steady flow has the rate 0. The velocity is orthogonal to the rigid motions that nothing resists, and the pressure
has the mean 0 on each part with no outlet; Lagrange multipliers take up the equations that these replace.

Let K be the derivative of the first line by u. A change of the data changes (u, p) by the solution of the same
system with K. For a functional J, let (v, q) solve it with K', the load dJ/du, the divergence dJ/dp, and v = 0 on
the boundary. Then

    dJ = v . (df + rate M dh - (d viscosity S + d friction M + d grad_div D) u) + (dJ/du - K' v - B' q) . dg.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from firedrake import ConvergenceError, Function, TestFunction, assemble, derivative, dot
from firedrake.petsc import PETSc

from ..adjoint import taping
from ..adjoint.taping import function_with, product
from ..parallel import free_unused
from .boundary import FlowBoundary
from .newton import Inverse, Residual, newton
from .stokes_system import StokesMatrices, StokesSystem

RESIDUAL = 1e-9
"""Newton's method stops at this residual, relative to the terms of the momentum equation."""
ROUNDING = 1e-14
"""The residual that rounding leaves of a velocity with no strain, relative to its size times the viscosity."""
LEAST_STRIDE = 1e-3
"""A steady flow that cannot be followed to this much more of the advection has met a fold, or needs a finer mesh."""
IMBALANCE = 1e-2
"""The relative net torque, or net inflow, that is more than the mesh's error in balanced data."""

State = tuple[np.ndarray, np.ndarray]
"""The owned values of a velocity and of a pressure."""


class Parameters(NamedTuple):
    """The numbers in the momentum equation."""

    viscosity: float
    friction: float
    grad_div: float
    rate: float


class FlowEquations:
    """What all the solves of one flow share: its matrices, its boundary, and the last factorisations.

    :arg advection: whether the equations have N.
    :arg solver_parameters: PETSc's options for the linear systems, as a flat dictionary.
    """

    def __init__(
        self,
        matrices: StokesMatrices,
        boundary: FlowBoundary,
        advection: bool,
        solver_parameters: dict,
        options_prefix: str | None,
    ) -> None:
        self.matrices = matrices
        self.boundary = boundary
        self.advection = advection
        self.comm = matrices.comm
        self.iterations: list[int] = []
        """The number of Krylov iterations of each linear solve."""
        self._options = solver_parameters, options_prefix
        self._inverses: dict[bool, tuple[Parameters, Inverse | None]] = {}
        """The inverse Jacobian that last served, and that of the transpose, each with its parameters."""

        nabla = matrices.nabla
        u = self._velocity = Function(matrices.V)
        # The second term vanishes in the limit. With it, advection conserves the discrete energy exactly.
        acceleration = dot(nabla.grad(u), u) + nabla.div(u) * u / 2
        self._advection = nabla.inner(acceleration, TestFunction(matrices.V)) * nabla.dx(matrices.V)

    def advect(self, u: np.ndarray) -> np.ndarray:
        """N(u)."""
        self._velocity.dat.data_wo[:] = u
        return assemble(self._advection).dat.data_ro

    def jacobian(self, linear: PETSc.Mat, rate: float, u: np.ndarray, inertia: float = 1) -> PETSc.Mat:
        """K = linear + rate M + inertia dN/du."""
        K = linear + rate * self.matrices.mass
        if self.advection:
            self._velocity.dat.data_wo[:] = u
            K.axpy(inertia, assemble(derivative(self._advection, self._velocity), mat_type="aij").petscmat)
        return K

    def _norm(self, owned: np.ndarray) -> float:
        return self.comm.allreduce(float(owned @ owned)) ** 0.5

    def _constrained(self, start: State, rigid: Sequence[np.ndarray]) -> tuple[State, np.ndarray]:
        """A copy with no rigid motion and no mean pressure, and orthonormal rows on the unknowns that keep them out."""
        matrices = self.matrices
        u, p = (values.copy() for values in start)
        rows = []
        for mode in rigid:
            row = product(matrices.mass, mode)
            u -= self.comm.allreduce(row @ u) * mode
            rows.append(np.concatenate([row[matrices.free], np.zeros(len(p))]))
        for one in self.boundary.enclosed:
            row = product(matrices.pressure_mass, one)
            p -= self.comm.allreduce(row @ p) / self.comm.allreduce(row.sum()) * one
            rows.append(np.concatenate([np.zeros(np.count_nonzero(matrices.free)), row]))
        basis = np.reshape(rows, (len(rows), np.count_nonzero(matrices.free) + len(p)))
        return (u, p), np.linalg.solve(np.linalg.cholesky(self.comm.allreduce(basis @ basis.T)), basis)

    def check_inflow(self, u: np.ndarray) -> None:
        """Refuse boundary values that fill a part with no outlet."""
        speeds = np.repeat(np.hypot(u[::2], u[1::2]), 2)
        for one in self.boundary.enclosed:
            weights = product(self.matrices.gradient, one) * ~self.matrices.free
            net, most = self.comm.allreduce(np.array([weights @ u, abs(weights) @ speeds]))
            if abs(net) > IMBALANCE * most:
                raise ValueError(
                    f"the boundary values have a net inflow of {net:.3g}, and no free boundary lets the fluid out"
                )

    def solve(
        self,
        terms: Callable[[np.ndarray], list[np.ndarray]],
        jacobian: Callable[[np.ndarray], PETSc.Mat],
        start: State,
        parameters: Parameters,
        rigid: Sequence[np.ndarray],
        divergence: np.ndarray | None = None,
    ) -> State:
        """Solve sum(terms(u)) + B' p = 0 and B u = ``divergence`` by Newton's method.

        :arg jacobian: the derivative of that sum at a velocity.
        :arg start: the first guess, which has the boundary values.
        :arg parameters: those that ``terms`` has, which scale the system and its preconditioner.
        :arg divergence: given for the adjoint problem only, and otherwise 0.
        :raises ConvergenceError: if Newton's method or a linear solver fails.
        """
        matrices = self.matrices
        free = matrices.free
        unknowns = np.count_nonzero(free)
        stiffness = parameters.viscosity + parameters.grad_div / 2
        damping = parameters.rate + parameters.friction
        balance = matrices.balance(stiffness, damping)
        (u, p), constraints = self._constrained(start, rigid)
        adjoint = divergence is not None
        source = np.zeros(len(p)) if divergence is None else balance * divergence

        def move_to(x: np.ndarray) -> None:
            u[free] = x[:unknowns]
            p[:] = balance * x[unknowns:]

        def residual(x: np.ndarray) -> Residual:
            move_to(x)
            momentum = [*terms(u), product(matrices.gradient, p)]
            continuity = balance * product(matrices.divergence, u) - source
            vector = np.concatenate([np.sum(momentum, axis=0)[free], continuity])
            vector -= self.comm.allreduce(constraints @ vector) @ constraints
            tolerance = RESIDUAL * sum(map(self._norm, [*momentum, source])) + ROUNDING * stiffness * self._norm(u)
            return Residual(vector, self._norm(vector), tolerance)

        def linearise(x: np.ndarray) -> Inverse:
            move_to(x)
            free_unused(self.comm)
            system = StokesSystem(matrices, jacobian(u), stiffness, damping, constraints, *self._options)
            return partial(system.solve, self.iterations)

        if self._inverses.get(adjoint, [None])[0] != parameters:
            self._inverses[adjoint] = parameters, None
        x = np.concatenate([u[free], p / balance])
        self._inverses[adjoint] = parameters, newton(x, residual, linearise, self._inverses.pop(adjoint)[1])
        free_unused(self.comm)
        return u, p


@dataclass
class Stage(taping.Operation):
    """The map from the data of one solve to (u, p).

    Its inputs are f, the boundary's ``values``, the earlier velocities of which h is a combination, and the
    parameters that are ``variable``.
    """

    name = "SurfaceFlow"

    equations: FlowEquations
    parameters: Parameters
    variable: Sequence[str]
    """The names of the parameters that a control can change. The last inputs give their values."""
    rotation: PETSc.Mat | None
    """The Coriolis matrix C."""
    weights: Sequence[float]
    """The weights of the earlier velocities in h."""
    rigid: Sequence[np.ndarray]
    guess: State | None
    """Where Newton's method starts. By default that is the last of the earlier velocities."""

    def __post_init__(self) -> None:
        self.linear = not self.equations.advection and not self.variable

    def _data(self, inputs: Sequence[Function]) -> tuple[np.ndarray, Sequence[Function], dict[str, float]]:
        """The load f + rate M h, the boundary's values, and the variable parameters. All are linear in the inputs."""
        first = 1 + len(self.equations.boundary.values)
        last = first + len(self.weights)
        load = inputs[0].dat.data_ro.copy()
        for weight, velocity in zip(self.weights, inputs[first:last]):
            load += self.parameters.rate * weight * product(self.equations.matrices.mass, velocity.dat.data_ro)
        return load, inputs[1:first], dict(zip(self.variable, map(float, inputs[last:])))

    def _linear_part(self, inputs: Sequence[Function]) -> tuple[Parameters, PETSc.Mat]:
        values = map(float, inputs[len(inputs) - len(self.variable) :])
        parameters = self.parameters._replace(**dict(zip(self.variable, values)))
        if not (parameters.viscosity > 0 and np.isfinite(parameters).all()):
            raise ValueError(f"viscosity must be positive, and all parameters finite, not {parameters}")
        return parameters, self.equations.matrices.linear_part(*parameters[:3], self.rotation)

    def _functions(self, state: State) -> list[Function]:
        matrices = self.equations.matrices
        return [function_with(matrices.V, state[0]), function_with(matrices.Q, state[1])]

    def _zero(self) -> State:
        matrices = self.equations.matrices
        return np.zeros(len(matrices.free)), np.zeros(matrices.Q.dof_dset.size)

    def evaluate(self, inputs: Sequence[Function]) -> list[Function]:
        """A steady solve that fails raises the advection to its full size in strides, from the same start."""
        equations = self.equations
        load, values, _ = self._data(inputs)
        parameters, linear = self._linear_part(inputs)
        u, p = self.guess or (inputs[-1 - len(self.variable)].dat.data_ro, self._zero()[1])
        state = equations.boundary.applied(u, values), p
        equations.check_inflow(state[0])

        def terms(u: np.ndarray, inertia: float) -> list[np.ndarray]:
            found = [-load, product(linear, u), parameters.rate * product(equations.matrices.mass, u)]
            return [*found, inertia * equations.advect(u)] if equations.advection else found

        reached = 0.0
        stride = 1.0
        while reached < 1:
            inertia = min(reached + stride, 1)
            jacobian = partial(equations.jacobian, linear, parameters.rate, inertia=inertia)
            try:
                state = equations.solve(partial(terms, inertia=inertia), jacobian, state, parameters, self.rigid)
                reached = inertia
                stride *= 2
            except ConvergenceError:
                stride = (inertia - reached) / 4
                if parameters.rate or not equations.advection or stride < LEAST_STRIDE:
                    raise
        self.guess = None if parameters.rate else state  # for a replay of the tape
        return self._functions(state)

    def _solve_linear(self, K: PETSc.Mat, load: np.ndarray, start: State, *arguments: Any) -> State:
        return self.equations.solve(lambda u: [-load, product(K, u)], lambda u: K, start, *arguments)

    def tangent(
        self, inputs: Sequence[Function], outputs: Sequence[Function], changes: Sequence[Function]
    ) -> list[Function]:
        equations = self.equations
        u = outputs[0].dat.data_ro
        parameters, linear = self._linear_part(inputs)
        load, values, parameter_changes = self._data(changes)
        for name, change in parameter_changes.items():
            load -= change * product(equations.matrices.of_parameter(name), u)
        velocity, pressure = self._zero()
        start = equations.boundary.applied(velocity, values), pressure
        K = equations.jacobian(linear, parameters.rate, u)
        return self._functions(self._solve_linear(K, load, start, parameters, self.rigid))

    def adjoint(
        self, inputs: Sequence[Function], outputs: Sequence[Function], loads: Sequence[np.ndarray]
    ) -> list[np.ndarray | float]:
        equations = self.equations
        matrices = equations.matrices
        u = outputs[0].dat.data_ro
        parameters, linear = self._linear_part(inputs)
        transposed = equations.jacobian(linear, parameters.rate, u).transpose()
        v, q = self._solve_linear(transposed, loads[0], self._zero(), parameters, self.rigid, loads[1])

        by_boundary = loads[0] - product(transposed, v) - product(matrices.gradient, q)
        for mode in self.rigid:  # the boundary values also enter the condition that u is orthogonal to the mode
            by_boundary -= equations.comm.allreduce(mode @ by_boundary) * product(matrices.mass, mode)
        by_history = parameters.rate * product(matrices.mass, v)
        return [
            v,
            *(fixed * by_boundary for fixed, _ in equations.boundary.values),
            *(weight * by_history for weight in self.weights),
            *(-equations.comm.allreduce(v @ product(matrices.of_parameter(name), u)) for name in self.variable),
        ]
