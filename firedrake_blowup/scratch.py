"""Temporary folders that go even if the process is told to stop. ``blowup basis`` uses this, so no Firedrake."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

STOPS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    """A context with a new folder, which is removed at its end, or before a signal ends the process.

    A signal that the program handles or ignores is left to it.

    :arg parent: where to make the folder, by default with the system's temporary files.
    """
    folder = TemporaryDirectory(dir=parent, prefix=".blowup-")

    def stop(number: int, frame: object) -> None:
        folder.cleanup()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    may_handle = threading.current_thread() is threading.main_thread()
    fatal = [number for number in STOPS if may_handle and signal.getsignal(number) == signal.SIG_DFL]
    for number in fatal:
        signal.signal(number, stop)
    try:
        yield Path(folder.name)
    finally:
        folder.cleanup()
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
