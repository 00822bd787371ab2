"""Solve (Bochner + 1) u = f on a spherical cap with Dirichlet data, and draw the solution in source_problem.png."""

import numpy as np
from firedrake import CellNormal, SpatialCoordinate, as_vector, assemble, dot, inner
from firedrake.petsc import PETSc

import firedrake_blowup as fb

errors = []
for refine in (3, 4):
    disk = fb.surface_of(fb.builtin_mesh("disk", refine))
    lifted = np.insert(2 * disk.vertices, 2, 1, axis=1)
    mesh = fb.surface_mesh(lifted, disk.faces, 2, lambda x: x / np.linalg.norm(x, axis=-1, keepdims=True))

    # The gradient of x z on the sphere is an eigenfield with the eigenvalue 5.
    x, normal = SpatialCoordinate(mesh), CellNormal(mesh)
    exact = as_vector([x[2], 0, x[0]]) - 2 * x[0] * x[2] * x
    operator = fb.BochnerLaplacian(mesh, degree=2, boundary="dirichlet")
    u = operator.solve(6 * exact, c=1, boundary_values=exact)

    difference = u - exact + dot(exact, normal) * normal
    errors.append(assemble(inner(difference, difference) * operator.space.dx) ** 0.5)
    PETSc.Sys.Print(f"{len(disk.faces)} cells: L2 error {errors[-1]:.1e}")

order = np.log2(errors[0] / errors[1])
PETSc.Sys.Print(f"order {order:.1f}")
fb.plot_fields([u], "source_problem.png")
