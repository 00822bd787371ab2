"""The curvature of Regge metrics on tetrahedra, against Regge calculus, exact metrics and SymPy."""

from collections import Counter
from itertools import combinations

import firedrake as fd
import numpy as np
import pytest
import sympy
from helpers import run_json

import firedrake_blowup as fb

EXACT = {"quadrature_degree": 12}


def sphere_metric(mesh):
    """The unit 3-sphere in stereographic coordinates."""
    x = fd.SpatialCoordinate(mesh)
    return 4 / (1 + fd.dot(x, x)) ** 2 * fd.Identity(3)


def on(functional, test):
    return fd.assemble(functional(test))


def distance(function, exact):
    return fd.assemble(fd.inner(function - exact, function - exact) * fd.dx(metadata=EXACT)) ** 0.5


def small_cube(n=2):
    mesh = fd.CubeMesh(n, n, n, 0.4)
    mesh.coordinates.dat.data[:] += (0.1, -0.2, 0.3)
    return mesh


@pytest.mark.quick
def test_flat_cells_give_the_regge_action():
    mesh = fd.UnitCubeMesh(2, 2, 2)
    g = fd.Function(fd.FunctionSpace(mesh, "Regge", 0)).interpolate(fd.Identity(3))
    g.dat.data[:] *= np.random.default_rng(0).uniform(0.9, 1.1, len(g.dat.data))
    cells = fd.Function(fd.TensorFunctionSpace(mesh, "DG", 0)).interpolate(g)
    angles, lengths = Counter(), {}
    for vertices, (cell,) in zip(mesh.coordinates.cell_node_map().values, cells.cell_node_map().values):
        x = dict(zip(vertices, mesh.coordinates.dat.data_ro[vertices] @ np.linalg.cholesky(cells.dat.data_ro[cell])))
        for a, b in combinations(sorted(vertices), 2):
            m, n = (np.cross(x[b] - x[a], x[c] - x[a]) for c in set(vertices) - {a, b})
            angles[a, b] += np.arccos(m @ n / np.linalg.norm(m) / np.linalg.norm(n))
            lengths[a, b] = np.linalg.norm(x[b] - x[a])
    ends = mesh.coordinates.dat.data_ro
    outer = {edge for edge in angles if np.isin(ends[list(edge)].mean(axis=0), (0, 1)).any()}
    curvature = fb.riemann_curvature(mesh, metric=g)
    assert curvature.total == pytest.approx(
        2 * sum(lengths[e] * (2 * np.pi - angles[e]) for e in angles.keys() - outer)
    )
    assert curvature.boundary_total == pytest.approx(2 * sum(lengths[e] * (np.pi - angles[e]) for e in outer))
    assert abs(curvature.cells.dat.data_ro).max() < 1e-12 and abs(curvature.facets.dat.data_ro).max() < 1e-12


def test_curved_cells_of_flat_space_have_none():
    cube = fd.UnitCubeMesh(2, 2, 2)
    x, y, z = fd.SpatialCoordinate(cube)
    bent = fd.as_vector([x + 0.1 * y * z, y + 0.1 * x**2, z + 0.1 * x * y])
    mesh = fd.Mesh(fd.Function(fd.VectorFunctionSpace(cube, "CG", 2)).interpolate(bent))
    assert abs(fb.riemann_curvature(mesh).functional.dat.data_ro).max() < 1e-10
    assert fb.riemann_curvature(cube).boundary_total == pytest.approx(2 * 12 * np.pi / 2)


def test_a_conformal_metric_with_kinks_on_a_periodic_cube():
    """The total is twice the integral of exp(u) grad u . grad u, also where grad u jumps across facets."""
    mesh = fd.PeriodicUnitCubeMesh(3, 3, 3)
    u = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
    u.dat.data[:] = np.random.default_rng(1).uniform(-0.1, 0.1, len(u.dat.data))
    curvature = fb.riemann_curvature(mesh, metric=fd.exp(2 * u) * fd.Identity(3))
    exact = 2 * fd.assemble(fd.exp(u) * fd.inner(fd.grad(u), fd.grad(u)) * fd.dx(metadata=EXACT))
    assert curvature.total == pytest.approx(exact, rel=1e-7) and curvature.boundary_total == 0
    assert abs(curvature.facets.dat.data_ro).max() > 0.01 > 1e6 * abs(curvature.edges.dat.data_ro).max()


def test_a_piece_of_the_unit_sphere():
    mesh = small_cube()
    g = sphere_metric(mesh)
    curvature = fb.riemann_curvature(mesh, 3, g)
    assert abs(curvature.scalar.dat.data_ro - 6).max() < 1e-4
    assert distance(curvature.ricci, 2 * g) < 1e-4 * fd.norm(curvature.ricci)
    assert distance(curvature.einstein, -g) < 1e-4 * fd.norm(curvature.einstein)


def test_boundary_values_let_the_lifts_of_an_interpolant_converge():
    errors = []
    for n in (2, 4):
        mesh = small_cube(n)
        g = sphere_metric(mesh)
        curvature = fb.riemann_curvature(mesh, 1, fd.Function(fd.FunctionSpace(mesh, "Regge", 2)).interpolate(g))
        errors.append([distance(curvature.lift_scalar(fd.Constant(6)), 6), distance(curvature.lift_einstein(-g), -g)])
    assert np.all(np.log2(np.divide(*errors)) > 1.8)


