"""What Firedrake would get wrong with no word: point values, orientations and shape derivatives."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import dx, inner
from helpers import arrays, potato, shuffled, unit

import firedrake_blowup as fb


def mass(V):
    return inner(fd.TrialFunction(V), fd.TestFunction(V)) * dx


@pytest.mark.parametrize("family", ["bT", "bN1div", "RT"])
def test_point_values_have_the_right_sign(family):
    vertices, faces = shuffled(*arrays("sphere", 2))
    mesh = fb.surface_mesh(vertices, faces)
    x, centres = fd.SpatialCoordinate(mesh), vertices[faces].mean(axis=1)[::3]
    u = fd.Function(fd.FunctionSpace(mesh, family, 1)).interpolate(fd.as_vector([-x[1], x[0], 0]))
    assert abs(fd.PointEvaluator(mesh, centres).evaluate(u) - np.cross((0, 0, 1), centres)).max() < 0.08


@pytest.mark.parametrize("target", ["DG", "bT"])
def test_interpolation_from_another_mesh(target):
    source, mesh = fb.surface_mesh(*shuffled(*arrays("sphere", 2))), fb.builtin_mesh("sphere", 3)
    x, y = fd.SpatialCoordinate(source), fd.SpatialCoordinate(mesh)
    u = fd.Function(fd.FunctionSpace(source, "bT", 1)).interpolate(fd.as_vector([-x[1], x[0], 0]))
    V = fd.VectorFunctionSpace(mesh, "DG", 0) if target == "DG" else fd.FunctionSpace(mesh, "bT", 1)
    found, exact = (fd.Function(V).interpolate(f).dat.data_ro for f in (u, fd.as_vector([-y[1], y[0], 0])))
    assert abs(found - exact).max() < 0.15


@pytest.mark.quick
@pytest.mark.parametrize("family", ["bT", "bN1div"])
def test_inconsistent_orientations_are_refused_and_can_be_mended(family):
    mesh = fd.TorusMesh(12, 6, 2, 1)
    V, x = fd.FunctionSpace(mesh, family, 1), fd.SpatialCoordinate(mesh)
    with pytest.raises(fb.SurfaceError, match="no cell orientations: call"):
        fd.assemble(mass(V))
    mesh.init_cell_orientations(x)
    for use in (
        lambda: fd.assemble(mass(V)),
        lambda: fd.assemble(mass(V * fd.FunctionSpace(mesh, "DG", 0))),
        lambda: fd.assemble(fd.Tensor(mass(V))),
        lambda: fd.Function(V).interpolate(x),
        lambda: fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0)).interpolate(fd.Function(V)),
    ):
        with pytest.raises(fb.SurfaceError, match="disagree across 24 edges"):
            use()
    fb.orient(mesh)
    assert fd.assemble(mass(V)).petscmat.norm() > 0
    assert 0.7 < fd.assemble(fd.dot(x, fd.CellNormal(mesh)) * dx) / (3 * 4 * np.pi**2) < 1  # the volume, from outside


def test_a_moebius_strip_is_refused_for_its_true_cause():
    mesh = fb.builtin_mesh("moebius", 0)
    V = fd.FunctionSpace(mesh, "bT", 1)
    for use in (lambda: fd.assemble(mass(V)), lambda: fb.orient(mesh), lambda: fb.SurfaceFlow(mesh)):
        with pytest.raises(fb.SurfaceError, match="not orientable"):
            use()
    mesh.init_cell_orientations(fd.SpatialCoordinate(mesh))
    with pytest.raises(fb.SurfaceError, match="not orientable"):
        fd.assemble(mass(V))


@pytest.mark.quick
def test_shape_derivatives_that_would_be_wrong_are_refused():
    mesh = fb.surface_mesh(*potato(0))
    x, u = fd.SpatialCoordinate(mesh), fd.Function(fd.FunctionSpace(mesh, "bT", 1))
    D = fb.Connection(mesh).grad(fd.Function(fd.VectorFunctionSpace(mesh, "bDG", 1)))
    for form, cause in ((inner(u, u) * dx, "basis of bT"), (inner(D, D) * dx, "spread curvature")):
        for variable in (x, mesh.coordinates):
            with pytest.raises(NotImplementedError, match=cause):
                fd.assemble(fd.derivative(form, variable))
    mesh.coordinates.dat.data[:, 0] *= 2
    with pytest.raises(ValueError, match="mesh has moved"):
        fd.assemble(inner(D, D) * dx)


@pytest.mark.parametrize("family", ["bP", "bN1div"])
def test_shape_derivatives_of_the_other_families_agree_with_differences(family):
    mesh, random = fb.surface_mesh(*potato(0)), np.random.default_rng(0)
    u, shift = fd.Function(fd.FunctionSpace(mesh, family, 1)), unit(random.standard_normal((12, 3)))
    u.dat.data[:] = random.standard_normal(u.dat.data.shape)
    form, values = (inner(fd.grad(u), fd.grad(u)) if family == "bP" else inner(u, u)) * dx, []
    slope = np.sum(fd.assemble(fd.derivative(form, fd.SpatialCoordinate(mesh))).dat.data_ro * shift)
    for step in (1e-5, -2e-5):
        mesh.coordinates.dat.data[:] += step * shift
        values.append(fd.assemble(form))
    assert slope == pytest.approx((values[0] - values[1]) / 2e-5, rel=1e-6)


@pytest.mark.quick
@pytest.mark.parametrize("family, d", [("bN1div", fd.div), ("bN1curl", fd.curl)])
def test_operators_on_forms_that_are_not_conforming_are_refused(family, d):
    mesh, strip = fd.UnitSquareMesh(2, 2), fd.UnitSquareMesh(2, 1)
    element = fd.FiniteElement(family, "triangle", 1)
    V = fd.FunctionSpace(mesh, element)
    W = V * fd.FunctionSpace(mesh, "DG", 0)
    (s, p), (t, q) = fd.TrialFunctions(W), fd.TestFunctions(W)
    mixed = (inner(s, t) + d(t) * p + d(s) * q) * dx

    def stiffness(V):
        return d(fd.TrialFunction(V)) * d(fd.TestFunction(V)) * dx

    narrow = fd.FunctionSpace(strip, element)
    for use in (
        lambda: fd.solve(mixed == q * dx, fd.Function(W)),
        lambda: fd.assemble(fd.action(mixed, fd.Function(W))),
        lambda: fd.assemble(stiffness(V)),
        lambda: fd.assemble(2 * fd.Tensor(stiffness(V))),
        lambda: fd.assemble(stiffness(narrow), bcs=fd.DirichletBC(narrow, 0, "on_boundary")),
    ):
        with pytest.raises(ValueError, match="BlowupComplex"):
            use()
    for usable in (narrow, fd.FunctionSpace(mesh, fd.BrokenElement(element))):
        assert fd.assemble(stiffness(usable)).petscmat.norm() > 0
    assert fd.assemble((inner(s, t) + inner(fd.grad(p), fd.grad(q))) * dx).petscmat.norm() > 0
