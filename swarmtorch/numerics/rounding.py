"""Rounding to a few significant digits, so that ten times a value gives ten times the result."""

import math
from collections.abc import Sequence

_SLACK = 1e-9  # so that a round number stays as it is


def decade(size: float) -> float:
    """The place value of the second significant digit of `size`, such as 10 for 345."""
    return 10.0 ** (math.floor(math.log10(size) + _SLACK) - 1)


def tidy(value: float) -> float:
    """Round to 13 digits, which removes floating-point noise as in 0.30000000000000004."""
    return float(f"{value:.13g}")


def round_up(size: float) -> float:
    """Round up to two significant digits, or to halves of the second if the first is below 4."""
    unit = decade(size) / (2 if size < 40 * decade(size) else 1)
    return tidy(math.ceil(size / unit - _SLACK) * unit)


def round_down(size: float, firsts: Sequence[float] = (1, 2, 5)) -> float:
    """Round down to one of `firsts` times a power of ten."""
    unit = 10 * decade(size)
    return tidy(max(first for first in firsts if first * unit <= size * (1 + 3 * _SLACK)) * unit)


def round_like(value: float, size: float) -> float:
    """Round `value` to the place of the second significant digit of `size`."""
    return tidy(round(value / decade(size)) * decade(size))


def whole_above(value: float, multiple_of: int = 1) -> int:
    """Round up to a multiple of `multiple_of`, ignoring an excess that is only rounding error."""
    return multiple_of * math.ceil(value / multiple_of * (1 - _SLACK))
