"""The parts of a state that figures and images show, as small NumPy arrays.

In three dimensions these are the middle slices in z and vz. Places count from the box's centre.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor

from swarmtorch.analysis.diagnostics import centred_positions
from swarmtorch.analysis.profiles import Array, Profile, radial_profile
from swarmtorch.analysis.sample import PointSample, Sample, as_field
from swarmtorch.analysis.smoothing import middle_slice
from swarmtorch.numerics.lattice import Lattice, apply_along

ARROWS = 400
_FLOW_ARROWS = 16  # per axis
DENSITY_COLOURS, VELOCITY_COLOURS = "viridis", "magma"


@dataclass(frozen=True)
class Probe:
    """The distribution of velocity at one place, of unit mass."""

    place: Array
    values: Array


@dataclass(frozen=True)
class Portrait:
    """Everything that a picture of one state needs. A part that the state lacks is None."""

    space: Lattice | None
    velocity: Lattice | None
    probes: list[Probe] = field(default_factory=list)
    density: Array | None = None
    profile: Profile | None = None
    arrows: tuple[Array, Array] | None = None  # positions and velocities of some of the points
    flow: tuple[Array, Array] | None = None  # places on a coarse lattice, and the mean velocities


def _array(values: Tensor) -> Array:
    return values.detach().cpu().numpy()


def density_and_momentum(sample: Sample) -> tuple[Tensor, Tensor | None]:
    """The fields ρ and ρu on the sample's lattice. ρu is None if it has no velocities."""
    density = as_field(sample, sample.mass[:, None])[..., 0]
    return density, as_field(sample, sample.integrate(lambda v: v)) if sample.has_velocity else None


def _probes(sample: Sample, velocity: Lattice) -> list[Probe]:
    """The velocity distributions at four points of the ring, or the one of a homogeneous state."""
    r = centred_positions(sample).detach()
    radius = float(sample.mass.detach() @ r[:, :2].norm(dim=1))
    if sample.space and sample.space.torus:  # further out, opposite probes would meet again
        radius = min(radius, sample.space.wall / 2)
    compass = torch.tensor([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])[:, : velocity.dim]
    places = (sample.position.detach() - r)[0] + radius * compass.to(r)
    if sample.space is None:
        places = places[:1]
    elif sample.on_nodes and not sample.space.torus:
        places = places.clamp(-sample.space.half_width, sample.space.half_width)
    else:
        places = sample.space.wrap(places)
    return [
        Probe(
            _array(place),
            middle_slice(_array(sample.velocity_density(velocity, place, radius / 3))),
        )
        for place in places
    ]


def _arrows(sample: Sample) -> tuple[Array, Array]:
    """The positions and mean velocities of some points, chosen at random in proportion to mass."""
    mass = sample.mass.detach().cpu().clamp_min(0)
    count = min(ARROWS, int((mass > 0.05 * mass.max()).sum()))
    # NumPy's generator, since torch's would repeat the numbers that placed the particles.
    waits = torch.from_numpy(np.random.default_rng(0).exponential(size=len(mass)))
    chosen = (mass / waits).topk(count).indices
    flow = sample.integrate(lambda v: v).cpu()[chosen] / mass[chosen, None]
    return _array(sample.position.cpu()[chosen, :2]), _array(flow[:, :2])


def _flow(space: Lattice, density: Tensor, momentum: Tensor) -> tuple[Array, Array]:
    """The centres and mean velocities of coarse blocks of cells, leaving out nearly empty ones."""
    coarse = replace(space, dim=2, torus=False).with_nodes(min(space.n, _FLOW_ARROWS))
    fields = torch.stack([density, *momentum.unbind(-1)[:2]]).detach().cpu()
    if space.dim == 3:  # linear, so that the ratio stays a mean of velocities
        fields = fields[..., (space.n - 1) // 2 : space.n // 2 + 1].mean(-1)
    blocks = apply_along(coarse.overlap(space), fields, range(1, 3))
    mass, carried = blocks.flatten(1).T.split([1, 2], 1)
    shown = mass[:, 0] > 0.05 * mass.max()
    return _array(coarse.points()[shown]), _array(carried[shown] / mass[shown])


def portrait_of(
    sample: Sample, velocity: Lattice | None, profile: Profile | None = None
) -> Portrait:
    """Reduce a sample to the arrays that its pictures need.

    `velocity` is the lattice of the probes. Pass the sample's `profile` if it is already known.
    """
    space, probes = sample.space, _probes(sample, velocity) if velocity else []
    if space is None:
        return Portrait(None, velocity, probes)
    density, momentum = density_and_momentum(sample)
    one_velocity_a_point = isinstance(sample, PointSample) and sample.has_velocity
    return Portrait(
        space,
        velocity,
        probes,
        middle_slice(_array(density)),
        profile or radial_profile(sample),
        _arrows(sample) if one_velocity_a_point else None,
        None if momentum is None else _flow(space, density, momentum),
    )
