"""Calling a native library in a child process, where it can crash, print and keep global state without harm."""

import pickle
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

from ...errors import SurfaceError
from .text import decode


class Child:
    """The functions of a script, running in another process. :func:`child_process` makes one."""

    def __init__(self, process: subprocess.Popen, log: IO[bytes], library: str) -> None:
        self._process = process
        self._log = log
        self._library = library

    def call(self, function: str, *arguments: Any) -> Any:
        """Call one of the script's functions.

        :arg function: its name.
        :arg arguments: its arguments, which are pickled, as is the result.
        :returns: the function's result.
        :raises SurfaceError: if the process dies or the function raises. A ``ValueError`` keeps its message.
        """
        requests, replies = self._process.stdin, self._process.stdout
        assert requests is not None and replies is not None
        try:
            pickle.dump((function, arguments), requests)
            requests.flush()
            outcome, value = pickle.load(replies)
        except (BrokenPipeError, EOFError, pickle.UnpicklingError):
            outcome, value = "failed", self._cause_of_death()
        if outcome == "refused":
            raise SurfaceError(value)
        if outcome == "failed":
            raise SurfaceError(f"{self._library} stopped on the file: {value}")
        return value

    def output(self) -> str:
        """All that the process has written to its stdout and stderr so far."""
        self._log.seek(0)
        return decode(self._log.read())

    def _cause_of_death(self) -> str:
        status = self._process.wait()
        if status < 0:
            return f"it is damaged, or too large for memory ({signal.strsignal(-status)})"
        return self.output().strip().rpartition("\n")[2][:200] or f"exit status {status}"


@contextmanager
def child_process(script: Path, library: str) -> Iterator[Child]:
    """Run a script in a process that ends with the context.

    The script is no part of the package there: it cannot import from it, and so starts neither Firedrake nor MPI.

    :arg script: its file.
    :arg library: the name of the library that it wraps, for messages.
    """
    command = [sys.executable, "-P", str(Path(__file__).with_name("child_main.py")), str(script)]
    with TemporaryFile("a+b") as log:
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log)
        try:
            yield Child(process, log, library)
        finally:
            process.kill()
            with suppress(BrokenPipeError):
                process.__exit__(None, None, None)  # closes the pipes
            process.wait()
