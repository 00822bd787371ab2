"""The connection of the normals, against the spectra of the parts that CAD meshes stand for."""

import logging
from itertools import permutations, product
from pathlib import Path

import firedrake as fd
import known_spectra as known
import numpy as np
import pytest
from cad_meshes import CAN, CONE, DRILLED, TAPERED, turned, turned_spectrum
from helpers import arrays, eigenvalues, error, hull, lengths_of, obj, potato, run_json, shuffled, square, unit_cube

import firedrake_blowup as fb
from firedrake_blowup.mesh.curvature_model import choose_curvature
from firedrake_blowup.mesh.source import surface_of
from firedrake_blowup.surface.connection import angle_defects, normal_field

POLYGON = 0.01
"""A polygon of 48 sides has 0.3% less area than its circle, and a cone on it an angle that is 0.1% off."""


def chamfered_cube():
    """Its corner triangles bend by 35 degrees from the chamfers."""
    return hull([np.multiply(p, signs) for p in set(permutations((4, 4, 5))) for signs in product((-1, 1), repeat=3)])


def heptahedron():
    """A closed surface with creases and no orientation: the tetrahemihexahedron, which is a projective plane."""
    triangles = [(0, 1, 2), (0, 4, 5), (3, 1, 5), (3, 4, 2)]
    squares = [(0, 1, 3), (0, 3, 4), (1, 2, 4), (1, 4, 5), (2, 0, 5), (2, 5, 3)]
    return np.vstack([np.eye(3), -np.eye(3)]), triangles + squares


def surface(vertices, faces):
    return surface_of(fb.surface_mesh(vertices, faces))


@pytest.mark.parametrize("profile", [CAN, CONE, TAPERED, DRILLED])
def test_turned_parts_have_their_true_spectra(profile):
    assert error(fb.surface_mesh(*turned(profile)), turned_spectrum(profile, 6), degree=4) < POLYGON


def test_the_demo_compares_the_models(demo):
    errors = demo("cad_meshes", "24", "can")["errors"]
    assert errors["can", "normals"] < 0.01 and errors["can", "spread"] > 0.1


def test_a_rounded_box_as_opencascade_exports_it():
    """It has triangles with a repeated vertex, and uneven bends that are no creases. The value is its STEP file's."""
    mesh = fb.load_surface(Path(__file__).with_name("rounded_box.stl"))
    assert not surface_of(mesh).connection.as_model("normals").cones.any()
    assert error(mesh, [0.0062344] * 2, degree=None) < 5e-4


@pytest.mark.parametrize("symmetry", [2, 3, 4])
def test_every_symmetry(symmetry):
    exact = turned_spectrum(CONE, 4, symmetry=symmetry)
    assert error(fb.surface_mesh(*turned(CONE)), exact, degree=5, symmetry=symmetry) < POLYGON


@pytest.mark.parametrize("boundary", ["free", "dirichlet"])
def test_an_open_cup(boundary):
    exact = turned_spectrum(CAN[:3], 6, fixed=boundary == "dirichlet")
    assert error(fb.surface_mesh(*turned(CAN[:3])), exact, degree=4, boundary=boundary) < POLYGON


def test_the_error_falls_with_the_square_of_the_angle_between_the_needles():
    exact = turned_spectrum(CAN, 6)
    coarse, fine = (error(fb.surface_mesh(*turned(CAN, sides)), exact, degree=5) for sides in (16, 32))
    assert coarse / fine == pytest.approx(4, rel=0.1)


@pytest.mark.quick
def test_a_cube_gets_its_polyhedron():
    spectrum = fb.bochner_eigenpairs(fb.surface_mesh(*unit_cube()), 6, 6)
    assert spectrum.curvature == "normals"
    assert np.allclose(spectrum.eigenvalues, known.CUBE[:6], rtol=1e-3)


