"""The Helmholtz decomposition against exact parts, and modes as a basis."""

import firedrake as fd
import numpy as np
import pytest
from helpers import arrays, grid, irregular_sphere, orders, potato, shuffled, square, torus, unit, unit_cube
from scipy.linalg import eigh

import firedrake_blowup as fb
from firedrake_blowup.surface.cocycles import cocycles
from firedrake_blowup.surface.connectivity import Connectivity

PARTS = "gradient", "rotational", "harmonic"
X, Y, Z = np.eye(3)


def around(x):
    """The gradient of the angle about the z axis."""
    return np.cross(Z, x) / np.sum(x[:, :2] ** 2, axis=1, keepdims=True)


def tangential(vectors, normals):
    return vectors - np.sum(vectors * normals, axis=1, keepdims=True) * normals


def on_sphere(x):
    """The three parts, the normals, and the potential and the stream function."""
    x = n = unit(x)
    gradient, rotational = tangential(x[:, [1, 0, 2]] * (1, 1, 0), n), np.cross(n, Z)
    return (gradient, rotational, 0 * x), n, (x[:, 0] * x[:, 1], x[:, 2])


def on_torus(x):
    centre = 2 * unit(x * (1, 1, 0))
    n = unit(x - centre)
    x = centre + n
    return (tangential(Z, n), np.cross(n, X), around(x) + 2 * np.cross(n, around(x))), n, (x[:, 2], x[:, 0])


def on_annulus(x):
    """The radii are 1 and 2. The gradient has a source in the hole, and crosses both circles."""
    r = np.linalg.norm(x, axis=1, keepdims=True)
    parts = x / r**2 + X, np.cross(Z, x / r * (2 * r - 3)), around(x)
    return parts, Z + 0 * x, (np.log(r[:, 0]) + x[:, 0], (r[:, 0] - 1) * (r[:, 0] - 2))


def annulus(r, t):
    return r * np.cos(t), r * np.sin(t), 0 * r


def circle(steps):
    return np.linspace(0, 2 * np.pi, steps + 1)


CASES = {
    "sphere": (lambda k: irregular_sphere(2 + k), on_sphere, 0),
    "torus": (lambda k: grid(torus, circle(24 << k), circle(12 << k)), on_torus, 2),
    "annulus": (lambda k: grid(annulus, np.linspace(1, 2, 1 + (4 << k)), circle(32 << k)), on_annulus, 1),
}


def exact_errors(name, level, kind):
    """The root mean squares of the errors in the three parts and in the two potentials."""
    make, exact, loops = CASES[name]
    vertices, faces = make(level)
    centres = vertices[faces].mean(axis=1)
    given = sum(exact(vertices if kind == "vertex" else centres)[0])
    split = fb.helmholtz_decomposition(
        fb.field_from_arrays(fb.surface_mesh(vertices, faces), **{f"{kind}_vectors": given})
    )
    assert split.harmonic_dimension == loops
    parts, normals, (phi, psi) = exact(centres)
    errors = [tangential(fb.field_arrays(getattr(split, p)).face_vectors - v, normals) for p, v in zip(PARTS, parts)]
    found_phi, found_psi = (fb.field_arrays(f).face_scalars for f in (split.potential, split.stream_function))
    errors += [found_phi - phi - np.mean(found_phi - phi) * (name == "annulus"), found_psi - psi]
    return np.array([np.sqrt(np.sum(error**2) / len(faces)) for error in errors])


@pytest.mark.parametrize("kind", ["vertex", "face"])
@pytest.mark.parametrize("name", CASES)
def test_exact_parts_to_second_order(name, kind):
    coarse, fine = (exact_errors(name, level, kind) for level in (0, 1))
    assert fine.max() < 0.015 and np.all(orders(np.c_[coarse, fine][fine > 1e-10]) > 1.7), (coarse, fine)


def test_the_gradient_of_a_height_on_a_cube():
    vertices, faces = unit_cube()
    split = fb.helmholtz_decomposition(fb.field_from_arrays(fb.surface_mesh(vertices, faces), None, [Z] * 12))
    assert list(split.energies.values()) == pytest.approx([4, 0, 0], abs=1e-12)
    assert np.allclose(fb.field_arrays(split.potential).vertex_scalars, vertices[:, 2] - 0.5)


def two_parts():
    (a, first), (b, second) = grid(torus, circle(8), circle(6)), arrays("sphere", 1)
    return fb.surface_mesh(*shuffled(np.r_[a, b + 9], np.r_[first[1:], second + len(a)]))


MESHES = {
    "curved": (lambda: fb.builtin_mesh("torus", 0, geometry_degree=2), 2),
    "two parts": (two_parts, 2),
    "moebius": (lambda: fb.builtin_mesh("moebius", 0), 1),
    "klein": (lambda: fb.builtin_mesh("klein", 0), 1),
    "bolza": (lambda: fb.builtin_mesh("bolza", 0), 4),
    "unoriented": (lambda: fd.UnitOctahedralSphereMesh(1), 0),
    "periodic": (lambda: fd.PeriodicUnitSquareMesh(4, 4), 2),
    "one cell": (fd.UnitTriangleMesh, 0),
}


