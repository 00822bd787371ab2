"""Values and their errors as text, with no more digits than are known."""

from math import ceil, floor, log10


def rounded_up(error: float) -> str:
    """Format an error with two digits, never rounding it down.

    :arg error: a number that is not negative.
    """
    if not error:
        return "0"
    unit = 10.0 ** (floor(log10(error)) - 1)
    return f"{ceil(error / unit - 1e-9) * unit:.1e}"


def supported_digits(value: float, error: float) -> str:
    """Format a value down to the place of the first digit of its error, and with at least two digits.

    :arg value: a number that is not negative.
    :arg error: its relative error.
    """
    if not value:
        return "0"
    digits = max(floor(log10(value)) - floor(log10(value * error)) + 1, 2)
    return f"{value:#.{digits}g}".replace(".e", "e").removesuffix(".")
