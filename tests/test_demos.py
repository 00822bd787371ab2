"""The demos, and the Python and the commands in the manual."""

import re
import runpy
import shlex
import sys

import numpy as np
import pytest
from helpers import ROOT, eigenvalues, potato
from test_formats import obj

from blowup_cli.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def demo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        return runpy.run_path(str(ROOT / "demos" / f"{name}.py"), run_name="__main__")

    return run


def test_every_demo_has_a_test():
    assert all(f"test_{path.stem}" in globals() for path in (ROOT / "demos").glob("*.py"))


def test_tangent_fields(demo):
    result = demo("tangent_fields")
    assert np.allclose(result["eigenvalues"], eigenvalues(result["mesh"], 16, curvature="vertices"), rtol=1e-7)
    assert np.allclose(result["eigenvalues"], np.repeat([1, 5], [6, 10]), rtol=0.05)


def test_sphere_convergence(demo, capfd):
    errors = demo("sphere_convergence", "2")["errors"]
    assert errors[1, 1, "vertices"] == pytest.approx([0.185, 0.0451, 0.0112], rel=0.01)
    assert capfd.readouterr().out in (ROOT / "docs" / "accuracy.md").read_text()


def test_source_problem(demo, tmp_path):
    result = demo("source_problem")
    assert result["errors"][0] < 1e-3 and result["order"] > 2.75 and (tmp_path / "source_problem.png").exists()


def test_cross_field(demo, tmp_path):
    assert demo("cross_field")["indices"] == {n: [1 / n] * 2 * n for n in (1, 2, 4)}
    assert (tmp_path / "field_4.png").exists()


def test_parallel_transport(demo, tmp_path):
    assert demo("parallel_transport")["error"] < 0.02 and (tmp_path / "parallel_transport.png").exists()


def test_cohomology(demo, capfd):
    result = demo("cohomology", "3")
    assert result["agreements"] == [True] * 9
    assert {name: row[1] for name, row in result["results"].items()} == {
        "sphere": [1, 0, 1],
        "torus": [1, 2, 1],
        "genus 2": [1, 4, 1],
        "annulus": [1, 1, 0],
        "Moebius strip": [1, 1, 0],
        "Klein bottle": [1, 1, 0],
        "ball": [1, 0, 0, 0],
        "solid torus": [1, 1, 0, 0],
        "thick shell": [1, 0, 1, 0],
        "3-torus": [1, 3, 3, 1],
    }
    assert capfd.readouterr().out.split("\n\n")[0] in (ROOT / "docs" / "cohomology.md").read_text()


def test_exact_spectra(demo):
    ((name, error),) = demo("exact_spectra", "Bolza")["errors"].items()
    assert name.startswith("Bolza") and f"{error[-1]:.1e}" in (ROOT / "docs" / "accuracy.md").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manual(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.obj").write_text(obj(*potato()))
    text, namespace = page.read_text(), {}
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(compile(code, page.name, "exec"), namespace)
    for line in re.findall(
        r"^(?:ci/with-firedrake )?blowup (.*)$", "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)), re.MULTILINE
    ):
        assert main(shlex.split(line, comments=True)) == 0, line
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
