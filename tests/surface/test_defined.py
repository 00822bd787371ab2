"""Level sets and parametrisations."""

import known_spectra as known
import numpy as np
import pytest
from helpers import arrays, assert_honest, eigenvalues, error, obj, torus

import firedrake_blowup as fb
from firedrake_blowup.inputs.repair.summary import summary
from firedrake_blowup.mesh.source import origin

TURN = 0, 2 * np.pi


def resolved(mesh, tol):
    surface = fb.surface_of(mesh)
    return surface.uncertainty.resolved(surface, tol, 1)


def facts(mesh):
    return summary(origin(mesh).surface)


def test_a_level_set_torus():
    mesh = fb.level_set_mesh(lambda x, y, z: (np.hypot(x, y) - 2) ** 2 + z * z - 1, [(-4, 4), (-4, 4), (-2, 2)])
    assert (facts(mesh)["genus"], facts(mesh)["parts"]) == (1, 1)
    assert_honest(fb.bochner_eigenpairs(mesh, 6, tol=1e-4), known.torus(6), 1e-4)


@pytest.mark.quick
def test_a_level_set_keeps_its_small_part():
    def balls(x, y, z):
        return (1 - (x + 0.5) ** 2 - y * y - z * z) * ((x - 1.2) ** 2 + y * y + z * z - 0.09)

    found = facts(fb.level_set_mesh(balls, 1.8))
    assert (found["parts"], found["genus"]) == (2, 0) and found["area"] == pytest.approx(4 * np.pi * 1.09, rel=1e-5)


@pytest.mark.quick
@pytest.mark.parametrize(
    "function, bounds, message",
    [
        (lambda x, y, z: z, 1, "reaches the bounds"),
        (lambda x, y, z: x * x + 1, 1, "does not change sign"),
        (lambda x, y, z: np.where(x > 0, 1, np.nan), 1, "not finite at"),
        (lambda x, y, z: 1, 1, "one array"),
        (lambda x, y, z: x, (1, 2), "bounds must be"),
    ],
)
def test_bad_level_sets(function, bounds, message):
    with pytest.raises(ValueError, match=message):
        fb.level_set_mesh(function, bounds)


@pytest.mark.quick
def test_sides_are_glued_and_poles_are_smooth():
    assert error(fb.parametric_mesh(torus, TURN, TURN), known.torus(12), degree=4) < 1e-4
    for function, u, v in (
        (lambda u, v: (np.sin(u) * np.cos(v), np.sin(u) * np.sin(v), np.cos(u)), (0, np.pi), TURN),
        (lambda u, v: (np.cos(u) * np.cos(v), np.sin(u) * np.cos(v), np.sin(v)), TURN, (-np.pi / 2, np.pi / 2)),
    ):
        assert error(fb.parametric_mesh(function, u, v, geometry_degree=5), known.sphere(16), degree=5) < 1e-7


@pytest.mark.quick
def test_a_twisted_seam():
    def band(u, v):
        return (2 + v * np.cos(u / 2)) * np.cos(u), (2 + v * np.cos(u / 2)) * np.sin(u), v * np.sin(u / 2)

    mesh = fb.parametric_mesh(band, TURN, (-1, 1))
    assert not facts(mesh)["orientable"] and facts(mesh)["boundary_loops"] == 1
    assert np.allclose(eigenvalues(mesh, 4, degree=4), eigenvalues(fb.builtin_mesh("moebius", 2, 4), 4, degree=4), 1e-4)


@pytest.mark.quick
def test_open_sides_have_tags():
    mesh = fb.parametric_mesh(lambda u, v: (np.cos(u), np.sin(u), v), TURN, (0, 2))
    exact = known.product_of(8, np.arange(-4, 5), np.pi * (np.arange(4) + 0.5) / 2)
    assert error(mesh, exact, degree=4, boundary=3) < 1e-6
    with pytest.raises(ValueError, match="its tags are 3, 4"):
        eigenvalues(mesh, 2, boundary=[1, 3])


@pytest.mark.quick
def test_a_period_with_too_few_digits_is_noted(caplog):
    fb.parametric_mesh(torus, (0, 6.2832), TURN)
    assert "almost meet" in caplog.text


def revolved(profile, cells=None):
    def function(t, v):
        r, z = profile(t)
        return r * np.cos(v), r * np.sin(v), z

    return fb.parametric_mesh(function, (0, 1), TURN, cells)


@pytest.mark.parametrize("slope, tol", [(4 / 3, 1e-3), (0.2, 1e-4)])
def test_the_tip_of_a_cone(slope, tol):
    spectrum = fb.bochner_eigenpairs(revolved(lambda t: (t, slope * t), (3, 12)), 2, boundary="dirichlet", tol=tol)
    assert_honest(spectrum, known.revolution(2, known.line((0, 0), (1, slope)), fixed=True), tol, 1e-9)


