import json
import os
import pty
import signal
import subprocess
import sys
import time

import matplotlib.image
import meshio
import numpy as np
import pytest
from helpers import ROOT, arrays, eigenvalues, lengths_of, obj, potato, run

import firedrake_blowup as fb
from firedrake_blowup.cli.arguments.surface import SURFACE_HELP
from firedrake_blowup.cli.main import main
from firedrake_blowup.inputs.named.builtin import BUILTINS
from firedrake_blowup.output.whole_files import whole_file


@pytest.fixture
def blowup(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    vertices, faces = potato()
    (tmp_path / "potato.obj").write_text(obj(vertices, faces))
    (tmp_path / "doubled.obj").write_text(obj(vertices, [*faces, faces[0]]))
    np.savez(tmp_path / "lengths.npz", faces=faces, lengths=lengths_of(vertices, faces))

    def call(line, status=0):
        capsys.readouterr()
        assert main(line.split()) == status
        return capsys.readouterr()

    return call


def test_help_does_not_import_firedrake():
    result = run(sys.executable, "-X", "importtime", ROOT / "bin" / "blowup", "--help")
    assert result.returncode == 0 and "cohomology" in result.stdout
    assert "firedrake." not in result.stderr and "numpy" not in result.stderr
    assert all(name in SURFACE_HELP for name in BUILTINS)


def test_the_table(blowup):
    rows = [line.split() for line in blowup("eigs sphere --degree 1").out.splitlines()[-2:]]
    assert [(row[0], row[2]) for row in rows] == [("0-5", "6"), ("6-11", "10")]
    assert [float(row[1]) for row in rows] == pytest.approx([1, 5], rel=0.01)


@pytest.mark.parametrize("source", ["potato.obj", "lengths.npz", "doubled.obj"])
def test_json(blowup, source):
    result = json.loads(blowup(f"eigs {source} -n 5 --json --symmetry 2 --curvature vertices --vertex-weight 4").out)
    expected = eigenvalues(fb.surface_mesh(*potato()), 5, symmetry=2, curvature="vertices", vertex_weight=4)
    assert np.allclose(result["eigenvalues"], expected, rtol=1e-9)
    assert len(result["residuals"]) == len(result["vertex_shares"]) == 5


def test_builtin_geometry_follows_the_degree(blowup):
    result = json.loads(blowup("eigs sphere --refine 1 --degree 2 -n 6 --json --solver iterative").out)
    assert (result["cells"], result["geometry_degree"]) == (80, 2) and np.allclose(result["eigenvalues"], 1, atol=2e-3)


def test_a_large_vertex_share_is_pointed_out(blowup):
    assert "vertex term" in blowup("eigs sphere --refine 0 --curvature vertices --degree 1").err
    assert blowup("eigs sphere --degree 1").err == ""


def test_outputs(blowup, tmp_path):
    blowup("eigs potato.obj -n 3 -o m.vtu -o m.npz --plot m.png")
    assert list(meshio.read("m.vtu").point_data) == ["mode_0", "mode_1", "mode_2"]
    saved = np.load("m.npz")
    assert (saved["eigenvalues"].shape, saved["face_vectors"].shape, saved["vertex_vectors"].shape) == (
        (3,),
        (3, 80, 3),
        (3, 42, 3),
    )
    assert 0.2 < np.mean(matplotlib.image.imread("m.png")[..., 2] < 0.9) < 0.8
    assert not list(tmp_path.glob(".blowup*"))
    blowup("eigs lengths.npz -n 1 -o m.npz")
    assert "vertex_vectors" not in np.load("m.npz")


def test_a_failed_write_keeps_the_old_file(tmp_path):
    def write(path):
        path.write_text("half")
        raise OSError("disk full")

    (target := tmp_path / "m.npz").write_text("old")
    with pytest.raises(OSError, match="disk full"):
        whole_file(target, write)
    assert target.read_text() == "old" and list(tmp_path.iterdir()) == [target]


def test_info(blowup):
    assert "  genus                 2\n  orientable            no" in blowup("info klein").out
    facts = json.loads(blowup("info doubled.obj --json").out)
    assert facts["defects"][0].startswith("1 repeated triangle: face 81") and facts["euler_characteristic"] == 2


def test_cohomology(blowup):
    assert [line.split()[2::2] for line in blowup("cohomology bolza --refine 0").out.splitlines()[1:]] == [
        ["1", "1"],
        ["4", "4"],
        ["1", "1"],
    ]
    vertices, faces = arrays("sphere", 0)
    cells = [("triangle", faces), ("tetra", np.insert(faces, 3, 12, axis=1))]
    meshio.Mesh(np.vstack([vertices, (0, 0, 0)]), cells).write("ball.msh", "gmsh22", binary=False)
    result = json.loads(blowup("cohomology ball.msh --json").out)
    assert result["betti_numbers"] == result["simplicial_betti_numbers"] == [1, 0, 0, 0]


def test_cohomology_at_a_higher_degree(blowup):
    result = json.loads(blowup("cohomology torus --refine 0 --degree 3 --json").out)
    assert (result["degree"], result["betti_numbers"], result["dimensions"][2]) == (3, [1, 2, 1], 6 * 36)


def test_basis_at_a_higher_degree(blowup):
    assert blowup("basis 0{12} --degree 2 -k 0").out.splitlines()[:-1] == [
        "b0_0{12},1 = lambda_0**2*lambda_1*lambda_2/(lambda_012**2*lambda_12**2)"
    ]
    assert len(blowup("basis {012} --degree 3 -k 1 --latex --plot forms.png").out.splitlines()) == 6
    assert matplotlib.image.imread("forms.png").std() > 0.1


def test_basis(blowup):
    assert blowup("basis 0{12}3").out.splitlines()[:2] == [
        "psi_0{12}3 = lambda_0*(1/lambda_123 + 1/lambda_0123)/(lambda_0123*lambda_123) * phi_12",
        "d psi_0{12}3 = - psi_{012}3 + psi_0{123}",
    ]
    assert r"\varphi_{01} \wedge \varphi_{23}" in blowup("basis {01}{23} --latex").out
    blowup("basis 012 0{12} {012} --plot forms.png")
    assert matplotlib.image.imread("forms.png").std() > 0.1


@pytest.mark.parametrize(
    "line, cause",
    [
        ("eigs missing.obj", "No such file"),
        ("eigs spere", "neither a file"),
        ("eigs doubled.obj --no-repair", "default repair"),
        ("eigs potato.obj -n 9999 --degree 1", "number of unknowns"),
        ("eigs potato.obj -n 0", "count"),
        ("eigs sphere --degree 11", "degree"),
        ("eigs sphere --vertex-weight 1", "too small"),
        ("eigs sphere --refine -1", "refine"),
        ("eigs potato.obj --refine 30", "refine"),
        ("eigs potato.obj --geometry-degree 3", "--smooth"),
        ("eigs potato.obj --crease-angle 30", "--smooth"),
        ("eigs potato.obj --boundary 3", "no tagged edges"),
        ("eigs sphere --refine 10 --degree 6", "GB"),
        ("eigs missing.obj -o no/such/m.vtu", "cannot write"),
        ("eigs sphere -o m.txt", "extension"),
        ("eigs lengths.npz -o lengths.npz", "replace the input"),
        ("eigs bolza -o m.vtu", "edge lengths"),
        ("info .", "folder"),
        ("cohomology doubled.obj --no-repair", "repeated"),
        ("basis 0{12", "not a flag"),
        ("basis 013", "lacks vertex 2"),
        ("basis {0123456789}", "limit is 7"),
        ("basis 0123 --plot", "triangle"),
        ("basis 012 --degree 0", "from 1 to 10"),
        ("basis 012 --degree 2 -k 1", "no 1-form belongs"),
        ("basis {012} --degree 6 --plot", "choose with -k"),
        ("cohomology klein --degree 0", "degree must be"),
    ],
)
def test_bad_input(blowup, line, cause):
    out, err = blowup(line, status=2)
    assert out == "" and err.startswith("blowup: error: ") and cause in err


@pytest.mark.parametrize("arguments", [["truncated.off"], ["sphere", "-o", "no/such/m.vtu"]])
def test_bad_input_on_two_ranks(tmp_path, arguments):
    (tmp_path / "truncated.off").write_text("OFF\n4 4 0\n0 0 0\n")
    result = run("blowup", "eigs", *arguments, ranks=2, cwd=tmp_path)
    assert result.returncode == 2 and result.stderr.count("blowup: error") == 1 and "Traceback" not in result.stderr


def test_output_on_two_ranks(tmp_path):
    result = run(
        "blowup",
        "eigs",
        "disk",
        "-n",
        "3",
        "--degree",
        "1",
        "--json",
        "-o",
        "m.vtu",
        "--plot",
        "m.png",
        ranks=2,
        cwd=tmp_path,
    )
    assert json.loads(result.stdout)["multiplicities"] == [2, 4]
    assert len(meshio.read(tmp_path / "m.vtu").cells_dict["triangle"]) == 6 * 1536


@pytest.mark.parametrize("solver, stage", [("direct", b"factoring"), ("iterative", b"of 1e-08")])
def test_progress_on_a_terminal_and_ctrl_c(solver, stage):
    ours, theirs = pty.openpty()
    command = ["blowup", "eigs", "sphere", "--refine", "6", "--degree", "1", "--solver", solver]
    process = subprocess.Popen(command, stderr=theirs, env=dict(os.environ))
    os.close(theirs)
    shown = b""
    while stage not in shown:
        shown += os.read(ours, 1000)
    process.send_signal(signal.SIGINT)
    start = time.monotonic()
    assert process.wait(60) == -signal.SIGINT and time.monotonic() - start < 5
    assert b"assembling" in shown


def test_the_wrapper_runs_its_own_checkout(tmp_path):
    (tmp_path / "ci").mkdir()
    (tmp_path / "ci" / "with-firedrake").write_bytes((ROOT / "ci" / "with-firedrake").read_bytes())
    (tmp_path / "fiat_blowup.py").touch()
    result = run(
        "bash",
        tmp_path / "ci" / "with-firedrake",
        "python",
        "-c",
        "import fiat_blowup as f; print(f.__file__)",
        cwd="/",
        env={"BLOWUP_FIREDRAKE": ""},
    )
    assert (result.stdout.strip(), result.stderr) == (str(tmp_path / "fiat_blowup.py"), "")
