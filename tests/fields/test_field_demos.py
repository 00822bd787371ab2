import re
import sys

import numpy as np
from helpers import ROOT, eigenvalues, obj, orders, potato, run


def test_tangent_fields(demo):
    result = demo("tangent_fields")
    assert np.allclose(result["eigenvalues"], eigenvalues(result["mesh"], 16), rtol=1e-7)
    assert np.allclose(result["eigenvalues"], np.repeat([1, 5], [6, 10]), rtol=0.05)


def test_cross_field(demo, tmp_path):
    assert demo("cross_field")["indices"] == {n: [1 / n] * 2 * n for n in (1, 2, 4)}
    assert (tmp_path / "field_4.png").exists()


def test_parallel_transport(demo, tmp_path):
    assert demo("parallel_transport")["error"] < 0.02 and (tmp_path / "parallel_transport.png").exists()


def test_aligned_fields(demo, tmp_path):
    fields = demo("aligned_fields")["fields"]
    assert [s.index for s in fields["boundary"].singularities] == [0.25] * 4
    assert [s.index for s in fields["curvature"].singularities] == [0.5] * 4
    assert np.allclose(fields["faces"].directions[160], (1, 0, 0)) and (tmp_path / "aligned_faces.png").exists()


def test_killing_fields(demo, tmp_path):
    values = demo("killing_fields")["modes"].eigenvalues
    assert values[0] < 1e-3 * values[1] and (tmp_path / "killing_fields.png").exists()


def test_surface_stokes(demo):
    _, iterations, *errors = np.transpose(demo("surface_stokes", "2", "3")["rows"])
    assert iterations.max() < 30 and iterations[-1] <= iterations[0] + 3
    assert orders(errors[0])[-1] > 2.9 and orders(errors[1])[-1] > 1.9


def test_rossby_haurwitz():
    """demo("rossby_haurwitz") needs a process of its own, as Irksome must be imported before UFL has done any work."""
    result = run(sys.executable, ROOT / "demos" / "rossby_haurwitz.py", 2, 10)
    assert result.returncode == 0, result.stderr
    found = [float(number) for number in re.findall(r": (\S+),", result.stdout)]
    assert np.allclose(found, [0.5, 0.1, 1], rtol=[2e-3, 1e-2, 1e-4], atol=0)


def test_surface_flow(demo, tmp_path):
    (tmp_path / "model.obj").write_text(obj(*potato()))
    assert np.all(np.diff(demo("surface_flow", "model.obj", "4")["energies"]) < 0)
    assert {"flow.png", "flow.pvd", "flow_0001.vtu"} <= {path.name for path in tmp_path.iterdir()}


def test_shear_layer(demo, tmp_path):
    result = demo("shear_layer", "1", "3", "2")
    assert np.all(np.diff(result["energies"]) < 0) and np.all(np.diff(result["enstrophies"]) < 0)
    assert (tmp_path / "shear_layer.png").exists()
