"""Prints results that must not depend on the number of ranks. With a path, it also writes or reads a checkpoint."""

import json
import sys

import firedrake as fd
import numpy as np
from helpers import interpolation_pairings, lengths_of, potato, shuffled, square

import firedrake_blowup as fb
from firedrake_blowup.output.sampling import Sampler
from firedrake_blowup.solvers import choice
from firedrake_blowup.solvers.multilevel import multigrid

SPACES = [("bP", 3), ("bDG", 2), ("bN1curl", 1), ("bN1div", 1), ("bT", 3)]
QUICK = {"eps_type": "lobpcg", "eps_max_it": 20}


def spectra():
    vertices, faces = shuffled(*potato(2))
    mesh, flat = fb.surface_mesh(vertices, faces), fb.surface_mesh(*square(8))
    results = {
        "spread": fb.bochner_eigenpairs(mesh, 9, 1),
        "iterative": fb.bochner_eigenpairs(mesh, 9, 1, solver_parameters={"eps_type": "lobpcg"}),
        "intrinsic": fb.bochner_eigenpairs(fb.intrinsic_mesh(faces, lengths_of(vertices, faces)), 6, 2, "vertices"),
        "curved": fb.bochner_eigenpairs(fb.builtin_mesh("sphere", 1, 2), 30, 2),
        "klein": fb.bochner_eigenpairs(fb.builtin_mesh("klein", 1), 7, 1, symmetry=3),
        "dirichlet": fb.bochner_eigenpairs(flat, 6, 1, boundary="dirichlet"),
        "tiny": fb.bochner_eigenpairs(fb.surface_mesh(np.eye(3), [(0, 1, 2)]), 12, 1),
        "apart": fb.bochner_eigenpairs(fb.surface_mesh([*np.eye(3), *2 * np.eye(3)], [(0, 1, 2), (3, 4, 5)]), 12, 1),
        "foreign": fb.bochner_eigenpairs(fd.UnitIcosahedralSphereMesh(2), 8, 1),
    }
    choice.LARGE = 1
    results["counted"] = fb.bochner_eigenpairs(fb.builtin_mesh("moebius", 2), 5, 2, boundary="dirichlet")
    assert results["counted"].solver == "iterative" and results["counted"].counted
    results["large"] = fb.bochner_eigenpairs(flat, 6, 1, boundary="dirichlet")
    multigrid.FACTORED.update(serial=200, parallel=200)
    results["multigrid"] = fb.bochner_eigenpairs(fb.builtin_mesh("klein", 2), 7, 1, solver_parameters=QUICK)
    choice.LARGE = np.inf
    operator = results["spread"].operator
    transported = fb.parallel_transport(operator, [(1, 1, 0), (0, 2, 1)], faces=[3, 200])
    return {name: spectrum.eigenvalues for name, spectrum in results.items()} | {
        "shares": results["spread"].vertex_shares,
        **{f"modes of {name}": results[name].face_vectors for name in ("spread", "curved", "klein", "tiny")},
        "modes of foreign": [fingerprint(field) for field in results["foreign"].fields],
        "transport": Sampler([transported]).face_vectors(),
        "indices": sum(s.index for s in fb.smoothest_field(operator).singularities),
    }


