"""Finds an instability that a run's symmetry hides: seeded in the companion, and then confirmed."""

import math
from dataclasses import dataclass, field
from itertools import combinations

import torch
from torch import Tensor

from swarmtorch.analysis.diagnostics import MEAN_VELOCITY, centred_positions
from swarmtorch.analysis.sample import Sample
from swarmtorch.analysis.states import has_centre
from swarmtorch.forcing.local import is_driven
from swarmtorch.forcing.weights import RECENT
from swarmtorch.models.accuracy import Values
from swarmtorch.models.base import Model, State
from swarmtorch.models.memory import free_bytes
from swarmtorch.monitoring.guards import Measurement
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.names import prefixed, split_species
from swarmtorch.starts.disturbed import Disturbance
from swarmtorch.stepping.trajectory import Trajectory

SEED_SIZE, FLOCKING = 1e-4, "mean velocity"
_GROWN, _SATURATED = 3.0, 100.0  # times the level of the seeds
_LEFT_OUT = 30  # a mode is this many times smaller in the run, as the grid's error seldom is
_STILL_GROWING = 1.5  # since the middle of the run
_SUSPECT_GAIN, _DISORDERED = 0.7, 0.01  # the second is a polarisation
_DECIDED = 8.0  # a disturbance has grown or died by this factor
_STEPS_PER_LOOK, _FEWEST_LOOKS = 8, 5
_DIAGNOSTICS = {
    "polarisation": FLOCKING,
    "angular_momentum": "rotation",
    "density_contrast": "density contrast",
}


def _doubled_heading(v: Tensor) -> Tensor:
    return torch.stack([v[:, 0] ** 2 - v[:, 1] ** 2, 2 * v[:, 0] * v[:, 1]], 1)


def asymmetries(sample: Sample, diagnostics: Values) -> Values:
    """The size of each way in which the swarm may lose a symmetry, by its name in a warning."""
    found = {mode: abs(diagnostics[k]) for k, mode in _DIAGNOSTICS.items() if k in diagnostics}
    if sample.position.shape[1] == 1:
        return found
    nematic = float(sample.integrate(_doubled_heading).sum(0).norm())
    found["common axis of the velocities"] = nematic / (diagnostics["mean_speed_sq"] or 1)
    if sample.space and has_centre(diagnostics):
        z = torch.view_as_complex(centred_positions(sample)[:, :2].contiguous())
        for m, mode in (2, "elongation"), (3, "threefold deformation"):
            size = (sample.mass * z.abs() ** m).sum().clamp_min(1e-300)
            found[mode] = float((sample.mass * z**m).sum().abs() / size)
    return found


def _in_species(mode: str, name: str) -> str:
    return f"{mode} in {name}" if name else mode


def asymmetries_of(model: Model, state: State, diagnostics: Values) -> Values:
    """The `asymmetries` of a swarm, or of each species and between any two."""
    samples, values, found = (
        model.samples(state),
        split_species(diagnostics, model.setup.species),
        Values(),
    )
    for name in model.parts:
        own = asymmetries(samples[name], values[name])
        found |= {_in_species(mode, name): size for mode, size in own.items()}
    for one, other in combinations(model.parts, 2):
        pair = f"between {one} and {other}"
        if model.space:
            first, second = (samples[k].mass / samples[k].mass.sum() for k in (one, other))
            found[f"separation {pair}"] = float((first - second).abs().sum())
        (ax, ay), (bx, by) = (
            [values[k].get(v, 0.0) for v in MEAN_VELOCITY[:2]] for k in (one, other)
        )
        found[f"angle {pair}"] = abs(ax * by - ay * bx) / (values[""]["mean_speed_sq"] or 1)
    return found


def _disturbed(model: Model, state: State, seed: int) -> State:
    """A state of a model with velocity grids, with a disturbance that keeps each mass."""
    state = dict(state)
    for index, (name, part) in enumerate(model.parts.items()):
        key = prefixed(name, "f")
        state[key] = _disturbed_f(part, state[key], seed * len(model.parts) + index)
    return state


def _disturbed_f(model: Model, f: Tensor, seed: int) -> Tensor:
    space, velocity = model.space, model.velocity
    assert velocity is not None
    box = (space.walls, space.centre) if space else ()
    disturbance = Disturbance(SEED_SIZE, seed, model.swarm.dim, velocity.half_width / 3, *box)
    places = model.slab.own(model.nodes) if space and model.slab else None
    seeded = disturbance.factor(places, velocity.points(), f).view_as(f).mul_(f)
    before, after = (model.setup.team.sum(each.sum(dtype=torch.float64)) for each in (f, seeded))
    return seeded.mul_(before / after)


