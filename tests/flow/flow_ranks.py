"""Prints results of the covariant calculus that must not depend on the number of ranks."""

import json

import firedrake as fd
import numpy as np
from firedrake.adjoint import Control, ReducedFunctional, continue_annotation, pause_annotation
from helpers import arrays, potato, shuffled

import firedrake_blowup as fb

vertices, faces = shuffled(*potato())
mesh, results = fb.surface_mesh(vertices, faces), {}
results["killing"] = fb.killing_fields(mesh, 4).eigenvalues

sphere = fb.builtin_mesh("sphere", 1)
y = fd.SpatialCoordinate(sphere)
for name, parameters in (("direct", None), ("split", {"pc_type": "fieldsplit"})):
    flow = fb.SurfaceFlow(sphere, 0.1, fd.as_vector([y[1], 0, 0]), solver_parameters=parameters)
    flow.solve()
    flow.step(0.1)
    points = np.mean(arrays("sphere", 1)[0][arrays("sphere", 1)[1]], axis=1)
    results[name] = fd.PointEvaluator(sphere, points).evaluate(flow.velocity)

lid = {"on_boundary": "slip", 4: (1, 0), 1: "free"}
u, _ = fb.SurfaceFlow(fd.UnitSquareMesh(4, 4), boundary=lid, advection=False).solve()
results["lid"] = fd.assemble(fd.inner(u, u.copy()) * fb.blowup_dx(u.function_space()))

square = fd.UnitSquareMesh(4, 4)
x = fd.SpatialCoordinate(square)
flow = fb.SurfaceFlow(square, 1e-3, boundary={1: (1, x[1]), (3, 4): "slip"}, metric=(1 + x[0] * x[1]) * fd.Identity(2))
flow.step(0.3)
flux = flow.nabla.density * flow.nabla.flux(flow.velocity)
results["inflow"] = [fd.assemble(f**2 * fd.dx(degree=4)) ** 0.5 for f in (flux[1], fd.div(flux), flow.pressure)]

operator = fb.BochnerLaplacian(mesh, 1, symmetry=4)
field = fb.smoothest_field(operator, ["boundary", "curvature"], [0, 70], [(1, 2, 3), (3, 1, 0)], [np.inf, 2])
results["aligned"] = [field.energy, sum(s.index for s in field.singularities)]
results["hierarchy"] = fb.bochner_eigenpairs(
    fb.surface_hierarchy(fb.builtin_mesh("torus", 0, 2), 1)[1], 4, 1
).eigenvalues

torus = fd.TorusMesh(8, 4, 2, 1)
fb.orient(torus)
results["volume"] = fd.assemble(fd.dot(fd.SpatialCoordinate(torus), fd.CellNormal(torus)) * fd.dx)

continue_annotation()
square = fd.UnitSquareMesh(3, 3)
c = fd.Function(fd.FunctionSpace(square, "R", 0), val=0.5)
flow = fb.SurfaceFlow(square, c * c, (c, 0), {3: (c, 0), 4: 0}, advection=False)
flow.step(0.1)
u = fb.BochnerLaplacian(square, 1, boundary="dirichlet").solve(flow.velocity, c, fd.as_vector([c, 0]))
J = fd.assemble(fd.inner(u, u) * fb.blowup_dx(u.function_space()))
pause_annotation()
reduced = ReducedFunctional(J, Control(c))
results["adjoint"] = [reduced.derivative().dat.data_ro[0], reduced.tlm(c) / 0.5]
if mesh.comm.rank == 0:
    print(json.dumps({name: np.asarray(value).tolist() for name, value in results.items()}))
