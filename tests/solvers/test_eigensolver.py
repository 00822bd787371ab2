"""The guarantee: the true lowest eigenvalues with all repeats, or an error."""

import re

import firedrake as fd
import numpy as np
import pytest
from helpers import arrays, eigenvalues, obj, potato, square
from scipy.linalg import eigh

import firedrake_blowup as fb
from firedrake_blowup.bochner.preconditioner import VertexFields, split_pencil
from firedrake_blowup.cli.main import main
from firedrake_blowup.internals import plex_from_cell_list
from firedrake_blowup.mesh.source import origin
from firedrake_blowup.solvers import choice, memory
from firedrake_blowup.solvers.eigen import lowest_eigenpairs
from firedrake_blowup.solvers.linear import whole
from firedrake_blowup.solvers.pencil import Pencil

ITERATIVE = {"eps_type": "lobpcg"}


def reference(operator):
    A, M = (whole(matrix)[:, :] for matrix in (operator.pencil.A, operator.pencil.M))
    return eigh(A, M, eigvals_only=True)


def copies(vertices, faces, number):
    return np.tile(vertices, (number, 1)), np.vstack([faces + i * len(vertices) for i in range(number)])


MESHES = {
    "sphere": (lambda: fb.builtin_mesh("sphere", 2), {}),
    "unoriented": (lambda: fd.UnitOctahedralSphereMesh(2), {"degree": 2}),
    "potato": (lambda: fb.surface_mesh(*potato(2)), {"curvature": "vertices", "symmetry": 4}),
    "flat-torus": (lambda: fb.builtin_mesh("flat-torus", 1), {}),
    "klein": (lambda: fb.builtin_mesh("klein", 1), {}),
    "disk": (lambda: fb.builtin_mesh("disk", 3), {"boundary": "dirichlet"}),
    "triplets": (lambda: fb.surface_mesh(*copies(*arrays("sphere", 1), 3), repair=False), {}),
    "tiny": (lambda: fb.surface_mesh(1e-6 * potato(2)[0], potato(2)[1]), {}),
}


@pytest.mark.parametrize("name", MESHES)
def test_each_solver_against_lapack(name):
    make, options = MESHES[name]
    exact = reference(fb.BochnerLaplacian(make(), **{"degree": 1} | options))
    for parameters, path in ((None, "direct"), (ITERATIVE, "iterative")):
        operator = fb.BochnerLaplacian(make(), solver_parameters=parameters, **{"degree": 1} | options)
        for count in (1, 7, 12, 31):
            spectrum = operator.eigenpairs(count)
            assert (spectrum.solver, spectrum.counted) == (path, path == "direct")
            assert np.allclose(spectrum.eigenvalues, exact[:count], rtol=1e-9, atol=1e-9 * exact[31])
            assert spectrum.residuals.max() < 1e-7
            last, repeats = spectrum.multiplicities()[-1]
            assert repeats == np.sum(abs(exact - last) < 1e-8 * exact[31])


