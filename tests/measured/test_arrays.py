"""Arrays in and out, the filling of gaps, and smoothing."""

import firedrake as fd
import numpy as np
import pytest
from helpers import arrays, grid, irregular_sphere, obj, orders, potato, shuffled, square, unit

import firedrake_blowup as fb


def swirl(x):
    """A smooth field that is tangent to every sphere about the origin."""
    x = unit(x)
    return np.cross(x, np.c_[x[:, 1], 1 + x[:, 2] ** 2, np.sin(2 * x[:, 0])])


def rms(vectors):
    return np.sqrt(np.mean(np.sum(vectors**2, axis=-1)))


def tangential(vectors, x):
    return vectors - np.sum(vectors * unit(x), axis=1, keepdims=True) * unit(x)


def sample(mesh, **given):
    return fb.field_arrays(fb.field_from_arrays(mesh, **given))


@pytest.mark.parametrize("curved", [False, True])
def test_every_round_trip_is_of_second_order(curved):
    """On an irregular mesh in any numbering. The normals of its flat cells are themselves of first order only."""
    errors = []
    for refine in (2, 3, 4):
        vertices, faces = shuffled(*irregular_sphere(refine))
        mesh = fb.surface_mesh(vertices, faces, *((2, unit) if curved else ()))
        places = vertices, vertices[faces].mean(axis=1)
        found = sample(mesh, vertex_vectors=swirl(places[0])), sample(mesh, face_vectors=swirl(places[1]))
        differences = [(out - swirl(x), x) for arrays_out in found for out, x in zip(arrays_out, places)]
        errors.append([rms(d if curved else tangential(d, x)) for d, x in differences])
    assert np.all(orders(np.transpose(errors))[:, -1] > 1.85) and max(errors[-1]) < 4e-3


def test_linear_fields_in_the_plane_are_exact_on_polygons_and_after_refinement(tmp_path):
    vertices, _ = square(5)
    corners = np.arange(36).reshape(6, 6)[:-1, :-1].reshape(-1, 1) + [0, 1, 7, 6]
    vertices = np.c_[vertices, np.zeros(36)]
    (tmp_path / "quads.obj").write_text(obj(vertices, corners))
    halves = vertices[corners[:, [[0, 1, 2], [0, 2, 3]]]]
    areas = np.cross(halves[:, :, 1] - halves[:, :, 0], halves[:, :, 2] - halves[:, :, 0])[..., 2:]
    centres = np.sum(areas * halves.mean(axis=2), axis=1) / areas.sum(axis=1)

    def linear(x):
        return x @ [[1, 2, 0], [-3, 0.5, 0], [0, 0, 0]] + (1, 1, 0)

    for refine in (0, 1):
        mesh = fb.load_surface(tmp_path / "quads.obj", refine=refine)
        for given in ({"vertex_vectors": linear(vertices)}, {"face_vectors": linear(centres)[:, :2]}):
            found = sample(mesh, **given)
            assert np.allclose(found.vertex_vectors, linear(vertices), atol=1e-12)
            assert np.allclose(found.face_vectors, linear(centres), atol=1e-12)


def test_a_repaired_file_keeps_its_numbering(tmp_path):
    """Every face has vertices of its own, one face comes twice, and the first vertex is unused."""
    vertices, faces = potato(2)
    soup = np.vstack([[(9, 9, 9)], vertices[faces].reshape(-1, 3)])
    (tmp_path / "soup.obj").write_text(obj(soup, np.r_[1 + np.arange(faces.size).reshape(-1, 3), [(1, 2, 3)]]))
    mesh, clean = fb.load_surface(tmp_path / "soup.obj"), fb.surface_mesh(vertices, faces)
    given = swirl(soup)
    given[1] = np.nan  # its other copies have a value
    found, expected = sample(mesh, vertex_vectors=given), sample(clean, vertex_vectors=swirl(vertices))
    assert np.allclose(found.vertex_vectors[1:], expected.vertex_vectors[faces].reshape(-1, 3))
    assert not found.vertex_vectors[0].any()
    again = sample(mesh, face_vectors=np.r_[expected.face_vectors, expected.face_vectors[:1]])
    assert np.allclose(again.face_vectors[1:-1], expected.face_vectors[1:])


def test_a_mesh_of_firedrake_has_its_own_numbers():
    mesh = fd.UnitSquareMesh(3, 3)
    x = mesh.coordinates.dat.data_ro
    assert np.allclose(sample(mesh, vertex_vectors=x).vertex_vectors[:, :2], x)
    assert np.allclose(fb.field_arrays(fd.SpatialCoordinate(mesh)).vertex_vectors[:, :2], x)


def test_a_large_normal_part_is_dropped_with_a_note(caplog):
    vertices, faces = arrays("sphere", 2)
    mesh = fb.surface_mesh(vertices, faces)
    clean = sample(mesh, vertex_vectors=swirl(vertices))
    assert not caplog.text
    found = sample(mesh, vertex_vectors=swirl(vertices) + vertices)
    assert "along the normal" in caplog.text and rms(found.face_vectors - clean.face_vectors) < 0.01


