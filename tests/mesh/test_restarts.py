"""A mesh that was saved and loaded, or moved, stands for what it stood for."""

import firedrake as fd
import h5py
import numpy as np
import pytest
from cad_meshes import CAN, turned
from helpers import eigenvalues, potato, shuffled, unit, unit_cube
from scipy.spatial.transform import Rotation

import firedrake_blowup as fb
from firedrake_blowup.mesh.moved import placement
from firedrake_blowup.surface.pieces import in_pieces

TETRAHEDRON = [(0, 1, 2), (0, 3, 1), (0, 2, 3), (1, 3, 2)]


def with_a_metric():
    mesh = fd.UnitSquareMesh(1, 1)
    metric = fd.exp(fd.SpatialCoordinate(mesh)[0] ** 2) * fd.Identity(2)
    return fb.bochner_eigenpairs(mesh, 3, metric=metric, tol=0.1).operator.mesh


KINDS = {
    "refined scan": lambda: fb.surface_mesh(*shuffled(*potato(1)), refine=1),
    "can": lambda: fb.surface_mesh(*turned(CAN, 12), crease_angle=40),
    "fit": lambda: fb.surface_mesh(*potato(1), smooth=True),
    "geodesic": lambda: fb.intrinsic_mesh(TETRAHEDRON, np.full((4, 3), np.arccos(-1 / 3)), gauss_curvature=1, refine=1),
    "formula": lambda: fb.builtin_mesh("sphere", 0, 2),
    "chart": lambda: fb.builtin_mesh("bolza", 0),
    "metric": with_a_metric,
}


def reloaded(mesh, path):
    with fd.CheckpointFile(str(path), "w") as file:
        file.save_function(fd.Function(fd.FunctionSpace(mesh, "DG", 0)))
    with fd.CheckpointFile(str(path), "r") as file:
        return file.load_mesh(mesh.name)


@pytest.mark.parametrize("kind", KINDS)
def test_a_checkpoint_holds_the_whole_surface(kind, tmp_path):
    meshes = [KINDS[kind]()]
    meshes.append(reloaded(reloaded(meshes[0], tmp_path / "first.h5"), tmp_path / "second.h5"))
    before, after = (fb.bochner_eigenpairs(mesh, 3, degree=2) for mesh in meshes)
    assert after.curvature == before.curvature and np.allclose(
        after.eigenvalues, before.eigenvalues, rtol=1e-9, atol=1e-12
    )
    assert np.allclose(after.face_vectors, before.face_vectors, rtol=0, atol=1e-6)

    old, new = map(fb.surface_of, meshes)
    assert type(new.uncertainty) is type(old.uncertainty) and new.connection.crease_angle == old.connection.crease_angle
    lam = np.random.default_rng(0).dirichlet(np.ones(3), (len(old.faces), 5))
    assert np.allclose(*(surface.points(np.arange(len(lam)), lam) for surface in (old, new)), rtol=0, atol=1e-12)


def test_a_tolerance_refines_a_restart_on_its_formula(tmp_path):
    spectrum = fb.bochner_eigenpairs(reloaded(fb.builtin_mesh("sphere", 0), tmp_path / "mesh.h5"), 2, tol=1e-6)
    assert abs(spectrum.eigenvalues - 1).max() < 1e-6


def test_pieces_hold_a_narrow_bump_and_the_tip_of_a_cone():
    def shape(triangles, lam):
        x, y = lam[..., 1], lam[..., 2]
        return np.stack([x, y, np.hypot(x, y) + np.exp(-((x - 0.31) ** 2 + (y - 0.43) ** 2) / 0.01**2)], axis=-1)

    lam = np.random.default_rng(0).dirichlet(np.ones(3), (1, 3000))
    lam = np.hstack([lam, (1, 0, 0) + 1e-4 * (lam - (1, 0, 0))])
    assert abs(in_pieces(shape, 1)(np.zeros(1, int), lam) - shape(0, lam)).max() < 1e-11


def test_a_later_format_is_refused(tmp_path):
    mesh = reloaded(fb.surface_mesh(*potato(0)), path := tmp_path / "mesh.h5")
    with h5py.File(path, "a") as file:
        file["blowup"][mesh.name].attrs["version"] = 3
    with fd.CheckpointFile(str(path), "r") as file, pytest.raises(fb.SurfaceError, match="format 3"):
        file.load_mesh(mesh.name)


@pytest.mark.parametrize("kind", ["refined scan", "can", "fit", "formula"])
def test_a_turn_a_shift_and_a_change_of_units_change_nothing(kind, tmp_path, caplog):
    mesh = KINDS[kind]()
    before = eigenvalues(fb.surface_hierarchy(mesh, 1)[1], 3, degree=2)
    mesh.coordinates.dat.data[:] = 2 * Rotation.from_rotvec((1, 2, 3)).apply(mesh.coordinates.dat.data) + (5, 0, 1)
    for moved in (mesh, reloaded(mesh, tmp_path / "mesh.h5")):
        assert np.allclose(4 * eigenvalues(fb.surface_hierarchy(moved, 1)[1], 3, degree=2), before, rtol=1e-8, atol=0)
    assert "moved" not in caplog.text


def test_any_other_move_keeps_the_creases_and_the_corners(caplog):
    mesh = fb.surface_mesh(*unit_cube(), refine=1)
    ends = fb.surface_of(mesh).corners[:, [[1, 2], [2, 0], [0, 1]]]
    on_edge = np.sum((ends[:, :, 0] == ends[:, :, 1]) & (ends[:, :, 0] != 0.5), axis=-1) == 2
    x = mesh.coordinates.dat.data
    x[:] = unit(x - 0.5) * (1, 1, 0.1)  # which leaves many of them shallow
    moved = placement(mesh).surface
    assert moved.connection.normal_field.creases[on_edge].all() and moved.connection.normal_field.inferred.any()
    assert placement(mesh).surface is moved and caplog.text.count("has moved") == 1
    assert fb.Connection(mesh).curvature == "normals"


def test_a_slight_bend_changes_a_refined_scan_slightly():
    mesh = KINDS["refined scan"]()
    assert fb.surface_of(mesh).connection.model == "spread"
    before = eigenvalues(mesh, 3, degree=2)
    mesh.coordinates.dat.data[:, 2] += 1e-5 * mesh.coordinates.dat.data[:, 0] ** 2
    assert np.allclose(eigenvalues(mesh, 3, degree=2), before, rtol=2e-3, atol=0)
