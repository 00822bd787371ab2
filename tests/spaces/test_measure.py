"""The rule that an integral gets: its vertex weight, its sum at compile time, and its refusal."""

import firedrake as fd
import numpy as np
import pytest
from FIAT import ufc_simplex
from firedrake import curl, div, dot, dS, ds, dx, grad, inner, jump
from firedrake.tsfc_interface import compile_form
from helpers import shuffled, square, unit_cube
from test_families import dense, random_function
from tsfc.ufl_utils import compute_form_data

import firedrake_blowup as fb
from fiat_blowup import blowup_rule, default_vertex_weight
from fiat_blowup.internals import quadrature_hook
from fiat_blowup.rule_choice import parts_of


@pytest.fixture(scope="module")
def mesh():
    return fb.surface_mesh(*shuffled(*square(2)))


@pytest.mark.parametrize("family", ["bP", "bT"])
def test_a_source_of_higher_degree_leaves_the_weight_alone(mesh, family):
    V = fd.FunctionSpace(mesh, family, 1)
    f = random_function((fd.VectorFunctionSpace if family == "bT" else fd.FunctionSpace)(mesh, "bDG", 3))
    u, v, w = fd.TrialFunction(V), fd.TestFunction(V), fd.Function(V)
    a, L = (inner(grad(u), grad(v)) + inner(u, v)) * dx, inner(f, v) * dx
    expected = np.linalg.solve(dense(a), fd.assemble(L).dat.data)
    for _ in range(2):
        fd.solve(a == L, w)
        assert np.allclose(w.dat.data, expected, rtol=0, atol=1e-9)


def test_an_energy_its_residual_and_its_jacobian_agree(mesh):
    V = fd.FunctionSpace(mesh, "bP", 1)
    u, f, v = random_function(V), random_function(fd.FunctionSpace(mesh, "bP", 3), 1), fd.TestFunction(V)
    A, x = dense(inner(grad(fd.TrialFunction(V)), grad(v)) * fb.blowup_dx(V)), u.dat.data
    load = fd.assemble(f * v * dx).dat.data
    assert fd.assemble((inner(grad(u), grad(u)) / 2 - f * u) * dx) == pytest.approx(x @ A @ x / 2 - load @ x)
    # Here the coefficient has poles of its own.
    residual = inner(grad(u - f), grad(v)) * dx
    first = fd.assemble(residual).dat.data.copy()
    u.assign(2 * u)
    assert np.allclose(fd.assemble(residual).dat.data - first, A @ u.dat.data / 2, rtol=0, atol=1e-8)


@pytest.mark.quick
def test_the_weight_survives_a_change_of_degree_or_of_metadata(mesh):
    V = fd.FunctionSpace(mesh, "bP", 1)
    heavy = fb.blowup_dx(V, 10)
    a = inner(grad(fd.TrialFunction(V)), grad(fd.TestFunction(V)))

    def signature(measure):
        return (a * measure).signature()

    fine = signature(fb.blowup_dx(V, 10, degree=8))
    assert fine != signature(heavy) != signature(fb.blowup_dx(V))
    for measure in (heavy(degree=8), heavy(metadata={"quadrature_degree": 8}), heavy(degree=8)(scheme="default")):
        assert signature(measure) == fine
    for measure in (heavy(metadata={"mode": "coffee"}), heavy((1, 2))):
        assert measure.metadata()["quadrature_rule"].vertex_weight == 10
    rule = blowup_rule(ufc_simplex(2), 4, 10)
    assert heavy(scheme=rule).metadata()["quadrature_rule"] is rule
    assert np.allclose(dense(a * dx(scheme=rule)), dense(a * heavy)) and not np.allclose(
        dense(a * dx), dense(a * heavy)
    )


def by_tsfc(integrand, degree, measure=dx):
    """The integral by the sector rule, in TSFC's own loops."""
    rule = blowup_rule(ufc_simplex(2 if measure is dx else 1), 2 * degree + 4, default_vertex_weight(degree))
    return integrand * measure(metadata={"quadrature_rule": rule, "mode": "coffee"})


@pytest.fixture(scope="module")
def polyhedron():
    """Its angle defects, and so its connection form, are as large as any."""
    return fb.surface_mesh(*unit_cube())


