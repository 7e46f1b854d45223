"""Tells early that a swarm will outgrow every grid that a run can afford."""

import math

from swarmtorch.choices.refitting import SPACE
from swarmtorch.stepping.pace import Pace, Resolution

# Factors on the affordable nodes along an axis: from which a trend counts, and beyond all hope.
_NOTABLE, _HOPELESS = 0.4, 2.0
_MANY_NODES = 80  # along an axis: one smooth cloud takes fewer, however it is sheared
_SPREADING = 1.3  # the growth of the box since the middle of the run, from which it may never stop


def _width(resolution: Resolution) -> float:
    return resolution.nodes[SPACE] * resolution.spacings[SPACE]


def outgrowth_warning(pace: Pace, t: float, t_end: float) -> str | None:
    """The warning for a swarm that asks for far too many nodes, or at its rate will by `t_end`."""
    now, midway = pace.resolution(t), pace.resolution(t / 2)
    if not (now and midway) or now.excess < _NOTABLE or _width(now) < _SPREADING * _width(midway):
        return None
    if now.excess < 1 and now.nodes[SPACE] < _MANY_NODES:
        return None
    power = min(max(math.log2(now.excess / max(midway.excess, 1e-9)), 0), 1)
    if (excess := now.excess * (t_end / t) ** power) < _HOPELESS:
        return None
    return (
        "The swarm spreads while its parts stay narrow, as when two flocks part for good. At this "
        f"rate a grid would need {excess:.2g} times the affordable nodes along each axis by "
        f"t = {t_end:g}, so it will blur them. Use model=particles, which needs no grid."
    )
