"""Time to accuracy. Each tool runs a ladder of settings, and a row takes its fastest run that is accurate enough."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from runpy import run_path

import numpy as np
from bench import Bench, print_table, seconds

REPEATS = 5
STYLES = {"blowup": "o-", "NGSolve": "^-", "potpourri3d": "s-"}


def ours(*settings: tuple[int | tuple[int, int], Iterable[int]]) -> list[dict]:
    """Each setting is a refinement of the built-in surface or a grid of the torus, and its degrees."""
    return [
        {"refine" if isinstance(mesh, int) else "grid": mesh, "degree": degree}
        for mesh, degrees in settings
        for degree in degrees
    ]


def ngsolve(*settings: tuple[str, int, tuple, float]) -> list[dict]:
    return [dict(zip(("method", "degree", "grid", "tolerance"), setting)) for setting in settings]


@dataclass(frozen=True, eq=False)
class Problem:
    surface: str
    count: int
    goals: tuple[float, ...]
    ladders: dict[str, list[dict]]


# NGSolve's settings are the fastest known for each goal, with some beside them. Its eigsh drops repeated eigenvalues
# at some tolerances and not at others.
PROBLEMS = {
    "sphere": Problem(
        "sphere",
        30,
        (1e-4, 1e-8, 1e-10),
        {
            "blowup": ours((0, range(3, 11)), (1, range(6, 9))),
            "NGSolve": ngsolve(
                *(("hodge", degree, (1,), tolerance) for degree in (5, 6, 7) for tolerance in (1e-6, 1e-8, 1e-10)),
                *(("penalty", degree, (1,), tolerance) for degree in (8, 10) for tolerance in (1e-6, 1e-10, 1e-13)),
                ("penalty", 11, (1,), 1e-13),
            ),
            "potpourri3d": [{"refine": refine} for refine in range(2, 8)],
        },
    ),
    "torus": Problem(
        "torus",
        12,
        (1e-8, 1e-10),
        {
            "blowup": ours((0, (3, 4, 5)), ((5, 6), range(4, 10)), ((6, 6), (7, 8, 9)), (1, (6, 7, 8))),
            "NGSolve": ngsolve(
                *(("hdiv", degree, (3, 4, False), 1e-6) for degree in (4, 6, 8, 9)),
                *(("hodge", degree, (3, 4, True), 1e-8) for degree in (8, 9, 10, 11)),
            ),
        },
    ),
    "hundreds": Problem(
        "torus",
        200,
        (2e-8,),
        {
            "blowup": ours((1, (10,)), ((12, 8), (9,)), ((16, 8), (8,))),
            "NGSolve": ngsolve(("hdiv", 8, (16, 8, True), 1e-8)),
        },
    ),
}


@cache
def true_values(problem: Problem) -> np.ndarray:
    return run_path(str(Path(__file__).parent.parent / "demos" / "known_spectra.py"))[problem.surface](problem.count)


def runs_of(bench: Bench, problem: Problem, tool: str, ladder: list[dict]) -> list[dict]:
    """Each with its error: the largest relative one, so that a dropped repeat counts."""
    common: dict = {"tool": tool, "count": problem.count, "repeats": REPEATS}
    if tool != "potpourri3d":
        common["surface"] = problem.surface
    runs = bench.run([common | case for case in ladder])
    return [run | {"error": abs(run["eigenvalues"] / true_values(problem) - 1).max()} for run in runs]


def fastest(runs: list[dict], goal: float) -> dict | None:
    return min((run for run in runs if run["error"] <= goal), key=lambda run: run["seconds"], default=None)


def described(run: dict | None) -> str:
    if run is None:
        return "not reached"
    method = f"{run['method']}, " if "method" in run else ""
    return f"{seconds(run)} ({method}degree {run.get('degree', 1)}, {run['cells']:,} cells, {run['error']:.0e})"


def ratio(run: dict | None, other: dict | None) -> str:
    return f"{run['seconds'] / other['seconds']:.2f}" if run and other else ""


def time_to_accuracy(bench: Bench, names: list[str]) -> None:
    """Print two tables: our best fixed setting against the peers', and ``tol`` against that setting."""
    results = {}
    rows = []
    tolerance_rows = []
    for problem in (PROBLEMS[name] for name in names):
        if not (goals := [goal for goal in problem.goals if bench.goal in (None, goal)]):
            continue
        runs = {tool: runs_of(bench, problem, tool, ladder) for tool, ladder in problem.ladders.items()}
        for goal in goals:
            work = f"{problem.surface}, {problem.count} values, {goal:.0e}"
            own = fastest(runs["blowup"], goal)
            peer = fastest(runs["NGSolve"], goal)
            first_order = described(fastest(runs["potpourri3d"], goal)) if "potpourri3d" in runs else "not run"
            built_in = fastest([run for run in runs["blowup"] if "refine" in run], goal)
            rows.append((work, described(own), described(peer), ratio(own, peer), ratio(built_in, peer), first_order))
            if len(problem.goals) > 1:
                results[problem] = runs
                (adaptive,) = runs_of(bench, problem, "blowup", [{"refine": 0, "tol": goal}])
                ratios = ratio(adaptive, own), ratio(adaptive, built_in)
                tolerance_rows.append((work, seconds(adaptive), f"{adaptive['error']:.0e}", *ratios))
    print_table(("Work", "Ours", "NGSolve", "Ours / NGSolve", "On built-in cells", "potpourri3d"), rows)
    if results:
        header = "Work", "With `tol`", "True error", "Over the best fixed setting", "Over the best on built-in cells"
        print_table(header, tolerance_rows)
        draw(results, bench.plot)


def draw(results: dict[Problem, dict[str, list[dict]]], path: str) -> None:
    """For each tool, the runs that no other of its runs beats in both time and error."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.6 * len(results), 3.8), dpi=100, layout="constrained")
    for axes, (problem, tools) in zip(
        figure.subplots(1, len(results), sharex=True, sharey=True, squeeze=False)[0], results.items()
    ):
        for tool, runs in tools.items():
            front = {(best["seconds"], best["error"]) for run in runs if (best := fastest(runs, run["error"]))}
            axes.loglog(*zip(*sorted(front)), STYLES[tool], label=tool)
        axes.set(title=f"{problem.surface}, {problem.count} eigenvalues", xlabel="seconds")
        axes.grid(linewidth=0.3)
    figure.axes[0].set_ylabel("largest relative error")
    figure.axes[0].legend()
    figure.savefig(path)
