"""The time that SurfaceFlow and NGSolve take to follow a Rossby-Haurwitz wave to a given error.

Usage: flow_against_ngsolve.py [PYTHON], with the Python that has NGSolve if this one has not. The flow is a rotation of
the unit sphere plus the wave X x grad(x y z), which drifts at the rate 5 / 6 and decays at 10 times the viscosity.
The error is the relative one in L2 at the time 1, and the time is that of the CPU, from no mesh to the last velocity.

Each tool has the fastest of its settings that we found to reach the error. Ours is timed three ways: run again in one
process, as NGSolve is; first in a new process; and with no cached kernels.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from bench import ONE_THREAD, print_table

OURS = ("degree", "geometry_degree", "refine")
THEIRS = ("degree", "geometry_degree", "divisions", "steps")
SETTINGS = {
    (1e-3, 1e-3): ((4, 4, 1), (4, 4, 2, 60)),
    (1e-6, 1e-3): ((4, 4, 1), (4, 4, 2, 140)),
    (1e-3, 1e-4): ((9, 9, 0), (4, 4, 3, 200)),
    (1e-6, 1e-4): ((9, 9, 0), (6, 6, 2, 300)),
}
"""By the viscosity and the error."""


def run(python: str, script: str, cases: list[dict], environment: dict[str, str]) -> list[dict]:
    command = [python, str(Path(__file__).with_name(script)), json.dumps(cases)]
    return json.loads(subprocess.check_output(command, env=os.environ | ONE_THREAD | environment))


def row(viscosity: float, goal: float, python: str) -> list[str]:
    ours, theirs = (
        dict(zip(names, values), viscosity=viscosity)
        for names, values in zip((OURS, THEIRS), SETTINGS[viscosity, goal])
    )
    with tempfile.TemporaryDirectory() as folder:
        caches = dict.fromkeys(("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME"), folder)
        (cold,) = run(sys.executable, "flow_with_blowup.py", [ours], caches)
        first, again = run(sys.executable, "flow_with_blowup.py", [ours, ours | {"repeats": 5}], caches)
    _, peer = run(python, "flow_with_ngsolve.py", [theirs | {"steps": 1}, theirs | {"repeats": 5}], {})
    results = (f"{result['cpu']:.2f} s ({result['error']:.1e})" for result in (peer, again))
    ratio = f"{again['cpu'] / peer['cpu']:.2f}"
    return [f"{viscosity:.0e}", f"{goal:.0e}", *results, ratio, f"{first['cpu']:.2f} s", f"{cold['cpu']:.1f} s"]


if __name__ == "__main__":
    python = sys.argv[1] if len(sys.argv) > 1 else sys.executable
    header = "Viscosity", "Error", "NGSolve", "Ours", "Ratio", "Ours, new process", "Ours, no cache"
    print_table(header, [row(*key, python) for key in SETTINGS])
