"""STL, text or binary. Corners at the same position become one vertex, numbered by first appearance."""

import numpy as np

from ..errors import SurfaceError
from .polygons import Polygons
from .text import decode, numbers, records

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])


def read_stl(data: bytes) -> Polygons:
    # A binary header may start with "solid" too, so the size decides first.
    claimed = int.from_bytes(data[80:84], "little")
    fits = len(data) >= 84 and 0 <= len(data) - 84 - claimed * _FACET.itemsize < _FACET.itemsize
    if fits:
        corners = np.frombuffer(data, _FACET, claimed, 84)["corners"].reshape(-1, 3).astype(float)
    elif "\0" not in (text := decode(data)) and text.lstrip()[:5].lower() == "solid":
        corners = _text_corners(text)
    elif len(data) < 84:
        raise SurfaceError("the file is not text STL, and is too short for binary STL")
    else:
        raise SurfaceError(
            f"the header claims {claimed} triangles, but the file has room for "
            f"{(len(data) - 84) // _FACET.itemsize}: it is truncated, or it is not STL"
        )

    _, first, inverse = np.unique(corners + 0.0, axis=0, return_index=True, return_inverse=True)
    rank = np.argsort(np.argsort(first))
    return Polygons.from_triangles(corners[np.sort(first)], rank[inverse].reshape(-1, 3))


def _text_corners(text: str) -> np.ndarray:
    corners: list[list[float]] = []
    facets, keyword = 0, ""
    for line, (word, *words) in records(text):
        keyword = word.lower()
        if keyword == "vertex":
            corners.append(numbers(float, words, 3, line, "three coordinates"))
        elif keyword == "endfacet":
            facets += 1
            if len(corners) != 3 * facets:
                raise SurfaceError(f"line {line}: the facet does not have three vertices")
    if not keyword.startswith("end") or keyword in ("endloop", "endfacet") or len(corners) != 3 * facets:
        raise SurfaceError("the file is truncated: it does not end with endsolid after whole facets")
    return np.array(corners).reshape(-1, 3)
