"""The errors and the orders of Stokes flow on the sphere: bT with no penalty, and BDM with an interior penalty.

Usage: stokes_against_hdiv.py [DEGREE...]. The second method is in plain Firedrake. Both solve
u - div(2 viscosity E(u)) + grad p = f on the same cells, which are curved to the degree.
"""

import sys
from math import log2

from bench import print_table
from firedrake import (
    CellNormal,
    Constant,
    FacetNormal,
    Function,
    FunctionSpace,
    Identity,
    SpatialCoordinate,
    TestFunctions,
    TrialFunctions,
    as_vector,
    assemble,
    avg,
    cross,
    div,
    dot,
    dS,
    dx,
    grad,
    inner,
    outer,
    solve,
    sqrt,
    sym,
)

import firedrake_blowup as fb


def exact(mesh, viscosity):
    """The velocity, the pressure and the force."""
    X = SpatialCoordinate(mesh)
    x, y, z = n = X / sqrt(dot(X, X))
    u, p = cross(n, as_vector([y * z, x * z, x * y])), X[0] * X[1] ** 3 + X[2]
    return u, p, Constant(1 + 10 * viscosity) * u + grad(p)


def blowup(mesh, degree, viscosity):
    return fb.SurfaceFlow(
        mesh, viscosity, exact(mesh, viscosity)[2], degree=degree, advection=False, friction=1
    ).solve()


def interior_penalty(mesh, degree, viscosity):
    """BDM makes the component across each edge continuous, and a symmetric penalty treats the one along it."""
    W = FunctionSpace(mesh, "BDM", degree) * FunctionSpace(mesh, "DG", degree - 1)
    (u, p), (v, q), w = TrialFunctions(W), TestFunctions(W), Function(W)
    normal, conormal = CellNormal(mesh), FacetNormal(mesh)
    tangent = cross(normal, conormal)  # opposite in the two cells of an edge

    def strain(u):
        return sym(dot(Identity(3) - outer(normal, normal), grad(u)))

    def shear(u):
        return avg(2 * dot(tangent, dot(strain(u), conormal)))

    def slip(u):
        return 2 * avg(dot(u, tangent))

    penalty = 2 * degree * (degree + 1) * (assemble(1 * dx(mesh)) / mesh.comm.allreduce(mesh.cell_set.size)) ** -0.5
    cells, edges = dx(degree=2 * degree + 2), dS(degree=2 * degree + 2)
    a = (
        inner(u, v) + Constant(2 * viscosity) * inner(strain(u), strain(v)) - p * div(v) - q * div(u) - 1e-10 * p * q
    ) * cells
    a += Constant(viscosity) * (Constant(penalty) * slip(u) * slip(v) - shear(u) * slip(v) - shear(v) * slip(u)) * edges
    solve(
        a == inner(exact(mesh, viscosity)[2], v) * dx(degree=5 * degree + 2),
        w,
        solver_parameters={"mat_mumps_icntl_14": 400},
    )
    velocity, pressure = w.subfunctions
    pressure -= assemble(pressure * dx) / assemble(1 * dx(mesh))
    return velocity, pressure


def errors(method, degree, refine, viscosity):
    """Those of the velocity's tangential part and of the pressure, in L2."""
    mesh = fb.builtin_mesh("sphere", refine, geometry_degree=degree)
    (u, p), (exact_u, exact_p, _) = method(mesh, degree, viscosity), exact(mesh, viscosity)
    differences = cross(CellNormal(mesh), u - exact_u), p - exact_p
    return [assemble(inner(error, error) * dx(degree=2 * degree + 4)) ** 0.5 for error in differences]


def row(degree):
    """The errors on 1,280 cells, with their orders from 320."""
    found = {}
    for viscosity in (1, 1e-6):
        pairs = zip(errors(blowup, degree, 2, viscosity), errors(blowup, degree, 3, viscosity))
        found[viscosity] = [f"{fine:.1e} ({log2(coarse / fine):.1f})" for coarse, fine in pairs]
    peer = [f"{errors(interior_penalty, degree, 3, viscosity)[0]:.1e}" for viscosity in found]
    return degree, found[1][0], found[1e-6][0], found[1][1], *peer


header = "Degree", "Velocity, viscosity 1", "1e-6", "Pressure", "`BDM` with a penalty, 1", "1e-6"
print_table(header, map(row, map(int, sys.argv[1:] or "1234")))
