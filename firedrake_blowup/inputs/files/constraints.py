"""The directions that a field must take on some faces: a table with the columns face, x, y, z and perhaps weight."""

import re
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .limits import MAX_CELLS, read_limited
from .tables import Row, is_number, read_table

_NAMES = {
    "face": r"(face|triangle|tri|cell|f)s?(id|index|number|no)?",
    **{axis: rf"([duv]|dir|direction)?{axis}" for axis in "xyz"},
    "weight": r"w|weights?",
}
"""What a header may call each column, in lower case and with only its letters."""
_EXPECTED = "expected 'face x y z' or 'face x y z weight'"


class Constraints(NamedTuple):
    """The arguments of :func:`smoothest_field` with these names."""

    faces: np.ndarray
    """Shape (constraints,), counted from 0."""
    directions: np.ndarray
    """Shape (constraints, 3)."""
    weights: np.ndarray
    """Shape (constraints,). A hard constraint has infinity."""


def read_constraints(path: str | PathLike) -> Constraints:
    """Read a file of constraints.

    :arg path: a :mod:`table <.tables>`. If its header names the columns, they may come in any order, among others.
    :raises ValueError: if a line has no meaning, or more than one. The message names the line and the cause.
    :raises OSError: if the file cannot be read.
    """
    try:
        header, rows = read_table(read_limited(Path(path)))
        if not rows:
            raise ValueError(f"there are no constraints: {_EXPECTED}")
        columns = _named_columns(header)
        table = np.array([_constraint(row, columns, header) for row in rows])
    except ValueError as error:
        raise ValueError(f"{path}, {error}" if str(error).startswith("line") else f"{path}: {error}") from None
    return Constraints(table[:, 0].astype(int), table[:, 1:4], table[:, 4])


def _named_columns(header: list[str]) -> dict[str, int] | None:
    """The column of each quantity, or None if the header leaves them in the usual order."""
    columns: dict[str, int] = {}
    for column, title in enumerate(header):
        letters = re.sub(r"\(.*\)|\[.*\]|[^a-z]", "", title.lower())
        for name, pattern in _NAMES.items():
            if re.fullmatch(pattern, letters) and columns.setdefault(name, column) != column:
                raise ValueError(f"the header has two columns for {name}")
    if columns.keys() >= {"face", "x", "y", "z"}:
        return columns
    if len(columns) > 1 and any(column != list(_NAMES).index(name) for name, column in columns.items()):
        raise ValueError(f"the header {' '.join(header)[:60]!r} does not name the columns face, x, y and z")
    return None


def _constraint(row: Row, columns: dict[str, int] | None, header: list[str]) -> list[float]:
    """The face, the direction and the weight in one row."""
    width = len(row.fields)
    if columns is None:
        if width not in (4, 5):
            advice = ". If commas are decimal, put semicolons between the fields" if width > 5 else ""
            raise ValueError(f"line {row.line}: {_EXPECTED}, but found {width} fields{advice}")
        columns = {name: column for column, name in enumerate(_NAMES)}
    elif width > len(header):
        raise ValueError(
            f"line {row.line} has {width} fields, and the header {len(header)}: "
            "name every column, and if commas are decimal, put semicolons between the fields"
        )
    elif "weight" not in columns:
        for column in range(max(columns.values()) + 1, width):
            if is_number(row.fields[column]):
                raise ValueError(f"the column {header[column][:40]!r} has numbers: call it 'weight', or remove it")
    face, *direction = (row.number(columns[name]) for name in ("face", "x", "y", "z"))
    _check_face(row, face, row.fields[columns["face"]])
    soft = columns.get("weight", width) < width and row.fields[columns["weight"]]
    return [face, *direction, row.number(columns["weight"]) if soft else np.inf]


def _check_face(row: Row, face: float, written: str) -> None:
    if not (face.is_integer() and 0 <= face < MAX_CELLS):
        raise ValueError(f"line {row.line}: the face {written[:40]!r} is not a whole number from 0, with no separators")
    three_decimals = [bool(re.fullmatch(r"[-+]?\d+[.,]\d{3}", field)) for field in row.fields]
    if face and re.fullmatch(r"\d{1,3}[.,]000", written) and sum(three_decimals) < 4:
        raise ValueError(f"line {row.line}: the face {written!r} may be {face:g} or {1000 * face:g}: write it so")
