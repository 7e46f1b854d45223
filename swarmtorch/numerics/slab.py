"""One process's share of a state that is split along x, and its traffic with the others.

With one process every method is trivial, so the solver is the same code for any number.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor

from swarmtorch.numerics.transport import LineEnds, fold, ghost_range


@dataclass(frozen=True)
class Team:
    """The processes that share one run: how many there are, and the rank of this one."""

    rank: int = 0
    size: int = 1

    @classmethod
    def current(cls) -> "Team":
        """The team of torch's process group, or a team of one if there is no such group."""
        joined = dist.is_available() and dist.is_initialized()
        return cls(dist.get_rank(), dist.get_world_size()) if joined else cls()

    @property
    def leads(self) -> bool:
        """Whether this is the leading process, the one of rank 0."""
        return self.rank == 0

    def sum(self, values: Tensor) -> Tensor:
        """Sum `values` over all processes, in place, and return them."""
        if self.size > 1:
            dist.all_reduce(values)
        return values

    def agree(self, *flags: bool, like: Tensor) -> list[bool]:
        """Return for each flag whether any process has set it. All get the same answer."""
        return list(flags) if self.size == 1 else (self.sum(like.new_tensor(flags)) > 0).tolist()

    def collect(self, item: Any) -> list[Any]:
        """Gather a small Python object from every process, into a list ordered by rank."""
        items = [item] * self.size
        if self.size > 1:
            dist.all_gather_object(items, item)
        return items


@dataclass(frozen=True)
class Slab:
    """The rows of x, out of `n`, that this process holds."""

    n: int
    team: Team

    def rows_of(self, rank: int) -> range:
        return range(self.n * rank // self.team.size, self.n * (rank + 1) // self.team.size)

    @property
    def rows(self) -> range:
        return self.rows_of(self.team.rank)

    def _owner(self, row: int) -> int:
        return next(rank for rank in range(self.team.size) if row in self.rows_of(rank))

    def own(self, whole: Tensor) -> Tensor:
        """Slice this process's rows out of a tensor whose first axis is x, or flattened space."""
        per_row = len(whole) // self.n
        return whole[self.rows.start * per_row : self.rows.stop * per_row]

    def gather(self, part: Tensor) -> Tensor:
        """Assemble the whole tensor on every process from their parts: the inverse of `own`.

        Use it for fields over space, never for f.
        """
        if self.team.size == 1:
            return part
        whole = part.new_zeros(len(part) // len(self.rows) * self.n, *part.shape[1:])
        self.own(whole).copy_(part)
        return self.team.sum(whole)

    def stream(self, part: Tensor) -> Iterator[Tensor]:
        """Yield every row to the leading process, one at a time. All processes must iterate."""
        for row in range(self.n):
            owner = self._owner(row)
            if self.team.leads and owner == 0:
                yield part[row]
            elif self.team.leads:
                received = torch.empty_like(part[0])
                dist.recv(received, owner)
                yield received
            elif owner == self.team.rank:
                dist.send(part[row - self.rows.start].contiguous(), 0)

    def exchange_ghosts(self, lines: Tensor, plan: LineEnds, periodic: bool) -> Tensor:
        """Fetch the ghost rows on both sides of this slab, from whichever processes hold them."""
        # A step fetches 2⌊C⌋ + w rows, for the Courant number C and a stencil of width w. The
        # paper's scheme also sums two rows over all p processes, which moves 4(p − 1)/p rows
        # through each. Neither falls as p grows, so slabs of under four rows save little time.
        me = self.team.rank
        ghosts = lines.new_empty(1, 2 * plan.halo, *lines.shape[2:])
        traffic, reflected = [], []
        for rank in range(self.team.size):
            held = self.rows_of(rank)
            wanted = torch.tensor(ghost_range(held.start, held.stop, plan.halo))
            rows, mirrored = fold(wanted, self.n, periodic)
            if rank == me:
                reflected = mirrored.nonzero().flatten().tolist()
            for slot, row in enumerate(rows.tolist()):
                owner = self._owner(row)
                if owner == me == rank:
                    ghosts[0, slot] = lines[0, row - self.rows.start]
                elif owner == me:
                    mine = lines[0, row - self.rows.start]
                    traffic.append(dist.P2POp(dist.isend, mine, rank, tag=slot))
                elif rank == me:
                    traffic.append(dist.P2POp(dist.irecv, ghosts[0, slot], owner, tag=slot))
        for request in dist.batch_isend_irecv(traffic):
            request.wait()
        for slot in reflected:
            ghosts[0, slot] = ghosts[0, slot].index_select(-1, plan.mirror)
        return ghosts
