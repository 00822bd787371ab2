"""Whatever a tool does to the triangles of a surface, repair finds that surface."""

import json

import numpy as np
import pytest
from cad_meshes import CAN, turned
from helpers import eigenvalues, obj, potato, shuffled, square, unit_cube
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import firedrake_blowup as fb
from firedrake_blowup.cli.main import main
from firedrake_blowup.inputs.files import READERS, Polygons
from firedrake_blowup.inputs.repair.checking import checked_surface
from firedrake_blowup.inputs.repair.summary import summary

V, F = potato()


def together(*meshes):
    starts = np.cumsum([0, *(len(vertices) for vertices, _ in meshes)])
    return np.vstack([v for v, _ in meshes]), np.vstack([np.add(f, start) for (_, f), start in zip(meshes, starts)])


def soup(vertices, faces):
    return vertices[faces].reshape(-1, vertices.shape[1]), np.arange(faces.size).reshape(-1, 3)


def repaired(vertices, faces, **fields):
    polygons = Polygons.from_triangles(vertices, faces)
    vars(polygons).update(fields)
    return checked_surface(polygons, repair=True)


def topology(surface):
    facts = summary(surface)
    return facts["parts"], facts["boundary_loops"], facts["genus"]


def area(surface):
    return pytest.approx(summary(surface)["area"], rel=1e-6)


def damaged(vertices, faces, random):
    """With repeats, backs, fins, empty triangles and debris, split in part, turned, rounded, permuted and flipped."""
    size = np.ptp(vertices, axis=0).max()
    some = faces[random.choice(len(faces), 4, replace=False)]
    a, b, _ = vertices[some[3]]
    fin = [a, b, (a + b) / 2 + 0.02 * size * random.standard_normal(3)], [(0, 1, 2)]
    scraps = vertices[0] + size * (1 + 0.02 * random.random((3, 3))), [(0, 1, 2)]
    loose = random.random(len(faces)) < random.random()
    own = np.vstack([faces[~loose], some[:2], some[1:3, ::-1], some[:1, [0, 0, 1]]])
    vertices, faces = together((vertices, own), soup(vertices, faces[loose]), fin, scraps)
    vertices = Rotation.random(rng=random).apply(vertices) * (1 + 1e-7 * random.uniform(-1, 1, vertices.shape))
    return shuffled(vertices.astype(np.float32).astype(float), faces, random.integers(99))


@pytest.mark.parametrize("mesh, degree", [((V, F), 1), (turned(CAN, 12), 2), (turned(CAN[:3], 12), 2)])
def test_the_spectrum_does_not_depend_on_the_export(mesh, degree):
    expected = eigenvalues(fb.surface_mesh(*mesh), 6, degree=degree)

    @settings(max_examples=12)
    @given(st.integers(0, 9999))
    def check(seed):
        found = eigenvalues(fb.surface_mesh(*damaged(*mesh, np.random.default_rng(seed))), 6, degree=degree)
        assert np.allclose(found, expected, rtol=1e-4, atol=1e-5)

    check()


def test_one_note_and_the_sources_numbering():
    vertices, faces = together(soup(V, F), (V, F[:1]), ([(9, 9, 9), (9, 9, 9.1), (9, 9.1, 9)], [(0, 1, 2)]))
    surface = repaired(vertices, faces)
    (note,) = (note for note in surface.notes if note.startswith("repair"))
    assert "201 copies of vertices, removed 1 repeated triangle, left out 1 triangle of debris" in note
    cells = surface.triangulation
    assert np.array_equal(cells.face_ids, np.arange(80))
    assert np.array_equal(cells.source_faces, cells.welded[faces[:80]])


def lidded_cup(sides, lid_sides, inner=1, turn=0):
    """A cup and its lid of the radius ``inner``, which are cut into triangles separately."""
    lid, top = turned([(inner, 2), (0, 2)], lid_sides)
    return together(turned(CAN[:3], sides), (Rotation.from_euler("z", turn).apply(lid), top))


@pytest.mark.parametrize("turn", [0, 1e-3, 0.05])
@pytest.mark.parametrize("sides", [(24, 17), (12, 24), (12, 150), (24, 24), (8, 11)])
def test_cracks_are_stitched(sides, turn):
    cup = lidded_cup(*sides, turn=turn)
    assert topology(repaired(*cup)) == topology(repaired(*soup(*cup))) == (1, 0, 0)
    assert "seams or cracks" in checked_surface(Polygons.from_triangles(*cup), repair=False).notes[0]


