"""The parts of a state that figures and images show, as small NumPy arrays.

In three dimensions these are the middle slices in z and vz. Places count from the box's centre.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor

from swarmtorch.analysis.diagnostics import centred_positions
from swarmtorch.analysis.profiles import Array, Profile, profile_of
from swarmtorch.analysis.sample import PhaseSample, PointSample, Sample, SummedSample, as_field
from swarmtorch.analysis.smoothing import middle_slice, smooth_image
from swarmtorch.numerics.arena import Arena
from swarmtorch.numerics.headings import Velocities
from swarmtorch.numerics.lattice import Lattice, as_row
from swarmtorch.numerics.sharpening import blur_between_nodes

ARROWS = 400
_FLOW_ARROWS = 16  # per axis
DENSITY_COLOURS, VELOCITY_COLOURS = "viridis", "magma"
WALL_COLOUR = "#d9d9d9"
_WALL_PIXELS = 400
_OCCUPIED = 0.1, 0.4  # of the usual density: the least that keeps a probe, and that draws one


@dataclass(frozen=True)
class Probe:
    """The distribution of velocity at one place, of unit mass."""

    place: Array
    values: Array


@dataclass(frozen=True)
class Portrait:
    """Everything that a picture of one state needs. A part that the state lacks is None."""

    space: Lattice | None
    velocity: Velocities | None
    probes: list[Probe] = field(default_factory=list)
    density: Array | None = None
    profile: Profile | None = None
    arrows: tuple[Array, Array] | None = None  # positions and velocities of some of the points
    flow: tuple[Array, Array] | None = None  # places on a coarse lattice, and the mean velocities
    wall: Array | None = None  # an arena's signed distance, on pixels that fill the box
    phase: Array | None = None  # f(x, v), in one dimension


def _array(values: Tensor) -> Array:
    return values.detach().cpu().numpy()


def density_and_momentum(sample: Sample) -> tuple[Tensor, Tensor | None]:
    """The fields ρ and ρu on the sample's lattice. ρu is None if it has no velocities."""
    density = as_field(sample, sample.mass[:, None])[..., 0]
    return density, as_field(sample, sample.integrate(lambda v: v)) if sample.has_velocity else None


def _probes(sample: PointSample | PhaseSample, velocity: Velocities) -> list[Probe]:
    """The velocity distributions at four points of the ring, or the one of a homogeneous state."""
    r = centred_positions(sample).detach()
    radius = float(sample.mass.detach() @ r[:, :2].norm(dim=1))
    if sample.space and sample.space.torus:  # further out, opposite probes would meet again
        radius = min(radius, sample.space.wall / 2)
    compass = torch.tensor([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])[:, : velocity.dim]
    reach = r.new_full((velocity.dim,), radius)
    if sample.space and not sample.space.is_cube:
        reach = reach.minimum(0.6 * r.new_tensor(sample.space.walls))
    places = (sample.position.detach() - r)[0] + reach * compass.to(r)
    if sample.space is None:
        places = places[:1]
    else:
        places = _where_mass_is(sample, sample.space, sample.space.wrap(places))
    return [
        Probe(
            _array(place),
            middle_slice(_array(sample.velocity_density(velocity, place, radius / 3))),
        )
        for place in places
    ]


