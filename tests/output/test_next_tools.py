"""Files as QuadWild, Directional and the viewers of brain surfaces read them, and masks for the medial wall."""

import firedrake as fd
import nibabel
import numpy as np
import pytest
from cad_meshes import turned
from helpers import eigenvalues, obj, potato, square, unit
from nibabel.gifti import GiftiDataArray, GiftiImage

import firedrake_blowup as fb
from firedrake_blowup.inputs.files import read_polygons
from firedrake_blowup.inputs.files.masks import with_mask

V, F = potato()


def words(path):
    """Both tools take numbers in order, wherever the lines end."""
    first, second, *rest = path.read_text().split()
    return int(first), int(second), np.array(rest, dtype=float)


def triangles_in(path):
    polygons = read_polygons(path)
    return polygons.vertices[polygons.corners].reshape(-1, 3, 3)


def normals(corners):
    return unit(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))


@pytest.mark.parametrize("options", [{}, {"refine": 1}, {"smooth": True}], ids=str)
def test_a_row_for_each_face_in_its_plane_and_anticlockwise(tmp_path, caplog, options):
    field = fb.smoothest_field(fb.BochnerLaplacian(fb.surface_mesh(V, F, **options), 1, symmetry=4))
    caplog.clear()
    for name in ("a.rosy", "a.rawfield", "a.obj"):
        field.save(tmp_path / name)
    # With eight singularities among 80 triangles, both files warn of their coarse samples, and of nothing else.
    messages = [text for text in caplog.messages if "a.sharp" not in text]  # the fit keeps some creases
    assert len(messages) == 2 and all("one sample for each triangle" in text for text in messages)
    assert np.allclose(triangles_in(tmp_path / "a.obj"), V[F])
    rows, four, crosses = words(tmp_path / "a.rosy")
    symmetry, same_rows, vectors = words(tmp_path / "a.rawfield")
    assert (rows, four, symmetry, same_rows) == (80, 4, 4, 80)
    vectors, n = vectors.reshape(80, 4, 3), normals(V[F])
    assert np.array_equal(vectors[:, 0].ravel(), crosses)
    assert np.allclose(np.cross(vectors, np.roll(vectors, -1, axis=1)), n[:, None])
    in_plane = unit(field.directions - n * np.sum(n * field.directions, axis=1, keepdims=True))
    assert np.allclose(np.einsum("fki,fi->fk", vectors, in_plane).max(axis=1), 1)


def test_quadwild_gets_the_creases_with_the_field(tmp_path, caplog):
    """An open hat: its brim meets the crown in a concave crease, and the crown meets the top in a convex one."""
    vertices, faces = turned([(2, 0), (1, 0), (1, 1), (0, 1)], 12)
    mesh = fb.surface_mesh(vertices, faces)
    field = fd.Function(fd.VectorFunctionSpace(mesh, "bDG", 1)).interpolate(fd.SpatialCoordinate(mesh))
    fb.write_fields(field, tmp_path / "a.rosy", symmetry=4)
    count, *rows = (tmp_path / "a.sharp").read_text().split()
    convex, face, edge = np.array([row.split(",") for row in rows], dtype=int).T
    x, y, z = vertices[[faces[face, edge], faces[face, (edge + 1) % 3]]].transpose(2, 0, 1)
    assert int(count) == 60 and np.allclose(np.hypot(x, y)[0], np.hypot(x, y)[1]) and np.array_equal(*z)
    assert np.array_equal(convex == 0, (z[0] == 0) & (np.hypot(x, y)[0] < 1.5))

    (tmp_path / "a.sharp").write_text("mine")
    fb.write_fields(field, tmp_path / "a.rosy", symmetry=4)
    assert (tmp_path / "a.sharp").read_text() == "mine" and "stays as it is" in caplog.text
    fb.write_fields(field, tmp_path / "a.sharp")
    assert (tmp_path / "a.sharp").read_text().startswith("60\n")


def test_a_fine_mesh_is_exported_with_no_warning(tmp_path, caplog):
    field = fb.smoothest_field(fb.BochnerLaplacian(fb.surface_mesh(*potato(3)), 1, symmetry=4))
    caplog.clear()
    field.save(tmp_path / "a.rosy")
    assert not caplog.text and words(tmp_path / "a.rosy")[0] == 1280


def test_rows_that_are_not_the_files_faces_come_with_their_mesh(tmp_path, caplog):
    """A quadrilateral, a triangle that is wound the other way, and a repeated one that repair removes."""
    vertices, faces = square(2, jitter=0)
    faces = [(0, 1, 4, 3), (1, 2, 5), (1, 4, 5), (1, 2, 5), (3, 4, 7, 6)]
    (tmp_path / "in.obj").write_text(obj(np.pad(vertices, ((0, 0), (0, 1))), faces))
    mesh = fb.load_surface(tmp_path / "in.obj", repair=True)
    field = fb.TangentSpace(mesh).interpolate(fd.SpatialCoordinate(mesh))
    for name in ("a.rawfield", "a.obj"):
        fb.write_fields(field, tmp_path / name)
    assert "6 triangles, which are not the input's faces" in caplog.text
    corners = triangles_in(tmp_path / "a.obj")
    symmetry, rows, vectors = words(tmp_path / "a.rawfield")
    assert (symmetry, rows) == (1, 6) and np.allclose(normals(corners), (0, 0, 1))
    assert np.allclose(vectors.reshape(6, 3), unit(corners.mean(axis=1)))


