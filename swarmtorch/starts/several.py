"""The starts of the species of a mixture."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from swarmtorch.numerics.lattice import Lattice, Place
from swarmtorch.physics.forces.base import require_species
from swarmtorch.physics.names import join_species
from swarmtorch.physics.swarm import Swarm
from swarmtorch.starts.base import AlteredStart, Extent, Origin, Start


@dataclass(frozen=True)
class Starts(AlteredStart):
    """A start for each species. Together they say where the mixture lies, and so choose its box."""

    parts: Mapping[str, Start]
    swarms: Mapping[str, Swarm]

    @classmethod
    def of(cls, parts: Mapping[str, Start], swarms: Mapping[str, Swarm]) -> "Starts":
        return cls(next(iter(parts.values())), parts, swarms)

    def with_parts(self, parts: Mapping[str, Start]) -> "Starts":
        return replace(self, start=next(iter(parts.values())), parts=parts)

    def extent(self, swarm: Swarm, tail: float = 1e-5, centre: Place = ()) -> Extent:
        extents = (each.extent(self.swarms[k], tail, centre) for k, each in self.parts.items())
        return Extent(*map(max, zip(*extents, strict=True)))

    def draw(self, swarm: Swarm, n: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        drawn = (each.draw(self.swarms[k], n, generator) for k, each in self.parts.items())
        x, v = map(torch.cat, zip(*drawn, strict=True))
        return x, v

    @property
    def count(self) -> int | None:
        counts = [each.count or 0 for each in self.parts.values()]
        return max(counts) if all(counts) else None

    @property
    def centre(self) -> Place:
        if len(centres := {each.centre for each in self.parts.values()}) == 1:
            return centres.pop()
        places = np.array([each or (0.0,) * max(map(len, centres)) for each in centres])
        return tuple(((places.min(0) + places.max(0)) / 2).tolist())

    @property
    def fills_box(self) -> bool:
        return any(each.fills_box for each in self.parts.values())

    def own_space(self, dim: int) -> Lattice | None:
        return next(filter(None, (each.own_space(dim) for each in self.parts.values())), None)


def start_of_species(stored: Start | Mapping[str, Start], name: str) -> Start | Mapping[str, Start]:
    """The start for the species `name` from an earlier run's, which may have been of a mixture."""
    if not (name and isinstance(stored, Mapping)):
        return stored
    require_species(name, stored, "The new mixture")
    return stored[name]


def origin_of(start: Start) -> Origin | None:
    """The findings of the runs that gave a start, or those of its species, if any did."""
    origins = {name: each.origin for name, each in starts_in(start).items() if each.origin}
    if not origins:
        return None
    diagnostics, errors = (
        join_species({name: getattr(each, part) for name, each in origins.items()})
        for part in ("diagnostics", "errors")
    )
    return Origin(
        diagnostics, errors, [text for each in origins.values() for text in each.warnings]
    )


def starts_in(start: Start) -> Mapping[str, Start]:
    """The start of each species by its name, or that of one swarm under an empty name."""
    return start.parts if isinstance(start, Starts) else {"": start}
