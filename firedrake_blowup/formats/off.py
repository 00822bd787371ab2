"""Geomview OFF, with or without colours, normals and texture coordinates."""

import re

from ..errors import SurfaceError
from .polygons import Polygons
from .text import decode, numbers, records


def read_off(data: bytes) -> Polygons:
    if re.match(rb"\w*OFF\s+BINARY", data):
        raise SurfaceError("binary OFF is not read; save the mesh as text OFF or as PLY")
    lines = list(records(decode(data)))
    if lines and (header := re.fullmatch(r"(?:ST)?C?N?(4?n?)OFF(\d*)", lines[0][1][0], re.IGNORECASE)):
        if header[1]:
            raise SurfaceError("only three-dimensional OFF is read")
        counts = header[2].split() + lines[0][1][1:]
        lines[:1] = [(lines[0][0], counts)] if counts else []
    if not lines:
        raise SurfaceError("the file ends before the numbers of vertices and faces")

    (line, counts), *body = lines
    nv, nf, *edges = numbers(
        int, counts, min(max(len(counts), 2), 3), line, "OFF and the numbers of vertices and faces"
    )
    if min(nv, nf) < 0 or len(body) < nv + nf:
        raise SurfaceError(
            f"the header claims {nv} vertices and {nf} faces, but only {len(body)} lines follow: "
            "the file is truncated or the header is wrong"
        )
    extra = body[nv + nf :]
    if extra and not (edges == [len(extra)] and all(len(words) == 2 for _, words in extra)):
        raise SurfaceError(f"line {extra[0][0]}: there is more data than the header's {nv} vertices and {nf} faces")

    vertices = [numbers(float, words, 3, line, "three coordinates") for line, words in body[:nv]]
    faces = []
    for line, words in body[nv : nv + nf]:
        (size,) = numbers(int, words, 1, line, "the size of a face")
        faces.append(numbers(int, words[1:], size, line, f"{size} vertex indices"))
    return Polygons.from_lists(vertices, faces)
