"""The families in ordinary Firedrake scripts."""

import sys

import firedrake as fd
import numpy as np
import pytest
import tsfc
from finat.point_set import PointSet
from finat.quadrature import QuadratureRule
from firedrake import avg, curl, div, dot, dS, ds, dx, grad, inner, jump
from helpers import eigenvalues, irregular_sphere, orders, potato, run, shuffled, square, unit
from oracle import values
from scipy.linalg import eigh

import firedrake_blowup as fb
from fiat_blowup.internals import register_families
from firedrake_blowup.internals import fiat_element


def mesh_in(n):
    return fb.surface_mesh(*shuffled(*square(3))) if n == 2 else fd.UnitCubeMesh(1, 1, 2)


def random_function(V, seed=0):
    f = fd.Function(V, name="f")
    f.dat.data[:] = np.random.default_rng(seed).standard_normal(f.dat.data.shape)
    return f


def dense(form):
    return fd.assemble(form).M.values


def close(f, g, tolerance=1e-11):
    return abs(f.dat.data_ro - g.dat.data_ro).max() < tolerance


def test_registering_twice_is_harmless():
    register_families()
    assert fd.FunctionSpace(fd.UnitTriangleMesh(), "bP", 1).dim() == 6


def test_tsfc_gives_the_reference_matrices_with_a_bare_dx_too():
    V = fd.FunctionSpace(fd.UnitTriangleMesh(), "bP", 1)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    nodes, flags = V.cell_node_list[0], list(map(str, fiat_element(V).flags))
    row = nodes[[flags.index(text) for text in ("012", "021", "102", "120", "201", "210")]]
    assert not V.mesh().coordinates.dat.data[V.mesh().coordinates.cell_node_map().values[0, 0]].any()
    for measure in (fb.blowup_dx(V), dx, dx(degree=9)):
        assert np.allclose(
            dense(inner(grad(u), grad(v)) * measure)[row[0], row],
            [1.5, -1, 0.710131866, -0.710131866, -0.210131866, -0.289868134],
            rtol=0,
            atol=1e-9,
        )
    assert np.allclose(
        2 * dense(u * v * dx)[row[0], row],
        [1 / 18, 1 / 36, 0.039868134, 0.015687422, 0.015687422, 0.012090356],
        rtol=0,
        atol=1e-9,
    )


def test_the_vertex_weight_is_linear_and_does_not_see_polynomials():
    mesh = mesh_in(2)
    V = fd.FunctionSpace(mesh, "bP", 1)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    A3, A4, A5 = (dense(inner(grad(u), grad(v)) * fb.blowup_dx(V, w)) for w in (3, 4, 5))
    assert abs(A4 - A3).max() > 0.5 and np.allclose(A5 - A4, A4 - A3)
    assert abs((A4 - A3) @ fd.Function(V).interpolate(fd.SpatialCoordinate(mesh)[0]).dat.data).max() < 1e-9


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda m: fb.blowup_dx(fd.FunctionSpace(m, "bP", 2), 3), "too small"),
        (lambda m: fb.blowup_dx(fd.FunctionSpace(m, "bP", 1), np.nan), "finite"),
        (lambda m: fb.blowup_dx(fd.FunctionSpace(m, "CG", 1)), "blow-up element"),
        (lambda m: fd.FunctionSpace(m, "bN1curl", 0), "Order 0"),
        (lambda m: fd.FunctionSpace(m, "bP", 1, variant="equispaced"), "no variant"),
        (
            lambda m: fd.assemble(
                fd.TestFunction(fd.FunctionSpace(m, "bP", 1)) * fd.Function(fd.FunctionSpace(m, "Quadrature", 2)) * dx
            ),
            "blowup_dx",
        ),
    ],
)
def test_errors(make, cause):
    with pytest.raises(ValueError, match=cause):
        make(mesh_in(2))


def test_a_script_that_imports_only_fiat_blowup_is_refused():
    code = "import fiat_blowup; from firedrake import *; FunctionSpace(UnitTriangleMesh(), 'bP', 1)"
    assert "import firedrake_blowup before using" in run(sys.executable, "-c", code).stderr


