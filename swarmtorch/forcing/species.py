"""The sums over the species of a mixture, as one of them sees them."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar, cast

import torch
from torch import Tensor

from swarmtorch.forcing.sums import GridSums, ParticleSums, UniformSums
from swarmtorch.lazy import Scalar
from swarmtorch.numerics.convolution import Convolution
from swarmtorch.numerics.particle_mesh import Cloud, ParticleMesh
from swarmtorch.physics.calculus import Field
from swarmtorch.physics.forces.base import Motion, Sums, require_species

T = TypeVar("T")
OwnSums = GridSums | ParticleSums | UniformSums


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

    def total_force(self, sources: Sequence[tuple[str, Field]]) -> Tensor:
        """The sum of the forces, which adds their spectra and so needs one inverse transform."""
        own = self.own
        if isinstance(own, UniformSums):
            return torch.zeros_like(own.x)
        if isinstance(own, ParticleSums) and not self._nodes:
            return self.exact_force(sources, own.offsets)
        by_potential: dict[int, tuple[Field, list[str]]] = {}
        for name, potential in sources:
            by_potential.setdefault(id(potential), (potential, []))[1].append(name)
        if isinstance(own, GridSums):
            densities = self._once("densities", self._on_grid)
            total = self._summed(own.force_convolution, by_potential.values(), densities)
            return total.flatten(1).T
        own = replace(own, nodes=self._nodes)
        clouds, densities = self._once(
            "clouds", partial(self._on_mesh, own.force_mesh(sources[0][1]))
        )
        cloud = clouds[self.name]

        def convolution(potential: Field) -> Convolution:
            return own.force_mesh(potential).convolution(cloud.mesh, cloud.x)

        return own.backend.read_off(
            cloud, self._summed(convolution, by_potential.values(), densities)
        )

    def _summed(
        self,
        convolution_of: Callable[[Field], Convolution],
        groups: Iterable[tuple[Field, list[str]]],
        densities: Mapping[str, Tensor],
    ) -> Tensor:
        """The sum of each potential's convolution with the `densities` of its species."""
        total = None
        for potential, names in groups:
            convolution, (first, *rest) = convolution_of(potential), (densities[k] for k in names)
            if (key := tuple(names)) not in self.scene.made:
                self.scene.made[key] = convolution.transform(sum(rest, first))
            total = convolution.applied(self.scene.made[key], total)
        assert total is not None
        return convolution.inverse(total)

    def _once(self, kind: Hashable, make: Callable[[], T]) -> T:
        if kind not in self.scene.made:
            self.scene.made[kind] = make()
        return self.scene.made[kind]

    def _on_grid(self) -> dict[str, Tensor]:
        """The density of each species, with its share."""
        every = cast(dict[str, GridSums], {k: each.sums for k, each in self.scene.bodies.items()})
        return {k: self.scene.shares[k] * v.density.view(v.space.shape) for k, v in every.items()}

    def _on_mesh(self, mesh: ParticleMesh) -> tuple[dict[str, Cloud], dict[str, Tensor]]:
        """The particles of each species on one mesh that covers all, and their density there."""
        every = {name: self._particles(name) for name in self.scene.bodies}
        cover, clouds, densities = mesh.cloud(*(each.offsets for each in every.values())), {}, {}
        for name, each in every.items():
            clouds[name] = replace(cover, x=each.offsets)
            masses = None if each.masses is None else each.masses[:, None]
            densities[name] = self.scene.shares[name] * mesh.deposit(clouds[name], masses)
        return clouds, densities

    def exact_force(self, sources: Sequence[tuple[str, Field]], targets: Tensor) -> Tensor:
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
            particles = replace(self._particles(self.source), sharp=own.sharp)
            found = particles.convolve(kernel, motion, own.offsets)
        else:
            found = own.convolve(kernel, motion)
        return self.scene.shares[self.source] * found

    @cached_property
    def _nodes(self) -> int | None:
        """The nodes of the particles' mesh, which all species use if any does."""
        return (
            max(getattr(each.sums, "nodes", 0) or 0 for each in self.scene.bodies.values()) or None
        )

    def _particles(self, name: str) -> ParticleSums:
        sums = self.scene.bodies[name].sums
        assert isinstance(sums, ParticleSums)
        return sums if sums.nodes == self._nodes else replace(sums, nodes=self._nodes)
