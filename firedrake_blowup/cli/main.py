"""The start of every command.

The exit codes are 0 for success, 2 for bad input, and 1 when no result could be established.
"""

import gc
import os
import signal
import sys
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module, reload
from importlib.util import find_spec

from .arguments import parser
from .streams import tolerant_streams

MISSING = (
    "`blowup {command}` needs {missing}, which this Python does not have. Install Firedrake with SLEPc "
    "(https://www.firedrakeproject.org/install.html), or run the command through ci/with-firedrake in a "
    "checkout of firedrake-blowup, which builds them. `blowup basis` and the package fiat_blowup work without."
)


def _installed(name: str) -> bool:
    """Whether a package can be imported. A plain folder of that name has a specification too, but no origin."""
    return getattr(find_spec(name), "origin", None) is not None


def _memory_message(error: Exception) -> str | None:
    """What to tell the user if an error is an allocation that failed, and otherwise None."""
    memory = sys.modules.get("firedrake_blowup.solvers.memory")
    if memory and memory.is_failed_allocation(error) and not isinstance(error, memory.TooLarge):
        return memory.OUT_OF_MEMORY
    return None


def _reported(error: Exception) -> int:
    """Print an error as one line, and give the exit code. One that no user can have caused is raised again."""
    # Neither is loaded for `blowup basis`, or if the import itself has failed.
    errors = sys.modules.get("firedrake_blowup.errors")
    comm = getattr(sys.modules.get("mpi4py.MPI"), "COMM_WORLD", None)
    message = str(error) or "out of memory"
    status = 2
    if out_of_memory := _memory_message(error):
        message = out_of_memory
    elif errors and isinstance(error, errors.SpectrumError):
        status = 1
    elif isinstance(error, OSError) and error.filename:
        message = f"{error.filename}: {error.strerror}"
    elif not isinstance(error, ValueError | OSError | MemoryError | ImportError):
        raise error

    if comm is None or comm.rank == 0:
        print(f"blowup: error: {message}", file=sys.stderr, flush=True)
    return status


def _load_firedrake(command: str) -> None:
    """Import Firedrake and the module of a command, or say what is missing."""
    if missing := [name for name in ("firedrake", "petsc4py", "slepc4py") if not _installed(name)]:
        raise ValueError(MISSING.format(command=command, missing=", ".join(missing)))
    if os.environ.setdefault("OMP_NUM_THREADS", "1") == "1":
        os.environ.setdefault("OMP_THREAD_LIMIT", "1")  # CHOLMOD ignores the first, and aborts if it cannot spawn
    sys.argv = sys.argv[:1]  # PETSc reads its options from here
    if "firedrake" not in sys.modules:
        # The imports make 250,000 objects that live to the end. The garbage collector need never visit them.
        gc.disable()
        try:
            reload(import_module("firedrake_blowup"))  # the launcher has not run its __init__
            import_module(f".{command}", __package__)
        finally:
            gc.freeze()
            gc.enable()
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc's handler would abort the run when a pipe's reader stops


def _run(arguments: Namespace) -> int:
    """Run a command, and give its exit code. An error on one rank is raised on all."""
    if arguments.command == "basis":
        return import_module(".basis", __package__).run(arguments) or 0
    _load_firedrake(arguments.command)
    from firedrake import COMM_WORLD

    from ..parallel import shared_errors

    with shared_errors(COMM_WORLD):
        try:
            return import_module(f".{arguments.command}", __package__).run(arguments) or 0
        except Exception as error:
            if COMM_WORLD.size > 1 and (message := _memory_message(error)):
                print(f"blowup: error: {message}", file=sys.stderr, flush=True)
                COMM_WORLD.Abort(2)  # the other ranks are probably waiting in a collective call
            raise


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``blowup``.

    :arg argv: the words after ``blowup``, by default those of the command line.
    :returns: the exit code.
    """
    with tolerant_streams():
        arguments = parser().parse_args(argv)
        # Python's own handler would wait for PETSc to finish a factorisation.
        handler = signal.signal(signal.SIGINT, signal.SIG_DFL)
        words = sys.argv
        try:
            return _run(arguments)
        except Exception as error:
            return _reported(error)
        finally:
            sys.argv = words
            signal.signal(signal.SIGINT, handler)
