"""The set-up scripts, copied into a sandbox whose package manager, compiler and Python only keep a log."""

import os
import resource
import shutil
import subprocess
import sys

import firedrake as fd
import numpy as np
import pytest
from helpers import ROOT, run
from packaging.version import Version
from pyop2 import compilation

from fiat_blowup.internals.compiler import enlarge_stack
from fiat_blowup.versions import TESTED_RELEASE, check_versions
from firedrake_blowup.internals.installation import check_installation

TOOLS = "bash cat cmp cp date dirname env flock mkdir nproc readlink realpath rm tail touch".split()
SCOTCH = "ptesmumps ptscotch ptscotcherr esmumps scotch scotcherr".split()
PARMETIS = "libptscotchparmetisv3.so"
needs_linux = pytest.mark.skipif(not all(map(shutil.which, TOOLS)), reason="the build is for Debian and Ubuntu")


class Sandbox:
    def __init__(self, root):
        self.root, self.bin, self.lib, self.log = root, root / "bin", root / "lib", root / "log"
        shutil.copytree(ROOT / "ci", root / "checkout" / "ci")
        for folder in (self.bin, self.lib / "scotch-int32", root / "work"):
            folder.mkdir(parents=True)
        self.log.touch()
        for tool in TOOLS:
            (self.bin / tool).symlink_to(shutil.which(tool))
        for name in SCOTCH:
            (self.lib / f"lib{name}.so").touch()
        self.command("id", "echo 0")
        self.command("dpkg", "")
        self.command("dpkg-query", "")
        self.command("gcc", f'name=${{1#*=}}; [ -e "{self.lib}/$name" ] && echo "{self.lib}/$name" || echo "$name"')
        self.command(
            "venv-python",
            f'echo "python $* $PETSC_CONFIGURE_OPTIONS" >>"{self.log}"\n'
            '[[ $* != *${FAIL_ON:-nothing}* ]] || { echo "no space left"; exit 1; }',
        )
        self.apt(parmetis_in="libptscotch-dev")
        self.python("python3", 11)

    def command(self, name, body):
        (self.bin / name).write_text(f"#!/usr/bin/env bash\n{body}\n")
        (self.bin / name).chmod(0o755)

    def apt(self, parmetis_in, folder="."):
        provide = f'[[ " $* " != *" {parmetis_in} "* ]] || touch "{self.lib / folder / PARMETIS}"'
        self.command("apt-get", f'echo "apt-get $*" >>"{self.log}"; {provide}')

    def conda(self, name="micromamba"):
        make = f'mkdir -p "$4/bin"; cp "{self.bin}/venv-python" "$4/bin/python"'
        self.command(name, f'echo "{name} $*" >>"{self.log}"; {make}')

    def python(self, name, minor):
        """This interpreter with no packages, under another version number."""
        pretend = f"import sys; sys.version_info = (3, {minor}, 0)"
        self.command(
            name,
            f"""case $1 in
                -V) echo Python 3.{minor}.0 ;;
                -m) mkdir -p "$4/bin"; cp "{self.bin}/venv-python" "$4/bin/python" ;;
                -c) exec "{sys.executable}" -S -c "{pretend}; $2" ;;
                *) exec "{sys.executable}" -S "$@" ;;
            esac""",
        )

    def run(self, script="echo ran in $VIRTUAL_ENV$CONDA_PREFIX", **environment):
        return subprocess.run(
            [self.root / "checkout" / "ci" / "with-firedrake", "bash", "-c", script],
            env={"PATH": str(self.bin), "HOME": str(self.root), **environment},
            cwd=self.root / "work",
            capture_output=True,
            text=True,
            timeout=120,
        )


@pytest.fixture
def sandbox(tmp_path):
    return Sandbox(tmp_path)


def package(folder):
    folder.mkdir(parents=True)
    (folder / "__init__.py").touch()


@needs_linux
@pytest.mark.quick
@pytest.mark.parametrize("make, path", [(os.mkdir, ""), (os.mkdir, "."), (package, "")])
def test_a_folder_named_firedrake_is_no_installation(sandbox, make, path):
    make(sandbox.root / "work" / "firedrake")
    result = sandbox.run(PYTHONPATH=path)
    assert result.returncode == 0 and result.stdout.endswith("/venv\n") and "Debian route" in result.stderr
    assert f"firedrake=={TESTED_RELEASE}." in sandbox.log.read_text()


@needs_linux
def test_an_active_firedrake_is_used_if_its_python_is_new_enough(sandbox):
    package(sandbox.root / "site" / "firedrake")
    result = sandbox.run(PYTHONPATH=str(sandbox.root / "site"))
    assert result.stdout == "ran in\n" and "no slepc4py" in result.stderr
    sandbox.python("python3", 10)
    result = sandbox.run(PYTHONPATH=str(sandbox.root / "site"))
    assert result.returncode == 1 and "Python 3.10.0" in result.stderr and not sandbox.log.read_text()


