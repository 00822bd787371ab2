"""What VTK's readers need: the files that a collection names, in their spelling, whole and within the limits."""

import re
from io import BytesIO
from math import prod
from pathlib import Path

import numpy as np

from ...errors import SurfaceError
from .containers import parse_xml, unpacked
from .limits import check_bytes, check_cells, check_nesting, check_placements, check_points
from .text import decode

_SERIAL = "UnstructuredGrid", "PolyData", "StructuredGrid", "RectilinearGrid", "ImageData"
_CELL_COUNTS = "NumberOfCells", "NumberOfVerts", "NumberOfLines", "NumberOfStrips", "NumberOfPolys"
_GRID = re.compile(rb"\b(DIMENSIONS|EXTENT)((?:\s+[-+]?\d{1,30}){3,6})", re.I)
_ENCODING = re.compile(rb"^\s*(ASCII|BINARY)\s+(?=DATASET\s)", re.I | re.M)
_GEOMETRY = rb"POINTS|VERTICES|LINES|POLYGONS|TRIANGLE_STRIPS|CELLS|CELL_TYPES|OFFSETS|CONNECTIVITY|._COORDINATES"
_HEADING = re.compile(
    rb"\b(POINTS|VERTICES|LINES|POLYGONS|TRIANGLE_STRIPS|CELLS|CELL_TYPES)[ \t]+(\d{1,30})[ \t]*(\w{0,30})\s*?\n", re.I
)


class SerialFiles:
    """The files that hold the cells: one file itself, or those that it names, through any number of others.

    :arg data: the contents of the first file.
    :arg folder: where that file is.
    :raises SurfaceError: if a file is missing or cut short, or together they are beyond the limits.
    """

    def __init__(self, data: bytes, folder: Path) -> None:
        self.contents: list[tuple[str, bytes]] = []
        """For each file, the type of its dataset or "legacy", and its bytes as VTK can read them."""
        self.notes: list[str] = []
        self.bytes = self.points = self.cells = 0
        """The sums of what the files declare."""
        self._seen: set[Path] = set()
        self._add(data, folder, ())

    def _add(self, data: bytes, folder: Path, above: tuple[Path, ...]) -> None:
        """Take a file, which was reached through the files ``above``."""
        self.bytes += len(data)
        check_bytes(self.bytes)
        if b"<AppendedData" not in data and "<VTKFile" in decode(data[:4096]):
            data = re.sub(r"\A\s*(<\?xml.*?\?>)?", "", decode(data)).encode()
        if not re.search(rb"<VTKFile\b", data[:65536]):
            self._add_legacy(_legacy(data))
            return
        if b"</VTKFile>" not in data[-4096:]:
            raise SurfaceError("the file is truncated: it does not end with </VTKFile>")
        elements: list[tuple[str, dict[str, str]]] = []

        def keep(tag: str, attributes: dict[str, str]) -> None:
            elements.append((tag, attributes))
            check_placements(len(elements))

        # Appended data need not be text.
        parse_xml(BytesIO(data.partition(b"<AppendedData")[0].lstrip()), keep, whole=False)
        kind = next((attributes.get("type", "") for tag, attributes in elements if tag == "VTKFile"), "")
        if kind in _SERIAL:
            self._count_xml(elements)
            self.contents.append((kind, data))
        else:
            for name in self._named_files([attributes for _, attributes in elements], kind):
                self._add_named(name, folder, above)

    def _add_named(self, name: str, folder: Path, above: tuple[Path, ...]) -> None:
        if not (path := folder / name).is_file():
            raise SurfaceError(f"its piece {name!r} is missing")
        if (target := path.resolve()) in above:
            raise SurfaceError("the files name each other in a circle")
        if target in self._seen:  # a second copy would lie on the first
            return
        self._seen.add(target)
        check_nesting(len(above) + 1, "the collection")
        try:
            self._add(unpacked(path), path.parent, (*above, target))
        except SurfaceError as error:
            raise SurfaceError(f"in {name!r}: {error}" if len(above) < 3 else str(error)) from None

    def _named_files(self, elements: list[dict[str, str]], kind: str) -> list[str]:
        """The files of the first time step."""
        entries = [entry for entry in elements if entry.get("Source") or entry.get("file")]
        if not entries:
            raise SurfaceError(f"the file has the type {kind!r}, and neither holds a mesh nor names one")
        times = [entry.get("timestep") for entry in entries]
        if len(set(times)) > 1:
            self.notes.append(f"read the first of {len(set(times))} time steps")
        return [entry.get("Source") or entry["file"] for entry, time in zip(entries, times) if time == times[0]]

    def _count_xml(self, elements: list[tuple[str, dict[str, str]]]) -> None:
        for tag, attributes in elements:
            if "WholeExtent" in attributes:
                self._count_grid(_sides(_integers(attributes["WholeExtent"])))
            elif tag == "Piece":
                cells = _integers(" ".join(attributes.get(name, "") for name in _CELL_COUNTS))
                self._count(sum(_integers(attributes.get("NumberOfPoints", ""))), sum(cells), "the file")

    def _add_legacy(self, data: bytes) -> None:
        if grid := _GRID.search(data):
            numbers = _integers(grid[2].decode())
            self._count_grid(numbers[:3] if grid[1].upper() == b"DIMENSIONS" else _sides(numbers))
        else:
            counts = {heading[1].upper(): int(heading[2]) for heading in _HEADING.finditer(data)}
            counts.pop(b"CELL_TYPES", None)
            self._count(counts.pop(b"POINTS", 0), sum(counts.values()), "the file")
        self.contents.append(("legacy", data))

    def _count_grid(self, sides: list[int]) -> None:
        """Count a grid with so many points along each axis."""
        self._count(prod(map(abs, sides)), prod(max(abs(side) - 1, 1) for side in sides), "the grid")

    def _count(self, points: int, cells: int, what: str) -> None:
        self.points += abs(points)
        self.cells += abs(cells)
        check_cells(self.cells, what)
        check_points(self.points, what)


