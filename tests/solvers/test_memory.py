"""Jobs that cannot fit are refused before they start, and a failed allocation is one line."""

import errno
import sys

import pytest
from firedrake import COMM_WORLD
from firedrake.petsc import PETSc
from helpers import eigenvalues, run

import firedrake_blowup as fb
from firedrake_blowup.cli import info
from firedrake_blowup.cli.main import main
from firedrake_blowup.solvers import memory

LIMITED = """
import re, resource, sys
import firedrake_blowup
from firedrake_blowup.cli.main import main

used = 1024 * int(re.search(r"VmSize:\\s*(\\d+)", open("/proc/self/status").read())[1])
resource.setrlimit(resource.RLIMIT_AS, (used + 400_000_000, resource.RLIM_INFINITY))
for line in {lines}:
    print(main(line.split()), file=sys.stderr)
firedrake_blowup.solvers.memory.SURELY = firedrake_blowup.solvers.memory.BUFFERS = 0
print(main("eigs sphere --refine 5 --degree 2 --solver direct".split()), file=sys.stderr)
"""


def test_a_job_that_cannot_fit_is_refused_with_the_estimate():
    with pytest.raises(MemoryError, match=r"needs about [\d,.]+ GB"):
        eigenvalues(fb.builtin_mesh("sphere", 5), 400_000, degree=6)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_under_a_limit_on_the_address_space():
    """With 0.4 GB to spare. The last job is let through, and fails in some library."""
    lines = ["eigs sphere --refine 7", "info sphere --refine 9", "cohomology sphere --refine 7"]
    lines += ["eigs sphere --refine 5 -n 44 --degree 1 --solver direct", "eigs sphere --refine 2"]
    shown = run(sys.executable, "-c", LIMITED.format(lines=lines)).stderr.splitlines()
    assert shown[1:8:2] == ["2"] * 4 and all("this job needs about" in line for line in shown[:8:2])
    assert shown[6].endswith("choose the iterative solver")
    ours = [line for line in shown[8:] if "CHOLMOD error" not in line]  # PETSc prints that line itself
    assert ours == ["0", f"blowup: error: {memory.OUT_OF_MEMORY}", "2"]


@pytest.mark.quick
@pytest.mark.parametrize(
    "own, files",
    [
        ("0::/jobs/mine", {"jobs/memory.max": "3000", "jobs/mine/memory.max": "max", "other/memory.max": "5"}),
        ("0::/", {"memory.max": "3000"}),
        ("4:memory:/jobs\n3:cpu:/", {"memory/jobs/memory.limit_in_bytes": "3000"}),
    ],
)
def test_the_limit_of_a_container(monkeypatch, tmp_path, own, files):
    for name, text in (files | {"cgroup": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "OWN_PROCESS", tmp_path)
    monkeypatch.setattr(memory, "_container_limit", memory._container_limit.__wrapped__)
    assert memory.available(COMM_WORLD) == 3000


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        PETSc.Error(55),
        OSError(errno.ENOMEM, "Cannot allocate memory"),
        RuntimeError("std::bad_alloc"),
        RuntimeError("CHOLMOD factorization failed with status -2"),
        ImportError("libvtk.so: failed to map segment from shared object"),
    ],
    ids=lambda error: type(error).__name__,
)
def test_a_failed_allocation_is_one_line(monkeypatch, capsys, error):
    def fail(_):
        raise fb.SurfaceError("as a reader would wrap it") from error

    monkeypatch.setattr(info, "summary", fail)
    assert main(["info", "sphere", "--refine", "0"]) == 2
    assert capsys.readouterr().err == f"blowup: error: {memory.OUT_OF_MEMORY}\n"


def test_the_name_of_a_file_is_no_failed_allocation(capsys):
    assert main(["info", "out of memory.obj"]) == 2
    assert "No such file" in capsys.readouterr().err
