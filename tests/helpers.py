"""Meshes and exact spectra for the Firedrake tests."""

import json
import os
import subprocess
import sys
from itertools import product
from pathlib import Path

import firedrake as fd
import numpy as np
from known_spectra import sphere as sphere_spectrum  # noqa: F401
from scipy.spatial import ConvexHull, Delaunay

import firedrake_blowup as fb
from firedrake_blowup.inputs.named.builtin import builtin_surface

ROOT = Path(__file__).parent.parent


def unit(x):
    return x / np.linalg.norm(x, axis=-1, keepdims=True)


def arrays(name, refine):
    surface = builtin_surface(name, refine)
    return surface.vertices, surface.faces


def irregular_sphere(refine, seed=0):
    """An icosphere with each vertex moved by up to a fifth of an edge."""
    vertices, faces = arrays("sphere", refine)
    return unit(vertices + 0.13 / 2**refine * np.random.default_rng(seed).uniform(-1, 1, vertices.shape)), faces


def potato(refine=1):
    vertices, faces = irregular_sphere(refine)
    return vertices * (1.3, 1, 0.8) * (1 + 0.2 * np.sin(3 * vertices[:, :1])), faces


def square(n, jitter=0.25):
    x = np.stack(np.meshgrid(*[np.linspace(0, 1, n + 1)] * 2), axis=-1).reshape(-1, 2)
    faces = Delaunay(x).simplices
    return x + jitter / n * np.random.default_rng(0).uniform(-1, 1, x.shape) * ((0 < x) & (x < 1)), faces


def shuffled(vertices, faces, seed=0):
    """The same mesh with its vertices and faces renumbered, and each face wound at random."""
    random = np.random.default_rng(seed)
    order = random.permutation(len(vertices))
    return vertices[order], random.permuted(np.argsort(order)[random.permutation(faces)], axis=1)


def obj(vertices, faces):
    """The text of an OBJ file."""
    lines = [("v", *row) for row in np.asarray(vertices).tolist()] + [("f", *np.add(face, 1)) for face in faces]
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)


def lengths_of(vertices, faces):
    return np.linalg.norm(vertices[faces[:, [1, 2, 0]]] - vertices[faces[:, [2, 0, 1]]], axis=-1)


def eigenvalues(mesh, count, **options):
    """Those of a discrete problem, by default of degree 1, unless there is a tolerance."""
    return fb.bochner_eigenpairs(mesh, count, **{"degree": 1} | options).eigenvalues


def error(mesh, exact, **options):
    """The largest relative error, or absolute error of a zero."""
    return np.max(abs(eigenvalues(mesh, len(exact), **options) - exact) / np.where(exact, exact, 1))


def orders(errors):
    return -np.diff(np.log2(errors))


def run(*command, ranks=1, **options):
    """Run a command outside this process's MPI session."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    session = ("PMIX_", "ORTE_", "OMPI_MCA_ess", "OMPI_MCA_orte", "OMPI_MCA_pmix", "OMPI_APP")
    environment = {key: value for key, value in os.environ.items() if not key.startswith(session)}
    environment["PYTHONPATH"] = os.pathsep.join(
        [str(ROOT / "tests"), str(ROOT / "demos"), os.environ.get("PYTHONPATH", str(ROOT))]
    )
    environment |= {"OMPI_MCA_rmaps_base_oversubscribe": "1", **options.pop("env", {})}
    return subprocess.run(
        [*launcher, *map(str, command)],
        capture_output=True,
        text=True,
        timeout=600,
        stdin=subprocess.DEVNULL,
        env=environment,
        **options,
    )


def run_json(*arguments, **options):
    result = run(sys.executable, *arguments, **options)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def hull(points):
    """The convex polyhedron of some points, wound outwards."""
    points = np.array(points, dtype=float)
    faces = ConvexHull(points).simplices
    inwards = np.linalg.det(points[faces] - points.mean(axis=0)) < 0
    return points, np.where(inwards[:, None], faces[:, ::-1], faces)


def unit_cube():
    return hull(list(product((0, 1), repeat=3)))


def grid(function, u, v):
    """The triangles of a function's values on a grid. Points that repeat are one vertex."""
    points = np.stack(np.broadcast_arrays(*function(*np.meshgrid(u, v, indexing="ij"))), axis=-1).reshape(-1, 3)
    _, first, numbers = np.unique(points.round(9) + 0, axis=0, return_index=True, return_inverse=True)
    n = numbers.reshape(len(u), len(v))
    a, b, c, d = n[:-1, :-1], n[1:, :-1], n[1:, 1:], n[:-1, 1:]
    faces = np.array([(a, b, c), (a, c, d)]).transpose(2, 3, 0, 1).reshape(-1, 3)
    return points[first], faces[np.all(faces != np.roll(faces, 1, axis=1), axis=1)]


def torus(u, v):
    return (2 + np.cos(v)) * np.cos(u), (2 + np.cos(v)) * np.sin(u), np.sin(v)


def assert_honest(spectrum, exact, tol=None, known_to=1e-13):
    """No estimate is below the true error, and all are below the tolerance if there is one."""
    errors = abs(spectrum.eigenvalues - exact) / np.where(exact, exact, spectrum.operator.scale)
    assert np.all(errors <= spectrum.errors + known_to), (errors, spectrum.errors)
    if tol is not None:
        assert spectrum.errors.max() <= tol and spectrum.shortfall is None
    return errors


def interpolation_pairings(expression, source, V, **options):
    """c(interpolate(expression(f))) for a random function f and cofunction c, by each of Firedrake's five ways."""
    f, c = fd.Function(source), fd.Cofunction(V.dual())
    for seed, function in enumerate((f, c)):
        function.dat.data[:] = np.random.default_rng(seed).standard_normal(function.dat.data.shape)

    def assembled(argument, dual):
        return fd.assemble(fd.interpolate(expression(argument), dual, **options))

    return [
        assembled(f, V).dat.inner(c.dat),
        assembled(fd.TestFunction(source), c).dat.inner(f.dat),
        assembled(f, c),
        fd.assemble(fd.action(assembled(fd.TrialFunction(source), V), f)).dat.inner(c.dat),
        fd.assemble(fd.action(assembled(fd.TestFunction(source), fd.TrialFunction(V.dual())), c)).dat.inner(f.dat),
    ]
