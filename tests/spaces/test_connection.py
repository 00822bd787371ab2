"""Covariant derivatives in forms written by hand."""

from importlib import import_module

import firedrake as fd
import numpy as np
import pytest
from FIAT import ufc_simplex
from firedrake import dot, inner
from helpers import eigenvalues, obj, orders, potato, shuffled, sphere_spectrum, square
from scipy.linalg import eigh

import firedrake_blowup as fb
from fiat_blowup import BlowupLagrange, BlowupQuadrature, default_vertex_weight, least_vertex_weight
from firedrake_blowup.solvers.eigen import lowest_eigenpairs
from firedrake_blowup.solvers.pencil import Pencil
from firedrake_blowup.spaces.least_weight import least_divergence_weight


def bochner_forms(nabla, V):
    u, v, dx = fd.TrialFunction(V), fd.TestFunction(V), nabla.dx(V)
    return nabla.inner(nabla.grad(u), nabla.grad(v)) * dx, nabla.inner(u, v) * dx


def spectrum(nabla, degree, count):
    forms = bochner_forms(nabla, fd.FunctionSpace(nabla.mesh, "bT", degree))
    return lowest_eigenpairs(Pencil(*(fd.assemble(form).petscmat for form in forms), 1 / nabla.area), count).values


def random_function(V, seed=0):
    f = fd.Function(V)
    f.dat.data[:] = np.random.default_rng(seed).standard_normal(f.dat.data.shape)
    return f


def largest(mesh, *expressions):
    """The largest entry at the centres of the cells."""
    entries = fd.as_vector([e[index] if index else e for e in expressions for index in np.ndindex(e.ufl_shape)])
    return abs(fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0, dim=len(entries))).interpolate(entries).dat.data).max()


@pytest.mark.quick
@pytest.mark.parametrize("curvature", ["spread", "vertices"])
def test_the_bochner_form_has_the_solvers_spectrum(curvature):
    mesh = fb.surface_mesh(*shuffled(*potato()))
    found = spectrum(fb.Connection(mesh, curvature), 1, 10)
    assert np.allclose(found, eigenvalues(mesh, 10, curvature=curvature), rtol=1e-9, atol=0)


def test_it_needs_no_orientation():
    mesh = fb.builtin_mesh("moebius", 1)
    space, nabla = fb.TangentSpace(mesh), fb.Connection(mesh)
    found = space.eigenpairs(*bochner_forms(nabla, space.host), 6)[0]
    assert np.allclose(found, eigenvalues(mesh, 6), rtol=1e-8, atol=0)
    with pytest.raises(fb.SurfaceError, match="not orientable"):
        nabla.turn(space.trial_function())


def test_a_refined_mesh_keeps_its_parents_connection(tmp_path):
    (tmp_path / "model.obj").write_text(obj(*shuffled(*potato(0))))
    limit = eigenvalues(fb.load_surface(tmp_path / "model.obj"), 1, degree=6, curvature="spread")[0]
    mesh = fb.load_surface(tmp_path / "model.obj", refine=2)
    assert spectrum(fb.Connection(mesh, "spread"), 1, 1)[0] == pytest.approx(limit, rel=0.015)
    assert spectrum(fb.Connection(mesh, "spread"), 2, 1)[0] == pytest.approx(limit, rel=1e-3)


def test_on_curved_cells_the_order_is_the_solvers():
    meshes = (fb.builtin_mesh("sphere", refine, 2) for refine in (1, 2))
    errors = [abs(spectrum(fb.Connection(mesh), 2, 16) / sphere_spectrum(16) - 1).max() for mesh in meshes]
    assert orders(errors)[0] > 3.8 and errors[1] < 3e-4


def test_the_operators_on_the_sphere():
    """r = e_z x n is a rotation, g = grad z has the gradient -z P, and n x g = -r."""
    mesh = fb.builtin_mesh("sphere", 3, 3)
    nabla, x = fb.Connection(mesh), fd.SpatialCoordinate(mesh)
    r, g, P = fd.as_vector([-x[1], x[0], 0]), fd.as_vector([0, 0, 1]) - x[2] * x, fd.Identity(3) - fd.outer(x, x)
    first = nabla.grad(x[2]) - g, nabla.grad(g) + x[2] * P, nabla.strain(r), nabla.turn(g) + r, nabla.curl(x[2]) - r
    second = nabla.div(g) + 2 * x[2], nabla.div(r), nabla.curl(r) - 2 * x[2], nabla.curl(g), nabla.div(x[2] * P) - g
    assert largest(mesh, *first, *second) < 1e-3


