"""What the input leaves open, and how the command reports each outcome."""

import json
import re

import known_spectra as known
import numpy as np
import pytest
from helpers import arrays, obj, run, square, unit_cube
from known_surfaces import SPHERE, can, lathed, polyline, scan

import firedrake_blowup as fb
from firedrake_blowup.cli.main import main
from firedrake_blowup.output.digits import rounded_up, supported_digits

QUICK = pytest.mark.quick
FILES = {"cube": unit_cube(), "scan": scan(SPHERE, 80), "can": lathed(can(2), 16), "square": square(2)}


@pytest.fixture
def eigs(tmp_path, monkeypatch, capfd):
    """Runs the command beside the files above, and gives its exit code and both streams."""
    monkeypatch.chdir(tmp_path)
    for name, (vertices, faces) in FILES.items():
        (tmp_path / f"{name}.obj").write_text(obj(np.pad(vertices, [(0, 0), (0, 3 - vertices.shape[1])]), faces))
    return lambda words: (main(["eigs", *words.split()]), *capfd.readouterr())


@pytest.mark.parametrize(
    "words, status, expected",
    [
        (
            "cube.obj -n 2 --curvature spread --degree 1",
            0,
            {"errors": None, "surface_errors": None, "curvature": "spread"},
        ),
        ("sphere -n 4 --tol 1e-3", 0, {"open_ended": True, "surface_errors": [0] * 4, "shortfall": None}),
        ("cube.obj -n 2 --tol 1e-2", 0, {"curvature": "normals", "surface_errors": [0, 0]}),
        ("scan.obj -n 2 --tol 1e-2 --curvature vertices", 0, {"surface_errors": [0, 0], "notes": []}),
        ("square.obj -n 2 --tol 1e-3", 0, {"eigenvalues": [0, 0], "surface_errors": [0, 0], "open_ended": False}),
        ("can.obj -n 2 --tol 1e-2", 0, {"curvature": "normals", "shortfall": None, "counted": True}),
        ("scan.obj -n 2 --tol 1e-6 --smooth", 1, {"curvature": "spread"}),
        ("flat-torus -n 2 --tol 1e-16", 1, {"eigenvalues": [0, 0], "multiplicities": [2]}),
    ],
)
def test_every_outcome_is_strict_json(eigs, words, status, expected):
    code, out, _ = eigs(f"{words} --json")
    result = json.loads(out, parse_constant=pytest.fail)
    assert code == status == (result["shortfall"] is not None) and result["curvature_reason"]
    assert {key: result[key] for key in expected} == expected


def test_the_table_shows_what_the_file_leaves_open(eigs, tmp_path):
    code, out, err = eigs("can.obj -n 2 --tol 1e-3 -o modes.npz")
    _, value, _, error, surface_error = out.splitlines()[-1].split()
    assert code == 0 and "a part with creases (a CAD mesh" in out and "met for the model only" in out
    assert "surface_errors" in err and re.fullmatch(r"0\.6\d", value)
    saved = np.load(tmp_path / "modes.npz")
    true = abs(saved["eigenvalues"][0] / known.revolution(2, *can(2))[0] - 1)
    assert float(error) <= 1e-3 < true < saved["surface_errors"][0] <= float(surface_error) < 20 * true

    out = eigs("sphere -n 2 --tol 1e-3")[1]
    assert "tolerance 0.001: met\n" in out and "surface error" not in out


def test_a_picture_has_the_digits_of_the_table(eigs, monkeypatch):
    titles = []
    monkeypatch.setattr("firedrake_blowup.bochner.spectrum.plot_fields", lambda *given: titles.extend(given[-1]))
    value = eigs("can.obj -n 2 --tol 1e-3 --plot modes.png")[1].splitlines()[-1].split()[1]
    assert [title.split(" = ")[1] for title in titles] == [value] * 2


def test_surface_errors_are_the_same_on_two_ranks(eigs, tmp_path):
    words = "scan.obj -n 6 --tol 1e-2 --json"
    done = run("blowup", "eigs", *words.split(), ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert np.allclose(
        json.loads(done.stdout)["surface_errors"], json.loads(eigs(words)[1])["surface_errors"], rtol=1e-6
    )


@QUICK
def test_surface_errors_fall_with_the_square_of_the_edges_at_any_scale():
    found = []
    for refine, scale in (1, 1e3), (2, 1e-3):
        vertices, faces = arrays("sphere", refine)
        spectrum = fb.bochner_eigenpairs(fb.surface_mesh(scale * vertices, faces), 2, tol=1e-3)
        assert 1 < spectrum.surface_errors[0] / (spectrum.eigenvalues[0] * scale**2 - 1) < 10
        found.append(spectrum.surface_errors[0])
    assert found[0] / found[1] == pytest.approx(4, rel=0.1)


def test_a_value_near_zero_is_not_trusted_beyond_its_holonomy():
    """Line fields are parallel on a frustum of 30 degrees, but not on the pyramid that samples it."""
    mesh = fb.surface_mesh(*lathed(polyline((1, 0), (1.5, 0.75**0.5)), 12))
    spectrum = fb.bochner_eigenpairs(mesh, 2, curvature="normals", symmetry=2, tol=1e-2)
    assert np.all((spectrum.eigenvalues == 0) | (spectrum.surface_errors > 1))


def test_creases_that_could_be_a_round_get_a_warning(caplog):
    for sides, warned in (6, False), (8, True):
        fb.bochner_eigenpairs(fb.surface_mesh(*lathed(can(2), sides)), 2, tol=2e-2)
        assert ("give --crease-angle" in caplog.text) == warned


def test_the_vertex_model_is_not_passed_off_as_the_polyhedron(eigs):
    rough, exact = (
        json.loads(eigs(f"scan.obj -n 2 --curvature vertices --json {tol}")[1]) for tol in ("--degree 1", "")
    )
    assert "factor of 2" in rough["notes"][0]
    assert exact["eigenvalues"][0] / rough["eigenvalues"][0] - 1 > max(rough["vertex_shares"])
    assert "factor of 2" not in eigs("tetrahedron -n 2 --curvature vertices --degree 1")[2]


@QUICK
def test_printed_digits():
    assert [supported_digits(4.1660871, error) for error in (7, 0.5, 1e-3, 3e-7)] == ["4.2", "4.2", "4.166", "4.166087"]
    assert (supported_digits(12345.678, 1e-2), supported_digits(0, 1e-9)) == ("1.23e+04", "0")
    assert [rounded_up(error) for error in (0, 1e-6, 1.01e-6, 9.99e-4)] == ["0", "1.0e-06", "1.1e-06", "1.0e-03"]
