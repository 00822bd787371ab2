"""Largest relative errors against known spectra, on two meshes in turn. Usage: exact_spectra.py [START_OF_A_NAME]"""

import sys

import known_spectra as known
import numpy as np
from firedrake import MeshGeometry
from firedrake.petsc import PETSc

import firedrake_blowup as fb


def unit(x: np.ndarray) -> np.ndarray:
    return x / np.linalg.norm(x, axis=-1, keepdims=True)


def make_mesh(surface: str, refine: int, degree: int) -> MeshGeometry:
    if surface != "irregular":
        return fb.builtin_mesh(surface, refine, degree)
    regular = fb.surface_of(fb.builtin_mesh("sphere", refine))
    noise = np.random.default_rng(0).uniform(-1, 1, np.shape(regular.vertices))
    return fb.surface_mesh(unit(regular.vertices + 0.13 / 2**refine * noise), regular.faces, degree, unit)


# Name: surface, the coarser refinement, degree, the other options, and the exact eigenvalues.
CASES = {
    **{
        f"Irregular sphere, {model}, degree {r}": ("irregular", 2, r, {"curvature": model}, known.sphere(30))
        for r in (1, 2, 3, 4)
        for model in ("vertices", "spread")
    },
    "Sphere, degree 4": ("sphere", 1, 4, {}, known.sphere(200)),
    **{
        f"Sphere, symmetry {n}, degree 3": ("sphere", 1, 3, {"symmetry": n}, known.sphere(12 * n + 18, n))
        for n in (2, 4)
    },
    "Torus of revolution, degree 4": ("torus", 1, 4, {}, known.torus(12)),
    **{
        f"Tetrahedron, vertices, degree {r}": ("tetrahedron", 2, r, {"curvature": "vertices"}, [4 * np.pi**2 / 3])
        for r in (1, 2, 3)
    },
    "Dirichlet disk, degree 4": ("disk", 2, 4, {"boundary": "dirichlet"}, known.disk(20)),
    "Flat torus, degree 1": ("flat-torus", 2, 1, {}, known.flat_torus(18)),
    "Flat Klein bottle, degree 1": ("klein", 2, 1, {}, known.klein_bottle(15)),
    "Bolza surface, degree 1": ("bolza", 1, 1, {}, known.BOLZA),
}

errors: dict[str, list[float]] = {}
PETSc.Sys.Print("| Case | Eigenvalues | Cells | Error | Cells | Error | Order |\n" + "|---" * 7 + "|")
for name, (surface, coarser, degree, options, exact) in CASES.items():
    if name.startswith("".join(sys.argv[1:])):
        errors[name], columns = [], []
        for refine in (coarser, coarser + 1):
            mesh = make_mesh(surface, refine, degree)
            found = fb.bochner_eigenpairs(mesh, len(exact), degree, **options).eigenvalues
            errors[name].append(np.max(abs(found - exact) / np.where(exact, exact, 1)))
            columns.append(f"{mesh.comm.allreduce(mesh.cell_set.size)} | {errors[name][-1]:.1e}")
        PETSc.Sys.Print(f"| {name} | {len(exact)} | {' | '.join(columns)} | {np.log2(np.divide(*errors[name])):.1f} |")