def test_a_metric_with_no_symmetry_against_sympy():
    def metric(x, y, z):
        return [[2 + y * z, x * y / 2, z / 3], [x * y / 2, 1 + x * x, y * y / 4], [z / 3, y * y / 4, 1 + x * y + z]]

    x, point = sympy.symbols("x y z"), (0.23, -0.05, 0.52)
    g = sympy.Matrix(metric(*x))
    inverse, axes = g.adjugate() / g.det(), range(3)
    gamma = {
        (k, i, j): sum(inverse[k, m] * (g[m, i].diff(x[j]) + g[m, j].diff(x[i]) - g[i, j].diff(x[m])) for m in axes) / 2
        for k, i, j in np.ndindex(3, 3, 3)
    }
    ricci = np.zeros((3, 3))
    for i, j, k in np.ndindex(3, 3, 3):
        quadratic = sum(gamma[k, k, m] * gamma[m, i, j] - gamma[k, j, m] * gamma[m, i, k] for m in axes)
        ricci[i, j] += (gamma[k, i, j].diff(x[k]) - gamma[k, i, k].diff(x[j]) + quadratic).xreplace(dict(zip(x, point)))
    mesh = small_cube()
    curvature = fb.riemann_curvature(mesh, 3, fd.as_matrix(metric(*fd.SpatialCoordinate(mesh))))
    assert np.allclose(fd.PointEvaluator(mesh, [point]).evaluate(curvature.ricci)[0], ricci, rtol=0, atol=1e-5)


def test_the_einstein_tensor_is_the_derivative_of_the_action():
    """This ties the three parts and the boundary together, on a metric where none of them vanishes."""
    mesh = fd.UnitCubeMesh(2, 1, 2)
    V, random = fd.FunctionSpace(mesh, "Regge", 1), np.random.default_rng(2)
    g = fd.Function(V).interpolate(fd.Identity(3))
    g.dat.data[:] += random.uniform(-0.003, 0.003, V.dim())
    change = fd.Function(V, val=random.uniform(-1, 1, V.dim()))
    curvature = fb.riemann_curvature(mesh, 1, g)
    near = [fb.riemann_curvature(mesh, 1, fd.Function(V).assign(g + step * change)) for step in (1e-6, -1e-6)]
    slope = np.subtract(*(c.total + c.boundary_total for c in near)) / 2e-6
    parts = [on(part, change) for part in (curvature.cells, curvature.facets, curvature.edges, curvature.boundary)]
    assert slope == pytest.approx(sum(parts), rel=1e-6) and min(map(abs, parts)) > 1e-4 * abs(slope)
    assert on(curvature.functional, g) == pytest.approx(curvature.total / 2)


def test_the_order_in_the_negative_norm(demo):
    assert float(demo("riemann_convergence", "1", "4", "6")["orders"][-1]) > 1.8


@pytest.mark.parametrize(
    "factor, words",
    [
        (lambda x: fd.conditional(x < 0.5, 1, 2), "differs between the two sides of a facet at .0.5, "),
        (lambda x: x - 0.3, "not positive definite"),
    ],
)
def test_a_bad_metric_is_refused_with_its_place(factor, words):
    mesh = fd.UnitCubeMesh(2, 1, 1)
    with pytest.raises(fb.SurfaceError, match=words):
        fb.riemann_curvature(mesh, metric=factor(fd.SpatialCoordinate(mesh)[0]) * fd.Identity(3))


def test_a_jump_across_a_facet_alone_is_flat_and_a_kink_in_a_cell_gets_a_warning(caplog):
    mesh = fd.UnitCubeMesh(2, 1, 1)
    x = fd.SpatialCoordinate(mesh)[0]
    stretched = fb.riemann_curvature(mesh, metric=fd.diag(fd.as_vector([fd.conditional(x < 0.5, 1, 2), 1, 1])))
    assert abs(stretched.functional.dat.data_ro).max() < 1e-9 and not caplog.text
    fb.riemann_curvature(mesh, metric=(1 + abs(x - 0.3)) * fd.Identity(3))
    assert "do not resolve the metric" in caplog.text
    with pytest.raises(ValueError, match="use gauss_curvature"):
        fb.riemann_curvature(fd.UnitSquareMesh(1, 1))


def summary():
    mesh = small_cube(2)
    g = fd.Function(fd.FunctionSpace(mesh, "Regge", 1)).interpolate(sphere_metric(mesh))
    curvature = fb.riemann_curvature(mesh, 1, g)
    parts = [on(part, g) for part in (curvature.cells, curvature.facets, curvature.edges, curvature.boundary)]
    lifts = curvature.ricci, curvature.lift_scalar(fd.Constant(6))
    return [curvature.total, curvature.boundary_total, *parts, *map(fd.norm, lifts)]


def test_two_ranks_agree_with_one():
    script = (
        "from metrics.test_riemann_curvature import *; s = summary(); fd.COMM_WORLD.rank or print(list(map(float, s)))"
    )
    assert run_json("-c", script, ranks=2) == pytest.approx(summary(), rel=1e-9)
