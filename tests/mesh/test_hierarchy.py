"""Hierarchies whose levels stay on the surface."""

import firedrake as fd
import numpy as np
import pytest
from helpers import eigenvalues, obj, orders, potato, shuffled, sphere_spectrum, unit

import firedrake_blowup as fb
from firedrake_blowup.inputs.named.builtin import builtin_surface
from firedrake_blowup.mesh.building import mesh_of
from firedrake_blowup.mesh.orientation import check_oriented
from firedrake_blowup.surface.refinement import refined


def sphere_errors(hierarchy):
    return [abs(eigenvalues(mesh, 6, degree=2) / sphere_spectrum(6) - 1).max() for mesh in hierarchy]


@pytest.mark.quick
def test_the_levels_of_a_curved_mesh_converge_to_its_surface():
    hierarchy = fb.surface_hierarchy(fb.builtin_mesh("sphere", 0, 2), 2)
    built = mesh_of(refined(builtin_surface("sphere", 0, 2), 2))
    assert sphere_errors([hierarchy[2]]) == pytest.approx(sphere_errors([built]), rel=1e-5)
    assert abs(np.linalg.norm(hierarchy[2].coordinates.dat.data_ro, axis=1) - 1).max() < 1e-4
    for mesh in hierarchy:
        check_oriented(mesh)


def test_a_mesh_of_firedrakes_keeps_its_cells_or_follows_a_projection():
    mesh = fd.UnitIcosahedralSphereMesh(0, degree=2)
    fb.orient(mesh)
    assert orders(sphere_errors(fb.surface_hierarchy(mesh, 2, unit)))[-1] > 3.7
    hierarchy = fb.surface_hierarchy(mesh, 1)
    volumes = [fd.assemble(fd.dot(fd.SpatialCoordinate(m), fd.CellNormal(m)) * fd.dx(degree=6)) for m in hierarchy]
    assert volumes[1] == pytest.approx(volumes[0], rel=1e-12) and volumes[0] > 0
    with pytest.raises(fb.SurfaceError, match="finite points"):
        fb.surface_hierarchy(mesh, 1, lambda x: x[:, :2])


def test_a_moved_mesh_is_not_put_back():
    mesh = fb.builtin_mesh("sphere", 0, 2)
    mesh.coordinates.dat.data[:] *= 2
    assert np.linalg.norm(fb.surface_hierarchy(mesh, 1)[1].coordinates.dat.data_ro, axis=1).min() > 1.9


def test_the_levels_of_a_file_are_its_refinements(tmp_path):
    (tmp_path / "model.obj").write_text(obj(*shuffled(*potato(0))))
    finest = fb.surface_hierarchy(fb.load_surface(tmp_path / "model.obj"), 2)[-1]
    assert np.allclose(eigenvalues(finest, 4), eigenvalues(fb.load_surface(tmp_path / "model.obj", refine=2), 4))


def test_a_surface_of_edge_lengths():
    finest = fb.surface_hierarchy(fb.builtin_mesh("klein", 0), 1)[-1]
    assert np.allclose(eigenvalues(finest, 4), eigenvalues(fb.builtin_mesh("klein", 1), 4))


def test_multigrid():
    mesh = fb.surface_hierarchy(fb.builtin_mesh("sphere", 1, 2), 2)[-1]
    V, z = fd.FunctionSpace(mesh, "CG", 2), fd.SpatialCoordinate(mesh)[2]
    u, v, w = fd.TrialFunction(V), fd.TestFunction(V), fd.Function(V)
    parameters = {"ksp_type": "cg", "ksp_max_it": 15, "ksp_rtol": 1e-8, "pc_type": "mg"}
    fd.solve((fd.inner(fd.grad(u), fd.grad(v)) + u * v) * fd.dx == 3 * z * v * fd.dx, w, solver_parameters=parameters)
    assert abs(w.dat.data_ro - mesh.coordinates.dat.data_ro[:, 2]).max() < 1e-4
