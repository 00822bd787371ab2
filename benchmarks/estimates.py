"""The error estimates against the true errors, on the corpus of demos/known_surfaces.py and known_scans.py.

Each case is solved with no degree and no tolerance, or with ``--tol`` to its own. The script reports on each half of
the corpus, and fits the factors of the surface errors to the first. Results and references are cached.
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
from firedrake_blowup.adaptivity.estimator import CellFields
from firedrake_blowup.adaptivity.request import Request
from firedrake_blowup.adaptivity.surface_error import modes_of
from firedrake_blowup.surface.uncertainty import FACTORS, Sampled

sys.path[:0] = [str(Path(__file__).parent.parent / folder) for folder in ("benchmarks", "demos")]
import known_scans  # noqa: E402
import known_surfaces  # noqa: E402

MARGIN = 2
"""The fitted factors make each estimate of the first half at least this many times its true error."""
FLOORS = {"scan": (1.5, 0.2, 0, 0, 3, 0.3), "normals": (1, 4, 0.3, 0.1, 0, 0, 1)}
"""The least factors, or the fit would drop a term that another hides on this corpus. They are about twice what is exact
for an inscribed prism or sphere, for the area of an inscribed polygon, and for the holonomy of an inscribed pyramid.
A doubtful corner counts in full."""
DISTINCT = 1e-7
"""True eigenvalues that are relatively closer than this count as one."""


def raw_terms(spectrum: fb.Spectrum) -> tuple[str | None, np.ndarray]:
    """The key of ``FACTORS`` for sampled cells with one reading, if they are such, and the terms that it multiplies."""
    operator = spectrum.operator
    request = Request.of(operator)
    surface = request.surface(1e-2) if spectrum.surface_errors.any() else None
    if not (surface and isinstance(surface.uncertainty, Sampled)) or surface.uncertainty.others:
        return None, np.empty((0, len(spectrum)))
    fields = CellFields.of(spectrum, len(spectrum)).integrals()
    modes = modes_of(fields, surface, request.triangles(surface, operator), lambda other: None)
    return surface.uncertainty.terms(surface.connection, modes)


def measured(case: known_surfaces.Case, exact: np.ndarray, by_default: bool) -> dict:
    """Solve a case. All errors are relative, or for a zero in units of 1 / area."""
    start = time.process_time()
    spectrum = case.solved(len(exact), by_default)
    seconds = time.process_time() - start
    scale = spectrum.operator.scale
    kind, terms = raw_terms(spectrum)
    true = abs(spectrum.eigenvalues - exact) / np.where(exact, exact, scale)
    return {
        "exact": exact.tolist(),
        "true": np.maximum(true - case.known_to, np.finfo(float).eps).tolist(),
        "errors": spectrum.errors.tolist(),
        "surface_errors": spectrum.surface_errors.tolist(),
        "kind": kind,
        "terms": (terms / np.where(spectrum.eigenvalues, spectrum.eigenvalues, scale)).tolist(),
        "rounds": spectrum.rounds,
        "shortfall": spectrum.shortfall,
        "seconds": seconds,
    }


def cached(name: str, case: known_surfaces.Case, folder: Path, by_default: bool, again: bool) -> dict:
    """Read the record of a case, after solving it if need be. Its reference is computed only once."""
    reference = folder / (re.sub(r"\W+", "-", name) + ".npy")
    path = reference.with_suffix(".json" if by_default else ".tol.json")
    if not reference.exists():
        np.save(reference, case.exact())
    if again or not path.exists():
        path.write_text(json.dumps(measured(case, np.load(reference), by_default)))
    record = json.loads(path.read_text())
    return record | {key: np.array(record[key]) for key in ("exact", "true", "errors", "surface_errors", "terms")}


def ratios(record: dict) -> np.ndarray:
    """For each distinct true eigenvalue, the least ratio of ``errors + surface_errors`` to the true error."""
    exact = record["exact"]
    starts = np.flatnonzero(np.diff(exact, prepend=-1) > DISTINCT * exact)
    return np.minimum.reduceat((record["errors"] + record["surface_errors"]) / record["true"], starts)


def fitted_factors(records: list[dict], floors: tuple) -> np.ndarray:
    """Find the least factors that cover every true error ``MARGIN`` times, by a linear programme.

    It minimises the sum, over the cases, of the surface errors divided by the case's largest true error.
    """
    rows = [record["terms"].T / record["true"].max() for record in records]
    bounds = [(MARGIN * record["true"] - record["errors"]) / record["true"].max() for record in records]
    costs = np.sum([terms.mean(axis=0) for terms in rows], axis=0)
    return linprog(costs, -np.vstack(rows), -np.concatenate(bounds), bounds=[(f, None) for f in floors]).x


def report(title: str, records: dict[str, dict], each: bool) -> None:
    """Print a row for each kind of input, or for each case, and one for all."""
    groups: dict[str, list[dict]] = {}
    for name, record in records.items():
        groups.setdefault(name if each else name.partition(":")[0], []).append(record)
    titles = "Surfaces", "Distinct values", "Too low", "Least ratio", "Median ratio", "Largest true error", "Shortfalls"
    print(f"\n| {title} | {' | '.join(titles)} | Slowest |")
    print("|---" * 9 + "|")
    for label, own in (groups | {"all": list(records.values())}).items():
        found = np.concatenate([ratios(record) for record in own])
        print(
            f"| {label} | {len(own)} | {len(found)} | {np.count_nonzero(found < 1)} | {found.min():.1f} "
            f"| {np.median(found):.1f} | {max(record['true'].max() for record in own):.0e} "
            f"| {sum(bool(record['shortfall']) for record in own)} | {max(record['seconds'] for record in own):.1f} s |"
        )


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[""], help="the starts of names, such as 'scan' or 'scan: torus'")
    parser.add_argument("--half", choices=("first", "unseen"), help="run only one half")
    parser.add_argument("--tol", action="store_true", help="solve each case to its tolerance")
    parser.add_argument("--scan", type=Path, action="append", default=[], help="add a closed scan to the first half")
    parser.add_argument("--each", action="store_true", help="print a row for each surface")
    parser.add_argument("--again", action="store_true", help="solve anew, as is needed once the package has changed")
    parser.add_argument("--cache", type=Path, default=Path(gettempdir()) / "firedrake-blowup-estimates")
    arguments = parser.parse_args()
    arguments.cache.mkdir(parents=True, exist_ok=True)
    logging.getLogger("firedrake_blowup").setLevel(logging.ERROR)
    cases = known_surfaces.CASES | known_scans.CASES
    for path in arguments.scan:
        cases |= known_scans.of_file(path)
    unseen = known_surfaces.UNSEEN | known_scans.UNSEEN

    for half in [arguments.half] if arguments.half else ["first", "unseen"]:
        names = [n for n in cases if n.startswith(tuple(arguments.names)) and (n in unseen) == (half == "unseen")]
        records = {n: cached(n, cases[n], arguments.cache, not arguments.tol, arguments.again) for n in names}
        for kind, floors in FLOORS.items() if half == "first" else ():
            if own := [record for record in records.values() if record["kind"] == kind]:
                found = fitted_factors(own, floors).round(3)
                print(f"{kind}: {len(own)} surfaces give the factors {found}; in use: {FACTORS[kind]}")
        if records:
            report(f"The {half} half", records, arguments.each)


if __name__ == "__main__":
    main()