@pytest.mark.parametrize("part", [chamfered_cube, heptahedron])
def test_a_polyhedron_keeps_all_its_defects(part):
    root = surface(*part())
    assert abs(normal_field(root.connection).form).max() < 1e-12
    assert np.array_equal(root.connection.as_model("normals").cones, angle_defects(root.geometry) != 0)


@pytest.mark.quick
def test_the_curvature_of_a_can_lies_on_its_rims():
    root = surface(*turned(CAN, 12))
    field = normal_field(root.connection)
    assert abs(field.curvatures).max() < 1e-12 and not root.connection.as_model("normals").cones.any()
    assert field.form[:, 3:][field.creases].sum() == pytest.approx(4 * np.pi)


def test_the_curvature_of_a_cell_is_the_area_of_its_gauss_image():
    field = normal_field(surface(*potato(2)).connection)
    a, b, c = np.moveaxis(field.normals, 1, 0)
    areas = 2 * np.arctan2(np.linalg.det(field.normals), 1 + np.sum(a * b + b * c + c * a, axis=1))
    assert np.allclose(field.curvatures, areas, atol=1e-12)


def test_a_fillet_of_three_strips_is_round():
    fillet = [(8 + 2 * np.cos(t), 8 + 2 * np.sin(t)) for t in np.radians([0, 30, 60, 90])]
    field = normal_field(surface(*turned([(0, 0), (10, 0), *fillet, (0, 10)])).connection)
    assert not field.inferred.any() and field.creases.sum() == 2 * 48


def test_a_crease_that_fades_out_is_followed():
    """Two fillets meet in a mitre, whose bend falls from 90 degrees to 0."""
    t = np.radians(np.arange(0, 91, 7.5))
    rings = zip([1, *(0.5 + np.cos(t) / 2)], [-1, *np.sin(t) / 2])
    root = surface(*hull([(x * r, y * r, z) for r, z in rings for x, y in product((-1, 1), repeat=2)]))
    smooth_bends = root.triangulation.folds.on_sides(root.triangulation.folds.bends)[
        ~normal_field(root.connection).creases
    ]
    assert np.degrees(smooth_bends.max()) < 7.6 and root.connection.as_model("normals").cones.sum() == 4


def test_a_crease_that_fades_out_at_another_ends_in_no_corner():
    """OpenCASCADE's loft has corners only on its hexagon. The value is its STEP file's; false corners add 17%."""
    mesh = fb.load_surface(Path(__file__).with_name("hexagon_to_round.stl"))
    assert surface_of(mesh).connection.as_model("normals").cones.sum() == 6
    assert error(mesh, [0.0083213] * 2, degree=4) < 0.03


def test_irregular_triangles_on_a_round_have_no_corners():
    """A mesher for finite elements crumples the side of a can, where many edges bend unlike their neighbours."""
    random = np.random.default_rng(0)
    vertices, faces = turned([(0, 0), *((1, z) for z in np.linspace(0, 2, 8)), (0, 2)], 24)
    inner = (vertices[:, 2] > 0) & (vertices[:, 2] < 2)
    turned_by = np.exp(0.1j * inner * random.uniform(-1, 1, len(vertices)))
    vertices[:, :2] = ((vertices[:, :2] @ (1, 1j)) * turned_by).view(float).reshape(-1, 2)
    mesh = fb.surface_mesh(vertices, faces)
    assert not surface_of(mesh).connection.as_model("normals").cones.any()
    assert error(mesh, turned_spectrum(CAN, 6), degree=2) < 0.02


def test_the_numbering_the_winding_and_the_maker_of_the_mesh_do_not_matter():
    vertices, faces = turned(DRILLED, 16)
    mesh = fb.surface_mesh(vertices, faces)
    expected = eigenvalues(mesh, 6, degree=3)
    foreign = fd.Mesh(fd.mesh.plex_from_cell_list(2, faces, vertices, fd.COMM_WORLD))
    for other in (fb.surface_mesh(*shuffled(vertices, faces)), foreign):
        assert np.allclose(eigenvalues(other, 6, degree=3), expected, rtol=1e-8)


