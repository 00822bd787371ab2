"""Samples, files and pictures, in the numbering of the source."""

import meshio
import numpy as np
import pytest
from firedrake import SpatialCoordinate
from helpers import arrays, shuffled, square
from scipy.ndimage import binary_erosion

import firedrake_blowup as fb
from firedrake_blowup.output.pictures import View


def test_vectors_follow_the_sources_numbering(tmp_path):
    """A linear field in the plane, on a shuffled mesh that has an unused vertex."""
    vertices, faces = shuffled(*square(4))
    vertices, faces = np.vstack([(9, 9), vertices]), faces + 1
    mesh = fb.surface_mesh(vertices, faces)
    fb.write_fields([fb.TangentSpace(mesh).interpolate(SpatialCoordinate(mesh))], tmp_path / "a.npz")
    saved = np.load(tmp_path / "a.npz")
    assert np.allclose(saved["face_vectors"][0, :, :2], vertices[faces].mean(axis=1))
    assert np.allclose(saved["vertex_vectors"][0, 1:, :2], vertices[1:]) and np.allclose(
        saved["vertices"][1:, :2], vertices[1:]
    )
    assert np.array_equal(saved["triangles"], faces) and saved["used_vertices"].tolist() == [False] + [True] * 25


def test_cross_fields_give_one_of_their_directions():
    spectrum = fb.bochner_eigenpairs(fb.surface_mesh(*shuffled(*square(4))), 1, 1, symmetry=4)
    vectors = np.vstack([spectrum.face_vectors[0], spectrum.vertex_vectors[0]])
    z = vectors[:, 0] + 1j * vectors[:, 1]
    assert np.allclose(z**4, z[0] ** 4) and np.allclose(abs(z), 1)


def test_vtu_keeps_the_several_values_at_a_vertex(tmp_path):
    vertices, faces = arrays("sphere", 0)
    spectrum = fb.bochner_eigenpairs(fb.surface_mesh(vertices, faces), 2, 1)
    spectrum.save(tmp_path / "a.vtu")
    saved = meshio.read(tmp_path / "a.vtu")
    corners, vectors = saved.points[saved.cells_dict["triangle"]], saved.point_data["mode_1"]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    assert np.all(np.sum(normals * corners[:, 0], axis=1) > 0)
    assert np.linalg.norm(normals, axis=1).sum() / 2 == pytest.approx(spectrum.operator.space.geometry.area)
    assert np.allclose(np.einsum("tij,tj->ti", vectors[saved.cells_dict["triangle"]], normals), 0)
    at_vertex = vectors[np.linalg.norm(saved.points - vertices[0], axis=1) < 1e-12]
    nodal = spectrum.fields[1].dat.data
    assert len(at_vertex) == 10 and all(np.isclose(nodal, value).all(axis=1).any() for value in at_vertex)
    assert len(np.unique(at_vertex.round(9), axis=0)) == 10


def test_hidden_parts_are_hidden():
    vertices, faces = arrays("sphere", 2)
    view = View(vertices, faces)
    towards_eye = vertices[faces].mean(axis=1) @ view.rotation[2]
    assert towards_eye[view.triangle[binary_erosion(view.covered, iterations=2)]].min() > 0
    assert view.covered.mean() == pytest.approx(np.pi / 4 / 1.04**2, rel=0.03)
    assert view.visible(np.array([1, -1])[:, None] * view.rotation[2]).tolist() == [True, False]
