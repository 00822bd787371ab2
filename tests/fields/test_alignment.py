"""Direction fields that follow edges, curvature and given directions, in Python and from the command."""

import json
from itertools import product

import meshio
import numpy as np
import pytest
from cad_meshes import CAN, turned
from helpers import arrays, hull, obj, potato, shuffled, square, unit
from optional import gmsh, needs_gmsh
from scipy.spatial import ConvexHull

import firedrake_blowup as fb
from firedrake_blowup.cli.main import main


def aligned(mesh, symmetry, *arguments, degree=1, **options):
    return fb.smoothest_field(fb.BochnerLaplacian(mesh, degree, symmetry=symmetry), *arguments, **options)


def indices(field):
    return [s.index for s in field.singularities]


def box():
    corners = np.array(list(product((0, 1), (0, 2), (0, 5))), dtype=float)
    return corners, ConvexHull(corners).simplices


@pytest.mark.quick
def test_crosses_follow_a_square_and_vectors_circle_a_disk():
    field = aligned(fb.surface_mesh(*shuffled(*square(5))), 4, "boundary")
    assert field.energy < 1e-8 and not indices(field) and np.allclose(abs(field.directions).max(axis=1), 1)
    vertices, faces = shuffled(*arrays("disk", 3))
    field, centres = aligned(fb.surface_mesh(vertices, faces), 1, "boundary"), vertices[faces].mean(axis=1)
    assert indices(field) == [1] and np.allclose(field.directions[:, :2], unit(centres[:, ::-1] * (-1, 1)), atol=0.01)


def test_crosses_follow_the_creases_of_a_box(tmp_path, caplog):
    (tmp_path / "box.obj").write_text(obj(*box()))
    mesh = fb.load_surface(tmp_path / "box.obj", refine=2)
    field = aligned(mesh, 4, "boundary")
    assert field.energy < 1e-8 and np.allclose(abs(field.directions).max(axis=1), 1)
    assert [(s.vertex, s.index) for s in field.singularities] == [(i, 0.25) for i in range(8)]
    spread = fb.BochnerLaplacian(mesh, 1, "spread", symmetry=4)
    assert fb.smoothest_field(spread, "boundary").energy < 1e-8
    assert fb.smoothest_field(spread, "boundary", crease_angle=100).energy > 0.01
    assert "no boundary, and no crease" in caplog.text
    assert sum(indices(aligned(mesh, 1, "boundary"))) == 2 and "even symmetry" in caplog.text


@pytest.mark.parametrize("chamfer, ties", [(0.5, 4), (0.2, 0)])
def test_crosses_on_a_chamfered_block_are_those_of_the_polyhedron(tmp_path, caplog, chamfer, ties):
    """On each flat face u is harmonic, so abs(u) is at most 1. Only a chamfer at 45 degrees leaves the turn open."""
    section = [(0, 0), (2, 0), (2, 1 - chamfer), (1.5, 1), (0, 1)]
    (tmp_path / "block.obj").write_text(obj(*hull([(*point, z) for point in section for z in (0, 1)])))
    mesh = fb.load_surface(tmp_path / "block.obj", refine=2)
    normals, plain = (
        fb.smoothest_field(fb.BochnerLaplacian(mesh, 3, model, symmetry=4), "boundary", crease_angle=15)
        for model in ("normals", "vertices")
    )
    assert normals.energy == pytest.approx(plain.energy, rel=1e-6)
    assert np.linalg.norm(normals.field.dat.data_ro, axis=1).max() < 1.1
    assert caplog.text.count("could turn either way") == caplog.text.count(f"at {ties} of the corners") == ties / 2


def test_lines_follow_the_edge_of_a_moebius_strip():
    vertices, faces = arrays("moebius", 2)
    mesh, centres = fb.surface_mesh(vertices, faces), vertices[faces].mean(axis=1)
    around = unit(np.cross((0, 0, 1), centres))
    assert abs(np.sum(aligned(mesh, 2, "boundary").directions * around, axis=1)).min() > 0.85
    for symmetry, guide in ((1, "boundary"), (2, "curvature")):
        with pytest.raises(ValueError, match="orient"):
            aligned(mesh, symmetry, guide)