def test_a_moved_mesh_has_the_normals_of_its_new_shape():
    vertices, faces = turned(CONE, 16)
    mesh = fb.surface_mesh(vertices, faces)
    mesh.coordinates.dat.data[:, 0] *= 1.3
    expected = eigenvalues(fb.surface_mesh(vertices * (1.3, 1, 1), faces), 6, degree=3, curvature="normals")
    assert np.allclose(eigenvalues(mesh, 6, degree=3, curvature="normals"), expected, rtol=1e-8)


def test_a_moebius_strip_is_that_of_its_smooth_surface():
    exact = eigenvalues(fb.builtin_mesh("moebius", 1, 4), 5, degree=4)
    coarse, fine = (error(fb.surface_mesh(*arrays("moebius", n)), exact, degree=2, curvature="normals") for n in (2, 3))
    assert fine < coarse / 3 < 0.02


def test_curved_cells_have_normals_of_their_own():
    assert error(fb.builtin_mesh("sphere", 1, 4), known.sphere(6), degree=4, curvature="normals") < 1e-5


def test_refinement_and_a_tolerance_keep_the_model():
    vertices, faces = turned(CONE, 12)
    spectrum = fb.bochner_eigenpairs(fb.surface_mesh(vertices, faces), 4, tol=1e-4)
    assert spectrum.curvature == "normals" and spectrum.errors.max() < 1e-4
    assert error(fb.surface_mesh(vertices, faces, refine=2), spectrum.eigenvalues, degree=4) < 2e-4


def test_the_iterative_solver_agrees():
    mesh = fb.surface_mesh(*turned(CONE, 16), refine=2)
    values = (eigenvalues(mesh, 6, degree=2, solver_parameters={"solver": name}) for name in ("direct", "iterative"))
    assert np.allclose(*values, rtol=1e-7)


def test_a_connection_in_ufl_gives_the_spectrum_of_the_can():
    mesh = fb.surface_mesh(*turned(CAN, 24))
    nabla, space = fb.Connection(mesh), fb.TangentSpace(mesh, 2)
    u, v = space.trial_function(), space.test_function()
    values = space.eigenpairs(fd.inner(nabla.grad(u), nabla.grad(v)) * space.dx, fd.inner(u, v) * space.dx, 6)[0]
    assert nabla.curvature == "normals"
    assert np.allclose(values, turned_spectrum(CAN, 6), rtol=0.02)


def test_two_ranks_agree_with_one():
    script = """if True:
        import json, cad_meshes, firedrake as fd, firedrake_blowup as fb
        arrays = cad_meshes.turned(cad_meshes.DRILLED, 16)
        moved = fb.surface_mesh(*arrays)
        moved.coordinates.dat.data[:] *= 2
        spectra = [fb.bochner_eigenpairs(mesh, 4, 3) for mesh in (fb.surface_mesh(*arrays), moved)]
        if fd.COMM_WORLD.rank == 0:
            print(json.dumps([spectrum.eigenvalues.tolist() for spectrum in spectra]))
    """
    expected = eigenvalues(fb.surface_mesh(*turned(DRILLED, 16)), 4, degree=3)
    assert np.allclose(run_json("-c", script, ranks=2), [expected, expected / 4], rtol=1e-8)


def staircase(size=24):
    """The surface of the voxels in a ball."""
    inside = np.linalg.norm(np.indices((size,) * 3) - size / 2 + 0.4, axis=0) < size / 2 - 2
    quads = []
    for axis, (a, b) in enumerate(np.eye(3, dtype=int)[[(1, 2), (2, 0), (0, 1)]]):
        corners = np.argwhere(inside != np.roll(inside, 1, axis))
        quads.append(corners[:, None] + [0 * a, a, a + b, b])
    vertices, numbers = np.unique(np.concatenate(quads).reshape(-1, 3), axis=0, return_inverse=True)
    return vertices, numbers.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def noisy_sphere():
    vertices, faces = arrays("sphere", 3)
    return vertices * (1 + 0.03 * np.random.default_rng(0).standard_normal((len(vertices), 1))), faces


