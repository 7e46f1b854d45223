"""A run's estimated errors, and the warning if they exceed its tolerance."""

from dataclasses import dataclass

from swarmtorch.analysis.observables import Observables
from swarmtorch.runs import remedies
from swarmtorch.runs.companion import Companion
from swarmtorch.runs.estimates import box_errors, sampling_errors
from swarmtorch.runs.guards import Observation
from swarmtorch.runs.trajectory import Trajectory

TOPIC = "tolerance"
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

    def judge(
        self, run: Trajectory, latest: Observation, observables: Observables, spreads: list[float]
    ) -> Verdict:
        """`spreads` are the values of `radius_std` so far."""
        tolerance = run.model.setup.tolerance
        if self.of_sample:
            errors = sampling_errors(run.model, run.state, observables)
            error, name = remedies.worst(errors, latest.diagnostics)
            if error <= tolerance or self.count_is_given:
                return Verdict(run.t, errors)
            remedy = remedies.more_particles(len(run.state["position"]), error / tolerance)
            return Verdict(
                run.t, errors, f"The sampling error is {_excess(error, name, tolerance)} {remedy}"
            )
        if self.companion is None:
            return Verdict(run.t, {})
        errors = self.companion.errors(run.t, latest.diagnostics, observables)
        if not errors:
            warning = (
                "There is no estimate of the error, since the coarser run that gives it failed. "
                f"{self.companion.failure}"
            )
            return Verdict(run.t, {}, warning)

        of_grid = remedies.worst(errors, latest.diagnostics)[0]
        of_box = box_errors(run.model, latest) if run.model.setup.free_space else {}
        errors |= {name: errors[name] + more for name, more in of_box.items()}
        error, name = remedies.worst(errors, latest.diagnostics)
        if error <= tolerance:
            return Verdict(run.t, errors)
        excesses = (
            of_grid / tolerance,
            remedies.worst(of_box, latest.diagnostics)[0] / tolerance,
        )
        remedy = remedies.finer_grid(run, latest, spreads, *excesses)
        doubt = " The true error may be larger still, so do not use these numbers." * (error > _HOPELESS)
        warning = f"The estimated error is {_excess(error, name, tolerance)}{doubt} {remedy}"
        return Verdict(run.t, errors, warning)

    def wall_warning(self, run: Trajectory, latest: Observation) -> str | None:
        """For walls that the user has set, or that no estimate covers."""
        if run.model.setup.free_space and self.companion:
            return None
        error, name = remedies.worst(box_errors(run.model, latest), latest.diagnostics)
        if error <= run.model.setup.tolerance or run.model.space is None:
            return None
        return (
            f"The walls hold the swarm in, by about {remedies.in_words(error, name)}. Unless that "
            f"is meant, raise grid.x_max={run.model.space.half_width:g}."
        )


def _excess(error: float, name: str, tolerance: float) -> str:
    return f"{remedies.in_words(error, name)}, above the tolerance of {tolerance:g}."
