"""The wave of flow_against_ngsolve.py with SurfaceFlow, which chooses its own time steps."""

from math import cos, exp, sin

from firedrake import CellNormal, Constant, SpatialCoordinate, as_vector, assemble, cross, dot, dx, sqrt
from worker import serve, timed

import firedrake_blowup as fb


def wave(mesh, time, viscosity):
    position = SpatialCoordinate(mesh)
    x, y, z = normal = position / sqrt(dot(position, position))
    a, b = (Constant(exp(-10 * viscosity * time) * part(5 * time / 3)) for part in (cos, sin))
    gradient = a * as_vector([y * z, x * z, x * y]) - b * as_vector([x * z, -y * z, (x * x - y * y) / 2])
    return as_vector([-y, x, 0]) + cross(normal, gradient)


def solve(case):
    mesh = fb.builtin_mesh("sphere", case["refine"], case["geometry_degree"])
    flow = fb.SurfaceFlow(mesh, case["viscosity"], degree=case["degree"])
    flow.velocity.interpolate(wave(mesh, 0, case["viscosity"]))
    flow.step(1)
    return {"flow": flow}


def measure(case):
    result = timed(lambda: solve(case), case.get("repeats", 1))
    flow = result.pop("flow")
    mesh = flow.nabla.mesh
    exact = wave(mesh, 1, case["viscosity"])
    fields = cross(CellNormal(mesh), flow.velocity - exact), exact
    error, size = (assemble(dot(field, field) * dx(degree=2 * case["degree"] + 4)) for field in fields)
    return result | {"error": (error / size) ** 0.5}


if __name__ == "__main__":
    serve(measure)
