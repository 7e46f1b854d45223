"""A start that is cut off at the walls of its problem."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from swarmtorch.enclosure import Enclosure
from swarmtorch.errors import InputError
from swarmtorch.numerics.arena import Arena
from swarmtorch.numerics.lattice import Lattice, Place, to_local
from swarmtorch.numerics.sharpening import blur_between_nodes
from swarmtorch.physics.swarm import Swarm
from swarmtorch.starts.base import AlteredStart, Extent
from swarmtorch.starts.points import Points

_TRIALS, _LARGEST_BATCH = 20_000, 2_000_000
_LEAST_KEPT, _LOSABLE = 1e-3, 0.01  # of the mass


@dataclass(frozen=True)
class Confined(AlteredStart):
    """The part of a `start` that lies within an `enclosure`, on the lattice `space`.

    It draws particles inside alone. A grid is filled as if there were no walls, and is then
    multiplied by `cut_off`.
    """

    enclosure: Enclosure
    swarm: Swarm
    space: Lattice
    dropped: float = 0.0  # the share of a table's rows that lay outside, and that `start` lacks

    def in_box(self, space: Lattice | None, seed: int) -> "Confined":
        """A start that fills its box fills the arena's own, which is the same for every model."""
        space = space or self.space
        reach = space.local(self.enclosure.bounds).abs().amax(0).tolist()
        axes = zip(space.walls, reach, space.wraps, strict=True)
        walls = [wall if wraps else min(wall, most) for wall, most, wraps in axes]
        box = Lattice.between_walls(space.dim, space.shape, walls, space.wraps, space.centre)
        return replace(self, start=self.start.in_box(box, seed), space=space)

    @cached_property
    def _arena(self) -> Arena:
        return self.enclosure.arena(self.space, self.enclosure.sized)

    def _drawn(self, n: int, generator: torch.Generator) -> tuple[Tensor, Tensor, Tensor]:
        """Particles of the whole start, and a mask of those inside."""
        (x, v), arena = self.start.draw(self.swarm, n, generator), self._arena
        local = self.space.local(x.detach())
        stored = self.start.own_space(self.space.dim)
        if stored and stored.inside is not None and not self.start.count:
            # An earlier wall cut its cells, so what is drawn beyond it belongs on the inner side.
            (beyond,) = torch.where(arena.distance(local) > 0)
            back = 2 * (arena.nearest_wall(local[beyond]) - local[beyond])
            back *= back.norm(dim=1, keepdim=True) < 3 * stored.spacing
            x, local = x.index_add(0, beyond, back), local.index_add(0, beyond, back)
        # A particle that a run has left at the wall may have been rounded to just beyond it.
        return x, v, arena.distance(local) <= 2e-7 * self.space.wall * bool(self.start.count)

    @cached_property
    @torch.no_grad()
    def _kept(self) -> Tensor:
        """The mask of a trial draw, or of a table's rows."""
        kept = self._drawn(_TRIALS, torch.Generator().manual_seed(0))[2]
        if kept.double().mean() < (1e-300 if self.start.count else _LEAST_KEPT):
            raise InputError(
                "The initial state lies outside the arena or the walls of grid.size, wholly or "
                "nearly so. Move it, or set initial=uniform, which fills them."
            )
        return kept

    @property
    def loss_warning(self) -> str | None:
        lost = 1 - (1 - self.dropped) * float(self._kept.double().mean())
        if self.start.fills_box or lost <= _LOSABLE:
            return None
        return (
            f"{lost:.1%} of the initial state lies beyond the walls. It is cut off, and the rest "
            "is scaled to mass 1. Unless that is meant, move the start or make it smaller."
        )

    def draw(self, swarm: Swarm, n: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        share, parts = float(self._kept.double().mean()), list[Tensor]()
        while not parts or (sum(map(len, parts)) < n and not self.start.count):
            x, v, kept = self._drawn(min(round(1.02 * n / share) + 8, _LARGEST_BATCH), generator)
            parts.append(torch.cat([x, v], 1)[kept])
        x, v = torch.cat(parts)[: None if self.start.count else n].chunk(2, 1)
        return x.contiguous(), v.contiguous()

    def likelihood(self, x: Tensor, v: Tensor) -> Tensor:
        return self.start.likelihood(x, v)

    def extent(self, swarm: Swarm, tail: float = 1e-5, centre: Place = ()) -> Extent:
        whole = self.start.extent(swarm, tail, centre)
        return whole._replace(
            x=min(whole.x, float(to_local(self.enclosure.bounds, centre).abs().max()))
        )

    def without_outsiders(self) -> "Confined":
        """The start without those rows of its table that lie outside, if it is a table."""
        if not isinstance(self.start, Points):
            return self
        kept = self._kept
        return replace(self, start=self.start.subset(kept), dropped=1 - float(kept.double().mean()))

    def cut_off(self, space: Lattice) -> tuple[Tensor, bool]:
        """The factor on each cell of a filled grid, and whether its edge was cut already."""
        assert space.inside is not None
        stored, blurred = self.start.own_space(space.dim), blur_between_nodes(space.inside, space)
        if self.start.count:
            before = blurred
        elif stored and stored.inside is not None:
            before = space.remap(stored, stored.inside, range(space.dim))
        else:
            return space.inside, False
        return torch.where(blurred < 1, (space.inside / before).nan_to_num(0, 0, 0), 1), True
