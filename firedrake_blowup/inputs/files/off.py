"""Geomview OFF, text or binary, with any header: colours, normals, texture coordinates and other dimensions."""

import re
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...errors import SurfaceError
from .limits import check_cells, check_points
from .number_stream import Numbers
from .polygons import Polygons
from .text import decode, numbers, records

# The specification has the order [ST][C][N][4][n]OFF, and MeshLab writes NCOFF.
_HEADER = r"((?:ST|[CN4n])*)(?i:OFF)"
_HEADER_LINES = 5
"""At most: the keyword, the dimension and three counts."""
Lines = list[tuple[int, list[str]]]
"""The number and the words of each line."""


class _Vertex(NamedTuple):
    """What the header says that each vertex holds."""

    flags: str
    dimension: int

    @property
    def coordinates(self) -> int:
        """The number of coordinates. The flag 4 adds a homogeneous one."""
        return self.dimension + ("4" in self.flags)

    @property
    def widths(self) -> list[int]:
        """How many numbers a vertex may have. A colour has four by the standard, or three or one in some tools."""
        plain = self.coordinates + self.dimension * ("N" in self.flags) + 2 * ("ST" in self.flags)
        return [plain + colour for colour in ((4, 3, 1) if "C" in self.flags else (0,))]

    def in_space(self, rows: object) -> np.ndarray:
        """The positions, of shape (vertices, 3), from the ``rows`` of coordinates."""
        points = np.array(rows, dtype=float).reshape(-1, self.coordinates)
        if "4" in self.flags:
            with np.errstate(all="ignore"):
                points = points[:, :-1] / points[:, -1:]
        return np.pad(points, ((0, 0), (0, 3 - self.dimension)))


def _vertex(flags: str, dimension: int) -> _Vertex:
    if dimension not in (2, 3):
        raise SurfaceError(f"the vertices have {dimension} dimensions, and only 2 or 3 are read")
    return _Vertex(flags, dimension)


def read_off(data: bytes) -> Polygons:
    """Read the contents ``data`` of a .off file.

    Text is first read with a vertex or a face on each line. If that fails, it is read as a stream of words, in each
    layout that the header allows, until one uses all the words.

    :raises SurfaceError: with the fault of the first reading if none succeeds, or if the file is beyond the limits.
    """
    if binary := re.match(rb"(?:\s*#.*\n)*\s*%s[ \t]+BINARY.*\n" % _HEADER.encode(), data):
        return _read_binary(binary[1].decode(), data[binary.end() :])
    rest = records(decode(data))
    lines = list(islice(rest, _HEADER_LINES))
    flags = ""
    if lines:
        line, (word, *words) = lines[0]
        if header := re.fullmatch(_HEADER + r"(\d*)", word) or re.fullmatch(_HEADER + r"(\d*)", word.upper()):
            flags = header[1]
            words = header[2].split() + words
            lines[:1] = [(line, words)] if words else []
    vertex = _vertex(flags, _take(lines, 1, "the dimension")[0] if "n" in flags else 3)
    what = "OFF and the numbers of vertices and faces"

    # Some tools leave out the number of edges, which only the end of a line can show.
    on_one_line = len(lines) > 0 and len(lines[0][1]) == 2
    nv, nf, *edges = _take(lines, 2 if on_one_line else 3, what)
    _check_counts(nv, nf)
    lines += rest
    try:
        return _read_lines(lines, vertex, nv, nf, edges)
    except SurfaceError:
        for skip in (0, 1) if on_one_line else (0,):
            for width in vertex.widths:
                for colours in (False, True):
                    with suppress(ValueError, IndexError):
                        return _read_words(lines, skip, vertex, width, nv, nf, colours)
        raise


def _check_counts(nv: int, nf: int) -> None:
    if min(nv, nf) < 0:
        raise SurfaceError(f"the header claims {nv} vertices and {nf} faces")
    check_points(nv, "the header")
    check_cells(nf, "the header")


