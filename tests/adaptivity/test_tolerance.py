"""Eigenvalues to a tolerance: the estimate is never below the true error."""

import json
import re
import sys

import firedrake as fd
import known_spectra as known
import known_surfaces
import numpy as np
import pytest
from helpers import arrays, assert_honest, irregular_sphere, obj, run, shuffled, square, unit, unit_cube

import firedrake_blowup as fb
from firedrake_blowup.adaptivity import calibration, loop
from firedrake_blowup.adaptivity.request import Request
from firedrake_blowup.cli.main import main
from firedrake_blowup.mesh.building import mesh_of
from firedrake_blowup.mesh.curvature_model import choose_curvature
from firedrake_blowup.solvers import memory
from firedrake_blowup.surface.refinement import refined

QUICK = pytest.mark.quick


@pytest.mark.parametrize("name, count", [("sphere", 30), ("torus", 12)])
def test_ten_digits(name, count):
    exact, spectrum = getattr(known, name)(count), fb.bochner_eigenpairs(fb.builtin_mesh(name, 0), count, tol=1e-10)
    assert_honest(spectrum, exact, 1e-10)
    assert [size for _, size in spectrum.multiplicities()] == np.unique(exact.round(8), return_counts=True)[1].tolist()


def test_the_cube_from_a_file_of_quads(tmp_path, capfd):
    quads = [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]
    (tmp_path / "cube.obj").write_text(obj(unit_cube()[0], quads))
    options = f"-n 16 --curvature vertices --tol 1e-6 -o {tmp_path}/modes.npz --plot {tmp_path}/modes.png"
    assert main(["eigs", str(tmp_path / "cube.obj"), *options.split()]) == 0
    rows = [line.split() for line in capfd.readouterr().out.splitlines()[-3:]]
    for (_, value, size, error), exact, repeats in zip(rows, np.unique(known.CUBE), "664"):
        assert abs(float(value) / exact - 1) - 1.2e-8 < float(error) <= 1e-6 and size == repeats
    saved = np.load(tmp_path / "modes.npz")
    assert saved["face_vectors"].shape == (16, 6, 3) and saved["vertex_vectors"].shape == (16, 8, 3)
    assert saved["errors"].max() <= 1e-6


@QUICK
def test_line_fields_on_a_cube_in_any_numbering():
    """Two modes are equally singular, and mirrored cells must agree on which one their shape functions carry."""
    a, b = (
        fb.bochner_eigenpairs(fb.surface_mesh(*cube), 4, curvature="vertices", symmetry=symmetry, tol=1e-3)
        for cube, symmetry in ((unit_cube(), 2), (shuffled(*unit_cube()), 6))
    )
    assert np.all(abs(a.eigenvalues / b.eigenvalues - 1) < a.errors + b.errors)


@QUICK
def test_zeros_and_close_values():
    x, faces = square(2)
    spectrum = fb.bochner_eigenpairs(fb.surface_mesh(x * (1, 1 + 1e-8), faces), 6, tol=1e-10)
    assert_honest(spectrum, np.pi**2 * np.repeat([0, (1 + 1e-8) ** -2, 1], 2), 1e-10)
    assert [size for _, size in spectrum.multiplicities()] == [2, 2, 2] and not spectrum.eigenvalues[:2].any()
    assert fb.bochner_eigenpairs(fb.surface_mesh(x * (1, 1 + 1e-8), faces), 3, tol=1e-3).multiplicities()[1][1] == 4


@QUICK
def test_the_fields_live_on_the_refined_mesh_and_are_orthonormal():
    spectrum = fb.bochner_eigenpairs(fb.surface_mesh(*unit_cube()), 2, tol=1e-2)
    V = spectrum.fields[0].function_space()
    assert V.mesh() is spectrum.operator.mesh and spectrum.rounds[-1].error == spectrum.errors.max()
    data = np.array([u.dat.data_ro[V.cell_node_map().values] for u in spectrum.fields])
    assert np.allclose(np.einsum("acix,cij,bcjx->ab", data, spectrum.operator.cell_masses, data), np.eye(2))


@QUICK
def test_ordinary_and_moved_meshes(caplog):
    assert_honest(fb.bochner_eigenpairs(fd.PeriodicUnitSquareMesh(3, 3), 10, tol=1e-6), known.flat_torus(10), 1e-6)
    assert "empty" not in caplog.text
    mesh = fb.builtin_mesh("tetrahedron", 1)
    mesh.coordinates.dat.data[:] *= 2
    assert_honest(fb.bochner_eigenpairs(mesh, 6, curvature="vertices", tol=1e-6), known.tetrahedron(6) / 4, 1e-6)