@pytest.mark.parametrize("n, degree, sizes", [(2, 1, (8, 16)), (2, 2, (4, 8)), (2, 4, (3, 6)), (3, 1, (2, 4))])
def test_poisson_converges(n, degree, sizes):
    errors = []
    for size in sizes:
        mesh = (fd.UnitSquareMesh if n == 2 else fd.UnitCubeMesh)(*[size] * n)
        V, x = fd.FunctionSpace(mesh, "bP", degree), fd.SpatialCoordinate(mesh)
        exact = fd.sin(x[0] + 2 * x[n - 1])
        u, v, w = fd.TrialFunction(V), fd.TestFunction(V), fd.Function(V)
        measure = fb.blowup_dx(V)
        fd.solve(
            inner(grad(u), grad(v)) * measure == 5 * exact * v * measure, w, fd.DirichletBC(V, exact, "on_boundary")
        )
        errors.append(fd.assemble((w - exact) ** 2 * measure) ** 0.5)
    assert orders(errors)[0] > degree + 0.85


def test_patch_test_with_neumann_data():
    mesh = mesh_in(2)
    V, (x, y) = fd.FunctionSpace(mesh, "bP", 2), fd.SpatialCoordinate(mesh)
    exact, u, v, w = x * x - 3 * x * y + y, fd.TrialFunction(V), fd.TestFunction(V), fd.Function(V)
    fd.solve(
        (inner(grad(u), grad(v)) + u * v) * dx
        == (exact - 2) * v * dx + dot(grad(exact), fd.FacetNormal(mesh)) * v * ds,
        w,
    )
    assert close(w, fd.Function(V).interpolate(exact), 1e-9)


def test_vector_and_mixed_spaces():
    mesh = mesh_in(2)
    x = fd.SpatialCoordinate(mesh)
    W = fd.VectorFunctionSpace(mesh, "bP", 1) * fd.FunctionSpace(mesh, "bN1div", 1) * fd.FunctionSpace(mesh, "DG", 0)
    w, target = fd.Function(W), fd.as_vector([x[1], 1, x[0] + 2, x[1], 4])
    fd.solve(inner(w - target, fd.TestFunction(W)) * fb.blowup_dx(W) == 0, w)
    assert fd.assemble(inner(w - target, w - target) * dx) < 1e-16
    assert fd.assemble(div(w.subfunctions[1]) * dx) == pytest.approx(2, abs=1e-9)


CASES = [
    (2, "bP", 1),
    (2, "bP", 4),
    (2, "bDG", 2),
    (2, "bN1curl", 1),
    (2, "bN1div", 1),
    (2, "bT", 2),
    (3, "bP", 3),
    (3, "bN1curl", 1),
    (3, "bN1div", 1),
]


@pytest.mark.parametrize("n, family, degree", CASES)
def test_interpolation_is_the_identity(n, family, degree):
    V = fd.FunctionSpace(mesh_in(n), family, degree)
    f, g = random_function(V), random_function(V, 1)
    assert close(fd.Function(V).interpolate(2 * f + g), fd.Function(V).assign(2 * f + g))


@pytest.mark.parametrize("n", [2, 3])
def test_interpolation_commutes_with_d(n):
    mesh = mesh_in(n)
    x = fd.SpatialCoordinate(mesh)
    scalars, edges, faces = (fd.FunctionSpace(mesh, family, 1) for family in ("bP", "bN1curl", "bN1div"))
    f = fd.exp(x[0]) * fd.sin(x[n - 1])
    u = fd.as_vector([f, x[0] * f, x[1] ** 2][:n])

    def commutes(form, V, d, W):
        return close(
            fd.Function(W).interpolate(d(fd.Function(V).interpolate(form))), fd.Function(W).interpolate(d(form)), 1e-10
        )

    assert commutes(f, scalars, grad, edges)
    assert commutes(u, edges, curl, faces) if n == 3 else commutes(f, scalars, curl, faces)
    DG = fd.FunctionSpace(mesh, "DG", 0)
    means = fd.Function(DG).project(div(u), form_compiler_parameters={"quadrature_degree": 12})
    assert close(fd.Function(DG).interpolate(div(fd.Function(faces).interpolate(u))), means, 1e-8)


