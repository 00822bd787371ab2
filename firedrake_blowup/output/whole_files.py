"""Output files, written whole or not at all. ``blowup basis`` uses this too, so it imports no Firedrake."""

import os
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from ..scratch import scratch_folder

PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")


def check_writable(path: str | os.PathLike, suffixes: Sequence[str]) -> None:
    """Raise now the error that writing would raise after a long computation.

    :arg path: the file to write.
    :arg suffixes: the extensions that are allowed, in lower case.
    :raises ValueError: if the extension is not among them.
    :raises OSError: if the file or its folder cannot be written.
    """
    path = Path(path)
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"cannot write {path}: the extension must be {' or '.join(suffixes)}")
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        raise OSError(f"cannot write {path}: it is {'a folder' if path.is_dir() else 'not a writable file'}")
    try:
        with scratch_folder(path.resolve().parent):
            pass
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror}") from None


def whole_file(path: str | os.PathLike, write: Callable[[Path], object]) -> None:
    """Write a draft beside a file, and move it over that file once it is complete.

    :arg path: the file. A symbolic link is followed, and a file that is replaced keeps its permissions.
    :arg write: a function that writes the contents to the path that it is given, which has the same extension.
    :raises OSError: with the name of the file, which is then as it was.
    """
    target = Path(path).resolve()
    try:
        with scratch_folder(target.parent) as folder:
            write(draft := folder / f"draft{Path(path).suffix}")
            if target.exists():
                _copy_permissions(target, draft)
            draft.replace(target)
    except OSError as error:  # it would name the draft, or nothing
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None


def _copy_permissions(old: Path, new: Path) -> None:
    """Copy the group, the owner, the mode and the access list, as far as this user and this file system allow."""
    with suppress(OSError):
        os.chown(new, -1, old.stat().st_gid)
        os.chown(new, old.stat().st_uid, -1)
    with suppress(OSError):  # FAT and some network drives have no modes
        shutil.copystat(old, new)
    new.touch()
