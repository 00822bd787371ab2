"""Starts the timed processes, and prints tables."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OMP_THREAD_LIMIT", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass
class Bench:
    clock: str
    """Which time counts as a result's ``seconds``: "wall" or "cpu"."""
    turns: int
    ngsolve_python: str
    mesh: str | None
    small_mesh: str | None
    plot: str
    goal: float | None
    """The one accuracy to print rows for, or None for all."""

    def run(self, cases: list[dict], ranks: int = 1, environment: dict[str, str] | None = None) -> list[dict]:
        """Some cases of one tool, in one process. Each is logged to the standard error."""
        ngsolve = cases[0].get("tool") == "NGSolve"
        script = Path(__file__).with_name("with_ngsolve.py" if ngsolve else "with_blowup.py")
        launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
        python = self.ngsolve_python if ngsolve else sys.executable
        results = json.loads(_output([*launcher, python, str(script), json.dumps(cases)], environment))
        for case, result in zip(cases, results):
            result["seconds"] = result[self.clock]
            print(f"  {case}: {result['seconds']:.3g} s, {result['memory']:.2f} GB", file=sys.stderr, flush=True)
        return results

    def in_turns(self, *cases: dict) -> list[dict]:
        """Each case in a process of its own, all in turn several times, with its median seconds and memory."""
        turns = [[self.run([case], case.get("ranks", 1))[0] for case in cases] for _ in range(self.turns)]
        return [
            runs[0] | {key: median(run[key] for run in runs) for key in ("seconds", "memory")} for runs in zip(*turns)
        ]

    def command(self, *arguments: str) -> dict:
        """The JSON of a whole ``blowup`` command, and its seconds."""
        wall = time.perf_counter()
        before = os.times()
        result = json.loads(_output(["blowup", *arguments, "--json"]))
        cpu = sum(os.times()[2:4]) - sum(before[2:4])  # of the children, in user and system mode
        return result | {"seconds": cpu if self.clock == "cpu" else time.perf_counter() - wall}


def _output(command: list[str], environment: dict[str, str] | None = None) -> bytes:
    return subprocess.check_output(command, env=os.environ | ONE_THREAD | (environment or {}), stdin=subprocess.DEVNULL)


def seconds(result: dict) -> str:
    return f"{float(format(result['seconds'], '.2g' if result['seconds'] < 10 else '.0f')):g} s"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """In Markdown, as the manual has it."""
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, *rows)]
    print(lines[0], "|" + "---|" * len(header), *lines[1:], "", sep="\n", flush=True)
