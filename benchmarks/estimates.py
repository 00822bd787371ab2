"""The error estimates of ``tol`` against the true errors, on the corpus of demos/known_surfaces.py.

It fits the factors of the surface errors on one half of the corpus, and reports on each half with the factors that
the package has. Each solve is cached with its raw terms, so that other factors need no new solves.
"""

import json
import logging
import re
import sys
import time
from argparse import ArgumentParser
from pathlib import Path
from tempfile import gettempdir

import numpy as np
from scipy.optimize import linprog

import firedrake_blowup as fb
from firedrake_blowup.adaptivity import calibration
from firedrake_blowup.adaptivity.estimator import CellFields
from firedrake_blowup.adaptivity.surface_error import GeometricErrors, RootWeights, is_sample, sampling_terms
from firedrake_blowup.mesh.building import mesh_of
from firedrake_blowup.surface.surface import Surface

sys.path.insert(0, str(Path(__file__).parent.parent / "demos"))
from known_surfaces import CASES, KINDS, UNSEEN  # noqa: E402

MARGIN = 2
"""The fitted factors make each estimate of the first half at least this many times its true error."""
FLOORS = {"spread": (0.5, 4, 0.3, 0, 0, 0), "normals": (1, 4, 0.3, 0.1, 0, 0), "fitted": (1.5, 2, 0, 1)}
"""The least factors, or the fit would drop a term that another hides on this corpus. They are twice what is exact for
an inscribed prism or sphere, for the area of an inscribed polygon, and for the holonomy of an inscribed pyramid.
The normals keep a third of the spread model's term of second order, for noise. Those of a fitted shape keep each term
above what it measures."""
DISTINCT = 1e-7
"""True eigenvalues that are relatively closer than this count as one."""


def raw_terms(spectrum: fb.Spectrum) -> tuple[str | None, np.ndarray]:
    """Give the key of ``calibration.FACTORS`` that applies to a spectrum, if any, and the terms that they multiply."""
    operator = spectrum.operator
    root = operator.source.surface.root
    if not (root.fitted or is_sample(root, spectrum.curvature)):
        return None, np.empty((0, len(spectrum)))
    fields = CellFields.of(spectrum, len(spectrum))
    if not root.fitted:
        weights = RootWeights.of(fields)
        return spectrum.curvature, sampling_terms(root, spectrum.curvature, operator.space.symmetry, weights)

    def solve(surface: Surface) -> np.ndarray:
        options = operator.curvature, operator.boundary, operator.space.symmetry
        return fb.BochnerLaplacian(mesh_of(surface), 2, *options, enriched=True).eigenpairs(len(spectrum)).eigenvalues

    return "fitted", GeometricErrors(root, solve).terms(fields)


def measured(name: str, exact: np.ndarray) -> dict:
    """Solve a case. The ``errors`` and ``terms`` are relative, and the former leave out those of a fitted shape."""
    case = CASES[name]
    start = time.process_time()
    spectrum = case.solved(len(exact))
    seconds = time.process_time() - start
    model, terms = raw_terms(spectrum)
    return {
        "exact": exact.tolist(),
        "values": spectrum.eigenvalues.tolist(),
        "errors": (spectrum.errors - spectrum.surface_errors * (model == "fitted")).tolist(),
        "scale": spectrum.operator.scale,
        "model": model,
        "terms": (terms / np.where(spectrum.eigenvalues, spectrum.eigenvalues, spectrum.operator.scale)).tolist(),
        "rounds": spectrum.rounds,
        "seconds": seconds,
    }


def cached(name: str, folder: Path, again: bool) -> dict:
    """Read the record of a case, after solving it if need be. Its reference is computed only once."""
    path = folder / (re.sub(r"[^\w.]+", "-", name) + ".json")
    if again or not path.exists():
        exact = np.array(json.loads(path.read_text())["exact"]) if path.exists() else CASES[name].exact()
        path.write_text(json.dumps(measured(name, exact)))
    record = json.loads(path.read_text())
    return record | {key: np.array(record[key]) for key in ("exact", "values", "errors", "terms")}