def scripts():
    mesh = fb.surface_mesh(*shuffled(*potato()))
    x, results = fd.SpatialCoordinate(mesh), {}
    for family, f in (("bP", x[0] * x[1]), ("bT", fd.as_vector([x[1], x[2], 1]))):
        V = fd.FunctionSpace(mesh, family, 1)
        u, v, w = fd.TrialFunction(V), fd.TestFunction(V), fd.Function(V)
        fd.solve((fd.inner(fd.grad(u), fd.grad(v)) + fd.inner(u, v)) * fd.dx == fd.inner(f, v) * fd.dx, w)
        results[family] = fd.assemble(fd.inner(w, w) * fd.dx)
    pairings = interpolation_pairings(fd.grad, fd.FunctionSpace(mesh, "CG", 1), V)
    results["jumps"] = fingerprint(fd.Function(V).interpolate(fd.CellDiameter(mesh) * f))
    results["transposes"] = np.divide(pairings, pairings[0])
    space = fb.ScalarSpace(mesh, "constant")
    u, v = space.trial_function(), space.test_function()
    results["constant"], modes = space.eigenpairs(fd.inner(fd.grad(u), fd.grad(v)) * space.dx, u * v * space.dx, 4)
    results["modes of constant"] = [fingerprint(mode) for mode in modes]
    for name, forms in (
        ("torus", fb.BlowupComplex(fb.builtin_mesh("torus", 1))),
        ("klein forms", fb.BlowupComplex(fb.builtin_mesh("klein", 1), seed=1)),
        ("solid", fb.BlowupComplex(fd.PeriodicUnitCubeMesh(3, 3, 3))),
    ):
        results[name] = forms.dimensions() + forms.betti_numbers()
    space = fb.BlowupComplex(fd.UnitSquareMesh(4, 4)).space(1)
    u, v, bc = space.trial_function(), space.test_function(), fd.DirichletBC(space.host, 0, (1, 2, 3))
    a, m = fd.curl(u) * fd.curl(v) * space.dx, fd.inner(u, v) * space.dx
    w = space.solve(a + m, fd.curl(v) * space.dx, bc)
    results["dirichlet forms"] = fd.assemble(fd.inner(w, w) * space.dx)
    forms = fb.BlowupComplex(fb.builtin_mesh("torus", 1))
    x = fd.SpatialCoordinate(forms.mesh)
    parts = forms.hodge_decomposition(1, fd.as_vector([-x[1], x[0] + x[2], x[2]]))
    results["hodge"] = [fd.assemble(fd.inner(part, part) * forms.space(1).dx) for part in parts]
    return results


def checkpoint(path, mode):
    """Integrals that see every degree of freedom of some rough functions, and its sign."""
    results = {}
    with fd.CheckpointFile(path, mode) as file:
        for name, spaces in (("surface", SPACES), ("solid", [("bP", 2), ("bN1curl", 1), ("bN1div", 1)])):
            if mode == "w":
                mesh = (
                    fb.surface_mesh(*shuffled(*potato(0)), refine=1) if name == "surface" else fd.UnitCubeMesh(2, 1, 1)
                )
                mesh.name = name
                mesh.topology.name = mesh.topology_dm.name = name + "_topology"
                for family, degree in spaces:
                    f = fd.Function(fd.FunctionSpace(mesh, family, degree), name=family)
                    f.dat.data[:] = np.random.default_rng(mesh.comm.rank).standard_normal(f.dat.data.shape)
                    file.save_function(f)
                    results[f"{name} {family}"] = fingerprint(f)
            else:
                mesh = file.load_mesh(name)
                results |= {f"{name} {family}": fingerprint(file.load_function(mesh, family)) for family, _ in spaces}
            if name == "surface":
                results["modes of a restart"] = fb.bochner_eigenpairs(mesh, 2, degree=1).face_vectors
    return results


def fingerprint(f):
    """Through values at symmetric interior points, which is cheap to compile."""
    mesh = f.function_space().mesh()
    V = (fd.VectorFunctionSpace if f.ufl_shape else fd.FunctionSpace)(mesh, "DG", 2)
    g, x = fd.Function(V).interpolate(f), fd.SpatialCoordinate(mesh)
    return fd.assemble(
        (fd.inner(g, g) + (fd.inner(g, x) if f.ufl_shape else g)) * (x[0] + 3 * x[1] ** 2) * fd.dx(degree=8)
    )


if __name__ == "__main__":
    results = checkpoint(*sys.argv[1:]) if sys.argv[1:] else spectra() | scripts()
    if fd.COMM_WORLD.rank == 0:
        print(json.dumps({name: np.asarray(value).tolist() for name, value in results.items()}))