def _where_mass_is(sample: Sample, space: Lattice, places: Tensor) -> Tensor:
    """The `places`, with each that is all but empty moved to a well-filled node nearby."""
    density = as_field(sample, sample.mass.detach()[:, None]).flatten()
    usual, nodes = density.square().sum() / density.sum(), space.points().to(places)
    if space.inside is not None:
        density = density * (blur_between_nodes(space.inside, space).flatten() > 0.99).to(density)
    ends = as_row(
        [math.inf if w else h for h, w in zip(space.half_widths, space.wraps, strict=True)], places
    )
    empty = (density[space.nearest(places)] < _OCCUPIED[0] * usual) | (places.abs() > ends).any(1)
    filled, places = nodes[density >= (_OCCUPIED[1] * usual).minimum(density.max())], places.clone()
    for index in empty.nonzero()[:, 0].tolist() if len(filled) else ():
        distances = space.wrap(filled[:, None] - places).norm(dim=-1)
        crowding = (3 * space.spacing - distances[:, ~empty]).relu().sum(1)
        places[index], empty[index] = filled[(distances[:, index] + 3 * crowding).argmin()], False
    return places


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
    coarse = space.along(slice(2)).but(torus=False)
    coarse = coarse.with_nodes(
        [
            min(n, max(4, round(_FLOW_ARROWS * w / space.wall)))
            for n, w in zip(coarse.shape, coarse.walls, strict=True)
        ]
    )
    fields = torch.stack([density, *momentum.unbind(-1)[:2]]).detach().cpu()
    if space.dim == 3:  # linear, so that the ratio stays a mean of velocities
        fields = fields[..., (space.shape[2] - 1) // 2 : space.shape[2] // 2 + 1].mean(-1)
    blocks = coarse.remap(space, fields, range(1, 3))
    mass, carried = blocks.flatten(1).T.split([1, 2], 1)
    shown = mass[:, 0] > 0.05 * mass.max()
    return _array(coarse.points()[shown]), _array(carried[shown] / mass[shown])


def _carried_to_wall(density: Array, inside: Array) -> Array:
    """The density within an arena, from that of its cells, and carried on a little beyond it."""
    known = inside > 0.3
    values = np.where(known, density / inside.clip(0.3), 0)
    for _ in range(3):
        padded = np.pad(np.stack([values, known]), [(0, 0)] + [(1, 1)] * values.ndim)
        inner = (slice(None), *[slice(1, -1)] * values.ndim)
        shifts = ((way, axis + 1) for axis in range(values.ndim) for way in (-1, 1))
        sums, counts = sum(np.roll(padded, *each)[inner] for each in shifts) + 0 * padded[inner]
        values, known = np.where(known, values, sums / counts.clip(1)), known | (counts > 0)
    return values


def density_portrait(density: Array, space: Lattice, arena: Arena | None) -> Portrait:
    """The portrait of a density alone. Without its `arena`, the cells show where the wall is."""
    if space.inside is None:
        return Portrait(space, None, density=middle_slice(density))
    inside, plane = _array(space.inside), space.along(slice(2))
    wall = 0.5 - middle_slice(inside)
    if arena:
        x = (pixels := plane.with_nodes(_WALL_PIXELS)).points()
        x = torch.nn.functional.pad(x, (0, space.dim - plane.dim))
        wall = _array(arena.distance(x).view(pixels.shape))
    elif space.dim > 1:
        wall = 0.5 - smooth_image(middle_slice(inside), plane.wraps)
    return Portrait(space, None, density=middle_slice(_carried_to_wall(density, inside)), wall=wall)


def portrait_of(
    sample: Sample,
    velocity: Velocities | None,
    profile: Profile | None = None,
    arena: Arena | None = None,
) -> Portrait:
    """Reduce a sample to the arrays that its pictures need.

    `velocity` is the lattice of the probes. Pass the sample's `profile` if it is already known.
    """
    probed = None if isinstance(sample, SummedSample) or not velocity else (sample, velocity)
    if (space := sample.space) is None:
        return Portrait(None, velocity, _probes(*probed) if probed else [])
    density, momentum = density_and_momentum(sample)
    plain = replace(density_portrait(_array(density), space, arena), velocity=velocity)
    if space.dim == 1 and probed:
        sample, velocity = probed
        if isinstance(sample, PhaseSample):
            return replace(plain, phase=_array(sample.share * sample.slab.gather(sample.f)))
        return replace(plain, phase=_array(sample.histogram(velocity, density)))
    if space.dim == 1:
        return plain
    one_velocity_a_point = isinstance(sample, PointSample) and sample.has_velocity
    return replace(
        plain,
        probes=_probes(*probed) if probed else [],
        profile=profile or profile_of(sample),
        arrows=_arrows(sample) if one_velocity_a_point else None,
        flow=None if momentum is None else _flow(space, density, momentum),
    )