def true_errors(name: str, record: dict) -> np.ndarray:
    """Relative to the true values, or for a zero in units of 1 / area, and less the error of the reference."""
    errors = abs(record["values"] - record["exact"]) / np.where(record["exact"], record["exact"], record["scale"])
    return np.maximum(errors - CASES[name].known_to, np.finfo(float).eps)


def estimates(record: dict) -> np.ndarray:
    """Compute ``errors + surface_errors`` with the package's factors. For a fitted shape both hold the latter."""
    if record["model"] is None:
        return record["errors"]
    relative = np.dot(calibration.FACTORS[record["model"]], record["terms"])
    if record["model"] == "fitted":
        relative = 2 * relative / np.maximum(1 - relative, calibration.LEAST_TRUE_SHARE)
    return record["errors"] + relative


def ratios(name: str, record: dict) -> np.ndarray:
    """For each distinct true eigenvalue, the least ratio of estimate to true error among its repeats."""
    exact = record["exact"]
    starts = np.flatnonzero(np.diff(exact, prepend=-1) > DISTINCT * exact)
    return np.minimum.reduceat(estimates(record) / true_errors(name, record), starts)


def fitted_factors(records: dict[str, dict], floors: tuple) -> np.ndarray:
    """Find the least factors that cover every true error ``MARGIN`` times, by a linear programme.

    It minimises the sum, over the cases, of the surface errors divided by the case's largest true error.
    """
    rows, bounds, costs = [], [], []
    for name, record in records.items():
        errors = true_errors(name, record)
        terms = record["terms"].T / errors.max()
        rows.append(terms)
        bounds.append((MARGIN * errors - record["errors"]) / errors.max())
        costs.append(terms.mean(axis=0))
    return linprog(
        np.sum(costs, axis=0), -np.vstack(rows), -np.concatenate(bounds), bounds=[(f, None) for f in floors]
    ).x


def report(title: str, records: dict[str, dict], each: bool) -> None:
    """Print a row for each kind of input, or for each case, and one for all."""
    groups = {kind: [name for name in records if name.startswith(f"{kind}:")] for kind in KINDS}
    if each:
        groups = {name: [name] for name in records}
    print(f"\n| {title} | Surfaces | Distinct values | Too low | Least ratio | Median ratio | Largest true error |")
    print("|---" * 7 + "|")
    for label, names in (groups | {"all": list(records)}).items():
        if names:
            found = np.concatenate([ratios(name, records[name]) for name in names])
            worst = max(true_errors(name, records[name]).max() for name in names)
            print(
                f"| {label} | {len(names)} | {len(found)} | {np.count_nonzero(found < 1)} | {found.min():.1f} "
                f"| {np.median(found):.1f} | {worst:.0e} |"
            )


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[""], help="the starts of names, such as 'scan' or 'scan: torus'")
    parser.add_argument("--half", choices=("first", "unseen"), help="run only one half")
    parser.add_argument("--each", action="store_true", help="print a row for each surface")
    parser.add_argument("--again", action="store_true", help="solve anew, as is needed once the package has changed")
    parser.add_argument("--cache", type=Path, default=Path(gettempdir()) / "firedrake-blowup-estimates")
    arguments = parser.parse_args()
    arguments.cache.mkdir(parents=True, exist_ok=True)
    logging.getLogger("firedrake_blowup").setLevel(logging.ERROR)

    for half in [arguments.half] if arguments.half else ["first", "unseen"]:
        names = [n for n in CASES if n.startswith(tuple(arguments.names)) and (n in UNSEEN) == (half == "unseen")]
        records = {name: cached(name, arguments.cache, arguments.again) for name in names}
        for model, factors in calibration.FACTORS.items() if half == "first" else ():
            if own := {name: record for name, record in records.items() if record["model"] == model}:
                found = fitted_factors(own, FLOORS[model]).round(3)
                print(f"{model}: {len(own)} surfaces give the factors {found}; in use: {factors}")
        if records:
            report(f"The {half} half", records, arguments.each)


if __name__ == "__main__":
    main()
