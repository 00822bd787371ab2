"""Firedrake's caches and helpers, where they took a blow-up element or a SlipBC for something else."""

import firedrake as fd
import numpy as np
import pytest
from firedrake.mg.interface import assemble_prolongation_aij
from helpers import interpolation_pairings, potato, shuffled, unit_cube
from pyop2 import op2
from test_families import random_function

import firedrake_blowup as fb


def test_a_constant_is_interpolated_with_the_jacobian_of_its_own_mesh():
    for geometry_degree in (1, 2):
        mesh = fb.builtin_mesh("sphere", 0, geometry_degree)
        V, vector = fd.FunctionSpace(mesh, "bT", 1), fd.Constant((1, 2, 3))
        one = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).assign(1)
        found, expected = (fd.Function(V).interpolate(f).dat.data_ro for f in (vector, one * vector))
        assert np.allclose(found, expected, rtol=0, atol=1e-12)


def test_transfers_between_levels_tell_bDG_1_from_DG_2():
    hierarchy = fb.surface_hierarchy(fd.UnitSquareMesh(1, 1), 1)
    for family, degree in (("DG", 2), ("bDG", 1)):
        coarse, fine = (
            fd.Function(fd.FunctionSpace(mesh, family, degree)).interpolate(fd.SpatialCoordinate(mesh)[0])
            for mesh in hierarchy
        )
        for transfer, source, expected in ((fd.prolong, coarse, fine), (fd.inject, fine, coarse)):
            found = fd.Function(expected.function_space())
            transfer(source, found)
            assert np.allclose(found.dat.data_ro, expected.dat.data_ro, rtol=0, atol=1e-10)


@pytest.mark.parametrize("family", ["bT", "bP"])
def test_transfers_between_the_levels_of_a_surface_in_space(family):
    """Injection undoes prolongation at degree 1, with the limits at the corners. Restriction is the transpose."""
    coarse, fine = (
        fd.FunctionSpace(mesh, family, 1) for mesh in fb.surface_hierarchy(fb.surface_mesh(*shuffled(*unit_cube())), 1)
    )
    u, load = random_function(coarse), random_function(fine).riesz_representation("l2")
    prolonged = fd.prolong(u, fd.Function(fine))
    assert np.allclose(fd.inject(prolonged, fd.Function(coarse)).dat.data_ro, u.dat.data_ro, rtol=0, atol=1e-3)
    assert fd.restrict(load, fd.Cofunction(coarse.dual())).dat.inner(u.dat) == pytest.approx(
        load.dat.inner(prolonged.dat)
    )
    product = assemble_prolongation_aij(coarse, fine).petscmat[:, :] @ u.dat.data_ro
    assert np.allclose(product, prolonged.dat.data_ro, rtol=0, atol=1e-10)


def test_a_field_is_the_same_on_a_submesh():
    mesh = fd.UnitOctahedralSphereMesh(1)  # whose coordinates are not those that it was made with
    fb.orient(mesh)
    u, cells = random_function(fd.FunctionSpace(mesh, "bT", 1)), fd.FunctionSpace(mesh, "DG", 0)
    lower = fd.Function(cells).interpolate(fd.SpatialCoordinate(mesh)[2])
    lower.dat.data[:] = lower.dat.data < 0
    mesh.mark_entities(lower, 9)

    def centres(f, mesh):
        return fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0)).interpolate(f)

    for prepare in (fb.orient, lambda cap: None):
        prepare(cap := fd.Submesh(mesh, 2, 9))
        V, expected = fd.FunctionSpace(cap, "bT", 1), centres(centres(u, mesh), cap).dat.data_ro
        for moved in (u, fd.Function(V).assign(u), fd.Function(V).interpolate(u)):
            assert np.allclose(centres(moved, cap).dat.data_ro, expected, rtol=0, atol=1e-12)
    cap = fd.Submesh(mesh, 2, 9)
    cap.init_cell_orientations(-fd.SpatialCoordinate(cap))
    opposed = fd.Function(fd.FunctionSpace(cap, "bT", 1))
    assert np.allclose(centres(opposed.interpolate(u), cap).dat.data_ro, expected, rtol=0, atol=1e-12)
    with pytest.raises(fb.SurfaceError, match="against its parent"):
        opposed.assign(u)
    mesh.coordinates.dat.data[:, 0] *= 2
    with pytest.raises(fb.SurfaceError, match="does not lie on its parent"):
        centres(u, cap)
    cap.coordinates.interpolate(mesh.coordinates)
    assert np.allclose(centres(u, cap).dat.data_ro, centres(centres(u, mesh), cap).dat.data_ro, rtol=0, atol=1e-12)


