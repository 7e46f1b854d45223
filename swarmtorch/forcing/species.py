"""The sums over the species of a mixture, as one of them sees them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from operator import sub
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import torch
from torch import Tensor

from swarmtorch.forcing.sums import GridSums, ParticleSums, UniformSums
from swarmtorch.lazy import Scalar
from swarmtorch.numerics.convolution import Convolution
from swarmtorch.numerics.particle_mesh import Cloud, ParticleMesh, bounding_box
from swarmtorch.physics.calculus import Field
from swarmtorch.physics.forces.base import Motion, Sums, require_species

T = TypeVar("T")
OwnSums = GridSums | ParticleSums | UniformSums
Sources = Sequence[tuple[str, Field]]  # species, each with the potential that is felt from it

_MOST_COARSENING = 2  # of the mesh over all species, against one over a pair of them alone


class Body(NamedTuple):
    """One species at one moment: the sums over it at mass 1, and its motion so long ahead."""

    sums: OwnSums
    motion: Callable[[float], Tensor]


@dataclass(frozen=True)
class Scene:
    """All the species at one moment. What one of them computes from another, the rest reuse."""

    bodies: Mapping[str, Body]
    shares: Mapping[str, Scalar]
    made: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def seen_by(self, name: str, sums: OwnSums, ahead: float = 0.0) -> "SpeciesSums":
        """The sums at the points of the species `name`, whose own are these `sums`."""
        scene, body = self, self.bodies[name]
        if _mass_of(sums) is not _mass_of(body.sums):  # a trial has moved it
            scene = Scene({**self.bodies, name: body._replace(sums=sums)}, self.shares)
        return SpeciesSums(scene, sums, name, name, ahead)


def _mass_of(sums: OwnSums) -> Tensor:
    """The tensor that says where a swarm's mass lies."""
    if isinstance(sums, UniformSums):
        return sums.x
    return sums.density if isinstance(sums, GridSums) else sums.offsets


@dataclass
class Vantage:
    """The place of one species in its mixture. While it has a `scene`, the others stand still."""

    name: str
    scene: Scene | None = None

    def __call__(self, sums: OwnSums) -> Sums:
        return self.scene.seen_by(self.name, sums) if self.scene else sums


