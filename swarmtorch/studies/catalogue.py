"""The catalogue of studies, which `+study=NAME` runs."""

import logging
from collections.abc import Callable
from pathlib import Path

from swarmtorch.config.catalogue import Config, is_free
from swarmtorch.errors import InputError, Interrupted
from swarmtorch.output.folder import lock_folder, require_unused, shown_path
from swarmtorch.output.logs import log_to_console
from swarmtorch.studies import (
    convergence,
    lifetime,
    mills,
    orders,
    phase_diagram,
    stability,
    transition,
)
from swarmtorch.studies.calibration.study import calibrate
from swarmtorch.studies.study import Study

log = logging.getLogger(__name__)

Entry = tuple[str, Callable[[Study], None]]

_PAPER: dict[str, Entry] = {
    "advection_order": ("Order of the Bézier transport", orders.advection),
    "homogeneous": ("The homogeneous equilibrium", orders.homogeneous),
    "convergence_large_noise": (
        "Convergence at A = 3 (the paper's Table 1)",
        convergence.large_noise,
    ),
    "convergence_no_noise": ("Convergence at A = 0 (the paper's Table 2)", convergence.no_noise),
    "mills": ("Mills of particles and of the kinetic equation", mills.states),
    "radial_profiles": ("Radial profiles across the hierarchy", mills.radial_profiles),
    "phase_transition": (
        "From a single mill to a double mill to disorder",
        transition.phase_transition,
    ),
}
# A study sets the physics and the grid itself. These keys it leaves to the user.
_OPEN_KEYS = ("study", "scheme", "dtype", "seed", "tolerance")
_FOR_ANY_SWARM = ("calibrate", "phase_diagram")  # these leave all keys to the user


def _whole_paper(study: Study) -> None:
    for name, (title, _) in _PAPER.items():
        _conduct(name, Study(study.config, study.folder / name, study.runs))
        study.say(f"- [{title}]({name}/report.md)")


_STUDIES: dict[str, Entry] = {
    **_PAPER,
    "paper": ("The paper, reproduced", _whole_paper),
    "mill_lifetime": ("How long a single mill lives", lifetime.mill_lifetime),
    "stability": ("When the double mill turns unstable", stability.stability),
    "phase_diagram": ("The steady state over two parameters", phase_diagram.phase_diagram),
    "calibrate": ("Parameters fitted to observations", calibrate),
}


def _conduct(name: str, study: Study) -> None:
    title, conduct = _STUDIES[name]
    log.info("%s", title)
    conduct(study)
    study.write_report(title)
    log.info("Report: %s", shown_path(study.folder / "report.md"))


def run_study(config: Config, folder: Path, overridden: list[str]) -> None:
    name = config["study"]["name"]
    for key in overridden if name not in _FOR_ANY_SWARM else ():
        if key == "t_end" or not (is_free(key) or key.partition(".")[0] in _OPEN_KEYS):
            raise InputError(
                f"+study={name} sets the physics, grids and times itself, so {key} cannot be "
                "given. Leave it out."
            )
    if name == "calibrate" or not (folder / "runs").exists():
        require_unused(folder)
    log_to_console(news_from=__package__)
    with lock_folder(folder):
        try:
            _conduct(name, Study(config, folder, folder / "runs"))
        except Interrupted:
            log.info("Interrupted. The same command goes on from here.")
            raise