def _take(lines: Lines, count: int, what: str) -> list[int]:
    """Remove ``count`` whole numbers from the start of ``lines``. ``what`` names them in a message."""
    taken: list[int] = []
    while len(taken) < count:
        if not lines:
            raise SurfaceError(f"the file ends before {what.removeprefix('OFF and ')}")
        line, words = lines[0]
        size = min(count - len(taken), len(words))
        taken += numbers(int, words, size, line, what)
        lines[:1] = [(line, words[size:])] if words[size:] else []
    return taken


def _read_lines(lines: Lines, vertex: _Vertex, nv: int, nf: int, edges: list[int]) -> Polygons:
    """A line for each vertex and each face, where whatever follows the coordinates or the indices is left out."""
    if len(lines) < nv + nf:
        short = sum(len(words) for _, words in lines) < nv * min(vertex.widths) + 4 * nf
        raise SurfaceError(
            f"the header claims {nv} vertices and {nf} faces, but "
            + (
                f"only {len(lines)} lines follow: the file is truncated or the header is wrong"
                if short or all(len(words) == len(lines[0][1]) for _, words in lines[:nv])
                else "the numbers that follow do not make that many"
            )
        )
    what = f"{vertex.coordinates} coordinates".replace("3", "three")
    vertices = [numbers(float, words, vertex.coordinates, line, what) for line, words in lines[:nv]]
    extra = lines[nv + nf :]
    if extra and not (edges == [len(extra)] and all(len(words) == 2 for _, words in extra)):
        raise SurfaceError(f"line {extra[0][0]}: there is more data than the header's {nv} vertices and {nf} faces")
    faces = []
    for line, words in lines[nv : nv + nf]:
        (size,) = numbers(int, words, 1, line, "the size of a face")
        faces.append(numbers(int, words[1:], size, line, f"{size} vertex indices"))
    return Polygons.from_lists(vertex.in_space(vertices), faces)


def _read_words(lines: Lines, skip: int, vertex: _Vertex, width: int, nv: int, nf: int, colours: bool) -> Polygons:
    """Read words whose lines end anywhere, or raise a ValueError or an IndexError if they do not fit.

    After ``skip`` words come ``nv`` vertices of ``width`` numbers, and ``nf`` faces. With ``colours``, the rest of the
    line on which a face ends is its colour.
    """
    words = [word for _, line in lines for word in line]
    sizes = [len(line) for _, line in lines]
    line_ends = np.repeat(np.cumsum(sizes), sizes).tolist()
    at = skip + nv * width
    faces = []
    vertices = np.array(words[skip:at], dtype=float).reshape(nv, width)[:, : vertex.coordinates]
    for _ in range(nf):
        end = at + 1 + int(words[at])
        faces.append([int(word) for word in words[at + 1 : end]])
        at = line_ends[end - 1] if colours else end
        if len(faces[-1]) < 3 or at - end not in (0, 1, 3, 4) or not 0 <= min(faces[-1]) <= max(faces[-1]) < nv:
            raise ValueError
    if at != len(words):
        raise ValueError
    return Polygons.from_lists(vertex.in_space(vertices), faces)


def _read_binary(flags: str, data: bytes) -> Polygons:
    """Geomview's numbers are big-endian, and each face ends with the size of its colour and that colour.

    PMP and OpenMesh write little-endian numbers, and no colours. Their counts are then smaller that way round.
    """
    standard = max(np.frombuffer(data[:8].ljust(8), ">u4")) <= max(np.frombuffer(data[:8].ljust(8), "<u4"))
    stream = Numbers(data, "the file", ">" if standard else "<", at_end=True)
    vertex = _vertex(flags, stream.integer("i4") if "n" in flags else 3)
    nv, nf, _ = stream.integers("i4", 3)
    _check_counts(nv, nf)
    (rows,) = stream.table(nv, ("f4", vertex.widths[0]))
    faces = []
    for _ in range(nf):
        faces.append(stream.integers("i4", stream.integer("i4")))
        stream.array("f4", stream.integer("i4") if standard else 0)
    stream.finish()
    return Polygons.from_lists(vertex.in_space(rows[:, : vertex.coordinates]), faces)
