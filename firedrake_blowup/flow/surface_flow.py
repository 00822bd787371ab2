"""Incompressible Stokes and Navier-Stokes flow on a surface, with the velocity in bT and no penalty."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from math import isfinite
from typing import Any

import numpy as np
from firedrake import Constant, Function, MeshGeometry, assemble
from petsctools import flatten_parameters
from pyadjoint import annotate_tape, stop_annotating

from ..adjoint import taping
from ..errors import MAX_DEGREE, check_integer
from ..fields.killing import KillingFields, rigid_motions
from ..mesh.orientation import ensure_oriented
from ..progress import logger
from ..spaces.connection import Connection
from ..spaces.field_geometry import measured_by
from .boundary import IMBALANCE, FlowBoundary, vector_expression
from .equations import FlowEquations, Parameters, State, check_finite
from .forcing import Call, Forcing
from .stepping import Stepper
from .stokes_system import RigidMotion, Solvers
from .unknowns import Unknowns, times


class _Parameter:
    """An attribute of a flow that is set to a number or a UFL scalar, and reads as its present value."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __set__(self, flow: SurfaceFlow, scalar: Any) -> None:
        self._checked(scalar)
        flow._scalars[self.name] = scalar

    def __get__(self, flow: SurfaceFlow | None, owner: type | None = None) -> float:
        return self if flow is None else self._checked(flow._scalars[self.name])  # type: ignore[return-value]

    def _checked(self, scalar: Any) -> float:
        value = taping.number(scalar, self.name)
        return _positive(self.name, value) if value or self.name == "viscosity" else 0.0


