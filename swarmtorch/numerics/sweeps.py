"""The lines along one axis of space as `advect` takes them: their ghost rows, and their walls."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from swarmtorch.lazy import Scalar
from swarmtorch.numerics.advection import CUT_CELL_GAIN, HALO, Advection
from swarmtorch.numerics.arena import Arena
from swarmtorch.numerics.headings import Headings
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.slab import Slab
from swarmtorch.numerics.transport import LineEnds, as_lines, fold, wall_ghosts


@dataclass(frozen=True)
class Sweep:
    """The fixed data for advection along one `axis` of `space`, within a `slab`."""

    space: Lattice
    axis: int
    slab: Slab
    ends: LineEnds
    periodic: bool
    rows: Tensor  # the row of the whole line at each place of the slab's, ghosts included
    mirrored: Tensor | None  # whether each is seen in a wall that reflects
    faces: Tensor | None  # those of `Advection`, for walls that nothing crosses

    @classmethod
    def along(
        cls, space: Lattice, headings: Headings, axis: int, slab: Slab, periodic: bool, like: Tensor
    ) -> "Sweep":
        """The sweep between walls that reflect, unless it is `periodic`."""
        n = space.shape[axis]
        own = range(n) if axis else slab.rows
        places = torch.arange(own.start - HALO, own.stop + HALO, device=like.device)
        rows, mirrored = fold(places, n, periodic)
        ends = LineEnds.of(n, headings.mirror(axis), HALO, periodic, like)
        return cls(space, axis, slab, ends, periodic, rows, None if periodic else mirrored, None)

    def with_closed_walls(self, arena: Arena | None, like: Tensor) -> "Sweep":
        """The sweep in which nothing crosses a wall. Cells then hold χ·f, for their share χ."""
        space, axis, n = self.space, self.axis, self.space.shape[self.axis]
        if self.periodic and not arena:
            return self
        inside = arena.inside.view(space.shape) if arena else torch.ones(space.shape).double()
        above = inside.roll(-1, axis)
        opening = _open_shares(arena, axis).view(space.shape) if arena else inside.clone()
        opening = opening.minimum(CUT_CELL_GAIN * inside.minimum(above))
        if not self.periodic:
            opening.narrow(axis, n - 1, 1).zero_()
        whole = opening.minimum(inside).minimum(above) > 1 - 1e-9
        wide = torch.stack([whole.roll(shift, axis) for shift in range(-2, 3)]).all(0)
        faces = torch.stack([wide, opening / inside, opening / above], -1).nan_to_num(0.0)
        # With the last face closed, the line may as well be periodic.
        first = 0 if axis else self.slab.rows.start
        rows = torch.arange(first - HALO, first - HALO + len(self.rows), device=like.device) % n
        closed = replace(self, periodic=True, rows=rows, mirrored=None)
        ends = LineEnds.of(n, self.ends.mirror, HALO, True, like)
        return replace(closed, ends=ends, faces=closed._padded(faces.flatten(0, -2).to(like)))

    def _padded(self, values: Tensor) -> Tensor:
        """Values over all of space, [point, channel], as [outer, row, inner, channel]."""
        lines = as_lines(values.view(*self.space.shape, -1), self.axis, self.space.dim)
        return (self.slab.own(lines) if self.axis else lines).index_select(1, self.rows)

    def advection(
        self, weights: Tensor, fields: Tensor, diffusion: Scalar, repeats: int
    ) -> Advection:
        """The step whose Courant numbers are weights [point, m] times fields [m, heading]."""
        along = self._padded(weights)
        if self.mirrored is not None:  # a ghost moves as the mirror image of its source
            seen = self.mirrored[:, None, None]
            along = torch.cat([along * ~seen, along * seen], -1)
            fields = torch.cat([fields, -fields[:, self.ends.mirror]])
        return Advection(
            along, fields, diffusion * fields.new_ones(fields.shape[1]), self.faces, repeats
        )

    def take(self, lines: Tensor, step: Advection, advect: Callable[..., Tensor]) -> Tensor:
        """Take the `step` by a backend's operator, with fresh ghosts for each of its repeats."""
        is_split = self.axis == 0 and self.slab.team.size > 1
        if self.periodic and not is_split:
            return advect(lines, step, None)
        single = replace(step, repeats=1)
        for _ in range(step.repeats):
            if is_split:
                ghosts = self.slab.exchange_ghosts(lines, self.ends, self.periodic)
            lines = advect(lines, single, ghosts if is_split else wall_ghosts(lines, self.ends))
        return lines


def _open_shares(arena: Arena, axis: int) -> Tensor:
    """The share of the face above each cell, along `axis`, that lies within the arena."""
    space = arena.space
    halves = torch.diag(torch.tensor(space.spacings, dtype=torch.float64)) / 2
    middles, across = space.points() + halves[axis], halves.sum(0) - halves[axis]
    heights = arena.distance(middles[:, None] + torch.linspace(-1, 1, 5).double()[:, None] * across)
    low, high = torch.stack([heights[:, :-1], heights[:, 1:]]).aminmax(dim=0)
    return (-low / (high - low).clamp_min(1e-300)).clamp(0, 1).mean(1)