def _integers(text: str) -> list[int]:
    try:
        return [int(word) for word in text.split()]
    except ValueError:
        raise SurfaceError(
            f"expected whole numbers for a count or an extent, but found {text.strip()[:60]!r}"
        ) from None


def _sides(extent: list[int]) -> list[int]:
    """The numbers of points along the axes, from the first and the last index on each."""
    return [max(last - first + 1, 0) for first, last in zip(extent[::2], extent[1::2])]


def _legacy(data: bytes) -> bytes:
    """A legacy file under a header of our own, and without the data arrays that VTK's reader could trip on."""
    encoding = _ENCODING.search(data)
    if not (binary := encoding is not None and encoding[1].upper() == b"BINARY"):
        encoding = _ENCODING.search(data := decode(data).encode() + b"\n")
    if encoding is None:
        raise SurfaceError("the file is not VTK's: it has neither <VTKFile>, nor ASCII or BINARY before DATASET")
    body = data[encoding.end() :]
    if not re.search(rb"vtkGhost|HigherOrderDegrees", body):  # no other array bears on the surface
        body = re.split(rb"\n\s*(?:POINT|CELL)_DATA[ \t]+\d+\s", body, maxsplit=1, flags=re.I)[0] + b"\n"
        if not binary:  # blank lines end metadata, and editors add and remove those
            body = re.sub(rb"(?ms)^\s*METADATA\s.*?(?=^\s*(?:%s)\s|\Z)" % _GEOMETRY, b"", body)
    if not binary:  # keep all the digits that the text has
        body = re.sub(rb"(?i)(\bPOINTS\s+\d+\s+)float\b", rb"\1double", body)
    offsets = re.search(rb"(?i)\n\s*OFFSETS[ \t]+\w+\s", body) is not None
    _check_counts(body, binary, offsets)
    return b"# vtk DataFile Version %s\nmesh\n%s\n%s" % (b"5.1" if offsets else b"4.2", encoding[1], body)


def _check_counts(body: bytes, binary: bool, offsets: bool) -> None:
    """Refuse a legacy file that is shorter than its headings say. With ``offsets``, it has the cells of version 5.1."""
    blank = np.frombuffer(body, np.uint8) <= ord(" ")
    headings = {heading[1].decode().lower(): heading for heading in _HEADING.finditer(body)}
    for name, heading in headings.items():
        count = int(heading[2])
        word = heading[3]  # the type of the points, or the size of a list of cells
        claimed = 3 * count if name == "points" else count * offsets + int(word) if word.isdigit() else count
        rest = blank[heading.end() - 1 :]
        width = {b"double": 8, b"float": 4}.get(word.lower(), 1) if name == "points" else 4
        if claimed > (len(rest) // width if binary else np.count_nonzero(rest[:-1] & ~rest[1:])):
            raise SurfaceError(f"the {name} claim {claimed} numbers, but fewer follow: the file is truncated")
    if "cells" in headings:
        if "cell_types" not in headings:
            raise SurfaceError("the cells have no CELL_TYPES after them: the file is truncated")
        if max(int(headings["cells"][2]) - offsets, 0) != int(headings["cell_types"][2]):
            raise SurfaceError("the numbers of CELLS and of CELL_TYPES do not match")