def test_the_plane_has_ufls_operators():
    mesh = fb.surface_mesh(*shuffled(*square(3)))
    nabla, u = fb.Connection(mesh), random_function(fd.FunctionSpace(mesh, "bT", 1))
    pairs = (nabla.grad, fd.grad), (nabla.curl, fd.curl), (nabla.turn, fd.perp)
    assert largest(mesh, *(ours(u) - theirs(u) for ours, theirs in pairs)) < 1e-11


def test_the_divergence_and_the_curl_integrate_by_parts_on_a_rough_mesh():
    mesh = fb.surface_mesh(*shuffled(*potato()))
    nabla, V = fb.Connection(mesh), fd.FunctionSpace(mesh, "bT", 1)
    u, f = random_function(V), fd.SpatialCoordinate(mesh)[0] + 2
    assert abs(fd.assemble((nabla.div(u, exact=True) * f + dot(u, nabla.grad(f))) * nabla.dx(V))) < 1e-8
    assert abs(fd.assemble((nabla.curl(u, exact=True) * f - dot(u, nabla.curl(f))) * nabla.dx(V))) < 1e-8


def test_the_adjoint_of_a_nonlinear_problem():
    adjoint = import_module("firedrake.adjoint")

    mesh = fb.surface_mesh(*potato(0))
    nabla, V = fb.Connection(mesh), fd.FunctionSpace(mesh, "bT", 1)
    force, direction, v, dx = random_function(V), random_function(V, 1), fd.TestFunction(V), nabla.dx(V)
    with adjoint.set_working_tape():
        adjoint.continue_annotation()
        try:
            u = fd.Function(V)
            fd.solve((inner(nabla.grad(u), nabla.grad(v)) + inner(dot(u, u) * u - force, v)) * dx == 0, u)
            energy = adjoint.ReducedFunctional(fd.assemble(inner(u, u) * dx), adjoint.Control(force))
        finally:
            adjoint.pause_annotation()
        assert adjoint.taylor_test(energy, force, direction) > 1.95


def torus_chart(size):
    mesh = fd.PeriodicRectangleMesh(size, size, 2 * np.pi, 2 * np.pi)
    return mesh, fd.as_matrix([[(2 + fd.cos(fd.SpatialCoordinate(mesh)[1])) ** 2, 0], [0, 1]])


def test_a_metric_has_the_spectrum_and_the_killing_field_of_its_surface():
    mesh, metric = torus_chart(12)
    exact = eigenvalues(fb.builtin_mesh("torus", 2, 4), 6, degree=4)
    assert np.allclose(spectrum(fb.Connection(mesh, metric=metric), 2, 6), exact, rtol=2e-3, atol=0)
    modes = fb.killing_fields(mesh, 2, degree=1, metric=metric)
    assert modes.eigenvalues[0] < 1e-6 < 0.1 < modes.eigenvalues[1]


@pytest.mark.parametrize("dim", [2, 3])
def test_a_flat_metric_pulled_back_by_a_nonlinear_map(dim):
    """The operators are those of the plane, in the coordinates (s, t) = (x + y^2 / 2, y + x^2 / 4)."""
    vertices, faces = square(2)
    mesh = fb.surface_mesh(np.insert(vertices, 2, vertices[:, 0], axis=1)[:, :dim], faces)
    x, y, *_ = fd.SpatialCoordinate(mesh)
    F, chart = fd.as_matrix([[1, y], [x / 2, 1]]), fd.as_matrix(np.eye(2, dim).tolist())
    push, pull = dot(F, chart), dot(fd.as_matrix([[1, 0], [0, 1], [1, 0]][:dim]), fd.inv(F))
    normal = fd.as_vector([1, 0, -1] if dim == 3 else [0, 0])
    nabla = fb.Connection(mesh, metric=dot(push.T, push) + fd.outer(normal, normal))
    s, t = x + y * y / 2, y + x * x / 4
    u, D = fd.as_vector([s * t, s - t]), fd.as_matrix([[t, s], [1, -1]])
    w, side = dot(pull, u), fd.sign(fd.CellNormal(mesh)[2]) if dim == 3 else 1
    errors = [
        push * nabla.grad(w) * pull - D,
        push * nabla.strain(w) * pull - fd.sym(D),
        push * nabla.turn(w) - side * fd.perp(u),
        push * nabla.grad(s * t) - D[0, :],
        push * nabla.div(pull * D.T * push) - fd.as_vector([0, 1]),
        nabla.div(w) - fd.tr(D),
        nabla.curl(w) - side * (1 - s),
        nabla.inner(nabla.grad(w), nabla.grad(w)) - inner(D, D),
    ]
    assert nabla.admits_bT and largest(mesh, *errors) < 1e-11