def test_flat_cells_with_a_connection_form_are_exact(polyhedron):
    V, nabla = fd.FunctionSpace(polyhedron, "bT", 2), fb.Connection(polyhedron, "spread")
    u, v, f = fd.TrialFunction(V), fd.TestFunction(V), random_function(V)
    integrand = inner(nabla.strain(u), nabla.strain(v)) + inner(nabla.turn(u), v)
    expected = dense(by_tsfc(integrand, 2))
    assert abs(dense(integrand * dx) - expected).max() < 1e-9 * abs(expected).max()
    residual = fd.assemble(fd.action(integrand * nabla.dx(V), f)).dat.data
    assert abs(residual - expected @ f.dat.data).max() < 1e-9 * abs(residual).max()


def test_a_long_sum_over_components_is_factorised(mesh, monkeypatch):
    V = fd.VectorFunctionSpace(mesh, "bP", 1, dim=5)
    monkeypatch.delattr(quadrature_hook._Integral, "add_in_mode")
    load = inner(fd.Constant(np.arange(5.0)), fd.TestFunction(V)) * fd.SpatialCoordinate(mesh)[0] * dx
    assert np.allclose(fd.assemble(load).dat.data.sum(axis=0), np.arange(5) / 2)


def test_edges_and_conditionals_in_our_loops(polyhedron):
    V, n = fd.FunctionSpace(polyhedron, "bT", 1), fd.FacetNormal(polyhedron)
    u, v, c = fd.TrialFunction(V), fd.TestFunction(V), fd.Function(fd.FunctionSpace(polyhedron, "DG", 0))
    c.dat.data[::2] = 2
    integrand = inner(fd.conditional(c("+") > 0, u("+") / c("+"), u("-")), jump(v)) + jump(u, n) * dot(v, n)("-")
    assert np.allclose(dense(integrand * dS), dense(by_tsfc(integrand, 1, dS)), rtol=0, atol=1e-9)


def test_the_blocks_of_a_jacobian_are_the_slopes_of_the_residual_on_curved_cells():
    """The terms need three rules, and the blocks have only some of them, with or without a pole."""
    mesh = fb.builtin_mesh("sphere", 0, geometry_degree=2)
    W = fd.FunctionSpace(mesh, "bP", 2) * fd.FunctionSpace(mesh, "CG", 1)
    w, step = fd.Function(W), fd.Function(W)
    for i, part in enumerate((*w.subfunctions, *step.subfunctions)):
        part.assign(random_function(part.function_space(), i))
    (u, c), (v, _) = fd.split(w), fd.TestFunctions(W)
    F = (inner(grad(u), grad(v)) + c * u * v + fd.sin(u) * v + c**9 * u * v) * dx
    product = fd.assemble(fd.derivative(F, w)).M[0, 0].values @ step.dat.data[0]
    product += fd.assemble(fd.derivative(F, w)).M[0, 1].values @ step.dat.data[1]
    values = []
    for shift in (1e-6, -2e-6):
        w += shift * step
        values.append(fd.assemble(F).dat.data[0].copy())
    assert abs((values[0] - values[1]) / 2e-6 - product).max() < 1e-7 * abs(product).max()