def test_wedge_products_interpolate_by_stokes():
    mesh = mesh_in(3)
    faces = fd.FunctionSpace(mesh, "bN1div", 1)
    f, g = (random_function(fd.FunctionSpace(mesh, "bP", 1), seed) for seed in range(2))
    wedge = fd.Function(faces).interpolate(fd.cross(grad(f), grad(g)))
    cell = np.array([len(flag.blocks[0]) == 2 for flag in fiat_element(faces).flags])
    potential = fd.Function(fd.FunctionSpace(mesh, "bN1curl", 1)).interpolate(f * grad(g))
    # On the rectangles, where both sides are polynomial and the quadrature is exact.
    rectangles = faces.cell_node_list[:, cell]
    assert np.allclose(wedge.dat.data[rectangles], fd.Function(faces).interpolate(curl(potential)).dat.data[rectangles])


@pytest.mark.parametrize(
    "n, family", [(2, "bP"), (2, "bN1curl"), (2, "bN1div"), (3, "bP"), (3, "bN1curl"), (3, "bN1div")]
)
def test_traces_agree_across_facets(n, family):
    mesh = mesh_in(n)
    f, normal = random_function(fd.FunctionSpace(mesh, family, 2 if family == "bP" else 1)), fd.FacetNormal(mesh)
    trace = f if family == "bP" else dot(f, normal) * normal if family == "bN1div" else f - dot(f, normal) * normal
    assert abs(fd.assemble(inner(jump(trace), jump(trace)) * dS)) < 1e-14 * fd.assemble(
        inner(avg(trace), avg(trace)) * dS
    )


@pytest.mark.parametrize("n, family, degree", [(2, "bP", 3), (2, "bN1curl", 1), (3, "bP", 1), (3, "bN1div", 1)])
def test_point_evaluation(n, family, degree):
    mesh = fd.UnitTriangleMesh() if n == 2 else fd.UnitTetrahedronMesh()
    V = fd.FunctionSpace(mesh, family, degree)
    f = random_function(V)
    corners = mesh.coordinates.dat.data[mesh.coordinates.cell_node_map().values[0]]
    J = (corners[1:] - corners[0]).T
    x = np.array([[0.2, 0.3, 0.1][:n], [0.6, 0.2, 0.1][:n], *([[0] * n] if family == "bP" else [])])
    expected = np.tensordot(f.dat.data[V.cell_node_list[0]], values(fiat_element(V), x), 1).T
    if family != "bP":
        expected = expected @ (np.linalg.inv(J) if family == "bN1curl" else J.T / np.linalg.det(J))
    assert np.allclose(fd.PointEvaluator(mesh, corners[0] + x @ J.T).evaluate(f), expected, atol=1e-12)


@pytest.mark.filterwarnings("ignore:The ``Function.at``")
def test_point_evaluation_of_smooth_fields_at_vertices():
    mesh = mesh_in(2)
    x, points = fd.SpatialCoordinate(mesh), mesh.coordinates.dat.data_ro
    f = fd.Function(fd.FunctionSpace(mesh, "bP", 2)).interpolate(x[0] * x[1])
    assert np.allclose(f.at(points), points.prod(axis=1), atol=1e-12)
    for family, tolerance in (("bT", 1e-12), ("bN1div", 1e-6)):
        u = fd.Function(fd.FunctionSpace(mesh, family, 1)).interpolate(x)
        assert np.allclose(fd.PointEvaluator(mesh, points).evaluate(u), points, rtol=0, atol=tolerance)


def edge_jumps(u):
    """The jumps of the components along and across the edges, against the size of the field."""
    mesh = u.function_space().mesh()
    n = fd.FacetNormal(mesh)
    t = fd.cross(fd.CellNormal(mesh), n)
    return [fd.assemble(jump(u, e) ** 2 * dS) / fd.assemble(avg(inner(u, u)) * dS) for e in (t, n)]


