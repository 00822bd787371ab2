"""STL, text or binary. Corners at the same position become one vertex, numbered by first appearance."""

import numpy as np

from ...errors import SurfaceError
from .limits import check_cells
from .polygons import Polygons
from .text import decode, numbers, records

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])


def read_stl(data: bytes) -> Polygons:
    """Read the contents ``data`` of a .stl file. Its normals are ignored.

    :raises SurfaceError: if it is damaged, cut short or beyond the limits.
    """
    # A binary header may start with "solid" too, so the size decides first.
    claimed = int.from_bytes(data[80:84], "little")
    notes: list[str] = []
    if not 0 <= len(data) - 84 - claimed * _FACET.itemsize < _FACET.itemsize and "\0" not in (
        text := decode(data).rstrip("\0")
    ):
        corners = _text_corners(text)
    else:
        corners, notes = _binary_corners(data, claimed)

    _, first, inverse = np.unique(corners + 0.0, axis=0, return_index=True, return_inverse=True)  # -0 + 0 is 0
    rank = np.argsort(np.argsort(first))
    polygons = Polygons.from_triangles(corners[np.sort(first)], rank[inverse].reshape(-1, 3))
    polygons.notes = notes
    polygons.slits = False
    return polygons


def _binary_corners(data: bytes, claimed: int) -> tuple[np.ndarray, list[str]]:
    """The corners, of shape (3 triangles, 3), and the notes. ``claimed`` is the count after the header's 80 bytes."""
    if len(data) < 84:
        raise SurfaceError("the file is not text STL, and is too short for binary STL")
    room, odd = divmod(len(data) - 84, _FACET.itemsize)
    if claimed > room:
        raise SurfaceError(
            f"the header claims {claimed} triangles, but the file has room for {room}: "
            "it is truncated, or it is not STL"
        )
    extra = data[84 + claimed * _FACET.itemsize :]
    notes = []
    if len(extra) >= _FACET.itemsize and not odd and len(set(extra)) > 1 and not extra.isascii():
        if claimed:
            raise SurfaceError(f"the header claims {claimed} triangles, but {room} follow: correct its count")
        claimed = room
        notes = [f"the header gives no count: read the {room} triangles that follow it"]
    elif extra.strip():
        notes = [f"left out {len(extra)} bytes after the header's {claimed} triangles"]
    check_cells(claimed)
    with np.errstate(invalid="ignore"):
        return np.frombuffer(data, _FACET, claimed, 84)["corners"].reshape(-1, 3).astype(float), notes


def _text_corners(text: str) -> np.ndarray:
    """The corners of the facets of all solids. Shape (3 triangles, 3)."""
    if text.lstrip()[:5].lower() != "solid":
        raise SurfaceError("the file is text, but does not start with 'solid' as text STL does")
    check_cells(text.count("endfacet") + text.count("ENDFACET"))
    corners: list[list[float]] = []
    facets = 0
    ended = False
    for line, (word, *words) in records(text):
        keyword = word.lower()
        if keyword.startswith(("end", "solid", "facet", "vertex")):
            ended = keyword.startswith("end") and keyword not in ("endloop", "endfacet")
        if keyword == "vertex":
            corners.append(numbers(float, words, 3, line, "three coordinates"))
        elif keyword == "endfacet":
            facets += 1
            if len(corners) != 3 * facets:
                raise SurfaceError(f"line {line}: the facet does not have three vertices")
    if not ended:
        raise SurfaceError("the file is truncated: it does not end with endsolid")
    if len(corners) != 3 * facets:
        raise SurfaceError("the last facet has no endfacet")
    return np.array(corners).reshape(-1, 3)
