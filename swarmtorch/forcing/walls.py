"""What the walls of a box do to particles."""

from torch import Tensor


def apply_walls(x: Tensor, v: Tensor, wall: float, periodic: bool) -> tuple[Tensor, Tensor]:
    """With what has crossed a wall reflected, or let in on the other side."""
    crossings = (x.detach() / (2 * wall)).round()
    x = x - 2 * wall * crossings
    if periodic:
        return x, v
    sign = 1 - 2 * (crossings % 2)
    return sign * x, sign * v
