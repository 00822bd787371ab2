"""The data of a flow at the times of its stages, and the record of those stages on pyadjoint's tape."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import ufl
from firedrake import Constant, Function, MeshGeometry, TestFunction, assemble
from mpi4py import MPI
from pyadjoint import annotate_tape, stop_annotating
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives

from ..adjoint import taping
from ..internals.point_values import point_values
from ..mesh.source import Snapshot, data_in
from ..spaces.connection import Connection
from .equations import Data, FlowEquations, Parameters, Stage, State, check_finite
from .stepping import DIAGONAL, Weighted
from .stokes_system import RigidMotion

T = TypeVar("T")

SPARE_DEGREE = 6
"""A load's rule has at least this degree more than the mass needs, as its error in a gradient moves the fluid."""
TOP_DEGREE = 50
"""The degree of the largest symmetric rule that FIAT has."""


class Moment(NamedTuple):
    """All data at one time."""

    data: Data
    force: list[Function]
    """The load as a Cofunction, unless it is 0."""
    interpolants: list[Function]
    """The boundary values."""
    coriolis: Snapshot
    rotation: np.ndarray | None
    """The cell matrices of the Coriolis force."""


class _Following(Generic[T]):
    """What is computed from an expression, and again whenever a Function or a Constant in that has changed."""

    snapshot: Snapshot

    def __init__(self, mesh: MeshGeometry, expression: Any, compute: Callable[[], T]) -> None:
        self._source = mesh, expression
        self._compute = compute
        self._known: list[T] = []

    def __call__(self, anew: bool = False) -> T:
        if anew or not self._known or (self.snapshot.data and self.snapshot.changed()):
            self._known = [self._compute()]
            self.snapshot = Snapshot(*self._source)
        return self._known[0]


class Forcing:
    """Evaluates the force, the boundary values and the Coriolis parameter.

    :arg force: a UFL vector.
    :arg coriolis: a number or a UFL scalar.
    :arg time: the Constant that they may depend on.
    """

    def __init__(self, equations: FlowEquations, nabla: Connection, force: Any, coriolis: Any, time: Constant) -> None:
        self.equations = equations
        self.nabla = nabla
        self.time = time
        self._coriolis = ufl.as_ufl(coriolis)
        if self._coriolis.ufl_shape:
            raise ValueError(f"coriolis must be a scalar, not of the shape {self._coriolis.ufl_shape}")
        values = [value for _, value in equations.boundary.values]
        self.autonomous = not any(item is time for item in data_in(force, self._coriolis, *values))
        """Whether nothing depends on the time."""
        self.spin = 0.0
        """The largest size of the Coriolis parameter, as it was last evaluated."""
        self.force = force
        self._form = None
        if not isinstance(force, ufl.classes.Zero):
            # The test function is P(rho v) / rho, and the area is rho dx. A polynomial force is integrated exactly.
            unknowns = equations.unknowns
            jacobian = nabla.mesh.ufl_coordinate_element().embedded_superdegree - 1
            integrand = nabla.inner(force, TestFunction(unknowns.BDM))
            degree = estimate_total_polynomial_degree(expand_derivatives(integrand))
            degree = min(max(degree, 2 * unknowns.degree + SPARE_DEGREE) + jacobian, TOP_DEGREE)
            self.dx = ufl.dx(domain=nabla.mesh, degree=degree)
            self._form = integrand * self.dx
        self._force = None if self._form is None else _Following(nabla.mesh, force, self._load)
        self._given = _Following(
            nabla.mesh, ufl.as_vector([0, *(entry for value in values for entry in value)]), self._boundary_values
        )
        self.rotation = _Following(nabla.mesh, self._coriolis, self._rotation)
        """Gives the cell matrices of the Coriolis force, or None for the number 0."""

    def now(self) -> Moment:
        """The data as they are.

        :raises ValueError: if they are not finite, or fluid enters a part with no outlet.
        """
        force, load = ([], None) if self._force is None else self._force(anew=annotate_tape())
        interpolants, given = self._given(anew=annotate_tape())
        rotation = self.rotation()
        return Moment(Data(load, given), force, interpolants, self.rotation.snapshot, rotation)

    def _load(self) -> tuple[list[Function], np.ndarray]:
        force = assemble(taping.with_constants_frozen(self._form))
        check_finite(self.equations, force.dat.data_ro)
        return [force], self.equations.unknowns.load(force)

    def _boundary_values(self) -> tuple[list[Function], np.ndarray | None]:
        boundary = self.equations.boundary
        values = [Function(boundary.V).interpolate(taping.with_constants_frozen(value)) for _, value in boundary.values]
        given = boundary.field(values)
        check_finite(self.equations, given)
        return values, given

    @stop_annotating()
    def _rotation(self) -> np.ndarray | None:
        if isinstance(self._coriolis, ufl.classes.Zero):
            return None
        unknowns = self.equations.unknowns
        values = point_values(self.nabla.mesh, self._coriolis, unknowns.rule.x)
        check_finite(self.equations, values)
        self.spin = unknowns.comm.allreduce(abs(values).max(initial=0), MPI.MAX)
        half = unknowns.flux_products(unknowns.signs * values, 1, 0)
        return half - half.mT


