"""The source problem, direction fields and parallel transport."""

import firedrake as fd
import numpy as np
import pytest
from cad_meshes import CAN, turned
from helpers import arrays, orders, potato, shuffled, square, unit

import firedrake_blowup as fb
from firedrake_blowup.fields.direction_fields import singularities
from firedrake_blowup.output.sampling import Sampler


def distance(u, exact):
    return fd.assemble(fd.inner(u - exact, u - exact) * fb.blowup_dx(u.function_space())) ** 0.5


@pytest.mark.parametrize("degree", [1, 2])
def test_source_problem_on_a_spherical_cap(degree):
    """The gradient of x z, a harmonic of degree 2, is an eigenfield with the eigenvalue 5."""
    errors = []
    for refine in (3, 4):
        vertices, faces = arrays("disk", refine)
        cap = fb.surface_mesh(np.insert(vertices, 2, 1, axis=1), faces, degree, unit)
        n = fd.SpatialCoordinate(cap) / fd.sqrt(fd.inner(*[fd.SpatialCoordinate(cap)] * 2))
        exact = fd.as_vector([n[2], 0, n[0]]) - 2 * n[0] * n[2] * n
        operator = fb.BochnerLaplacian(cap, degree, boundary="dirichlet")
        assert operator.unknowns < operator.space.dim()
        normal = fd.CellNormal(cap)
        errors.append(
            distance(operator.solve(7 * exact, 2, boundary_values=exact), exact - fd.dot(exact, normal) * normal)
        )
    assert orders(errors)[0] > degree + 0.75


def test_factorisations_are_kept():
    mesh = fb.surface_mesh(*potato())
    operator = fb.BochnerLaplacian(mesh, 1)
    spectrum = operator.eigenpairs(2)
    solver = operator.pencil.solver(3.0)
    for c in (0, 3, -0.5, 3):
        u = operator.solve(spectrum.fields[0], c)
        assert np.allclose(u.dat.data * (spectrum.eigenvalues[0] + c), spectrum.fields[0].dat.data, atol=1e-8)
    assert len(operator.pencil._solvers) == 3 and operator.pencil.solver(3.0) is solver


def test_source_problem_errors():
    mesh = fb.surface_mesh(*square(3))
    operator, one = fb.BochnerLaplacian(mesh, 1), fd.Constant((1, 0))
    with pytest.raises(fb.SpectrumError, match="singular"):
        operator.solve(one)
    with pytest.raises(ValueError, match="dirichlet"):
        operator.solve(one, 1, boundary_values=one)
    with pytest.raises(ValueError, match="shape"):
        operator.solve(fd.Constant(1), 1)


@pytest.mark.parametrize("symmetry", [1, 2, 4])
@pytest.mark.parametrize(
    "name, refine, degree, euler",
    [("ellipsoid", 2, 1, 2), ("ellipsoid", 1, 2, 2), ("torus", 1, 1, 0), ("bolza", 1, 1, -2), ("klein", 0, 1, 0)],
)
def test_indices_sum_to_the_euler_characteristic(name, refine, degree, euler, symmetry):
    operator = fb.BochnerLaplacian(fb.builtin_mesh(name, refine, degree), degree, symmetry=symmetry)
    found = fb.smoothest_field(operator).singularities
    assert sum(s.index for s in found) == euler
    if name in ("ellipsoid", "klein"):
        assert len(found) <= euler * symmetry
    rough = np.random.default_rng(0).standard_normal(operator.space.dim())
    assert sum(s.index for s in singularities(operator.space, rough)) == euler


def test_singularities_are_where_the_field_vanishes():
    vertices, faces = shuffled(*square(7))
    mesh = fb.surface_mesh(vertices, faces)
    space, (x, y) = fb.TangentSpace(mesh), fd.SpatialCoordinate(mesh)
    for sign in (1, -1):
        (found,) = singularities(space, space.coefficients(fd.as_vector([x - 0.52, sign * (y - 0.4)])).array)
        corners = vertices[faces[found.face]]
        assert found.index == sign and np.all(np.linalg.solve(np.vstack([corners.T, np.ones(3)]), (0.52, 0.4, 1)) > 0)


