"""Killing fields and incompressible flow, against exact solutions."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import as_vector, cross
from firedrake.petsc import PETSc
from helpers import ROOT, arrays, irregular_sphere, orders, potato, run_json, shuffled, square, unit, unit_cube
from known_surfaces import SPHERE, can, lathed, scan

import firedrake_blowup as fb

SPLIT = {"pc_type": "fieldsplit"}


def on_sphere(mesh):
    """The normal, a rotation, and n x grad Y for Y = x y z."""
    position = fd.SpatialCoordinate(mesh)
    x, y, z = n = position / fd.sqrt(fd.dot(position, position))
    return n, as_vector([-y, x, 0]), cross(n, as_vector([y * z, x * z, x * y]))


def field(flow, expression):
    return fd.Function(flow.velocity.function_space()).interpolate(expression)


def product(u, v):
    return fd.assemble(fd.inner(u, v.copy()) * fb.blowup_dx(u.function_space()))


def distance(u, v):
    difference = fd.Function(u.function_space()).assign(u - v)
    return abs(product(difference, difference) / product(v, v)) ** 0.5


@pytest.mark.quick
def test_the_strain_spectrum_of_the_sphere():
    modes = fb.killing_fields(fb.builtin_mesh("sphere", 2, 2), 11)
    assert np.allclose(modes.eigenvalues, np.repeat([0, 2, 4], [3, 3, 5]), rtol=0, atol=1e-3)
    assert np.allclose([[product(u, v) for u in modes.fields[:4]] for v in modes.fields[:4]], np.eye(4))


@pytest.mark.parametrize("name", ["spheroid", "torus"])
def test_a_surface_of_revolution_has_one_killing_field(name):
    mesh = fb.builtin_mesh("torus", 2, 2)
    if name == "spheroid":
        mesh = fb.surface_mesh(*shuffled(*irregular_sphere(2)), 2, lambda x: unit(x) * (1, 1, 1.5))
    modes, (x, y, _) = fb.killing_fields(mesh, 2), fd.SpatialCoordinate(mesh)
    assert modes.eigenvalues[0] < 2e-3 * modes.eigenvalues[1]
    rotation = fd.Function(modes.fields[0].function_space()).interpolate(as_vector([-y, x, 0]))
    assert product(modes.fields[0], rotation) ** 2 / product(rotation, rotation) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    "surface, degree", [(lambda: square(30), 1), (lambda: potato(3), 2), (lambda: scan(SPHERE, 1500, 0.15), 3)]
)
def test_the_default_raises_the_degree_on_a_scan_as_far_as_it_must(surface, degree):
    """On the noisy sphere, degree 2 is 3% too high."""
    mesh = fb.surface_mesh(*surface())
    modes = fb.killing_fields(mesh, 4)
    assert modes.fields[0].ufl_element().degree() == degree
    assert np.allclose(modes.eigenvalues, fb.killing_fields(mesh, 4, degree=4).eigenvalues, rtol=1e-2, atol=0)


def test_the_default_resolves_needles_and_corners():
    """Degree 2 on the given cells is 46% too high on the can, and 41% too low on the cube."""
    for vertices, faces in (lathed(can(20), 12), unit_cube()):
        mesh = fb.surface_mesh(vertices, faces)
        modes = fb.killing_fields(mesh, 4)
        exact = fb.killing_fields(fb.graded_mesh(mesh, 2, 1), 4, degree=4).eigenvalues
        assert np.allclose(modes.eigenvalues, exact, rtol=1e-2, atol=1e-3 * exact[-1])
        assert modes.fields[0].function_space() == fd.FunctionSpace(mesh, "bT", modes.fields[0].ufl_element().degree())


def test_the_klein_bottle_has_one_translation(tmp_path):
    modes = fb.killing_fields(fb.builtin_mesh("klein", 1), 2, degree=1)
    assert modes.eigenvalues[0] < 1e-8 and modes.eigenvalues[1] == pytest.approx(np.pi**2, rel=0.02)
    modes.save(tmp_path / "modes.npz")
    assert np.allclose(np.linalg.norm(np.load(tmp_path / "modes.npz")["face_vectors"][0], axis=1), 1)


def test_the_projective_plane_has_three_rotations():
    modes = fb.killing_fields(fb.builtin_mesh("projective-plane", 2, 2), 4, degree=1)
    assert modes.eigenvalues[2] < 0.02 and modes.eigenvalues[3] > 9


def nodal_error(u, exact):
    """The root mean square of the error in the coefficients, which needs no form."""
    return np.sqrt(np.mean((u.dat.data_ro - fd.Function(u.function_space()).interpolate(exact).dat.data_ro) ** 2))


def divergence(flow):
    """The largest divergence of the flux at the nodes of the pressure, which determine it."""
    nabla = flow.nabla
    values = fd.div(nabla.density * nabla.flux(flow.velocity))
    return abs(fd.Function(flow.pressure.function_space()).interpolate(values).dat.data_ro).max()


def sphere_stokes(refine, torque=0, advection=False, degree=2, viscosity=1, **options):
    mesh = fb.builtin_mesh("sphere", refine, degree)
    _, rotation, wave = on_sphere(mesh)
    x, y, z = fd.SpatialCoordinate(mesh)
    force = fd.Constant(10 * viscosity) * wave + fd.grad(x * y**3 + z) + fd.Constant(torque) * rotation
    flow = fb.SurfaceFlow(mesh, viscosity, force, degree=degree, advection=advection, **options)
    u, p = flow.solve()
    return flow, nodal_error(u, wave), fd.assemble((p - x * y**3 - z) ** 2 * fd.dx(degree=2 * degree + 2)) ** 0.5


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_stokes_has_the_optimal_orders_at_any_viscosity(degree):
    levels = (2, 3) if degree < 3 else (1, 2)
    _, velocity, pressure = zip(*(sphere_stokes(refine, degree=degree) for refine in levels))
    assert orders(velocity)[0] > degree + 0.85 and orders(pressure)[0] > degree - 0.15
    assert sphere_stokes(levels[0], degree=degree, viscosity=1e-6)[1] == pytest.approx(velocity[0], rel=1e-3)


def test_steady_advection_of_one_harmonic_changes_only_the_pressure():
    (stokes, least, _), (flow, error, pressure) = sphere_stokes(2), sphere_stokes(2, advection=True)
    assert error < 1.1 * least and pressure > 0.05 and len(flow.iterations) > len(stokes.iterations)
    before = flow.velocity.copy(deepcopy=True)
    flow.step(0.5)
    assert distance(flow.velocity, before) < 1e-8


def with_a_metric():
    mesh = fd.UnitSquareMesh(3, 3)
    x, y = fd.SpatialCoordinate(mesh)
    return mesh, {"metric": fd.as_matrix([[1 + x * y, x / 3], [x / 3, fd.exp(y)]])}


SURFACES = {
    "curved, with a handle": lambda: (fb.builtin_mesh("torus", 0, 2), {}),
    "rough": lambda: (fb.surface_mesh(*shuffled(*potato())), {}),
    "CAD": lambda: (fb.load_surface(ROOT / "demos" / "link.stl"), {}),
    "walls": lambda: (fd.UnitSquareMesh(3, 3), {"boundary": {(1, 2): 0, (3, 4): "slip"}}),
    "metric": with_a_metric,
}


@pytest.mark.parametrize("name", SURFACES)
def test_a_gradient_changes_only_the_pressure_and_no_flux_has_a_divergence(name):
    mesh, options = SURFACES[name]()
    X = fd.SpatialCoordinate(mesh) / fd.Constant(abs(mesh.coordinates.dat.data_ro).max())
    stirring = fd.Constant(0)
    force = fb.Connection(mesh, metric=options.get("metric")).grad(X[0] * X[1] ** 3 + X[1])
    flow = fb.SurfaceFlow(mesh, 1e-8, force + stirring * as_vector([X[1], *[0] * (len(X) - 1)]), **options)
    for _ in range(3):
        flow.step(1)
    assert abs(flow.velocity.dat.data).max() < 1e-10 and np.ptp(flow.pressure.dat.data) > 0.1
    stirring.assign(1)
    flow.step(0.1)
    assert abs(flow.velocity.dat.data).max() > 0.01 and divergence(flow) < 1e-11


def test_boundary_values_are_balanced_exactly():
    mesh = fd.UnitSquareMesh(3, 3)
    x, y = fd.SpatialCoordinate(mesh)
    exact = as_vector([fd.exp(x) * fd.cos(2 * y) * 2, -fd.exp(x) * fd.sin(2 * y)])
    flow = fb.SurfaceFlow(mesh, 1, 3 * exact, {"on_boundary": exact}, advection=False)
    assert nodal_error(flow.solve()[0], exact) < 1e-2 and divergence(flow) < 1e-11


def test_a_metric_gives_the_flow_of_the_surface_that_it_describes():
    """The map (x, y) -> (X, Y) takes Kovasznay's flow at the Reynolds number 10 to the square."""
    errors = []
    for size in (4, 8):
        mesh = fd.UnitSquareMesh(size, size)
        x, y = fd.SpatialCoordinate(mesh)
        X, Y = x + x * y / 3, y + x * x / 4
        F = fd.grad(as_vector([X, Y]))
        decay = 5 - (25 + 4 * np.pi**2) ** 0.5
        wave = fd.exp(decay * X) * as_vector([-fd.cos(2 * np.pi * Y), decay / (2 * np.pi) * fd.sin(2 * np.pi * Y)])
        exact = fd.inv(F) * (wave + as_vector([1, 0]))
        flow = fb.SurfaceFlow(mesh, 0.1, boundary={"on_boundary": exact}, degree=3, metric=F.T * F)
        errors.append(nodal_error(flow.solve()[0], exact))
    assert orders(errors)[0] > 3.7 and errors[1] < 1e-4