def test_an_edge_gets_the_mean_of_its_two_cells():
    mesh = fd.UnitSquareMesh(1, 1)
    steps = fd.Function(fd.FunctionSpace(mesh, "DG", 0), val=np.array([1.0, 5.0]))
    assert (
        sorted(fd.Function(fd.FunctionSpace(mesh, "bP", 1)).interpolate(steps).dat.data) == [1] * 4 + [3] * 2 + [5] * 4
    )


def test_a_slip_condition_never_becomes_a_wall():
    V = fd.FunctionSpace(fd.UnitSquareMesh(1, 1), "bT", 1)
    slip, wall = fb.SlipBC(V, (0, 1), 3), fd.DirichletBC(V, (0, 1), 3)
    along = fb.SlipBC(V, (0, 1), "on_boundary", component="along")
    assert [len(bc.nodes) for bc in fd.homogenize([slip, wall, along])] == [2, 4, 8]
    for copy in (fd.homogenize(along), along.reconstruct(g=0), along.reconstruct(sub_domain=(1, 2, 3, 4))):
        assert set(copy.nodes) == set(along.nodes) and not set(copy.nodes) & set(slip.nodes)
    mass = fd.inner(fd.TrialFunction(V), fd.TestFunction(V)) * fd.dx
    with pytest.raises(ValueError, match="restrict=False"):
        fd.LinearEigenproblem(mass, mass, slip)


def test_static_condensation_keeps_a_slip_condition():
    mesh = fd.UnitSquareMesh(1, 1)
    W = fd.FunctionSpace(mesh, "DG", 0) * fd.FunctionSpace(mesh, "bT", 1)
    bc = fb.SlipBC(W.sub(1), 0, "on_boundary")
    rebuilt = fd.DirichletBC(fd.FunctionSpace(mesh, W[1].ufl_element()), 0, bc.sub_domain)  # as SCPC does
    assert set(rebuilt.nodes) == set(bc.nodes) and len(bc.nodes) == 8


def test_a_form_that_ran_once_still_refuses_a_mesh_that_moves():
    mesh = fb.builtin_mesh("sphere", 0)
    V = fd.FunctionSpace(mesh, "bT", 1)
    form = fb.Connection(mesh).grad(fd.TestFunction(V))[0, 0] * fd.dx
    fd.assemble(form)
    mesh.coordinates.dat.data[:, 0] *= 2
    with pytest.raises(ValueError, match="mesh has moved"):
        fd.assemble(form)


def test_projection_between_meshes_is_refused():
    blowup = fd.FunctionSpace(fd.UnitSquareMesh(1, 1), "bP", 1)
    plain = fd.FunctionSpace(fd.UnitSquareMesh(2, 1), "CG", 1)
    for source, target in ((blowup, plain), (plain, blowup)):
        with pytest.raises(NotImplementedError, match="polynomials only"):
            fd.project(fd.Function(source), target)


@pytest.mark.parametrize("target", ["bT", "bQ", "two of bT"])
def test_an_interpolation_its_matrix_and_its_adjoint_are_one_map(target):
    mesh = fb.surface_mesh(*shuffled(*potato(0)))
    source = fd.FunctionSpace(mesh, "DG", 1)
    V = fd.VectorFunctionSpace(mesh, "bT", 1, dim=2) if " " in target else fd.FunctionSpace(mesh, target, 1)
    pattern = fd.Constant(np.random.default_rng(0).standard_normal(V.value_shape))
    for subset in (None, op2.Subset(mesh.cell_set, [1, 2, 3, 7])):
        pairings = interpolation_pairings(lambda f: f * pattern, source, V, subset=subset)
        assert pairings == pytest.approx([pairings[0]] * len(pairings), rel=1e-12)


def test_patches_of_tangent_fields_precondition():
    mesh = fb.builtin_mesh("sphere", 1)
    V, nabla = fd.FunctionSpace(mesh, "bT", 1), fb.Connection(mesh)
    u, v, w, exact = fd.TrialFunction(V), fd.TestFunction(V), fd.Function(V), random_function(V)
    a = (fd.inner(nabla.grad(u), nabla.grad(v)) + fd.inner(u, v)) * nabla.dx(V)
    patches = {"pc_python_type": "firedrake.PatchPC", "patch_pc_patch_construct_type": "star"}
    options = {"mat_type": "matfree", "ksp_type": "cg", "ksp_rtol": 1e-12, "pc_type": "python"}
    fd.solve(a == fd.action(a, exact), w, solver_parameters=options | patches)
    assert np.allclose(w.dat.data_ro, exact.dat.data_ro, rtol=0, atol=1e-8)