CENTRE, WIDTH = np.array([0.6, 0.64, 0.48]), 0.01


def radius(cosine):
    """Of the unit sphere with a narrow bump, by the cosine of the angle from the bump's centre."""
    return 1 + WIDTH * np.exp((2 * cosine - 2) / WIDTH**2)


def bumpy_globe(t, v):
    x = np.array([np.sin(t) * np.cos(v), np.sin(t) * np.sin(v), np.cos(t)])
    return x * radius(np.tensordot(CENTRE, x, 1))


def bumpy_ball(*x):
    r = np.linalg.norm(x, axis=0) + 1e-300
    return r - radius(np.tensordot(CENTRE, x, 1) / r)


@pytest.mark.parametrize(
    "mesh", [lambda: fb.parametric_mesh(bumpy_globe, (0, np.pi), TURN), lambda: fb.level_set_mesh(bumpy_ball, 1.5)]
)
def test_a_bump_between_the_points_of_the_cells(mesh):
    def meridian(start, end):
        def curve(t):
            angle = start + (end - start) * t
            return radius(np.cos(angle)) * np.sin(angle), radius(np.cos(angle)) * np.cos(angle)

        return curve

    exact = known.revolution(6, meridian(0, 6 * WIDTH), meridian(6 * WIDTH, np.pi))
    assert exact[-1] > 1.08
    spectrum = fb.bochner_eigenpairs(mesh(), 6, tol=1e-2)
    assert_honest(spectrum, exact, 1e-2, 1e-9)
    assert fb.surface_of(spectrum.operator.mesh).probe_spacing < 0.025


@pytest.mark.quick
def test_probing_leaves_a_smooth_formula_alone():
    mesh = fb.parametric_mesh(torus, TURN, TURN)
    assert len(resolved(mesh, 1e-10).faces) == mesh.cell_set.size


@pytest.mark.quick
def test_a_crease_inside_cells_is_charged():
    surface = resolved(revolved(lambda t: (1 + abs(t - 0.41) / 2, t), (3, 8)), 1e-3)
    heights = surface.corners[..., 2]
    crossed = (heights.min(axis=1) < 0.41) & (heights.max(axis=1) > 0.41)
    for charge in (surface.uncertainty.curvature, surface.uncertainty.metric):
        assert charge[crossed].min() > 1e-3 and charge[~crossed].max() < 1e-9


@pytest.mark.quick
def test_a_starting_mesh_is_refined_only_where_it_bends():
    mesh = fb.level_set_mesh(lambda x, y, z: x * x + y * y + (z / 5) ** 2 - 1, 5.5)
    eccentricity = 0.96**0.5
    area = 2 * np.pi * (1 + 5 * np.arcsin(eccentricity) / eccentricity)
    assert mesh.cell_set.size < 1000 and facts(mesh)["area"] == pytest.approx(area, rel=1e-5)


@pytest.mark.quick
def test_geometry_degree_one_means_the_flat_cells_in_python_too(tmp_path):
    (tmp_path / "icosahedron.obj").write_text(obj(*arrays("sphere", 0)))
    flat = known.evenly_curved(5 * 3**0.5 / np.sin(0.4 * np.pi) ** 2)
    for mesh, exact in (
        (fb.builtin_mesh("sphere", 0), known.sphere(6)),
        (fb.builtin_mesh("sphere", 0, geometry_degree=1), flat),
        (
            fb.load_surface(tmp_path / "icosahedron.obj", smooth=True, refine=1, crease_angle=50, geometry_degree=1),
            flat,
        ),
    ):
        assert_honest(fb.bochner_eigenpairs(mesh, 6, tol=1e-3), exact, 1e-3)


@pytest.mark.parametrize("cells", [None, (3, 3)])
def test_an_annulus_whose_cells_nearly_fold(cells):
    mesh = fb.parametric_mesh(lambda r, t: (r * np.cos(t), r * np.sin(t)), (0.02, 1), TURN, cells)
    exact = known.revolution(2, known.line((0.02, 0), (1, 0)), fixed=True, cells=24)
    assert_honest(fb.bochner_eigenpairs(mesh, 2, boundary="dirichlet", tol=1e-3), exact, 1e-3, 1e-7)


@pytest.mark.quick
def test_a_pole_is_no_kink_and_hides_no_feature():
    def probed(height, angle):
        def cone(t, v):
            x, y = t * np.cos(v), t * np.sin(v)
            return x, y, t / 50 + height * np.exp(-((x - 0.1) ** 2 + (y - 0.03) ** 2) / 0.003**2)

        return resolved(fb.parametric_mesh(cone, (0, 1), (0, angle), (3, 12)), 1e-2)

    for angle in 4, 2 * np.pi:
        assert len(probed(0, angle).faces) == 60 and len(probed(0.003, angle).faces) > 100
