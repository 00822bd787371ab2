"""Does every tool's export of a shape give that shape's spectrum, with no option?

It prints the largest relative error of the first six eigenvalues for each shape and tool, with a star where an estimate
is below its true error. It needs the extra ``benchmark``, and OpenSCAD on the PATH.
"""

import logging
import time
from argparse import ArgumentParser
from pathlib import Path
from tempfile import gettempdir
from typing import NamedTuple

import numpy as np
from round_trip_shapes import SHAPES, TOOLS, exported

import firedrake_blowup as fb

COUNT = 6
GOOD, COARSE = 0.05, 0.08


class Trip(NamedTuple):
    """The largest true error and estimate of one file, both relative, and whether each estimate covers its error."""

    error: float
    estimate: float
    covered: bool
    seconds: float


def measured(path: Path, exact: np.ndarray) -> Trip:
    """Solve a file as a user would, and compare it with the ``exact`` eigenvalues."""
    start = time.process_time()
    spectrum = fb.bochner_eigenpairs(fb.load_surface(path), len(exact))
    errors = spectrum.eigenvalues / exact - 1
    estimates = spectrum.errors + spectrum.surface_errors
    covered = bool(np.all(abs(errors) <= estimates))
    return Trip(errors[abs(errors).argmax()], estimates.max(), covered, time.process_time() - start)


def reference(shape: str, folder: Path) -> np.ndarray:
    """The true eigenvalues of a shape, which are computed unless ``folder`` has them."""
    if not (path := folder / f"{shape}.txt").exists():
        np.savetxt(path, SHAPES[shape].spectrum(COUNT))
    return np.loadtxt(path)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=list(SHAPES))
    parser.add_argument("--tools", nargs="+", choices=TOOLS, default=list(TOOLS))
    parser.add_argument("--cache", type=Path, default=Path(gettempdir()) / "firedrake-blowup-round-trip")
    arguments = parser.parse_args()
    arguments.cache.mkdir(parents=True, exist_ok=True)
    logging.getLogger("firedrake_blowup").setLevel(logging.ERROR)

    trips = []
    print("| Error in % |", " | ".join(arguments.shapes), "| Median estimate |")
    print("|---" * (len(arguments.shapes) + 2) + "|")
    for tool in arguments.tools:
        row = [measured(exported(s, tool, arguments.cache), reference(s, arguments.cache)) for s in arguments.shapes]
        cells = (f"{100 * trip.error:.1f}{'' if trip.covered else '*'}" for trip in row)
        estimate = np.median([trip.estimate for trip in row])
        print(f"| {tool} |", " | ".join(cells), f"| {100 * estimate:.1f} |", flush=True)
        trips += row
    errors = np.array([abs(trip.error) for trip in trips])
    print(
        f"\n{len(trips)} files: {np.sum(errors <= GOOD)} within {GOOD:.0%}, {np.sum(errors <= COARSE)} within "
        f"{COARSE:.0%}, {sum(not trip.covered for trip in trips)} uncovered, "
        f"{sum(trip.seconds for trip in trips):.0f} CPU seconds"
    )


if __name__ == "__main__":
    main()
