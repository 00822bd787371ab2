"""Refinement keeps the surface, its connection, its tags and its numbering."""

import known_spectra as known
import numpy as np
import pytest
from helpers import eigenvalues, error, irregular_sphere, lengths_of, orders, potato, shuffled, unit, unit_cube
from known_surfaces import can, lathed

import firedrake_blowup as fb
from firedrake_blowup.inputs.files import Polygons
from firedrake_blowup.inputs.repair.checking import checked_surface
from firedrake_blowup.inputs.repair.summary import summary
from firedrake_blowup.surface.refinement import bisected, bisected_to, refined, sliced
from firedrake_blowup.surface.triangles import angles, areas, edge_lengths

pytestmark = pytest.mark.quick


def test_bisection_conforms_and_keeps_angles_areas_and_tags():
    surface = root = checked_surface(Polygons.from_triangles(*potato()))
    root.triangulation.cell_tags, root.triangulation.side_tags = (
        {7: np.arange(80) < 9},
        {3: np.arange(240).reshape(-1, 3) % 11 == 0},
    )
    random = np.random.default_rng(0)
    for _ in range(25):
        at_corner = np.any(surface.faces == 0, axis=1, keepdims=True)
        surface = bisected(surface, at_corner | (random.random(surface.faces.shape) < 0.002))[0]
    facts = summary(surface)
    assert (facts["boundary_edges"], facts["euler_characteristic"]) == (0, 2) and facts["shortest_edge"] < 1e-7
    assert angles(surface.corners).min() > angles(root.corners).min() / 2
    assert np.all(surface.connectivity.winding == 1)
    assert np.allclose(
        np.bincount(surface.triangulation.face_ids, areas(surface.corners)), areas(root.corners), rtol=1e-12
    )
    assert np.array_equal(surface.triangulation.cell_tags[7], surface.triangulation.face_ids < 9)
    tagged = (edge_lengths(s.corners)[s.triangulation.side_tags[3]].sum() for s in (surface, root))
    assert np.isclose(*tagged, rtol=1e-12)


@pytest.mark.parametrize("longest", [0.3, 1.1, 7])
def test_needles_are_cut_across_into_a_conforming_mesh(longest):
    root = checked_surface(Polygons.from_triangles(*shuffled(*lathed(can(20), 12))))
    surface = sliced(root, longest)
    facts = summary(surface)
    assert (facts["boundary_edges"], facts["euler_characteristic"]) == (0, 2)
    assert edge_lengths(surface.corners).max() < 2 * longest
    assert np.all(np.linalg.det(surface.triangulation.lineage.corners) > 0)
    assert np.allclose(np.bincount(surface.triangulation.face_ids, areas(surface.corners)), areas(root.corners))
    on_a_side = surface.triangulation.face_ids == areas(root.corners).argmax()
    assert longest < 1 or on_a_side.sum() == 2 * np.ceil(20.01 / longest) - 1


@pytest.mark.parametrize("degree", [1, 2])
def test_the_spread_cube_converges_to_its_constant_curvature(degree):
    """Spreading the defects anew would drift towards the polyhedron's 4.17."""
    meshes = (fb.surface_mesh(*unit_cube(), refine=refine) for refine in (3, 4)[: 1 + (degree == 1)])
    errors = [error(mesh, known.evenly_curved(6), degree=degree, curvature="spread") for mesh in meshes]
    assert errors[-1] < (2e-3, 2e-5)[degree - 1]
    assert np.all(orders(errors) > 1.9)


def test_refinement_does_not_depend_on_numbering_winding_or_embedding(tmp_path):
    vertices, faces = potato()
    expected = eigenvalues(fb.surface_mesh(vertices, faces, refine=1), 6, degree=2, symmetry=2)
    vertices, faces = shuffled(vertices, faces)
    np.savez(tmp_path / "lengths.npz", faces=faces, lengths=lengths_of(vertices, faces))
    for mesh in fb.surface_mesh(vertices, faces, refine=1), fb.load_surface(tmp_path / "lengths.npz", refine=1):
        assert np.allclose(eigenvalues(mesh, 6, degree=2, symmetry=2), expected, rtol=1e-9)


def test_a_size_shortens_needles_and_leaves_their_short_sides():
    strip = checked_surface(
        Polygons.from_triangles(np.array([(0, 0), (1, 0), (1, 0.01), (0, 0.01)]), np.array([(0, 1, 2), (0, 2, 3)]))
    )
    finer = bisected_to(strip, np.full(2, 0.3), np.array([0.1]))
    lengths = edge_lengths(finer.corners)
    at_first = np.any(finer.faces == 0, axis=1)
    assert lengths.max() <= 0.3 and lengths[at_first].max() <= 0.1 and areas(finer.corners).sum() == pytest.approx(0.01)
    assert np.count_nonzero(np.isin(finer.vertices[:, 0], (0, 1))) == 4


def test_curved_cells_are_refined_onto_their_surface():
    meshes = (fb.surface_mesh(*irregular_sphere(0), 3, unit, refine=refine) for refine in (1, 2))
    assert orders([error(mesh, known.sphere(16), degree=3) for mesh in meshes])[0] > 5.5


def test_saved_results_refer_to_the_source(tmp_path):
    vertices, faces = potato(2)
    saved = []
    for refine in (0, 1):
        fb.bochner_eigenpairs(fb.surface_mesh(vertices, faces, refine=refine), 2, 2).save(tmp_path / "modes.npz")
        saved.append(dict(np.load(tmp_path / "modes.npz")))
    for key in ("triangles", "triangle_faces", "vertices", "used_vertices"):
        assert np.array_equal(saved[0][key], saved[1][key])
    for key in ("face_vectors", "vertex_vectors"):
        coarse, fine = (np.linalg.norm(arrays[key][0], axis=1) for arrays in saved)
        assert abs(coarse - fine).max() < 0.05 * coarse.max()


def test_too_many_triangles_are_refused():
    with pytest.raises(ValueError, match="refine must be a whole number from 0 to 9"):
        refined(checked_surface(Polygons.from_triangles(*potato())), 12)