@pytest.mark.quick
@pytest.mark.parametrize(
    "form, points",
    [
        (lambda u, v, x: (u * v + u * u.dx(0) * v) * dx, [42]),
        (lambda u, v, x: (inner(grad(u), grad(v)) + u * v) * fb.blowup_dx(v.function_space(), 7), [51]),
        (lambda u, v, x: (inner(grad(u), grad(v)) + fd.sin(x) * v) * dx, [51, 84]),
        (lambda u, v, x: u**3 * v * dx, [84]),
        (lambda u, v, x: u * v * dx(degree=10), [84]),
        (lambda u, v, x: x**9 * v * dx, [792]),
        (lambda u, v, x: u.dx(0) ** 3 * v * dx, [528]),
        (lambda u, v, x: u * v * ds, [3]),
    ],
)
def test_each_term_gets_the_smallest_rule(mesh, form, points):
    V = fd.FunctionSpace(mesh, "bP", 2)
    (data,) = compute_form_data(form(fd.Function(V), fd.TestFunction(V), fd.SpatialCoordinate(mesh)[0])).integral_data
    (integral,) = data.integrals
    parts = parts_of(integral.integrand(), mesh, 2 if data.integral_type == "cell" else 1, integral.metadata())
    assert (
        sorted(p.rule // 2 + 1 if isinstance(p.rule, int) else np.count_nonzero(p.rule.weights) for p in parts)
        == points
    )


@pytest.mark.parametrize(
    "n, family, degree, d", [(2, "bN1curl", 2, curl), (3, "bN1curl", 1, curl), (3, "bN1div", 2, div)]
)
def test_sums_at_compile_time_are_those_at_run_time(n, family, degree, d):
    mesh = fb.surface_mesh(*square(2)) if n == 2 else fd.UnitCubeMesh(1, 1, 1)
    V = fd.FunctionSpace(mesh, fd.BrokenElement(fd.FiniteElement(family, mesh.ufl_cell(), degree)))
    u, v, f = fd.TrialFunction(V), fd.TestFunction(V), random_function(V)
    c = random_function(fd.FunctionSpace(mesh, "DG", 0))
    a = (c * inner(d(u), d(v)) + fd.Constant(3) * u[0] * v[1]) * dx
    expected = fd.assemble(fd.action(a, f)).dat.data
    assert np.allclose(dense(a) @ f.dat.data, expected, rtol=0, atol=1e-10 * abs(expected).max())


def test_sums_at_compile_time_serve_vectors_diagonals_and_other_elements(mesh):
    V, W = fd.VectorFunctionSpace(mesh, "bP", 1), fd.FunctionSpace(mesh, "Hermite", 3)
    u, v, f, g = fd.TrialFunction(V), fd.TestFunction(V), random_function(V), random_function(W)
    a = inner(fd.sym(grad(u)), grad(v)) * dx
    assert np.allclose(dense(a) @ f.dat.data.ravel(), fd.assemble(fd.action(a, f)).dat.data.ravel())
    assert np.allclose(fd.assemble(a, diagonal=True).dat.data.ravel(), dense(a).diagonal())
    b = fd.TrialFunction(W) * div(v) * dx
    assert np.allclose(dense(b) @ g.dat.data, fd.assemble(fd.action(b, g)).dat.data.ravel())


@pytest.mark.parametrize(
    "n, family, form",
    [
        (2, "bN1curl", lambda u, v, n: inner(grad(u), grad(v)) * dx),
        (2, "bP", lambda u, v, n: div(grad(u)) ** 2 * dx),
        (2, "bN1curl", lambda u, v, n: div(u) * div(v) * dx),
        (2, "bN1div", lambda u, v, n: (div(u) * div(v) + 1e-4 * curl(u) * curl(v)) * dx),
        (2, "bN1div", lambda u, v, n: inner(u, u) * inner(u, v) * dx),
        (3, "bN1curl", lambda u, v, n: inner(u, v) * ds),
        (3, "bN1curl", lambda u, v, n: jump(u, n) * jump(v, n) * dS),
        (3, "bN1div", lambda u, v, n: inner(u, v) * ds),
        (3, "bN1div", lambda u, v, n: inner(curl(u), curl(v)) * fb.blowup_dx(v.function_space())),
    ],
)
def test_integrals_with_no_finite_part_are_refused(n, family, form):
    mesh = fd.UnitSquareMesh(1, 1) if n == 2 else fd.UnitCubeMesh(1, 1, 1)
    V = fd.FunctionSpace(mesh, fd.BrokenElement(fd.FiniteElement(family, mesh.ufl_cell(), 2)))
    with pytest.raises(ValueError, match="no finite part"):
        fd.assemble(form(fd.Function(V), fd.TestFunction(V), fd.FacetNormal(mesh)))


@pytest.mark.parametrize(
    "n, family, integrand, measure",
    [
        (2, "bN1curl", lambda u, n: (u[1].dx(0) - u[0].dx(1)) ** 2 + fd.sqrt(inner(u, u) + 1e-30) ** 2, dx),
        (2, "bP", lambda u, n: u * div(grad(u)), dx),
        (2, "bN1div", lambda u, n: inner(u, u), ds),
        (3, "bN1div", lambda u, n: dot(u, n) * (dot(u, n) + div(u)), ds),
    ],
)
def test_the_accepted_integrals_do_not_depend_on_the_rule(n, family, integrand, measure):
    mesh = fd.UnitTriangleMesh() if n == 2 else fd.UnitTetrahedronMesh()
    u = random_function(fd.FunctionSpace(mesh, family, 2 if n == 2 else 1))
    coarse, fine = (fd.assemble(integrand(u, fd.FacetNormal(mesh)) * measure(degree=degree)) for degree in (4, 8))
    assert coarse == pytest.approx(fine, rel=1e-6)


def test_only_kernels_of_blowup_elements_hold_their_tables_as_bytes():
    mesh = fd.UnitTetrahedronMesh()
    for family, degree, embedded in (("bP", 1, True), ("CG", 6, False)):
        V = fd.FunctionSpace(mesh, fd.BrokenElement(fd.FiniteElement(family, mesh.ufl_cell(), degree)))
        (kernel,) = compile_form(fd.TestFunction(V) * dx, "form")
        assert bool(kernel.kinfo.kernel.code.default_entrypoint.preambles) == embedded
