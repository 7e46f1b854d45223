"""Tries a swarm's terms at a few fixed points, to find their mistakes and to recognise them."""

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import partial
from itertools import pairwise

import torch
from torch import Tensor
from torch.autograd.graph import saved_tensors_hooks

from swarmtorch.errors import InputError
from swarmtorch.forcing.local import LocalForces
from swarmtorch.forcing.weights import WeightEvaluator
from swarmtorch.numerics.lattice import to_absolute
from swarmtorch.physics.calculus import Field, evaluate, is_tracked, unchecked_gradient
from swarmtorch.physics.forces.base import Force, Sums, SumsOverOne, require_species
from swarmtorch.physics.swarm import Swarm, Terms, term_label
from swarmtorch.settings.discretisation import Grid
from swarmtorch.settings.keys import values_of
from swarmtorch.starts.base import prepend_one

_LATER_TIMES = 400  # at which a force may begin to want a gradient
_PROBED_SHARES = (0.0, 0.37, 0.83, 1.0)  # of the time so far. A force may not know its future


class _TrialSums(SumsOverOne):
    """Stand-ins for the sums: a function's own values at the points `x` or the distances `r`.

    They serve for any species, or only for those that have these `names`.
    """

    def __init__(
        self, x: Tensor, r: Tensor, like: Tensor, names: Collection[str] | None = None
    ) -> None:
        self.x, self._points, self._r, self._names = x.to(like), x, r, names
        self.asked: list[Callable[[], Tensor]] = []  # for what the true sums would be made of

    def _values(self, function: Field, points: Tensor, summand: Callable[..., Tensor]) -> Tensor:
        self.asked.append(partial(summand, function, points))
        return evaluate(function, points).reshape(-1, 1).to(self.x)

    def of(self, name: str) -> tuple[Sums, None]:
        if self._names is not None:
            require_species(name, self._names, "crowd.of")
        return self, None

    def slope(self, function: Field) -> Tensor:
        return self._values(function, self._points, unchecked_gradient).expand_as(self.x)

    def pair_force(self, potential: Field) -> Tensor:
        return self._values(potential, self._r, unchecked_gradient).expand_as(self.x)

    def convolve(self, kernel: Field, motion: Tensor | None) -> Tensor:
        values = self._values(kernel, self._r, evaluate)
        return values * prepend_one(self.x[:, :0] if motion is None else motion)


def breaks_of(swarm: Swarm) -> list[float]:
    """The times at which the terms are declared to jump, in order."""
    terms = swarm.further_terms | swarm.moving_terms
    return sorted({float(t) for term in terms.values() for t in term.breaks})


def try_terms(swarm: Swarm, like: Tensor, t_end: float, species: Collection[str] = ()) -> bool:
    """Try each term, so that its mistakes are named before any work. It may read these `species`.

    Returns whether anything in the swarm wants a gradient, at once or by `t_end`.
    """
    x = torch.linspace(0.5, 2, 5 * swarm.dim, dtype=torch.float64).view(5, swarm.dim)
    parts = [x * each for each in values_of(swarm).values() if is_tracked(each)]
    timed: Terms = {}
    for name, force in swarm.all_terms.items():
        sums = _TrialSums(x, x[:, 0], like, species)
        try:
            weights = WeightEvaluator({name: force}, swarm.dim, like)(sums, 0.0, sums.x.clone, {})
            parts.append(weights.effect(sums.x))
            timed |= dict.fromkeys(weights.timed, force)
            # A grid samples the fields in float64 on the CPU.
            if {field.shape for field in force.fields(x)} != {x.shape}:
                raise ValueError("fields(v) must be a list of tensors in the shape of v")
        except InputError:
            raise
        except Exception as error:  # the user's code may raise anything
            takes = " It takes one argument, the crowd, which has x and t." * name.endswith(
                "_factor"
            )
            raise InputError(
                f"{term_label(name, force)} failed on tensors ({type(error).__name__}: {error}). "
                f"Write it with torch operations, for points of shape [point, {swarm.dim}].{takes}"
            ) from error
    if any(part.requires_grad for part in parts):
        return True
    forces, x = LocalForces(timed, swarm.dim, like), x.to(like)
    if not (timed and torch.is_grad_enabled() and forces.reads_time(x, x)):
        return False
    times = [t_end * ((k + 0.5) / _LATER_TIMES) ** 2 for k in range(_LATER_TIMES)]
    times += [(early + late) / 2 for early, late in pairwise([*breaks_of(swarm), 2 * t_end])]
    with torch.random.fork_rng(devices=[]):  # the code may draw random numbers
        return any(forces.at(x, x, [t]).requires_grad for t in times)


def probe_points(grid: Grid, dim: int) -> tuple[Tensor, Tensor]:
    """Places that fill the box and crowd towards its centre, each with a velocity.

    Checkpoints store values at these points, so other points need a new checkpoint format.
    """
    steps = torch.arange(1, 1281, dtype=torch.float64)[:, None]
    x, v = (2 * (steps * steps.new_tensor([2, 3, 5, 7, 11, 13]).sqrt() % 1) - 1).split(3, 1)
    shrinking = 10 ** ((1024 - steps) / 64).clamp_max(0)
    half_width = grid.half_width or 100.0
    return to_absolute(half_width * shrinking * x[:, :dim], grid.centre or ()), 2 * v[:, :dim]


def probe_term(force: Force, x: Tensor, v: Tensor, t: float) -> Iterator[Tensor]:
    """Yield a term's values at the probe's points, for some times up to `t`. A failure has none."""
    values, timed, r = v[:0, 0], True, (x - x.roll(1, 0)).norm(dim=1)
    for share in _PROBED_SHARES:
        if timed and (t or not share):
            sums, values = _TrialSums(x, r, v), v[:0, 0]
            with suppress(Exception):  # the user's code may raise anything where no run has been
                weights = WeightEvaluator({"": force}, x.shape[1], v)(sums, share * t, v.clone, {})
                parts = weights.acceleration(v), *(summand().to(v) for summand in sums.asked)
                values, timed = torch.cat([each.flatten() for each in parts]), bool(weights.timed)
        yield values


def backward_checksums(swarm: Swarm, grid: Grid, like: Tensor, t: float) -> Tensor:
    """The sums of the tensors that the further forces save for a backward pass, at a probe."""
    sums, (x, v) = [torch.zeros((), dtype=torch.float64)], probe_points(grid, swarm.dim)

    def note(saved: Tensor) -> Tensor:
        sums.append(saved.detach().double().sum().cpu())
        return saved.detach()

    with saved_tensors_hooks(note, lambda saved: saved):
        for force in (
            *swarm.forces,
            *swarm.moving_terms.values(),
            *filter(None, [swarm.noise_term]),
        ):
            list(probe_term(force, x, v.to(like), t))
    return torch.stack(sums).nan_to_num()
