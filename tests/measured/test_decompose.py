"""blowup decompose, on files as other libraries write them, and the same work on two ranks."""

import json
from pathlib import Path

import matplotlib.image
import meshio
import numpy as np
import pytest
from helpers import arrays, obj, run_json

from firedrake_blowup.cli.main import main
from firedrake_blowup.inputs.files.vectors import read_vectors

VERTICES, FACES = arrays("sphere", 2)
CENTRES = VERTICES[FACES].mean(axis=1)


def wind(x):
    """A rotation, and a gradient with a quarter of its energy."""
    x = x / np.linalg.norm(x, axis=1, keepdims=True)
    return np.cross((0, 0, 1), x) + ((1, 0, 0) - x[:, :1] * x) / 2


WIND = wind(VERTICES)
GAPPY = np.where(np.arange(len(WIND))[:, None] % 7 == 0, np.nan, WIND)


@pytest.fixture
def decompose(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sphere.obj").write_text(obj(VERTICES, FACES))
    np.save("wind.npy", GAPPY)
    np.savez("all.npz", vertices=VERTICES, faces=FACES, wind=WIND, drift=wind(CENTRES), title="two fields")

    def call(line, status=0):
        capsys.readouterr()
        assert main(["decompose", *line.split()]) == status
        return capsys.readouterr()

    return call


@pytest.mark.parametrize(
    "line, on",
    [
        ("sphere.obj --vectors wind.npy", "vertex"),
        ("all.npz --vectors drift", "face"),
        ("sphere --refine 2 --vectors all.npz:wind --degree 2", "vertex"),
        ("all.npz --vectors wind --refine 1 --length 0.1", "vertex"),
    ],
)
def test_the_energies(decompose, line, on):
    result = json.loads(decompose(line + " --json").out)
    assert result["on"] == on and result["energy"] == pytest.approx(10 * np.pi / 3, rel=0.05)
    assert result["shares"] == pytest.approx({"gradient": 0.2, "rotational": 0.8, "harmonic": 0}, abs=0.002)


def test_the_files_and_the_progress(decompose, monkeypatch):
    monkeypatch.setenv("BLOWUP_PROGRESS", "1")
    shown = decompose("sphere.obj --vectors wind.npy -n 16 -o parts.npz -o parts.vtu --plot parts.png")
    assert "filled in 24 missing" in shown.err and "finding the potential" in shown.err
    assert shown.out.splitlines()[-2].split()[::2] == ["rotational", "80.0%"]
    saved = np.load("parts.npz")
    fields = dict(zip(saved["vector_names"], saved["vertex_vectors"]))
    assert abs(fields["rotational"] - np.cross((0, 0, 1), VERTICES)).max() < 0.04
    assert abs(saved["vertex_scalars"] - [VERTICES[:, 0] / 2, -VERTICES[:, 2]]).max() < 0.03
    assert np.allclose(saved["mode_energies"][:, :6].sum(axis=1), saved["energies"], rtol=0.002)
    assert {"gradient", "stream_function"} < meshio.read("parts.vtu").point_data.keys()
    assert matplotlib.image.imread("parts.png")[..., :3].std() > 0.1


@pytest.mark.parametrize(
    "line, cause",
    [
        ("sphere.obj", "give --vectors FILE"),
        ("all.npz", "name one of 'wind', 'drift'"),
        ("all.npz --vectors wnid", "called 'wnid': the file has 'wind', 'drift'"),
        ("sphere.obj --vectors wnid.npy", "wnid.npy: No such file"),
        ("sphere --refine 1 --vectors wind.npy", "162 vectors, but the surface has 42 vertices and 80 faces"),
        ("sphere.obj --vectors wind.npy --on face", "one for each face"),
        ("sphere.obj --vectors all.npz:wind -o all.npz", "would replace the input"),
        ("sphere.obj --vectors wind.npy -o parts.obj", "extension must be"),
        ("sphere.obj --vectors wind.npy --length 0", "--length must be"),
        ("sphere.obj --vectors wind.npy -n -1", "--modes must be"),
    ],
)
def test_refusals(decompose, line, cause):
    assert cause in decompose(line, 2).err


@pytest.mark.parametrize("name, options", [("a.vtu", {}), ("a.vtk", {"binary": False}), ("a.vtk", {})])
def test_vtk_files(tmp_path, name, options):
    """The lines among the cells are no faces."""
    pytest.importorskip("vtkmodules")
    cells = [("line", FACES[:2, :2]), ("triangle", FACES)]
    on_cells = {"drift": [np.zeros((2, 3)), wind(CENTRES)]}
    meshio.Mesh(VERTICES, cells, {"wind": GAPPY, "Normals": VERTICES}, on_cells).write(tmp_path / name, **options)
    assert np.allclose(read_vectors(tmp_path / name, on="vertex").values, GAPPY, equal_nan=True)
    found = read_vectors(tmp_path / name, "drift")
    assert found.on == "face" and np.allclose(found.values, wind(CENTRES))


def test_a_legacy_vtk_file_from_an_editor_and_one_that_is_cut_short(tmp_path):
    pytest.importorskip("vtkmodules")
    meshio.Mesh(VERTICES, [("triangle", FACES)], {"wind": WIND}).write(path := tmp_path / "a.vtk", binary=False)
    text = path.read_text()
    path.write_text("\ufeff" + text, newline="\r\n")
    assert np.allclose(read_vectors(path).values, WIND)
    path.write_text(text[:-300])
    with pytest.raises(ValueError, match="cannot read its data arrays"):
        read_vectors(path)


@pytest.mark.parametrize("binary", [False, True])
def test_ply_files(tmp_path, binary):
    data = dict(zip(("nx", "ny", "nz", "wind_x", "wind_y", "wind_z"), np.c_[VERTICES, GAPPY].T))
    meshio.Mesh(VERTICES, [("triangle", FACES.astype("i4"))], data).write(tmp_path / "a.ply", binary=binary)
    for name in (None, "wind", "wind_x,wind_y,wind_z"):
        assert np.allclose(read_vectors(tmp_path / "a.ply", name).values, GAPPY, equal_nan=True)


@pytest.mark.parametrize("maps", [[WIND], WIND.T])
def test_gifti_files(tmp_path, maps):
    gifti = pytest.importorskip("nibabel.gifti")
    gifti.GiftiImage(darrays=[gifti.GiftiDataArray(m.astype("f4")) for m in maps]).to_filename(tmp_path / "a.func.gii")
    assert np.allclose(read_vectors(tmp_path / "a.func.gii").values, WIND, atol=1e-6)


@pytest.mark.parametrize(
    "text, name",
    [
        ("nan nan nan\n1.5 2 3\n", None),
        ("u,v,w\r\n,,\r\n1.5,2,3\r\n", None),
        (",u,v,w\n0,,,\n1,1.5,2,3\n", None),
        ('"","u","v","w"\n"1",NA,NA,NA\n"2",1.5,2,3\n', None),
        ("\ufeffu;v;w\n#N/A;#N/A;#N/A\n1,5;2;3\n", None),
        ("x,y,z,vx,vy,vz\n0,0,0,,,\n1,1,1,1.5,2,3\n", None),
        ("t,w,v,u\n0,,,\n1,3,2,1.5\n", "u,v,w"),
    ],
)
def test_tables(tmp_path, text, name):
    (tmp_path / "a.csv").write_bytes(text.encode())
    assert np.array_equal(read_vectors(tmp_path / "a.csv", name).values, [[np.nan] * 3, [1.5, 2, 3]], equal_nan=True)


def test_two_ranks_agree_with_one():
    from measured_ranks import results

    serial, parallel = results(), run_json(Path(__file__).with_name("measured_ranks.py"), ranks=2)
    for name, values in serial.items():
        assert np.allclose(values, parallel[name], rtol=1e-7, atol=1e-8), name
