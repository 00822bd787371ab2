"""Text, however it was encoded and however its lines end."""

import codecs
import re
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from ...errors import SurfaceError
from .limits import check_lines

T = TypeVar("T")

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes) -> str:
    """The text of the bytes ``data``, with every line ending in LF.

    A byte-order mark tells the encoding, or else the zeros of UTF-16 do. All other text is read as UTF-8: only
    comments and names are not ASCII, so their code page does not matter.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and len(data) >= 4:
        if data[1] == data[3] == 0 != data[0]:
            encoding = "utf-16-le"
        elif data[0] == data[2] == 0 != data[1]:
            encoding = "utf-16-be"
    text = data.decode(encoding, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")


def logical_lines(text: str) -> list[str]:
    """The lines of a ``text``, without the comments that ``#`` starts.

    A line that ends in a backslash is left empty, and its words go to the next, so that all keep their numbers.

    :raises SurfaceError: if the text is binary data, or has more lines than any mesh within the limits.
    """
    if "\0" in text:
        raise SurfaceError("expected text, but the file holds binary data")
    check_lines(text.count("\n"))
    text = re.sub(r"#.*", "", text)
    lines = text.split("\n")
    if "\\" in text:
        continued: list[str] = []
        for i, line in enumerate(lines):
            if line.rstrip().endswith("\\"):
                continued.append(line.rstrip()[:-1])
                lines[i] = ""
            elif continued:
                lines[i] = " ".join([*continued, line])
                continued = []
        lines[-1] += " ".join(continued)
    return lines


def records(text: str, start: int = 1) -> Iterator[tuple[int, list[str]]]:
    """The number, counted from ``start``, and the words of each of the :func:`logical_lines` that has any."""
    return ((number, words) for number, line in enumerate(logical_lines(text), start) if (words := line.split()))


def numbers(kind: Callable[[str], T], words: Sequence[str], count: int, line: int, what: str) -> list[T]:
    """Convert the first words of a line.

    :arg kind: ``int`` or ``float``.
    :arg words: the words of the line.
    :arg count: how many to convert.
    :arg line: the number of the line, for the message.
    :arg what: what was expected, for the message, as in "three coordinates".
    :raises SurfaceError: if the words are too few, or one is no such number.
    """
    try:
        if 0 <= count <= len(words):
            return list(map(kind, words[:count]))
    except ValueError:
        pass
    found = " ".join(words)
    raise SurfaceError(f"line {line}: expected {what}, but found {found[:60]!r}{comma_advice(found)}")


def comma_advice(text: str) -> str:
    """The end of a message about ``text`` that is no number: advice if it has a comma after a digit, or nothing."""
    return ": a number takes a decimal point, and no comma" if re.search(r"\d,", text) else ""