@pytest.mark.parametrize("geometry_degree", [1, 2])
def test_a_spheroid_has_one_rigid_motion_and_a_sphere_three(geometry_degree):
    for height, motions in ((1, 3), (1.1, 1)):
        mesh = fb.builtin_mesh("sphere", 2, geometry_degree)
        mesh.coordinates.dat.data[:, 2] *= height
        assert [len(fb.SurfaceFlow(mesh, degree=degree).killing.fields) for degree in (2, 3)] == [motions] * 2


def test_a_cube_has_no_rigid_motion():
    assert not fb.SurfaceFlow(fb.load_surface(ROOT / "demos" / "cube.obj")).killing.fields


def test_the_field_split_solver_agrees_and_its_count_is_flat():
    flows = [sphere_stokes(refine, solver_parameters=SPLIT)[0] for refine in (1, 3)]
    assert flows[1].iterations[0] <= flows[0].iterations[0] + 5 < 45
    assert np.allclose(flows[0].velocity.dat.data, sphere_stokes(1)[0].velocity.dat.data, atol=1e-7)
    for flow in flows:
        flow.velocity.assign(2 * flow.velocity)
        flow.step(1e-3)
    assert flows[1].iterations[0] <= flows[0].iterations[0] + 10 < 60


def test_a_net_torque_is_reported_and_left_out(caplog):
    balanced = sphere_stokes(2)[1]
    assert not caplog.text
    flow, error, _ = sphere_stokes(2, torque=1)
    assert "drives a rigid motion" in caplog.text and error < 1.1 * balanced
    assert [abs(product(flow.velocity, mode)) < 1e-9 for mode in flow.killing.fields] == [True] * 3