def test_what_a_format_cannot_hold_is_refused(tmp_path):
    spectrum = fb.bochner_eigenpairs(fb.builtin_mesh("flat-torus", 0), 2, 1)
    for fields, name, cause in (
        (spectrum.fields, "a.rawfield", "one field, not 2"),
        (spectrum.fields[0], "a.rosy", "symmetry 4, not 1"),
        (spectrum.fields[0], "a.rawfield", "edge lengths"),
        (spectrum.fields, "a.gii", "edge lengths"),
    ):
        with pytest.raises(ValueError, match=cause):
            fb.write_fields(fields, tmp_path / name)
    assert not list(tmp_path.iterdir())


CORTEX = V[:, 0] < 0.8


def test_every_kind_of_mask(tmp_path):
    nibabel.freesurfer.write_geometry(tmp_path / "lh.white", V, F)
    polygons, kept = read_polygons(tmp_path / "lh.white"), np.flatnonzero(CORTEX)
    GiftiImage(darrays=[GiftiDataArray(CORTEX.astype(np.float32))]).to_filename(tmp_path / "roi.shape.gii")
    lines = "".join(f"{i} -1.5 2 3 0.000\n" for i in kept)
    (tmp_path / "lh.cortex.label").write_text(f"#!ascii label , from subject a vox2ras=TkReg\n{len(kept)}\n{lines}")
    assert np.array_equal(nibabel.freesurfer.read_label(tmp_path / "lh.cortex.label"), kept)
    np.savetxt(tmp_path / "mask.txt", CORTEX)
    np.save(tmp_path / "mask.npy", CORTEX)
    for mask in (CORTEX, *(tmp_path / name for name in ("roi.shape.gii", "lh.cortex.label", "mask.txt", "mask.npy"))):
        assert np.array_equal(with_mask(polygons, mask).masked, ~CORTEX[F].all(axis=1))
    assert "invert it" in with_mask(polygons, V[:, 0] > 0.3).notes[0]
    for mask, cause in (
        (kept, "one value for each of .* 42"),
        (CORTEX - 1, "is -1 at vertex"),
        (0 * CORTEX, "no face"),
    ):
        with pytest.raises(fb.SurfaceError, match=cause):
            with_mask(polygons, mask)


def test_modes_of_a_masked_hemisphere_as_gifti(tmp_path):
    points = GiftiDataArray(V.astype(np.float32), "pointset", meta={"AnatomicalStructurePrimary": "CortexRight"})
    GiftiImage(darrays=[points, GiftiDataArray(F.astype(np.int32), "triangle")]).to_filename(tmp_path / "a.surf.gii")
    mesh = fb.load_surface(tmp_path / "a.surf.gii", mask=CORTEX)
    spectrum = fb.bochner_eigenpairs(mesh, 2, 1)
    kept = CORTEX[F].all(axis=1)
    assert np.allclose(spectrum.eigenvalues, eigenvalues(fb.surface_mesh(points.data, F[kept]), 2), rtol=1e-9)
    assert np.array_equal(spectrum.face_vectors[0].any(axis=1), kept)

    spectrum.save(tmp_path / "modes.func.gii")
    spectrum.save(tmp_path / "modes.vector.gii")
    maps, vectors = (nibabel.load(tmp_path / f"modes.{kind}.gii") for kind in ("func", "vector"))
    assert maps.meta["AnatomicalStructurePrimary"] == "CortexRight"
    assert [array.meta["Name"] for array in maps.darrays[4:]] == [f"mode_1 {n}" for n in ("x", "y", "z", "magnitude")]
    assert float(maps.darrays[4].meta["Eigenvalue"]) == spectrum.eigenvalues[1]
    assert np.array_equal(maps.darrays[7].data > 0, CORTEX)
    assert np.allclose(np.transpose([array.data for array in maps.darrays[4:7]]), spectrum.vertex_vectors[1])
    assert np.allclose([array.data for array in vectors.get_arrays_from_intent("vector")], spectrum.vertex_vectors)


@pytest.mark.parametrize("name, structure", [("lh.white", "CortexLeft"), ("rh.pial", "CortexRight"), ("skull", None)])
def test_freesurfers_names_tell_the_hemisphere(tmp_path, name, structure):
    nibabel.freesurfer.write_geometry(tmp_path / name, V, F)
    assert read_polygons(tmp_path / name).structure == structure


def test_a_field_that_turns_inside_its_triangles_gets_a_note_on_export(tmp_path, caplog):
    for refine, expected in ((0, True), (4, False)):
        disk = fb.surface_of(fb.builtin_mesh("disk", refine))
        mesh = fb.surface_mesh(disk.vertices, disk.faces)
        x, y = fd.SpatialCoordinate(mesh)
        field = fd.Function(fd.VectorFunctionSpace(mesh, "bDG", 1)).interpolate(fd.as_vector([-y, x]))
        caplog.clear()
        fb.write_fields(field, tmp_path / "swirl.rawfield")
        assert ("one sample for each triangle" in caplog.text) == expected


def test_a_picture_takes_what_a_file_takes_and_refuses_a_scalar(tmp_path):
    mesh = fb.surface_mesh(*square(2))
    field = fd.Function(fd.VectorFunctionSpace(mesh, "bDG", 1)).interpolate(fd.SpatialCoordinate(mesh))
    for fields in (field, {"u": field}):
        fb.plot_fields(fields, tmp_path / "u.png")
        (tmp_path / "u.png").unlink()
    with pytest.raises(ValueError, match="write a scalar"):
        fb.plot_fields([fd.Function(fd.FunctionSpace(mesh, "CG", 1))], tmp_path / "u.png")
