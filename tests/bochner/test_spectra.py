"""Bochner eigenvalues against exact and published ones."""

import firedrake as fd
import known_spectra as known
import numpy as np
import pytest
from helpers import (
    arrays,
    eigenvalues,
    error,
    hull,
    irregular_sphere,
    lengths_of,
    orders,
    potato,
    shuffled,
    sphere_spectrum,
    square,
    unit,
)
from scipy.stats import ortho_group

import firedrake_blowup as fb
from firedrake_blowup.bochner import element_matrices

MODELS = ["spread", "vertices"]


# From a separate NumPy program for the same discrete problem, which shares no code with the project.
@pytest.mark.quick
@pytest.mark.parametrize(
    "degree, curvature, expected",
    [
        (1, "vertices", (1.851413937, 8.037057673)),
        (1, "spread", (1.362794772, 7.496367146)),
        (2, "vertices", (1.919617347, 7.228533297)),
        (2, "spread", (1.316221249, 6.657841182)),
    ],
)
def test_icosahedron(degree, curvature, expected):
    found = eigenvalues(fb.builtin_mesh("sphere", 0), 16, degree=degree, curvature=curvature)
    assert np.allclose(found, np.repeat(expected, (6, 10)), rtol=0, atol=1e-8)


def test_sphere_has_every_repeat_at_second_order():
    errors = []
    for refine in (2, 3, 4, 5):
        spectrum = fb.bochner_eigenpairs(fb.builtin_mesh("sphere", refine), 30, 1)
        assert [size for _, size in spectrum.multiplicities(0.02)] == [6, 10, 14]
        assert spectrum.residuals.max() < 1e-7
        errors.append(abs(spectrum.eigenvalues / sphere_spectrum(30) - 1).max())
    assert np.allclose(orders(errors), 2, atol=0.03)


# The errors of an independent model, which follows the curved cells with a different frame.
# At degrees 3 and 4 its cells interpolate, so the last figures are bounds for cells that match moments.
SPHERE_TABLE = [
    (1, 1, (1.9e-1, 4.5e-2, 1.1e-2), 2),
    (2, 1, (2.1e-1, 5.0e-2, 1.2e-2), 2),
    (2, 2, (5.2e-3, 3.0e-4, 1.9e-5), 4),
    (3, 3, (4.8e-4, 3.4e-5, 3e-7), 6),
    (4, 4, (2.2e-5, 3.6e-7, 5e-10), 8),
]


@pytest.mark.parametrize("curvature", MODELS)
@pytest.mark.parametrize("degree, geometry, table, order", SPHERE_TABLE)
def test_sphere_orders(degree, geometry, table, order, curvature):
    options = {"exact": sphere_spectrum(30), "degree": degree, "curvature": curvature}
    errors = [error(fb.builtin_mesh("sphere", refine, geometry), **options) for refine in (1, 2, 3)]
    if (geometry, curvature) == (1, "vertices"):
        assert [float(f"{e:.1e}") for e in errors] == list(table)
    else:
        assert np.all(np.less(errors, table))
    assert orders(errors)[-1] > order - 0.15
    irregular = [error(fb.surface_mesh(*irregular_sphere(refine), geometry, unit), **options) for refine in (1, 2)]
    assert orders(irregular)[0] > order - 0.5


def test_no_spurious_eigenvalue_in_the_spheres_first_200():
    found, exact = eigenvalues(fb.builtin_mesh("sphere", 2, 4), 200, degree=4), sphere_spectrum(200)
    assert np.allclose(found, exact, rtol=1e-3)
    assert all(np.sum(found < cut) == np.sum(exact < cut) for cut in np.unique(exact) + 2)


@pytest.mark.parametrize("curvature", MODELS)
@pytest.mark.parametrize("symmetry", [2, 4])
def test_line_and_cross_fields_on_the_sphere(symmetry, curvature):
    exact = sphere_spectrum(8 * symmetry + 8, symmetry)
    assert error(fb.builtin_mesh("sphere", 2, 3), exact, degree=3, symmetry=symmetry, curvature=curvature) < 1e-4


def test_torus_of_revolution():
    mesh = fb.builtin_mesh("torus", 2, 4)
    assert mesh.num_cells() == 576
    assert error(mesh, known.torus(12), degree=4) < 1e-5


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_regular_tetrahedron(degree):
    errors = [
        error(fb.builtin_mesh("tetrahedron", refine), [4 * np.pi**2 / 3], degree=degree, curvature="vertices")
        for refine in (2, 3)
    ]
    assert orders(errors)[0] > 2 * degree - 0.2


