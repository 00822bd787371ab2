"""With no degree and no tolerance: accurate values, their estimates, and fields on the caller's mesh."""

import json

import firedrake as fd
import known_spectra as known
import numpy as np
import pytest
from helpers import arrays, assert_honest, obj, potato, run, shuffled, square, unit_cube
from known_surfaces import HEMISPHERE, SPHERE, can, lathed, ridged, scan

import firedrake_blowup as fb
from firedrake_blowup.adaptivity import loop
from firedrake_blowup.bochner.pull_back import GivenCells
from firedrake_blowup.cli.main import main
from firedrake_blowup.internals import fiat_element
from firedrake_blowup.mesh.building import mesh_of
from firedrake_blowup.mesh.geometry import CENTRE, CellGeometry
from firedrake_blowup.mesh.source import origin
from firedrake_blowup.output.sampling import Sampler
from firedrake_blowup.surface.refinement import bisected


def total_errors(spectrum, exact):
    return abs(spectrum.eigenvalues / exact - 1), spectrum.errors + spectrum.surface_errors


@pytest.mark.quick
def test_a_hundred_modes_of_a_coarse_sphere():
    spectrum = fb.bochner_eigenpairs(fb.builtin_mesh("sphere", 1), 100)
    assert_honest(spectrum, known.sphere(100), 1e-2)
    assert not spectrum.surface_errors.any()


@pytest.mark.quick
def test_a_rod_of_needles():
    spectrum = fb.bochner_eigenpairs(fb.surface_mesh(*lathed(can(60), 24)), 6)
    true, estimated = total_errors(spectrum, known.revolution(6, *can(60)))
    assert true.max() < 1e-2 and np.all(true < estimated)


def test_sides_that_pass_close_to_a_corner_take_no_further_round():
    """Each triangle of a cube gets a vertex next to one of its corners, and so two needles."""
    vertices, faces = unit_cube()
    centres = len(vertices) + np.arange(len(faces))
    needles = np.vstack([np.column_stack([faces[:, i], faces[:, i - 2], centres]) for i in range(3)])
    mesh = fb.surface_mesh(np.vstack([vertices, (0.98, 0.01, 0.01) @ vertices[faces]]), needles)
    spectrum = fb.bochner_eigenpairs(mesh, 4, curvature="vertices")
    assert_honest(spectrum, np.array([known.cube_eigenvalue(value) for value in spectrum.eigenvalues]), 1e-2)
    assert len(spectrum.rounds) == 1


def test_a_free_boundary_lowers_the_first_degree():
    free, fixed = (fb.bochner_eigenpairs(fb.builtin_mesh("disk", 0), 12, boundary=b) for b in ("free", "dirichlet"))
    assert len(free.rounds) == 1 and free.rounds[0].degree < fixed.rounds[0].degree


@pytest.mark.parametrize(
    "mesh, options",
    [
        (lambda: fb.surface_mesh(*scan(SPHERE, 1500)), {}),
        (lambda: fb.surface_mesh(*scan(SPHERE, 2000, 0.15)), {"symmetry": 2}),
        (lambda: fb.surface_mesh(*scan(HEMISPHERE, 1500)), {"boundary": "dirichlet"}),
        (lambda: fb.surface_mesh(*arrays("moebius", 3)), {}),
        (lambda: fd.UnitSquareMesh(30, 30), {"boundary": 1}),
    ],
)
def test_a_scan_takes_one_solve_and_is_judged_locally(mesh, options):
    mesh = mesh()
    spectrum = fb.bochner_eigenpairs(mesh, 6, **options)
    assert [step.degree for step in spectrum.rounds] == [1] and spectrum.operator.mesh is mesh
    true = assert_honest(spectrum, fb.bochner_eigenpairs(mesh, 6, 3, **options).eigenvalues)
    assert np.all(spectrum.errors < 4 * true) and np.all(
        spectrum.errors < np.maximum(0.01, spectrum.surface_errors / 3)
    )


@pytest.mark.parametrize("count, degree", [(12, 2), (40, 3)])
def test_many_modes_of_a_scan_are_judged_locally_at_a_higher_degree(count, degree, monkeypatch):
    monkeypatch.setattr(loop.calibration, "COSTLY_JUDGE", 0)
    mesh = fd.UnitSquareMesh(10, 10)
    spectrum = fb.bochner_eigenpairs(mesh, count, boundary="dirichlet")
    assert spectrum.rounds[-1].degree == degree and spectrum.operator.mesh is mesh
    squares = np.arange(1, 20) ** 2
    true = assert_honest(spectrum, np.pi**2 * np.sort(np.add.outer(squares, squares).ravel()).repeat(2)[:count], 1e-2)
    assert np.median(spectrum.errors / true) < 5


@pytest.mark.quick
def test_stretched_cells_do_not_hide_their_error_from_the_local_estimate():
    spectrum = fb.bochner_eigenpairs(fd.UnitSquareMesh(100, 10), 6, boundary="dirichlet")
    assert_honest(spectrum, np.pi**2 * np.array([2, 2, 5, 5, 5, 5]), 1e-2)


