"""Prints results that must not depend on the number of ranks."""

import json
from unittest.mock import patch

import numpy as np
from helpers import grid, potato, torus
from mpi4py import MPI

import firedrake_blowup as fb
from firedrake_blowup.bochner import separate_parts


def results():
    vertices, faces = grid(torus, np.linspace(0, 2 * np.pi, 13), np.linspace(0, 2 * np.pi, 9))
    faces = faces[1:]
    mesh = fb.surface_mesh(vertices, faces)
    operator = fb.BochnerLaplacian(mesh, 1)
    spectrum = operator.eigenpairs(160)
    found = {"slices": spectrum.eigenvalues, "traces": [matrix.trace() for matrix in operator.to_scipy()]}
    for kind, rows in (("vertex", len(vertices)), ("face", len(faces))):
        given = np.random.default_rng(0).standard_normal((rows, 3))
        given[::5] = np.nan
        u = fb.smooth_field(fb.field_from_arrays(mesh, **{f"{kind}_vectors": given}), 0.3)
        split = fb.helmholtz_decomposition(u)
        for name in ("gradient", "rotational", "harmonic", "potential", "stream_function"):
            found[f"{kind} {name}"] = np.concatenate(fb.field_arrays(getattr(split, name)))
        whole = sum(size for _, size in spectrum.multiplicities()[:3])
        found[kind] = fb.field_arrays(spectrum.combine(spectrum.coefficients(u)[:whole])).face_vectors

    vertices, faces = potato(1)
    apart = np.vstack([(1 + i / 100) * vertices + 9 * i for i in range(6)])
    mesh = fb.surface_mesh(apart, np.vstack([faces + i * len(vertices) for i in range(6)]))
    with patch.object(separate_parts, "LEAST_UNKNOWNS", 1):
        spectrum = fb.BochnerLaplacian(mesh, 1).eigenpairs(14)
    found |= {"parts": spectrum.eigenvalues, "their fields": np.sum(spectrum.face_vectors**2, axis=(0, 2))}
    return {name: np.asarray(values).tolist() for name, values in found.items()}


if __name__ == "__main__":
    printed = json.dumps(results())
    if MPI.COMM_WORLD.rank == 0:
        print(printed)