@pytest.mark.parametrize("kind", ["vertex", "face"])
def test_gaps_are_filled(kind, caplog):
    """A cap with a radius of 18 degrees is missing, and a third of the rest."""
    vertices, faces = irregular_sphere(4)
    x = vertices if kind == "vertex" else unit(vertices[faces].mean(axis=1))
    missing = (x[:, 0] > 0.95) | (np.random.default_rng(0).random(len(x)) < 1 / 3)
    given = np.ma.array(swirl(x), mask=missing[:, None] & [True, False, False])
    found = getattr(sample(fb.surface_mesh(vertices, faces), **{f"{kind}_vectors": given}), f"{kind}_vectors")
    assert abs(tangential(found - swirl(x), x)).max() < 0.01 * abs(swirl(x)).max()
    assert f"filled in {missing.sum()} missing" in caplog.text


def folded_sheet():
    """A square that is rolled up and then folded, and the field that is constant on the flat square."""
    turns = np.cumsum(np.r_[0, np.full(7, 0.4), -1.2, np.zeros(3)])
    curve = np.cumsum(np.r_[0, np.exp(1j * turns)]) / 12
    vertices, faces = grid(lambda i, y: (curve[i].real, y, curve[i].imag), np.arange(13), np.linspace(0, 1, 13))
    middles = (curve[1:] + curve[:-1]) / 2
    along = np.exp(1j * turns)[abs((vertices[faces].mean(axis=1) @ (1, 0, 1j))[:, None] - middles).argmin(axis=1)]
    return fb.surface_mesh(vertices, faces), np.c_[along.real, np.full(len(faces), 0.5), along.imag]


def test_a_parallel_field_is_neither_shrunk_nor_bent():
    mesh, parallel = folded_sheet()
    given = np.where(np.arange(len(parallel))[:, None] == 7, parallel, np.nan)
    u = fb.field_from_arrays(mesh, face_vectors=given)
    for field in (u, fb.smooth_field(u, 0.5, curvature="spread")):
        assert np.allclose(fb.field_arrays(field).face_vectors, parallel, atol=1e-8)


def test_a_gap_across_the_twist_of_a_moebius_strip():
    def strip(u, v):
        return (1 + v * np.cos(u / 2)) * np.cos(u), (1 + v * np.cos(u / 2)) * np.sin(u), v * np.sin(u / 2)

    vertices, faces = grid(strip, np.linspace(0, 2 * np.pi, 61), np.linspace(-0.1, 0.1, 3))
    around = unit(np.cross((0, 0, 1), vertices))
    given = np.where(np.random.default_rng(0).random((len(around), 1)) < 0.5, around, np.nan)
    assert abs(sample(fb.surface_mesh(vertices, faces), vertex_vectors=given).vertex_vectors - around).max() < 0.06


def test_a_part_with_no_data_is_zero(caplog):
    vertices, faces = arrays("sphere", 0)
    mesh = fb.surface_mesh(np.r_[vertices, vertices + 5], np.r_[faces, faces + 12])
    found = sample(mesh, vertex_vectors=np.r_[swirl(vertices), np.full((12, 3), np.nan)]).vertex_vectors
    assert found[:12].any() and not found[12:].any() and "set 12 missing vectors to 0" in caplog.text


@pytest.mark.parametrize(
    "given, cause",
    [
        ({}, "either"),
        ({"vertex_vectors": np.ones((12, 3)), "face_vectors": np.ones((20, 3))}, "either"),
        ({"vertex_vectors": np.ones((20, 3))}, r"vertex_vectors must have the shape \(12, 3\).*mean face_vectors"),
        ({"face_vectors": np.ones((20, 2))}, r"face_vectors must have the shape \(20, 3\).*not \(20, 2\)"),
        ({"vertex_vectors": np.ones((3, 12))}, r"not \(3, 12\)"),
        ({"vertex_vectors": np.full((12, 3), np.nan)}, "no data"),
        ({"vertex_vectors": np.full((12, 3), np.inf)}, "infinite in row 0"),
        ({"vertex_vectors": np.full((12, 3), 1j)}, "real numbers"),
        ({"vertex_vectors": "wind"}, "real numbers"),
        ({"vertex_vectors": np.ones((12, 3)), "degree": 0}, "degree"),
    ],
)
def test_bad_arrays_are_refused_by_name(given, cause):
    with pytest.raises(ValueError, match=cause):
        fb.field_from_arrays(fb.builtin_mesh("sphere", 0), **given)


@pytest.mark.parametrize("radius", [1, 6371e3])
def test_the_gain_of_the_filter_on_a_sphere(radius):
    """A rotation has the eigenvalue 1 / radius^2, and the harmonics of degree 3 have 11 / radius^2."""
    x, faces = arrays("sphere", 3)
    mesh = fb.surface_mesh(radius * x, faces)
    for gradient, length, gain in (((0, 0, 1), 0.3, 0.995), (x[:, [1, 0, 0]] * x[:, [2, 2, 1]], 11**-0.5, 0.5)):
        u = fb.field_from_arrays(mesh, np.cross(x, gradient))
        before, after = (fb.field_arrays(v).face_vectors for v in (u, fb.smooth_field(u, radius * length)))
        assert rms(after - gain * before) < (0.002 if gain > 0.9 else 0.02) * rms(before)


@pytest.mark.parametrize("length", [0, -1, np.nan, np.inf, "1", None])
def test_bad_lengths(length):
    with pytest.raises(ValueError, match="length must be a positive number"):
        fb.smooth_field(fd.SpatialCoordinate(fd.UnitSquareMesh(1, 1)), length)
