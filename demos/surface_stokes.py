"""Stokes flow on the unit sphere in forms of your own: null spaces, a field-split solver, and the orders.

Usage: surface_stokes.py [DEGREE [FINEST]]. The velocity is in bT of the degree, and the pressure in DG of one less.
"""

import sys

import numpy as np
from firedrake import (
    Function,
    FunctionSpace,
    LinearVariationalProblem,
    LinearVariationalSolver,
    MixedVectorSpaceBasis,
    SpatialCoordinate,
    TestFunctions,
    TrialFunctions,
    VectorSpaceBasis,
    as_vector,
    assemble,
    cross,
    div,
    dot,
    inner,
    sqrt,
)
from firedrake.petsc import PETSc

import firedrake_blowup as fb

PARAMETERS = {
    "mat_type": "nest",
    "ksp_type": "gmres",
    "ksp_gmres_restart": 100,
    "ksp_rtol": 1e-9,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "upper",
    "fieldsplit_0": {"ksp_type": "preonly", "pc_type": "python", "pc_python_type": "firedrake_blowup.TangentPC"},
    "fieldsplit_1": {"ksp_type": "preonly", "pc_type": "sor"},
}


def stokes(mesh, degree):
    """The unknowns, the iterations, and the errors in L2 of the velocity and the pressure."""
    W = FunctionSpace(mesh, "bT", degree) * FunctionSpace(mesh, "DG", degree - 1)
    nabla, (u, p), (v, q) = fb.Connection(mesh), TrialFunctions(W), TestFunctions(W)
    dx = nabla.dx(W)

    # n x grad Y_lm has -div(2 E(u)) = (l (l + 1) - 2) u. Here Y = x y z, and l = 3.
    x, y, z = n = SpatialCoordinate(mesh) / sqrt(dot(SpatialCoordinate(mesh), SpatialCoordinate(mesh)))
    exact_u, exact_p = cross(n, as_vector([y * z, x * z, x * y])), x * y**3 + z
    force = 10 * exact_u + nabla.grad(exact_p)

    viscous = 2 * inner(nabla.strain(u), nabla.strain(v)) * dx
    a = viscous - p * div(nabla.flux(v)) * dx - q * div(nabla.flux(u)) * dx
    # For the preconditioner: a definite velocity block, and the pressure's mass in place of the Schur complement.
    aP = a + inner(u, v) * dx - p * q / 2 * dx

    # The three rotations and the constant pressure solve the equations with no force.
    killing = fb.killing_fields(mesh, 3, degree).fields
    rotations = VectorSpaceBasis([field.copy(deepcopy=True) for field in killing])
    rotations.orthonormalize()
    nullspace = MixedVectorSpaceBasis(W, [rotations, VectorSpaceBasis(constant=True, comm=mesh.comm)])

    w = Function(W)
    problem = LinearVariationalProblem(a, inner(force, nabla.flux(v)) * dx, w, aP=aP)
    solver = LinearVariationalSolver(problem, nullspace=nullspace, solver_parameters=PARAMETERS)
    solver.solve()

    # PETSc removes a null space in the inner product of the coefficients. Remove it in that of L2.
    velocity, pressure = w.subfunctions
    for field in killing:
        velocity -= float(assemble(inner(velocity, field) * dx)) * field
    pressure -= assemble(pressure * dx) / assemble(1 * dx)
    # The exact velocity is tangent to the sphere, not to the cells. A quarter turn drops its normal part.
    errors = nabla.turn(velocity - exact_u), pressure - exact_p
    return W.dim(), solver.snes.getLinearSolveIterations(), *(assemble(inner(e, e) * dx) ** 0.5 for e in errors)


degree = int(sys.argv[1]) if len(sys.argv) > 1 else 2
finest = int(sys.argv[2]) if len(sys.argv) > 2 else 3
rows = []
PETSc.Sys.Print("unknowns  iterations  velocity (order)  pressure (order)")
for refine in range(1, finest + 1):
    rows.append(stokes(fb.builtin_mesh("sphere", refine, geometry_degree=degree), degree))
    orders = np.log2(np.divide(rows[-2], rows[-1]))[2:] if refine > 1 else [np.nan] * 2
    columns = (f"{error:11.1e} ({order:3.1f})" for error, order in zip(rows[-1][2:], orders))
    PETSc.Sys.Print(f"{rows[-1][0]:8} {rows[-1][1]:11}", *(text.replace("(nan)", " " * 5) for text in columns))
