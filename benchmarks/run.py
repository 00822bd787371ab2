"""Time to eigenpairs, side by side with potpourri3d and SciPy. It needs ``pip install potpourri3d``.

Every case runs in a process of its own, on one core per rank, from vertex and face arrays to eigenpairs.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

EXACT = np.repeat([1, 5, 11], [6, 10, 14])


def measure(ranks: int = 1, environment: dict[str, str] | None = None, **case: object) -> dict:
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    threads = {"OMP_NUM_THREADS": "1", "OMP_THREAD_LIMIT": "1", "OPENBLAS_NUM_THREADS": "1"}
    output = subprocess.check_output(
        [*launcher, sys.executable, Path(__file__).with_name("case.py"), json.dumps(case)],
        env=os.environ | threads | (environment or {}),
        stdin=subprocess.DEVNULL,
    )
    result = json.loads(output)
    label = ", ".join(f"{key} {Path(str(value)).name}" for key, value in case.items())
    print(
        f"  {label}, {ranks} rank(s): {result['cells']:,} cells, {result['seconds']:.2f} s, {result['memory']:.2f} GB, "
        f"lowest {result['eigenvalues'][0]:.6g}",
        flush=True,
    )
    return result


def medians(*cases: dict) -> np.ndarray:
    """The seconds and the memory of each case, from five runs of all in turn."""
    runs = [[measure(**case) for case in cases] for _ in range(5)]
    return np.median([[(run["seconds"], run["memory"]) for run in turn] for turn in runs], axis=0)


def sphere(arguments: argparse.Namespace) -> None:
    """The first 30 eigenvalues of the sphere to 1e-4."""
    from matplotlib.figure import Figure

    series = {"potpourri3d": [measure(tool="peer", refine=refine, count=30) for refine in range(2, 8)]}
    for degree, refinements in ((1, range(2, 6)), (2, range(1, 5)), (3, range(4)), (4, range(3)), (6, range(2))):
        series[f"degree {degree}"] = [measure(refine=refine, count=30, degree=degree) for refine in refinements]
    figure = Figure(figsize=(6.4, 4.4), dpi=100, layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel="seconds", ylabel="largest relative error of 30")
    best = {}
    for name, runs in series.items():
        points = [(run["seconds"], abs(run["eigenvalues"] / EXACT - 1).max()) for run in runs]
        axes.plot(*zip(*points), "ks--" if name == "potpourri3d" else "o-", label=name)
        best[name] = min((point for point in points if point[1] <= 1e-4), default=(np.inf, np.inf))
        print(f"  {name}: {best[name][0]:.2f} s for an error of {best[name][1]:.1e}")
    axes.axhline(1e-4, color="grey", linewidth=0.5)
    axes.legend()
    figure.savefig(arguments.plot)
    print(f"to 1e-4: {best.pop('potpourri3d')[0] / min(best.values())[0]:.0f} times faster than the peer")


def same_mesh(arguments: argparse.Namespace) -> None:
    """12 eigenpairs at degree 1 on the file given by --mesh."""
    peer, ours = medians(*({"tool": tool, "path": arguments.mesh, "count": 12} for tool in ("peer", "blowup")))
    print("same mesh: {:.2f} times the peer's time, {:.1f} times its memory".format(*ours / peer))


def cold(_: argparse.Namespace) -> None:
    """The first run with an empty kernel cache."""
    for degree, solver in ((1, "krylovschur"), (1, "lobpcg"), (4, "krylovschur")):
        with TemporaryDirectory() as folder:
            caches = dict.fromkeys(("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME"), folder)
            result = measure(environment=caches, refine=1, count=30, degree=degree, solver=solver)
        print(f"first run at degree {degree} with {solver}: {result['warm_up']:.1f} s")


def scaling(_: argparse.Namespace) -> None:
    """Ten times the cells on one rank, and two ranks against one, on a bumpy sphere with the iterative solver."""
    sizes = (1, 32_000), (1, 320_000), (2, 320_000)
    small, large, shared = medians(
        *({"ranks": ranks, "cells": cells, "count": 12, "solver": "lobpcg"} for ranks, cells in sizes)
    )
    print("ten times the cells: {:.1f} times the time, {:.1f} times the memory".format(*large / small))
    print(f"2 ranks: {large[0] / shared[0]:.2f} times faster than 1")
    measure(cells=320_000, count=12, solver="krylovschur")


def large(_: argparse.Namespace) -> None:
    """1.3 million cells on two ranks."""
    measure(2, refine=8, count=12)


def main() -> None:
    studies = {study.__name__: study for study in (sphere, same_mesh, cold, scaling, large)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(studies)} (default: all)")
    parser.add_argument("--mesh", help="a mesh file for same_mesh, such as the Stanford armadillo")
    parser.add_argument("--plot", default="error_against_time.png")
    arguments = parser.parse_args()
    for name in arguments.studies or studies:
        if name not in studies:
            parser.error(f"there is no study {name!r}")
        print(studies[name].__doc__)
        if name == "same_mesh" and not arguments.mesh:
            print("  skipped: no --mesh")
        else:
            studies[name](arguments)


if __name__ == "__main__":
    main()
