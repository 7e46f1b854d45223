"""What a further term costs a kinetic step."""

from collections.abc import Iterator

from benchmarks.measure import Row, best_of, kinetic, one_step, run_to
from swarmtorch import CuckerSmale, Grid, MotschTadmor, SingleMill

_ALIGNMENTS = {
    "none": None,
    "cucker_smale, strength 0.3": CuckerSmale(0.3),
    "cucker_smale, strength 1": CuckerSmale(1.0),
    "motsch_tadmor, strength 0.03": MotschTadmor(0.03),
    "motsch_tadmor, strength 0.3": MotschTadmor(0.3),
}


def alignment() -> Iterator[Row]:
    """The single mill on the default grid, each at its own automatic step and at a common one."""
    for dt in "auto", 1.0:
        runs = {
            name: kinetic(Grid(48, 32), initial=SingleMill(), dt=dt, alignment=each)
            for name, each in _ALIGNMENTS.items()
        }
        for run in runs.values():
            run_to(run, 20)
        found = best_of(25, {name: one_step(run) for name, run in runs.items()})
        for name, run in runs.items():
            yield {
                "alignment": name,
                "dt": f"{run.dt:.3g}" + (" (auto)" if dt == "auto" else ""),
                "a step, milliseconds": 1000 * found[name],
                "times that without": found[name] / found["none"],
            }
