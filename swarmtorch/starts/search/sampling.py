"""Importance samples of a function, and independent draws from it, by way of a mixture."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from swarmtorch.numerics.quadrature import evenly_by_mass
from swarmtorch.starts.search.bells import Bells
from swarmtorch.starts.search.walkers import Function

EFFECTIVE_SIZE = 50_000  # a sound sample is worth at least so many independent points
_HEAVIEST = 3e-4  # and no point of it holds a greater share of the mass
_LIGHTEST = 1e-9  # points below this share of the mean mass are dropped
_LOST = 0.1  # n particles miss at most _LOST/√n of the mass, which their noise hides
_TRIED_AT_ONCE = 2**16


class UnitPoints:
    """Quasi-random points of the unit cube, which are the same in every run and never repeat."""

    def __init__(self, axes: int) -> None:
        self._engine = torch.quasirandom.SobolEngine(axes, scramble=True, seed=0)

    def take(self, count: int) -> Tensor:
        return self._engine.draw(count, dtype=torch.float64)


@dataclass(frozen=True)
class WeightedPoints:
    """Points (x, v) at which f > 0, such that ∫ f·g = Σ mass·g(point)."""

    points: Tensor
    values: Tensor  # of f
    mass: Tensor
    tried: int  # the number of points, with those that were dropped

    @cached_property
    def shares(self) -> Tensor:
        return self.mass / self.mass.sum()

    @property
    def weights(self) -> Tensor:
        """The ratio of f, at unit mass, to the density from which the points were taken."""
        return self.shares * self.tried

    @cached_property
    def usual_weight(self) -> float:
        """The weight below which nine tenths of the mass lie. A few heavy points leave it be."""
        return float(self.shares[self.typical(255)].quantile(0.9)) * self.tried

    @property
    def effective_size(self) -> float:
        """The number of independent points of f that would give as good an average."""
        return float(1 / self.shares.square().sum()) if len(self.mass) else 0.0

    @property
    def is_sound(self) -> bool:
        """Whether the sample is large enough, and no heavy point hints at mass that it lacks."""
        return self.effective_size >= EFFECTIVE_SIZE and bool(self.shares.max() <= _HEAVIEST)

    def joined(self, other: "WeightedPoints") -> "WeightedPoints":
        tried = self.tried + other.tried
        mass = torch.cat([each.mass * (each.tried / tried) for each in (self, other)])
        points = torch.cat([self.points, other.points])
        return WeightedPoints(points, torch.cat([self.values, other.values]), mass, tried)

    def typical(self, count: int, power: float = 1.0) -> Tensor:
        """The indices of `count` points, taken evenly in proportion to a `power` of their mass."""
        return evenly_by_mass(self.shares**power, count)


def weigh(f: Function, mixture: Bells, unit: Tensor) -> WeightedPoints:
    """Sample `f` at the places to which the `mixture` maps points of the unit cube."""
    values = f(points := mixture.place(unit))
    (kept,) = torch.where(values > 0)
    mass = values[kept] / mixture.density(points[kept]) / len(unit)
    kept, mass = kept[heavy := mass > _LIGHTEST * mass.sum() / len(unit)], mass[heavy]
    return WeightedPoints(points[kept], values[kept], mass, len(unit))


def draw(
    f: Function, mixture: Bells, sample: WeightedPoints, n: int, generator: torch.Generator
) -> Tensor:
    """Draw `n` independent points of `f` by rejection, under a bound that its `sample` gives."""
    shares = sample.shares.sort(descending=True).values
    above = shares.cumsum(0) - shares * torch.arange(1, len(shares) + 1)
    bound = shares[above <= min(_LOST / n**0.5, 1e-3)][-1] * sample.tried  # of the weights
    total, drawn, missing = sample.mass.sum(), [], n
    while missing > 0:
        shape = min(int(1.2 * bound * missing) + 16, _TRIED_AT_ONCE), sample.points.shape[1] + 1
        tried = weigh(f, mixture, torch.rand(shape, generator=generator, dtype=torch.float64))
        chance = torch.rand(len(tried.mass), generator=generator, dtype=torch.float64)
        drawn.append(tried.points[chance * bound < tried.mass / total * tried.tried])
        missing -= len(drawn[-1])
    return torch.cat(drawn)[:n]