def test_facet_kernels_of_tangent_fields_have_no_table_of_nans():
    """Loopy would warn of each, and could not find the kernel in its cache again."""
    u = fd.Function(fd.FunctionSpace(fb.builtin_mesh("sphere", 0), "bT", 1))
    (kernel,) = tsfc.compile_form(avg(inner(u, u)) * dS)
    tables = [t.initializer for t in kernel.ast.default_entrypoint.temporary_variables.values()]
    assert not any(np.isnan(table).any() for table in tables if table is not None)


@pytest.mark.parametrize("degree", [1, 3])
def test_tangent_fields_agree_across_every_edge(degree):
    mesh = fb.surface_mesh(*shuffled(*potato()))
    assert np.allclose(edge_jumps(random_function(fd.FunctionSpace(mesh, "bT", degree))), 0, rtol=0, atol=1e-20)
    space = fb.TangentSpace(mesh, degree)
    coefficients = space.prolongation.createVecRight()
    coefficients.setRandom()
    assert np.allclose(edge_jumps(space.function(coefficients)), 0, rtol=0, atol=1e-20)


def test_on_curved_cells_tangent_fields_agree_at_every_edge_node():
    mesh = fb.surface_mesh(*shuffled(*irregular_sphere(1)), geometry_degree=2, project=unit)
    u, n = random_function(fd.FunctionSpace(mesh, "bT", 2)), fd.FacetNormal(mesh)
    nodes = QuadratureRule(PointSet([[0.0], [0.5], [1.0]]), np.ones(3))
    nodes.ufl_signature = "edge nodes"
    for direction in (n, fd.cross(fd.CellNormal(mesh), n)):
        assert fd.assemble(jump(u, direction) ** 2 * dS(scheme=nodes)) < 1e-22


@pytest.mark.parametrize("own_orientation", [False, True])
def test_a_form_written_by_hand_in_bT_has_the_solvers_spectrum(own_orientation):
    if own_orientation:
        mesh = fd.UnitIcosahedralSphereMesh(1)
        mesh.init_cell_orientations(fd.SpatialCoordinate(mesh))
    else:
        mesh = fb.surface_mesh(*shuffled(*potato()))
    V = fd.FunctionSpace(mesh, "bT", 1)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    found = eigh(dense(inner(grad(u), grad(v)) * dx), dense(inner(u, v) * dx), eigvals_only=True)[:10]
    assert np.allclose(found, eigenvalues(mesh, 10, curvature="vertices"), rtol=1e-9)


def test_tangent_fields_solve_and_project():
    mesh = mesh_in(2)
    V, (x, y) = fd.FunctionSpace(mesh, "bT", 2), fd.SpatialCoordinate(mesh)
    exact = fd.as_vector([x * y, x * x - y * y + 1])
    u, v, w = fd.TrialFunction(V), fd.TestFunction(V), fd.Function(V)
    fd.solve(
        inner(grad(u), grad(v)) * dx == inner(fd.Constant((0, 0)), v) * dx, w, fd.DirichletBC(V, exact, "on_boundary")
    )
    interpolant = fd.Function(V).interpolate(exact)
    assert close(w, interpolant, 1e-8) and close(fd.project(exact, V), interpolant, 1e-6)


def test_bT_refuses_a_surface_with_no_orientation():
    V = fd.FunctionSpace(fb.builtin_mesh("klein", 0), "bT", 1)
    with pytest.raises(Exception, match="orientation"):
        fd.assemble(inner(fd.TrialFunction(V), fd.TestFunction(V)) * dx)


def test_checkpoints_refuse_what_they_would_lose(tmp_path):
    V = fd.FunctionSpace(mesh_in(2), fd.BrokenElement(fd.FiniteElement("bN1curl", "triangle", 1)))
    with fd.CheckpointFile(str(tmp_path / "f.h5"), "w") as file, pytest.raises(ValueError, match="without loss"):
        file.save_function(fd.Function(V))
