"""Writes the stored files of format version 1, with commit 10f8601 on the path. Never write them with a later commit.

The tests call the same functions on today's code, and compare.
"""

from pathlib import Path

import firedrake as fd
import numpy as np

import firedrake_blowup as fb

HERE = Path(__file__).parent
SPACES = {
    "interval": [("bP", 2), ("bDG", 1)],
    "surface": [("bP", 1), ("bP", 3), ("bDG", 2), ("bN1curl", 1), ("bN1div", 1), ("bT", 1), ("bT", 3)],
    "solid": [("bP", 2), ("bDG", 1), ("bN1curl", 1), ("bN1div", 1)],
}
VERTICES = np.array([(1.3, 0, 0.1), (0, 1, 0), (-0.9, 0.2, 0), (0.1, -1.1, 0), (0, 0.1, 0.8), (0.2, 0, -0.7)])
FACES = np.array([(0, 1, 4), (4, 1, 2), (3, 4, 2), (3, 0, 4), (1, 0, 5), (2, 1, 5), (5, 3, 2), (0, 3, 5)])


def samples(functions):
    """A row for each of some points inside the cells, in a fixed order: its position, and all values there."""
    mesh = functions[0].function_space().mesh()
    parts = [f[i] if i else f for f in (fd.SpatialCoordinate(mesh), *functions) for i in np.ndindex(f.ufl_shape)]
    V = fd.VectorFunctionSpace(mesh, "DG", 3, variant="gl", dim=len(parts))
    rows = fd.Function(V).interpolate(fd.as_vector(parts)).dat.data_ro
    return rows[np.argsort(rows[:, : mesh.geometric_dimension] @ np.sqrt([2, 3, 5])[: mesh.geometric_dimension])]


def write_swirl(path):
    mesh = fb.surface_mesh(VERTICES, FACES)
    x, y, z = fd.SpatialCoordinate(mesh)
    field = fd.Function(fd.VectorFunctionSpace(mesh, "bDG", 2)).interpolate(fd.as_vector([y * z + 1, x, x * x - y]))
    fb.write_fields([field], path, weights=np.arange(3))


def write_checkpoint():
    meshes = {
        "interval": fd.UnitIntervalMesh(2),
        "surface": fb.surface_mesh(VERTICES, FACES),
        "solid": fb.volume_mesh(VERTICES[[0, 1, 2, 4, 5]], [(0, 1, 2, 3), (4, 2, 0, 1)]),
    }
    random, values = np.random.default_rng(0), {}
    for name, mesh in meshes.items():
        mesh.name = name
        mesh.topology.name = mesh.topology_dm.name = f"{name}_topology"
        functions = [fd.Function(fd.FunctionSpace(mesh, *space), name="{}{}".format(*space)) for space in SPACES[name]]
        if name == "surface":  # the space of a spectrum's fields
            functions.append(fd.Function(fd.VectorFunctionSpace(mesh, "bDG", 2), name="field"))
        with fd.CheckpointFile(str(HERE / f"{name}.h5"), "w") as file:
            for function in functions:
                function.dat.data_wo[:] = random.standard_normal(function.dat.data_ro.shape)
                file.save_function(function)
        values[name] = samples(functions)
    np.savez_compressed(HERE / "samples.npz", **values)


def write_stored_files():
    write_checkpoint()
    write_swirl(HERE / "swirl.npz")
    lengths = np.linalg.norm(VERTICES[FACES[:, [1, 2, 0]]] - VERTICES[FACES[:, [2, 0, 1]]], axis=-1)
    for name, arrays in {"vertices": {"vertices": VERTICES}, "lengths": {"lengths": lengths}}.items():
        np.savez(HERE / f"{name}.npz", faces=FACES, **arrays)
        fb.bochner_eigenpairs(fb.load_surface(HERE / f"{name}.npz"), 2, 2).save(HERE / f"modes_from_{name}.npz")


if __name__ == "__main__":
    write_stored_files()
