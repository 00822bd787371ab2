"""A Rossby-Haurwitz wave on a rotating sphere: Navier-Stokes in forms of your own, stepped by Irksome.

Usage: rossby_haurwitz.py [REFINE [STEPS]]. The stream function -omega z + A Y_lm keeps its shape. The wave travels
east at omega - 2 (omega + Omega) / (l (l + 1)) and decays at nu (l (l + 1) - 2), and the rigid rotation is undamped.
"""

import sys

import numpy as np
from firedrake import (
    CellNormal,
    Constant,
    FacetNormal,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    TestFunctions,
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
    min_value,
    split,
    sqrt,
)
from firedrake.petsc import PETSc
from irksome import Alexander, Dt, TimeStepper  # before any form is made

import firedrake_blowup as fb

refine = int(sys.argv[1]) if len(sys.argv) > 1 else 2
steps = int(sys.argv[2]) if len(sys.argv) > 2 else 20
nu, omega, Omega, ell, m = 0.01, 1.0, 2.0, 3, 2

mesh = fb.builtin_mesh("sphere", refine, geometry_degree=2)
W = FunctionSpace(mesh, "bT", 2) * FunctionSpace(mesh, "DG", 1)
nabla, w, (v, q) = fb.Connection(mesh), Function(W), TestFunctions(W)
u, p = split(w)

x, y, z = n = SpatialCoordinate(mesh) / sqrt(dot(SpatialCoordinate(mesh), SpatialCoordinate(mesh)))
rotation = as_vector([-y, x, 0])
# n x grad of the harmonics z (x^2 - y^2) / 2 and x y z, which vary as cos(m longitude) and sin(m longitude).
cosine, sine = cross(n, as_vector([x * z, -y * z, (x * x - y * y) / 2])), cross(n, as_vector([y * z, x * z, x * y]))
velocity = w.subfunctions[0].interpolate(omega * rotation + cosine)

# Every term but the viscous one takes the fluxes, which are polynomials and need only small rules.
flux, test = nabla.flux(u), nabla.flux(v)
F = 2 * nu * inner(nabla.strain(u), nabla.strain(v)) * nabla.dx(W)
F += inner(nabla.flux(Dt(u)) + dot(grad(flux), flux) + 2 * Omega * z * nabla.turn(flux), test) * dx(degree=6)
F -= (p * div(test) + q * (div(flux) + 1e-10 * p)) * dx(degree=6)  # the last term picks the pressure's constant
# The flux may slip along an edge, and the cell downstream takes up that jump. The two tangents are opposite.
outward = FacetNormal(mesh)
tangent = cross(CellNormal(mesh), outward)
F -= 4 * avg(dot(flux, tangent)) * avg(min_value(dot(flux, outward), 0) * dot(test, tangent)) * dS(degree=6)

parameters = {"snes_lag_jacobian": 20, "snes_lag_jacobian_persists": True}  # a Jacobian serves several steps
t, dt = Constant(0), Constant(1 / steps)
stepper = TimeStepper(F, Alexander(), t, dt, w, stage_type="dirk", solver_parameters=parameters)

probe = Function(velocity.function_space())


def part_along(field):
    probe.interpolate(field)
    return assemble(inner(velocity, probe) * nabla.dx(W)) / assemble(inner(probe, probe) * nabla.dx(W))


for _ in range(steps):
    stepper.advance()
    t.assign(float(t) + float(dt))

wave = part_along(cosine) + 1j * part_along(sine)
results = {
    "phase speed": (np.angle(wave) / m, omega - 2 * (omega + Omega) / (ell * (ell + 1))),
    "decay rate": (-np.log(abs(wave)), nu * (ell * (ell + 1) - 2)),
    "rigid rotation": (part_along(rotation), omega),
}
for name, (found, exact) in results.items():
    PETSc.Sys.Print(f"{name}: {found:.5f}, and exactly {exact:.5f}")