def test_lobpcg_finds_what_the_coarse_space_misses(monkeypatch):
    """Of two parts, only the one with the higher eigenvalues has a coarse space."""
    vertices, faces = copies(*potato(2), 2)
    vertices[len(vertices) // 2 :] *= 1.2
    operator = fb.BochnerLaplacian(fb.surface_mesh(vertices, faces), 1)
    seen = origin(operator.mesh).triangles < len(faces) // 2
    inner = VertexFields.inner
    monkeypatch.setattr(VertexFields, "inner", lambda self, numbers: inner(self, np.where(seen[:, None], numbers, -1)))
    A, M, half = split_pencil(operator.cells, operator.free, operator.scale, {})
    assert half.basis.owned[1] == len(vertices) // 2
    blind = Pencil(A, M, operator.scale, ITERATIVE | {"eps_max_it": 3000}, paired=True, splitting=half)
    iterative, direct = lowest_eigenpairs(blind, 4), operator.eigenpairs(4)
    assert (iterative.solver, direct.solver) == ("iterative", "direct")
    assert np.allclose(iterative.values, direct.eigenvalues, rtol=1e-9)


@pytest.mark.parametrize("parameters, path", [(None, "direct"), (ITERATIVE, "iterative")])
def test_hundreds_of_equal_parts(parameters, path):
    spectrum = fb.bochner_eigenpairs(fb.surface_mesh(*copies(*square(1), 200)), 5, 1, solver_parameters=parameters)
    assert np.all(spectrum.eigenvalues < 1e-9) and spectrum.multiplicities()[0][1] == 400
    assert (spectrum.solver, spectrum.counted, spectrum.open_ended) == (path, True, False)


def test_forty_equal_spheres(monkeypatch, tmp_path, capsys):
    """Their 240 lowest values outrun the block of the iterative solver, which a large mesh gets by default."""
    monkeypatch.setattr(choice, "LARGE", 100)
    vertices, faces = copies(*arrays("sphere", 0), 40)
    (tmp_path / "spheres.obj").write_text(obj(vertices + 3 * (np.arange(len(vertices)) // 12)[:, None], faces))

    def table():
        assert main(["eigs", str(tmp_path / "spheres.obj"), "--degree", "1", "--curvature", "spread"]) == 0
        return capsys.readouterr().out

    shown = table()
    assert "iterative solver; no eigenvalue is missing" in shown and shown.splitlines()[-1].split()[2] == "240"
    monkeypatch.setattr(memory, "fits", lambda *_: False)  # no room for a count
    shown = table()
    assert "iterative solver; not counted" in shown and shown.splitlines()[-1].split()[2].startswith(">=")


def test_the_default_on_equal_parts_is_that_of_one():
    vertices, faces = copies(*arrays("sphere", 0), 12)
    many = fb.bochner_eigenpairs(fb.surface_mesh(vertices + 3 * (np.arange(len(vertices)) // 12)[:, None], faces), 12)
    one = fb.bochner_eigenpairs(fb.surface_mesh(*arrays("sphere", 0)), 2)
    assert np.allclose(many.eigenvalues, one.eigenvalues[0], rtol=1e-2) and many.multiplicities()[0][1] == 72


@pytest.mark.parametrize("degree", [1, 3])
def test_loose_thin_strips_give_their_zeros(degree):
    """Rounding moves the zero of the smallest strip by far more than the tolerances of the largest."""
    vertices, faces = copies(*square(1), 60)
    vertices = vertices * (1, 2e-4) * np.geomspace(0.01, 1, 60).repeat(4)[:, None]
    mesh = fb.surface_mesh(np.c_[vertices, np.arange(240) // 4], faces, repair=False)
    spectrum = fb.bochner_eigenpairs(mesh, 12, degree, "spread")
    assert spectrum.multiplicities() == [(0, 120)] and spectrum.counted


@pytest.mark.parametrize("step, path", [(2e-7, "direct"), (2e-7, "iterative"), (6e-10, "direct"), (1e-4, "direct")])
def test_a_crowd_of_nearly_equal_parts(step, path):
    """As copies are in a file with few digits: too close for a small block to part, and too far apart to be repeats."""
    vertices, faces = copies(*potato(0), 40)
    sizes = 1 + step * np.arange(40)
    mesh = fb.surface_mesh(vertices * sizes.repeat(12)[:, None], faces, repair=False)
    spectrum = fb.bochner_eigenpairs(mesh, 4, 1, solver_parameters={"solver": path})
    expected = eigenvalues(fb.surface_mesh(*potato(0)), 1) / sizes[[-1, -1, -2, -2]] ** 2
    assert (spectrum.solver, spectrum.counted) == (path, True)
    assert np.allclose(spectrum.eigenvalues, expected, rtol=1e-10, atol=0)


@pytest.mark.quick
@pytest.mark.parametrize(
    "options, problem, solver",
    [
        ({}, {}, "direct"),
        ({}, {"cells": 49_999}, "direct"),
        ({}, {"cells": 50_000}, "iterative"),
        ({}, {"cells": 50_000, "degree": 4}, "iterative"),
        ({}, {"cells": 50_000, "degree": 5}, "direct"),
        ({}, {"cells": 50_000, "graded": True}, "direct"),
        ({}, {"graded": True, "only_iterative_fits": True}, "iterative"),
        ({}, {"unknowns": 197}, "dense"),
        ({}, {"unknowns": 198}, "direct"),
        ({"solver": "iterative"}, {"unknowns": 197}, "dense"),
        ({"solver": "dense"}, {}, "dense"),
        ({"solver": "iterative"}, {"graded": True}, "iterative"),
        ({"solver": "direct"}, {"cells": 50_000, "only_iterative_fits": True}, "direct"),
        ({"solver": "direct", "eps_type": "lobpcg"}, {}, "direct"),
        ({"eps_type": "lobpcg"}, {}, "iterative"),
        ({"eps_type": "lapack"}, {}, "dense"),
        ({"eps_type": "gd"}, {"cells": 50_000}, "direct"),
        ({"eps_ncv": 40}, {"cells": 50_000}, "direct"),
        ({"eps_tol": 1e-6, "eps_view": None}, {"cells": 50_000}, "iterative"),
    ],
)
def test_the_choice_of_the_solver(options, problem, solver):
    assert choice.choose_solver(**{"unknowns": 10**6, "count": 12, "options": options} | problem) == solver


def test_a_loop_over_the_shift_keeps_few_factors():
    pencil = fb.BochnerLaplacian(fb.builtin_mesh("sphere", 0), 1).pencil
    often = pencil.solver(0.5)
    for shift in range(1, 10):
        assert pencil.solver(shift) is not often and pencil.solver(0.5) is often
    assert set(pencil._solvers) == {0.5, 7, 8, 9}


def test_the_whole_spectrum():
    operator = fb.BochnerLaplacian(fb.builtin_mesh("sphere", 1), 1)
    spectrum = operator.eigenpairs(480)
    assert spectrum.solver == "dense" and np.allclose(spectrum.eigenvalues, reference(operator), rtol=1e-9)
    with pytest.raises(ValueError, match="above the number of unknowns, 480"):
        operator.eigenpairs(481)


@pytest.mark.parametrize(
    "parameters, cause",
    [
        ({"eps_max_it": 1, "eps_ncv": 8, "eps_tol": 1e-15}, "did not converge"),
        ({"eps_tol": 0.3, "eps_ncv": 8}, "residual|not accurate"),
        (ITERATIVE | {"eps_max_it": 2}, "did not converge"),
    ],
)
def test_a_starved_solver_raises(parameters, cause):
    with pytest.raises(fb.SpectrumError, match=cause):
        eigenvalues(fb.surface_mesh(*potato(2)), 12, solver_parameters=parameters)


@pytest.mark.parametrize(
    "parameters", [None, ITERATIVE, {"st_pc_factor_mat_solver_type": "mumps"}, {"eps_type": "lapack"}]
)
def test_an_indefinite_matrix_raises(parameters):
    operator = fb.BochnerLaplacian(fb.builtin_mesh("sphere", 1), 1, solver_parameters=parameters)
    indefinite = operator.cells.stiffness() - 0.6 * operator.cells.vertex_term()
    operator.cells.stiffness = lambda: indefinite
    with pytest.raises(fb.SpectrumError, match="negative eigenvalues"):
        operator.eigenpairs(4)


@pytest.mark.parametrize("solver", ["direct", "iterative", "dense", None])
def test_a_distorted_cell_is_named(caplog, solver):
    """The middle of an edge lies nearly a quarter along it, so the Jacobian all but vanishes at a vertex."""
    flat = fd.UnitSquareMesh(4, 4)
    x = fd.Function(fd.VectorFunctionSpace(flat, "CG", 2)).interpolate(fd.SpatialCoordinate(flat))
    x.dat.data[np.all(np.isclose(x.dat.data_ro, (0.375, 0)), axis=1), 0] = 0.25 + 0.25 * 0.251
    operator = fb.BochnerLaplacian(fd.Mesh(x), 3, solver_parameters={"solver": solver} if solver else None)
    try:
        operator.eigenpairs(2) if solver else operator.solve(fd.as_vector([1, 0]), 1)
    except fb.SpectrumError as error:
        message = str(error)
    else:
        assert solver in ("iterative", None)  # no inertia check runs
        message = caplog.text
    assert re.search(r"negative eigenvalues in 1 of the cells.* at \(0.3\d*, 0.08\d*, 0\)", message)


@pytest.mark.parametrize("height", [1e-3, 1e-5, 1e-7])
def test_needles_give_a_sound_result(height):
    vertices, faces = square(8, jitter=0)
    a, b, c = faces[len(faces) // 2]
    vertices = np.vstack([vertices, (1 - height) * (vertices[a] + vertices[b]) / 2 + height * vertices[c]])
    faces = np.vstack([np.delete(faces, len(faces) // 2, axis=0), [(a, b, 81), (b, c, 81), (c, a, 81)]])
    found = eigenvalues(fb.surface_mesh(vertices, faces), 6)
    assert np.all(found[:2] < 1e-6) and np.allclose(found[2:], np.pi**2, rtol=0.02)


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"count": 0}, "count"),
        ({"count": 2.5}, "count"),
        ({"degree": 0}, "degree"),
        ({"degree": 11}, "degree"),
        ({"curvature": "flat"}, "curvature"),
        ({"boundary": "neumann"}, "boundary"),
        ({"symmetry": 0}, "symmetry"),
        ({"vertex_weight": 2}, "too small"),
        ({"mesh": fd.UnitCubeMesh(1, 1, 1)}, "triangles"),
        ({"mesh": fd.UnitTriangleMesh(), "boundary": "dirichlet", "degree": 1}, "unknowns, 0"),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises(ValueError, match=cause):
        fb.bochner_eigenpairs(**{"mesh": fb.builtin_mesh("sphere", 0), "count": 4} | options)


def test_foreign_meshes_are_checked():
    def mesh(points, cells):
        return fd.Mesh(plex_from_cell_list(2, cells, points, fd.COMM_WORLD))

    with pytest.raises(fb.SurfaceError, match="pinched"):
        eigenvalues(mesh([(0, 0), (1, 0), (1, 1), (-1, 0), (-1, -1)], [(0, 1, 2), (0, 3, 4)]), 1)
    with pytest.raises(fb.SurfaceError, match="zero area"):
        eigenvalues(mesh([(0, 0), (1, 0), (2, 0)], [(0, 1, 2)]), 1)
    with pytest.raises(fb.SurfaceError, match="fold over"):
        eigenvalues(fb.surface_mesh(*square(1), 2, lambda x: x + 2 * np.sin(np.pi * x[:, ::-1])), 1)


@pytest.mark.parametrize("boundary", ["free", "dirichlet"])
def test_large_meshes_default_to_the_iterative_path_and_fall_back(monkeypatch, caplog, boundary):
    mesh = fb.builtin_mesh("disk", 3)
    direct = fb.BochnerLaplacian(mesh, 1, boundary=boundary)
    expected = direct.eigenpairs(8)
    assert expected.solver == "direct"
    monkeypatch.setattr(choice, "LARGE", 100)
    for parameters, path in ((None, "iterative"), ({"eps_max_it": 3}, "direct")):
        operator = fb.BochnerLaplacian(mesh, 1, boundary=boundary, solver_parameters=parameters)
        spectrum = operator.eigenpairs(8)
        assert np.allclose(spectrum.eigenvalues, expected.eigenvalues, rtol=1e-9, atol=1e-9)
        assert spectrum.solver == path and spectrum.counted == (path == "direct") == ("takes over" in caplog.text)
    f = fd.SpatialCoordinate(mesh)
    assert np.allclose(operator.solve(f, 1).dat.data, direct.solve(f, 1).dat.data)
