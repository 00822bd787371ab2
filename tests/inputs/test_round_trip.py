"""Small cases of benchmarks/round_trip.py, and the evidence by which triangles are read."""

import sys

import known_spectra as known
import numpy as np
import pytest
from cad_meshes import CAN, turned, turned_spectrum
from helpers import ROOT, hull, shuffled
from known_surfaces import scan
from manifold3d import CrossSection, Manifold
from optional import needs_gmsh

import firedrake_blowup as fb
from firedrake_blowup.inputs.files import Polygons
from firedrake_blowup.inputs.repair.checking import checked_surface
from firedrake_blowup.inputs.repair.summary import summary
from firedrake_blowup.inputs.tessellation.reading import interpreted

sys.path.append(str(ROOT / "benchmarks"))
from round_trip_shapes import SHAPES, TURN, arrays_of, exported, isosurface  # noqa: E402


def reading(vertices, faces, repair=True):
    return interpreted(checked_surface(Polygons.from_triangles(vertices, faces), repair), 40, repair)


def error(mesh, exact, degree, **options):
    found = fb.BochnerLaplacian(mesh, degree, enriched=True, **options).eigenpairs(len(exact)).eigenvalues
    return abs(found / exact - 1).max()


@pytest.mark.parametrize(
    "shape, tool, degree",
    [
        pytest.param("shaft", "OpenCASCADE", 3, marks=needs_gmsh),
        pytest.param("washer", "textured", 2, marks=needs_gmsh),
        ("cup", "manifold", 3),
        ("cone", "flat", 3),
        ("can", "union", 3),
        ("washer", "union", 3),
        ("can", "distance", 1),
        ("cube", "distance", 1),
        ("pear", "slices", 1),
        ("shaft", "mask", 1),
        ("cone", "quadrics", 2),
    ],
)
def test_an_export_has_the_spectrum_of_its_shape(tmp_path, shape, tool, degree):
    assert error(fb.load_surface(exported(shape, tool, tmp_path)), SHAPES[shape].spectrum(6), degree) < 0.05


def test_a_coarse_mask_is_smoothed_within_its_voxels_and_its_estimate_covers_it():
    vertices, faces = isosurface(SHAPES["sphere"], 800, binary=True)
    mesh = fb.surface_mesh(vertices, faces)
    spectrum = fb.bochner_eigenpairs(mesh, 6, tol=2e-2)
    assert np.all(abs(spectrum.eigenvalues - 1) < np.minimum(0.05, spectrum.errors + spectrum.surface_errors))
    assert 0 < abs(fb.surface_of(mesh).vertices - vertices).max() < np.diff(np.unique(vertices[:, 0])).max() * 1.1
    as_given = reading(vertices, faces, repair=False)
    assert np.array_equal(as_given.vertices, vertices) and as_given.connection.model == "spread"


def test_a_mask_is_known_when_rounding_hides_its_planes():
    vertices, faces = isosurface(SHAPES["pear"], 2000, binary=True)
    assert error(fb.surface_mesh(TURN.apply(vertices).round(3), faces), SHAPES["pear"].spectrum(6), 1) < 0.05


def test_a_round_end_of_three_cells_is_no_tip():
    assert not len(reading(*isosurface(SHAPES["pear"], 1600)).connection.corners)


def test_a_mask_loses_the_handles_of_one_voxel_and_keeps_its_own():
    for shape, before, after in ("cone", 2, 0), ("torus", 1, 1):
        mesh = isosurface(SHAPES[shape], 5000, binary=True)
        assert [summary(reading(*mesh, repair))["genus"] for repair in (False, True)] == [before, after]


def test_the_reading_does_not_depend_on_the_numbering_or_the_place():
    vertices, faces = isosurface(SHAPES["cube"], 4000)
    first = reading(vertices, faces)
    second = reading(*shuffled(10 * vertices[:, ::-1] + 3, faces))
    assert len(first.connection.corners) == len(second.connection.corners) == 8


def gear(teeth):
    angles = 2 * np.pi * np.arange(4 * teeth) / (4 * teeth)
    radii = np.tile([15, 15, 16, 16], teeth)
    return CrossSection([(radii * [np.cos(angles), np.sin(angles)]).T]).extrude(2) - Manifold.cylinder(2, 14, 14, 96)


def grille():
    holes = [Manifold.cube((1, 1, 1)).translate((2 * i + 1, 2 * j + 1, 0)) for i in range(12) for j in range(12)]
    return Manifold.cube((25, 25, 1)) - sum(holes, Manifold())


def tray():
    return (Manifold.cube((20, 20, 10)) - Manifold.cube((16, 16, 9)).translate((2, 2, 2))).refine_to_length(2)


@pytest.mark.parametrize("solid, corners", [(lambda: gear(40), 320), (grille, 1160), (tray, 16)])
def test_gears_grilles_and_trays_keep_their_corners(solid, corners):
    surface = reading(*arrays_of(solid()))
    assert surface.connection.model == "normals" and surface.connection.cones.sum() == corners and not surface.notes


def test_a_tetrahedron_is_its_polyhedron():
    shape = SHAPES["tetrahedron"]
    assert error(fb.surface_mesh(*hull(shape.points)), shape.spectrum(6), 7) < 1e-3


def test_a_ledge_above_the_chord_error_stays():
    for radius, notes in (10, 1), (9.7, 0):
        solid = Manifold.cylinder(10, 10, 10, 30) + Manifold.cylinder(10, radius, radius, 24).translate((0, 0, 10))
        assert len(reading(*arrays_of(solid)).notes) == notes


def test_the_tip_of_a_sampled_cone_keeps_its_defect():
    share = 0.9
    mesh = fb.surface_mesh(*scan([known.line((0, 0), (share, np.sqrt(1 - share**2)))], 500))
    assert fb.surface_of(mesh).connection.cones.sum() == 1
    assert error(mesh, known.cone(4, share), 2, boundary="dirichlet") < 0.015


def test_eight_sides_may_be_a_round_and_the_estimate_says_so(caplog):
    outside, bore = (Manifold.cylinder(1, radius, radius, sides) for radius, sides in ((2, 32), (0.3, 8)))
    spectrum = fb.bochner_eigenpairs(fb.surface_mesh(*arrays_of(outside - bore)), 2, tol=2e-2)
    exact = turned_spectrum([(0.3, 0), (2, 0), (2, 1), (0.3, 1), (0.3, 0)], 2)
    assert np.all(abs(spectrum.eigenvalues / exact - 1) < spectrum.errors + spectrum.surface_errors)
    assert "--crease-angle 55" in caplog.text
    assert not any(reading(*turned(CAN, sides)).uncertainty.others for sides in (6, 12))
