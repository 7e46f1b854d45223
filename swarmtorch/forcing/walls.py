"""The action of a box's walls on particles."""

from torch import Tensor


def apply_walls(x: Tensor, v: Tensor, wall: float, periodic: bool) -> tuple[Tensor, Tensor]:
    """Reflect the particles that have crossed a wall, or let them in on the other side."""
    crossings = (x.detach() / (2 * wall)).round()
    x = x - 2 * wall * crossings
    if periodic:
        return x, v
    sign = 1 - 2 * (crossings % 2)
    return sign * x, sign * v