@pytest.mark.parametrize(
    "name, exact", [("flat-torus", known.flat_torus(18)), ("klein", known.klein_bottle(15)), ("bolza", known.BOLZA)]
)
def test_from_edge_lengths_alone(name, exact):
    errors = [error(fb.builtin_mesh(name, refine), exact) for refine in (1, 2, 3)[name != "bolza" :][:2]]
    assert errors[1] < 0.02 and orders(errors)[0] == pytest.approx(2, abs=0.12)


def test_a_flat_moebius_band():
    """Length 3 and width 1: the spectrum of its double cover's scalars, split between the two components."""
    x, faces = square(8, jitter=0)
    index = np.arange(81).reshape(9, 9)
    index[:, 8] = index[::-1, 0]
    exact = sorted(np.pi**2 * (m * m / 9 + n * n) for m in range(-9, 10) for n in range(4))[:8]
    assert error(fb.intrinsic_mesh(index.ravel()[faces], lengths_of(x * (3, 1), faces)), exact, degree=4) < 1e-6


def test_the_embedded_moebius_strip_converges_and_has_simple_eigenvalues():
    coarse, fine = (eigenvalues(fb.builtin_mesh("moebius", refine, 3), 6, degree=3) for refine in (2, 3))
    assert np.allclose(coarse, fine, rtol=1e-3) and np.all(np.diff(fine) > 1e-5)


def test_dirichlet_disk():
    exact = known.disk(20)
    assert error(fb.builtin_mesh("disk", 3, 4), exact, degree=4, boundary="dirichlet") < 1e-6


def test_dirichlet_unknowns_are_eliminated():
    operator = fb.BochnerLaplacian(fb.surface_mesh(*square(2)), 1, boundary="dirichlet")
    assert operator.unknowns == 4 * 8
    assert operator.eigenpairs(32).eigenvalues[0] > 2 * np.pi**2


def test_flat_domains_have_two_zeros():
    for mesh, degree in ((fb.surface_mesh(*square(8)), 1), (fb.builtin_mesh("disk", 2, 2), 2)):
        found = eigenvalues(mesh, 3, degree=degree)
        assert np.all(found[:2] < 1e-9) and found[2] > 3


@pytest.mark.parametrize("curvature", MODELS)
@pytest.mark.parametrize("degree", [1, 2])
def test_invariance(curvature, degree):
    vertices, faces = potato(2)

    def spectrum(mesh):
        return eigenvalues(mesh, 8, curvature=curvature, degree=degree)

    expected = spectrum(fb.surface_mesh(vertices, faces))
    moved = vertices @ ortho_group.rvs(3, random_state=0) + (30, -7, 100)
    assert np.allclose(spectrum(fb.surface_mesh(*shuffled(moved, faces))), expected, rtol=1e-9, atol=0)
    vertices, faces = shuffled(vertices, faces, 1)
    assert np.allclose(spectrum(fb.intrinsic_mesh(faces, lengths_of(vertices, faces))), expected, rtol=1e-9, atol=0)
    for scale in (1e-6, 1e6):
        assert np.allclose(spectrum(fb.surface_mesh(scale * vertices, faces)) * scale**2, expected, rtol=1e-10, atol=0)


def test_curved_cells_do_not_depend_on_the_numbering_and_hardly_on_the_quadrature(monkeypatch):
    vertices, faces = irregular_sphere(1)
    expected = eigenvalues(fb.surface_mesh(vertices, faces, 2, unit), 16, degree=2)
    mesh = fb.surface_mesh(*shuffled(vertices, faces), 2, unit)
    assert np.allclose(eigenvalues(mesh, 16, degree=2), expected, rtol=1e-10, atol=0)
    monkeypatch.setattr(element_matrices, "integrand_degree", lambda V: 12)  # beyond the small rules
    fine = eigenvalues(mesh, 16, degree=2)
    assert 0 < abs(expected / fine - 1).max() < 1e-3 * abs(fine / np.repeat([1, 5], [6, 10]) - 1).min()


def test_isometric_foldings():
    x, faces = square(6, jitter=0)
    spectra = []
    for bends in (np.zeros(6), np.array([0.3, 1, -2, 0.5, 2.5, -1])):
        profile = np.cumsum([0, *np.exp(1j * np.cumsum(bends)) / 6])[np.rint(6 * x[:, 0]).astype(int)]
        spectra.append(eigenvalues(fb.surface_mesh(np.column_stack([profile.real, x[:, 1], profile.imag]), faces), 10))
    assert np.allclose(*spectra, rtol=1e-9, atol=1e-9)


