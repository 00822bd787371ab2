"""``metric=``, as a UFL expression or a Regge Function."""

import firedrake as fd
import numpy as np
import pytest
from helpers import arrays, eigenvalues, error, lengths_of, orders, potato, shuffled, sphere_spectrum, square
from metric_cases import random_regge, torus, torus_spectrum

import firedrake_blowup as fb
from firedrake_blowup.mesh.geometry import CellGeometry
from firedrake_blowup.mesh.metric_function import MetricFunction


def torus_error(size, degree, regge_degree=None, **options):
    mesh, g, _ = torus(size, regge_degree)
    return error(mesh, torus_spectrum(6), degree=degree, metric=g, **options)


@pytest.mark.parametrize("degree", [pytest.param(1, marks=pytest.mark.quick), 2, 3])
def test_the_torus_of_revolution_has_the_order_2r(degree):
    assert orders([torus_error(size, degree) for size in (8, 16)]) > 2 * degree - 0.3


def test_the_torus_of_revolution_to_nine_digits():
    mesh, g, _ = torus(8, None)
    assert error(mesh, torus_spectrum(12), degree=7, metric=g) < 1e-9


@pytest.mark.parametrize("regge_degree, order", [(0, 2), (1, 2), (2, 4), (3, 6)])
def test_regge_interpolants_converge(regge_degree, order):
    errors = [torus_error(size, regge_degree + 1, regge_degree, curvature="vertices") for size in (10, 20)]
    assert orders(errors) > order - 0.5


def test_a_flat_metric_pulled_back_by_a_nonlinear_map():
    mesh = fd.PeriodicSquareMesh(8, 8, 2 * np.pi)
    x, y = fd.SpatialCoordinate(mesh)
    J = fd.grad(fd.as_vector([x + 0.3 * fd.sin(x + y), y + 0.2 * fd.cos(x) * fd.sin(y)]))
    assert error(mesh, np.repeat([0, 1, 2], [2, 8, 8]), degree=7, metric=J.T * J) < 1e-8


@pytest.mark.quick
def test_a_regge_function_of_degree_zero_is_a_mesh_of_edge_lengths():
    vertices, faces = shuffled(*potato())
    mesh, stretch = fb.surface_mesh(vertices, faces), np.array([(1, 0.3, 0), (0, 2, 0), (0.2, 0, 0.7)])
    g = fd.Function(fd.FunctionSpace(mesh, "Regge", 0)).interpolate(fd.Constant(stretch.T @ stretch))
    operator = fb.BochnerLaplacian(mesh, 2, metric=g)
    same = eigenvalues(fb.intrinsic_mesh(faces, lengths_of(vertices @ stretch.T, faces)), 6, degree=2)
    assert not operator.space.geometry.curved and operator.eigenpairs(6).eigenvalues == pytest.approx(same, 1e-10)


def test_the_result_does_not_depend_on_the_numbering():
    def spectrum(vertices, faces):
        mesh = fb.surface_mesh(vertices, faces)
        x, y = fd.SpatialCoordinate(mesh)
        return eigenvalues(mesh, 4, metric=fd.as_matrix([[1 + x * y, x / 2], [x / 2, 2 + y * y]]))

    assert spectrum(*shuffled(*square(3))) == pytest.approx(spectrum(*square(3)), rel=1e-9)


@pytest.mark.parametrize("refine", [0, 1])
def test_a_metric_on_a_mesh_in_space(refine):
    """The pull-back of the sphere's to a polyhedron. Its own defects, which a refined one inherits, play no part."""
    mesh = fb.surface_mesh(*potato(0), refine=refine)
    x = fd.SpatialCoordinate(mesh)
    g = (fd.Identity(3) - fd.outer(x, x) / fd.dot(x, x)) / fd.dot(x, x)
    assert error(mesh, sphere_spectrum(6), degree=5, metric=g) < (1e-3, 1e-6)[refine]


def test_a_multiple_of_the_metric_of_geodesic_triangles():
    mesh = fb.builtin_mesh("projective-plane", 0, 2)
    assert error(mesh, np.repeat([0.25, 1.25], [3, 5]), degree=4, metric=4 * fb.metric_of(mesh)) < 1e-5


def test_a_metric_that_jumps_along_mesh_edges():
    mesh = fd.UnitSquareMesh(4, 4)
    x, _ = fd.SpatialCoordinate(mesh)
    g = fd.as_matrix([[fd.conditional(x < 0.5, 1, 9), 0], [0, 1]])
    exact = np.pi**2 * np.repeat([1 / 4 + 1, 1 + 1], 2)
    assert error(mesh, exact, degree=7, metric=g, boundary="dirichlet") < 1e-8