@pytest.mark.parametrize("degree, tolerance", [(1, 0.03), (3, 0.003)])
def test_the_lesser_curvature_of_a_torus_is_along_its_parallels(degree, tolerance):
    vertices, faces = arrays("torus", 2)
    field = aligned(fb.builtin_mesh("torus", 2, degree), 2, "curvature", degree=degree)
    around = unit(np.cross((0, 0, 1), vertices[faces].mean(axis=1)))
    assert not indices(field) and np.linalg.norm(np.cross(field.directions, around), axis=1).mean() < 3 * tolerance


@pytest.mark.parametrize("symmetry", [2, 4])
def test_the_singularities_of_the_curvature_are_the_umbilics(symmetry):
    a, b, c = np.array([1.5, 1, 0.75]) ** 2
    umbilic = np.sqrt([a * (a - b) / (a - c), 0, c * (b - c) / (a - c)])
    field = aligned(fb.builtin_mesh("ellipsoid", 3), symmetry, "curvature", strength=1000)
    assert sum(indices(field)) == 2
    assert max(np.linalg.norm(abs(s.position) - umbilic) for s in field.singularities) < 0.15


def test_alignment_does_not_depend_on_the_units_and_a_sphere_has_none(caplog):
    vertices, faces = potato(2)
    first, second = (aligned(fb.surface_mesh(s * vertices, faces), 4, "curvature").directions for s in (1e-3, 1e3))
    assert np.allclose(first, second, atol=1e-6) and not caplog.text
    assert aligned(fb.builtin_mesh("sphere", 2), 2, "curvature").energy == pytest.approx(2, rel=0.05)
    assert "flat or round" in caplog.text


@pytest.mark.parametrize("symmetry", [1, 4])
def test_hard_constraints_hold_on_neighbouring_faces_too(symmetry):
    vertices, faces = shuffled(*potato())
    chosen, corners = np.flatnonzero((faces == 0).any(axis=1)), vertices[faces]
    directions = unit(corners[chosen, 1] - corners[chosen, 0])
    field = aligned(fb.surface_mesh(vertices, faces), symmetry, faces=chosen, directions=3 * directions)
    angles = np.arccos(np.sum(field.directions[chosen] * directions, axis=1).clip(-1, 1))
    assert np.allclose(np.cos(symmetry * angles), 1, rtol=0, atol=1e-12) and sum(indices(field)) == 2


def test_a_soft_constraint_pulls_by_its_weight():
    mesh = fb.surface_mesh(*square(4))
    fields = [aligned(mesh, 1, faces=[0, 20], directions=[(1, 0), (0, 1)], weights=[np.inf, w]) for w in (1e-3, 1, 1e3)]
    angles = [np.arctan2(*field.directions[20, 1::-1]) for field in fields]
    assert angles[0] < 0.01 < 0.3 < angles[1] < 1.4 < 1.56 < angles[2]
    assert all(np.allclose(field.directions[0], (1, 0, 0)) for field in fields)


def test_errors():
    vertices, faces = square(2)
    mesh = fb.surface_mesh(vertices, faces)
    for options, cause in (
        ({"align": "edges"}, "align must be"),
        ({"align": "curvature"}, "even symmetry"),
        ({"align": "boundary", "crease_angle": -1}, "crease angle"),
        ({"faces": [0]}, "both faces and directions"),
        ({"faces": [8], "directions": (1, 0)}, "from 0 to 7"),
        ({"faces": [1, 1], "directions": (1, 0)}, "face 1 has more than one"),
        ({"faces": [0, 1, 2], "directions": [(1, 0)] * 2}, "each of the 3 faces"),
        ({"faces": [0, 1], "directions": [(1, 0, 0), (0, 0, 1)]}, "face 1 has no finite part"),
        ({"faces": [0], "directions": (np.nan, 0)}, "no finite part"),
        ({"faces": [0], "directions": (1, 0), "weights": 0}, "positive weight"),
    ):
        with pytest.raises(ValueError, match=cause):
            aligned(mesh, 1, **options)
    two = fb.surface_mesh(np.vstack([vertices, vertices + 2]), np.vstack([faces, faces + 9]))
    with pytest.raises(ValueError, match="1 of the surface's 2 connected parts"):
        aligned(two, 1, faces=0, directions=(1, 0))
    with pytest.raises(ValueError, match="face 0 conflicts"):
        aligned(fb.surface_mesh(np.eye(3), [(0, 1, 2)]), 2, "boundary", 0, (1, -1, 0))


