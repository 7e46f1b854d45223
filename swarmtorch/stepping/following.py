"""Takes a kinetic run's steps, and between them fits its grid and its dt to the swarm.

Its choices depend only on what a checkpoint holds, so that a resumed run repeats them.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any, TypeVar

from swarmtorch.choices.following import freedom_in_space
from swarmtorch.choices.outline import STEPS_PER_LOOK, is_held, settled_spacing, steps_per_look
from swarmtorch.choices.refitting import (
    SPACE,
    Outline,
    Refit,
    Spacings,
    nodes_of,
    open_boxes,
    spacings_of,
)
from swarmtorch.choices.survey import Survey
from swarmtorch.models.base import State
from swarmtorch.models.kinetic.carrying import carried, on_grid
from swarmtorch.models.kinetic.planning import stretch_of
from swarmtorch.models.kinetic.refinement import coarser_spacings
from swarmtorch.models.kinetic.surveying import outline_of, survey_of
from swarmtorch.numerics.rounding import whole_above
from swarmtorch.settings.discretisation import Grid
from swarmtorch.stepping.pace import Resolution
from swarmtorch.stepping.trajectory import Trajectory, copied

T = TypeVar("T")

# Times the tolerance, the share of a swarm that may lie beyond its edge: awake, and dormant.
_TAIL, _WAKING_TAIL = 0.015, 0.1
_WIDER, _MOST_TRIES = 1.4, 16  # for a step that meets the walls
_SHRUNK, _FEW_CELLS = 0.35, 6  # a radius below this share of its box, and in cells, wakes a grid
_MOST_REFINEMENT, _MOST_COARSENING = 2.0, 1.6  # at one look
_FINEST = 1e-4  # of the first spacing, and of the middle's distance from 0: float32 ends there
_MOST_KICK = 0.4  # of the velocities' radius, in one step


class Following:
    """The steps of a run whose grid may follow its swarm. All processes must call it alike.

    Such a grid is dormant, and as good as fixed, until its `follow` is True. A companion
    `is_led`: it keeps its own boxes, and takes its spacings and its step from the run's.
    """

    def __init__(self, run: Trajectory, is_led: bool = False) -> None:
        self._run, self._is_led = run, is_led
        self._stepper = lru_cache(4)(lambda length: run.model.stepper(run.state, length))
        self._seen: tuple[State, Outline] | None = None

    def __call__(self, t: float, length: float) -> None:
        """Take the step from `t`, and leave the state on a grid that suits the next."""
        self._run.model.setup.backend.with_all_threads(self._take)(t, length)

    def _take(self, t: float, length: float) -> None:
        run, lead = self._run, self._lead(t + length)
        is_due = run.steps >= run.next_look or lead != self._lead(t)
        is_awake = run.follows or bool(lead)
        may_wake = not (is_awake or self._is_led)
        if (is_awake and is_due) or (run.pace.probes and (is_awake or may_wake)):
            self._take_guarded(t, length, is_due)
        else:
            before = self._outline() if is_awake else None
            run.state, run.steps = self._stepper(length)(run.state, t), run.steps + 1
            if before and self._nears_walls(before):
                self._look(before, t + length, length, self._is_whole(t, length))
        if may_wake and is_due and not run.follows:
            run.next_look = run.steps + STEPS_PER_LOOK - 1
            if self._agreed(self._wakes()):
                self._look(self._outline(), t + length, length, False)

    def _is_whole(self, t: float, length: float) -> bool:
        """Whether a step was not cut much shorter, as it is in a pulse."""
        return 3 * length * self._run.pace.parts(t) > self._run.dt

    def _take_guarded(self, t: float, length: float, is_due: bool) -> None:
        """Take a step, and again if it meets the walls: in wider boxes, and then in pieces."""
        run, end, piece, tries = self._run, t + length, length, 0
        is_whole = self._is_whole(t, length)
        if run.follows and not run.steps:
            self._widen(t, length, [])
        while True:
            before, kept = self._outline(), copied(run.state)
            run.state = self._stepper(piece)(run.state, t)
            if tries < _MOST_TRIES and (met := self._agreed(self._walls_met())):
                run.state, tries, is_due = kept, tries + 1, True
                if tries > 1 and met != [SPACE] and run.model.setup.dt == "auto":
                    piece /= 2
                else:
                    self._widen(t, piece, met)
                continue
            run.steps, t = run.steps + 1, t + piece
            if (run.follows or self._is_led) and (is_due or self._nears_walls(before)):
                self._look(before, t, piece, is_whole)
            if end - t < 1e-6 * piece:
                return
            piece, tries = (end - t) / whole_above((end - t) / (run.dt if is_whole else piece)), 0

    def _agreed(self, verdict: T) -> T:
        """The leader's `verdict`, since rounding might lead another process elsewhere."""
        return self._run.model.setup.team.collect(verdict)[0]

    def _lead(self, t: float) -> tuple[Spacings, float] | None:
        """The spacings and the step of a companion whose run is awake."""
        if not (self._is_led and (lead := self._run.pace.resolution(t))):
            return None
        assert self._run.model.coarsening is not None
        return lead.coarse_spacings, lead.dt * float(self._run.model.coarsening.step)

    def _outline(self) -> Outline:
        run = self._run
        if not (self._seen and self._seen[0] is run.state):
            tail = run.model.setup.aim * (_TAIL if run.follows or self._is_led else _WAKING_TAIL)
            self._seen = run.state, outline_of(run.model, run.state, tail)
        return self._seen[1]

    def _refit(self, before: Outline | None = None, length: float = 1, dt: float = 0) -> Refit:
        """The refit after a step of this `length` from `before`, for the next one of `dt`."""
        model, now = self._run.model, self._outline()
        grid, outlines = model.grid_in(self._run.state), (before or now, now)
        return Refit.of(model.setup, grid, outlines, (length, dt), self._is_led)

    def _walls_met(self) -> list[str]:
        """The boxes that may widen, and whose last node the swarm has passed."""
        setup, reaches = self._run.model.setup, self._outline().reaches
        met = [key for key, box in open_boxes(setup).items() if reaches[key] > box.half_width]
        return [key for key in met if key != SPACE or freedom_in_space(setup).widens]

    def _nears_walls(self, before: Outline) -> bool:
        """Whether another step like the one from `before` would bring the swarm to a wall."""
        reaches, boxes = self._outline().reaches, open_boxes(self._run.model.setup)
        soon = {key: max(now, 2 * now - before.reaches[key]) for key, now in reaches.items()}
        return self._agreed(not all(is_held(soon[key], box) for key, box in boxes.items()))

    def _wakes(self) -> bool:
        """Whether the swarm has outgrown a dormant grid, or has shrunk into a few of its cells."""
        return bool(self._walls_met()) or any(
            self._outline().reaches[key] < min(_SHRUNK * box.half_width, _FEW_CELLS * box.spacing)
            for key, box in open_boxes(self._run.model.setup).items()
        )

    def _widen(self, t: float, length: float, met: list[str]) -> None:
        """Make room for a step from `t`, and more of it in the boxes whose walls it has `met`."""
        setup = self._run.model.setup
        refit, present, boxes = self._refit(dt=length), spacings_of(setup), open_boxes(setup)
        least = {
            k: _WIDER * v.wall if k in met else v.half_width - v.spacing for k, v in boxes.items()
        }
        needs = {k: v.at_least(least.get(k, 0.0)) for k, v in refit.needs.items()}
        refit = replace(refit, needs=needs)
        self._note(t + length / 2, refit.excess(present))
        self._move_to(refit.grid_for(refit.affordable(present)), t)

    def _look(self, before: Outline, t: float, length: float, is_whole: bool) -> None:
        """Fit the grid and dt to a swarm that has come from `before`, in a step of this length."""
        run, setup, earlier_dt = self._run, self._run.model.setup, self._run.dt
        surveys, wanted_nodes = {}, None
        if lead := self._lead(t):
            run.dt = lead[1] if run.is_companion else run.dt  # a trial has a step of its own
        elif not self._is_led:
            if not run.pace.resolutions:
                self._note(t, 0.0)
            clouds = self._outline().clouds
            surveys = run.model.for_parts(
                run.state, lambda name, part, own: survey_of(part, own, clouds[name], t, run.dt)
            )
            needs = self._refit(before, length, length).needs
            kick = max(needs[name].change for name in surveys) if is_whole else 0
            self._fit_dt(surveys, t, length * _MOST_KICK / kick if kick else math.inf)
        refit = self._refit(before, length, run.dt if is_whole else length)
        wanted = spacings = lead[0] if lead else spacings_of(setup)
        if surveys:
            wanted = self._wanted_spacings(surveys, refit)
            spacings = {
                k: settled_spacing(spacings[k], h) for k, h in refit.affordable(wanted).items()
            }
            wanted_nodes = refit.wanted_nodes(wanted) if refit.excess(wanted) > 1.3 else None
        self._move_to(refit.grid_for(spacings), t, wanted_nodes)
        if surveys and not setup.scheme.substeps:  # the CFL bound is that of the new cells
            self._fit_dt(surveys, t, run.dt)
        self._note(t, refit.excess(wanted), surveys)
        steps = min(run.steps, *(steps_per_look(each.change) for each in refit.needs.values()))
        is_calm = is_whole and run.dt < 1.9 * earlier_dt
        run.next_look = self._agreed(run.steps + steps - 1 if is_calm else 0)

    def _wanted_spacings(self, surveys: dict[str, Survey], refit: Refit) -> Spacings:
        parts, present = refit.setup.parts, spacings_of(refit.setup)
        wanted = {
            name: each.spacing_in_velocity(parts[name], refit.needs[name].radius)
            for name, each in surveys.items()
        }
        wanted[SPACE] = min(each.spacing_in_space(parts[name]) for name, each in surveys.items())
        first = self._run.pace.resolutions[0][1].spacings
        for key, h in wanted.items():
            middle = refit.grid.centre if key == SPACE else refit.grid.v_centre
            finest = _FINEST * max(first[key], math.hypot(*middle or ()) / 10)
            least = max(present[key] / _MOST_REFINEMENT, finest)
            wanted[key] = min(max(h, least), present[key] * _MOST_COARSENING)
        return wanted

    def _fit_dt(self, surveys: dict[str, Survey], t: float, longest: float) -> None:
        """Choose a dt that divides the time scale. It changes only by a good deal at a time."""
        run, setup, scale = self._run, self._run.model.setup, self._run.pace.time_scale
        if setup.dt != "auto":
            return
        limits = run.model.for_parts(run.state, lambda _, k, own: k.present_step_limits(own, t))
        for name, part in setup.parts.items():
            accurate = min(surveys[name].step(part), stretch_of(part) * limits[name].accurate)
            longest = min(longest, accurate, limits[name].allowed / 1.1)
        if run.pace.probes:  # the first step allows for the forces to come
            longest = min(longest, run.pace.resolutions[0][1].dt)
        if not run.dt / 1.1 <= longest <= 1.3 * run.dt:
            run.dt = scale / whole_above(scale / min(longest, 2 * run.dt))
        run.dt = self._agreed(run.dt)

    def _move_to(self, grid: Grid, t: float, wanted_nodes: dict[str, Any] | None = None) -> None:
        """Carry the state to the leader's `grid`, which is awake."""
        run, old = self._run, self._run.model
        grid, wanted_nodes = self._agreed((replace(grid, follow=True), wanted_nodes))
        if grid != old.grid_in(run.state):
            new, self._seen = on_grid(old, grid, wanted_nodes), None
            self._stepper.cache_clear()
            run.model, run.state = new, carried(run.state, old, new, t)

    def _note(self, t: float, excess: float, surveys: dict[str, Survey] | None = None) -> None:
        """Record the run's resolution from the time `t` on, with that for its companion."""
        run, model = self._run, self._run.model
        if self._is_led:
            return
        spacings, nodes = spacings_of(model.setup), nodes_of(model.setup)
        resolved = [
            v.is_resolved_by(spacings[SPACE], spacings[k]) for k, v in (surveys or {}).items()
        ]
        is_smooth = bool(resolved) and all(resolved)
        in_space, in_velocity = coarser_spacings(model, is_smooth)
        coarse = {
            key: h * (in_space if key == SPACE else in_velocity) for key, h in spacings.items()
        }
        resolution = Resolution(spacings, nodes, run.dt, coarse, float(f"{excess:.2g}"))
        run.pace.note_resolution(t, self._agreed(resolution))