@dataclass(frozen=True)
class SpeciesSums:
    """The sums over the species `source`, with its share, at the points of the species `name`."""

    scene: Scene
    own: OwnSums
    name: str
    source: str
    ahead: float  # the time for which the motion of other species is predicted

    @property
    def x(self) -> Tensor:
        return self.own.x

    def of(self, name: str) -> tuple["SpeciesSums", Motion]:
        require_species(name, self.scene.bodies, "crowd.of")
        return replace(self, source=name), partial(self.scene.bodies[name].motion, self.ahead)

    def slope(self, function: Field) -> Tensor:
        return self.own.slope(function)

    def pair_force(self, potential: Field) -> Tensor:
        return self.total_force([(self.source, potential)])

    def total_force(self, sources: Sources) -> Tensor:
        """The sum of the forces. Their spectra are added, so it needs one inverse transform."""
        own = self.own
        if isinstance(own, UniformSums):
            return torch.zeros_like(own.x)
        if isinstance(own, GridSums):
            densities = self._once("densities", self._on_grid)
            return self._summed(own.force_convolution, sources, densities).flatten(1).T
        shared = [each for each in sources if self._shares_mesh(each[0])]
        forces = [self._on_shared_mesh(shared)] if shared else []
        for name, potential in (each for each in sources if not self._shares_mesh(each[0])):
            force = self._particles(name).pair_force(potential, own.offsets)
            forces.append(self.scene.shares[name] * force)
        return sum(forces[1:], forces[0])

    def exact_force(self, sources: Sources, targets: Tensor) -> Tensor:
        """The sum of the forces at some `targets`, over all pairs of particles."""
        forces = (
            self.scene.shares[name] * self._particles(name).exact_force(potential, targets)
            for name, potential in sources
        )
        return sum(forces, torch.zeros_like(targets))

    def convolve(self, kernel: Field, motion: Tensor | None) -> Tensor:
        own, source = self.own, self.scene.bodies[self.source].sums
        if isinstance(own, GridSums) and isinstance(source, GridSums):
            found = replace(own, density=source.density).convolve(kernel, motion)
        elif isinstance(own, ParticleSums):
            found = self._particles(self.source).convolve(kernel, motion, own.offsets)
        else:
            found = own.convolve(kernel, motion)
        return self.scene.shares[self.source] * found

    def _once(self, kind: Hashable, make: Callable[[], T]) -> T:
        if kind not in self.scene.made:
            self.scene.made[kind] = make()
        return self.scene.made[kind]

    def _summed(
        self,
        convolution_of: Callable[[Field], Convolution],
        sources: Sources,
        densities: Mapping[str, Tensor],
    ) -> Tensor:
        """The sum of each potential's convolution with the `densities` of its species."""
        by_potential: dict[int, tuple[Field, list[str]]] = {}
        for name, potential in sources:
            by_potential.setdefault(id(potential), (potential, []))[1].append(name)
        total = None
        for potential, names in by_potential.values():
            convolution, (first, *rest) = convolution_of(potential), (densities[k] for k in names)
            if (key := tuple(names)) not in self.scene.made:
                self.scene.made[key] = convolution.transform(sum(rest, first))
            total = convolution.applied(self.scene.made[key], total)
        assert total is not None
        return convolution.inverse(total)

    def _on_grid(self) -> dict[str, Tensor]:
        """The density of each species, with its share."""
        every = cast(dict[str, GridSums], {k: each.sums for k, each in self.scene.bodies.items()})
        return {k: self.scene.shares[k] * v.density.view(v.space.shape) for k, v in every.items()}

    @cached_property
    def _every(self) -> dict[str, ParticleSums]:
        return cast(
            dict[str, ParticleSums], {k: each.sums for k, each in self.scene.bodies.items()}
        )

    def _particles(self, name: str) -> ParticleSums:
        """The sums over a species for this one, which take a mesh if either has many particles."""
        own, other = self._every[self.name], self._every[name]
        return replace(other, nodes=own.nodes or other.nodes, sharp=own.sharp)

    def _shares_mesh(self, name: str) -> bool:
        """Whether the mesh over all species serves for what this one feels from `name`."""
        if not (self._every[self.name].nodes or self._every[name].nodes):
            return False
        boxes, whole = self._once("boxes", self._boxes)
        own, other = boxes[self.name], boxes[name]
        return (
            _MOST_COARSENING * max(map(sub, map(max, own[1], other[1]), map(min, own[0], other[0])))
            >= whole
        )

    def _corners(self) -> Tensor:
        """The least and the greatest coordinates of each species, as [species, 2, axis]."""
        return torch.stack([torch.stack(bounding_box(k.offsets)) for k in self._every.values()])

    def _boxes(self) -> tuple[dict[str, list[list[float]]], float]:
        """The corners by species as plain numbers, and the largest width of all together."""
        corners = self._once("corners", self._corners).tolist()
        return dict(zip(self._every, corners, strict=True)), float(np.ptp(corners, (0, 1)).max())

    def _on_shared_mesh(self, sources: Sources) -> Tensor:
        own = self._particles(sources[0][0])
        clouds, densities = self._once(
            "clouds", partial(self._deposited, own.force_mesh(sources[0][1]))
        )
        cloud = clouds[self.name]

        def convolution(potential: Field) -> Convolution:
            return own.force_mesh(potential).convolution(cloud.mesh, cloud.x)

        return own.backend.read_off(cloud, self._summed(convolution, sources, densities))

    def _deposited(self, mesh: ParticleMesh) -> tuple[dict[str, Cloud], dict[str, Tensor]]:
        """The particles of each species on one mesh that covers all, and their density there."""
        cover = mesh.cloud(self._once("corners", self._corners).flatten(0, 1))
        clouds, densities = {}, {}
        for name, each in self._every.items():
            clouds[name] = replace(cover, x=each.offsets)
            masses = None if each.masses is None else each.masses[:, None]
            densities[name] = self.scene.shares[name] * mesh.deposit(clouds[name], masses)
        return clouds, densities