def test_each_part_has_its_own_null_spaces():
    vertices, faces = arrays("sphere", 1)
    mesh = fb.surface_mesh(np.vstack([vertices, 2 * vertices]), np.vstack([faces, faces + len(vertices)]))
    flow = fb.SurfaceFlow(mesh, force=(0, 0, 1), advection=False)
    u, p = flow.solve()
    assert len(flow.killing.fields) == 6 and abs(u.dat.data).max() < 1e-8
    assert nodal_error(p, fd.SpatialCoordinate(mesh)[2]) < 1e-10


def test_a_harmonic_decays_at_its_rate_to_third_order_in_time_and_a_rotation_does_not():
    mesh, amplitudes = fb.builtin_mesh("sphere", 2, 2), []
    flow = fb.SurfaceFlow(mesh, viscosity=0.1, advection=False)
    rotation, wave = (field(flow, expression) for expression in on_sphere(mesh)[1:])
    for steps in (2, 4, 8):
        flow.velocity.assign(rotation + wave)
        for _ in range(steps):
            flow.step(1 / steps)
        amplitudes.append(product(flow.velocity, wave) / product(wave, wave))
    assert -np.log(amplitudes[-1]) == pytest.approx(0.1 * (3 * 4 - 2), rel=2e-3)
    assert orders(abs(np.diff(amplitudes)))[0] > 2.8 and float(flow.time) == pytest.approx(3)
    assert product(flow.velocity, rotation) / product(rotation, rotation) == pytest.approx(1, abs=2e-5)


