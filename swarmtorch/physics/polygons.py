"""The geometry of a polygon, whose corners are the rows of a tensor."""

from swarmtorch.errors import InputError
from swarmtorch.lazy import Tensor, torch

_PAIRS_AT_ONCE = 2**17  # of a point and an edge


def _cross(a: Tensor, b: Tensor) -> Tensor:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def area(corners: Tensor) -> float:
    offsets = corners - corners[:1]
    return abs(float(_cross(offsets, offsets.roll(-1, 0)).sum())) / 2


def distance(x: Tensor, corners: Tensor) -> Tensor:
    """The signed distance of the points `x`, [..., axis], from the edges. It is < 0 inside."""
    (ex, ey), found = (corners.roll(-1, 0) - corners).T, []
    for points in x.reshape(-1, 2).split(max(1, _PAIRS_AT_ONCE // len(corners))):
        dx, dy = points[:, :1] - corners[:, 0], points[:, 1:] - corners[:, 1]
        along = ((dx * ex + dy * ey) / (ex * ex + ey * ey)).clamp(0, 1)
        nearest = ((dx - along * ex).square() + (dy - along * ey).square()).amin(1).sqrt()
        # A ray from a point inside, along x, crosses an odd number of edges.
        above = dy >= 0
        crossed = (above != above.roll(-1, 1)) & ((ex * dy > ey * dx) == above)
        found.append(torch.where(crossed.sum(1) % 2 == 1, -nearest, nearest))
    return torch.cat(found).view(x.shape[:-1])


def require_simple(corners: Tensor) -> None:
    """Refuse a polygon whose edges cross or touch, or that has no area."""
    starts, ends, count = corners, corners.roll(-1, 0), len(corners)
    sides = [_cross((ends - starts)[:, None], each - starts[:, None]) for each in (starts, ends)]
    straddles = sides[0].sign() * sides[1].sign() <= 0
    boxes_meet = (starts.minimum(ends)[:, None] <= starts.maximum(ends)).all(-1)
    meet = (straddles & straddles.T & boxes_meet & boxes_meet.T).triu(2)
    meet[:1, count - 1 :] = False  # the last edge ends where the first begins
    for pair in meet.nonzero()[:1]:
        first, second = (f"({x:g}, {y:g})" for x, y in starts[pair].tolist())
        raise InputError(
            f"The Polygon crosses itself: its edges from {first} and from {second} meet. Give "
            "arena.vertices in their order along the wall."
        )
    if count < 3 or area(corners) <= 1e-12 * float((ends - starts).square().sum()):
        raise InputError("The Polygon has no area. Give arena.vertices that are not on one line.")
