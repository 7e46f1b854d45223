"""Takes a kinetic run's steps, and between them fits its grid and its dt to the swarm.

Its choices depend only on the state and the count of steps, so that a resumed run repeats them.
"""

import math
from dataclasses import replace
from functools import lru_cache

from swarmtorch.choices.outline import Span, settled_spacing
from swarmtorch.choices.refitting import SPACE, Refit, Spacings, best_v_centre, spacings_of
from swarmtorch.choices.survey import Survey
from swarmtorch.models.base import State
from swarmtorch.models.kinetic.carrying import carried, on_grid
from swarmtorch.models.kinetic.planning import stretch_of
from swarmtorch.models.kinetic.surveying import Outline, outline_of, survey_of
from swarmtorch.numerics.lattice import Lattice, Place
from swarmtorch.numerics.rounding import whole_above
from swarmtorch.settings.discretisation import Grid
from swarmtorch.stepping.pace import Resolution
from swarmtorch.stepping.trajectory import Trajectory, copied

_TAIL = 0.025  # times the tolerance: the share of a swarm that may lie beyond its edge
_STEPS_PER_REVIEW = 8  # or fewer, if an edge would move by more than this share of the radius:
_CHANGE_PER_REVIEW = 0.3
_MOST_TRIES, _WIDENING = 12, 0.25  # of a step that meets the walls; a gain, in half-widths
_SEEN_AT_WALL = 6  # cells: what flies further in a step might bounce off a wall unseen
_SHRUNK = 0.35  # of its box: a swarm this small wakes a grid that is too coarse for it
_MOST_REFINEMENT, _MOST_COARSENING = 2.0, 1.6  # in one review
_FINEST = 1e-4  # of the first spacing, and of the middle's distance from 0: float32 ends there
_MOST_KICK = 0.4  # of the velocities' reach, in one step


