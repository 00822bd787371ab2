"""Under pyadjoint each result has its true derivative, by Taylor tests, or is refused."""

import firedrake as fd
import numpy as np
import pytest
from checkpoint_schedules import Revolve
from firedrake import as_vector, inner
from firedrake.adjoint import Control, ReducedFunctional, continue_annotation, pause_annotation
from helpers import potato
from pyadjoint import Tape, set_working_tape, stop_annotating, taylor_test

import firedrake_blowup as fb


@pytest.fixture(autouse=True)
def tape():
    with set_working_tape(Tape()):
        continue_annotation()
        yield
        pause_annotation()


def real(mesh, value):
    return fd.Function(fd.FunctionSpace(mesh, "R", 0), val=value)


def noise(V, seed=0):
    f = fd.Function(V)
    f.dat.data[:] = np.random.default_rng(seed).uniform(0.5, 1, f.dat.data.shape)
    return f


def energy(u):
    return fd.assemble(inner(u, u) * fb.blowup_dx(u.function_space()))


def check_derivatives(J, controls):
    """For each control: a replay gives J again, the remainder has order 2, and the tangent model agrees."""
    for control in controls:
        reduced, point = ReducedFunctional(J, control), control.tape_value().copy(deepcopy=True)
        with stop_annotating():
            direction = noise(point.function_space(), 1)
            direction *= 4 * abs(point.dat.data_ro).max()  # so that the remainder is far above Newton's tolerance
            assert reduced(point) == pytest.approx(float(J), rel=1e-7)
            slope = reduced.derivative()._ad_dot(direction)
            assert reduced.tlm(direction) == pytest.approx(slope, rel=1e-6) and abs(slope) > 1e-5 * abs(J)
            assert taylor_test(reduced, point, direction, dJdm=slope) > 1.9
            reduced(point)


@pytest.mark.parametrize(
    "options", [{"degree": 2, "symmetry": 2}, {"gluing": "constant", "metric": np.diag([1, 2, 3])}]
)
def test_the_source_problem_by_the_force_the_boundary_values_and_the_shift(options):
    vertices, faces = potato(0)
    mesh = fb.surface_mesh(vertices, faces[1:], refine=1)
    operator = fb.BochnerLaplacian(mesh, boundary="dirichlet", **{"degree": 1} | options)
    f, g, c = noise(fd.VectorFunctionSpace(mesh, "CG", 1)), noise(operator.space.host), real(mesh, 2)
    controls = [Control(f), Control(g), Control(c)]
    check_derivatives(energy(operator.solve(f, c * c, g)), controls)


def test_a_quadratic_functional_of_the_source_problem_has_its_exact_derivatives():
    mesh = fb.surface_mesh(*potato(0))
    c = real(mesh, 1)
    J = energy(fb.BochnerLaplacian(mesh, 1).solve(c * as_vector([1, 2, 3])))
    reduced = ReducedFunctional(J, Control(c))
    assert reduced.derivative().dat.data_ro[0] == pytest.approx(2 * J, rel=1e-10)
    assert reduced.hessian(real(mesh, 1)).dat.data_ro[0] == pytest.approx(2 * J, rel=1e-10)


@pytest.mark.parametrize("sides", [0, "slip"])
def test_a_steady_flow_by_its_force_its_boundary_values_and_its_parameters(sides):
    mesh = fd.UnitSquareMesh(2, 2)
    f, lid = noise(fd.VectorFunctionSpace(mesh, "CG", 1)), noise(fd.FunctionSpace(mesh, "CG", 1))
    viscosity, friction = real(mesh, 0.2), real(mesh, 20)
    controls = [Control(item) for item in (f, lid, viscosity, friction)]
    boundary = {"on_boundary": sides, 4: as_vector([lid, 0])} | ({1: "free"} if sides else {})
    u, p = fb.SurfaceFlow(mesh, viscosity, f, boundary, friction=friction, coriolis=3).solve()
    check_derivatives(energy(u) + fd.assemble(p * p * fd.dx), controls)


def test_a_steady_flow_that_is_orthogonal_to_rigid_motions():
    mesh = fd.UnitSquareMesh(2, 2)
    f, g = (noise(fd.VectorFunctionSpace(mesh, "CG", 1), seed) for seed in (2, 3))
    controls = [Control(f), Control(g)]
    flow = fb.SurfaceFlow(mesh, 1, f, {4: g}, killing=2, advection=False)
    check_derivatives(energy(flow.solve()[0]), controls)


def test_time_steps_by_the_initial_velocity_and_by_data_that_depend_on_the_time():
    mesh, t = fd.UnitSquareMesh(2, 2), fd.Constant(0)
    c, reynolds = real(mesh, 1), real(mesh, 5)
    flow = fb.SurfaceFlow(mesh, 1 / reynolds, (c * t, 0), {3: (c * t, 0), 4: 0}, time=t)
    start = noise(flow.velocity.function_space())
    controls = [Control(item) for item in (start, c, reynolds)]
    flow.velocity.assign(start)
    J = 0
    for dt in (0.2, 0.3):
        flow.step(dt)
        J += energy(flow.velocity) + fd.assemble(flow.pressure**2 * fd.dx)
    state = flow.velocity.dat.data_ro.copy()
    check_derivatives(J, controls)
    assert float(t) == 0.5 and np.array_equal(flow.velocity.dat.data_ro, state)
    with pytest.raises(NotImplementedError, match="no second derivative"):
        ReducedFunctional(J, controls[1]).hessian(c)


