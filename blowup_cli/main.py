"""Arguments, and the exit codes: 0 for success, 2 for bad input, and 1 when no result could be established."""

import argparse
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec

SURFACE_HELP = (
    "an OBJ, OFF, PLY, STL, Gmsh .msh, VTU, VTK or .npz file, or one of sphere, ellipsoid, torus, "
    "tetrahedron, disk, moebius, flat-torus, klein, bolza"
)
MISSING = (
    "`blowup {command}` needs {missing}, which this Python does not have. Install Firedrake with SLEPc "
    "(https://www.firedrakeproject.org/install.html), or run the command through ci/with-firedrake in a "
    "checkout of firedrake-blowup, which builds them. `blowup basis` and the package fiat_blowup work without."
)


def parser() -> argparse.ArgumentParser:
    root = argparse.ArgumentParser(prog="blowup", description="Blow-up Whitney forms, and vector spectra of surfaces.")
    commands = root.add_subparsers(dest="command", required=True)

    def mesh_command(name: str, summary: str, metavar: str = "SURFACE", also: str = "") -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=summary, description=summary)
        command.add_argument("surface", metavar=metavar, help=SURFACE_HELP + also)
        command.add_argument("--refine", type=int, metavar="K", help="split a built-in surface's triangles K times")
        command.add_argument("--repair", action="store_true", help="cut, collapse and weld what is ambiguous")
        command.add_argument("--json", action="store_true", help="print one JSON object")
        return command

    eigs = mesh_command("eigs", "the lowest eigenvalues of the Bochner Laplacian")
    eigs.add_argument("-n", "--count", type=int, default=12, help="how many, with repeats (default: 12)")
    eigs.add_argument("--degree", type=int, default=1, metavar="R", help="1 to 6 (default: 1)")
    eigs.add_argument("--geometry-degree", type=int, metavar="K", help="of a built-in surface's cells (default: R)")
    eigs.add_argument(
        "--curvature",
        choices=("spread", "vertices"),
        default="spread",
        help="spread for a smooth surface (default), vertices for a true polyhedron",
    )
    eigs.add_argument("--boundary", choices=("free", "dirichlet"), default="free", help="(default: free)")
    eigs.add_argument(
        "--symmetry", type=int, default=1, metavar="N", help="1 for vectors (default), 2 lines, 4 crosses"
    )
    eigs.add_argument("--vertex-weight", type=float, metavar="W", help="w in the stiffness A + w B")
    eigs.add_argument("--solver", choices=("direct", "iterative"), help="(default: by size)")
    eigs.add_argument("-o", "--output", action="append", default=[], metavar="FILE", help="write a .vtu or .npz file")
    eigs.add_argument("--plot", metavar="FILE", help="draw the modes in a .png file")

    mesh_command("info", "size, topology, quality and defects of a mesh")
    mesh_command(
        "cohomology",
        "dimensions and Betti numbers of the blow-up complex",
        "MESH",
        ". Gmsh and VTK files may hold tetrahedra",
    )

    basis = commands.add_parser("basis", help="the basis form of a flag, and its derivative")
    basis.add_argument("flags", nargs="+", metavar="FLAG", help="as in '0{12}3', on the vertices 0 to n, n at most 6")
    basis.add_argument("--latex", action="store_true", help="print LaTeX")
    basis.add_argument(
        "--plot", nargs="?", const="basis.png", metavar="FILE", help="draw forms on the triangle (default: basis.png)"
    )
    return root


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    failures: tuple[type[Exception], ...] = ()
    # Python's own handler would wait for PETSc to finish a factorisation.
    handler = signal.signal(signal.SIGINT, signal.SIG_DFL)
    words = sys.argv
    try:
        if arguments.command != "basis":
            if missing := [name for name in ("firedrake", "petsc4py", "slepc4py") if not find_spec(name)]:
                raise ValueError(MISSING.format(command=arguments.command, missing=", ".join(missing)))
            os.environ.setdefault("OMP_NUM_THREADS", "1")
            sys.argv = words[:1]  # PETSc reads its options from here
            failures = (import_module("firedrake_blowup").SpectrumError,)
        import_module(f"blowup_cli.{arguments.command}").run(arguments)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, OSError, MemoryError) + failures as error:
        message = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else error
        if "mpi4py.MPI" not in sys.modules or sys.modules["mpi4py.MPI"].COMM_WORLD.rank == 0:
            print(f"blowup: error: {message or 'out of memory'}", file=sys.stderr)
        return 1 if isinstance(error, failures) else 2
    finally:
        sys.argv = words
        signal.signal(signal.SIGINT, handler)
    return 0
