"""An arena's wall on the grid: ghost values beyond it, so that the usual transport bounces f.

A cell holds χ·f, where χ is its share inside. For a transport, the nodes inside get f itself, and
each node just outside gets the f that a bouncing path brings there from its mirror image. After it,
all are weighed by χ again, and the cells along the wall make up for the little mass that was lost.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from swarmtorch.numerics.arena import Arena
from swarmtorch.numerics.headings import Velocities
from swarmtorch.numerics.images import Images
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.mirror import Mirror
from swarmtorch.numerics.slab import Slab

_AHEAD, _BLEND = 1.0, 0.5  # in cells: how far past a step a path is followed, and the blur of that
_LAYER = 2.5  # in cells: the depth over which lost mass is returned
_EMPTY = 1e-12  # of a chamber's mass: a layer with less gets nothing back
_MOST_GROWTH = 0.5  # of that layer in one step. Only an all but empty one could be asked for more


@dataclass(frozen=True)
class Ghosts:
    """The wall's part of one step. Cells are numbered among the points of this process's slab."""

    slab: Slab
    cells: Tensor  # those that have a second image come again at the end
    seconds: Tensor  # [second image, velocity]: the share that it has in its ghost
    sources: Tensor  # [ghost, corner], for these cells and then for the ghosts that slabs share
    weights: Tensor  # of the χ·f that they hold; 0 for a source in another slab
    shared: tuple[Tensor, Tensor]  # our ghosts with such sources: among ours, and among the shared
    mirror: Mirror  # for a force of 1 along the normal
    at_images: tuple[Tensor, Tensor]  # our ghosts' sources among all nodes, and their weights
    cut: Tensor  # the cells whose node is inside, but not all of the cell
    inside: Tensor  # χ, as [point]
    closeness: Tensor  # to the wall, from 1 at it to 0 below the layer
    chambers: Tensor  # [point, chamber]: 1 for the connected part of the arena that holds it

    @classmethod
    def of(
        cls,
        arena: Arena,
        images: Images,
        velocity: Velocities,
        dt: float,
        reach: float,
        slab: Slab,
        like: Tensor,
    ) -> "Ghosts":
        """Plan the ghosts for a step `dt`, down to the depth `reach` beyond the wall."""
        space, device, team = arena.space, like.device, slab.team
        starts = [slab.rows_of(rank).start * space.size // slab.n for rank in range(team.size)]
        needed = images.depths.maximum(arena.depths[images.nodes] - space.spacing) < reach
        needed &= torch.isin(images.nodes, images.nodes[needed & ~images.leads.any(1)])
        ghosts = Images(*(each[needed] for each in images))
        owners, holders = (
            torch.bucketize(nodes, torch.tensor(starts), right=True) - 1
            for nodes in (ghosts.nodes, ghosts.sources)
        )
        own, shared = owners == team.rank, (holders != owners[:, None]).any(1)
        rows, first = torch.cat([own.nonzero(), shared.nonzero()])[:, 0], starts[team.rank]
        weights = (ghosts.weights / arena.inside[ghosts.sources]).nan_to_num()
        spans, *walls = (each[own] for each in ghosts[-4:])
        per_force = *walls, 2 * spans, torch.full_like(spans, dt / 2)

        inside, holds_node = slab.own(arena.inside), slab.own(arena.holds_node)
        closeness = (1 - slab.own(arena.depths) / (_LAYER * space.spacing)).relu() * (inside > 0)

        def where(mask: Tensor) -> Tensor:
            return mask.nonzero()[:, 0].to(device)

        return cls(
            slab,
            (ghosts.nodes[own] - first).to(device),
            _shares_of_seconds(ghosts.leads[own], velocity, dt, space).to(like),
            (ghosts.sources[rows] - first).clamp(0, len(inside) - 1).to(device),
            (weights[rows] * (holders[rows] == team.rank)).to(like),
            (where(shared[own]), where(own[shared])),
            Mirror(velocity, *(each.to(like).contiguous() for each in per_force)),
            (ghosts.sources[own].to(device), ghosts.weights[own].to(like)),
            where(holds_node & (inside < 1)),
            inside.to(like),
            closeness.to(like),
            slab.own(torch.nn.functional.one_hot(arena.chambers)).double().to(device),
        )

    def fill(self, f: Tensor, force: Tensor, reflect: Callable[[Tensor, Mirror], Tensor]) -> Tensor:
        """Turn χ·f, [point, velocity], into f with its ghosts. The argument may be overwritten.

        The `force` on an individual at rest is given over all of space, as [point, axis].
        """
        images = torch.nn.functional.embedding_bag(
            self.sources, f, mode="sum", per_sample_weights=self.weights
        )
        images, in_part = images[: len(self.cells)], images[len(self.cells) :]
        if len(in_part):
            images[self.shared[0]] = self.slab.team.sum(in_part)[self.shared[1]]
        f = _set_rows(f, self.cut, f.index_select(0, self.cut) / self.inside[self.cut, None])
        if not len(images):
            return f
        (nodes, weights), unit = self.at_images, self.mirror
        push = (force[nodes] * weights[..., None] * unit.normals[:, None]).sum((1, 2))
        mirror = unit._replace(works=push * unit.works, kicks=push * unit.kicks)
        counts = [len(images) - len(self.seconds), len(self.seconds)]
        cells, again = self.cells.split(counts)
        first, second = reflect(images, mirror).split(counts)
        f = _set_rows(f, cells, first)
        return _set_rows(f, again, torch.lerp(f[again], second, self.seconds)) if len(again) else f

    def weigh(self, f: Tensor, sums: Tensor, before: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Turn f into χ·f, in which each chamber has the mass of the sums over v from `before`.

        Return it with its new `sums`, and with this process's share of the restored amount.
        """
        now = sums * self.inside
        amounts = torch.stack([before - now, now * self.closeness, before])
        lost, held, total = self.slab.team.sum(amounts.double() @ self.chambers)
        filled = held > _EMPTY * total
        growth = torch.where(filled, lost / torch.where(filled, held, 1), 0)
        growth = self.chambers @ growth.clamp(-_MOST_GROWTH, _MOST_GROWTH)
        factors = self.inside * (1 + self.closeness * growth.to(f))
        restored = lost.detach().abs().sum().to(f) / self.slab.team.size
        scale = f.mul if factors.requires_grad else f.mul_
        return scale(factors[:, None]), sums * factors, restored


def _shares_of_seconds(leads: Tensor, velocity: Velocities, dt: float, space: Lattice) -> Tensor:
    """The share of each second image at each velocity: 1 where its face serves that path."""
    v, leads = velocity.points().detach(), leads[leads.any(1)]
    ahead = dt * v + _AHEAD * space.spacing * torch.nn.functional.normalize(v)
    lead = leads[:, :-1] @ ahead.T + leads[:, -1:]
    return (0.5 + lead / (_BLEND * space.spacing)).clamp(0, 1)


def _set_rows(f: Tensor, rows: Tensor, values: Tensor) -> Tensor:
    return (f.index_copy if values.requires_grad else f.index_copy_)(0, rows, values)