def test_a_rossby_haurwitz_wave_has_its_phase_speed():
    mesh = fb.builtin_mesh("sphere", 2, 2)
    n, rotation, sine = on_sphere(mesh)
    (x, y, z), omega, Omega = n, 1, 2
    flow = fb.SurfaceFlow(mesh, viscosity=0.01, coriolis=2 * Omega * z)
    cosine, sine = field(flow, cross(n, as_vector([x * z, -y * z, (x * x - y * y) / 2]))), field(flow, sine)
    flow.velocity.assign(field(flow, rotation) + cosine)
    for _ in range(3):
        flow.step(0.1)
    wave = product(flow.velocity, cosine) / product(cosine, cosine) + 1j * product(flow.velocity, sine) / product(
        sine, sine
    )
    assert np.angle(wave) / (2 * 0.3) == pytest.approx(omega - 2 * (omega + Omega) / 12, rel=2e-3)
    with pytest.raises(ValueError, match="coriolis needs friction"):
        flow.solve()


def test_a_geostrophic_rotation_is_steady_for_five_days():
    """Case 2 of Williamson and others (1992), in metres and seconds, about a tilted axis."""
    mesh = fb.builtin_mesh("sphere", 2, 2)
    mesh.coordinates.dat.data[:] *= 6.371e6
    n, axis = on_sphere(mesh)[0], fd.Constant((0.6, 0, 0.8))
    flow = fb.SurfaceFlow(mesh, viscosity=1e-3, coriolis=2 * 7.292e-5 * fd.dot(axis, n))
    start = field(flow, 38.6 * cross(axis, n))
    flow.velocity.assign(start)
    for _ in range(5):
        flow.step(86400)
    assert distance(flow.velocity, start) < 1e-3 and flow.substeps > 1


def test_advection_and_its_pressure_have_their_orders_in_time():
    """The start has a divergence, and the force and the inflow vary in time."""
    mesh, t, results = fd.UnitSquareMesh(2, 2), fd.Constant(0), []
    x, y = fd.SpatialCoordinate(mesh)
    flow = fb.SurfaceFlow(mesh, 0.01, (fd.sin(9 * t) * y, 0), {1: (1 + t * t, 0), (3, 4): "slip"}, time=t)
    for steps in (12, 24, 48):
        t.assign(0)
        flow.velocity.interpolate(as_vector([1 + x * y, x * y * (1 - y)]))
        for _ in range(steps):
            flow.step(0.02 / steps)
            assert flow.substeps == 1
        results.append([flow.velocity.dat.data.copy(), flow.pressure.dat.data.copy()])
    for values in zip(*results):
        assert orders(np.linalg.norm(np.diff(values, axis=0), axis=1))[0] > 1.9


@pytest.mark.parametrize("degree, viscosity", [(1, 1e-12), (2, 1e-12), (2, 1e-2), (4, 1e-12)])
def test_long_steps_of_noise_on_a_rough_mesh_add_no_energy(degree, viscosity):
    flow = fb.SurfaceFlow(fb.surface_mesh(*shuffled(*potato())), viscosity, degree=degree)
    flow.velocity.dat.data[:] = np.random.default_rng(0).standard_normal(flow.velocity.dat.data.shape)
    flux = fd.Function(fd.FunctionSpace(flow.nabla.mesh, "BDM", degree))
    energies = []
    for dt in (1e-4, 0.01, 1, 3):
        flow.step(dt)
        energies.append(fd.norm(flux.interpolate(flow.nabla.flux(flow.velocity))))
    assert np.all(np.diff(energies) < 0) and flow.substeps > 1


