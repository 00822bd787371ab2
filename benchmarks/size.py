"""Large meshes, first runs, and how the cost grows. Each study gives rows of one table, for 12 eigenpairs."""

from collections.abc import Iterator
from tempfile import TemporaryDirectory

from bench import Bench, seconds

HEADER = "Study", "Work", "Result", "Against", "Ratio"
Rows = Iterator[tuple[str, str, str, str]]


def _cost(run: dict) -> str:
    words = [seconds(run), *([f"{run['memory']:.1f} GB"] if "memory" in run else [])]
    if "counted" in run:
        words.append(run["solver"] + (" and counted" if run["counted"] and run["solver"] == "iterative" else ""))
    return ", ".join(words)


def _compared(work: str, run: dict, name: str, other: dict) -> tuple[str, str, str, str]:
    ratios = [f"{run['seconds'] / other['seconds']:.2f} in time"]
    if "memory" in run:
        ratios.append(f"{run['memory'] / other['memory']:.1f} in memory")
    return work, _cost(run), f"{name}: {_cost(other)}", ", ".join(ratios)


def _command(bench: Bench, *options: str) -> dict:
    """The run of ``blowup eigs`` on --mesh that took the median time."""
    runs = [bench.command("eigs", str(bench.mesh), *options) for _ in range(bench.turns)]
    return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]


def same_mesh(bench: Bench) -> Rows:
    """The default call on --mesh, from arrays against potpourri3d, and the whole command against that call."""
    case = {"path": bench.mesh, "count": 12, "degree": None}
    ours, peer = bench.in_turns(case, case | {"tool": "potpourri3d"})
    yield _compared(f"{ours['cells']:,} cells, with the estimate", ours, "potpourri3d", peer)
    yield _compared("the whole command on that file", _command(bench), "from arrays", ours)


def estimate(bench: Bench) -> Rows:
    """What the estimate adds: the default call on a bumpy sphere, against degree 1."""
    for cells in (5_000, 50_000, 1_000_000):
        case = {"bumpy": cells, "count": 12}
        default, plain = bench.in_turns(case | {"degree": None}, case)
        yield _compared(f"{cells:,} cells, with the estimate", default, "degree 1", plain)


def degree_2(bench: Bench) -> Rows:
    """The whole command on --mesh, at degree 2 against degree 1."""
    first = _command(bench, "--degree", "1")
    second = _command(bench, "--degree", "2")
    yield _compared(f"the whole command, {first['cells']:,} cells, degree 2", second, "degree 1", first)


def paths(bench: Bench) -> Rows:
    """The default solver on --small-mesh, against the iterative one with no inertia check."""
    for degree in (1, 3, 6):
        case = {"path": bench.small_mesh, "count": 12, "degree": degree}
        default, iterative = bench.in_turns(case, case | {"solver": "iterative"})
        yield _compared(f"{default['cells']:,} cells, degree {degree}", default, "chosen", iterative)


def killing(bench: Bench) -> Rows:
    """The modes of the strain on --small-mesh, against those of the Bochner Laplacian at the same degree."""
    for degree in (1, 2, 3):
        case = {"path": bench.small_mesh, "count": 12, "degree": degree}
        strain, bochner = bench.in_turns(case | {"killing": True}, case)
        yield _compared(f"{bochner['cells']:,} cells, degree {degree}", strain, "Bochner", bochner)


def scaling_3(bench: Bench) -> Rows:
    """Ten times the cells of a bumpy sphere at degree 3, by the default solver."""
    small, large = bench.in_turns(*({"bumpy": cells, "count": 12, "degree": 3} for cells in (4_000, 40_000)))
    yield _compared("40,000 cells, degree 3", large, "4,000 cells", small)


def scaling(bench: Bench) -> Rows:
    """Ten times the cells at degree 1 by the iterative solver, and then on two ranks, and by the direct solver."""
    case = {"bumpy": 320_000, "count": 12, "solver": "iterative"}
    small, large, shared = bench.in_turns(case | {"bumpy": 32_000}, case, case | {"ranks": 2})
    yield _compared("320,000 cells, degree 1", large, "32,000 cells", small)
    yield _compared("the same on 2 ranks", shared, "1 rank", large)
    yield "the same on 1 rank", _cost(bench.run([case | {"solver": "direct"}])[0]), "", ""


def tolerance(bench: Bench) -> Rows:
    """A loose tolerance on a mesh that is already fine, where the memory of the finer degree matters."""
    (run,) = bench.run([{"bumpy": 20_000, "count": 12, "tol": 1e-2}])
    yield "20,000 cells, tol 1e-2", _cost(run), "", ""


def cold(bench: Bench) -> Rows:
    """The first run with an empty kernel cache."""
    for degree, solver in ((1, "direct"), (1, "iterative"), (4, "direct")):
        case = {"surface": "sphere", "refine": 1, "count": 12, "degree": degree, "solver": solver, "cold": True}
        with TemporaryDirectory() as folder:
            caches = dict.fromkeys(("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME"), folder)
            (run,) = bench.run([case], environment=caches)
        yield f"no kernel cached, 80 cells, degree {degree}", _cost(run), "", ""


def large(bench: Bench) -> Rows:
    """1.3 million cells on two ranks."""
    (run,) = bench.run([{"refine": 8, "count": 12}], ranks=2)
    yield f"{run['cells']:,} cells, degree 1, 2 ranks", _cost(run), "", ""


STUDIES = {
    study.__name__: study
    for study in (same_mesh, estimate, degree_2, paths, killing, scaling_3, scaling, tolerance, cold, large)
}
NEEDS = {"same_mesh": "mesh", "degree_2": "mesh", "paths": "small_mesh", "killing": "small_mesh"}
