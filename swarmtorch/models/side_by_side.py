"""Several small swarms of particles that share each step, but do not feel each other.

A step of a hundred particles is nearly all overhead, so a dozen swarms cost little more than one.
"""

from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from swarmtorch.forcing.sums import ParticleSums
from swarmtorch.models.particles import Particles
from swarmtorch.numerics.pairs import pair_sum
from swarmtorch.physics.calculus import Field
from swarmtorch.settings.options import ParticleOptions


@dataclass(frozen=True)
class _SeparateSums(ParticleSums):
    """The exact sums within each of so many equal blocks of the particles."""

    swarms: int = 1

    def _exact(
        self,
        kind: str,
        function: Field,
        summand: Field,
        checked: Field,
        targets: Tensor,
        amounts: Tensor | None = None,
    ) -> Tensor:
        parts, summer = self.offsets.chunk(self.swarms), self._summer(kind, function, summand)
        carried = [None] * self.swarms if amounts is None else amounts.chunk(self.swarms)
        total = torch.cat(list(map(summer, targets.chunk(self.swarms), parts, carried)))
        if not total.isfinite().all():  # the plain sum does without the table, or names the cause
            plain = partial(pair_sum, function=checked, period=self.period)
            total = torch.cat(list(map(plain, targets.chunk(self.swarms), parts, carried)))
        return total / len(parts[0])


@dataclass(frozen=True)
class SideBySideOptions(ParticleOptions):
    swarms: int = 1


class SideBySide(Particles):
    """Particles whose start holds several swarms, one after the other, each of mass 1."""

    name = "particles"
    Options = SideBySideOptions
    options: SideBySideOptions

    def _sums(self, x: Tensor, masses: Tensor | None = None) -> ParticleSums:
        sums, swarms = super()._sums(x, masses), self.options.swarms
        return sums if swarms == 1 else _SeparateSums(**vars(sums), swarms=swarms)