def test_substeps_with_an_inflow_and_the_coriolis_force():
    mesh = fd.UnitSquareMesh(2, 2)
    inflow, friction = noise(fd.VectorFunctionSpace(mesh, "CG", 1)), real(mesh, 1)
    controls = [Control(inflow), Control(friction)]
    flow = fb.SurfaceFlow(mesh, 1e-3, boundary={1: inflow, 3: "slip"}, friction=friction, coriolis=2)
    flow.step(0.1)
    assert flow.substeps > 1
    check_derivatives(energy(flow.velocity) + fd.assemble(flow.pressure**2 * fd.dx), controls)


def test_a_replay_stays_stable_at_speeds_that_were_not_recorded():
    mesh = fd.UnitSquareMesh(2, 2)
    y, c = fd.SpatialCoordinate(mesh)[1], real(mesh, 1e-3)

    def final_energy(c, steps):
        flow = fb.SurfaceFlow(mesh, 1e-3, (c * y, 0))
        for _ in range(steps):
            flow.step(2 / steps)
        return energy(flow.velocity)

    reduced = ReducedFunctional(final_energy(c, 8), Control(c))
    with stop_annotating():
        strong = real(mesh, 5)
        assert reduced(strong) == pytest.approx(final_energy(strong, 1), rel=0.02)
        assert taylor_test(reduced, strong, real(mesh, 1)) > 1.9


def test_time_steps_from_an_eigenfield_under_a_checkpoint_schedule():
    found = []
    for schedule in (None, Revolve(3, 1)):
        set_working_tape(tape := Tape())
        if schedule:
            tape.enable_checkpointing(schedule)
        mesh = fd.UnitSquareMesh(2, 2)
        viscosity = real(mesh, 0.1)
        flow = fb.SurfaceFlow(mesh, viscosity)
        (mode,) = fb.bochner_eigenpairs(mesh, 1, 1, boundary=[3]).fields
        flow.velocity.interpolate(as_vector([inner(mode, mode), 0]))
        mode.zero()
        for _ in tape.timestepper(iter(range(3))):
            flow.step(0.1)
            J = energy(flow.velocity)
        reduced = ReducedFunctional(J, Control(viscosity))
        found.append([float(reduced(real(mesh, 0.2))), reduced.derivative().dat.data_ro[0]])
    assert found[1] == pytest.approx(found[0], rel=1e-7) and found[0][1] < 0


def test_interpolation_and_the_exterior_derivative():
    mesh = fd.UnitSquareMesh(2, 2)
    forms, f = fb.BlowupComplex(mesh), noise(fd.VectorFunctionSpace(mesh, "CG", 1))
    control = Control(f)
    density = forms.d(1, forms.interpolate(1, f)) + forms.interpolate(2, f[0] ** 2)
    check_derivatives(fd.assemble(density**2 * fd.dx), [control])


def test_calls_with_no_derivative_are_refused_if_they_take_a_function():
    mesh = fb.surface_mesh(*potato(0))
    c, space, forms = real(mesh, 1), fb.ScalarSpace(mesh), fb.BlowupComplex(mesh)
    u, v, g = space.trial_function(), space.test_function(), c * fd.Identity(3)
    for call in (
        lambda: space.solve(u * v * space.dx, c * v * space.dx),
        lambda: space.eigenpairs(c * u * v * space.dx, u * v * space.dx, 1),
        lambda: space.assemble(c * v * space.dx),
        lambda: space.coefficients(c),
        lambda: forms.hodge_decomposition(0, c),
        lambda: fb.killing_fields(mesh, 1, metric=g),
        lambda: fb.bochner_eigenpairs(mesh, 1, 1, metric=g),
    ):
        with pytest.raises(NotImplementedError, match="stop_annotating"):
            call()
    with stop_annotating():
        value = fb.bochner_eigenpairs(mesh, 1, 1, metric=g).eigenvalues
    assert fb.bochner_eigenpairs(mesh, 1, 1, curvature="spread").eigenvalues == pytest.approx(value)


@pytest.mark.parametrize("result", ["solve", "eigenfield", "connection"])
@pytest.mark.parametrize("by", ["mesh", "metric"])
def test_derivatives_by_the_geometry_are_refused(result, by):
    mesh = fb.surface_mesh(*potato(0))
    c = real(mesh, 1)
    with stop_annotating():
        metric = c * fd.Identity(3) if by == "metric" else None
        operator, nabla = fb.BochnerLaplacian(mesh, 1, metric=metric), fb.Connection(mesh, metric=metric)
        spectrum = operator.eigenpairs(1)
    if by == "mesh":
        mesh.coordinates.assign(c * mesh.coordinates.copy(deepcopy=True))
    if result == "connection":
        J = fd.assemble(nabla.grad(noise(operator.space.host))[0, 0] * fb.blowup_dx(operator.space.host))
    else:
        J = energy(operator.solve(fd.Constant((1, 2, 3))) if result == "solve" else spectrum.fields[0])
    reduced = ReducedFunctional(J, Control(c))
    assert reduced(real(mesh, 1)) == pytest.approx(float(J))
    for use in (reduced.derivative, lambda: reduced(real(mesh, 2))):
        with pytest.raises(NotImplementedError, match="mesh, the metric|shape derivative"):
            use()


def test_the_interpolant_of_a_field_that_jumps():
    mesh = fb.surface_mesh(*potato(0))
    stream = noise(fd.FunctionSpace(mesh, "CG", 2))
    velocity = fd.Function(fd.FunctionSpace(mesh, "bT", 1)).interpolate(fb.Connection(mesh).curl(stream))
    check_derivatives(energy(velocity), [Control(stream)])