def test_one_factorisation_serves_many_steps():
    mesh = fb.builtin_mesh("sphere", 1, 2)
    flow = fb.SurfaceFlow(mesh, 1e-6)
    flow.velocity.interpolate(sum(on_sphere(mesh)[1:]))
    PETSc.Log.begin()
    factorisations = PETSc.Log.Event("MatCholFctrNum")
    before = factorisations.getPerfInfo()["count"]
    for step in range(1, 11):
        flow.step(0.2 * step - float(flow.time))
    assert 1 <= factorisations.getPerfInfo()["count"] - before <= 2 and flow.substeps > 1


@pytest.mark.parametrize("viscosity", [1e-9, 0.1])
def test_thin_cells_do_not_shorten_the_steps(viscosity):
    """One column of cells is 10,000 times as thin as the others. The wave is carried at the speed 1."""
    mesh = fd.PeriodicUnitSquareMesh(8, 3)
    along = mesh.coordinates.dat.data[:, 0]
    along[np.isclose(along, 0.5)] = 3 / 8 + 1 / 80000
    x, _ = fd.SpatialCoordinate(mesh)
    flow = fb.SurfaceFlow(mesh, viscosity, degree=3)
    flow.velocity.interpolate(as_vector([1, fd.sin(2 * np.pi * x) / 10]))
    flow.step(0.25)
    amplitude = fd.Constant(np.exp(-viscosity * np.pi**2) / 10)
    assert flow.substeps < 20 and nodal_error(flow.velocity, as_vector([1, -amplitude * fd.cos(2 * np.pi * x)])) < 1e-3


def test_a_very_long_step_ends_at_the_steady_flow():
    mesh, lid = fd.UnitSquareMesh(4, 4), {"on_boundary": 0, 4: (1, 0)}
    flow = fb.SurfaceFlow(mesh, 0.05, boundary=lid)
    flow.step(1e9)
    assert distance(flow.velocity, fb.SurfaceFlow(mesh, 0.05, boundary=lid).solve()[0]) < 1e-7


def test_an_inflow_carries_its_tangential_velocity_in():
    mesh = fd.UnitSquareMesh(3, 3)
    flow = fb.SurfaceFlow(mesh, 1e-9, boundary={(1, 3): (1, 0.5)})
    flow.velocity.interpolate(fd.Constant((1, 0)))
    flow.step(8)
    assert nodal_error(flow.velocity, fd.Constant((1, 0.5))) < 1e-4


@pytest.mark.parametrize("parameters", [None, SPLIT])
def test_half_a_channel_with_a_wall_a_slip_side_and_given_ends(parameters):
    mesh = fd.UnitSquareMesh(4, 4)
    x, y = fd.SpatialCoordinate(mesh)
    exact = as_vector([1 - y * y, 0])
    flow = fb.SurfaceFlow(
        mesh, 0.5, boundary={(1, 2): exact, 3: "slip", 4: 0}, advection=False, solver_parameters=parameters
    )
    u, p = flow.solve()
    assert distance(u, field(flow, exact)) < 1e-7
    assert nodal_error(p, 0.5 - x) < 1e-7


def test_a_mesh_with_no_orientation_gets_one():
    mesh = fd.UnitIcosahedralSphereMesh(2, degree=2)
    flow = fb.SurfaceFlow(mesh, 0.01)
    wave = on_sphere(mesh)[2]
    flow.velocity.interpolate(wave)
    flow.step(1)
    assert nodal_error(flow.velocity, fd.Constant(np.exp(-0.1)) * wave) < 1e-3 and divergence(flow) < 1e-11


def test_the_driven_cavity_at_a_reynolds_number_of_1000():
    """Ghia, Ghia and Shin (1982) find the fastest return flow on the centre line at y = 0.1719."""
    mesh = fd.UnitSquareMesh(16, 16)
    u, _ = fb.SurfaceFlow(mesh, 1e-3, boundary={"on_boundary": 0, 4: (1, 0)}).solve()
    assert fd.PointEvaluator(mesh, [(0.5, 0.1719)]).evaluate(u)[0, 0] == pytest.approx(-0.383, rel=0.02)