def lens():
    """Two caps that meet at 90 degrees, with neither needles nor flat faces."""
    vertices, faces = turned([(np.sin(t), np.cos(t) - np.sqrt(0.5)) for t in np.radians(np.linspace(0, 45, 4))], 16)
    both = np.vstack([vertices, vertices * (1, 1, -1)]).round(9) + 0.0
    vertices, numbers = np.unique(both, axis=0, return_inverse=True)
    vertices[:, 2] *= 1 + 0.2 * vertices[:, 0] * vertices[:, 1] + 0.2 * vertices[:, 0]
    return vertices, numbers[np.vstack([faces, faces[:, ::-1] + len(both) // 2])]


DOME = [(0, -1), (1, -1), *((np.cos(t), np.sin(t)) for t in np.radians([0, 15, 30, 45, 60, 75])), (0, 1)]


@pytest.mark.quick
@pytest.mark.parametrize(
    "make, model",
    [
        (lambda: turned([(1, 0), (1, 5)]), "normals"),
        (lambda: turned(DOME, 24), "normals"),
        (chamfered_cube, "normals"),
        (lens, "normals"),
        (potato, "spread"),
        (noisy_sphere, "spread"),
        (staircase, "spread"),
        (lambda: arrays("torus", 2), "spread"),
        (lambda: (square(4)[0] * (1, 100), square(4)[1]), "spread"),
    ],
)
def test_the_choice(make, model, caplog):
    mesh = fb.surface_mesh(*make())
    with caplog.at_level(logging.WARNING, "firedrake_blowup"):
        choice = choose_curvature(mesh)
    assert choice.model == model and choice.automatic
    assert (choice.reason in caplog.text) == (model == "normals")
    assert choose_curvature(mesh, "spread")[::2] == ("spread", False)


def test_the_normals_of_a_noisy_scan_get_a_warning(caplog):
    assert eigenvalues(fb.surface_mesh(*noisy_sphere()), 2, curvature="normals")[0] > 1.1
    assert "If these are noise" in caplog.text


@pytest.mark.parametrize("geometry_degree", [1, 2])
def test_a_built_in_polyhedron_stays_spread(geometry_degree):
    assert choose_curvature(fb.builtin_mesh("tetrahedron", 2, geometry_degree)).model == "spread"


@pytest.mark.quick
def test_a_surface_with_no_normals_is_refused():
    vertices, faces = unit_cube()
    with pytest.raises(ValueError, match="positions of a surface in space"):
        fb.BochnerLaplacian(fb.intrinsic_mesh(faces, lengths_of(vertices, faces)), 1, curvature="normals")
    with pytest.raises(ValueError, match="with a metric"):
        fb.BochnerLaplacian(fb.surface_mesh(vertices, faces), 1, curvature="normals", metric=2 * fd.Identity(3))
    with pytest.raises(ValueError, match="'spread' or 'vertices' or 'normals', not 'normal'"):
        fb.BochnerLaplacian(fb.surface_mesh(vertices, faces), 1, curvature="normal")


ROD = [(0, 0), (1, 0), (1, 100), (0, 100)]


@pytest.mark.quick
def test_triangles_with_a_repeated_vertex_need_no_repair(tmp_path, caplog):
    vertices, faces = unit_cube()
    a, b, _ = faces[0]
    (path := tmp_path / "cube.obj").write_text(obj(vertices, [(a, a, b), *faces, (b, b, b)]))
    loaded = surface_of(fb.load_surface(path))
    assert np.array_equal(loaded.faces, faces) and np.array_equal(loaded.triangulation.face_ids, np.arange(1, 13))
    assert "left out 2 triangles with a repeated vertex: face 1, face 14" in caplog.text
