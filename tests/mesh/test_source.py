"""The surface that a mesh stands for, and what is made of a mesh or a metric that changes."""

import firedrake as fd
import numpy as np
import pytest
from helpers import potato

import firedrake_blowup as fb
from firedrake_blowup.mesh.source import Snapshot, surface_of
from firedrake_blowup.spaces.field_geometry import geometry_of_field


@pytest.mark.quick
def test_a_mesh_stands_for_its_surface_until_it_moves():
    mesh = fb.builtin_mesh("sphere", 0, 2)
    surface = surface_of(mesh)
    centres = surface.points(np.arange(20), np.full((20, 1, 3), 1 / 3))
    assert np.allclose(np.linalg.norm(centres, axis=-1), 1, atol=1e-14)
    assert surface_of(fd.Mesh(mesh.coordinates.copy(deepcopy=True))) is surface
    mesh.coordinates.dat.data[:] *= 3
    assert surface_of(mesh) is None
    mesh.coordinates.dat.data[:] /= 3
    assert surface_of(mesh) is surface
    mesh.coordinates.dat.data[-1] += 1e-9
    assert surface_of(mesh) is None
    assert surface_of(fd.UnitTriangleMesh()) is None


def test_a_snapshot_sees_each_function_and_constant_of_a_metric():
    mesh = fd.UnitSquareMesh(1, 1)
    c, f = fd.Constant(1), fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    for item in (c, f):
        snapshot = Snapshot(mesh, (c + f) * fd.Identity(2))
        snapshot.check_unchanged("space")
        item.assign(2)
        with pytest.raises(ValueError, match="metric has changed since this space"):
            snapshot.check_unchanged("space")


def test_a_copy_of_a_field_keeps_its_metric():
    mesh = fb.surface_mesh(*potato(0))
    space = fb.TangentSpace(mesh, metric=4 * fd.Identity(3))
    field = space.field(np.ones(space.nodes.shape, complex))
    assert geometry_of_field(field.copy(deepcopy=True)) is space.geometry
    assert geometry_of_field(fd.Function(fd.VectorFunctionSpace(mesh, "bDG", 1))).metric is None


def test_objects_refuse_a_mesh_that_has_moved():
    mesh = fd.UnitSquareMesh(2, 2)
    operator, flow = fb.BochnerLaplacian(mesh, 1), fb.SurfaceFlow(mesh, advection=False)
    space, field = operator.space, fd.Function(operator.space.host)
    mass = fd.inner(space.trial_function(), space.test_function()) * space.dx
    mesh.coordinates.dat.data[:] *= 2
    for use in (
        lambda: operator.eigenpairs(1),
        lambda: operator.solve(field, 1),
        lambda: space.interpolate(field),
        lambda: space.assemble(mass),
        lambda: space.eigenpairs(mass, mass, 1),
        flow.solve,
        lambda: flow.step(1),
    ):
        with pytest.raises(ValueError, match="mesh has moved since this"):
            use()


def test_a_complex_follows_its_mesh():
    mesh = fd.UnitSquareMesh(2, 2)
    forms, found = fb.BlowupComplex(mesh), []
    for _ in range(2):
        found.append((forms.maxwell_eigenpairs(1, 1)[0][0], forms.space(2).coefficients(fd.Constant(1)).norm()))
        mesh.coordinates.dat.data[:] *= 2
    assert found[1] == pytest.approx((found[0][0] / 4, 4 * found[0][1]), rel=1e-9) and found[0][1]


def test_a_flow_follows_its_constants():
    mesh = fd.UnitSquareMesh(2, 2)
    x, y = fd.SpatialCoordinate(mesh)
    constants = {name: fd.Constant(1) for name in ("viscosity", "friction", "coriolis")}
    flow = fb.SurfaceFlow(mesh, force=(y, 0), boundary={1: 0}, advection=False, **constants)
    flow.solve()
    for i, constant in enumerate(constants.values()):
        constant.assign(2 + i)
    fresh = fb.SurfaceFlow(mesh, 2, (y, 0), {1: 0}, 2, False, 3, fd.Constant(4))
    assert np.allclose(flow.solve()[0].dat.data_ro, fresh.solve()[0].dat.data_ro, rtol=0, atol=1e-9)
    with pytest.raises(ValueError, match="viscosity must be one number"):
        flow.viscosity = 1 + x


def test_a_connection_with_no_curvature_refuses_a_metric_that_bends():
    mesh, c = fd.UnitSquareMesh(1, 1), fd.Constant(0)
    nabla = fb.Connection(mesh, metric=(1 + c * fd.SpatialCoordinate(mesh)[0] ** 2) * fd.Identity(2))
    form = nabla.grad(fd.Function(fd.FunctionSpace(mesh, "bT", 1)))[0, 0] * fd.dx
    c.assign(1)
    with pytest.raises(ValueError, match="metric has changed"):
        fd.assemble(form)