@needs_linux
def test_an_old_python_is_refused_before_apt_runs(sandbox):
    sandbox.python("python3", 10)
    result = sandbox.run()
    assert result.returncode == 1 and "3.11 or newer, and python3 is Python 3.10.0" in result.stderr
    assert "resume" not in result.stderr and not sandbox.log.read_text()
    sandbox.python("python3.12", 12)
    assert sandbox.run(PYTHON="python3.12").returncode == 0
    assert sandbox.run().stdout.endswith("/venv\n")


@needs_linux
def test_new_requirements_get_their_system_packages_and_no_second_build(sandbox):
    sandbox.run()
    sandbox.log.write_text("")
    assert sandbox.run().returncode == 0 and not sandbox.log.read_text()
    (sandbox.root / "checkout" / "ci" / "requirements.txt").write_text("gmsh\n")
    result, log = sandbox.run(), sandbox.log.read_text()
    assert result.returncode == 0 and "minutes" not in result.stderr
    assert "libglu1-mesa" in log and "requirements.txt" in log and "petsc" not in log


@needs_linux
def test_a_system_with_no_apt_is_not_told_to_resume(sandbox):
    (sandbox.bin / "apt-get").unlink()
    result = sandbox.run()
    assert result.returncode == 1 and "needs apt" in result.stderr and "resume" not in result.stderr


@needs_linux
@pytest.mark.parametrize(
    "owner, folder",
    [("libptscotch-dev", "."), ("libscotchparmetis-dev", "."), ("libscotchparmetis-dev", "scotch-int32")],
)
def test_scotch_is_found_where_the_release_keeps_it(sandbox, owner, folder):
    sandbox.apt(owner, folder)
    assert sandbox.run().returncode == 0
    log = sandbox.log.read_text()
    assert f",{sandbox.lib / folder / PARMETIS}," in log
    assert ("libscotchparmetis-dev" in log) == (owner == "libscotchparmetis-dev")


@needs_linux
def test_a_missing_library_is_named_before_petsc_is_built(sandbox):
    sandbox.apt("no-package")
    result = sandbox.run()
    assert result.returncode == 1 and f"{PARMETIS} was not found" in result.stderr
    assert "petsc" not in sandbox.log.read_text()


@needs_linux
@pytest.mark.parametrize("installer", ["micromamba", "mamba", "conda"])
def test_the_quick_route_takes_gcc_14_from_conda_forge_alone_and_needs_no_root(sandbox, installer):
    sandbox.conda(installer)
    sandbox.command("id", "echo 1000")
    result, log = sandbox.run(), sandbox.log.read_text()
    assert result.stdout.endswith("-conda/env\n") and "conda-forge route" in result.stderr and "5 min" in result.stderr
    assert log.startswith(f"{installer} create") and "--override-channels --channel conda-forge python" in log
    assert " gcc=14 " in log and "requirements.txt" in log and "apt-get" not in log


@needs_linux
def test_root_gets_the_libraries_of_gmsh_but_can_do_without(sandbox):
    sandbox.conda()
    sandbox.command("apt-get", f'echo "apt-get $*" >>"{sandbox.log}"; [ "$1" = update ]')
    assert sandbox.run().stdout.endswith("-conda/env\n") and "libglu1-mesa" in sandbox.log.read_text()


@needs_linux
def test_the_order_of_the_routes_and_the_variable_that_overrides_it(sandbox):
    assert sandbox.run().stdout.endswith("/venv\n")
    sandbox.conda()
    assert sandbox.run().stdout.endswith("/venv\n") and "micromamba" not in sandbox.log.read_text()
    assert sandbox.run(BLOWUP_FIREDRAKE="conda").stdout.endswith("-conda/env\n")
    (sandbox.bin / "micromamba").unlink()
    assert sandbox.run().stdout.endswith("-conda/env\n")
    assert "finds no Firedrake" in sandbox.run(BLOWUP_FIREDRAKE="active").stderr
    assert "active, conda or debian" in sandbox.run(BLOWUP_FIREDRAKE="docker").stderr
    package(sandbox.root / "site" / "firedrake")
    assert sandbox.run(PYTHONPATH=str(sandbox.root / "site")).stdout == "ran in\n"
    assert sandbox.run(PYTHONPATH=str(sandbox.root / "site"), BLOWUP_FIREDRAKE="debian").stdout.endswith("/venv\n")


@needs_linux
def test_the_quick_route_names_a_failure_and_the_other_route_and_resumes(sandbox):
    result = sandbox.run(BLOWUP_FIREDRAKE="conda")
    assert result.returncode == 1 and "needs micromamba, mamba or conda" in result.stderr
    sandbox.conda()
    result = sandbox.run(FAIL_ON="h5py")
    assert result.returncode == 1 and not result.stdout
    assert all(words in result.stderr for words in ("no space left", "build h5py", "BLOWUP_FIREDRAKE=debian"))
    sandbox.log.write_text("")
    assert sandbox.run().stdout.endswith("-conda/env\n")
    assert "h5py" in sandbox.log.read_text().splitlines()[-3] and "micromamba" not in sandbox.log.read_text()