def test_a_polyhedrons_cross_field_is_singular_at_its_corners():
    field = fb.smoothest_field(
        fb.BochnerLaplacian(fb.builtin_mesh("tetrahedron", 2), 1, curvature="vertices", symmetry=4)
    )
    assert field.energy < 1e-8
    assert [s.index for s in field.singularities] == [0.5] * 4
    assert np.allclose([abs(s.position) for s in field.singularities], 8**-0.5)


def test_transport_on_the_sphere_converges_to_the_rotation_about_the_axis():
    errors = []
    for refine in (2, 3):
        vertices, faces = arrays("sphere", refine)
        source, vector = vertices[0], np.cross(vertices[0], (1, 2, 3))
        field = fb.parallel_transport(fb.BochnerLaplacian(fb.surface_mesh(vertices, faces), 1), vector, points=source)
        centres = unit(vertices[faces].mean(axis=1))
        exact = vector - ((centres @ vector) / (1 + centres @ source))[:, None] * (centres + source)
        away = centres @ source > -0.7
        errors.append(
            np.linalg.norm(Sampler([field]).face_vectors()[0] - exact, axis=1)[away].mean() / np.linalg.norm(vector)
        )
    assert errors[1] < min(0.01, errors[0] / 1.9)


def test_transport_from_several_sources_keeps_their_lengths():
    vertices, faces = square(40)
    operator = fb.BochnerLaplacian(fb.surface_mesh(vertices, faces), 1)
    field = fb.parallel_transport(operator, [(2, 0), (0, 1)], points=[(0.1, 0.5), (0.9, 0.5)])
    vectors, x = Sampler([field]).face_vectors()[0], vertices[faces].mean(axis=1)[:, 0]
    assert np.allclose(vectors[x < 0.2], (2, 0, 0), atol=0.01) and np.allclose(vectors[x > 0.8], (0, 1, 0), atol=0.01)


def test_transport_on_an_intrinsic_mesh_gives_a_parallel_field():
    operator = fb.BochnerLaplacian(fb.builtin_mesh("flat-torus", 1), 1)
    field = fb.parallel_transport(operator, (0.6, 0.8), faces=5)
    x = operator.space.coefficients(field)
    assert x.dot(operator.stiffness @ x) < 1e-8
    assert np.allclose(Sampler([field]).face_vectors()[0, 5], (0.6, 0.8, 0))
    for arguments, cause in (({"points": (0, 0)}, "edge lengths"), ({"faces": 999}, "0 to 127"), ({}, "either")):
        with pytest.raises(ValueError, match=cause):
            fb.parallel_transport(operator, (1, 0), **arguments)


def test_transport_along_the_needles_of_a_can_keeps_the_axis():
    vertices, faces = turned(CAN, 32)
    operator = fb.BochnerLaplacian(fb.surface_mesh(vertices, faces), 3)
    centres = vertices[faces].mean(axis=1)
    near = (np.ptp(vertices[faces, 2], axis=1) > 0) & (centres[:, 0] > 0.5)
    carried = Sampler([fb.parallel_transport(operator, (0, 0, 1), points=(1, 0, 1))]).face_vectors()[0]
    assert np.allclose(carried[near], (0, 0, 1), atol=0.05)


@pytest.mark.parametrize("degree", [1, 2])
def test_transport_across_a_graded_plate_and_along_a_strip(degree):
    vertices, faces = square(12, 0)
    for mesh in (fb.surface_mesh(vertices**4, faces), fd.RectangleMesh(1500, 1, 1500, 1)):
        carried = fb.parallel_transport(fb.BochnerLaplacian(mesh, degree), (0.6, 0.8), points=(0, 0))
        assert abs(carried.dat.data_ro - (0.6, 0.8)).max() < 1e-7


def test_lengths_reach_along_a_strip_too():
    mesh = fd.RectangleMesh(4000, 1, 4000, 1)
    carried = fb.parallel_transport(fb.BochnerLaplacian(mesh, 1), [(2, 0), (0, 1)], points=[(0, 0), (4000, 0)])
    x = mesh.coordinates.dat.data_ro[mesh.coordinates.cell_node_map().values, 0].mean(axis=1)
    vectors = carried.dat.data_ro[carried.cell_node_map().values]
    assert abs(vectors[x < 1950] - (2, 0)).max() < 1e-7 and abs(vectors[x > 2050] - (0, 1)).max() < 1e-7
