"""The most that a file may ask for. A reader refuses more before it allocates.

A few bytes can stand for any amount of data: as the extent of a grid, as compressed data, or as a
scene that places its objects again and again. Each limit is well above what the solvers can take.
"""

from pathlib import Path
from typing import IO

from ...errors import SurfaceError

MAX_CELLS = 25_000_000
"""Of a file, with each copy in a scene counted. The solvers would need over 100 GB for so many triangles."""
MAX_POINTS = 3 * MAX_CELLS
"""Enough for every triangle to have corners of its own."""
MAX_LINES = 8 * MAX_CELLS
"""Of a text file. STL takes the most, with seven for a triangle."""
MAX_BYTES = 2**31
"""Of a file once it is unpacked, with the files that it names. An OBJ file of MAX_CELLS triangles has half of this."""
MAX_NESTING = 200
"""Levels of objects within objects, or of files that name files. Real assemblies have about ten."""
MAX_PLACEMENTS = 1_000_000
"""Copies of objects in a scene, or pieces in a collection of files."""

CHUNK = 2**22
"""The bytes that are taken from a stream at a time."""


def check_cells(count: int, what: str = "the file") -> None:
    """Refuse more than :data:`MAX_CELLS` cells.

    :arg count: the number of cells, as a Python integer so that it cannot have overflowed.
    :arg what: the subject of the message, as in "the grid".
    :raises SurfaceError: beyond the limit, as the other checks do.
    """
    _check(count, MAX_CELLS, f"{what} has", "cells")


def check_points(count: int, what: str = "the file") -> None:
    """Refuse a ``count`` of more than :data:`MAX_POINTS` points in ``what``."""
    _check(count, MAX_POINTS, f"{what} has", "points")


def check_lines(count: int, what: str = "the file") -> None:
    """Refuse a ``count`` of more than :data:`MAX_LINES` lines in ``what``."""
    _check(count, MAX_LINES, f"{what} has", "lines")


def check_bytes(count: int, what: str = "the file") -> None:
    """Refuse a ``count`` of more than :data:`MAX_BYTES` unpacked bytes in ``what``."""
    _check(count, MAX_BYTES, f"{what} holds", "bytes")


def check_nesting(depth: int, what: str = "the file") -> None:
    """Refuse a ``depth`` of more than :data:`MAX_NESTING` levels in ``what``."""
    _check(depth, MAX_NESTING, f"{what} has", "levels of nesting")


def check_placements(count: int, what: str = "the file") -> None:
    """Refuse a ``count`` of more than :data:`MAX_PLACEMENTS` placed objects in ``what``."""
    _check(count, MAX_PLACEMENTS, f"{what} places", "objects")


def _check(count: int, limit: int, subject: str, unit: str) -> None:
    if count > limit:
        shown = f"{count:,}" if count < 10**18 else "over 10^18"
        raise SurfaceError(f"{subject} {shown} {unit}, and the limit is {limit:,}")


def check_unpacked(stream: IO[bytes], what: str = "the file") -> None:
    """Read a decompressing stream to its end and keep nothing, as the size that it declares may be false.

    :arg stream: the unpacked data.
    :arg what: the subject of the message.
    :raises SurfaceError: as soon as more than :data:`MAX_BYTES` have come.
    """
    size = 0
    while chunk := stream.read(CHUNK):
        size += len(chunk)
        if size > MAX_BYTES:
            raise SurfaceError(f"{what} unpacks to more than the limit of {MAX_BYTES:,} bytes")


def read_limited(path: Path) -> bytes:
    """The contents of a file or a pipe.

    :raises SurfaceError: if there are more than :data:`MAX_BYTES`.
    :raises OSError: if it cannot be read.
    """
    if path.is_file():
        check_bytes(path.stat().st_size)
        return path.read_bytes()
    data = bytearray()
    with path.open("rb") as stream:
        while chunk := stream.read(CHUNK):
            data += chunk
            check_bytes(len(data), "the stream")
    return bytes(data)