@QUICK
def test_far_from_the_origin_and_at_any_scale():
    vertices, faces = arrays("tetrahedron", 0)
    for scale, shift in (1e-6, 0), (1e6, 0), (1, 1e6):
        spectrum = fb.bochner_eigenpairs(fb.surface_mesh(scale * vertices + shift, faces), 6, 1, "vertices", tol=1e-6)
        assert_honest(spectrum, known.tetrahedron(6) / scale**2, 1e-6)


@QUICK
def test_rounding_is_a_reason(caplog):
    spectrum = fb.bochner_eigenpairs(fb.builtin_mesh("flat-torus", 0), 4, tol=1e-16)
    assert "rounding" in spectrum.shortfall and spectrum.shortfall in caplog.text
    assert assert_honest(spectrum, known.flat_torus(4), known_to=0).max() < 1e-11


@QUICK
def test_memory_is_a_reason(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda comm: min(memory.estimates(150, 8, 12).values()))
    spectrum = fb.bochner_eigenpairs(fb.surface_mesh(*unit_cube()), 6, curvature="vertices", tol=1e-9)
    assert "memory" in spectrum.shortfall
    assert_honest(spectrum, known.CUBE[:6])


def test_noisy_data_are_a_reason(tmp_path, capfd):
    vertices, faces = irregular_sphere(2)
    noise = 1e-4 * np.random.default_rng(1).standard_normal((len(vertices), 1))
    (tmp_path / "scan.obj").write_text(obj(vertices * (1 + noise), faces))
    assert main(["eigs", str(tmp_path / "scan.obj"), *"--smooth --tol 1e-7 -n 16 --json".split()]) == 1
    out, err = capfd.readouterr()
    result = json.loads(out)
    assert "the data determine" in result["shortfall"] and result["shortfall"] in err
    assert np.all(abs(result["eigenvalues"] / known.sphere(16) - 1) < result["errors"]) and max(result["errors"]) < 5e-3


def test_a_kink_inside_cells_is_not_underestimated():
    """A sheet that is folded along a line which no edge follows is still the unit square."""

    def fold(x):
        return np.column_stack([0.9 * x[:, 0], x[:, 1], 0.19**0.5 * abs(x[:, 0] - 0.37)])

    x, faces = square(3)
    mesh = fb.surface_mesh(np.pad(x, [(0, 0), (0, 1)]), faces, 2, fold)
    spectrum = fb.bochner_eigenpairs(mesh, 6, boundary="dirichlet", tol=3e-3)
    assert_honest(spectrum, np.pi**2 * np.repeat([2, 5], [2, 4]))


@QUICK
def test_the_spread_cube_is_evenly_curved():
    assert_honest(
        fb.bochner_eigenpairs(fb.surface_mesh(*unit_cube()), 6, 1, "spread", tol=1e-5), known.evenly_curved(6), 1e-5
    )


@pytest.mark.parametrize("later, returned", [("free", 0), ("dirichlet", 1)])
def test_a_round_that_a_later_one_refutes_is_not_returned(later, returned):
    """The second round has the larger estimate, and the third fails. A new boundary stands for a missed feature."""
    made = []

    class Scripted(Request):
        def operator(self, surface, degree, **options):
            made.append(degree)
            if len(made) > 4:
                raise fb.SpectrumError("it is the third")
            request = Request(self.mesh, self.choice, later if made[2:] else "free")
            return request.operator(surface, (4, 6, 1, 3)[len(made) - 1], **options)

    mesh = known_surfaces.l_shape()
    spectrum = loop.estimated_eigenpairs(Scripted(mesh, choose_curvature(mesh, "vertices")), 4, 1e-4)
    assert spectrum.rounds[0].error < spectrum.rounds[1].error and "it is the third" in spectrum.shortfall
    assert spectrum.errors.max() == spectrum.rounds[returned].error


