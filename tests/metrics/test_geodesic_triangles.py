"""Exact spherical and hyperbolic triangles."""

import json

import firedrake as fd
import numpy as np
import pytest
import sympy
from helpers import arrays, eigenvalues, error, irregular_sphere, lengths_of, shuffled, sphere_spectrum

import firedrake_blowup as fb
from firedrake_blowup.cli.main import main
from firedrake_blowup.inputs.named.builtin import builtin_surface
from firedrake_blowup.inputs.repair.summary import summary
from firedrake_blowup.mesh.building import mesh_of
from firedrake_blowup.mesh.metric_geometry import geometry_of
from firedrake_blowup.spaces.measure import integrand_degree
from firedrake_blowup.surface.geodesic import GeodesicTriangles
from firedrake_blowup.surface.refinement import bisected, refined

# 1 plus the scalar eigenvalues of Strohmaier and Uski, arXiv:1110.2150.
BOLZA = 1 + np.repeat([0, 3.838887258842200, 5.353601341189050, 8.249554815200658], [4, 6, 8, 4])
TETRAHEDRON = np.array([(0, 1, 2), (0, 3, 1), (0, 2, 3), (1, 3, 2)])


def spherical(vertices, faces):
    return faces, 2 * np.arcsin(lengths_of(vertices, faces) / 2)


def test_the_bolza_surface():
    assert error(fb.builtin_mesh("bolza", 0, 2), BOLZA, degree=7) < 1e-10


@pytest.mark.quick
def test_bolza_is_flat_only_at_geometry_degree_one():
    flat, exact = (error(fb.builtin_mesh("bolza", 0, k), BOLZA, degree=3) for k in (1, 2))
    assert flat > 1e-2 and exact < 2e-4


def test_the_sphere_of_radius_two():
    faces, lengths = spherical(*shuffled(*irregular_sphere(1)))
    assert error(fb.intrinsic_mesh(faces, 2 * lengths, gauss_curvature=0.25), sphere_spectrum(30) / 4, degree=8) < 1e-9


def test_the_projective_plane():
    """Of the sphere's fields, the gradients of even harmonics and the turned gradients of odd ones are left."""
    assert error(fb.builtin_mesh("projective-plane", 0, 2), np.repeat([1, 5, 11, 19], [3, 5, 7, 9]), degree=8) < 1e-9


def test_kleins_quartic_against_its_scalar_laplacian():
    """The first scalar eigenvalue occurs 8 times (Fortier Bourque and Petri, arXiv:2111.14699)."""
    mesh = fb.builtin_mesh("klein-quartic", 0, 2)
    (one, harmonic), (value, repeats) = fb.bochner_eigenpairs(mesh, 8, 5).multiplicities()
    assert (harmonic, repeats) == (6, 16) and one == pytest.approx(1, 1e-7)

    V, g = fd.FunctionSpace(mesh, "CG", 4), fb.metric_of(mesh)
    u, v, area, dx = fd.TrialFunction(V), fd.TestFunction(V), fd.sqrt(fd.det(g)), fd.dx(degree=12)
    problem = fd.LinearEigenproblem(fd.dot(fd.grad(u), fd.inv(g) * fd.grad(v)) * area * dx, u * v * area * dx)
    options = {"eps_gen_hermitian": None, "st_type": "sinvert", "eps_target": 2}
    solver = fd.LinearEigensolver(problem, 1, solver_parameters=options)
    solver.solve()
    assert value == pytest.approx(1 + solver.eigenvalue(0), 1e-6)


def test_line_and_cross_fields():
    mesh = fb.intrinsic_mesh(*spherical(*arrays("sphere", 1)), gauss_curvature=1)
    assert error(mesh, sphere_spectrum(18, 4), degree=6, symmetry=4) < 1e-6


@pytest.mark.quick
@pytest.mark.parametrize("curvature", [1, -1])
@pytest.mark.parametrize("size", [1, 1e-9])
def test_the_metric_against_the_projection_in_fifty_digits(curvature, size):
    lengths, point, (x, y) = size * np.array([0.9, 1.3, 1.1]), (0.2, 0.5), sympy.symbols("x y")
    a, b, c = (sympy.cos(sympy.sqrt(curvature) * sympy.Float(length, 50)) for length in lengths)
    gram, lam = sympy.Matrix([[1, c, b], [c, 1, a], [b, a, 1]]), sympy.Matrix([1 - x - y, x, y])
    J = (lam / sympy.sqrt(lam.dot(gram * lam))).jacobian([x, y])
    g = sympy.Matrix([J[:, i].dot(gram * J[:, j]) / curvature for i, j in ((0, 0), (0, 1), (1, 1))])
    at = {x: sympy.Float(point[0], 50), y: sympy.Float(point[1], 50)}

    triangle = GeodesicTriangles(lengths[None], curvature, np.eye(3)[None])
    for found, exact in ((triangle.values, g), (triangle.derivatives, g.jacobian([x, y]))):
        exact = np.array(exact.subs(at), dtype=float).ravel()
        assert found(np.array([point]), slice(None)).ravel() == pytest.approx(exact, rel=1e-10, abs=0)


@pytest.mark.quick
def test_refinement_halves_the_true_edges():
    cut, built = (summary(s) for s in (refined(builtin_surface("bolza", 0, 2), 2), builtin_surface("bolza", 2, 2)))
    assert all(cut[key] == pytest.approx(built[key], rel=1e-10) for key in built)
    assert cut["area"] == pytest.approx(4 * np.pi, 1e-12)


