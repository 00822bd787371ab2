"""Prints results for metrics that must not depend on the number of ranks."""

import json

import firedrake as fd
import numpy as np

import firedrake_blowup as fb

mesh, bolza = fd.PeriodicUnitSquareMesh(4, 4), fb.builtin_mesh("bolza", 0, 2)
x, y = fd.SpatialCoordinate(mesh)
# Constant on half of the mesh, so that the ranks may find different degrees.
g = fd.as_matrix([[1, 0], [0, 1 + fd.conditional(x < 0.5, x * (0.5 - x), 0) * (2 + fd.sin(2 * np.pi * y))]])
spectrum, curvature = fb.bochner_eigenpairs(mesh, 4, 2, metric=g), fb.gauss_curvature(mesh, 2, g)
one_cell = fb.intrinsic_mesh([(0, 1, 2)], [(1, 1, 1)], gauss_curvature=1)
results = {
    "metric": spectrum.eigenvalues,
    "lengths": np.sort(np.sum(spectrum.face_vectors[:2] ** 2, axis=(0, 2))),
    "curvature": fd.norm(curvature.function),
    "tol": fb.bochner_eigenpairs(mesh, 2, metric=g, tol=1e-5).eigenvalues,
    "bolza": fb.bochner_eigenpairs(bolza, 6, 2).eigenvalues,
    "one cell": [*fb.bochner_eigenpairs(one_cell, 2, 2).eigenvalues, fb.gauss_curvature(one_cell).total],
}
fb.bochner_eigenpairs(bolza, 1, 1).plot("bolza.png")
try:
    fb.BochnerLaplacian(mesh, 1, metric=fd.conditional(x + y < 0.1, -1, 1) * g)
except fb.SurfaceError as error:
    results["refusals"] = len(set(mesh.comm.allgather(str(error))))
if mesh.comm.rank == 0:
    print(json.dumps({name: np.asarray(value).tolist() for name, value in results.items()}))