def test_large_meshes_are_judged_one_degree_higher(monkeypatch):
    monkeypatch.setattr(calibration, "LARGE_MESH", 1)
    degrees, estimate_errors = [], loop.estimate_errors

    def recorded(coarse, fine, geometric_errors):
        degrees.append((coarse.operator.space.degree, fine.operator.space.degree))
        return estimate_errors(coarse, fine, geometric_errors)

    monkeypatch.setattr(loop, "estimate_errors", recorded)
    mesh = mesh_of(refined(fb.surface_of(known_surfaces.l_shape()), 2))
    assert_honest(fb.bochner_eigenpairs(mesh, 4, boundary="dirichlet", tol=1e-2), known.L_SHAPE[:4], 1e-2)
    assert degrees == [(2, 3)]


ONE_RANK_FAILS = """
import firedrake_blowup as fb
from firedrake_blowup.adaptivity.request import Request
from firedrake_blowup.mesh.curvature_model import choose_curvature
from firedrake_blowup.adaptivity import loop
from helpers import unit_cube

mesh, calls, estimate_errors = fb.surface_mesh(*unit_cube()), [], loop.estimate_errors

def failing(*arguments):
    calls.append(estimate_errors(*arguments))
    if len(calls) == 2 and mesh.comm.rank == 1:
        raise MemoryError
    return calls[-1]

loop.estimate_errors = failing
spectrum = fb.bochner_eigenpairs(mesh, 2, curvature="vertices", tol=1e-3)
print(f"{len(spectrum.rounds)} {spectrum.shortfall}")  # in one piece, or the words of the two ranks can interleave
"""


def test_all_ranks_stop_if_one_runs_out_of_memory():
    done = run(sys.executable, "-c", ONE_RANK_FAILS, ranks=2)
    assert done.returncode == 0, done.stderr
    assert len(re.findall("1 the tolerance 0.001 is not met.*?ran out of memory", done.stdout)) == 2


def test_two_ranks_show_their_rounds(tmp_path):
    (tmp_path / "cube.obj").write_text(obj(*unit_cube()))
    options = "-n 6 --curvature vertices --tol 1e-4 --json".split()
    done = run("blowup", "eigs", tmp_path / "cube.obj", *options, ranks=2, env={"BLOWUP_PROGRESS": "1"})
    assert done.returncode == 0 and len(re.findall(r"round \d+, .*errors up to", done.stderr)) > 1, done.stderr
    result = json.loads(done.stdout)
    assert np.all(abs(result["eigenvalues"] / known.CUBE[:6] - 1) < result["errors"]) and max(result["errors"]) < 1e-4


@QUICK
def test_with_a_degree_nothing_is_promised(tmp_path, capfd):
    (tmp_path / "cube.obj").write_text(obj(*unit_cube()))
    (tmp_path / "ball.obj").write_text(obj(*irregular_sphere(2)))
    for name, options, warned in ("cube", ["--curvature", "spread"], True), ("cube", [], False), ("ball", [], False):
        assert main(["eigs", str(tmp_path / f"{name}.obj"), "-n", "2", "--degree", "1", *options]) == 0
        out, err = capfd.readouterr()
        assert "no error estimate" in out and "discrete eigenvalue" in out
        assert ("8 sharp corners" in err and "--curvature vertices" in err) == warned
    assert fb.bochner_eigenpairs(fb.surface_mesh(*irregular_sphere(1), 2, unit), 2, 1).errors is None


@QUICK
@pytest.mark.parametrize(
    "options, message",
    [
        *(({"tol": tol}, "between 0 and 1") for tol in (0, -1e-3, 1, np.nan, "1e-3")),
        ({"tol": 1e-3, "degree": 9}, "at most 8"),
        ({"tol": 1e-3, "vertex_weight": 5}, "no vertex weight"),
    ],
)
def test_bad_tolerances(options, message):
    with pytest.raises(ValueError, match=message):
        fb.bochner_eigenpairs(fb.builtin_mesh("sphere", 0), 2, **options)


@QUICK
@pytest.mark.parametrize("source", ["sphere", "icosahedron.obj --refine 1 --curvature spread"])
def test_geometry_degree_one_means_the_flat_cells(source, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "icosahedron.obj").write_text(obj(*arrays("sphere", 0)))
    assert main(f"eigs {source} --geometry-degree 1 --tol 1e-4 -n 6 --json".split()) == 0
    result, area = json.loads(capfd.readouterr().out), 5 * 3**0.5 / np.sin(0.4 * np.pi) ** 2
    assert np.all(abs(result["eigenvalues"] / known.evenly_curved(area) - 1) < result["errors"])
