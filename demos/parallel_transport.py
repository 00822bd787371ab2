"""Carry a vector over the sphere along geodesics, and draw the result in parallel_transport.png."""

import numpy as np
from firedrake import SpatialCoordinate, as_vector, assemble, conditional, dot, inner
from firedrake.petsc import PETSc

import firedrake_blowup as fb

mesh = fb.builtin_mesh("sphere", refine=4)
source, vector = np.array([0.0, 0, 1]), np.array([0.0, 1, 0])
operator = fb.BochnerLaplacian(mesh)
u = fb.parallel_transport(operator, vector, points=source)

# On a sphere, transport is the rotation that takes the source to the point.
x, p, v = SpatialCoordinate(mesh), as_vector(source), as_vector(vector)
difference = conditional(x[2] > 0, u - v + dot(x, v) / (1 + dot(x, p)) * (x + p), as_vector([0, 0, 0]))
error = (assemble(inner(difference, difference) * operator.space.dx) / (2 * np.pi)) ** 0.5
PETSc.Sys.Print(f"root mean square error on the source's hemisphere: {error:.1e}")
fb.plot_fields([u], "parallel_transport.png", markers=[source])
