"""Output files, written whole or not at all. ``blowup basis`` uses this too, so it imports no Firedrake."""

import os
import shutil
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")
_ACCESS_LIST = "system.posix_acl_access"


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
        with tempfile.TemporaryDirectory(dir=path.resolve().parent, prefix=".blowup-"):
            pass
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror}") from None


def whole_file(path: str | os.PathLike, write: Callable[[Path], object]) -> None:
    """Write a draft beside a file, and move it over that file once it is complete.

    :arg path: the file. A symbolic link is followed, and a file that is replaced keeps its permissions.
    :arg write: a function that writes the contents to the path that it is given, which has the same extension.
    """
    target = Path(path).resolve()
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".blowup-") as folder:
        draft = Path(folder, "draft" + Path(path).suffix)
        write(draft)
        if target.exists():
            _copy_permissions(target, draft)
        draft.replace(target)


def _copy_permissions(old: Path, new: Path) -> None:
    """Copy the mode, and as far as this user and this file system allow, the group, the owner and the access list."""
    status = old.stat()
    with suppress(OSError):
        os.chown(new, -1, status.st_gid)
        os.chown(new, status.st_uid, -1)
    with suppress(OSError):  # FAT and some network drives have no modes
        shutil.copymode(old, new)
    if hasattr(os, "setxattr"):
        with suppress(OSError):
            os.setxattr(new, _ACCESS_LIST, os.getxattr(old, _ACCESS_LIST))
