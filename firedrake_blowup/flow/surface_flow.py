"""Incompressible Stokes and Navier-Stokes flow on a surface, with the velocity in bT and no penalty."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from math import isfinite
from typing import Any

import numpy as np
from firedrake import Cofunction, Constant, Function, FunctionSpace, MeshGeometry, TestFunction, TrialFunction, assemble
from firedrake.petsc import PETSc
from petsctools import flatten_parameters
from pyadjoint import stop_annotating

from ..adjoint import taping
from ..errors import MAX_DEGREE, check_integer
from ..fields.killing import KillingFields
from ..mesh.curvature_model import warn_of_long_cells
from ..mesh.orientation import ensure_oriented
from ..mesh.source import Snapshot
from ..progress import logger
from ..solvers.eigen import lowest_eigenpairs
from ..solvers.pencil import Pencil
from ..spaces.connection import Connection
from ..spaces.field_geometry import measured_by
from .boundary import FlowBoundary, vector_expression
from .equations import IMBALANCE, FlowEquations, Parameters, Stage
from .stokes_system import StokesMatrices, assembled

GAMMA = 1 - 0.5**0.5
"""The diagonal of Alexander's two-stage Runge-Kutta method, which is L-stable and of second order."""
RIGID = 1e-2
"""A mode counts as a Killing field if its strain energy is below this share of the first that cannot be one."""
CLEARLY_RIGID = 5e-4
"""Above this share, the energy may be that of a near-symmetry and not the mesh's error, and the user gets a note."""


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

    E is the strain and J the quarter turn. ``velocity`` is in bT of the degree r, and ``pressure`` in CG of the
    degree r - 1, or DG 0. Both start at zero, and may be set between calls. A call that fails leaves them, and the
    time, as they were. Each call reads the present values of all Constants and Functions in the data.

    pyadjoint differentiates :meth:`solve` and :meth:`step` by the force, the boundary values, the initial velocity,
    the viscosity, the friction and ``grad_div``. To be a control, a number must be a Function in the space ``R``.

    :arg mesh: an orientable mesh of triangles, which must not move afterwards.
    :arg viscosity: a positive number, a Constant or a Function in ``R``, or an expression of those.
    :arg force: a UFL vector, of which the tangential part acts. It may depend on ``time``, but not on the velocity.
    :arg boundary: for each tag, tuple of tags or ``"on_boundary"``: a velocity, ``"slip"``, or ``"free"`` of traction.
        What is not listed is free. The default is ``{"on_boundary": 0}``.
    :arg degree: r, from 1 to 10.
    :arg advection: False for Stokes flow.
    :arg friction: the rate of a linear drag, given like the viscosity. It may be 0.
    :arg coriolis: a number or a scalar UFL expression.
    :arg grad_div: a viscosity for the divergence, which the exact flow does not feel. It keeps the pressure's error out
        of the velocity: where the viscosity is low, take about the speed times the size of the eddies.
    :arg time: the Constant that the data depend on, and that :meth:`step` advances.
    :arg killing: how many of the lowest modes of the strain are rigid motions. By default their energies tell.
    :arg curvature: the curvature model, as for :class:`Connection`. ``nabla.curvature`` is the one in use.
    :arg metric: a UFL tensor that is continuous across edges, and must not change afterwards.
    :arg solver_parameters: PETSc's options for the linear systems: LU, or with ``{"pc_type": "fieldsplit"}`` GMRES.
    :arg options_prefix: the prefix under which PETSc's database gives further options.
    :raises ValueError: if an argument is out of its range, or a tag is not the mesh's.
    :raises SurfaceError: if the mesh is not orientable.
    """

    viscosity = _Parameter()
    friction = _Parameter()
    grad_div = _Parameter()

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
        grad_div: float = 0,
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
        self.grad_div = grad_div
        self.nabla = nabla = Connection(mesh, curvature, metric)
        if nabla.curvature == "normals":
            warn_of_long_cells(nabla.geometry, degree)
        ensure_oriented(mesh)
        if not nabla.admits_bT:
            raise ValueError("a flow needs a metric that is continuous across edges in the mesh's coordinates")
        V = FunctionSpace(mesh, "bT", degree)
        Q = FunctionSpace(mesh, "CG" if degree > 1 else "DG", degree - 1)
        with stop_annotating():  # as the zero velocity does not depend on the mesh
            self.velocity = measured_by(nabla.geometry, Function(V, name="velocity"))
        self.pressure = Function(Q, name="pressure")
        self.time = Constant(0) if time is None else time
        self._killing_count = killing
        self._force = vector_expression(force, V, "force")
        self._coriolis = coriolis
        self._rotation: tuple[Snapshot, PETSc.Mat | None] | None = None

        self._boundary = FlowBoundary(V, Q, {"on_boundary": 0} if boundary is None else boundary)
        self._matrices = StokesMatrices(nabla, V, Q, self._boundary.free)
        options = flatten_parameters(solver_parameters or {})
        self._equations = FlowEquations(self._matrices, self._boundary, advection, options, options_prefix)
        self.iterations = self._equations.iterations
        """The number of Krylov iterations of each linear solve in the last call."""
        self._coriolis_term()

    @property
    def killing(self) -> KillingFields:
        """The rigid motions that nothing resists. A steady velocity is orthogonal to them."""
        self.nabla.geometry.snapshot.check_unchanged("SurfaceFlow")
        count = self._killing_count
        if count == 0 or (count is None and (self.friction or not self._boundary.loose)):
            return KillingFields(np.empty(0), [])
        if count is None and self._rigid_motions.fields and self._coriolis_term()[1] is not None:
            raise ValueError("a steady flow with coriolis needs friction or walls, as the surface has Killing fields")
        return self._rigid_motions

    @cached_property
    def _rigid_motions(self) -> KillingFields:
        """The lowest modes of the strain. A part with no wall has at most three that are rigid."""
        count = self._killing_count
        matrices = self._matrices
        pencil = Pencil(matrices.on_unknowns(matrices.strain), matrices.on_unknowns(matrices.mass), 1 / matrices.area)
        pairs = lowest_eigenpairs(pencil, count or min(3 * self._boundary.loose + 1, pencil.A.getSize()[0]))
        if count is None:
            shares = pairs.values / pairs.values[-1]
            count = int(np.count_nonzero(shares < RIGID))
            if count and shares[count - 1] > CLEARLY_RIGID:
                self._note(
                    f"{count} modes count as rigid motions, with strain energies up to {shares[count - 1]:.1e} of the "
                    "next. If the surface is only nearly symmetric, set killing to its true number"
                )
        vectors = np.zeros((count, len(matrices.free)))
        vectors[:, matrices.free] = pairs.vectors[:count]
        return KillingFields(pairs.values[:count], [taping.function_with(matrices.V, vector) for vector in vectors])

    def solve(self) -> tuple[Function, Function]:
        """Find the steady flow, by Newton's method from the present one.

        If that fails, the advection is raised to its full size in strides, and with it the Reynolds number.

        :returns: ``velocity`` and ``pressure``, which now hold it.
        :raises ConvergenceError: if no steady flow is found.
        :raises ValueError: if the data are not finite, fluid enters with no outlet, or the mesh or the metric has
            changed.
        """
        rigid = [mode.dat.data_ro for mode in self.killing.fields]
        self._check_torque(rigid)
        self.iterations.clear()
        self._accept(self._stage(0, [], [], (self.velocity, self.pressure), rigid))
        return self.velocity, self.pressure

    def step(self, dt: float) -> None:
        """Advance ``velocity``, ``pressure`` and ``time``, by Alexander's implicit Runge-Kutta method of order 2.

        For du/dt = F(u, t), its stages are u_1 = u_0 + gamma dt F(u_1, t + gamma dt) and the new velocity
        u_2 = u_0 + (1 - gamma) (u_1 - u_0) / gamma + gamma dt F(u_2, t + dt). See R. Alexander, SIAM J. Numer. Anal.
        14 (1977).

        :arg dt: the time step, a positive number.
        :raises ConvergenceError: if Newton's method fails, as it can for a long step.
        :raises ValueError: as for :meth:`solve`.
        """
        self.nabla.geometry.snapshot.check_unchanged("SurfaceFlow")
        if taping.is_variable(dt):
            raise NotImplementedError("pyadjoint cannot differentiate SurfaceFlow.step by dt: pass float(dt)")
        dt = _positive("dt", dt)
        start = float(self.time)
        rate = 1 / (GAMMA * dt)
        ahead = (1 - GAMMA) / GAMMA
        self.iterations.clear()
        try:
            self.time.assign(start + GAMMA * dt)
            first = self._stage(rate, [1], [self.velocity], (self.velocity, self.pressure))
            self.time.assign(start + dt)
            self._accept(self._stage(rate, [1 - ahead, ahead], [self.velocity, first[0]], first))
        except BaseException:
            self.time.assign(start)
            raise

    def _stage(
        self,
        rate: float,
        weights: Sequence[float],
        earlier: Sequence[Function],
        guess: Sequence[Function],
        rigid: Sequence[np.ndarray] = (),
    ) -> list[Function]:
        """A new velocity and pressure, with rate (u - h) for du/dt, where h is a weighted sum of earlier velocities."""
        mesh = self.nabla.mesh
        V = self._matrices.V
        parameters = Parameters(self.viscosity, self.friction, self.grad_div, rate)
        variable = [name for name, scalar in self._scalars.items() if taping.is_variable(scalar)]
        coriolis, rotation = self._coriolis_term()
        start = guess[0].dat.data_ro, guess[1].dat.data_ro
        inputs = [
            self._load(),
            *(Function(V).interpolate(taping.with_constants_frozen(value)) for _, value in self._boundary.values),
            *earlier,
            *(taping.real_function(self._scalars[name], mesh) for name in variable),
        ]
        stage = Stage(self._equations, parameters, variable, rotation, weights, rigid, start)
        return taping.run(stage, inputs, [self.nabla.geometry.snapshot, coriolis])

    def _accept(self, solution: Sequence[Function]) -> None:
        self.velocity.assign(solution[0])
        self.pressure.assign(solution[1])

    def _load(self) -> Cofunction:
        """The force as it is now."""
        V = self._matrices.V
        load = self.nabla.inner(taping.with_constants_frozen(self._force), TestFunction(V)) * self.nabla.dx(V)
        return assemble(load) if load.arguments() else Cofunction(V.dual())  # UFL drops v from a force of zero

    def _coriolis_term(self) -> tuple[Snapshot, PETSc.Mat | None]:
        """The data of the Coriolis parameter as they are now, and its matrix unless it is the number 0."""
        if self._rotation is None or (self._rotation[0].data and self._rotation[0].changed()):
            nabla = self.nabla
            V = self._matrices.V
            form = self._coriolis * nabla.inner(nabla.turn(TrialFunction(V)), TestFunction(V)) * nabla.dx(V)
            self._rotation = Snapshot(nabla.mesh, self._coriolis), assembled(form) if form.arguments() else None
        return self._rotation

    def _note(self, text: str) -> None:
        if self._matrices.comm.rank == 0:
            logger.warning(text)

    @stop_annotating()
    def _check_torque(self, rigid: list[np.ndarray]) -> None:
        """Note a force with a share along the rigid motions."""
        if not rigid:
            return
        torque = np.linalg.norm(self._matrices.comm.allreduce(np.array(rigid) @ self._load().dat.data_ro))
        squared = self.nabla.inner(self._force, self._force) * self.nabla.dx(self._matrices.V)
        if torque and torque > IMBALANCE * (size := assemble(squared) ** 0.5):
            self._note(
                f"{torque / size:.0%} of the force drives a rigid motion that nothing resists, so no flow is steady. "
                "This is the flow of the rest; add friction, or take time steps"
            )


def _positive(name: str, value: Any) -> float:
    if not (isfinite(number := float(value)) and number > 0):
        raise ValueError(f"{name} must be positive and finite, not {number}")
    return number
