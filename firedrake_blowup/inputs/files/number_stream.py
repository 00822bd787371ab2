"""The numbers of a text or binary file, taken in order."""

from collections.abc import Sequence

import numpy as np

from ...errors import SurfaceError
from .text import comma_advice


class Numbers:
    """A stream of numbers. Each method takes some, and raises a SurfaceError if they are missing or of a wrong kind.

    A *kind* is a NumPy type such as ``"i4"`` or ``"f8"``. In text it says only whether a number is whole.

    :arg source: the words of a text, or binary data.
    :arg what: names the numbers in messages, as in "the section 'vertices'".
    :arg order: the byte order of binary data, ``"<"`` or ``">"``.
    :arg at_end: whether the file ends with these numbers, so that it is truncated if they are too few.
    """

    def __init__(self, source: Sequence[str] | bytes, what: str, order: str = "<", at_end: bool = False) -> None:
        self.what = what
        self._order = order
        self._at_end = at_end
        self._at = 0
        self.binary = isinstance(source, bytes)
        try:
            self._data = np.frombuffer(source, np.uint8) if isinstance(source, bytes) else np.array(source, dtype=float)
        except ValueError as error:
            word = str(error).partition(": ")[2]
            raise SurfaceError(f"expected a number in {what}, but found {word[:60]}{comma_advice(word)}") from None

    @property
    def left(self) -> int:
        """The number of words or bytes that have not been taken."""
        return len(self._data) - self._at

    def table(self, count: int, *columns: tuple[str, int]) -> list[np.ndarray]:
        """Take ``count`` rows. Each of ``columns`` is a kind and a width, and gives an array (count, width)."""
        widths = [width * (np.dtype(kind).itemsize if self.binary else 1) for kind, width in columns]
        if min(count, *widths) < 0 or count * sum(widths) > self.left:
            cause = "the file is truncated, or a count is wrong" if self._at_end else "a count is wrong"
            raise SurfaceError(f"there are fewer numbers in {self.what} than declared: {cause}")
        rows = self._data[self._at : self._at + count * sum(widths)].reshape(count, sum(widths))
        self._at += rows.size
        parts = np.split(rows, np.cumsum(widths[:-1], dtype=int), axis=1)
        return [self._converted(part, kind) for part, (kind, _) in zip(parts, columns)]

    def _converted(self, values: np.ndarray, kind: str) -> np.ndarray:
        if self.binary:
            values = values.copy().view(self._order + kind)
        elif kind[0] != "f" and (bad := (values != np.round(values)) | (abs(values) > 2**53)).any():
            raise SurfaceError(f"expected a whole number in {self.what}, but found {values[bad][0]:g}")
        with np.errstate(invalid="ignore"):
            return values.astype(float if kind[0] == "f" else np.int64)

    def array(self, kind: str, count: int) -> np.ndarray:
        """Take ``count`` numbers of a ``kind``, as an array."""
        return self.table(count, (kind, 1))[0].ravel()

    def integers(self, kind: str, count: int) -> list[int]:
        """Take ``count`` whole numbers of a ``kind``, as a list."""
        return self.array(kind, count).tolist()

    def integer(self, kind: str) -> int:
        """Take one whole number of a ``kind``."""
        return self.integers(kind, 1)[0]

    def rest(self, kind: str) -> np.ndarray:
        """Take all that is left, as numbers of a ``kind``."""
        return self.array(kind, self.left // (np.dtype(kind).itemsize if self.binary else 1))

    def finish(self) -> None:
        """Raise a SurfaceError if anything but white space is left."""
        if self.left and not (self.binary and self._data[self._at :].tobytes().isspace()):
            raise SurfaceError(f"there is more data in {self.what} than declared")
