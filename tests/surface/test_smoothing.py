"""Smooth surfaces through vertices."""

import known_spectra as known
import numpy as np
import pytest
from helpers import arrays, error, grid, irregular_sphere, potato, shuffled, square, torus, unit_cube

import firedrake_blowup as fb
from firedrake_blowup.inputs.files import Polygons
from firedrake_blowup.inputs.fit.smoothing import smoothed
from firedrake_blowup.inputs.repair.checking import checked_surface
from firedrake_blowup.inputs.tessellation.reading import interpreted
from firedrake_blowup.mesh.geometry import CellGeometry

TURN = 2 * np.pi


def fitted(vertices, faces, crease_angle=40):
    return smoothed(interpreted(checked_surface(Polygons.from_triangles(vertices, faces)), crease_angle))


def points_of(surface):
    lam = np.random.default_rng(0).dirichlet(np.ones(3), 20)
    return surface.points(np.arange(len(surface.faces)), np.tile(lam, (len(surface.faces), 1, 1)))


def test_the_sphere_from_irregular_vertices():
    assert error(fb.surface_mesh(*irregular_sphere(3), 3, smooth=True), known.sphere(30), degree=3) < 1e-5


def test_the_torus_from_a_stretched_grid():
    mesh = fb.surface_mesh(*grid(torus, np.linspace(0, TURN, 49), np.linspace(0, TURN, 25)), 3, smooth=True)
    assert error(mesh, known.torus(12), degree=3) < 1e-4


@pytest.mark.quick
def test_a_can_keeps_its_rims_and_rounds_them():
    radii, heights = [0, 0.3, 0.6, *[1] * 7, 0.6, 0.3, 0], [0] * 3 + list(np.linspace(0, 2, 7)) + [2] * 3

    def can(u, i):
        return np.take(radii, i) * np.cos(u), np.take(radii, i) * np.sin(u), np.take(heights, i)

    surface = fitted(*shuffled(*grid(can, np.linspace(0, TURN, 33), np.arange(13))))
    assert "smooth: kept 64 crease edges and 0 corners" in surface.notes
    x, y, z = np.moveaxis(points_of(surface), -1, 0)
    assert np.minimum(abs(np.hypot(x, y) - 1), np.minimum(abs(z), abs(z - 2))).max() < 1e-5


@pytest.mark.quick
def test_a_planar_boundary_is_a_curve_with_corners():
    x, faces = square(10, jitter=0)
    polar = (1 + x[:, 0]) * np.exp(0.5j * np.pi * x[:, 1])
    mesh = fb.surface_mesh(np.column_stack([polar.real, polar.imag]), faces, smooth=True)
    assert mesh.geometric_dimension == 2 and CellGeometry(mesh).area == pytest.approx(3 * np.pi / 4, rel=1e-3)
    surface = fitted(np.column_stack([polar.real, polar.imag]), faces)
    assert surface.connection.kept.sum() == 4 and points_of(surface).min() > -1e-12
    middles = surface.points(np.arange(len(faces)), np.tile((1 - np.eye(3)) / 2, (len(faces), 1, 1)))
    radii = np.linalg.norm(middles[surface.connectivity.side_valences == 1], axis=1)
    misses = np.sort(np.minimum(abs(radii - 1), abs(radii - 2)))  # the chords miss the arcs by 3e-3 and 6e-3
    assert misses[9] < 1e-5 and misses[19] < 2e-4


@pytest.mark.quick
def test_a_cube_stays_a_cube_with_its_corners():
    surface = fitted(*unit_cube())
    assert surface.geometry.flat and surface.connection.kept.all()
    spectra = (
        fb.BochnerLaplacian(fb.surface_mesh(*unit_cube(), smooth=smooth), 2, model, enriched=True)
        .eigenpairs(6)
        .eigenvalues
        for smooth, model in ((True, "spread"), (False, "vertices"))
    )
    assert np.allclose(*spectra, rtol=1e-10)


@pytest.mark.quick
def test_the_crease_angle_decides_what_an_icosahedron_is():
    assert fitted(*arrays("sphere", 0)).geometry.flat
    assert fitted(*arrays("sphere", 0), crease_angle=50).geometry.curved
    with pytest.raises(ValueError, match="crease angle"):
        fitted(*arrays("sphere", 0), crease_angle=-1)


