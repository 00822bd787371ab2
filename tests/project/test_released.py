"""What users stored with a release opens whole."""

import firedrake as fd
import numpy as np
import pytest
from released import record

import firedrake_blowup as fb


@pytest.mark.parametrize("name", record.SPACES)
def test_checkpoints_of_every_family_open_whole(name):
    names = [f"{family}{degree}" for family, degree in record.SPACES[name]] + ["field"] * (name == "surface")
    with fd.CheckpointFile(str(record.HERE / f"{name}.h5"), "r") as file:
        mesh = file.load_mesh(name)
        functions = [file.load_function(mesh, function) for function in names]
    assert np.allclose(record.samples(functions), np.load(record.HERE / "samples.npz")[name], rtol=0, atol=1e-10)


def test_fields_are_written_as_they_were(tmp_path):
    record.write_swirl(tmp_path / "swirl.npz")
    today = np.load(tmp_path / "swirl.npz")
    for key, array in np.load(record.HERE / "swirl.npz").items():
        assert today[key].shape == array.shape and np.allclose(today[key], array, rtol=0, atol=1e-12), key


@pytest.mark.parametrize("name", ["vertices", "lengths"])
def test_a_stored_surface_gives_the_stored_modes(name, tmp_path):
    fb.bochner_eigenpairs(fb.load_surface(record.HERE / f"{name}.npz"), 2, 2, "spread").save(tmp_path / "modes.npz")
    today = np.load(tmp_path / "modes.npz")
    for key, array in np.load(record.HERE / f"modes_from_{name}.npz").items():
        found = today[key]
        if key.endswith("_vectors"):  # any orthonormal pair of the double eigenvalue will do
            found, array = (np.einsum("mpi,mpj->pij", vectors, vectors) for vectors in (found, array))
        assert found.shape == array.shape and np.allclose(found, array, rtol=0, atol=1e-7), key


def test_the_meshes_of_format_2_stand_for_what_they_did():
    with fd.CheckpointFile(str(record.HERE / "surfaces.h5"), "r") as file:
        for name, values in np.load(record.HERE / "surfaces.npz").items():
            mesh = file.load_mesh(name)
            assert fb.surface_of(mesh) is not None
            assert np.allclose(fb.bochner_eigenpairs(mesh, 4, 3).eigenvalues, values, rtol=1e-7), name