def test_a_regge_metric_that_jumps_needs_the_glued_space():
    mesh, smooth = torus_chart(6)
    metric = fd.Function(fd.FunctionSpace(mesh, "Regge", 0)).interpolate(smooth)
    nabla, space = fb.Connection(mesh, metric=metric), fb.TangentSpace(mesh, metric=metric)
    with pytest.raises(ValueError, match="metric jumps"):
        nabla.grad(fd.TrialFunction(fd.FunctionSpace(mesh, "bT", 1)))
    found = space.eigenpairs(*bochner_forms(nabla, space.host), 6)[0]
    assert np.allclose(found, eigenvalues(mesh, 6, metric=metric), rtol=1e-8, atol=0)
    assert fb.Connection(mesh, metric=metric.interpolate(fd.as_matrix([[2, 1], [1, 3]]))).admits_bT


def least_eigenvalue(form, degree, weight, apex):
    """Of one triangle's matrix, relative to its largest."""
    rule = BlowupQuadrature(ufc_simplex(2), 2 * degree + 4, weight)
    tables = BlowupLagrange(ufc_simplex(2), degree).tabulate(1, rule.get_points())
    slopes = np.tensordot(np.linalg.inv([[1, 0], apex]), [tables[1, 0], tables[0, 1]], 1)
    D = np.einsum("ab,cip->bcaip", np.eye(2), slopes).reshape(2, 2, -1, len(rule.get_weights()))
    parts = {"grad": D, "strain": D + D.swapaxes(0, 1), "div": D[0, 0] + D[1, 1], "curl": D[1, 0] - D[0, 1]}[form]
    values = eigh(sum(part * rule.get_weights() @ part.T for part in parts.reshape(-1, *D.shape[2:])))[0]
    return values[0] / values[-1]


@pytest.mark.parametrize(
    "degree, strain, divergence",
    [(1, 2.14, 2.72), (2, 3.17, 3.55), (3, 3.76, 4.05), (4, 4.22, 4.47), (5, 4.61, 4.75), (6, 4.93, 5.05)],
)
def test_the_least_weights_of_the_manual(degree, strain, divergence):
    shapes = (0.5, 0.87), (0, 1), (0.5, 0.2), (0.5, 0.02), (0, 0.05)
    for form, weight in (("grad", strain), ("strain", strain), ("div", divergence), ("curl", divergence)):
        assert min(least_eigenvalue(form, degree, weight, apex) for apex in shapes) > -1e-10
        assert min(least_eigenvalue(form, degree, weight - 0.02, apex) for apex in shapes) < -1e-9
    assert strain < least_vertex_weight(degree)
    assert divergence - 0.01 < least_divergence_weight(degree) < divergence


def test_the_default_weight_serves_every_form():
    assert all(least_divergence_weight(r) < default_vertex_weight(r) - 0.05 for r in range(1, 11))


@pytest.mark.quick
def test_errors():
    mesh = fb.surface_mesh(*potato(0))
    nabla, V = fb.Connection(mesh), fd.FunctionSpace(mesh, "bT", 1)
    for call, cause in (
        (lambda: nabla.dx(V, 2.5), "indefinite below 2.71"),
        (lambda: nabla.grad(fd.Constant((1, 0))), r"shape \(\) or \(3,\) or \(3, 3\), not the shape \(2,\)"),
        (lambda: nabla.strain([1, 0, 0]), "not list"),
        (lambda: fb.Connection(mesh, "smooth"), "curvature must be"),
        (lambda: fb.Connection(fd.UnitCubeMesh(1, 1, 1)), "triangles"),
        (lambda: fb.SlipBC(fd.FunctionSpace(mesh, "bP", 1), 0, 1), "family bT"),
    ):
        with pytest.raises(ValueError, match=cause):
            call()
