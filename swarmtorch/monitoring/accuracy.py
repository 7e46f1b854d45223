"""A run's estimated errors, and the warning if they exceed its tolerance."""

from dataclasses import dataclass, field

from swarmtorch.analysis.observables import Observables, means
from swarmtorch.monitoring import remedies
from swarmtorch.monitoring.companion import Companion
from swarmtorch.monitoring.estimates import box_errors, sampling_errors
from swarmtorch.monitoring.guards import Measurement
from swarmtorch.stepping.trajectory import Trajectory

TOLERANCE_TOPIC = "tolerance"
_HOPELESS = 0.2  # beyond this error, both grids may be too coarse to show the true one


@dataclass(frozen=True)
class Verdict:
    t: float
    errors: dict[str, float]
    warning: str | None = None


@dataclass
class Accuracy:
    """Every process of a team must call its methods alike."""

    companion: Companion | None = None
    of_sample: bool = False  # whether the errors are those of sampling
    count_is_given: bool = False  # by the initial state, so that no more particles can be drawn
    wanted_nodes: dict[str, int] = field(default_factory=dict)  # as in `Plan`

    def judge(
        self, run: Trajectory, latest: Measurement, observables: Observables, spreads: list[float]
    ) -> Verdict:
        """`spreads` are the values of `radius_std` so far."""
        if self.of_sample:
            return self._of_sample(run, latest, observables)
        if own := run.model.own_errors(run.state):
            rougher = means(observables, own.rougher, run.model.like, taken=())
            changes = {k: abs(float(v) - latest.diagnostics[k]) for k, v in rougher.items()}
            return Verdict(run.t, own.errors | changes)
        if self.companion is None:
            return Verdict(run.t, {})
        if errors := self.companion.errors(run.t, latest.diagnostics, observables):
            return self._of_grid(run, latest, errors, spreads)
        cause = f"the coarser run that gives it failed. {self.companion.failure}"
        return Verdict(run.t, {}, f"There is no estimate of the error, since {cause}")

    def _of_sample(self, run: Trajectory, latest: Measurement, observables: Observables) -> Verdict:
        model = run.model
        errors = sampling_errors(model.sample(run.state), model.swarm, observables, model.like)
        (error, name), tolerance = remedies.worst(errors, latest.diagnostics), model.setup.tolerance
        if error <= tolerance or self.count_is_given:
            return Verdict(run.t, errors)
        remedy = remedies.more_particles(len(run.state["position"]), error / tolerance)
        return Verdict(
            run.t, errors, f"The sampling error is {_excess(error, name, tolerance)} {remedy}"
        )

    def _of_grid(
        self, run: Trajectory, latest: Measurement, of_grid: dict[str, float], spreads: list[float]
    ) -> Verdict:
        setup = run.model.setup
        of_box = box_errors(run.model, latest) if setup.free_space else {}
        errors = {name: error + of_box.get(name, 0.0) for name, error in of_grid.items()}
        error, name = remedies.worst(errors, latest.diagnostics)
        if error <= setup.tolerance:
            return Verdict(run.t, errors)
        warning, least = f"The estimated error is {_excess(error, name, setup.tolerance)}", {}
        if error > _HOPELESS:
            warning += " The true error may be larger still, so do not use these numbers."
            least = self.wanted_nodes
        excess, box_excess = (
            remedies.worst(part, latest.diagnostics)[0] / setup.tolerance
            for part in (of_grid, of_box)
        )
        overrides = remedies.finer_grid(run, latest, spreads, excess, box_excess)
        overrides |= {key: max(n, overrides[key]) for key, n in least.items()}
        return Verdict(run.t, errors, f"{warning} {remedies.advice(overrides, run.model)}")

    def wall_warning(self, run: Trajectory, latest: Measurement) -> str | None:
        """For walls that the user has set, or that no estimate covers."""
        if run.model.setup.free_space and self.companion:
            return None
        error, name = remedies.worst(box_errors(run.model, latest), latest.diagnostics)
        if error <= run.model.setup.tolerance or run.model.space is None:
            return None
        return (
            f"The walls hold the swarm in, by about {remedies.in_words(error, name)}. Unless that "
            f"is meant, raise grid.x_max above {run.model.space.half_width:g}."
        )


def _excess(error: float, name: str, tolerance: float) -> str:
    return f"{remedies.in_words(error, name)}, above the tolerance of {tolerance:g}."