@pytest.mark.parametrize("name", MESHES)
def test_the_parts_of_noise_are_orthogonal_and_sum_to_it(name):
    make, loops = MESHES[name]
    operator = fb.BochnerLaplacian(make(), 1)
    space = operator.space
    u = space.field(np.random.default_rng(0).standard_normal((*space.nodes.shape, 2)) @ (1, 1j))
    split = fb.helmholtz_decomposition(u)
    parts = [getattr(split, part) for part in PARTS]
    assert np.allclose(sum(part.dat.data_ro for part in parts), u.dat.data_ro, atol=1e-12)
    gram = operator.gram(np.array([part.dat.data_ro[space.host.cell_node_list] for part in parts]))
    assert np.allclose(gram, np.diag(list(split.energies.values())), atol=1e-12 * gram.max())
    assert split.harmonic_dimension == loops and (split.energies["harmonic"] > 0) == (loops > 0)
    assert (split.stream_function is None) == (name in ("moebius", "klein"))
    again = fb.helmholtz_decomposition(split.harmonic)
    assert np.allclose(again.harmonic.dat.data_ro, split.harmonic.dat.data_ro, atol=1e-10)


def test_an_expression_against_the_calculus_of_firedrake():
    mesh = fd.UnitSquareMesh(3, 3)
    x, y = fd.SpatialCoordinate(mesh)
    phi, psi = x * y**2 - 1 / 6, x * (1 - x) * y * (1 - y)
    split = fb.helmholtz_decomposition(fd.grad(phi) + fd.perp(fd.grad(psi)), degree=3)
    misfit = (split.potential - phi) ** 2 + (split.stream_function - psi) ** 2
    assert fd.assemble(misfit * fd.dx) < 1e-24
    assert list(split.energies.values()) == pytest.approx([1 / 5 + 4 / 9, 1 / 45, 0], abs=1e-12)


@pytest.mark.parametrize("name, betti", [("torus", 2), ("klein", 1), ("projective-plane", 0), ("klein-quartic", 6)])
def test_cocycles_are_a_basis_of_the_cohomology(name, betti):
    """Each hole but the first adds a loop. On a surface with one side the first does too."""
    faces = arrays(name, 1)[1]
    one_sided = name in ("klein", "projective-plane")
    for kept, expected in ((faces, betti), (faces[1:], betti + one_sided)):
        whole = Connectivity(kept)
        forms = cocycles(whole).toarray()
        assert forms.shape[1] == expected and not forms.reshape(len(kept), 3, -1).sum(axis=1).any()
        assert np.array_equal(forms[whole.twins[0]], np.where(whole.clash, 1, -1)[:, None] * forms[whole.twins[1]])
        corners = np.eye(kept.max() + 1)[kept]
        gradients = (corners[:, [2, 0, 1]] - corners[:, [1, 2, 0]]).reshape(kept.size, -1)
        assert np.linalg.matrix_rank(np.c_[gradients, forms]) == np.linalg.matrix_rank(gradients) + expected


def test_what_is_no_vector_field_is_refused():
    mesh = fd.UnitSquareMesh(1, 1)
    with pytest.raises(TypeError, match="field_from_arrays"):
        fb.helmholtz_decomposition(np.ones((4, 2)))
    with pytest.raises(ValueError, match=r"shape \(2,\)"):
        fb.helmholtz_decomposition(fd.SpatialCoordinate(mesh)[0])
    u = fb.field_from_arrays(mesh, np.ones((4, 2)))
    u.dat.data[0] = np.nan
    with pytest.raises(ValueError, match="not finite in 1 cells"):
        fb.helmholtz_decomposition(u)


@pytest.mark.parametrize("name", ["curved", "moebius", "bolza"])
def test_coefficients_undo_combine(name):
    spectrum = fb.BochnerLaplacian(MESHES[name][0](), 1).eigenpairs(9)
    c = np.arange(1.0, 10)
    assert np.allclose(spectrum.coefficients(spectrum.combine(c)), c, atol=1e-9)
    assert np.allclose(spectrum.combine([0, 1]).dat.data_ro, spectrum.fields[1].dat.data_ro)
    with pytest.raises(ValueError, match="up to 9"):
        spectrum.combine(np.ones(10))
    with pytest.raises(ValueError, match="another mesh"):
        spectrum.coefficients(fd.SpatialCoordinate(fd.UnitSquareMesh(1, 1)))


def test_a_rotation_of_the_sphere_lies_in_the_first_six_modes():
    mesh = fb.builtin_mesh("sphere", 3)
    c = (
        fb.BochnerLaplacian(mesh, 1)
        .eigenpairs(16)
        .coefficients(fb.field_from_arrays(mesh, np.cross(arrays("sphere", 3)[0], Z)))
    )
    assert np.sum(c[:6] ** 2) == pytest.approx(8 * np.pi / 3, rel=0.015) and np.sum(c[6:] ** 2) < 1e-6


@pytest.mark.parametrize("shape, boundary", [(potato(0), "free"), (square(3), "dirichlet")])
def test_the_matrices_in_scipy(shape, boundary):
    operator = fb.BochnerLaplacian(fb.surface_mesh(*shape), 2, boundary=boundary)
    A, M = (matrix.toarray() for matrix in operator.to_scipy())
    assert A.shape == (operator.unknowns,) * 2 and np.allclose(A, A.T) and np.allclose(M, M.T)
    assert np.allclose(eigh(A, M, eigvals_only=True)[:6], operator.eigenpairs(6).eigenvalues, rtol=1e-9)