def test_vectors_are_in_the_coordinates_and_orthonormal_in_the_metric():
    """The lowest fields of the torus are f(y) times the unit vectors along the two families of circles."""
    mesh, g, _ = torus(6, None)
    spectrum = fb.bochner_eigenpairs(mesh, 3, 3, metric=g)
    (u, v, w), y = spectrum.fields, fd.SpatialCoordinate(mesh)[1]
    dx = fb.blowup_dx(u.function_space())
    products = [fd.assemble(fd.dot(a, g * b) * (2 + fd.cos(y)) * dx) for a, b in ((u, u), (w, w), (u, v), (v, w))]
    assert products == pytest.approx([1, 1, 0, 0], abs=1e-7)
    rho = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(2 + fd.cos(y)).dat.data_ro
    vectors = spectrum.face_vectors[0]
    numbers = rho * vectors[:, 0] + 1j * vectors[:, 1]
    assert abs(np.angle(numbers / numbers[0])).max() < 1e-2


def test_the_directions_of_a_cross_field_are_at_right_angles_in_the_metric():
    mesh, shear = fd.UnitSquareMesh(2, 2, diagonal="crossed"), np.array([(1, 0.8), (0, 2)])
    spectrum = fb.bochner_eigenpairs(mesh, 1, 1, symmetry=4, metric=shear.T @ shear)
    for vectors in (spectrum.face_vectors, spectrum.vertex_vectors):
        powers = (vectors[0, :, :2] @ shear.T @ (1, 1j)) ** 4
        assert np.allclose(powers, powers[0]) and abs(powers[0]) == pytest.approx(1 / 4)


def test_the_source_problem():
    """On the torus, the unit field along the parallels has the Laplacian (sin y / rho)^2 times itself."""
    mesh, g, _ = torus(8, None)
    y = fd.SpatialCoordinate(mesh)[1]
    u = fd.as_vector([1 / (2 + fd.cos(y)), 0])
    found = fb.BochnerLaplacian(mesh, 4, metric=g).solve((1 + (fd.sin(y) / (2 + fd.cos(y))) ** 2) * u, c=1)
    assert np.allclose(found.dat.data_ro, fd.Function(found.function_space()).interpolate(u).dat.data_ro, atol=2e-4)


def test_the_iterative_solver_agrees():
    mesh = fd.UnitSquareMesh(12, 12)
    g = random_regge(mesh, 1)
    iterative = eigenvalues(mesh, 4, metric=g, solver_parameters={"eps_type": "lobpcg"})
    assert iterative == pytest.approx(eigenvalues(mesh, 4, metric=g), 1e-7)


def test_a_tolerance_on_a_periodic_mesh(tmp_path):
    mesh, g, _ = torus(4, None)
    spectrum = fb.bochner_eigenpairs(mesh, 6, tol=1e-8, metric=g)
    assert np.all(abs(spectrum.eigenvalues / torus_spectrum(6) - 1) <= spectrum.errors) and spectrum.errors.max() < 1e-8
    area = fd.assemble(fd.sqrt(fd.det(fb.metric_of(spectrum.operator.mesh))) * fd.dx(degree=14))
    assert spectrum.fields[0].ufl_shape == (2,) and area == pytest.approx(8 * np.pi**2, 1e-10)
    fb.plot_fields(spectrum.fields[:1], tmp_path / "torus.png")


def test_a_tolerance_finds_the_cones_of_a_metric():
    """A sheared tetrahedron that the metric makes regular. Its double cover is a flat torus."""
    vertices, faces = arrays("tetrahedron", 0)
    shear = np.array([(1, 0.5, 0), (0, 2, 0), (0, 0.3, 3)])
    mesh = fb.surface_mesh(vertices @ shear, faces)
    spectrum = fb.bochner_eigenpairs(mesh, 1, curvature="vertices", tol=1e-6, metric=np.linalg.inv(shear.T @ shear))
    assert abs(spectrum.eigenvalues[0] / (4 * np.pi**2 / 3) - 1) <= spectrum.errors[0] <= 1e-6


@pytest.mark.parametrize("kind, tol", [("kink", 1e-2), ("jump", 1e-3), ("ridge", 1e-2)])
def test_a_tolerance_covers_a_metric_that_is_rough_inside_cells(kind, tol):
    """Each is a flat rectangle, of the width that is the integral of the speed. No node of a cell is on the ridge."""
    mesh = fd.UnitSquareMesh(3, 3)
    x = fd.SpatialCoordinate(mesh)[0] - 0.41
    speed, width = {
        "kink": (1 + abs(x), 1.2581),
        "jump": (fd.conditional(x < 0, 1, 1.2), 1.118),
        "ridge": (1 + fd.max_value(0, 1 - abs(x) / 0.002) / 2, 1.001),
    }[kind]
    spectrum = fb.bochner_eigenpairs(
        mesh, 1, boundary="dirichlet", tol=tol, metric=fd.as_matrix([[speed**2, 0], [0, 1]])
    )
    assert abs(spectrum.eigenvalues[0] / (np.pi**2 * (1 + width**-2)) - 1) < spectrum.errors[0]
    assert (spectrum.shortfall is None) == (kind == "kink")