def test_a_flow_does_not_depend_on_the_units():
    vertices, faces = potato()
    velocities = []
    for size in (1e-4, 1e4):
        mesh = fb.surface_mesh(size * vertices, faces)
        x, y, z = fd.SpatialCoordinate(mesh) / fd.Constant(size)
        flow = fb.SurfaceFlow(mesh, size, as_vector([y, x * z, 0]) / fd.Constant(size), solver_parameters=SPLIT)
        velocities.append(flow.solve()[0].dat.data_ro)
    assert np.allclose(*velocities, atol=1e-7) and abs(velocities[0]).max() > 0.1


def test_a_free_end_sets_the_pressure_and_the_data_follow_the_time():
    """The plug flow u = (t, 0) under the force (t, 0) has p = (1 - t) (1 - x)."""
    mesh, t = fd.UnitSquareMesh(3, 3), fd.Constant(0)
    flow = fb.SurfaceFlow(
        mesh, boundary={"on_boundary": "slip", 1: (t, 0), 2: "free"}, force=(t, 0), advection=False, time=t
    )
    flow.step(0.25)
    flow.step(0.5)
    assert distance(flow.velocity, field(flow, fd.Constant((0.75, 0)))) < 1e-7
    assert nodal_error(flow.pressure, 0.25 * (1 - fd.SpatialCoordinate(mesh)[0])) < 1e-7


def test_a_cap_with_a_slip_boundary_keeps_its_rotation():
    vertices, faces = arrays("sphere", 2)
    cap = fb.surface_mesh(
        vertices, faces[vertices[faces].mean(axis=1) @ vertices[np.bincount(faces.ravel()).argmin()] > 0], 2, unit
    )
    counts = [len(fb.SurfaceFlow(cap, boundary={"on_boundary": kind}).killing.fields) for kind in (0, "slip", "free")]
    assert counts == [0, 1, 3]


def test_the_slip_condition_in_a_mixed_form_by_hand():
    mesh = fd.UnitSquareMesh(2, 2)
    W = fd.FunctionSpace(mesh, "bT", 2) * fd.FunctionSpace(mesh, "DG", 0)
    w = fd.Function(W)
    w.sub(0).interpolate(fd.Constant((1, 2)))
    bc = fb.SlipBC(W.sub(0), fd.Constant((7, 5)), 3)
    fd.solve(fd.inner(w - w.copy(deepcopy=True), fd.TestFunction(W)) * fb.blowup_dx(W) == 0, w, bc)
    assert np.allclose(fd.PointEvaluator(mesh, [(0.3, 0), (0.7, 0)]).evaluate(w.sub(0)), (1, 5))


def test_errors_leave_the_flow_as_it_was():
    mesh = fd.UnitSquareMesh(4, 4)
    for options, cause in (
        ({"viscosity": 0}, "viscosity must be positive"),
        ({"friction": -1}, "friction must be positive"),
        ({"force": (1, 0, 0)}, r"force must be a vector of shape \(2,\)"),
        ({"boundary": {7: 0}}, r"tag 7: the mesh's tags are \[1, 2, 3, 4\]"),
        ({"boundary": {1: "wall"}}, "'slip' or 'free'"),
        ({"boundary": {"on_boundary": 0, 1: (1, 0)}}, "net inflow of 1"),
        ({"boundary": {1: (fd.Constant(np.nan), 0)}}, "finite"),
    ):
        with pytest.raises(ValueError, match=cause):
            fb.SurfaceFlow(mesh, advection=False, **options).solve()
    lid = {"on_boundary": 0, 4: (1, 0)}
    flow = fb.SurfaceFlow(mesh, boundary=lid, advection=False, solver_parameters=SPLIT | {"ksp_max_it": 2})
    with pytest.raises(fd.ConvergenceError, match="after 2 iterations"):
        flow.step(0.1)
    assert float(flow.time) == 0 and not flow.velocity.dat.data.any()
    with pytest.raises(ValueError, match="dt must be positive"):
        flow.step(0)


def test_two_ranks_agree_with_one():
    one, two = (run_json(ROOT / "tests" / "flow" / "flow_ranks.py", ranks=ranks) for ranks in (1, 2))
    assert [name for name in one if not np.allclose(one[name], two[name], rtol=1e-7, atol=1e-7)] == []
