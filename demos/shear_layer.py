"""The two sides of a jet on a torus roll up into vortices. Draws the vorticity, the energy and the enstrophy.

Usage: shear_layer.py [REFINE [DEGREE [END]]]. The jet has the speed 1, and the tube the radius 1. With no force the
energy can only fall. So can the enstrophy, but for a term in the viscosity times the slope of the curvature.
"""

import sys

import numpy as np
from firedrake import (
    Function,
    FunctionSpace,
    LinearVariationalProblem,
    LinearVariationalSolver,
    PointEvaluator,
    SpatialCoordinate,
    TestFunction,
    TrialFunction,
    as_vector,
    assemble,
    atan2,
    cos,
    dx,
    grad,
    inner,
    sqrt,
    tanh,
)
from firedrake.petsc import PETSc
from matplotlib import colormaps
from matplotlib.figure import Figure

import firedrake_blowup as fb

refine = int(sys.argv[1]) if len(sys.argv) > 1 else 3
degree = int(sys.argv[2]) if len(sys.argv) > 2 else 4
end = int(sys.argv[3]) if len(sys.argv) > 3 else 6
reynolds, thickness = 2000, 0.1

mesh = fb.builtin_mesh("torus", refine, geometry_degree=degree)
flow = fb.SurfaceFlow(mesh, viscosity=1 / reynolds, degree=degree)

# The jet runs around the axis on top of the tube, and its middle wavers a little.
x, y, z = SpatialCoordinate(mesh)
radius, longitude = sqrt(x * x + y * y), atan2(y, x)
from_top = atan2(radius - 2, z) + 0.02 * cos(7 * longitude) + 0.01 * cos(4 * longitude)
speed = (tanh((from_top + 0.6) / thickness) - tanh((from_top - 0.6) / thickness)) / 2
flow.velocity.interpolate(speed * as_vector([-y, x, 0]) / radius)

# The vorticity of the flux, by parts: its integral against a function is that of the flux against the function's curl.
flux, measure = flow.nabla.flux(flow.velocity), dx(degree=2 * degree + 2)
S = FunctionSpace(mesh, "CG", degree + 1)
vorticity, test = Function(S), TestFunction(S)
load = inner(flow.nabla.turn(flux), grad(test)) * measure
problem = LinearVariationalProblem(TrialFunction(S) * test * measure, load, vorticity, constant_jacobian=True)
curl = LinearVariationalSolver(problem)

around, across = np.meshgrid(np.linspace(0, 2 * np.pi, 60 * 2**refine), np.linspace(0, 2 * np.pi, 24 * 2**refine))
points = np.array([(2 + np.cos(across)) * np.cos(around), (2 + np.cos(across)) * np.sin(around), np.sin(across)])
sample = PointEvaluator(mesh, points.reshape(3, -1).T)

times, energies, enstrophies, pictures = np.arange(1, 4 * end + 1) / 4, [], [], {}
for time in times:
    flow.step(0.25)
    curl.solve()
    energies.append(assemble(inner(flux, flux) / 2 * measure))
    enstrophies.append(assemble(vorticity**2 / 2 * measure))
    PETSc.Sys.Print(f"t = {time:5.2f}: energy {energies[-1]:.5f}, enstrophy {enstrophies[-1]:.3f}")
    if time in (0.25, end / 2, 3 * end / 4, end):
        pictures[time] = sample.evaluate(vorticity).reshape(around.shape)

if mesh.comm.rank == 0:
    figure = Figure(figsize=(11, 5.6), layout="constrained")
    for place, (time, values) in zip((1, 2, 4, 5), pictures.items()):
        axes = figure.add_subplot(2, 3, place, projection="3d", title=f"vorticity at t = {time:g}", elev=55)
        colours = colormaps["coolwarm"](0.5 + values / 8)
        axes.plot_surface(
            *points, facecolors=colours, rstride=1, cstride=1, linewidth=0, antialiased=False, shade=False
        )
        axes.set_box_aspect((3, 3, 1), zoom=1.6)
        axes.set_axis_off()
    figure.add_subplot(2, 3, 3, title="energy").plot(times, energies)
    figure.add_subplot(2, 3, 6, title="enstrophy", xlabel="t").plot(times, enstrophies)
    figure.savefig("shear_layer.png", dpi=90)