class Call:
    """The stages of one call of ``solve`` or ``step``.

    :arg scalars: the viscosity and the friction as they were given, by name.
    :arg parameters: their values.
    """

    def __init__(self, forcing: Forcing, scalars: Mapping[str, Any], parameters: Parameters) -> None:
        self.forcing = forcing
        self.equations = forcing.equations
        self.parameters = parameters
        self.autonomous = forcing.autonomous
        mesh = forcing.nabla.mesh
        self._variable = {
            name: taping.real_function(scalar, mesh) for name, scalar in scalars.items() if taping.is_variable(scalar)
        }
        self._moments: dict[float, Moment] = {}
        self._pending: list[tuple[Stage, Moment, list[State], State]] = []

    def time_scales(self, state: State) -> tuple[float, float]:
        """The longest explicit substep from a state, and the longest implicit one."""
        if not self.equations.inertial:
            return np.inf, np.inf
        stable, crossing = state.advected.time_scales(self.parameters.viscosity)
        self.forcing.rotation()
        # Rossby waves that a substep does not resolve would make explicit advection unstable.
        return min(stable, 1 / self.forcing.spin) if self.forcing.spin else stable, crossing

    def at(self, time: float) -> Moment:
        """The data at a time."""
        key = 0 if self.autonomous else time
        if key not in self._moments:
            if not self.autonomous:
                self.forcing.time.assign(time)
            self._moments[key] = self.forcing.now()
        return self._moments[key]

    def solve(
        self, time: float, rate: float, history: Weighted, carried: Weighted | None, projects: bool = False
    ) -> State:
        """The solution of a stage of a time step. See :class:`Stage`."""
        moment = self.at(time)
        if projects:
            moment = moment._replace(data=moment.data._replace(load=None), force=[])
        weights = None if carried is None else [weight for weight, _ in carried]
        stage = self._stage(moment, rate, [weight for weight, _ in history], weights, projects, 1 / (DIAGONAL * rate))
        return self._run(stage, moment, [state for _, state in history], carried and [state for _, state in carried])

    def steady(self, time: float, guess: State, rigid: Sequence[RigidMotion]) -> State:
        """The steady flow."""
        moment = self.at(time)
        state = self._run(self._stage(moment, 0, rigid=rigid, guess=guess.x), moment, [], None)
        self.settle(True)
        return state

    def _stage(self, moment: Moment, rate: float, *arguments: Any, **options: Any) -> Stage:
        parameters = self.parameters._replace(rate=rate)
        forced = bool(moment.force)
        return Stage(self.equations, parameters, list(self._variable), moment.rotation, forced, *arguments, **options)

    def _run(self, stage: Stage, moment: Moment, history: list[State], carried: Any) -> State:
        state = stage.solve(moment.data, history, carried, stage.parameters)
        if annotate_tape():
            self._pending.append((stage, moment, [*history, *(carried or ())], state))
        return state

    def settle(self, keep: bool) -> None:
        """Put the stages since the last call on the tape, or forget them."""
        for stage, moment, earlier, state in self._pending if keep else ():
            with stop_annotating():
                state.functions = self.equations.functions(state.x)
            velocities = [before.functions[0] for before in earlier]
            inputs = [*moment.force, *moment.interpolants, *velocities, *self._variable.values()]
            taping.record(stage, inputs, [self.forcing.nabla.geometry.snapshot, moment.coriolis], state.functions)
        self._pending.clear()
        if not self.autonomous:
            self._moments = dict(list(self._moments.items())[-1:])
