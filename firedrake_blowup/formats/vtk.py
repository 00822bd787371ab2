"""Legacy VTK, text or binary: the points and cells of polygonal data and of unstructured grids."""

import re
from itertools import groupby

import numpy as np

from ..errors import SurfaceError
from .cell_blocks import from_blocks
from .polygons import Polygons
from .text import decode

_HEADER = re.compile(rb"^\s*(ASCII|BINARY)\s+DATASET\s+(\w+)", re.I | re.M)
_SECTION = re.compile(
    rb"\b(POINTS|POLYGONS|TRIANGLE_STRIPS|CELLS|CELL_TYPES|POINT_DATA|CELL_DATA)\s+(\d{1,18})\b[ \t]*(\w*)\s*?\n", re.I
)
_NUMBERS = {"float": ">f4", "double": ">f8", "int": ">i4", "long": ">i8", "vtktypeint32": ">i4", "vtktypeint64": ">i8"}
# VTK's cell types: meshio's name, and the number of vertices if it is fixed.
_CELLS = {
    **dict.fromkeys((1, 2, 3, 4, 21, 35, 68), ("line", 0)),
    5: ("triangle", 3),
    6: ("triangle_strip", 0),
    7: ("polygon", 0),
    9: ("quad", 4),
    10: ("tetra", 4),
    22: ("triangle6", 6),
    24: ("tetra10", 10),
}


class _Body:
    """What is left to read."""

    def __init__(self, rest: bytes, binary: bool) -> None:
        self.rest, self.binary = rest, binary

    def take(self, match: re.Match[bytes] | None) -> list[str]:
        if match is None:
            return []
        self.rest = self.rest[match.end() :]
        return [group.decode().lower() for group in match.groups()]

    def array(self, count: int, kind: str, what: str) -> np.ndarray:
        if kind not in _NUMBERS:
            raise SurfaceError(f"the {what} have the number type {kind!r}, which is not read")
        dtype = np.dtype(_NUMBERS[kind])
        words = [] if self.binary else self.rest.split(None, count)
        if count > (len(self.rest) // dtype.itemsize if self.binary else len(words)):
            raise SurfaceError(f"the {what} claim {count} numbers, but fewer follow: the file is truncated")
        if self.binary:
            values, self.rest = np.frombuffer(self.rest, dtype, count), self.rest[count * dtype.itemsize :]
            return values
        self.rest = b"".join(words[count:])
        try:
            return np.array(words[:count], dtype=float if dtype.kind == "f" else np.int64)
        except (ValueError, OverflowError) as error:
            raise SurfaceError(f"expected {count} numbers for the {what}: {error}") from None

    def labelled(self, label: bytes, count: int, what: str) -> np.ndarray | None:
        """An array of whole numbers under its own heading, as version 5 writes them."""
        found = self.take(re.match(rb"\s*%s\s+(vtktypeint\d+|int|long)\s*?\n" % label, self.rest, re.I))
        return self.array(count, found[0], what) if found else None

    def cells(self, count: int, size: str, what: str) -> list[list[int]]:
        wrong = SurfaceError(f"the {what} do not match their counts: the file is truncated or damaged")
        if not size.isdigit() or len(size) > 18:
            raise wrong
        if (offsets := self.labelled(b"OFFSETS", count, what)) is not None:
            indices = self.labelled(b"CONNECTIVITY", int(size), what)
            if indices is None or (count and (offsets[0], offsets[-1]) != (0, len(indices))):
                raise wrong
            if np.any(offsets[1:] < offsets[:-1]):
                raise wrong
            return [cell.tolist() for cell in np.split(indices, offsets)[1:-1]]
        numbers, cells, at = self.array(int(size), "int", what).tolist(), [], 0
        while at < len(numbers) and numbers[at] >= 0:
            cells.append(numbers[at + 1 : (at := at + 1 + numbers[at])])
        if (len(cells), at) != (count, len(numbers)):
            raise wrong
        return cells


def read_vtk(data: bytes) -> Polygons:
    header = _HEADER.search(data)
    if not (binary := header is not None and header[1].upper() == b"BINARY"):
        header = _HEADER.search(data := decode(data).encode())
    if header is None:
        raise SurfaceError("there is no line ASCII or BINARY before DATASET: the file is truncated, or is not VTK")
    if header[2].upper() not in (b"POLYDATA", b"UNSTRUCTURED_GRID"):
        raise SurfaceError(f"the dataset is {header[2].decode()}, not POLYDATA or UNSTRUCTURED_GRID")

    body, points = _Body(data[header.end() :], binary), np.empty((0, 3))
    cells: list[list[int]] = []
    types: list[int] = []
    while (section := body.take(_SECTION.search(body.rest))) and not section[0].endswith("_data"):
        name, count, word = section[0], int(section[1]), section[2]
        if name == "points":
            points = body.array(3 * count, word, name).reshape(-1, 3)
        elif name == "cell_types":
            types += body.array(count, "int", name).tolist()
        else:
            cells += (new := body.cells(count, word, name))
            types += {"polygons": [7], "triangle_strips": [6], "cells": []}[name] * len(new)
    if len(types) != len(cells):
        raise SurfaceError(f"there are {len(cells)} cells but {len(types)} cell types: the file is truncated")

    blocks = []
    for (number, size), run in groupby(zip(types, cells), lambda pair: (pair[0], len(pair[1]))):
        kind, expected = _CELLS.get(number, (str(number), 0))
        if expected not in (0, size):
            raise SurfaceError(f"a cell of the type {kind} has {size} vertices, not {expected}")
        blocks.append((kind, np.array([cell for _, cell in run], dtype=np.int64)))
    return from_blocks(points, blocks)
