"""One polyhedron, cut into needles and caps."""

import firedrake as fd
import numpy as np
import pytest
from helpers import arrays, eigenvalues, lengths_of, square

import firedrake_blowup as fb
from firedrake_blowup.inputs.files import Polygons
from firedrake_blowup.inputs.repair.checking import checked_surface
from firedrake_blowup.inputs.repair.summary import inspect, summary
from firedrake_blowup.internals import plex_from_cell_list
from firedrake_blowup.surface.triangles import areas, thickness

V, F = arrays("sphere", 1)


def with_point(vertices, faces, c, lam):
    """Triangle c, cut in three at a point."""
    pieces = np.where(np.eye(3, dtype=bool), len(vertices), faces[c])
    return np.vstack([vertices, lam @ vertices[faces[c]]]), np.vstack([np.delete(faces, c, axis=0), pieces])


def with_split_edge(vertices, faces, a, b, share):
    on = np.isin(faces, (a, b)).sum(axis=1) == 2
    halves = (np.where(faces[on] == end, len(vertices), faces[on]) for end in (a, b))
    return np.vstack([vertices, (1 - share) * vertices[a] + share * vertices[b]]), np.vstack([faces[~on], *halves])


def recut(seed, cuts, thinnest):
    """With points near corners, in the faces and on the edges, and points near edges."""
    random, (vertices, faces) = np.random.default_rng(seed), (V, F)
    for _ in range(cuts):
        c, i, kind = random.integers([len(faces), 3, 3])
        e, s = thinnest ** random.uniform(0.2, 1), random.uniform(0.2, 0.8)
        if kind == 0:
            vertices, faces = with_split_edge(vertices, faces, faces[c, i], faces[c, i - 1], e)
        else:
            near = 1 - e if kind == 1 else e
            vertices, faces = with_point(vertices, faces, c, np.roll([near, (1 - near) * s, (1 - near) * (1 - s)], i))
    return vertices, faces


def ringed(size):
    """Only needles meet at vertex 0."""
    vertices, faces = V, F
    for _ in range(np.count_nonzero(F == 0)):
        c = np.flatnonzero(np.any(faces == 0, axis=1))[0]
        vertices, faces = with_point(vertices, faces, c, np.where(faces[c] == 0, 1 - size, size / 2))
    return vertices, faces


def firedrake_mesh(vertices, faces):
    return fd.Mesh(plex_from_cell_list(2, faces, vertices, fd.COMM_WORLD))


@pytest.mark.parametrize("size", [1e-3, pytest.param(1e-5, marks=pytest.mark.quick), 1e-6, 1e-7])
def test_one_short_edge(size):
    cut, expected = with_point(V, F, 0, [1 - size, size / 2, size / 2]), eigenvalues(fb.surface_mesh(V, F), 6)
    for mesh in fb.surface_mesh(*cut, repair=False), firedrake_mesh(*cut), fb.intrinsic_mesh(cut[1], lengths_of(*cut)):
        assert np.allclose(eigenvalues(mesh, 6), expected, rtol=5e-3)
    if size < 1e-4:
        assert np.allclose(eigenvalues(fb.surface_mesh(*cut, repair=True), 6), expected, rtol=1e-10)


def test_refinement_inherits_the_shares():
    cut = with_point(V, F, 0, [1 - 1e-6, 5e-7, 5e-7])
    found, expected = (eigenvalues(fb.surface_mesh(*mesh, repair=False, refine=1), 6) for mesh in (cut, (V, F)))
    assert np.allclose(found, expected, rtol=5e-3)


@pytest.mark.parametrize("options", [{}, {"degree": 3}, {"curvature": "vertices"}], ids=str)
def test_random_needles_and_caps(options):
    """The polyhedron's own eigenvalues are 8% above the sphere's, and the cuts move them by a fraction of that."""
    expected = eigenvalues(fb.surface_mesh(V, F), 6, **options)
    for seed in range(10):
        try:
            mesh = fb.surface_mesh(*recut(seed, 4, 1e-9), repair=False)
        except fb.SurfaceError as error:
            assert "the edge between vertices" in str(error) and "repair" in str(error)
            mesh = fb.surface_mesh(*recut(seed, 4, 1e-9), repair=True)
        assert np.allclose(eigenvalues(mesh, 6, **options), expected, rtol=0.02), seed


@pytest.mark.parametrize("seed", range(20))
def test_repair_keeps_the_polyhedron_whole(seed):
    surface = checked_surface(Polygons.from_triangles(*recut(seed, 30, 1e-12)), repair=True)
    facts = summary(surface)
    assert (facts["parts"], facts["boundary_edges"], facts["genus"]) == (1, 0, 0)
    assert facts["area"] == pytest.approx(areas(V[F]).sum(), rel=1e-5) and thickness(surface.corners).min() > 1e-7


def test_a_curved_vertex_among_needles_is_refused_or_repaired():
    with pytest.raises(
        fb.SurfaceError, match=r"(?s)vertex 0 \(the edge between vertices 0 and 4\d is .* long.*default repair"
    ):
        fb.surface_mesh(*ringed(1e-4), repair=False)
    with pytest.raises(fb.SurfaceError, match="among thin cells only.*edge between"):
        eigenvalues(firedrake_mesh(*ringed(1e-4)), 6)
    surface, defects = inspect(Polygons.from_triangles(*ringed(1e-4)), repair=False)
    assert "vertex 0" in defects[0] and np.array_equal(surface.vertices, V) and len(surface.faces) == len(F)


def test_a_graded_mesh_is_not_thin():
    """Rings around a corner of a tetrahedron, each half as wide as the last."""
    rings = 45
    vertices = np.vstack([np.kron(0.5 ** np.arange(rings)[:, None], np.eye(3)), np.zeros(3)])
    a, b = np.arange(3 * rings).reshape(-1, 3), np.roll(np.arange(3 * rings).reshape(-1, 3), 1, axis=1)
    bands = np.stack([a[:-1], b[:-1], a[1:], b[:-1], b[1:], a[1:]], axis=-1).reshape(-1, 3)
    faces = np.vstack([bands, np.column_stack([a[-1], b[-1], [3 * rings] * 3]), (0, 1, 2)])
    for repair in (False, True):
        assert not checked_surface(Polygons.from_triangles(vertices, faces), repair).notes


@pytest.mark.parametrize("cells", [1, 5])
def test_repair_leaves_a_thin_strip_alone(cells):
    vertices, faces = square(cells, jitter=0)
    surface = checked_surface(Polygons.from_triangles(vertices * (1, 5e-7), faces), repair=True)
    assert np.array_equal(surface.faces, faces) and len(surface.notes) == 1