@pytest.mark.parametrize("crease_angle", [0, 40, 180])
@pytest.mark.parametrize("seed", range(3))
def test_rough_data_lower_the_degree_and_never_fail(seed, crease_angle):
    vertices, faces = potato(2) if seed else arrays("moebius", 1)
    vertices = vertices + 0.06 * np.random.default_rng(seed).standard_normal(vertices.shape)
    for degree in (2, 5):
        mesh = fb.surface_mesh(vertices, faces, degree, smooth=True, crease_angle=crease_angle)
        assert np.all(fb.bochner_eigenpairs(mesh, 2, 1).eigenvalues > 0)
    notes = fitted(vertices, faces, crease_angle=crease_angle).notes
    assert not crease_angle or any("too few or too rough" in note for note in notes)


@pytest.mark.quick
def test_cells_meet_and_pass_through_the_vertices():
    vertices, faces = potato(2)
    surface = fitted(vertices + 0.04 * np.random.default_rng(0).standard_normal(vertices.shape), faces)
    cells = np.arange(len(faces))
    assert np.allclose(surface.points(cells, np.tile(np.eye(3), (len(faces), 1, 1))), surface.corners, atol=1e-13)
    middles = surface.points(cells, np.tile((1 - np.eye(3)) / 2, (len(faces), 1, 1))).reshape(-1, 3)
    assert np.allclose(*middles[surface.connectivity.twins], rtol=0, atol=1e-13)


def revolved(profile, rings, sides):
    def function(t, v):
        r, z = profile(t)
        return r * np.cos(v), r * np.sin(v), z

    return grid(function, np.linspace(0, 1, rings), np.linspace(0, TURN, sides + 1))


def total_errors(mesh, exact, tol, **options):
    """The true errors, and all that is reported of them. That of a fit is part of ``errors``."""
    spectrum = fb.bochner_eigenpairs(mesh, len(exact), tol=tol, **options)
    estimates = spectrum.errors + (0 if fb.surface_of(mesh).uncertainty.limits_model else spectrum.surface_errors)
    return abs(spectrum.eigenvalues / exact - 1), estimates


@pytest.mark.parametrize("length, sides, by_normals", [(5, 64, True), (1, 16, False)])
def test_two_rings_determine_no_fit(length, sides, by_normals):
    mesh = fb.surface_mesh(*revolved(lambda t: (1, length * t), 2, sides), smooth=True)
    assert (fb.surface_of(mesh).connection.model == "normals") == by_normals
    exact = (np.pi / length) ** 2 + np.array([0, 0, 1, 1, 1, 1])
    errors, estimates = total_errors(mesh, exact, 1e-4, boundary="dirichlet")
    assert errors.max() > 1e-4 and np.all(errors < estimates) and estimates.max() < 50 * errors.max()


@pytest.mark.parametrize("rings, words, accuracy", [(7, "kept 1 blunt tip", 1e-3), (4, "rounded 1 point", 3e-2)])
def test_a_blunt_tip_is_kept_or_charged(rings, words, accuracy):
    mesh = fb.surface_mesh(*revolved(lambda t: (t, t / 5), rings, 16), smooth=True)
    assert any(words in note and "(0, 0, 0)" in note for note in fb.surface_of(mesh).notes)
    exact = known.revolution(2, known.line((0, 0), (1, 0.2)), fixed=True)
    errors, estimates = total_errors(mesh, exact, 1e-3, boundary="dirichlet")
    assert errors.max() < accuracy and np.all(errors < estimates)


@pytest.mark.quick
def test_a_round_tip_and_noise_are_no_cones():
    assert not fitted(*revolved(lambda t: (t, np.hypot(t, 0.1) / 5), 7, 16)).connection.kept.any()
    vertices, faces = irregular_sphere(2)
    assert not fitted(
        vertices + 3e-3 * np.random.default_rng(0).standard_normal(vertices.shape), faces
    ).connection.kept.any()


@pytest.mark.quick
def test_truncation_and_noise_are_told_apart():
    """On the unit sphere, a radius that is off by w changes the metric by 2 w."""
    vertices, faces = irregular_sphere(2)
    exact = fitted(vertices, faces)
    misfit = 2 * abs(np.linalg.norm(points_of(exact), axis=-1) - 1).mean()
    assert misfit < exact.uncertainty.metric.mean() < 3 * misfit and exact.uncertainty.noise.mean() < 1e-3
    noisy = fitted(vertices * (1 + 3e-3 * np.random.default_rng(0).standard_normal((len(vertices), 1))), faces)
    assert noisy.uncertainty.noise.mean() == pytest.approx(2 * 3e-3, rel=0.5) and noisy.uncertainty.metric.mean() < 1e-3


@pytest.mark.quick
def test_the_denoised_fit_keeps_the_crease_angle():
    assert fitted(*arrays("sphere", 0), crease_angle=50).uncertainty.denoised().geometry.curved
