"""Surfaces of the brain: GIFTI and FreeSurfer through nibabel, and the MNI's text objects."""

import re
import zlib
from base64 import b64decode
from io import BytesIO
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import SurfaceError
from ...scratch import scratch_folder
from .containers import parse_xml
from .extras import library
from .limits import CHUNK, check_bytes, check_cells, check_points
from .number_stream import Numbers
from .polygons import Polygons

# The first bytes of FreeSurfer's surfaces.
_TRIANGLES = b"\xff\xff\xfe"
_QUADS = b"\xff\xff\xff"
_NEW_QUADS = b"\xff\xff\xfd"
_STRUCTURE = "AnatomicalStructurePrimary"
_MAX_DIMENSIONS = 6
"""Of an array, by GIFTI's specification."""


def read_gifti(data: bytes, folder: Path = Path()) -> Polygons:
    """Read a GIFTI surface, with its coordinates as they are stored. The arguments are those of :func:`gifti_image`.

    :raises SurfaceError: as that function does, and if the file holds no surface.
    """
    image = gifti_image(data, folder)
    points, triangles = (image.get_arrays_from_intent(intent) for intent in ("pointset", "triangle"))
    if len(points) != 1 or len(triangles) != 1:
        raise SurfaceError(
            f"a surface has one array of points and one of triangles, but the file has {len(points)} and "
            f"{len(triangles)}: for data on a surface, give the .surf.gii file that it belongs to"
        )
    polygons = Polygons.from_triangles(points[0].data, triangles[0].data)
    polygons.structure = points[0].meta.get(_STRUCTURE) or image.meta.get(_STRUCTURE)
    return polygons


def gifti_image(data: bytes, folder: Path) -> Any:
    """Parse a GIFTI file into nibabel's ``GiftiImage``.

    :arg data: its contents.
    :arg folder: where its external arrays are.
    :raises SurfaceError: if nibabel is missing, or the file is damaged or beyond the limits.
    """
    if b"<GIFTI" in data and b"</GIFTI>" not in data:
        raise SurfaceError("the file is truncated: it does not end with </GIFTI>")
    with library("brain", "GIFTI"):
        from nibabel.gifti.parse_gifti_fast import GiftiImageParser

        _check_arrays(data)
        parser = GiftiImageParser(mmap=False)
        parser.parse(fptr=_Named(data, folder))
        if parser.img is None:
            raise SurfaceError("the file is XML, but not GIFTI")
        return parser.img


def _check_arrays(data: bytes) -> None:
    """Refuse arrays that declare more than the limits, or unpack to more than they declare. nibabel checks neither."""
    from nibabel.gifti.util import gifti_encoding_codes
    from nibabel.nifti1 import data_type_codes

    arrays: list[tuple[dict[str, str], list[str]]] = []  # the attributes of each, and its text
    tags = [""]

    def start(tag: str, attributes: dict[str, str]) -> None:
        tags[0] = tag
        if tag == "DataArray":
            arrays.append((attributes, []))

    parse_xml(BytesIO(data), start, text=lambda text: arrays[-1][1].append(text) if tags == ["Data"] else None)
    total = 0
    for attributes, texts in arrays:
        if (dimensions := int(attributes["Dimensionality"])) not in range(1, _MAX_DIMENSIONS + 1):
            raise SurfaceError(f"an array has {dimensions} dimensions")
        shape = [int(attributes[f"Dim{axis}"]) for axis in range(dimensions)]
        if min(shape) < 0:
            raise SurfaceError(f"an array has the shape {shape}")
        (check_cells if "TRIANGLE" in attributes.get("Intent", "") else check_points)(shape[0], "an array")
        dtype: Any = data_type_codes.dtype[attributes["DataType"]]
        size = prod(shape) * dtype.itemsize
        check_bytes(total := total + size)
        if gifti_encoding_codes.label[attributes.get("Encoding", "B64GZ")] == "B64GZ":
            stream = zlib.decompressobj()
            chunk = stream.decompress(b64decode("".join(texts)), CHUNK)
            while chunk:
                if (size := size - len(chunk)) < 0:
                    raise SurfaceError(f"an array unpacks to more than its shape {shape}")
                chunk = stream.decompress(stream.unconsumed_tail, CHUNK)


def hemisphere(name: str) -> str | None:
    """GIFTI's name for the half of the cortex that a file's ``name`` tells, as in lh.white or x_hemi-R_pial.gii."""
    words = set(re.split(r"[._]", name))
    left, right = (
        bool(words & {f"{side[0]}h", f"hemi-{side[0].upper()}", side[0].upper(), side}) for side in ("left", "right")
    )
    return None if left == right else "CortexLeft" if left else "CortexRight"


class _Named(BytesIO):
    """GIFTI's parser looks for external arrays beside the name of its file."""

    def __init__(self, data: bytes, folder: Path) -> None:
        super().__init__(data)
        self.name = str(folder / "surface.gii")


def is_freesurfer(data: bytes) -> bool:
    """Whether ``data`` starts as FreeSurfer's surfaces do. Their names, such as lh.white, have no extension."""
    return data.startswith((_TRIANGLES, _QUADS, _NEW_QUADS))


def read_freesurfer(data: bytes) -> Polygons:
    """Read the contents ``data`` of a binary FreeSurfer surface.

    :raises SurfaceError: if nibabel is missing, or the file holds no surface, is cut short or is beyond the limits.
    """
    if data.startswith(_QUADS) and len(data) == 15 + 4 * int.from_bytes(data[3:7]):
        raise SurfaceError("the file holds FreeSurfer's values per vertex: give a surface, such as lh.white")
    if data.startswith(_TRIANGLES):  # a line of text, an empty one that some tools omit, and then the counts
        body = data.partition(b"\n")[2].removeprefix(b"\n")
        data = _TRIANGLES + b"\n\n" + body
        points, faces = int.from_bytes(body[:4]), int.from_bytes(body[4:8])
        size = 8 + 12 * (points + faces)
    else:
        body = data[3:]
        points, faces = int.from_bytes(body[:3]), int.from_bytes(body[3:6])
        size = 6 + (6 if data.startswith(_QUADS) else 12) * points + 12 * faces
    if len(body) < size:
        raise SurfaceError("the FreeSurfer surface is truncated: it is shorter than its counts say")
    check_points(points)
    check_cells(faces)
    with library("brain", "FreeSurfer"), scratch_folder() as folder:
        from nibabel.freesurfer import read_geometry

        (path := folder / "surface").write_bytes(data)
        return Polygons.from_triangles(*read_geometry(path))


def read_mni(text: str) -> Polygons:
    """Read the ``text`` of an MNI object: P, five numbers for the material, points, normals, colours, and faces.

    :raises SurfaceError: if the numbers do not match their counts.
    """
    stream = Numbers(text.split()[6:], "the MNI object", at_end=True)
    count = stream.integer("i4")
    points, _normals = stream.array("f8", 6 * count).reshape(2, count, 3)
    faces, colouring = stream.integers("i4", 2)
    stream.array("f8", 4 * {0: 1, 1: faces}.get(colouring, count))  # one colour, or one for each face or each point
    sizes = np.diff(stream.array("i4", faces), prepend=0)
    corners = stream.array("i4", int(sizes.sum()))
    stream.finish()
    return Polygons(points, corners, sizes)
