"""Timed cases for firedrake_blowup, and for potpourri3d on the same arrays."""

from functools import partial

import numpy as np
from firedrake import MeshGeometry
from mpi4py import MPI
from scipy import sparse
from scipy.sparse.linalg import eigsh
from scipy.spatial import ConvexHull
from worker import serve, timed

import firedrake_blowup as fb
from firedrake_blowup.inputs.files import read_polygons
from firedrake_blowup.inputs.named.builtin import builtin_surface
from firedrake_blowup.inputs.repair.checking import checked_surface
from firedrake_blowup.solvers import memory


def bumpy_sphere(cells: int) -> tuple[np.ndarray, np.ndarray]:
    """A Fibonacci lattice, stretched so that no eigenvalue repeats but for the quarter turn."""
    i = np.arange(cells // 2 + 2)
    z = 1 - (2 * i + 1) / len(i)
    angle = np.pi * (3 - 5**0.5) * i
    x = np.column_stack([np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z])
    faces = ConvexHull(x).simplices
    faces = np.where(np.linalg.det(x[faces])[:, None] > 0, faces, faces[:, ::-1])
    return x * (1.3, 1, 0.8) * (1 + 0.15 * np.sin(3 * x[:, :1] + x[:, 2:])), faces


def grid_torus(around_axis: int, around_tube: int, degree: int) -> MeshGeometry:
    """The torus of radii 2 and 1 on a grid of its two angles. The built-in one has only the grids 6 x 3, 12 x 6, ..."""
    sizes = around_axis, around_tube

    def point(t: np.ndarray, s: np.ndarray) -> np.ndarray:
        return np.column_stack([(2 + np.cos(s)) * np.cos(t), (2 + np.cos(s)) * np.sin(t), np.sin(s)])

    def on_polygon(z: np.ndarray, sides: int) -> tuple[np.ndarray, np.ndarray]:
        """The size of the regular polygon through z, and an angle that grows evenly along its sides."""
        half = np.pi / sides
        middle = (2 * np.floor(np.angle(z) / (2 * half)) + 1) * half
        z = z * np.exp(-1j * middle)
        return z.real / np.cos(half), middle + half * z.imag / (z.real * np.tan(half))

    def project(x: np.ndarray) -> np.ndarray:
        radius, t = on_polygon(x[:, 0] + 1j * x[:, 1], around_axis)
        return point(t, on_polygon(radius - 2 + 1j * x[:, 2], around_tube)[1])

    origins = np.array(list(np.ndindex(sizes)))
    corners = (origins[:, None, None] + [[(0, 0), (1, 0), (0, 1)], [(1, 1), (0, 1), (1, 0)]]).reshape(-1, 3, 2)
    faces = np.ravel_multi_index(tuple(np.moveaxis(corners, 2, 0)), sizes, mode="wrap")
    return fb.surface_mesh(point(*(2 * np.pi * origins / sizes).T), faces, degree, project)


def arrays(case: dict) -> tuple[np.ndarray, np.ndarray]:
    if "bumpy" in case:
        return bumpy_sphere(case["bumpy"])
    if "path" in case:
        surface = checked_surface(read_polygons(case["path"]))
    else:
        surface = builtin_surface("sphere", case["refine"])
    assert surface.vertices is not None
    return surface.vertices, surface.faces


def blowup(case: dict, *vertices_and_faces: np.ndarray) -> dict:
    """From arrays to eigenpairs, or from nothing on a built-in ``surface``. The degree None is the default call."""
    degree = case.get("degree", 1)
    if vertices_and_faces:
        mesh = fb.surface_mesh(*vertices_and_faces)
    elif "grid" in case:
        mesh = grid_torus(*case["grid"], degree)
    else:
        mesh = fb.builtin_mesh(case["surface"], case["refine"], max(degree or 1, 1 + ("tol" in case)))
    if case.get("killing"):
        return {"eigenvalues": fb.killing_fields(mesh, case["count"], degree).eigenvalues.tolist()}
    options = {"tol": case["tol"]} if "tol" in case else {}
    parameters = {"solver": case["solver"]} if "solver" in case else None
    spectrum = fb.bochner_eigenpairs(mesh, case["count"], degree, solver_parameters=parameters, **options)
    return {
        "eigenvalues": spectrum.eigenvalues.tolist(),
        "cells": mesh.comm.allreduce(int(mesh.cell_set.size)),
        "solver": spectrum.solver,
        "counted": spectrum.counted,
    }


def potpourri(case: dict, vertices: np.ndarray, faces: np.ndarray) -> dict:
    """It works with complex numbers, so it is asked for half as many."""
    import potpourri3d

    L = potpourri3d.MeshVectorHeatSolver(vertices, faces).get_connection_laplacian().tocsc()
    areas = potpourri3d.vertex_areas(vertices, faces)
    M = sparse.diags_array(areas.astype(complex), format="csc")
    values, _ = eigsh(L, case["count"] // 2, M, sigma=-1 / areas.sum())
    return {"eigenvalues": np.sort(values).repeat(2).tolist(), "cells": len(faces)}


def measure(case: dict) -> dict:
    solve = potpourri if case.get("tool") == "potpourri3d" else blowup
    comm = MPI.COMM_WORLD
    given = () if "surface" in case else arrays(case)
    # A first run loads the kernels and tabulates the elements.
    if given:
        for solver in ("direct", "iterative"):
            solve(case | {"count": 2, "solver": solver}, *arrays({"refine": 1}))
    elif not case.get("cold"):
        solve(case if "tol" in case else case | {"count": 2})
    memory.release(comm)
    comm.barrier()
    result = timed(partial(solve, case, *given), case.get("repeats", 1))
    return result | {"memory": comm.allreduce(result["memory"])}


if __name__ == "__main__":
    serve(measure, prints=MPI.COMM_WORLD.rank == 0)
