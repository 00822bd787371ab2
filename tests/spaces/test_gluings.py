import firedrake as fd
import numpy as np
import pytest
from firedrake import grad, inner
from helpers import eigenvalues, orders, potato, square

import firedrake_blowup as fb


def forms(space):
    u, v = space.trial_function(), space.test_function()
    return inner(grad(u), grad(v)) * space.dx, inner(u, v) * space.dx


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize("gluing, family", [("lagrange", "CG"), ("discontinuous", "DG")])
def test_firedrakes_own_matrices(n, gluing, family):
    mesh = fb.surface_mesh(*square(3)) if n == 2 else fd.UnitCubeMesh(1, 2, 1)
    space, V = fb.ScalarSpace(mesh, gluing), fd.FunctionSpace(mesh, family, 1, variant="equispaced")
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    for ours, theirs in zip(forms(space), (inner(grad(u), grad(v)), u * v)):
        ours = ours.integrals()[0].integrand() * fd.dx(metadata={"mode": "tensor"})
        assert np.allclose(space.assemble(ours)[:, :], fd.assemble(theirs * fd.dx).M.values, rtol=0, atol=1e-9)


def test_dimensions():
    mesh = fb.builtin_mesh("sphere", 0)
    assert [fb.ScalarSpace(mesh, g).dim() for g in ("edges", "constant", "lagrange", "discontinuous")] == [
        60,
        30,
        12,
        60,
    ]
    assert [fb.TangentSpace(mesh, gluing=g).dim() for g in ("edges", "constant")] == [120, 60]
    with pytest.raises(ValueError, match="gluing"):
        fb.TangentSpace(mesh, gluing="lagrange")


@pytest.mark.parametrize("gluing", ["edges", "lagrange"])
def test_dirichlet_eigenvalues_converge(gluing):
    errors = []
    for size in (8, 16):
        space = fb.ScalarSpace(fd.UnitSquareMesh(size, size), gluing)
        values, functions = space.eigenpairs(*forms(space), 3, fd.DirichletBC(space.host, 0, "on_boundary"))
        errors.append(abs(values / np.pi**2 - (2, 5, 5)).max())
        assert fd.assemble(functions[1] ** 2 * space.dx) == pytest.approx(1)
    assert orders(errors)[0] == pytest.approx(2, abs=0.1)


def test_constant_gluing_is_constant_along_edges_and_bounds_the_spectrum():
    mesh = fb.surface_mesh(*square(4))
    constant, edges = (fb.ScalarSpace(mesh, gluing) for gluing in ("constant", "edges"))
    values, functions = constant.eigenpairs(*forms(constant), 5)
    assert abs(values[0]) < 1e-8 and np.all(values[1:] > edges.eigenpairs(*forms(edges), 5)[0][1:])
    along = inner(grad(functions[3]), fd.perp(fd.FacetNormal(mesh)))
    assert abs(fd.assemble(along("+") ** 2 * fd.dS)) < 1e-14


def test_discontinuous_neumann_eigenvalues():
    space = fb.ScalarSpace(fd.UnitSquareMesh(2, 2), "discontinuous")
    values, _ = space.eigenpairs(*forms(space), 9)
    assert np.all(values[:8] < 1e-7) and values[8] == pytest.approx(4 * 12)
    with pytest.raises(ValueError, match="no boundary values"):
        space.eigenpairs(*forms(space), 1, fd.DirichletBC(space.host, 0, "on_boundary"))


@pytest.mark.parametrize("gluing", ["edges", "constant"])
def test_forms_on_tangent_spaces_match_the_operator(gluing):
    mesh = fb.surface_mesh(*potato())
    space = fb.TangentSpace(mesh, gluing=gluing)
    operator = fb.BochnerLaplacian(mesh, 1, curvature="vertices", gluing=gluing)
    assert np.allclose(space.assemble(forms(space)[0])[:, :], operator.stiffness[:, :], atol=1e-9)
    values = space.eigenpairs(*forms(space), 6)[0]
    assert np.allclose(values, operator.eigenpairs(6).eigenvalues)
    assert np.all(values > eigenvalues(mesh, 6, curvature="vertices") - 1e-9)


def test_solving_with_boundary_data_on_part_of_the_boundary():
    mesh = fd.UnitSquareMesh(3, 3)
    x = fd.SpatialCoordinate(mesh)[0]
    for space, exact in ((fb.ScalarSpace(mesh, "lagrange"), 1 + x), (fb.TangentSpace(mesh), fd.as_vector([x, 2 - x]))):
        load = inner(fd.Function(space.host), space.test_function()) * space.dx
        u = space.solve(forms(space)[0], load, fd.DirichletBC(space.host, exact, (1, 2)))
        assert np.allclose(u.dat.data, fd.Function(space.host).interpolate(exact).dat.data, atol=1e-9)


@pytest.mark.parametrize("size", [2, 8])
def test_a_large_penalty_gives_the_fixed_boundary(size):
    space, penalty = fb.ScalarSpace(fd.UnitSquareMesh(size, size)), fd.Constant(1)
    (a, m), rim = forms(space), space.trial_function() * space.test_function() * fd.ds
    fixed = space.eigenpairs(a, m, 3, fd.DirichletBC(space.host, 0, "on_boundary"))[0]
    for value in (1e12, 1e16, 1e20):
        penalty.assign(value)
        assert space.eigenpairs(a + penalty * rim, m, 3)[0] == pytest.approx(fixed, rel=1e-8)


def test_a_penalty_beyond_double_precision_is_refused():
    space, penalty = fb.ScalarSpace(fd.UnitSquareMesh(4, 4), "discontinuous"), fd.Constant(1)
    (a, m), jumps = forms(space), fd.jump(space.trial_function()) * fd.jump(space.test_function()) * fd.dS
    for value in (1e15, 1e20):
        penalty.assign(value)
        with pytest.raises(fb.SpectrumError, match="lower the penalty"):
            space.eigenpairs(a + penalty * jumps, m, 3)