class SurfaceFlow:
    """Solves du/dt + D_u u + coriolis J u + friction u - div(2 viscosity E(u)) + grad p = force, with div u = 0.

    E is the strain and J the quarter turn. ``velocity`` is in bT of the degree r, and ``nabla.flux(velocity)`` has no
    divergence at any point. ``pressure`` is in DG of the degree r - 1. Both start at zero, and the velocity may be set
    between calls. A call that fails leaves them, and the time, as they were. Each call reads the present values of
    all Constants and Functions in the data.

    pyadjoint differentiates :meth:`solve` and :meth:`step` by the force, the boundary values, the initial velocity,
    the viscosity and the friction. To be a control, a number must be a Function in the space ``R``.

    :arg mesh: an orientable mesh of triangles, which must not move afterwards.
    :arg viscosity: a positive number, a Constant or a Function in ``R``, or an expression of those.
    :arg force: a UFL vector, of which the tangential part acts. It may depend on ``time``, but not on the velocity.
    :arg boundary: for each tag, tuple of tags or ``"on_boundary"``: a velocity, ``"slip"``, or ``"free"`` of traction.
        What is not listed is free. The default is ``{"on_boundary": 0}``.
    :arg degree: r, from 1 to 10.
    :arg advection: False for Stokes flow.
    :arg friction: the rate of a linear drag, given like the viscosity. It may be 0.
    :arg coriolis: a number or a scalar UFL expression.
    :arg time: the Constant that the data depend on, and that :meth:`step` advances.
    :arg killing: how many of the lowest modes of the strain are rigid motions. By default, those with no more strain
        than the mesh's error.
    :arg curvature: the curvature model, as for :class:`Connection`. ``nabla.curvature`` is the one in use.
    :arg metric: a UFL tensor that is continuous across edges, and must not change afterwards.
    :arg solver_parameters: PETSc's options for the linear systems. ``{"pc_type": "fieldsplit"}`` takes GMRES.
    :arg options_prefix: the prefix under which PETSc's database gives further options.
    :raises ValueError: if an argument is out of its range, or a tag is not the mesh's.
    :raises SurfaceError: if the mesh is not orientable.
    """

    viscosity = _Parameter()
    friction = _Parameter()

    def __init__(
        self,
        mesh: MeshGeometry,
        viscosity: float = 1,
        force: Any = 0,
        boundary: Mapping[Any, Any] | None = None,
        degree: int = 2,
        advection: bool = True,
        friction: float = 0,
        coriolis: Any = 0,
        *,
        time: Constant | None = None,
        killing: int | None = None,
        curvature: str | None = None,
        metric: Any = None,
        solver_parameters: dict | None = None,
        options_prefix: str | None = None,
    ) -> None:
        check_integer("degree", degree, 1, MAX_DEGREE)
        check_integer("killing", 0 if killing is None else killing, 0)
        self._scalars: dict[str, Any] = {}
        self.viscosity = viscosity
        self.friction = friction
        self.nabla = nabla = Connection(mesh, curvature, metric)
        ensure_oriented(mesh)
        if not nabla.admits_bT:
            raise ValueError("a flow needs a metric that is continuous across edges in the mesh's coordinates")
        self._unknowns = unknowns = Unknowns(nabla, degree)
        with stop_annotating():  # as the zero velocity does not depend on the mesh
            self.velocity = measured_by(nabla.geometry, Function(unknowns.V, name="velocity"))
        self.pressure = Function(unknowns.Q, name="pressure")
        self.time = Constant(0) if time is None else time
        self.iterations: list[int] = []
        """The number of Krylov iterations of each linear solve in the last call."""
        self._killing_count = killing
        self._boundary = FlowBoundary(unknowns, {"on_boundary": 0} if boundary is None else boundary)
        solvers = Solvers(self._boundary, flatten_parameters(solver_parameters or {}), options_prefix, self.iterations)
        self._equations = FlowEquations(solvers, advection)
        force = vector_expression(force, unknowns.V, "force")
        self._forcing = Forcing(self._equations, nabla, force, coriolis, self.time)
        self._stepper = Stepper()

    @property
    def substeps(self) -> int:
        """How many steps the last call of :meth:`step` took inside."""
        return self._stepper.substeps

    @property
    def killing(self) -> KillingFields:
        """The rigid motions that nothing resists. A steady velocity is orthogonal to them."""
        self.nabla.geometry.snapshot.check_unchanged("SurfaceFlow")
        count = self._killing_count
        if count == 0 or (count is None and (self.friction or not self._boundary.loose)):
            return KillingFields(np.empty(0), [])
        if count is None and self._rigid_motions.fields and self._forcing.rotation() is not None:
            raise ValueError("a steady flow with coriolis needs friction or walls, as the surface has Killing fields")
        return self._rigid_motions

    @cached_property
    def _rigid_motions(self) -> KillingFields:
        boundary = self._boundary
        return rigid_motions(self._unknowns.strain, boundary.free, boundary.loose, self._killing_count)

    def solve(self) -> tuple[Function, Function]:
        """Find the steady flow, by Newton's method from the present one.

        If that fails, the advection is raised to its full size in strides, and with it the Reynolds number.

        :returns: ``velocity`` and ``pressure``, which now hold it.
        :raises ConvergenceError: if no steady flow is found.
        :raises ValueError: if the data are not finite, fluid enters with no outlet, or the mesh or the metric has
            changed.
        """
        rigid = [self._as_constraint(mode) for mode in self.killing.fields]
        call, start = self._begin()
        self._check_torque(call.at(float(self.time)).data.load, rigid)
        state = call.steady(float(self.time), start, rigid)
        self._accept(state, state)
        return self.velocity, self.pressure

    def step(self, dt: float) -> None:
        """Advance ``velocity``, ``pressure`` and ``time``, by a Runge-Kutta method of order 3.

        Advection is explicit, and all other terms are implicit with one factorisation. A step that would not be
        stable is cut into ``substeps`` that are.

        :arg dt: the time step, any positive number.
        :raises ConvergenceError: if an iterative solver fails, or the velocity grows without bound.
        :raises ValueError: as for :meth:`solve`.
        """
        self.nabla.geometry.snapshot.check_unchanged("SurfaceFlow")
        if taping.is_variable(dt):
            raise NotImplementedError("pyadjoint cannot differentiate SurfaceFlow.step by dt: pass float(dt)")
        dt = _positive("dt", dt)
        start = float(self.time)
        try:
            self._accept(*self._stepper.advance(*self._begin(), start, dt))
        except BaseException:
            self.time.assign(start)
            raise
        self.time.assign(start + dt)

    def _begin(self) -> tuple[Call, State]:
        self.iterations.clear()
        # pyadjoint's checkpoint schedules keep for the adjoint only what was computed within the same time step.
        state = self._equations.state(self.velocity.copy(deepcopy=True) if annotate_tape() else self.velocity)
        check_finite(self._equations, state.x)
        return Call(self._forcing, self._scalars, Parameters(self.viscosity, self.friction, 0)), state

    def _accept(self, with_velocity: State, with_pressure: State) -> None:
        if annotate_tape():
            self.velocity.assign(with_velocity.functions[0])
            self.pressure.assign(with_pressure.functions[1])
        else:
            velocity = self._unknowns.velocity
            x = np.hstack([with_velocity.x[:, velocity], with_pressure.x[:, velocity.stop :]])
            self.velocity.dat.data_wo[:], self.pressure.dat.data_wo[:] = self._equations.coefficients(x)

    def _as_constraint(self, mode: Function) -> RigidMotion:
        unknowns = self._unknowns
        strain = unknowns.strain
        load = unknowns.zeros()
        load[:, unknowns.velocity] = times(
            unknowns.to_nodes.mT, times(strain.mass, strain.nodes.read(mode.dat.data_ro))
        )
        return RigidMotion(unknowns.field(mode.dat.data_ro), load)

    @stop_annotating()
    def _check_torque(self, load: np.ndarray | None, rigid: Sequence[RigidMotion]) -> None:
        """Note a force with a share along the rigid motions."""
        if load is None or not rigid:
            return
        nabla, force = self.nabla, self._forcing.force
        torque = np.linalg.norm([self._unknowns.dot(load, motion.field) for motion in rigid])
        size = abs(assemble(nabla.inner(force, force) * nabla.density * self._forcing.dx)) ** 0.5
        if torque > IMBALANCE * size and self._unknowns.comm.rank == 0:
            logger.warning(
                f"{torque / size:.0%} of the force drives a rigid motion that nothing resists, so no flow is steady. "
                "This is the flow of the rest; add friction, or take time steps"
            )


def _positive(name: str, value: Any) -> float:
    if not (isfinite(number := float(value)) and number > 0):
        raise ValueError(f"{name} must be positive and finite, not {number}")
    return number
