"""Checking, repair and the way back to the source's numbering."""

import numpy as np
import pytest
from firedrake import COMM_WORLD, Mesh
from helpers import eigenvalues, lengths_of, potato, shuffled, square
from hypothesis import given
from hypothesis import strategies as st

import firedrake_blowup as fb
from firedrake_blowup.inputs.files import Polygons
from firedrake_blowup.inputs.named.builtin import BUILTINS, builtin_surface
from firedrake_blowup.inputs.repair.checking import checked_surface
from firedrake_blowup.inputs.repair.summary import summary
from firedrake_blowup.inputs.repair.triangulate import triangulate
from firedrake_blowup.internals import plex_from_cell_list
from firedrake_blowup.surface.triangles import ZERO_AREA, areas, thickness

V, F = potato()
TOPOLOGY = {
    "sphere": (0, 0, True),
    "ellipsoid": (0, 0, True),
    "torus": (1, 0, True),
    "tetrahedron": (0, 0, True),
    "disk": (0, 1, True),
    "moebius": (1, 1, False),
    "flat-torus": (1, 0, True),
    "klein": (2, 0, False),
    "bolza": (2, 0, True),
    "klein-quartic": (3, 0, True),
    "projective-plane": (1, 0, False),
}


def check(vertices, faces, repair=False):
    return checked_surface(Polygons.from_triangles(vertices, faces), repair)


@pytest.mark.parametrize("name", BUILTINS)
@pytest.mark.parametrize("refine", [0, 2])
def test_builtin_topology(name, refine):
    facts = summary(builtin_surface(name, refine))
    assert (facts["genus"], facts["boundary_loops"], facts["orientable"]) == TOPOLOGY[name]
    assert (facts["parts"], facts["triangles"]) == (1, BUILTINS[name].triangles(refine))


def with_needle():
    """Vertex 0 doubled, with two triangles of no area between the copies."""
    faces = F.copy()
    c = np.flatnonzero((F == 0).any(axis=1))[0]
    a, b = (v for v in F[c] if v)
    faces[c] = np.where(F[c] == 0, len(V), F[c])
    return np.vstack([V, V[0]]), np.vstack([faces, [(0, len(V), a), (len(V), 0, b)]])


def with_cap():
    """One side of an edge split at its midpoint, and the gap closed by a triangle of no area."""
    a, b, c = F[0]
    return np.vstack([V, (V[a] + V[b]) / 2]), np.vstack([F[1:], [(a, len(V), c), (len(V), b, c), (a, b, len(V))]])


@pytest.mark.parametrize(
    "vertices, faces, message, note",
    [
        (V, np.vstack([F, F[7, ::-1]]), r"1 repeated triangle: face 80 \(vertices", "removed 1 repeated"),
        (
            np.vstack([V, (3, 3, 3)]),
            np.vstack([F, (*F[0, :2], len(V)), (len(V), *F[0, 1::-1])]),
            "1 repeated triangle: face 81",
            "removed 1 repeated triangle, removed 1 triangle",
        ),
        (*with_needle(), "2 zero-area triangles: face 80 .*, face 81", "removed 2 empty"),
    ],
)
def test_ambiguous_meshes_are_refused_or_repaired(vertices, faces, message, note, caplog):
    with pytest.raises(fb.SurfaceError, match=f"(?s){message}.*--no-repair"):
        fb.surface_mesh(vertices, faces, repair=False)
    assert np.allclose(eigenvalues(fb.surface_mesh(vertices, faces), 6), eigenvalues(fb.surface_mesh(V, F), 6))
    assert note in caplog.text


def test_a_cap_is_merged_without_changing_the_shape():
    facts = summary(check(*with_cap(), repair=True))
    assert (facts["boundary_loops"], facts["triangles"]) == (0, 82)
    assert facts["area"] == pytest.approx(summary(check(V, F))["area"])


def test_a_fin_is_cut_off():
    a, b = sorted(F[0, :2])
    mesh = np.vstack([V, 2 * V[a]]), np.vstack([F, (a, b, len(V))])
    with pytest.raises(fb.SurfaceError, match=f"1 edge with more than two triangles: between vertices {a} and {b}"):
        check(*mesh)
    facts = summary(check(*mesh, repair=True))
    assert (facts["parts"], facts["boundary_edges"]) == (1, 0)


def test_seams_are_noted_and_welded(caplog):
    soup = (
        (V[F] + 1e-8 * np.random.default_rng(0).standard_normal((80, 3, 3))).reshape(-1, 3),
        np.arange(240).reshape(-1, 3),
    )
    fb.surface_mesh(*soup, repair=False)
    assert "cut along seams or cracks, at 198 vertices" in caplog.text
    spectrum = fb.bochner_eigenpairs(fb.surface_mesh(*soup), 2, 1)
    clean = fb.bochner_eigenpairs(fb.surface_mesh(V, F), 2, 1)
    assert np.allclose(spectrum.eigenvalues, clean.eigenvalues)
    assert np.allclose(
        np.linalg.norm(spectrum.vertex_vectors, axis=-1).sum(0)[soup[1]],
        np.linalg.norm(clean.vertex_vectors, axis=-1).sum(0)[F],
        rtol=0.02,
    )