@needs_linux
def test_petsc_is_built_on_all_cores(sandbox):
    sandbox.run(OMP_NUM_THREADS="1")
    assert f"--with-make-np={len(os.sched_getaffinity(0))} " in sandbox.log.read_text()


@needs_linux
@pytest.mark.parametrize("major, flags", [(14, "-g"), (15, "-fno-tree-vectorize -g"), (16, "-fno-tree-vectorize -g")])
def test_the_script_gives_a_faulty_gcc_the_safe_flag(sandbox, major, flags):
    sandbox.command("mpicc", f"echo '#define __GNUC_MINOR__ 20'; echo '#define __GNUC__ {major}'")
    assert sandbox.run('echo "$PYOP2_CFLAGS"', PYOP2_CFLAGS="-g").stdout == f"{flags}\n"


@pytest.mark.quick
@pytest.mark.parametrize("compiler", [compilation.LinuxGnuCompiler, compilation.MacGNUCompiler])
def test_the_import_gives_a_faulty_gcc_the_safe_flag(compiler):
    flags = [compiler(version=Version(version)).bugfix_cflags for version in ("14.3.0", "15.3.0")]
    assert ["-fno-tree-vectorize" in found for found in flags] == [False, True]
    assert set(flags[1]) <= set(compiler(version=Version("15.3.0")).cflags)


def test_this_compiler_samples_a_metric_correctly():
    """This kernel is one that gcc 15.3 gets wrong without the safe flag."""
    mesh = fd.UnitSquareMesh(4, 4)
    x, y = fd.SpatialCoordinate(mesh)
    u = fd.Function(fd.FunctionSpace(mesh, "CG", 4)).interpolate(x * y)
    g = fd.Jacobian(mesh).T * fd.as_matrix([[(2 + fd.cos(y)) ** 2, 0], [0, 1]]) * fd.Jacobian(mesh)
    scalars, tensors = fd.FunctionSpace(mesh, "DG", 8), fd.TensorFunctionSpace(mesh, "DG", 8)
    factors = np.exp(2 * fd.Function(scalars).interpolate(u).dat.data_ro)
    expected = factors[:, None, None] * fd.Function(tensors).interpolate(g).dat.data_ro
    assert np.allclose(fd.Function(tensors).interpolate(fd.exp(2 * u) * g).dat.data_ro, expected, rtol=0, atol=1e-12)


@pytest.mark.quick
@pytest.mark.parametrize(
    "fiat, numpy, words", [("2026.4.0", "2.4.6", "found 2026.4.0"), ("2026.10.1", "1.26", "NumPy 2")]
)
def test_an_untested_fiat_or_numpy_gets_a_warning(fiat, numpy, words):
    with pytest.warns(UserWarning, match=words) as caught:
        check_versions(fiat, numpy)
    assert len(caught) == 1


@pytest.mark.quick
@pytest.mark.parametrize("scalar", [np.complex128, np.float32, np.complex64])
def test_other_scalars_are_refused(scalar):
    with pytest.raises(ImportError, match=f"real scalars in double precision, and this one has {scalar.__name__}"):
        check_installation(scalar, f"{TESTED_RELEASE}.0")


@pytest.mark.quick
@pytest.mark.parametrize("version, warnings", [("2026.10.0", 0), ("2026.10.3.dev0", 0), ("2026.4.2", 1), ("2027.4", 1)])
def test_another_release_gets_a_warning(version, warnings, caplog):
    check_installation(np.float64, version)
    assert caplog.text.count(f"this is {version}") == warnings


def test_the_import_makes_the_check(tmp_path):
    (tmp_path / "firedrake-2031.4.0.dist-info").mkdir()
    (tmp_path / "firedrake-2031.4.0.dist-info" / "METADATA").write_text("Name: firedrake\nVersion: 2031.4.0\n")
    result = run(sys.executable, "-c", "import firedrake_blowup", cwd=tmp_path)
    assert result.returncode == 0 and result.stderr.count("this is 2031.4.0") == 1


def test_kernels_get_a_stack_that_holds_the_work_arrays_of_high_degrees():
    """The stiffness kernel of bQ of degree 7 has a frame of 10.6 MB, and takes minutes to compile."""
    script = (
        "from resource import RLIMIT_STACK, getrlimit, setrlimit\n"
        "setrlimit(RLIMIT_STACK, (8 << 20, getrlimit(RLIMIT_STACK)[1]))\n"
        "import firedrake_blowup\n"
        "print(getrlimit(RLIMIT_STACK)[0])"
    )
    result = run(sys.executable, "-c", script)
    assert int(result.stdout) > 11 << 20


@pytest.mark.quick
def test_a_refused_stack_limit_is_no_error(monkeypatch):
    asked = []

    def refuse(kind, limits):
        asked.append(limits)
        raise ValueError("current limit exceeds maximum limit")  # as macOS does

    monkeypatch.setattr(resource, "getrlimit", lambda kind: (8 << 20, 64 << 20))
    monkeypatch.setattr(resource, "setrlimit", refuse)
    enlarge_stack()
    assert asked == [(64 << 20, 64 << 20)]