def possible_flocking(run: Trajectory, now: Measurement) -> str | None:
    """The mode of a species with next to no mean velocity, and an alignment that might give it one.

    A mean velocity feeds itself with the gain contraction·variance/D, and grows if that is above 1.
    """
    for name, part in run.model.parts.items():
        health = now.health.species.get(name, now.health)
        swarm = part.swarm.at_noise(health.noise_factor or 0.0)
        speed_sq, order = (
            now.diagnostics[prefixed(name, k)] for k in ("mean_speed_sq", "polarisation")
        )
        feedback = (health.contraction or 0) * speed_sq / swarm.dim
        strong = feedback > _SUSPECT_GAIN * as_float(swarm.diffusivity)
        aligns = strong and any(key.startswith(prefixed(name, RECENT)) for key in run.state)
        if aligns and order < (SEED_SIZE / 3 if is_driven(swarm) else _DISORDERED):
            return _in_species(FLOCKING, name)
    return None


@torch.no_grad()
def instability_warning(run: Trajectory, mode: str) -> str | None:
    """Disturb a copy of the run itself, and warn if the suspected `mode` grows there.

    The companion alone cannot tell, since a coarse grid may add an instability or damp one. The
    copy goes on under the present forces, for at most as long as the run has.
    """
    model, dt, team = run.model, run.dt / run.pace.parts(run.t), run.model.setup.team
    remedy = "Set perturb=1e-3 or more, to see what a real swarm would do."
    large = [prefixed(name, "f") for name in model.parts]
    if min(team.collect(free_bytes(model.like.device))) < 2 * sum(
        run.state[k].nbytes for k in large
    ):
        return f"The state may be unstable in its {mode}, and no memory is left to try. {remedy}"
    state = {
        k: v.clone() if isinstance(v, Tensor) and k not in large else v
        for k, v in run.state.items()
    }
    state, step, sizes = _disturbed(model, state, 0), model.stepper(run.state, dt), list[float]()
    for look in range(int(run.t / dt / _STEPS_PER_LOOK) + 1):
        for _ in range(_STEPS_PER_LOOK if look else 0):
            state = step(state, run.t - dt)
        values = {name: float(each) for name, each in model.diagnostics(state, {}).items()}
        sizes.append(asymmetries_of(model, state, values).get(mode, 0.0))
        lately = max(sizes[2 * look // 3 :])  # since a mode may oscillate
        died = look > _FEWEST_LOOKS and lately < max(sizes) / _DECIDED
        if died or lately > _DECIDED * max(sizes[0], 2 * SEED_SIZE):
            break
    if lately <= max(_STILL_GROWING * max(sizes[: look // 2 + 1]), 2 * sizes[0]):
        return None
    return (
        "The state is unstable, and has lasted only because the start was so symmetric: a small "
        f"disturbance of its {mode} grows on this grid, and the error bars may include that. "
        f"{remedy} Near the onset, check it with a smaller tolerance."
    )


@dataclass
class Seeding:
    """The disturbances of a companion, and the growth of those modes that the run leaves out.

    One is added at the start, and again each time that the run's age has doubled, since an earlier
    one may have died before the state became unstable.
    """

    due: float = 0.0  # the time of the next
    count: int = 0
    # By mode: the run's largest size while the companion's has grown; the course of that growth.
    in_run: Values = field(default_factory=dict)
    courses: dict[str, list[tuple[float, float]]] = field(default_factory=dict)

    @property
    def level(self) -> float:
        """The size that the disturbances have together if they neither grow nor die."""
        return SEED_SIZE * math.sqrt(self.count)

    def disturb_if_due(self, companion: Trajectory, period: float) -> None:
        """Add a disturbance to a companion that is about to go on."""
        if companion.t < self.due * (1 - 1e-9):
            return
        companion.state = _disturbed(companion.model, companion.state, self.count)
        self.due, self.count = max(2 * companion.t, period), self.count + 1

    def after(self, t: float, in_run: Values, in_companion: Values) -> "Seeding":
        """The record, with the `asymmetries` of both runs at the time `t` added."""
        largest, courses = {}, {}
        for mode in in_run.keys() & in_companion.keys():
            largest[mode], size = in_run[mode], in_companion[mode]
            if self.count and size > _GROWN * self.level:
                largest[mode] = max(largest[mode], self.in_run.get(mode, 0.0))
                if size > _LEFT_OUT * (in_run[mode] / 3 if mode in self.courses else largest[mode]):
                    courses[mode] = [*self.courses.get(mode, []), (t, size)]
        return Seeding(self.due, self.count, largest, courses)

    def suspect(self) -> str | None:
        """The mode that has grown most in the companion alone, if any has."""
        growing = []
        for mode, course in self.courses.items():
            t, size = course[-1]
            earlier = max((each for when, each in course if when <= t / 2), default=0.0)
            if size > min(_SATURATED * self.level, _STILL_GROWING * earlier):
                growing.append((size, mode))
        return max(growing)[1] if growing else None
