"""Writes surfaces.h5, a checkpoint of format version 2, and the spectra of its meshes. Never write it again."""

from pathlib import Path

import firedrake as fd
import numpy as np
from record import FACES, VERTICES

import firedrake_blowup as fb

HERE = Path(__file__).parent

if __name__ == "__main__":
    meshes = {
        "polyhedron": fb.surface_mesh(VERTICES, FACES, refine=1),
        "sample": fb.builtin_mesh("ellipsoid", 0),
        "formula": fb.parametric_mesh(lambda u, v: (u, v, u * v), (0, 1), (0, 1), (3, 3)),
        "geodesic": fb.intrinsic_mesh(FACES, np.full((8, 3), np.pi / 2), gauss_curvature=1),
    }
    with fd.CheckpointFile(str(HERE / "surfaces.h5"), "w") as file:
        for name, mesh in meshes.items():
            mesh.name = name
            mesh.topology.name = mesh.topology_dm.name = f"{name}_topology"
            file.save_mesh(mesh)
    spectra = {name: fb.bochner_eigenpairs(mesh, 4, 3).eigenvalues for name, mesh in meshes.items()}
    np.savez(HERE / "surfaces.npz", **spectra)
