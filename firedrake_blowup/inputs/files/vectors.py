"""Vectors on the vertices or the faces of a surface, from the arrays in its own file or in another.

A vector is an array of two or three columns, or as many arrays whose names end in x, y, z or in 0, 1, 2.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import SurfaceError
from ...scratch import scratch_folder
from .brain import gifti_image
from .child import child_process
from .containers import opened_archive, suffix_of, unpacked
from .extras import require
from .limits import MAX_BYTES
from .npz import read_npy
from .ply import ply_tables
from .tables import read_table
from .text import decode
from .vtk import BYTES_PER_ENTRY, VTK_SUFFIXES
from .vtk_files import SerialFiles

GEOMETRY = {"", "n", "normal", "normals", "points", "vertices", "faces", "triangles", "lengths", "tcoords"}
"""Arrays of these names describe the mesh, and are taken only by name. Nothing comes before the x of a position."""
HEADER = 512
"""A legacy VTK file says within so many bytes whether it is binary, as its title has at most 256."""
UNNAMED = "(unnamed)"
_COMPONENT = re.compile(r"(.*?)[ _.:\[]*([xyz012])\]?", re.IGNORECASE)
_MISSING = re.compile(r"^[ \t]*(?:[,;][ \t]*)+$|(?<![\w\"])(?:NA|#?N/A)(?![\w\"])", re.MULTILINE)
"""How pandas, R and spreadsheets write a row or a number that is missing."""


class Array(NamedTuple):
    """An array in a file."""

    name: str
    on: str | None
    """Whether it has a row for each "vertex" or each "face". None if the file does not say."""
    values: np.ndarray


def read_vectors(path: Path, name: str | None = None, on: str | None = None) -> Array:
    """Read one array of vectors.

    :arg path: a file of any format in ``READERS``, gzipped or not.
    :arg name: that of the array, or those of its components with commas between. None for the file's only vectors.
    :arg on: "vertex" or "face", to pass over the arrays of the other kind.
    :returns: the array, with two or three columns.
    :raises SurfaceError: with the path, if the file is not understood, or no array or several fit.
    :raises OSError: if it cannot be read.
    """
    try:
        if (reader := READERS.get(suffix_of(path))) is None:
            raise ValueError("vectors are read from VTK, PLY, GIFTI, .npz, .npy, .csv, .tsv and .txt files only")
        arrays = [array for array in reader(unpacked(path), path.parent) if None in (on, array.on) or array.on == on]
        return _chosen([array._replace(values=array.values.squeeze()) for array in arrays], name)
    except ValueError as error:
        raise SurfaceError(f"{path}: {error}") from None


def _chosen(arrays: list[Array], name: str | None) -> Array:
    scalars = [array for array in arrays if array.values.ndim == 1]
    vectors = [array for array in arrays if array.values.shape[1:] in ((2,), (3,))] + _joined(scalars)
    if name is None:
        fitting = [array for array in vectors if array.name.lower() not in GEOMETRY]
        fitting = [array for array in fitting if array.name == UNNAMED] or fitting
    else:
        fitting = [array for array in vectors if array.name == name] or _listed(scalars, name)
    if len(fitting) == 1:
        return fitting[0]
    if len(fitting) == 2 and fitting[0].name == fitting[1].name and fitting[0].on != fitting[1].on:
        raise ValueError(f"both the vertices and the faces have {fitting[0].name!r}: choose with --on")
    if fitting:
        raise ValueError(f"there are several arrays of vectors: name one of {_names(fitting)}")
    for array in arrays:
        if array.name == (name or UNNAMED):
            raise ValueError(f"the array {array.name!r} has the shape {array.values.shape}, not (rows, 3)")
    wanted = "there is no array of vectors" + ("" if name is None else f" called {name!r}")
    if named := [array for array in vectors if array.name.lower() not in GEOMETRY]:
        raise ValueError(f"{wanted}: the file has {_names(named)}")
    raise ValueError(wanted + (f": name the components among {_names(scalars)}, as in u,v,w" if scalars else ""))


def _names(arrays: list[Array], most: int = 12) -> str:
    return ", ".join(repr(array.name) for array in arrays[:most]) + ", ..." * (len(arrays) > most)


def _stacked(name: str, components: list[Array]) -> list[Array]:
    """The vector of some scalars, if they are two or three of one kind and length."""
    if len(components) not in (2, 3) or len({(array.on, len(array.values)) for array in components}) > 1:
        return []
    return [Array(name, components[0].on, np.column_stack([array.values for array in components]))]


def _joined(scalars: list[Array]) -> list[Array]:
    """The vectors whose components share the start of their names."""
    groups: dict[tuple[str, str | None], dict[str, Array]] = defaultdict(dict)
    for array in scalars:
        if match := _COMPONENT.fullmatch(array.name):
            groups[match[1], array.on][match[2].lower()] = array
    return [
        vector
        for (name, _), group in groups.items()
        if "".join(sorted(group)) in ("xy", "xyz", "01", "012")
        for vector in _stacked(name, [group[axis] for axis in sorted(group)])
    ]


def _listed(scalars: list[Array], names: str) -> list[Array]:
    """The vectors whose components have the ``names``, with commas between."""
    wanted = [name.strip() for name in names.split(",")]
    kinds = [{array.name: array for array in scalars if array.on == on} for on in ("vertex", "face", None)]
    return [v for kind in kinds if kind.keys() >= set(wanted) for v in _stacked(names, [kind[n] for n in wanted])]


def _vtk(data: bytes, folder: Path) -> list[Array]:
    """The arrays that all pieces have, piece after piece, as the surface numbers its vertices and faces."""
    require("vtk", "VTK's files")
    files = SerialFiles(data, folder)
    contents = files.contents
    if b"<VTKFile" not in data and contents[0][0] == "legacy":  # then that copy has lost the arrays
        contents = [("legacy", data if b"BINARY" in data[:HEADER].upper() else decode(data).lstrip().encode())]
    memory = MAX_BYTES + 4 * files.bytes + BYTES_PER_ENTRY * (files.points + files.cells)
    script = Path(__file__).with_name("vtk_vectors_process.py")
    with scratch_folder() as scratch, child_process(script, "VTK's reader") as child:
        pieces = []
        for kind, content in contents:
            (scratch / "piece").write_bytes(content)
            pieces.append(child.call("read", kind, str(scratch / "piece"), memory))
    pieces = [piece for piece in pieces if any(map(len, piece.values()))]
    shared = [key for key in (pieces[0] if pieces else ()) if all(key in piece for piece in pieces)]
    return [Array(name, on, np.concatenate([piece[name, on] for piece in pieces])) for name, on in shared]


def _ply(data: bytes, _: Path) -> list[Array]:
    tables = ply_tables(data)
    return [
        Array(name, on, np.array(values))
        for on in ("vertex", "face")
        for name, values in tables.get(on, {}).items()
        if not name.startswith("vertex_ind") and len({len(row) for row in values if isinstance(row, list)}) < 2
    ]


def _gifti(data: bytes, folder: Path) -> list[Array]:
    """The data arrays. Three maps with no other array beside them are the components of one vector."""
    image = gifti_image(data, folder)
    mesh = [array for intent in ("pointset", "triangle") for array in image.get_arrays_from_intent(intent)]
    maps = [array for array in image.darrays if array not in mesh]
    arrays = [Array(array.meta.get("Name") or f"map {i + 1}", None, array.data) for i, array in enumerate(maps)]
    only_three = len(arrays) == 3 and all(array.values.squeeze().ndim == 1 for array in arrays)
    return arrays + (_stacked(UNNAMED, arrays) if only_three else [])


def _npz(data: bytes, _: Path) -> list[Array]:
    arrays = []
    with opened_archive(data, "a NumPy .npz archive") as archive:
        for member in archive.namelist():
            name = member.removesuffix(".npy")
            try:
                on = next((kind for kind in ("vertex", "face") if name.startswith(f"{kind}_")), None)
                arrays.append(Array(name, on, read_npy(archive.open(member), name)))
            except SurfaceError as error:  # text, say: that matters only if it is the array that was asked for
                if "it has the type" not in str(error):
                    raise
    return arrays


def _npy(data: bytes, _: Path) -> list[Array]:
    return [Array(UNNAMED, None, read_npy(BytesIO(data), "vectors"))]


def _table(data: bytes, _: Path) -> list[Array]:
    """The columns by their headings, and the whole table if it has no more than a vector's columns."""
    header, rows = read_table(_MISSING.sub("nan", decode(data)).encode())
    width = max((len(row.fields) for row in rows), default=0)
    table = np.full((len(rows), width), np.nan)
    for values, row in zip(table, rows):
        for column, field in enumerate(row.fields):
            if field:
                values[column] = row.number(column)
    if len(header) == width and header[:1] == [""]:  # the index of pandas or R
        header, table = header[1:], table[:, 1:]
    columns = [Array(name, None, column) for name, column in zip(header, table.T) if len(header) == table.shape[1]]
    return columns if columns and table.shape[1] > 3 else [*columns, Array(UNNAMED, None, table)]


READERS: dict[str, Callable[[bytes, Path], list[Array]]] = {
    **dict.fromkeys(VTK_SUFFIXES, _vtk),
    ".ply": _ply,
    ".gii": _gifti,
    ".npz": _npz,
    ".npy": _npy,
    **dict.fromkeys((".csv", ".tsv", ".txt"), _table),
}