def test_the_command(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "box.obj").write_text(obj(*box()))
    assert main("field box.obj --symmetry 4 --align boundary -o f.npz -o f.vtu --plot f.png --json".split()) == 0
    result, stored = json.loads(capfd.readouterr().out), np.load("f.npz")
    assert result["index_sum"] == 2 and np.allclose([s["position"] for s in result["singularities"]], box()[0])
    assert stored["singularity_vertices"].tolist() == list(range(8)) and stored["directions"].shape == (12, 3)
    assert np.allclose(abs(meshio.read("f.vtu").point_data["field"]).max(axis=1), 1) and (tmp_path / "f.png").exists()

    (tmp_path / "pins.txt").write_text("# face, direction\n3, 0, 1, 0\n\n40 1 0 0 0.5  # soft\n")
    assert main("field disk --refine 2 --constraints pins.txt -o f.npz".split()) == 0
    assert np.allclose(np.load("f.npz")["directions"][3], (0, 1, 0))
    assert main("field bolza --refine 0 --symmetry 2".split()) == 0
    assert "indices sum to -2" in capfd.readouterr().out

    (tmp_path / "bad.txt").write_text("3 0 1 0\n4 up\n")
    for line, cause in (
        ("disk --constraints bad.txt", "bad.txt, line 2"),
        ("disk --constraints none.txt", "No such file"),
        ("disk --strength 3", "needs --align curvature"),
        ("klein --align curvature", "only edge lengths"),
        ("disk -o f.txt", "extension"),
    ):
        assert main(["field", *line.split()]) == 2 and cause in capfd.readouterr().err


@pytest.mark.parametrize("curvature", [None, "spread"])
def test_crosses_follow_the_side_of_a_can_from_cad(curvature):
    vertices, faces = turned(CAN, 32)
    operator = fb.BochnerLaplacian(fb.surface_mesh(vertices, faces), 3, curvature, symmetry=4)
    field = fb.smoothest_field(operator, "curvature")
    side = np.ptp(vertices[faces, 2], axis=1) > 0
    along_axis = abs(field.directions[side, 2])
    assert np.minimum(along_axis, 1 - along_axis).max() < 0.02
    if curvature is None:
        assert indices(field) == [0.25] * 8
        assert sorted(round(s.position[2], 9) for s in field.singularities) == [0] * 4 + [2] * 4


@needs_gmsh
def test_crosses_have_four_singularities_on_each_cap_of_a_step_cylinder(tmp_path):
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.model.occ.addCylinder(0, 0, 0, 0, 0, 4, 1)
    gmsh.model.occ.synchronize()
    gmsh.write(str(tmp_path / "cylinder.step"))
    gmsh.finalize()
    field = aligned(fb.load_surface(tmp_path / "cylinder.step"), 4, "curvature")
    assert indices(field) == [0.25] * 8
    assert sorted(round(s.position[2], 6) for s in field.singularities) == [0] * 4 + [4] * 4


@pytest.mark.parametrize("curvature", ["spread", "vertices"])
def test_alignment_keeps_the_solver_options(curvature):
    """With the spread curvature, a polyhedron gets a new operator."""
    options = {"st_ksp_type": "richardson", "st_pc_type": "none", "st_ksp_max_it": 1}
    mesh = fb.surface_mesh(*box(), refine=1)
    operator = fb.BochnerLaplacian(mesh, 1, curvature, symmetry=4, solver_parameters=options)
    with pytest.raises(fb.SpectrumError):
        fb.smoothest_field(operator, "boundary")