def test_what_has_one_meaning_is_handled_and_noted(caplog):
    """Two copies that touch at a vertex, with an unused vertex and mixed winding."""
    faces = np.vstack([F, np.where(F == 0, 0, F + len(V))])
    faces[3] = faces[3, ::-1]
    mesh = fb.surface_mesh(np.vstack([V, 2 * V[0] - V]), faces)
    assert np.allclose(eigenvalues(mesh, 8), eigenvalues(fb.surface_mesh(V, F), 4).repeat(2))
    for note in ("1 unused vertex", "1 pinched vertex, where sheets touch: 0", "turned 1 triangle over", "2 parts"):
        assert note in caplog.text


@given(st.integers(0, 9999), st.integers(1, 40))
def test_repair_makes_a_surface_of_any_triangles(seed, count):
    random = np.random.default_rng(seed)
    try:
        surface = check(random.integers(0, 3, (9, 3)), random.integers(0, 9, (count, 3)), repair=True)
    except fb.SurfaceError as error:
        assert "every triangle has zero area" in str(error) or "large sheets meet" in str(error)
    else:
        assert thickness(surface.corners).min() >= ZERO_AREA and surface.connectivity.valence.max() <= 2
        assert surface.connectivity.fans.max() + 1 == len(surface.vertices)
        assert not check(surface.vertices, surface.faces).connectivity.valence.max() > 2


@pytest.mark.parametrize(
    "change, cause",
    [
        (lambda lengths: lengths[5].fill(0), "cell 5 has a length that is not positive"),
        (lambda lengths: lengths[5].fill(np.nan), "cell 5 has a length"),
        (lambda lengths: lengths.put(3 * 9, 9), "cell 9 breaks the triangle inequality"),
        (lambda lengths: lengths.put(0, lengths[0, 0] * 1.001), r"cell 0 and cell \d+ disagree"),
    ],
)
def test_bad_lengths_name_their_cell(change, cause):
    lengths = lengths_of(V, F)
    change(lengths)
    with pytest.raises(fb.SurfaceError, match=cause):
        fb.intrinsic_mesh(F, lengths)


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: fb.surface_mesh(V, F[:, :2]), "shape"),
        (lambda: fb.surface_mesh(V, F + 0.5), "whole numbers"),
        (lambda: fb.surface_mesh(V, F - 1), "out of range"),
        (lambda: fb.surface_mesh(V.T, F), "columns"),
        (lambda: fb.surface_mesh(V, F, 2), "project"),
        (lambda: fb.surface_mesh(V, F, 2, lambda x: x[:, 0]), "project"),
        (lambda: fb.surface_mesh(1e-80 * V, F), "too small"),
        (lambda: fb.intrinsic_mesh(F, np.ones(3)), "shape"),
        (lambda: fb.builtin_mesh("cow"), "no built-in"),
        (lambda: fb.builtin_mesh("sphere", 40), "refine"),
        (lambda: fb.volume_mesh(np.zeros((4, 3)), [(0, 1, 2, 3)]), "no volume"),
    ],
)
def test_bad_arrays(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_many_points_on_an_axis_after_a_kernel_is_loaded():
    """Loading a kernel can make the process treat subnormal numbers as zero."""
    eigenvalues(fb.surface_mesh(V, F), 2)
    vertices, faces = square(50)
    assert not checked_surface(Polygons.from_triangles(vertices * (1, 30), faces)).notes
    assert len(builtin_surface("flat-torus", 5).connectivity.boundary_edges) == 0


def test_a_planar_mesh_that_is_folded_is_refused():
    tilted = V[:, :2] @ [(0.6, 0, 0.8), (0, 1, 0)]
    for vertices in (V[:, :2], V * (1, 1, 0), tilted):
        with pytest.raises(fb.SurfaceError, match=r"folded over itself along \d+ edges, between vertices"):
            fb.surface_mesh(vertices, F, repair=True)
        with pytest.raises(fb.SurfaceError, match="folded over itself.*dim=3"):
            fb.bochner_eigenpairs(Mesh(plex_from_cell_list(2, F, vertices.copy(), COMM_WORLD)), 6, 1)
    assert len(check(*shuffled(*square(4))).faces) == 32


def test_the_largest_part_is_that_with_the_most_area():
    """The scraps are a finer but smaller sphere, and a triangle of no area."""
    small, small_faces = potato(2)
    faces = np.vstack([small_faces, F + len(small), (0, 0, 1) + np.array(len(small) + len(V))])
    vertices = np.vstack([5 + small / 3, V, V[:2] + 9])
    spectrum = fb.bochner_eigenpairs(fb.surface_mesh(vertices, faces, largest_part=True), 2, 1)
    assert np.allclose(spectrum.eigenvalues, eigenvalues(fb.surface_mesh(V, F), 2))
    assert np.array_equal(np.flatnonzero(spectrum.face_vectors[0].any(axis=1)), len(small_faces) + np.arange(len(F)))


def test_many_polygons_have_their_ears_clipped_together():
    """Darts whose fan from the first vertex would fold, and triangles that are stored as quads."""
    dart, count = np.array([(0, 0, 0), (1, 1, 0), (2, 0, 0), (1, 3, 0)], float), 25_000
    vertices = (dart + 3 * np.arange(count)[:, None, None] * np.array([1, 0, 0])).reshape(-1, 3)
    quads = np.arange(4 * count).reshape(-1, 4)
    faces, owners = triangulate(vertices, np.append(quads, quads[:, [0, 1, 1, 3]]), np.full(2 * count, 4))
    assert np.array_equal(np.bincount(owners, areas(vertices[faces])), np.repeat([2, 1], count))
