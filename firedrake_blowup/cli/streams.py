"""Standard output and error that cannot end a run. After ``blowup ... -o FILE | head`` the file is still written."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO


class _Tolerant:
    """A text stream that drops its text once the reader has gone, and escapes what it cannot encode."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
        except UnicodeEncodeError as error:  # a file's name may be in any encoding
            self.write(text.encode(error.encoding, "backslashreplace").decode(error.encoding))
        except BrokenPipeError:
            self._discard()
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except BrokenPipeError:
            self._discard()

    def _discard(self) -> None:
        """Send all further output, PETSc's too, to the null device."""
        with open(os.devnull, "wb") as null:
            os.dup2(null.fileno(), self._stream.fileno())


@contextmanager
def tolerant_streams() -> Iterator[None]:
    """Let the work inside go on whatever becomes of its output."""
    output: Any = sys.stdout and _Tolerant(sys.stdout)  # a stream that was closed at the start is None
    errors: Any = sys.stderr and _Tolerant(sys.stderr)
    with redirect_stdout(output), redirect_stderr(errors):
        try:
            yield
        finally:
            with suppress(OSError):  # Python reports a full disk when it flushes again at its exit
                print(end="", flush=True)
