"""Chooses the spacings and the step with which a grid that follows its swarm goes on."""

import math
from dataclasses import dataclass
from functools import cached_property

from swarmtorch.choices.outline import Need, settled_spacing
from swarmtorch.choices.refitting import SPACE, Outline, Refit, Spacings, nodes_of, spacings_of
from swarmtorch.choices.survey import Survey
from swarmtorch.models.kinetic.planning import step_in_arena, stretch_of
from swarmtorch.models.kinetic.refinement import coarser_spacings
from swarmtorch.models.kinetic.surveying import survey_of
from swarmtorch.numerics.rounding import whole_above
from swarmtorch.stepping.pace import Resolution
from swarmtorch.stepping.trajectory import Trajectory

_MOST_REFINEMENT, _MOST_COARSENING = 2.0, 1.6  # at one look
_FINEST = 1e-4  # of the first spacing, and of a tenth of the box's speed, where float32 ends
_OF_FORECAST = 0.75  # as for any swarm with further terms
_MOST_KICK = 0.4  # of the velocities' radius, in one step
# A cold swarm that is pushed hard would need ever shorter steps. So a step is shortened at most so
# many times, and the cells get no finer than this share of what an unshortened one adds.
_MOST_SHORTENING, _FINEST_KICK = 32, 0.01


def note_resolution(run: Trajectory, t: float, excess: float, is_smooth: bool = False) -> None:
    """Record the run's resolution from the time `t` on, with that for its companion."""
    setup = run.model.setup
    spacings, (in_space, in_velocity) = spacings_of(setup), coarser_spacings(run.model, is_smooth)
    coarse = {key: h * (in_space if key == SPACE else in_velocity) for key, h in spacings.items()}
    resolution = Resolution(spacings, nodes_of(setup), run.dt, coarse, float(f"{excess:.2g}"))
    run.pace.note_resolution(t, setup.team.collect(resolution)[0])


@dataclass(frozen=True)
class Resolver:
    """The choices at the time `t`, after a step of this `length` between two outlines."""

    run: Trajectory
    before: Outline
    now: Outline
    t: float
    length: float

    @cached_property
    def _surveys(self) -> dict[str, Survey]:
        run, clouds = self.run, self.now.clouds
        return run.model.for_parts(
            run.state, lambda name, part, own: survey_of(part, own, clouds[name], self.t, run.dt)
        )

    def longest_step(self) -> float:
        """The step that the present forces allow, on the run's present grid."""
        run, steps = self.run, []
        limits = run.model.for_parts(
            run.state, lambda _, k, own: k.present_step_limits(own, self.t)
        )
        for name, part in run.model.setup.parts.items():
            survey, own = self._surveys[name], limits[name]
            steps += [survey.step(part), stretch_of(part) * own.accurate, own.allowed / 1.1]
            steps.append(step_in_arena(part, part.grid, survey.speed))
        if run.pace.probes:  # a survey does not show how quickly the forces change in time
            forecast = _OF_FORECAST * run.pace.forecast_step / run.model.setup.fineness
            steps.append(max(forecast, run.pace.resolutions[0][1].dt))
        return min(run.pace.time_scale, *steps)

    def kick(self) -> float:
        """The most that the last step has changed any species' velocities, by their radius."""
        clouds = self.now.clouds.items()
        return max(Need.in_velocity(self.before.clouds[k], v, 1, ()).change for k, v in clouds)

    def next_dt(self, longest: float, kick: float = 0.0) -> float:
        """A dt that divides the time scale. It changes only by a good deal at a time."""
        dt, scale = self.run.dt, self.run.pace.time_scale
        if kick:
            longest = min(max(self.length * _MOST_KICK / kick, longest / _MOST_SHORTENING), longest)
        if dt / 1.1 <= longest <= 1.3 * dt and longest < scale:
            return dt
        return scale / whole_above(scale / min(longest, 2 * dt))

    def wanted_spacings(self, refit: Refit, longest_step: float) -> Spacings:
        """The spacings that the swarm asks for, as far as one change may go."""
        parts, surveys = refit.setup.parts, self._surveys
        wanted = {SPACE: min(each.spacing_in_space(parts[k]) for k, each in surveys.items())}
        for name, survey in surveys.items():
            pushed = math.dist(self.now.clouds[name].mean, self.before.clouds[name].mean)
            least = _FINEST_KICK * pushed * longest_step / self.length
            own = survey.spacing_in_velocity(parts[name], refit.needs[name].radius)
            wanted[name] = max(own, least)
        first = self.run.pace.resolutions[0][1].spacings
        for key, present in spacings_of(refit.setup).items():
            speed = 0 if key == SPACE else math.hypot(*refit.grid.v_centre or ())
            finest = _FINEST * max(first[key], speed / 10)
            least = max(present / _MOST_REFINEMENT, finest)
            wanted[key] = min(max(wanted[key], least), present * _MOST_COARSENING)
        return wanted

    def is_smooth(self) -> bool:
        """Whether f is smooth on the run's present grid."""
        h = spacings_of(self.run.model.setup)
        return all(each.is_resolved_by(h[SPACE], h[name]) for name, each in self._surveys.items())


def settled_spacings(refit: Refit, wanted: Spacings) -> Spacings:
    """The `wanted` spacings as far as they are affordable, or the present ones if they will do."""
    present = spacings_of(refit.setup)
    return {key: settled_spacing(present[key], h) for key, h in refit.affordable(wanted).items()}
