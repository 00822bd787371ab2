"""Tables of numbers, as people type them and as spreadsheets, pandas and ``numpy.savetxt`` save them.

Fields are separated by semicolons, bars, commas or white space, and may be quoted. A comma is a decimal comma where
something else separates the fields. Lines of text may precede the numbers, and the last of those is the header.
"""

import csv
import re
from typing import NamedTuple

from .text import check_text, decode

_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|inf|infinity|nan)", re.IGNORECASE)
_SPREADSHEETS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_number(field: str) -> bool:
    """Whether a ``field`` is one number, with a decimal point or a decimal comma."""
    return _NUMBER.fullmatch(field) is not None


class Row(NamedTuple):
    """The fields of one line. Empty ones at its end are left out."""

    line: int
    fields: list[str]

    def number(self, column: int) -> float:
        """The field in a ``column``, counted from 0. Raises a ValueError that names the line if it is no number."""
        field = self.fields[column] if column < len(self.fields) else ""
        if not is_number(field):
            found = repr(field[:40]) if field else "nothing"
            raise ValueError(f"line {self.line}: expected a number in column {column + 1}, but found {found}")
        return float(field.replace(",", "."))


def read_table(data: bytes) -> tuple[list[str], list[Row]]:
    """Split a text file into fields. ``#`` starts a comment.

    :arg data: the contents of the file.
    :returns: the fields of the header, which are none if there is no header, and the rows after it.
    :raises ValueError: if the file is not text, or the role of a comma is ambiguous.
    """
    if data.startswith(_SPREADSHEETS):
        raise ValueError("the file is a spreadsheet or an archive: save it as CSV")
    text = decode(data).replace("\N{MINUS SIGN}", "-")
    check_text(text)
    header: list[str] = []
    rows: list[Row] = []
    for number, line in enumerate(text.split("\n"), 1):
        fields = _fields(re.split(r"#(?![A-Z/]+[!?0]|N/A)", line)[0].strip(), number)  # #N/A and #REF! are fields
        while fields and not fields[-1]:
            fields.pop()
        if fields and (rows or _is_data(fields)):
            rows.append(Row(number, fields))
        elif fields:
            header = fields
    _check_decimal_marks(rows)
    return header, rows


def _fields(line: str, number: int) -> list[str]:
    if re.search(r'[;|"]', line):
        unquoted = re.sub(r'"[^"]*"', "", line)
        separator = next((mark for mark in ";|\t," if mark in unquoted), " ")
        try:
            return [field.strip() for field in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
        except csv.Error as error:
            raise ValueError(f"line {number}: {error}") from None
    if re.search(r"\d[\xa0\u202f]\d{3}(?![\d.,])", line):
        raise ValueError(f"line {number}: a no-break space may separate thousands or fields: use none, or a plain one")
    words = line.split()
    if len(words) > 1 and all(is_number(word) and word.strip(",") == word for word in words if "," in word):
        return words
    fields = re.split(r"\s*,\s*|\s+", line)
    if re.search(r",\s", line) and re.search(r"\d,\d", line) and _is_data(fields):
        raise ValueError(
            f"line {number}: some commas have a space after them and some do not, so these may be decimal commas: "
            "use decimal points, or semicolons between the fields"
        )
    return fields


def _is_data(fields: list[str]) -> bool:
    """Whether a line is meant as numbers, even if one of them is mistyped, and not as a title or a header."""
    numeric = [is_number(field) for field in fields if field]
    return numeric[0] or sum(numeric) >= 3


def _check_decimal_marks(rows: list[Row]) -> None:
    """Beside decimal points, a comma in a number may separate thousands, or two fields."""
    numbers = [(row.line, field) for row in rows for field in row.fields if is_number(field)]
    comma, point = (next((found for found in numbers if mark in found[1]), None) for mark in ",.")
    if comma and point:
        raise ValueError(
            f"line {comma[0]} has a comma in {comma[1]!r}, and line {point[0]} a point in {point[1]!r}: "
            "use one decimal mark, and none between thousands"
        )
