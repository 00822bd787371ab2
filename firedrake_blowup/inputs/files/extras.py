"""The libraries that only some formats need."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from ...errors import SurfaceError

EXTRAS = {"brain": ("nibabel",), "step": ("gmsh",), "vtk": ("vtk",)}
"""The packages of each extra in ``setup.cfg``. Each is imported and installed by the same name."""


def require(extra: str, kind: str) -> None:
    """Check that the packages of an extra are installed, without importing them.

    :arg extra: a key of ``EXTRAS``.
    :arg kind: the name of the format, for the message.
    :raises SurfaceError: if a package is missing. The message says what to install.
    """
    if missing := [name for name in EXTRAS[extra] if not find_spec(name)]:
        raise SurfaceError(
            f"reading {kind} needs the extra {extra!r} of firedrake-blowup: pip install {' '.join(missing)}"
        )


@contextmanager
def library(extra: str, kind: str) -> Iterator[None]:
    """A context in which the packages of an extra read a file. The arguments are those of :func:`require`.

    :raises SurfaceError: if a package is missing, and in place of any error but ``MemoryError`` inside the context.
    """
    require(extra, kind)
    try:
        yield
    except (SurfaceError, MemoryError):
        raise
    except Exception as error:  # the packages let through whatever a damaged file makes NumPy or a parser raise
        raise SurfaceError(f"the file is not valid {kind}: {type(error).__name__}: {str(error)[:200]}") from None
