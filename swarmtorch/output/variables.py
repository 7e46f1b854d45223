"""The variables and attributes that `final.nc`, the snapshots and a `Result` hold of a state."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

import swarmtorch
from swarmtorch.analysis.individuals import draw_individuals
from swarmtorch.analysis.profiles import PROFILE_VARIABLES, Profile
from swarmtorch.analysis.sample import (
    HEADING,
    SPACE_AXES,
    VELOCITY_AXES,
    Arrays,
    Sample,
    density_and_momentum,
)
from swarmtorch.config.catalogue import Config
from swarmtorch.config.nested import flat_settings
from swarmtorch.models.base import Model
from swarmtorch.numerics.arena import Arena
from swarmtorch.numerics.headings import Headings, Velocities
from swarmtorch.physics.names import prefixed, split_species, without_species
from swarmtorch.steady.spectrum import Spectrum
from swarmtorch.storage.netcdf import SHARED_VARIABLES, StreamedArray

DRAWN = ("drawn_position", "drawn_velocity")


def drawn_arrays(samples: Mapping[str, Sample], seed: int, arena: Arena | None = None) -> Arrays:
    """A few individuals of each species, by which a snapshot shows the velocities."""
    found = Arrays()
    for name, sample in samples.items():
        if (name or len(samples) == 1) and (drawn := draw_individuals(sample, seed, arena)):
            assert sample.space is not None
            for key, values in zip(DRAWN, (sample.space.absolute(drawn[0]), drawn[1]), strict=True):
                found[prefixed(name, key)] = ("draw", "axis"), values
    return found


def _fields(sample: Sample, profile: Profile | None) -> Arrays:
    density, momentum = density_and_momentum(sample)
    axes = SPACE_AXES[: density.ndim]
    fields: Arrays = {"rho": (axes, density)}
    if momentum is not None:
        fields["momentum"] = (*axes, "axis"), momentum
    if sample.space and sample.space.inside is not None:
        fields["arena_share"] = axes, sample.space.inside
    for name, values in zip(
        PROFILE_VARIABLES, vars(profile).values() if profile else (), strict=False
    ):
        if values is not None:
            fields[name] = ("r",), values
    return fields


def _coordinates(sample: Sample, velocity: Velocities | None) -> dict[str, Any]:
    dim = sample.position.shape[1]
    coordinates: dict[str, Any] = {"axis": np.arange(dim)}
    for lattice, names in (sample.space, SPACE_AXES), (velocity, VELOCITY_AXES):
        if isinstance(lattice, Headings):
            coordinates[HEADING] = lattice.angles().numpy()
        elif lattice:
            axes = names, lattice.centre or (0.0,) * dim, lattice.half_widths, lattice.shape
            for name, at, half_width, n in zip(*axes, strict=False):
                coordinates[name] = at + np.linspace(-half_width, half_width, n)
    return coordinates


def stream_split_arrays(model: Model, variables: Arrays) -> Arrays:
    """The variables, with those that are split over processes arriving row by row.

    Every process must call this, and the leader must read the rows before any further exchange.
    """
    variables, slab = dict(variables), model.slab
    for name in (name for name in model.split_keys if name in variables):
        assert slab is not None
        axes, part = variables[name]
        rows = slab.stream(part.detach())
        if not slab.team.leads:
            next(rows, None)  # sends this process's rows, and yields none
        dtype = str(part.dtype).removeprefix("torch.")
        variables[name] = axes, StreamedArray((slab.n, *part.shape[1:]), dtype, rows)
    return variables


def variables_of(
    sample: Sample, velocity: Velocities | None, profile: Profile | None, arrays: Arrays
) -> Arrays:
    """The fields over space, the `arrays`, and their coordinates. Every process must call this."""
    variables = (_fields(sample, profile) if sample.space else {}) | arrays
    used = {axis for axes, _ in variables.values() for axis in axes}
    coordinates = _coordinates(sample, velocity)
    return variables | {name: ((name,), each) for name, each in coordinates.items() if name in used}


def variables_by_species(
    model: Model,
    samples: Mapping[str, Sample],
    profiles: Mapping[str, Profile | None],
    arrays: Arrays,
) -> Arrays:
    """The variables of the whole, and those of any species, whose axes beyond space are its own."""
    found, parts = Arrays(), split_species(arrays, model.setup.species)
    for name, sample in samples.items():
        velocity = model.parts.get(name, model).velocity
        for key, (axes, values) in variables_of(
            sample, velocity, profiles[name], parts[name]
        ).items():
            own = [k if k in SHARED_VARIABLES else prefixed(name, k) for k in (key, *axes)]
            found[own[0]] = tuple(own[1:]), values
    return found


def variables_of_species(variables: Arrays, name: str) -> Arrays:
    """The variables of one species of a mixture, named as those of a single swarm."""
    shared = {key: each for key, each in variables.items() if key in SHARED_VARIABLES}
    own = split_species(variables, [name])[name] | shared
    return {key: (tuple(map(without_species, axes)), values) for key, (axes, values) in own.items()}


def attributes_of(config: Config, chosen_config: Config, t: float) -> dict[str, Any]:
    settings = {key.replace(".", "_"): value for key, value in flat_settings(chosen_config).items()}
    extras = {"t": t, "config": json.dumps(config), "swarmtorch_version": swarmtorch.__version__}
    return settings | extras


def spectrum_in(variables: Arrays) -> Spectrum | None:
    """The eigenvalues among a state's variables, if it has any."""
    return Spectrum.among({name: values for name, (_, values) in variables.items()})
