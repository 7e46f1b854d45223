"""Round numbers that have no unit: ten times the value gives ten times the result."""

import math
from collections.abc import Sequence

_SLACK = 1e-9  # so that a round number stays as it is


def decade(size: float) -> float:
    """What the second digit of `size` counts."""
    return 10.0 ** (math.floor(math.log10(size) + _SLACK) - 1)


def tidy(value: float) -> float:
    """Without the last bits that decimal arithmetic leaves."""
    return float(f"{value:.13g}")


def round_up(size: float) -> float:
    """To two digits, and to halves of the second where the first is small."""
    unit = decade(size) / (2 if size < 40 * decade(size) else 1)
    return tidy(math.ceil(size / unit - _SLACK) * unit)


def round_down(size: float, firsts: Sequence[float] = (1, 2, 5)) -> float:
    """To one of `firsts` times a power of ten."""
    unit = 10 * decade(size)
    return tidy(max(first for first in firsts if first * unit <= size * (1 + 3 * _SLACK)) * unit)


def round_like(value: float, size: float) -> float:
    """To the second digit of `size`."""
    return tidy(round(value / decade(size)) * decade(size))


def whole_above(value: float, multiple_of: int = 1) -> int:
    return multiple_of * math.ceil(value / multiple_of * (1 - _SLACK))
