"""The sums over the species of a mixture, as one of them sees them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import torch
from torch import Tensor

from swarmtorch.forcing.sums import GridSums, ParticleSums, UniformSums
from swarmtorch.lazy import Scalar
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
    _made: dict[Hashable, tuple[Any, Any]] = field(default_factory=dict)

    def seen_by(self, name: str, sums: OwnSums, ahead: float = 0.0) -> "SpeciesSums":
        """The sums at the points of the species `name`, whose own are these `sums`."""
        bodies = {**self.bodies, name: self.bodies[name]._replace(sums=sums)}
        return SpeciesSums(replace(self, bodies=bodies), sums, name, ahead)

    def once(self, kind: Hashable, tensors: Sequence[Tensor], make: Callable[[], T]) -> T:
        """Return what `make` gives from these `tensors`, which it computes only once."""
        key = kind, *map(id, tensors)
        if key not in self._made:
            self._made[key] = tensors, make()  # the tensors stay alive, so their ids stay theirs
        return self._made[key][1]


@dataclass
class Vantage:
    """The place of one species in its mixture. While it has a `scene`, the others stand still."""

    name: str
    scene: Scene | None = None

    def __call__(self, sums: OwnSums) -> Sums:
        return self.scene.seen_by(self.name, sums) if self.scene else sums


@dataclass(frozen=True)
class SpeciesSums:
    """The sums over the species `source`, with its share, at the points of the `own` sums."""

    scene: Scene
    own: OwnSums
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
        own, scene = self.own, self.scene
        if isinstance(own, UniformSums):
            return torch.zeros_like(own.x)
        if isinstance(own, ParticleSums) and not self._nodes:
            return self.exact_force(sources, own.offsets)
        by_potential: dict[int, tuple[Field, list[str]]] = {}
        for name, potential in sources:
            by_potential.setdefault(id(potential), (potential, []))[1].append(name)
        total = None
        for potential, names in by_potential.values():
            if isinstance(own, GridSums):
                convolution = own.force_convolution(potential)
            else:
                mesh = replace(own, nodes=self._nodes).force_mesh(potential)
                convolution = mesh.convolution(self._cloud(mesh, own.offsets).mesh, own.offsets)
            fields = {name: self._density(name, potential) for name in names}
            spectrum = scene.once(
                "spectrum", [*fields.values()], partial(self._joint, convolution, fields)
            )
            total = convolution.applied(spectrum, total)
        assert total is not None
        force = convolution.inverse(total)
        if isinstance(own, GridSums):
            return force.flatten(1).T
        return own.backend.read_off(self._cloud(mesh, own.offsets), force)

    def exact_force(self, sources: Sequence[tuple[str, Field]], targets: Tensor) -> Tensor:
        """The sum of the forces at some `targets`, over all pairs of particles."""
        forces = (
            self.scene.shares[name] * self._particles(name).exact_force(potential, targets)
            for name, potential in sources
        )
        return sum(forces, torch.zeros_like(targets))

    def _joint(self, convolution: Any, densities: dict[str, Tensor]) -> Tensor:
        """The transform of the sum of these species' `densities`, each with its share."""
        first, *rest = (self.scene.shares[name] * each for name, each in densities.items())
        return convolution.transform(sum(rest, first))

    def _density(self, name: str, potential: Field) -> Tensor:
        """The density of a species at mass 1, on the grid or on the particles' common mesh."""
        sums = self.scene.bodies[name].sums
        if isinstance(sums, GridSums):
            return self.scene.once(
                "field", [sums.density], lambda: sums.density.view(sums.space.shape)
            )
        particles = self._particles(name)
        mesh, x = particles.force_mesh(potential), particles.offsets
        cloud, masses = self._cloud(mesh, x), particles.masses
        deposit = partial(mesh.deposit, cloud, None if masses is None else masses[:, None])
        return self.scene.once("field", [x, cloud.middle], deposit)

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

    @property
    def _nodes(self) -> int | None:
        """The nodes of the particles' mesh, which all species use if any does."""
        return (
            max(getattr(each.sums, "nodes", 0) or 0 for each in self.scene.bodies.values()) or None
        )

    def _particles(self, name: str) -> ParticleSums:
        sums = self.scene.bodies[name].sums
        assert isinstance(sums, ParticleSums)
        return sums if sums.nodes == self._nodes else replace(sums, nodes=self._nodes)

    def _cloud(self, mesh: ParticleMesh, x: Tensor) -> Cloud:
        """The points `x` on a mesh that covers all species."""
        every = [self._particles(name).offsets for name in self.scene.bodies]
        cover = self.scene.once("cover", every, lambda: mesh.cloud(*every))
        return self.scene.once("cloud", [x, cover.middle], lambda: replace(cover, x=x))
