"""The largest relative error in the unit sphere's first 30 eigenvalues. Usage: sphere_convergence.py [MAX_DEGREE]"""

import sys

import numpy as np
from firedrake.petsc import PETSc

import firedrake_blowup as fb

EXACT = np.repeat([1, 5, 11], [6, 10, 14])
DEGREES = [(1, 1), (2, 1), (2, 2), (3, 3), (4, 4)]


def study(max_degree: int) -> dict[tuple[int, int, str], list[float]]:
    errors: dict[tuple[int, int, str], list[float]] = {}
    PETSc.Sys.Print("| Degree | Geometry | Curvature | 80 cells | 320 | 1280 | Order |\n" + "|---" * 7 + "|")
    for degree, geometry in (pair for pair in DEGREES if pair[0] <= max_degree):
        for curvature in ("vertices", "spread"):
            row = errors[degree, geometry, curvature] = []
            for refine in (1, 2, 3):
                spectrum = fb.bochner_eigenpairs(fb.builtin_mesh("sphere", refine, geometry), 30, degree, curvature)
                row.append(abs(spectrum.eigenvalues / EXACT - 1).max())
            cells = " | ".join(f"{error:.1e}" for error in row)
            PETSc.Sys.Print(f"| {degree} | {geometry} | {curvature} | {cells} | {np.log2(row[1] / row[2]):.1f} |")
    return errors


errors = study(int(sys.argv[1]) if sys.argv[1:] else 4)