class Following:
    """The steps of a run whose grid may follow its swarm. All processes must call it alike.

    Such a grid is dormant, and as good as fixed, until its `follow` is True. A companion keeps its
    own boxes, and takes the run's spacings and step, times the `ratios`.
    """

    def __init__(self, run: Trajectory, ratios: Resolution | None = None) -> None:
        self._run, self._ratios, self._steps = run, ratios, run.steps
        self._tail = _TAIL * run.model.setup.aim
        self._stepper = lru_cache(4)(lambda length: run.model.stepper(run.state, length))
        self._seen: tuple[State, Outline] | None = None

    def __call__(self, t: float, length: float) -> None:
        """Take the step from `t`, and leave the state on a grid that suits the next."""
        run, self._steps = self._run, self._steps + 1
        awake = run.model.setup.grid.follow is True
        if self._ratios:
            awake = run.pace.resolution(t + length) is not None
        if awake or (run.pace.probes and not self._ratios):
            before = self._step_within_walls(t, length, awake)
        else:
            run.state = self._stepper(length)(run.state, t)
            if self._ratios or self._steps % _STEPS_PER_REVIEW:
                return
            before = self._outline()
        if awake or run.model.setup.grid.follow is True or self._agreed(self._wakes()):
            self._review(before, t + length)

    def _agreed(self, verdict: bool) -> bool:
        return self._run.model.setup.team.collect(verdict)[0]

    def _outline(self) -> Outline:
        run = self._run
        if not (self._seen and self._seen[0] is run.state):
            self._seen = run.state, outline_of(run.model, run.state, self._tail)
        return self._seen[1]

    def _refit(self, before: Outline, v_centre: Place | None = None, dt: float = 0.0) -> Refit:
        """The present grid, with the spans of a swarm that has come from `before` in a step."""
        run, now = self._run, self._outline()
        grid, dim, balls = run.model.grid_in(run.state), run.model.swarm.dim, {}
        grid = grid if v_centre is None else replace(grid, v_centre=v_centre or None)
        for name, cloud in now.clouds.items():
            old, new = (
                k.reach(grid.v_centre or (), self._tail) for k in (before.clouds[name], cloud)
            )
            balls[name] = Span.of_ball(dim, new, new - old)
        assert run.model.space is not None
        flight = max(each.radius for each in balls.values()) * dt
        room = max(flight - _SEEN_AT_WALL * run.model.space.spacing, 0)
        in_space = Span.between(before.edges, now.edges).with_room(room)
        return Refit(run.model.setup, grid, in_space, balls, bool(self._ratios))

    def _step_within_walls(self, t: float, length: float, awake: bool) -> Outline:
        """Take a step, and again in wider boxes if it meets their walls. Return its start."""
        run = self._run
        if awake and not self._agreed((refit := self._refit(self._outline(), dt=length)).holds):
            self._widen(refit, t, length)
        for tries_left in reversed(range(_MOST_TRIES)):
            before, kept = self._outline(), copied(run.state)
            run.state = self._stepper(length)(run.state, t)
            if not tries_left or self._agreed(not (met := self._walls_met(awake))):
                break
            ended, run.state = run.state, kept
            refit = self._refit(before)
            spans = {
                k: v.beyond(met[k], _WIDENING) if k in met else v for k, v in refit.spans.items()
            }
            if not self._widen(
                replace(refit, in_space=spans.pop(SPACE), in_velocity=spans), t, length
            ):
                run.state = ended
                break
        return before

    def _walls_met(self, awake: bool) -> dict[str, Span]:
        """The spans that have reached the walls of a box which may widen, in its half-widths."""
        refit, met = self._refit(self._outline()), {}
        for key, lattice in refit.lattices.items():
            if isinstance(lattice, Lattice) and refit.freedoms[key].widens:
                span = refit.spans[key]
                if max(-span.low.min(), span.high.max()) > lattice.half_width:
                    met[key] = lattice.half_width
        return met

    def _widen(self, refit: Refit, t: float, length: float) -> bool:
        """Make room for a step from `t`. Return whether the grid has changed."""
        run = self._run
        present = spacings_of(run.model.setup)
        changed = self._move_to(refit.grid_for(refit.affordable(present)), t)
        if changed and not self._ratios:
            self._note(t + length / 2, refit, present)
        return changed

    def _wakes(self) -> bool:
        """Whether the swarm has outgrown a dormant grid, or has shrunk into a few of its cells."""
        if self._walls_met(False):
            return True
        refit = self._refit(self._outline())
        for key, lattice in refit.lattices.items():
            if isinstance(lattice, Lattice) and refit.freedoms[key].widens:
                cells = refit.spans[key].radius / lattice.spacing
                if cells < min(_SHRUNK * lattice.n / 2, 6):
                    return True
        return False

    def _review(self, before: Outline, t: float) -> None:
        run, setup, refit = self._run, self._run.model.setup, self._refit(before, dt=self._run.dt)
        change = max(each.change for each in refit.spans.values())
        steps = min(_CHANGE_PER_REVIEW / max(change, 1e-9), _STEPS_PER_REVIEW, self._steps)
        due = not refit.holds or not self._steps % 2 ** int(math.log2(max(steps, 1)))
        lead = self._ratios and self._lead(t)
        if not self._agreed(bool(due or lead or setup.grid.follow is not True)):
            return
        centre = best_v_centre(setup, self._outline().clouds, self._tail)
        refit = self._refit(before, centre, run.dt)
        if lead:
            self._move_to(refit.grid_for(lead), t)
            run.dt = lead["dt"] if run.is_companion else run.dt  # a trial has a step of its own
            return
        clouds = self._outline().clouds
        surveys = run.model.for_parts(
            run.state, lambda name, part, own: survey_of(part, own, clouds[name], t, run.dt)
        )
        wanted = self._wanted_spacings(surveys, refit)
        present = spacings_of(setup)
        settled = {
            key: settled_spacing(present[key], h) for key, h in refit.affordable(wanted).items()
        }
        self._move_to(
            refit.grid_for(settled),
            t,
            refit.wanted_nodes(wanted) if refit.excess(wanted) > 1.3 else None,
        )
        if setup.dt == "auto":
            run.dt = setup.team.collect(self._next_dt(surveys, refit, t))[0]
        self._note(t, refit, wanted)

    def _lead(self, t: float) -> Resolution:
        """The spacings and the step of a companion."""
        assert self._ratios is not None
        lead = self._run.pace.resolution(t)
        assert lead is not None
        return {key: ratio * lead[key] for key, ratio in self._ratios.items()}

    def _wanted_spacings(self, surveys: dict[str, Survey], refit: Refit) -> Spacings:
        parts, present = refit.setup.parts, spacings_of(refit.setup)
        wanted = {
            name: each.spacing_in_velocity(parts[name], refit.spans[name].radius)
            for name, each in surveys.items()
        }
        wanted[SPACE] = min(each.spacing_in_space(parts[name]) for name, each in surveys.items())
        first = next((each for _, each in self._run.pace.resolutions), present)
        for key, h in wanted.items():
            middle = refit.grid.centre if key == SPACE else refit.grid.v_centre
            finest = _FINEST * max(
                first[key], math.hypot(*middle or ()) / (10 if key == SPACE else 1)
            )
            least = max(present[key] / _MOST_REFINEMENT, finest)
            wanted[key] = min(max(h, least), present[key] * _MOST_COARSENING)
        return wanted

    def _next_dt(self, surveys: dict[str, Survey], refit: Refit, t: float) -> float:
        """The step, which divides the time scale. It changes only by a good deal at a time."""
        run, parts = self._run, self._run.model.setup.parts
        limits = run.model.for_parts(run.state, lambda _, k, own: k.present_step_limits(own, t))
        longest = min(
            min(surveys[k].step(parts[k]), stretch_of(parts[k]) * own.accurate, own.allowed)
            for k, own in limits.items()
        )
        if kick := max(each.change for each in refit.in_velocity.values()):
            longest = min(longest, run.dt * max(_MOST_KICK / kick, 0.5))
        if run.pace.probes:  # the first step allows for the forces to come
            longest = min(longest, next((k["dt"] for _, k in run.pace.resolutions), run.dt))
        if run.dt / 1.1 <= longest <= 1.3 * run.dt:
            return run.dt
        return run.pace.time_scale / whole_above(run.pace.time_scale / min(longest, 2 * run.dt))

    def _move_to(self, grid: Grid, t: float, wanted_nodes: dict | None = None) -> bool:
        """Carry the state to the leader's `grid`. Return whether that is another."""
        run, old = self._run, self._run.model
        grid, wanted_nodes = old.setup.team.collect((replace(grid, follow=True), wanted_nodes))[0]
        if grid == old.grid_in(run.state):
            return False
        new = on_grid(old, grid, wanted_nodes)
        self._stepper.cache_clear()
        run.model, run.state, self._seen = new, carried(run.state, old, new, t), None
        return True

    def _note(self, t: float, refit: Refit, wanted: Spacings) -> None:
        run = self._run
        nodes = {f"{k} nodes": v.velocity.n for k, v in run.model.parts.items()}
        now = (
            spacings_of(run.model.setup)
            | nodes
            | {"dt": run.dt, f"{SPACE} nodes": run.model.space.n}
        )
        run.pace.note_resolution(t, now | {"excess": round(refit.excess(wanted), 1)})
