"""The wheel, used from outside the checkout."""

import json
import shutil
import sys
import sysconfig
from importlib.metadata import distribution, distributions
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, run
from packaging.requirements import Requirement

PACKAGES = ["fiat_blowup", "firedrake_blowup"]


def succeeds(*command, **options):
    result = run(*command, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A folder with the wheel installed in it."""
    source, target = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("installed")
    for name in ("setup.py", "setup.cfg", "pyproject.toml", "README.md", "LICENSE", "bin", *PACKAGES):
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    succeeds(sys.executable, "-m", "build", "--wheel", "--no-isolation", source)
    (wheel,) = source.glob("dist/*.whl")
    succeeds(sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", target, wheel)
    return target


def test_the_wheel_has_every_module_and_runs(installed, tmp_path):
    for package in PACKAGES:
        modules = [{path.relative_to(root) for path in (root / package).rglob("*.py")} for root in (ROOT, installed)]
        assert modules[0] == modules[1] and (installed / package / "py.typed").exists()
    output = succeeds(
        installed / "bin" / "blowup", "eigs", "sphere", "--json", cwd=tmp_path, env={"PYTHONPATH": str(installed)}
    )
    assert np.allclose(json.loads(output)["eigenvalues"], np.repeat([1, 5], 6), rtol=0.01)


def test_pip_has_no_reason_to_replace_what_a_firedrake_is_built_on(installed):
    (ours,) = distributions(path=[str(installed)])
    required = {r.name: r.specifier for r in map(Requirement, ours.requires) if r.marker is None}
    assert not required["firedrake-fiat"] and not required["numpy"] and "vtk" not in required
    assert len(ours.requires) == len(set(ours.requires))


@pytest.mark.parametrize("name, version", [("firedrake", "2026.4.2"), ("fenics-fiat", "2019.2.0")])
def test_a_source_install_refuses_an_older_firedrake(name, version, tmp_path):
    folder = tmp_path / f"{name.replace('-', '_')}-{version}.dist-info"
    folder.mkdir()
    (folder / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")
    command, environment = (sys.executable, "setup.py", "--name"), {"PYTHONPATH": str(tmp_path)}
    result = run(*command, cwd=ROOT, env=environment)
    assert result.returncode == 1 and f"has {name} {version}. Nothing was changed" in result.stderr
    assert "firedrake-blowup" in succeeds(*command, cwd=ROOT, env=environment | {"BLOWUP_ANY_FIREDRAKE": "1"})


def test_with_no_petsc(installed, tmp_path):
    """A path that has everything of this environment but Firedrake and what it is built on."""
    hidden = {
        file.parts[0] for name in ("firedrake", "petsc4py", "slepc4py", "mpi4py") for file in distribution(name).files
    }
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if entry.name not in hidden:
            (tmp_path / entry.name).symlink_to(entry)
    command, environment = (
        (sys.executable, "-S", installed / "bin" / "blowup"),
        {"PYTHONPATH": f"{installed}:{tmp_path}"},
    )
    assert succeeds(*command, "basis", "{01}2", env=environment).startswith("psi_{01}2 = ")
    result = run(*command, "eigs", "sphere", env=environment)
    assert result.returncode == 2 and "needs firedrake, petsc4py, slepc4py" in result.stderr
    assert "ci/with-firedrake" in result.stderr
