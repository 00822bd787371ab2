"""Shape gradients, against central differences of eigensolves and against the symmetries of space."""

import firedrake as fd
import numpy as np
import pytest
from helpers import arrays, grid, hull, obj, potato, run_json, square, unit_cube

import firedrake_blowup as fb
from firedrake_blowup.cli.main import main

STEP = 1e-5


def cap():
    vertices, faces = square(3)
    return np.column_stack([vertices, 0.4 * np.sin(2 * vertices[:, 0]) * np.cos(vertices[:, 1])]), faces


def moebius():
    vertices, faces = arrays("moebius", 0)
    return vertices + np.random.default_rng(0).uniform(-0.02, 0.02, vertices.shape), faces


def can():
    """Two rings with needles between them, flat caps and creases, as a CAD program writes it."""
    angles = 2 * np.pi * (np.arange(14) + np.random.default_rng(0).uniform(-0.1, 0.1, 14)) / 14
    return hull([(1.2 * np.cos(a), np.sin(a), z) for a in angles for z in (0, 2)])


def brick():
    vertices, faces = unit_cube()
    return vertices @ [[1, 0.1, 0.05], [0, 1.3, 0.2], [0.1, 0, 0.8]], faces


def needles():
    """The wide corners of these triangles pass some of their curvature on."""
    angles = np.linspace(0, 2 * np.pi, 6)
    heights = [-0.9, -0.02, 0, 0.015, 0.8]
    return grid(
        lambda u, z: (np.sqrt(1 - z * z) * np.cos(u + 9 * z * (abs(z) < 0.1)), np.sqrt(1 - z * z) * np.sin(u), z),
        angles,
        heights,
    )


CASES = {
    "spread": (potato, 0, {}),
    "polyhedron": (potato, 0, {"curvature": "vertices", "degree": 2}),
    "crosses": (lambda: potato(0), 0, {"symmetry": 4, "degree": 3}),
    "refined": (lambda: potato(0), 1, {"degree": 2}),
    "dirichlet": (cap, 0, {"boundary": "dirichlet", "degree": 2}),
    "free lines": (cap, 0, {"symmetry": 2}),
    "plane": (lambda: square(3), 0, {"boundary": "dirichlet"}),
    "moebius": (moebius, 0, {"degree": 2}),
    "needles": (needles, 0, {"curvature": "spread", "degree": 2}),
    "smooth normals": (potato, 0, {"curvature": "normals", "degree": 2}),
    "creases": (can, 0, {"curvature": "normals", "degree": 3}),
    "corners": (brick, 0, {"curvature": "normals", "degree": 2}),
}


@pytest.mark.parametrize("case", CASES)
def test_central_differences_and_the_three_identities(case):
    make, refine, options = CASES[case]
    vertices, faces = make()
    motion = np.random.default_rng(1).uniform(-1, 1, vertices.shape)
    below, spectrum, above = (
        fb.bochner_eigenpairs(
            fb.surface_mesh(vertices + t * motion, faces, refine=refine), 4, **{"degree": 1} | options
        )
        for t in (-STEP, 0, STEP)
    )
    gradients = spectrum.shape_gradients()
    slopes = np.tensordot(gradients[..., : vertices.shape[1]], motion, 2)
    assert slopes == pytest.approx((above.eigenvalues - below.eigenvalues) / (2 * STEP), rel=1e-6, abs=1e-10)

    X = np.pad(vertices, ((0, 0), (0, 3 - vertices.shape[1])))
    bound = 1e-7 * spectrum.eigenvalues.max()
    assert abs(gradients.sum(axis=1)).max() < bound and abs(np.cross(X, gradients).sum(axis=1)).max() < bound
    assert np.tensordot(gradients, X, 2) == pytest.approx(-2 * spectrum.eigenvalues, rel=1e-7)


@pytest.mark.quick
def test_a_cluster_that_the_count_cuts_gets_the_gradient_of_its_whole_mean():
    """By symmetry that is the same radial vector at each vertex of an icosahedron."""
    vertices, faces = arrays("sphere", 0)
    spectrum = fb.bochner_eigenpairs(fb.surface_mesh(vertices, faces), 3, 1, curvature="spread")
    assert np.allclose(spectrum.shape_gradients(), -2 * spectrum.eigenvalues[0] / 12 * vertices, rtol=0, atol=1e-7)


def test_the_numbering_is_the_files(tmp_path):
    vertices, faces = potato(0)
    expected = fb.bochner_eigenpairs(fb.surface_mesh(vertices, faces), 2, 1, curvature="spread").shape_gradients()
    (tmp_path / "a.obj").write_text(obj([(9, 9, 9), *vertices[::-1]], len(vertices) - faces))
    command = [
        "eigs",
        str(tmp_path / "a.obj"),
        "-n",
        "2",
        "--degree",
        "1",
        "--curvature",
        "spread",
        "--shape-gradients",
    ]
    assert main(command) == 2 and main([*command, "-o", str(tmp_path / "a.npz")]) == 0
    found = np.load(tmp_path / "a.npz")["shape_gradients"]
    assert np.allclose(found[:, :0:-1], expected, rtol=0, atol=1e-7) and not found[:, 0].any()


def test_the_cubes_eigenvalue_to_a_tolerance_pulls_equally_at_its_corners():
    vertices, faces = unit_cube()
    spectrum = fb.bochner_eigenpairs(fb.surface_mesh(vertices, faces), 6, curvature="vertices", tol=1e-3)
    radial = np.vecdot(spectrum.shape_gradients()[0], vertices - 0.5)
    assert radial == pytest.approx(np.full(8, -spectrum.eigenvalues[0] / 4), rel=0.02)


@pytest.mark.parametrize(
    "mesh, options, words",
    [
        (lambda: fb.builtin_mesh("sphere", 0, 2), {}, "curved cells"),
        (lambda: fb.builtin_mesh("flat-torus", 0), {}, "edge lengths"),
        (lambda: fd.PeriodicUnitSquareMesh(3, 3), {}, "periodic"),
        (lambda: fd.UnitSquareMesh(2, 2), {"metric": 2 * fd.Identity(2)}, "metric"),
    ],
)
def test_what_is_not_covered_is_refused(mesh, options, words):
    with pytest.raises(ValueError, match=words):
        fb.bochner_eigenpairs(mesh(), 2, **{"degree": 1} | options).shape_gradients()


def summary():
    """On a mesh of ours, and on one of Firedrake's, whose numbering depends on the ranks."""
    ours = fb.bochner_eigenpairs(fb.surface_mesh(*brick(), refine=1), 2, 2, "normals").shape_gradients()
    mesh = fd.UnitIcosahedralSphereMesh(1)
    mesh.coordinates.dat.data[:] *= (1.3, 1, 0.8)
    theirs = fb.bochner_eigenpairs(mesh, 2, 1).shape_gradients()
    return [*ours[0].ravel().tolist(), *np.sort(abs(theirs[0]).ravel()).tolist()]


def test_two_ranks_agree_with_one():
    script = "from bochner.test_shape_gradients import *; s = summary(); fd.COMM_WORLD.rank or print(s)"
    assert run_json("-c", script, ranks=2) == pytest.approx(summary(), abs=1e-6)


def test_the_demo_recovers_the_axes(demo):
    assert demo("ellipsoid_from_spectrum")["axes"] == pytest.approx([1.4, 1, 0.75], abs=1e-6)
