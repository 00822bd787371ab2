"""Text, however it was encoded and however its lines end."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import webencodings

from ...errors import SurfaceError
from .limits import check_lines

T = TypeVar("T")


def decode(data: bytes) -> str:
    """The text of the bytes ``data``, with every line ending in LF.

    It is UTF-8, or UTF-16 with a byte-order mark. Only comments and names are not ASCII, so code pages do not matter.
    """
    text, _ = webencodings.decode(data, webencodings.UTF8)
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")


def check_text(text: str) -> None:
    """Raise a SurfaceError if a decoded ``text`` is binary data, or has more lines than any mesh within the limits."""
    if "\0" in text:
        raise SurfaceError("expected text, but the file holds binary data: if it is text, save it as UTF-8")
    check_lines(text.count("\n"))


def logical_lines(text: str) -> list[str]:
    """The lines of a ``text``, without the comments that ``#`` starts.

    A line that ends in a backslash is left empty, and its words go to the next, so that all keep their numbers.

    :raises SurfaceError: as :func:`check_text` does.
    """
    check_text(text)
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
