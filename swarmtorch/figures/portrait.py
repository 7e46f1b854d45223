"""The parts of a state that figures and images show, as small NumPy arrays.

In three dimensions they are integrated over z and vz. Only an arena's density, and a state without
space, give their middle slice. Places count from the box's centre.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor

from swarmtorch.analysis.close_up import close_velocities
from swarmtorch.analysis.diagnostics import centred_positions
from swarmtorch.analysis.individuals import draw_individuals
from swarmtorch.analysis.profiles import Array, Profile, profile_of
from swarmtorch.analysis.sample import (
    PhaseSample,
    PointSample,
    Sample,
    SummedSample,
    as_field,
    density_and_momentum,
)
from swarmtorch.figures.smoothing import middle_slice, smooth_image
from swarmtorch.numerics.arena import Arena
from swarmtorch.numerics.headings import Velocities
from swarmtorch.numerics.lattice import Lattice, as_row
from swarmtorch.numerics.sharpening import blur_between_nodes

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
    arrows: tuple[Array, Array] | None = None  # positions and velocities of some individuals
    flow: tuple[Array, Array] | None = None  # places on a coarse lattice, and the mean velocities
    moments: Array | None = None  # ρ, ρu and ρv on the plane's nodes
    grain: float = 0.0  # the cells over which to smooth them, if they are a histogram's
    wall: Array | None = None  # an arena's signed distance, on pixels that fill the box
    phase: Array | None = None  # f(x, v), in one dimension


def _array(values: Tensor) -> Array:
    return values.detach().cpu().numpy()


def _mean_radius(sample: Sample) -> float:
    radius = float(sample.mass.detach() @ centred_positions(sample).detach()[:, :2].norm(dim=1))
    radius /= float(sample.mass.detach().sum())
    # Further out on a torus, opposite probes would meet again.
    return min(radius, sample.space.wall / 2) if sample.space and sample.space.torus else radius


def _usual_places(sample: Sample) -> Tensor:
    """Four well-filled places around the centre, or the one place of a homogeneous state."""
    r, space = centred_positions(sample).detach(), sample.space
    if space is None:
        return r[:1]
    compass = torch.tensor([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])[:, : space.dim]
    reach = r.new_full((space.dim,), _mean_radius(sample))
    if not space.is_cube:
        reach = reach.minimum(0.6 * r.new_tensor(space.walls))
    places = (sample.position.detach() - r)[0] + reach * compass.to(r)
    return _where_mass_is(sample, space, space.wrap(places))


def probe_at(sample: Sample, velocity: Velocities, place: Tensor) -> Probe:
    """The distribution of velocity at a place. Particles count within a third of their radius."""
    assert not isinstance(sample, SummedSample)
    reach = _mean_radius(sample) / 3 if isinstance(sample, PointSample) else 0
    values = _array(sample.velocity_density(velocity, place, reach))
    if sample.space and values.ndim == 3:
        return Probe(_array(place), values.sum(2) * velocity.spacing)
    return Probe(_array(place), middle_slice(values))


def usual_probe(sample: Sample, velocity: Velocities) -> Probe:
    return probe_at(sample, velocity, _usual_places(sample)[0])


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


def _flow(space: Lattice, moments: Tensor, wall: Array | None) -> tuple[Array, Array]:
    """The centres and mean velocities of those coarse blocks that hold mass, within any `wall`."""
    coarse = space.along(slice(2)).but(torus=False)
    coarse = coarse.with_nodes(
        [
            min(n, max(4, round(_FLOW_ARROWS * w / space.wall)))
            for n, w in zip(coarse.shape, coarse.walls, strict=True)
        ]
    )
    blocks = coarse.remap(space, moments, range(1, 3))
    mass, carried = blocks.flatten(1).T.split([1, 2], 1)
    shown = mass[:, 0] > 0.05 * mass.max()
    if wall is not None:
        shown &= within_wall(wall, space, coarse.points())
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


def _wall(space: Lattice, arena: Arena | None) -> Array | None:
    """The signed distance from any wall, on pixels. Without its `arena`, the cells show it."""
    if space.inside is None:
        return None
    plane, inside = space.along(slice(2)), middle_slice(_array(space.inside))
    if arena is None:
        return 0.5 - (smooth_image(inside, plane.wraps) if space.dim > 1 else inside)
    x = (pixels := plane.with_nodes(_WALL_PIXELS)).points()
    x = torch.nn.functional.pad(x, (0, space.dim - plane.dim))
    return _array(arena.distance(x).view(pixels.shape))


def within_wall(wall: Array, space: Lattice, points: Tensor) -> Tensor:
    """Whether each of the `points` in the plane lies within a portrait's `wall`."""
    pixels = space.along(slice(2)).with_nodes(wall.shape)
    return torch.from_numpy(wall).flatten()[pixels.nearest(points)] < 0


def density_portrait(density: Array, space: Lattice, wall: Array | None) -> Portrait:
    """The portrait of a density alone."""
    if space.inside is not None:
        density = middle_slice(_carried_to_wall(density, _array(space.inside)))
    elif space.dim == 3:
        density = density.sum(2) * space.spacings[2]
    return Portrait(space, None, density=density, wall=wall)


def portrait_of(
    sample: Sample,
    velocity: Velocities | None,
    profile: Profile | None = None,
    arena: Arena | None = None,
) -> Portrait:
    """Reduce a sample to the arrays that its pictures need.

    `velocity` is the lattice of the probes. Pass the sample's `profile` if it is already known.
    """
    space, probes = sample.space, []
    velocity = velocity and close_velocities(sample, velocity)
    if velocity and not isinstance(sample, SummedSample) and not (space and space.dim == 1):
        probes = [probe_at(sample, velocity, place) for place in _usual_places(sample)]
    if space is None:
        return Portrait(None, velocity, probes)
    density, momentum = density_and_momentum(sample)
    plain = density_portrait(_array(density), space, _wall(space, arena))
    plain = replace(plain, velocity=velocity, probes=probes)
    if space.dim == 1 and velocity and isinstance(sample, PhaseSample):
        return replace(plain, phase=_array(sample.share * sample.slab.gather(sample.f)))
    if space.dim == 1 and velocity and isinstance(sample, PointSample):
        return replace(plain, phase=_array(sample.histogram(velocity, density)))
    if space.dim == 1:
        return plain
    plain = replace(plain, profile=profile or profile_of(sample))
    if momentum is None:
        return plain
    moments = torch.stack([density, *momentum.unbind(-1)[:2]]).detach().cpu()
    moments = moments.sum(-1) if space.dim == 3 else moments
    drawn = draw_individuals(sample, arena=arena)
    return replace(
        plain,
        arrows=drawn and (_array(drawn[0][:, :2]), _array(drawn[1][:, :2])),
        flow=_flow(space, moments, plain.wall),
        moments=_array(moments),
        grain=0.0 if sample.on_nodes else 1.0,
    )
