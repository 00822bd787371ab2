"""What surrounds the writing of a file: its permissions, its name, a closed pipe, and a missing library."""

import errno
import os
import signal
import stat
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
from helpers import obj, potato, run
from matplotlib.text import Text

import firedrake_blowup as fb
from firedrake_blowup.output import pictures
from firedrake_blowup.output.whole_files import whole_file


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o755])
def test_overwriting_keeps_the_permissions_and_the_link(tmp_path, mode):
    (target := tmp_path / "a.npz").write_text("old")
    target.chmod(mode)
    (link := tmp_path / "link.npz").symlink_to(target)
    whole_file(link, lambda draft: draft.write_text("new"))
    assert link.is_symlink() and target.read_text() == "new" and stat.S_IMODE(target.stat().st_mode) == mode


def test_a_failed_write_names_its_file_and_keeps_the_old_one(tmp_path):
    def write(draft):
        draft.write_text("half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    (target := tmp_path / "a.npz").write_text("old")
    with pytest.raises(OSError, match="No space left.*a.npz"):
        whole_file(target, write)
    assert list(tmp_path.iterdir()) == [target] and target.read_text() == "old"


STOPPED = """
import importlib.util, os, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)  # which a job in the background starts without
sys.modules["firedrake_blowup"] = importlib.util.module_from_spec(importlib.util.find_spec("firedrake_blowup"))
from firedrake_blowup.output.whole_files import whole_file
whole_file("a.npz", lambda draft: (draft.write_text("half"), os.kill(os.getpid(), int(sys.argv[1]))))
"""


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_leaves_nothing_behind(tmp_path, number):
    assert run(sys.executable, "-c", STOPPED, int(number), cwd=tmp_path).returncode == -number
    assert not list(tmp_path.iterdir())


def test_a_dollar_in_a_files_name_stays_text(tmp_path, monkeypatch):
    titles = {
        "cost$a$.obj": r"cost\$a\$.obj",
        r"$\lambda_0$ of a$b.stl": r"$\lambda_0$ of a\$b.stl",
        "from $5 to_$ each": r"from \$5 to_\$ each",
        Path("my $x$ part"): r"my \$x\$ part",
        r"$\lambda_{1}$ = 2.5e-08": r"$\lambda_{1}$ = 2.5e-08",
    }
    figures = []

    def write(path, save):
        figures.append(save.__self__)
        whole_file(path, save)

    monkeypatch.setattr(pictures, "whole_file", write)
    fields = fb.bochner_eigenpairs(fb.builtin_mesh("disk", 0), len(titles), 1).fields
    fb.plot_fields(fields, path := tmp_path / "$a_$.png", titles=list(titles))
    assert path.exists() and {text.get_text() for text in figures[0].findobj(Text)} >= set(titles.values())


def test_files_are_written_when_nobody_reads_the_output(tmp_path):
    """The reader of stdout has gone before the first line, and so has that of the notes."""
    (tmp_path / "a.obj").write_text(obj(*potato()) + "v 9 9 9\n")
    reader, writer = os.pipe()
    os.close(reader)
    for line, errors in (("eigs a.obj -n 2 -o a.npz", subprocess.PIPE), ("field a.obj -o a.rosy", writer)):
        result = subprocess.run(
            ["blowup", *line.split()], stdout=writer, stderr=errors, cwd=tmp_path, env=dict(os.environ)
        )
        assert result.returncode == 0
        assert all(said.startswith(b"note: ") for said in (result.stderr or b"").splitlines())
    os.close(writer)
    assert len(np.load(tmp_path / "a.npz")["eigenvalues"]) == 2
    assert (tmp_path / "a.rosy").read_text().startswith("80\n4\n")


WITHOUT_VTK = """
import sys
sys.modules["vtk"] = sys.modules["vtkmodules"] = None
from firedrake_blowup.cli.main import main
from firedrake_blowup.inputs.files import READERS, read_polygons
assert main("eigs a.obj -n 1 -o a.vtu --plot a.png".split()) == 0
for suffix in READERS:
    open("b" + suffix, "w").write("text")
    try:
        read_polygons("b" + suffix)
    except ValueError as error:
        if "pip install vtk" in str(error):
            print(suffix, file=sys.stderr)
"""


def test_only_the_reading_of_its_own_formats_needs_vtk(tmp_path):
    (tmp_path / "a.obj").write_text(obj(*potato()))
    result = run(sys.executable, "-c", WITHOUT_VTK, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    refused = {line for line in result.stderr.splitlines() if line.startswith(".")}
    assert refused == set(".vtk .vtu .vtp .vts .vtr .vti .pvtu .pvtp .pvts .pvtr .pvti .pvd .vtm".split())
    assert "mode_0" in meshio.read(tmp_path / "a.vtu").point_data and (tmp_path / "a.png").exists()
