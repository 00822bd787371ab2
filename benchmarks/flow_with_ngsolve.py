"""The wave of flow_against_ngsolve.py with NGSolve, by the method of Lederer, Lehrenfeld and Schoeberl.

The velocity is H(div)-conforming, and a hybrid interior penalty joins its tangential parts. Advection is explicit, and
the backward difference formula of order 2 needs one Cholesky factorisation, after static condensation. Its first two
velocities are the exact ones.
"""

import itertools

import ngsolve as ng
import numpy as np
from ngsolve import CF, InnerProduct, ds, grad
from scipy.spatial import ConvexHull
from with_ngsolve import HALVES, POSITION, flat_mesh, grid
from worker import serve, timed

GOLDEN = (1 + 5**0.5) / 2


def icosphere(divisions: int, degree: int) -> ng.Mesh:
    """The unit sphere in 20 divisions^2 curved triangles of nearly equal sizes."""
    corners = [np.roll((0, a, b), k) for a, b, k in itertools.product((1, -1), (GOLDEN, -GOLDEN), range(3))]
    lattice = grid(divisions, divisions, HALVES)
    lattice = lattice[lattice.sum(axis=2).max(axis=1) <= divisions] / divisions
    weights = np.sin(np.arctan(2) * np.insert(lattice, 2, 1 - lattice.sum(axis=2), axis=2))
    cells = (weights @ np.array(corners)[ConvexHull(corners).simplices][:, None]).reshape(-1, 3, 3)
    cells /= np.linalg.norm(cells, axis=2, keepdims=True)
    inward = np.linalg.det(cells) < 0
    cells[inward] = cells[inward, ::-1]
    _, first, numbers = np.unique(cells.reshape(-1, 3).round(6) + 0, axis=0, return_index=True, return_inverse=True)
    mesh = flat_mesh(cells.reshape(-1, 3)[first], numbers.reshape(-1, 3))
    deformation = ng.GridFunction(ng.H1(mesh, order=degree, dim=3))
    onto = POSITION / ng.Norm(POSITION) - POSITION
    deformation.Set(onto.Compile(), dual=True, definedon=mesh.Boundaries(".*"), bonus_intorder=2)
    mesh.SetDeformation(deformation)
    return mesh


def wave(time: float, viscosity: float) -> CF:
    x, y, z = normal = POSITION / ng.Norm(POSITION)
    cos, sin = np.cos(5 * time / 3), np.sin(5 * time / 3)
    gradient = cos * CF((y * z, x * z, x * y)) - sin * CF((x * z, -y * z, (x * x - y * y) / 2))
    return (CF((-y, x, 0)) + np.exp(-10 * viscosity * time) * ng.Cross(normal, gradient)).Compile()


def solve(case: dict) -> dict:
    order, viscosity, dt = case["degree"], case["viscosity"], 1 / case["steps"]
    mesh = icosphere(case["divisions"], case["geometry_degree"])
    normal, along = ng.specialcf.normal(3), ng.specialcf.tangential(3)
    outward = ng.Cross(normal, along)
    tangential = ng.Id(3) - ng.OuterProduct(normal, normal)
    space = ng.HDivSurface(mesh, order=order) * ng.HCurl(mesh, order=order, orderface=0)
    space *= ng.SurfaceL2(mesh, order=order - 1, lowest_order_wb=True)
    (u, u_edge, p), (v, v_edge, q) = space.TnT()
    dv = grad(v).trans
    strain_u, strain_v = (ng.Sym(tangential * grad(field).trans) for field in (u, v))
    u, v, u_edge, v_edge = (field.Trace() for field in (u, v, u_edge, v_edge))
    slip_u, slip_v = (u - u_edge) * along, (v - v_edge) * along

    cells = 1.5 / dt * u * v + 2 * viscosity * InnerProduct(strain_u, strain_v)
    cells -= ng.div(u) * q + ng.div(v) * p + 1e-9 * p * q
    edges = 4 * (order + 1) ** 2 / ng.specialcf.mesh_size * slip_u * slip_v
    edges -= (strain_u * outward) * along * slip_v + (strain_v * outward) * along * slip_u
    implicit = cells.Compile() * ds(bonus_intorder=2)
    implicit += (2 * viscosity * edges).Compile() * ds(element_boundary=True, bonus_intorder=2)
    a = ng.BilinearForm(implicit, symmetric=True, condense=True).Assemble()
    identity, on_edges = ng.IdentityMatrix(space.ndof), a.mat.Inverse(space.FreeDofs(True), "sparsecholesky")
    inverse = a.inner_solve + (identity + a.harmonic_extension) @ on_edges @ (identity + a.harmonic_extension_trans)
    mass = ng.BilinearForm(u * v * ds(bonus_intorder=2), check_unused=False).Assemble().mat

    upstream = u * outward * outward + ng.IfPos(u * outward, u * along, u_edge * along) * along
    advection = ng.BilinearForm(space, nonassemble=True)
    advection += (-(dv * u) * u).Compile() * ds(bonus_intorder=order)
    advection += (u * outward * (upstream * v)).Compile() * ds(element_boundary=True, bonus_intorder=order)

    before, now = ng.GridFunction(space), ng.GridFunction(space)
    for state, time in ((before, -dt), (now, 0)):
        for part in state.components[:2]:
            part.Set(wave(time, viscosity), definedon=mesh.Boundaries(".*"))
    old, new, history, load = (now.vec.CreateVector() for _ in range(4))
    advection.Apply(before.vec, old)
    for _ in range(case["steps"]):
        advection.Apply(now.vec, new)
        history.data = 2 / dt * now.vec - 0.5 / dt * before.vec
        load.data = mass * history + old - 2 * new
        before.vec.data, old.data = now.vec, new
        now.vec.data = inverse * load
    return {"state": (mesh, now)}


def measure(case: dict) -> dict:
    result = timed(lambda: solve(case), case.get("repeats", 1))
    mesh, state = result.pop("state")
    exact = wave(1, case["viscosity"])
    fields = ng.Cross(ng.specialcf.normal(3), state.components[0] - exact), exact
    error, size = (ng.Integrate(field * field, mesh, ng.BND, order=2 * case["degree"] + 4) for field in fields)
    return result | {"error": (error / size) ** 0.5}


if __name__ == "__main__":
    ng.SetNumThreads(1)
    ng.SetHeapSize(200_000_000)
    ng.ngsglobals.msg_level = 0
    serve(measure)
