"""Stanford PLY, text or binary, with faces or triangle strips and any other properties."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from ...errors import SurfaceError
from .limits import check_cells, check_points
from .polygons import Polygons, strip_triangles
from .text import decode, numbers, records

_TYPES = {
    "char": "i1",
    "uchar": "u1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "float": "f4",
    "double": "f8",
    "float32": "f4",
    "float64": "f8",
    **{f"{sign}int{8 * size}": f"{sign or 'i'}{size}" for sign in ("", "u") for size in (1, 2, 4, 8)},
}
_BYTE_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_END = re.compile(rb"^[ \t]*end_header[ \t]*(\r\n|\n|\r|$)", re.MULTILINE)


@dataclass
class _Element:
    """A table that the header declares, such as ``vertex`` or ``face``, with ``count`` rows."""

    name: str
    count: int
    properties: list[tuple[str, str, str | None]] = field(default_factory=list)
    """Name, type, and for a list the type of its length."""

    def truncated(self) -> SurfaceError:
        """The error for a file that ends within this table."""
        return SurfaceError(
            f"the header claims {self.count} of the element {self.name!r}, but the file is truncated before their end"
        )


def read_ply(data: bytes) -> Polygons:
    """Read the contents ``data`` of a .ply file.

    :raises SurfaceError: if the data do not match the header, hold no mesh, or are beyond the limits.
    """
    tables = ply_tables(data)
    if not {"x", "y", "z"} <= tables.get("vertex", {}).keys():
        raise SurfaceError("the header declares no vertex element with x, y and z")
    faces = _index_lists(tables, "face")
    for strips in _index_lists(tables, "tristrips"):
        faces += strip_triangles(strips)
    return Polygons.from_lists(np.transpose([tables["vertex"][axis] for axis in "xyz"]), faces)


def ply_tables(data: bytes) -> dict[str, dict[str, list]]:
    """The values of each property of each element, from the contents ``data`` of a .ply file."""
    if not re.search(rb"format\s+binary", data[:4096]):
        data = decode(data).encode()
    end = _END.search(data)
    header = decode(data[: end.start()] if end else data[:80])
    if not header.lstrip().lower().startswith("ply") or not end:
        raise SurfaceError("the file does not start with a whole PLY header, from 'ply' to 'end_header'")
    order, elements = _parse_header(header)
    for element in elements:
        (check_cells if element.name == "face" else check_points)(element.count, f"the element {element.name!r}")

    tables = {}
    if order:
        offset = end.end()
        for element in elements:
            tables[element.name], offset = _binary_table(element, data, offset, order)
        more = len(data[offset:].strip()) > 0
    else:
        lines = records(decode(data[end.end() :]), header.count("\n") + 2)
        tables = {element.name: _text_table(element, lines) for element in elements}
        more = next(lines, None) is not None
    if more:
        raise SurfaceError("there is more data than the header declares")
    return tables


def _parse_header(header: str) -> tuple[str, list[_Element]]:
    """The byte order, which is "" for text, and the elements."""
    order = None
    elements = []
    for line, text in enumerate(header.split("\n"), 1):
        match text.split():
            case ["format", name, *_] if name in _BYTE_ORDERS:
                order = _BYTE_ORDERS[name]
            case ["element", name, count] if count.isdecimal():
                elements.append(_Element(name, int(count)))
            case ["property", "list", size, kind, name] if (
                elements and kind in _TYPES and "int" in np.dtype(_TYPES.get(size, float)).name
            ):
                elements[-1].properties.append((name, _TYPES[kind], _TYPES[size]))
            case ["property", kind, name] if elements and kind in _TYPES:
                elements[-1].properties.append((name, _TYPES[kind], None))
            case ["format" | "element" | "property", *_]:
                raise SurfaceError(f"line {line}: cannot understand {text.strip()[:60]!r}")
    if order is None:
        raise SurfaceError("the header has no format line")
    return order, [element for element in elements if element.properties]


def _text_table(element: _Element, lines: Iterator[tuple[int, list[str]]]) -> dict[str, list]:
    """Take a line for each row of the element, and give the values of each property."""
    rows = list(islice(lines, element.count))
    if len(rows) < element.count:
        raise element.truncated()
    table: dict[str, list] = {name: [] for name, _, _ in element.properties}
    for line, words in rows:
        for name, kind, size_kind in element.properties:
            size = numbers(int, words, 1, line, f"the length of {name}")[0] if size_kind else 1
            words = words[bool(size_kind) :]
            values = numbers(int if size_kind and kind[0] != "f" else float, words, size, line, f"{size} of {name}")
            table[name].append(values if size_kind else values[0])
            words = words[size:]
        if words:
            raise SurfaceError(f"line {line} has more values than the header declares for {element.name!r}")
    return table


def _binary_table(element: _Element, data: bytes, offset: int, order: str) -> tuple[dict[str, list], int]:
    """The values of each property of the element that starts at ``offset``, and the offset after it.

    NumPy reads each run of rows whose lists have the same lengths, which in most files is all rows at once.
    """
    table: dict[str, list] = {name: [] for name, _, _ in element.properties}
    remaining = window = element.count  # the window bounds the rows that are tried as one run
    while remaining:
        row: list[tuple] = []
        sizes = {}
        for i, (_, kind, size_kind) in enumerate(element.properties):
            shape: tuple[int, ...] = ()
            if size_kind:
                at = offset + np.dtype(row).itemsize
                size = int.from_bytes(data[at : at + int(size_kind[1])], "little" if order == "<" else "big")
                if size * int(kind[1]) > len(data) - at:
                    raise element.truncated()
                check_points(size, f"a list of the element {element.name!r}")
                row.append((f"n{i}", order + size_kind))
                sizes[f"n{i}"] = size
                shape = (size,)
            row.append((f"v{i}", order + kind, shape))
        dtype = np.dtype(row)
        rows = np.frombuffer(data, dtype, min(remaining, window, (len(data) - offset) // dtype.itemsize), offset)
        for key, size in sizes.items():
            if (different := np.flatnonzero(rows[key] != size)).size:
                rows = rows[: different[0]]
        if not len(rows):
            raise element.truncated()
        for i, (name, _, _) in enumerate(element.properties):
            table[name] += rows[f"v{i}"].tolist()
        offset += rows.nbytes
        remaining -= len(rows)
        window = 2 * len(rows) + 16
    return table, offset


def _index_lists(tables: dict[str, dict[str, list]], element: str) -> list[list[int]]:
    """The vertices in each row of an element, or no rows if the file lacks that element."""
    table = tables.get(element, {"vertex_indices": []})
    lists = table.get("vertex_indices", table.get("vertex_index"))
    if lists is None or (lists and not (isinstance(lists[0], list) and all(isinstance(i, int) for i in lists[0]))):
        raise SurfaceError(f"the element {element!r} has no list of whole numbers called vertex_indices")
    return lists