def test_four_large_triangles_converge_under_refinement():
    lengths = np.full((4, 3), np.arccos(-1 / 3))
    meshes = (fb.intrinsic_mesh(TETRAHEDRON, lengths, gauss_curvature=1, refine=k) for k in (2, 3))
    coarse, fine = (error(mesh, sphere_spectrum(6), degree=3) for mesh in meshes)
    assert fine < 2e-5 and coarse / fine > 2**5.3


def test_cells_graded_down_to_a_billionth_keep_their_curvature():
    surface = builtin_surface("bolza", 0, 2)
    for _ in range(30):
        at_vertex = surface.faces == 5
        surface, _ = bisected(surface, np.roll(at_vertex, 1, axis=1) | np.roll(at_vertex, 2, axis=1))
    mesh = mesh_of(surface)
    curvature, areas = fb.gauss_curvature(mesh), geometry_of(mesh).areas
    assert areas.min() < 1e-18 and abs(curvature.arcs.dat.data_ro).max() < 1e-12
    assert error(mesh, BOLZA[:4], degree=3) < 1e-4


def test_a_huge_triangle_must_be_refined():
    def lowest(refine):
        mesh = fb.intrinsic_mesh([(0, 1, 2)], [[6, 6, 6]], gauss_curvature=-1, refine=refine)
        return eigenvalues(mesh, 1, degree=4, boundary="dirichlet")

    with pytest.raises(fb.SurfaceError, match="in face 0 .* refine"):
        lowest(1)
    assert lowest(3) == pytest.approx(lowest(4), 1e-5)


def test_a_refined_cone_surface_is_the_same_surface():
    faces, lengths = spherical(*irregular_sphere(0))
    meshes = (fb.intrinsic_mesh(faces, lengths, gauss_curvature=0.6, refine=k) for k in (1, 2))
    assert np.allclose(*(eigenvalues(mesh, 4, degree=4) for mesh in meshes), rtol=2e-6, atol=0)


def test_a_tolerance_means_the_true_bolza_surface_even_on_flat_cells():
    spectrum = fb.bochner_eigenpairs(fb.builtin_mesh("bolza", 0), 10, tol=1e-6)
    assert np.all(abs(spectrum.eigenvalues / BOLZA[:10] - 1) <= spectrum.errors) and spectrum.errors.max() <= 1e-6


def test_a_tolerance_refines_large_triangles():
    mesh = fb.intrinsic_mesh(TETRAHEDRON, np.full((4, 3), np.arccos(-1 / 3)), gauss_curvature=1)
    spectrum = fb.bochner_eigenpairs(mesh, 6, tol=1e-6)
    assert np.all(abs(spectrum.eigenvalues - 1) <= spectrum.errors) and spectrum.errors.max() <= 1e-6


def test_the_fields_are_orthonormal_in_the_metric_of_the_mesh():
    mesh = fb.builtin_mesh("bolza", 0, 2)
    g, (u, v) = fb.metric_of(mesh), fb.bochner_eigenpairs(mesh, 2, 2).fields
    dx = fb.blowup_dx(u.function_space(), degree=integrand_degree(u.function_space()))  # the rule of the operator
    products = [fd.assemble(fd.dot(a, g * b) * fd.sqrt(fd.det(g)) * dx) for a, b in ((u, u), (u, v))]
    assert products == pytest.approx([1, 0], abs=1e-9)


@pytest.mark.quick
@pytest.mark.parametrize(
    "lengths, curvature, words",
    [
        ([2, 2, 2.3], 1, "cell 1 is no triangle of curvature 1, whose perimeter is below 6.28"),
        ([1, 1, 1.2], 4, "cell 1 is no triangle of curvature 4"),
        ([1, 1, 2.1], -1, "cell 1 breaks the triangle inequality"),
        ([7, 7, 7], -4, "cell 1 is too large"),
        ([1, 1, 1], np.nan, "finite"),
        ([1, 1, 1], [1, 1], "one number"),
    ],
)
def test_lengths_that_form_no_such_triangle(lengths, curvature, words):
    with pytest.raises(ValueError, match=words):
        fb.intrinsic_mesh([(0, 1, 2), (3, 4, 5)], [[0.1, 0.1, 0.1], lengths], gauss_curvature=curvature)


@pytest.mark.parametrize("tol", [None, 1e-3])
def test_moved_coordinates_are_not_ignored(tol):
    mesh = fb.builtin_mesh("projective-plane", 0, 2)
    mesh.coordinates.dat.data[:] *= 2
    with pytest.raises(ValueError, match="must not be changed"):
        fb.bochner_eigenpairs(mesh, 1, tol=tol)


def test_an_archive_through_the_command(tmp_path, capfd):
    faces, lengths = spherical(*irregular_sphere(0))
    np.savez(path := tmp_path / "sphere.npz", faces=faces, lengths=lengths, gauss_curvature=1)
    assert main(["eigs", str(path), "--refine", "1", "--degree", "5", "-n", "6", "--json"]) == 0
    result = json.loads(capfd.readouterr().out)
    assert result["eigenvalues"] == pytest.approx([1] * 6, 1e-7) and result["gauss_curvature"] == 1
    assert main(["info", str(path), "--refine", "1", "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["area"] == pytest.approx(4 * np.pi, 1e-12)


def test_the_complex_measures_with_the_metric():
    """On the projective plane, the exact 1-forms come from the even harmonics, and the coexact ones from the odd."""
    forms = fb.BlowupComplex(fb.builtin_mesh("projective-plane", 1, 2), degree=2)
    assert forms.hodge_eigenpairs(1, 10)[0] == pytest.approx([2] * 3 + [6] * 5 + [12] * 2, rel=5e-3)