def test_a_tolerance_finds_a_narrow_bump_of_a_metric():
    """A conformal bump on a square, against a mesh that is graded towards it from the start."""

    def first_value(mesh, **options):
        x = fd.SpatialCoordinate(mesh) - fd.Constant((0.41, 0.57))
        g = (1 + 2 * fd.exp(-fd.dot(x, x) / 0.004**2)) * fd.Identity(2)
        return fb.bochner_eigenpairs(mesh, 1, boundary="dirichlet", metric=g, **{"degree": 1} | options)

    ticks = [np.unique(np.clip(c + 0.004 * np.sinh(np.arange(-6, 7)), 0, 1)) for c in (0.41, 0.57)]
    exact = first_value(fd.TensorRectangleMesh(*ticks), degree=6).eigenvalues[0]
    spectrum = first_value(fd.UnitSquareMesh(2, 2), tol=1e-2)
    assert exact > 1.1 * 2 * np.pi**2 and abs(spectrum.eigenvalues[0] / exact - 1) < spectrum.errors[0] < 1e-2


@pytest.mark.quick
def test_a_metric_is_evaluated_at_any_points():
    mesh = fb.surface_mesh(*square(2))
    x, y = fd.SpatialCoordinate(mesh)
    f = fd.Function(fd.FunctionSpace(mesh, "CG", 3)).interpolate(x**3 + y)
    geometry = CellGeometry(mesh)
    function = MetricFunction(geometry, (fd.Constant(2) + abs(fd.grad(f)[0] - 1)) * fd.Identity(2))
    lam = np.random.default_rng(0).dirichlet(np.ones(3), (mesh.cell_set.size, 5))
    corners = geometry.nodes
    factors = 2 + abs(3 * (lam @ corners)[..., 0] ** 2 - 1)
    squares = np.sum((corners[:, 1] - corners[:, 0]) ** 2, axis=1, keepdims=True)
    assert np.allclose(function(np.arange(len(lam)), lam)[..., 0], factors * squares, rtol=1e-7)


BAD = {
    r"not positive definite at \(0?.[5-9]\d*, .*in 4 of the cells": lambda x, y: [[1, 0], [0, 0.6 - x]],
    r"not positive definite at \(0, ": lambda x, y: [[1, 0], [0, x]],
    "varies by more than a factor of 16": lambda x, y: [[1, 0], [0, x + 1e-4]],
    r"blows up at \(1, ": lambda x, y: [[1 / (1 - x) ** 2, 0], [0, 1]],
    "not symmetric": lambda x, y: [[2, x], [0, 2]],
    "not finite": lambda x, y: [[1 + fd.sqrt(x - 0.5), 0], [0, 1]],
    r"two lengths at \(0.5, ": lambda x, y: [[1, 0], [0, fd.conditional(x < 0.5, 1, 1.0001)]],
    r"shape \(2, 2\).*not the shape \(\).*Identity": lambda x, y: 1 + x,
    "not str": lambda x, y: "flat",
    "another mesh": lambda x, y: fd.Identity(2) * fd.SpatialCoordinate(fd.UnitSquareMesh(1, 1))[0],
}


@pytest.mark.parametrize("words", BAD)
def test_a_bad_metric_is_refused_with_the_place(words):
    mesh = fd.UnitSquareMesh(2, 2)
    with pytest.raises(ValueError, match=words):
        fb.bochner_eigenpairs(mesh, 2, 1, metric=BAD[words](*fd.SpatialCoordinate(mesh)))


def test_a_metric_that_is_not_periodic_is_refused():
    mesh = fd.PeriodicUnitSquareMesh(3, 3)
    with pytest.raises(fb.SurfaceError, match=r"two lengths at \(0, .*periodic"):
        fb.BochnerLaplacian(mesh, 1, metric=(1 + fd.SpatialCoordinate(mesh)[0]) * fd.Identity(2))


def test_a_metric_that_the_cells_do_not_resolve_gets_a_note(caplog):
    mesh = fd.UnitSquareMesh(2, 2)
    fb.BochnerLaplacian(mesh, 1, metric=(3 + fd.sin(40 * fd.SpatialCoordinate(mesh)[0])) * fd.Identity(2))
    assert "do not resolve the metric at" in caplog.text
