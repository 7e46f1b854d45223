"""Tries a swarm's terms at a few fixed points, to find their mistakes and to recognise them."""

from contextlib import suppress

import torch
from torch import Tensor

from swarmtorch.errors import InputError
from swarmtorch.forcing.weights import WeightEvaluator
from swarmtorch.physics.calculus import Field, evaluate
from swarmtorch.physics.forces.base import Force
from swarmtorch.physics.swarm import Swarm, term_label
from swarmtorch.starts.base import prepend_one

_PROBE_TIMES = (0.0, 0.037, 0.61, 2.9, 13.7, 47.3, 171.1, 613.7)


class _TrialSums:
    """Stand-ins for the sums: a function's own values at the points, which are kept in `seen`."""

    def __init__(self, x: Tensor, like: Tensor) -> None:
        self.x, self._points, self.seen = x.to(like), x, list[Tensor]()

    def _values(self, function: Field, points: Tensor) -> Tensor:
        self.seen.append(evaluate(function, points).reshape(-1, 1).to(self.x))
        return self.seen[-1]

    def slope(self, function: Field) -> Tensor:
        return self._values(function, self._points).expand_as(self.x)

    def pair_force(self, potential: Field) -> Tensor:
        return self._values(potential, self._points.norm(dim=1)).expand_as(self.x)

    def convolve(self, kernel: Field, motion: Tensor) -> Tensor:
        return self._values(kernel, self._points.norm(dim=1)) * prepend_one(motion)


def try_terms(swarm: Swarm, like: Tensor) -> bool:
    """Try each term once, so that its mistakes are named before any work.

    Returns whether anything in the swarm wants a gradient.
    """
    x = torch.linspace(0.5, 2, 5 * swarm.dim, dtype=torch.float64).view(5, swarm.dim)
    parts = [swarm.propulsion(x) * swarm.diffusivity * swarm.linear_friction]
    for name, force in swarm.terms.items():
        sums = _TrialSums(x, like)
        try:
            weights = WeightEvaluator({name: force}, swarm.dim, like)(sums, 0.0, sums.x.clone, {})
            parts.append(weights.acceleration(sums.x))
            # A grid samples the fields in float64 on the CPU.
            if {field.shape for field in force.fields(x)} != {x.shape}:
                raise ValueError("fields(v) must be a list of tensors in the shape of v")
        except InputError:
            raise
        except Exception as error:  # the user's code may raise anything
            raise InputError(
                f"{term_label(name, force)} failed on tensors ({type(error).__name__}: {error}). "
                f"Write it with torch operations, for points of shape [point, {swarm.dim}]."
            ) from error
    return any(part.requires_grad for part in parts)


@torch.no_grad()
def probe_term(force: Force, dim: int, like: Tensor) -> dict[str, Tensor]:
    """The values of a term at fixed places, velocities and times, by a label for each trial.

    Checkpoints store these values, so a trial with other points needs another label.
    """
    phases = torch.arange(512, dtype=torch.float64)[:, None] * torch.tensor([2.4, 1.7, 0.9][:dim])
    v, found = (2 * (1.3 * phases).sin()).to(like), {}
    for decades in 4, 1:  # the second is for a function that refuses distant points
        x = torch.logspace(-decades, decades, len(v), dtype=torch.float64)[:, None] * phases.cos()
        for t in _PROBE_TIMES:
            sums = _TrialSums(x, like)
            # The user's code may raise anything where no run goes, and may draw random numbers.
            with suppress(Exception), torch.random.fork_rng(devices=[]):
                torch.default_generator.manual_seed(0)
                weights = WeightEvaluator({"": force}, dim, like)(sums, t, v.clone, {})
                values = torch.cat(
                    [each.flatten() for each in (weights.acceleration(v), *sums.seen)]
                )
                found[f"{decades} decades, t={t}"] = values.nan_to_num(0, 0, 0).cpu()
                if not weights.timed:
                    break
        if found:
            break
    return found
