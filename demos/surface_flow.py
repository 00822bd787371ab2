"""Navier-Stokes flow on a mesh file: jets and eddies that drift and decay. Writes flow.png, and flow.pvd for ParaView.

Usage: surface_flow.py [FILE [STEPS]]. With no file it takes an ellipsoid.
"""

import sys

import numpy as np
from firedrake import SpatialCoordinate, as_vector, assemble, cos, inner, sin
from firedrake.petsc import PETSc

import firedrake_blowup as fb

mesh = fb.load_surface(sys.argv[1]) if len(sys.argv) > 1 else fb.builtin_mesh("ellipsoid", refine=3)
steps = int(sys.argv[2]) if len(sys.argv) > 2 else 20

# In units of the radius of a sphere of the same area, the speed is about 1 and the Reynolds number 200.
radius = (fb.Connection(mesh).area / (4 * np.pi)) ** 0.5
flow = fb.SurfaceFlow(mesh, viscosity=radius / 200)  # any boundary is a wall
nabla, u = flow.nabla, flow.velocity
dx = nabla.dx(u.function_space())

x, y, z = SpatialCoordinate(mesh) / radius
stream_gradient = as_vector([0.4 * cos(3 * x), sin(4 * y), 0.4 * sin(3 * z)])
u.interpolate(nabla.turn(stream_gradient))

series, snapshots, energies = fb.TimeSeries("flow.pvd"), {}, []
for step in range(1, steps + 1):
    flow.step(radius / 10)
    energies.append(assemble(inner(u, u) * dx) / (2 * nabla.area))
    time = float(flow.time)
    PETSc.Sys.Print(f"t = {time:.3g}: mean kinetic energy {energies[-1]:.5f}")
    series.write(time, velocity=u, pressure=flow.pressure)
    if step in (1, steps // 2, steps):
        snapshots[f"t = {time:.3g}"] = u.copy(deepcopy=True)
fb.plot_fields(list(snapshots.values()), "flow.png", titles=list(snapshots))