@pytest.mark.parametrize(
    "mesh",
    [
        lambda: fb.builtin_mesh("sphere", 1),
        lambda: fb.builtin_mesh("sphere", 0, geometry_degree=4),
        lambda: fd.UnitIcosahedralSphereMesh(1, degree=3),
        lambda: fb.level_set_mesh(lambda x, y, z: x * x + y * y + z * z - 1, 1.5),
    ],
)
def test_the_fields_are_orthonormal_eigenfields_on_the_callers_mesh(mesh):
    """The first six are the rotations and the gradients of the coordinates."""
    mesh = mesh()
    spectrum = fb.bochner_eigenpairs(mesh, 48)
    fields = spectrum.fields
    assert all(field.function_space().mesh() is mesh for field in fields)
    assert np.allclose(spectrum.coefficients(fields[7]), np.eye(48)[7], atol=1e-9)
    x = CellGeometry(mesh).points(CENTRE)[:, 0]
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    exact = np.array([v for e in np.eye(3) for v in (np.cross(e, x), e - (x @ e)[:, None] * x)]).reshape(6, -1)
    V = fields[0].function_space()
    basis = fiat_element(V).tabulate(0, CENTRE)[0, 0][:, 0]
    found = np.array([basis @ field.dat.data_ro[V.cell_node_map().values] for field in fields[:6]]).reshape(6, -1)
    assert np.linalg.lstsq(exact.T, found.T)[1].sum() < 0.02**2 * np.sum(found**2)


@pytest.mark.quick
def test_fields_come_back_from_the_cut_needles_of_a_can():
    mesh = fb.surface_mesh(*lathed(can(12), 12))
    spectrum = fb.bochner_eigenpairs(mesh, 6)
    assert spectrum.operator.mesh.cell_set.size > mesh.cell_set.size
    assert spectrum.fields[0].function_space().mesh() is mesh
    back = Sampler(spectrum.fields, 1).vertex_vectors()
    assert abs(back - spectrum.vertex_vectors).max() < 0.03 * abs(back).max()


@pytest.mark.parametrize("symmetry", [1, 3])
def test_a_polynomial_comes_back_exactly_whatever_the_winding(symmetry):
    def power(space):
        x = space.geometry.points(space.points)
        return np.sum(space.geometry.coframes(space.points) * (x[..., ::-1] + (1, 2, 3)), axis=-1) ** symmetry

    mesh = fb.surface_mesh(*shuffled(*potato(0)))
    surface = fb.surface_of(mesh).marked()
    for seed in range(3):
        surface = bisected(surface, np.random.default_rng(seed).random(surface.faces.shape) < 0.2)[0]
    fine, space = (fb.TangentSpace(cells, 3, symmetry) for cells in (mesh_of(surface), mesh))
    given = GivenCells(mesh, None, origin(mesh).triangles, origin(mesh).corners)
    assert np.allclose(given.values(space, fine, power(fine)[None])[0], power(space), rtol=0, atol=1e-4)


def test_a_metric_gives_fields_on_its_own_mesh():
    mesh = fd.UnitSquareMesh(2, 2)
    spectrum = fb.bochner_eigenpairs(mesh, 2, boundary="dirichlet", metric=4 * fd.Identity(2))
    assert_honest(spectrum, np.full(2, np.pi**2 / 2), 1e-2)
    u = spectrum.fields[0]
    assert fd.assemble(16 * fd.inner(u, u) * fb.blowup_dx(u.function_space())) == pytest.approx(1, 1e-6)


@pytest.mark.quick
def test_the_built_in_tetrahedron_is_the_polyhedron():
    exact = known.disphenoid(6, (1, 0), (0.5, 0.75**0.5))
    assert_honest(fb.bochner_eigenpairs(fb.builtin_mesh("tetrahedron", 1), 6), exact, 1e-2)


def test_a_narrow_ridge_is_no_shortfall():
    case = ridged(0.001, 0.004, 1.1)
    assert_honest(case.solved(6, by_default=True), case.exact()[:6], 1e-2, 1e-9)


def test_bounded_work_says_how_far_it_got(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(loop.calibration, "MOST_ROUNDS", 1)
    (tmp_path / "square.obj").write_text(obj(np.pad(square(24)[0], [(0, 0), (0, 1)]), square(24)[1]))
    assert main(["eigs", str(tmp_path / "square.obj"), "--boundary", "dirichlet", "-n", "8", "--json"]) == 0
    result = json.loads(capfd.readouterr().out)
    assert max(result["errors"]) > 0.01 and "--tol (tol=) would go on" in result["shortfall"]


def test_python_and_the_command_agree_on_any_number_of_ranks(tmp_path):
    for name, cells in {"scan": scan(SPHERE, 1500), "can": lathed(can(8), 16)}.items():
        path = tmp_path / f"{name}.obj"
        path.write_text(obj(*cells))
        spectrum = fb.bochner_eigenpairs(fb.load_surface(path), 4)
        done = run("blowup", "eigs", path, "-n", "4", "--json", "-o", tmp_path / "modes.npz", ranks=2)
        assert done.returncode == 0, done.stderr
        for result in json.loads(done.stdout), np.load(tmp_path / "modes.npz"):
            assert np.allclose(result["eigenvalues"], spectrum.eigenvalues, rtol=1e-6)
            assert np.allclose(result["errors"], spectrum.errors, rtol=0.05)
            assert np.allclose(result["surface_errors"], spectrum.surface_errors, rtol=0.01)


@pytest.mark.quick
def test_true_corners_get_their_cone_modes_at_a_given_degree():
    mesh = fb.surface_mesh(*unit_cube(), smooth=True, refine=1)
    assert fb.bochner_eigenpairs(mesh, 1, 4).eigenvalues[0] == pytest.approx(known.CUBE[0], 5e-3)
    assert fb.bochner_eigenpairs(mesh, 1, 4, "vertices").eigenvalues[0] < 0.98 * known.CUBE[0]


def test_a_field_with_no_degree_is_resolved_on_a_rod():
    mesh = fb.surface_mesh(*lathed(can(60), 16))
    found = fb.smoothest_field(fb.BochnerLaplacian(mesh))
    assert found.energy == pytest.approx(known.revolution(1, *can(60))[0], 1e-2)
    assert found.field.function_space().mesh() is mesh and sum(s.index for s in found.singularities) == 2
