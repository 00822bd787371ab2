"""The connection's own curvature, and the normal and the shape operator."""

import firedrake as fd
import numpy as np
import pytest
from cad_meshes import CAN, turned
from firedrake import dot, inner
from helpers import grid, irregular_sphere, orders, potato, shuffled, torus, unit_cube
from scipy.linalg import eigh
from test_connection import largest, torus_chart

import firedrake_blowup as fb


def lowest(a, m, index):
    return eigh(*(fd.assemble(form).petscmat[:, :] for form in (a, m)), subset_by_index=[index] * 2)[0][0]


@pytest.mark.parametrize("shape, model", [(potato(1), "spread"), (turned(CAN, 16), "normals")], ids=["scan", "can"])
def test_both_forms_of_the_hodge_laplacian_have_the_scalar_laplacians_first_value(shape, model):
    mesh = fb.surface_mesh(*shape)
    nabla, V, P = fb.Connection(mesh, model), fd.FunctionSpace(mesh, "bT", 2), fd.FunctionSpace(mesh, "CG", 3)
    u, v, f, g, dx = fd.TrialFunction(V), fd.TestFunction(V), fd.TrialFunction(P), fd.TestFunction(P), nabla.dx(V)
    exact = lowest(inner(fd.grad(f), fd.grad(g)) * fd.dx, f * g * fd.dx, 1)
    first_order = nabla.div(u) * nabla.div(v) + nabla.curl(u) * nabla.curl(v)
    weitzenboeck = inner(nabla.grad(u), nabla.grad(v)) + nabla.gauss_curvature * inner(u, v)
    found = [lowest(form * dx, inner(u, v) * dx, 0) for form in (first_order, weitzenboeck)]
    assert found[0] == pytest.approx(found[1], rel=2e-3) and found[0] == pytest.approx(exact, rel=0.04)


def test_the_curvature_of_a_can_lies_on_its_rims():
    vertices, faces = turned(CAN, 32)
    mesh = fb.surface_mesh(vertices, faces)
    K, z = fb.Connection(mesh).gauss_curvature, fd.SpatialCoordinate(mesh)[2]
    rims = vertices[:, 2].min(), vertices[:, 2].max()
    assert fd.assemble(K * z**4 * fd.dx) == pytest.approx(2 * np.pi * np.sum(np.power(rims, 4)), rel=1e-10)
    assert fd.assemble(abs(K) * fd.dx) == pytest.approx(4 * np.pi, rel=1e-10)


def test_the_curvature_of_a_metric():
    mesh, metric = torus_chart(8)
    y = fd.SpatialCoordinate(mesh)[1]
    assert largest(mesh, fb.Connection(mesh, metric=metric).gauss_curvature - fd.cos(y) / (2 + fd.cos(y))) < 1e-3
    mesh = fb.builtin_mesh("bolza", 0, 2)
    assert largest(mesh, fb.Connection(mesh).gauss_curvature + 1) < 1e-9


def torus_errors(mesh):
    """Of the normal, the shape operator and the curvature, at the centres of the cells."""
    nabla, x = fb.Connection(mesh), fd.SpatialCoordinate(mesh)
    rho = fd.sqrt(x[0] ** 2 + x[1] ** 2)
    offset = x - 2 * fd.as_vector([x[0], x[1], 0]) / rho
    n, around = offset / fd.sqrt(dot(offset, offset)), fd.as_vector([-x[1], x[0], 0]) / rho
    cosine = dot(n, fd.as_vector([x[0], x[1], 0])) / rho
    S = fd.Identity(3) - fd.outer(n, n) + (cosine / (2 + cosine) - 1) * fd.outer(around, around)
    errors = nabla.normal - n, nabla.shape_operator - S, nabla.gauss_curvature - cosine / (2 + cosine)
    return [largest(mesh, error) for error in errors]


def test_the_shape_of_curved_cells():
    assert np.all(np.array(torus_errors(fb.builtin_mesh("torus", 2, 4))) < (1e-4, 1e-3, 1e-3))


def test_the_shape_of_an_uneven_sample_converges():
    errors = []
    for size in (16, 32):
        random = np.random.default_rng(0)

        def shaken(u, v, size=size, random=random):
            shifts = random.uniform(-1.2, 1.2, (2, 2 * size, size)) / size
            du, dv = np.pad(shifts, ((0, 0), (0, 1), (0, 1)), mode="wrap")
            return torus(u + du, v + dv)

        mesh = fb.surface_mesh(*grid(shaken, *(np.linspace(0, 2 * np.pi, n + 1) for n in (2 * size, size))))
        fb.orient(mesh)
        errors.append(torus_errors(mesh)[:2])
    assert np.all(orders(np.transpose(errors)) > 1.5) and max(errors[1]) < 0.02


def test_a_refined_sample_keeps_its_shape():
    mesh = fb.surface_hierarchy(fb.surface_mesh(*shuffled(*irregular_sphere(3))), 1)[-1]
    fb.orient(mesh)
    nabla, x = fb.Connection(mesh), fd.SpatialCoordinate(mesh)
    n = x / fd.sqrt(dot(x, x))
    assert (
        largest(mesh, nabla.normal - n, nabla.shape_operator - fd.Identity(3) + fd.outer(n, n)) < 0.16**2 / 3
    )  # as if linear


def test_the_shape_of_a_can_and_of_a_polyhedron():
    mesh = fb.surface_mesh(*turned(CAN, 32))
    fb.orient(mesh)
    nabla = fb.Connection(mesh)
    wall = 1 - nabla.normal[2] ** 2
    assert largest(mesh, fd.tr(nabla.shape_operator) - wall, nabla.shape_operator[:, 2], wall * (1 - wall)) < 0.01
    nabla = fb.Connection(mesh := fb.surface_mesh(*unit_cube()), "vertices")
    assert largest(mesh, nabla.normal - fd.CellNormal(mesh), nabla.shape_operator) < 1e-14


def test_a_surface_with_no_normal_says_so():
    for mesh, cause in ((fd.UnitTriangleMesh(), "in space"), (fb.builtin_mesh("moebius", 0), "not orientable")):
        with pytest.raises(ValueError, match=cause):
            fb.Connection(mesh).normal  # noqa: B018


def test_the_shells(demo):
    result = demo("shells")
    assert result["sag"] == pytest.approx(0.3024, rel=0.005)
    assert result["found"] == pytest.approx(result["exact"], rel=3e-4)