def test_gaps_and_thin_strips_are_no_cracks():
    assert topology(repaired(*lidded_cup(24, 17, 0.9))) == (2, 2, 0)
    assert topology(repaired(*turned([(1, 0), (1, 0.001)]))) == (1, 2, 0)
    plate = np.array([(0, 0, 0), (100, 0, 0), (100, 30, 0), (0, 30, 0)]), [(0, 1, 2), (0, 2, 3)]
    upright = plate[0][:, [0, 2, 1]] * (0.5, 1, 1) + (10, -0.5, 0), plate[1]
    assert topology(repaired(*together(plate, upright))) == (2, 2, 0)


@given(st.integers(0, 9999))
def test_t_junctions_are_stitched(seed):
    random = np.random.default_rng(seed)
    corners = list(soup(*unit_cube())[0].reshape(-1, 3, 3))
    for _ in range(15):
        a, b, c = np.roll(corners.pop(random.integers(len(corners))), random.integers(3), axis=0)
        middle = a + (b - a) * random.uniform(0.2, 0.8)
        corners += [np.array([a, middle, c]), np.array([middle, b, c])]
    points = Rotation.random(rng=random).apply(np.vstack(corners)).astype(np.float32)
    surface = repaired(points, np.arange(len(points)).reshape(-1, 3))
    assert topology(surface) == (1, 0, 0) and area(surface) == 6


def test_slits_stay_where_they_are_stated():
    vertices, faces = square(4, jitter=0)
    above = vertices[faces].mean(axis=1)[:, 1:] > 0.5
    slit = np.vstack([vertices, vertices[[12]]]), np.where(above & (faces == 12), len(vertices), faces)
    bent = np.column_stack([slit[0], slit[0][:, 0] ** 2]), slit[1]
    assert topology(repaired(*slit)) == topology(repaired(*bent, slits=True)) == (1, 2, 0)
    assert topology(repaired(*bent)) == topology(repaired(*soup(*slit))) == (1, 1, 0)


def test_the_parts_of_a_scene_stay_apart_however_small():
    cube, faces = unit_cube()
    scene = together(soup(cube, faces), soup(cube + (1, 0, 0), faces), soup(cube / 100 - 1, faces))
    assert topology(repaired(*scene, bodies=np.arange(3).repeat(36))) == (3, 0, 0)
    assert topology(surface := repaired(*scene)) == (1, 0, 0) and area(surface) == 10


def test_a_small_part_that_is_resolved_is_no_debris():
    fine, faces = potato(2)
    assert topology(repaired(*together((V, F), (5 + fine / 20, faces), (9 + V / 20, F)))) == (2, 0, 0)


@pytest.mark.parametrize("seed", range(6))
def test_cubes_that_share_faces_and_edges_give_their_outside(seed):
    random = np.random.default_rng(seed)
    filled = random.random((3, 3, 2)) < 0.6
    cube, faces = unit_cube()
    cubes = [(np.where(random.random(3) < 0.5, cube, 1 - cube) + at, faces) for at in np.argwhere(filled)]
    surface = repaired(*shuffled(*together(*cubes)))
    assert area(surface) == sum(np.diff(np.pad(filled, 1), axis=axis).sum() for axis in range(3))
    assert topology(surface)[1] == 0


def test_cohomology_takes_the_largest_part(tmp_path, capfd):
    (path := tmp_path / "two.obj").write_text(obj(*together(unit_cube(), (unit_cube()[0] / 2 + 3, unit_cube()[1]))))
    for options, parts in ([], 2), (["--largest-part"], 1):
        assert main(["cohomology", str(path), "--json", *options]) == 0
        assert json.loads(capfd.readouterr().out)["betti_numbers"] == [parts, 0, parts]


def test_the_backs_of_polygons():
    vertices = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (1, 0, 1), (1, 1, 1)])
    quads = [(0, 1, 2, 3), (1, 4, 5, 2)]
    text = obj([*vertices, *vertices], quads + [np.add(quad[::-1], 6) for quad in quads])
    surface = checked_surface(READERS[".obj"](text.encode()), repair=True)
    assert topology(surface) == (1, 1, 0) and area(surface) == 2


def test_three_large_sheets_are_refused_with_their_place():
    beam = together(*(turned([(1, 0), end], 12) for end in [(1, 1), (1, -2), (2, 0)]))
    with pytest.raises(fb.SurfaceError, match=r"(?s)sheets meet near \(.*12 edges .* between vertices.*--largest-part"):
        fb.surface_mesh(*beam)
    assert np.ptp(fb.surface_of(fb.surface_mesh(*beam, largest_part=True)).vertices[:, 2]) == 2