def test_parts_merge_their_spectra():
    parts = [potato(), arrays("moebius", 1), (2 * potato()[0], potato()[1])]
    offsets = np.cumsum([0] + [len(vertices) for vertices, _ in parts])
    whole = fb.surface_mesh(
        np.vstack([v + 9 * i for i, (v, _) in enumerate(parts)]),
        np.vstack([f + offset for (_, f), offset in zip(parts, offsets)]),
    )
    merged = np.sort(np.concatenate([eigenvalues(fb.surface_mesh(*part), 20) for part in parts]))[:20]
    assert np.allclose(eigenvalues(whole, 20), merged, rtol=1e-9)


def test_ordinary_firedrake_meshes():
    assert error(fd.UnitIcosahedralSphereMesh(2, degree=3), sphere_spectrum(16), degree=3) < 1e-4
    assert error(fd.PeriodicUnitSquareMesh(6, 6), np.repeat([0, 4 * np.pi**2], [2, 8]), degree=3) < 1e-4
    assert error(fd.UnitSquareMesh(6, 6), np.pi**2 * np.repeat([2, 5], [2, 4]), degree=3, boundary="dirichlet") < 1e-4
    klein = fb.builtin_mesh("moebius", 1)
    with_no_origin = fd.Mesh(klein.topology_dm.clone())
    assert np.allclose(eigenvalues(with_no_origin, 6), eigenvalues(klein, 6), rtol=1e-9)


def test_vertex_share_is_the_slope_in_the_weight():
    mesh = fb.surface_mesh(*potato())
    spectrum = fb.bochner_eigenpairs(mesh, 4, 1, curvature="vertices")
    slope = (eigenvalues(mesh, 4, curvature="vertices", vertex_weight=3.0001) - spectrum.eigenvalues) / 1e-4
    assert np.allclose(spectrum.vertex_shares, 3 * slope / spectrum.eigenvalues, rtol=1e-3)
    assert not fb.bochner_eigenpairs(fb.surface_mesh(*square(3)), 2, 1).vertex_shares.any()


@pytest.mark.parametrize("degree", [1, 2])
def test_fields_are_orthonormal(degree):
    spectrum = fb.bochner_eigenpairs(fb.surface_mesh(*irregular_sphere(1), degree, unit), 4, degree, "vertices")
    fields = spectrum.fields
    dx = fb.blowup_dx(fields[0].function_space())
    assert np.allclose(
        [[fd.assemble(fd.inner(u, v) * dx) for u in fields] for v in fields], np.eye(4), rtol=0, atol=1e-9
    )
    if degree == 1:
        energies = [fd.assemble(fd.inner(fd.grad(u), fd.grad(u)) * dx) for u in fields]
        assert np.allclose(energies, spectrum.eigenvalues, rtol=1e-9)


@pytest.mark.parametrize("gluing, boundary", [("edges", "dirichlet"), ("constant", "dirichlet"), ("edges", 7)])
def test_a_constant_field_solves_for_itself_as_dirichlet_data(gluing, boundary):
    """The constant gluing shares a coefficient between the ends of an edge, and an interior tag between two cells."""
    mesh, constant = fd.UnitSquareMesh(4, 4), fd.as_vector([1, 2])
    if boundary == 7:
        x = fd.SpatialCoordinate(mesh)[0]
        middle = fd.Function(fd.FunctionSpace(mesh, "HDiv Trace", 0)).interpolate(
            fd.conditional(abs(x - 0.5) < 1e-9, 1, 0)
        )
        mesh = fd.RelabeledMesh(mesh, [middle], [7])
    operator = fb.BochnerLaplacian(mesh, 1, boundary=boundary, gluing=gluing)
    u = operator.solve(fd.as_vector([0, 0]), boundary_values=constant)
    assert np.allclose(u.dat.data_ro, (1, 2), rtol=0, atol=1e-12)


@pytest.mark.quick
def test_a_sharp_tip_leaves_its_second_mode_to_the_mesh():
    """With the total angle 0.9 pi, the modes have the exponents 1, which is smooth, and 2 / 0.9 - 1."""
    base = np.exp(2j * np.pi * np.arange(3) / 3)
    height = np.sqrt((np.sqrt(3) / 2 / np.sin(0.15 * np.pi)) ** 2 - 1)
    mesh = fb.surface_mesh(*hull([(0, 0, height), *((z.real, z.imag, 0) for z in base)]))
    operator = fb.BochnerLaplacian(mesh, 2, "vertices", enriched=True)
    assert operator.exponents[operator.source.vertices == 0] == pytest.approx([2 / 0.9 - 1] * 3)
