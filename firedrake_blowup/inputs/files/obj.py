"""Wavefront OBJ. Texture and normal indices, groups and materials have no bearing on the surface.

The lines are sorted by their keywords, and then NumPy converts all vertices at once, and all faces.
"""

import re
from collections import defaultdict

import numpy as np

from ...errors import SurfaceError
from .brain import read_mni
from .limits import check_cells, check_points
from .polygons import Polygons
from .text import decode, logical_lines, numbers

_IGNORED = {"vt", "vn", "vp", "o", "g", "s", "l", "p", "usemtl", "mtllib", "usemap", "maplib", "mg"}


def read_obj(data: bytes) -> Polygons:
    """Read the contents ``data`` of a .obj file, which may also be an object of the MNI.

    :raises SurfaceError: with the line and the cause, if it is not understood or is beyond the limits.
    """
    text = decode(data)
    if re.match(r"\s*P(\s+[-+.\deE]+){6}\s", text):
        return read_mni(text)
    if text.startswith("p") and "\0" in text:
        raise SurfaceError("the file is a binary MNI object, which is not read: save it as text")
    check_points(text.count("\nv "))
    check_cells(text.count("\nf "))

    statements: dict[str, dict[int, str]] = defaultdict(dict)  # by keyword and line, the words after the keyword
    for number, line in enumerate(logical_lines(text), 1):
        if words := line.split(maxsplit=1):
            keyword = words[0].lower()
            statements["f" if keyword == "fo" else keyword][number] = words[1] if len(words) > 1 else ""
    if "surf" in statements:
        first = min(statements["surf"])
        raise SurfaceError(f"line {first}: free-form surfaces are not read; export the model as polygons")
    vertex_lines = statements.pop("v", {})
    polygons = Polygons(_vertices(vertex_lines), *_faces(statements.pop("f", {}), list(vertex_lines)), first=1)
    if unknown := next((keyword for keyword in statements if keyword not in _IGNORED), None):
        first = min(statements[unknown])
        polygons.notes.append(f"skipped statements that are not known, the first {unknown[:20]!r} on line {first}")
    return polygons


def _vertices(lines: dict[int, str]) -> np.ndarray:
    """The first three numbers of each line. A weight or a colour may follow them. Shape (vertices, 3)."""
    for number, line in lines.items():
        if ("v" in line or "f" in line) and {"v", "f"} & set(line.split()):
            raise SurfaceError(f"line {number} holds more than one statement")
    if lines and all(lines.values()):
        try:
            return np.loadtxt(list(lines.values()), usecols=range(3), ndmin=2)
        except ValueError:
            pass  # go line by line, to name the fault
    rows = [numbers(float, line.split(), 3, number, "three coordinates") for number, line in lines.items()]
    return np.reshape(rows, (-1, 3))


def _faces(lines: dict[int, str], vertex_lines: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The corners of all faces, counted from 0, and the size of each face.

    An index counts from 1, or if it is negative, backwards from the last vertex before its line.
    """
    sizes = np.array([len(line.split()) for line in lines.values()], dtype=np.int64)
    try:
        indices = np.array(re.sub(r"/\S*", "", " ".join(lines.values())).split(), dtype=np.int64)
        sound = len(indices) == sizes.sum() and np.all(sizes >= 3)
    except ValueError:
        sound = False
    except OverflowError:
        raise SurfaceError("a vertex index is out of range: it does not fit in 64 bits") from None
    if not sound:
        for number, line in lines.items():  # one of these raises, and names the line
            words = [word.partition("/")[0] for word in line.split()]
            numbers(int, words, max(len(words), 3), number, "three or more vertex indices")

    line_numbers = np.repeat(np.array(list(lines), dtype=np.int64), sizes)  # (corners,)
    corners = np.where(indices < 0, indices + np.searchsorted(vertex_lines, line_numbers), indices - 1)
    if (bad := np.flatnonzero(corners < 0)).size:
        raise SurfaceError(
            f"line {line_numbers[bad[0]]}: vertex index {indices[bad[0]]} is out of range "
            "(OBJ counts from 1, or backwards from -1)"
        )
    return corners, sizes
