"""The CPU time of users' own forms, over that of the same work with Firedrake's elements, on the sphere.

Usage: forms.py [--degrees R...] [--cells flat|curved...] [--rows TEXT...] [--seconds]. Each entry has two ratios: with
the kernels cached, and for the first call with empty caches, the C compiler included. The peers get the least
quadrature degree that keeps their order, as UFL's estimate on curved cells would make them several times slower.
"""

# ruff: noqa: E402
import argparse
import atexit
import os
import shutil
import tempfile
import time

CACHES = tempfile.mkdtemp()
atexit.register(shutil.rmtree, CACHES)
for variable in ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME"):
    os.environ[variable] = os.path.join(CACHES, variable)

import firedrake as fd
import numpy as np
from firedrake import avg, cross, dot, dS, dx, grad, inner, outer

import firedrake_blowup as fb


def field(V):
    u = fd.Function(V)
    u.dat.data_wo[:] = np.random.default_rng(0).standard_normal(u.dat.data_ro.shape)
    return u


def assembly(form):
    """A function that assembles a form, into the same tensor each time."""
    tensor = None

    def run():
        nonlocal tensor
        tensor = fd.assemble(form, tensor=tensor)

    return run


class Work:
    """Each method makes one job for a family. The peers of tangent fields are BDM with its edge terms."""

    def __init__(self, cells, degree):
        self.degree = degree
        self.mesh = fb.builtin_mesh(
            "sphere", 5 if degree == 1 else 4, geometry_degree=1 if cells == "flat" else max(degree, 2)
        )
        self.nabla = fb.Connection(self.mesh)
        self.least = 2 * degree + 2 * (cells == "curved")
        self.normal, self.conormal = fd.CellNormal(self.mesh), fd.FacetNormal(self.mesh)
        self.tangent = cross(self.normal, self.conormal)  # opposite in the two cells of an edge
        points = np.random.default_rng(0).dirichlet([4] * 3, self.mesh.cell_set.size)
        corners = fd.Function(fd.VectorFunctionSpace(self.mesh, "DG", 1)).interpolate(fd.SpatialCoordinate(self.mesh))
        self.points = np.einsum("ci,cix->cx", points, corners.dat.data_ro.reshape(-1, 3, 3))

    def space(self, family):
        return fd.FunctionSpace(self.mesh, family, self.degree)

    def slopes(self, u):
        return dot(fd.Identity(3) - outer(self.normal, self.normal), grad(u))

    def matrix(self, family):
        V = self.space(family)
        u, v = fd.TrialFunction(V), fd.TestFunction(V)
        if family == "bT":
            return assembly((inner(self.nabla.grad(u), self.nabla.grad(v)) + inner(u, v)) * dx)
        if family != "BDM":
            return assembly((inner(grad(u), grad(v)) + u * v) * (dx if family == "bP" else dx(degree=self.least)))
        shears = [avg(dot(self.tangent, dot(self.slopes(w), self.conormal))) for w in (u, v)]
        slips = [2 * avg(dot(w, self.tangent)) for w in (u, v)]
        edges = fd.Constant(1e3) * slips[0] * slips[1] - shears[0] * slips[1] - shears[1] * slips[0]
        cells = inner(self.slopes(u), self.slopes(v)) + inner(u, v)
        return assembly(cells * dx(degree=self.least) + edges * dS(degree=self.least))

    def residual(self, family):
        """Advection by a tangent field, and for scalars a diffusion that depends on the solution."""
        V = self.space(family)
        u, v = field(V), fd.TestFunction(V)
        degree = max(self.least, 3 * self.degree - 1)
        if family in ("bT", "bQ"):
            wind = u if family == "bT" else field(self.space("bT"))
            return assembly(inner(dot(self.nabla.grad(u), wind), v) * dx)
        if family != "BDM":
            return assembly((1 + u) * inner(grad(u), grad(v)) * (dx if family == "bP" else dx(degree=degree)))
        inflow = (abs(dot(u, self.conormal)) - dot(u, self.conormal)) / 2
        upwind = 4 * avg(dot(u, self.tangent)) * avg(inflow * dot(v, self.tangent))
        return assembly(inner(dot(grad(u), u), v) * dx(degree=degree) + upwind * dS(degree=degree))

    def interpolation(self, family):
        x, y, z = fd.SpatialCoordinate(self.mesh)
        u = fd.Function(self.space(family))
        expression = fd.exp(z) * (fd.as_vector([-y, x, 0]) if u.ufl_shape else x)
        return lambda: u.interpolate(expression)

    def evaluation(self, family):
        u, evaluator = field(self.space(family)), fd.PointEvaluator(self.mesh, self.points)
        return lambda: evaluator.evaluate(u)


ROWS = {
    "`bT` stiffness and mass, over BDM's": (Work.matrix, "bT", "BDM"),
    "`bT` advection, over BDM's upwind residual": (Work.residual, "bT", "BDM"),
    "`bQ` advection, over `bT`'s": (Work.residual, "bQ", "bT"),
    "`bP` stiffness and mass, over CG's": (Work.matrix, "bP", "CG"),
    "`bP` nonlinear residual, over CG's": (Work.residual, "bP", "CG"),
    "`bT` interpolation, over BDM's": (Work.interpolation, "bT", "BDM"),
    "`bP` interpolation, over CG's": (Work.interpolation, "bP", "CG"),
    "`bT` point evaluation, over BDM's": (Work.evaluation, "bT", "BDM"),
    "`bP` point evaluation, over CG's": (Work.evaluation, "bP", "CG"),
}


def seconds(job):
    start = time.process_time() + sum(os.times()[2:4])
    job()
    return time.process_time() + sum(os.times()[2:4]) - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--degrees", type=int, nargs="+", default=[1, 2, 3, 4])
    parser.add_argument("--cells", nargs="+", default=["flat", "curved"], choices=["flat", "curved"])
    parser.add_argument("--rows", nargs="+", default=[""], help="only the rows whose names hold one of these")
    parser.add_argument("--seconds", action="store_true", help="print the times too")
    options = parser.parse_args()
    rows = {name: row for name, row in ROWS.items() if any(text in name for text in options.rows)}
    table = {name: [] for name in rows}
    columns = [(cells, degree) for cells in options.cells for degree in options.degrees]
    warm_up = fd.FunctionSpace(fd.UnitSquareMesh(1, 1), "RT", 1)
    fd.assemble(inner(fd.TrialFunction(warm_up), fd.TestFunction(warm_up)) * dx)
    for cells, degree in columns:
        work, times = Work(cells, degree), {}
        for name, (make, *families) in rows.items():
            for family in families:
                if (make, family) not in times:
                    job = make(work, family)
                    first = seconds(job)
                    times[make, family] = min(seconds(job) for _ in range(5)), first
            ours, peer = (times[make, family] for family in families)
            table[name].append(f"{ours[0] / peer[0]:.1f}; {ours[1] / peer[1]:.1f}")
            if options.seconds:
                print(
                    f"{cells} {degree} {name}: {ours[0]:.4f} / {peer[0]:.4f} s, first {ours[1]:.2f} / {peer[1]:.2f} s",
                    flush=True,
                )
    print("| Cached; first call |", " | ".join(f"{cells}, {degree}" for cells, degree in columns), "|")
    print("|---" * (len(columns) + 1) + "|")
    for name, entries in table.items():
        print(f"| {name} |", " | ".join(entries), "|")


if __name__ == "__main__":
    main()
