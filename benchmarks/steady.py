"""The steady state solved for directly, against stepping towards it."""

from collections.abc import Iterator
from functools import partial

from benchmarks.measure import Row, best_of, kinetic, run_to, seconds
from swarmtorch import Grid, Swarm, simulate

_RELEASED_DEFAULT = Grid(48, 32, 45.0, 2.05)  # that of the first release, at dt = 1


def steady() -> Iterator[Row]:
    """Only the steps count for the kinetic run, and the whole of `simulate` for the others."""
    run_to(kinetic(Grid(6, 6)), 1)  # compiles
    runs = [kinetic(_RELEASED_DEFAULT, dt=1) for _ in range(3)]
    solve = partial(simulate, Swarm(A=0.123), model="steady")
    times = best_of(
        len(runs),
        {
            "500 kinetic steps": lambda: run_to(runs.pop(), 500),
            "the steady state and the lifetime": solve,
            "with the spectra of m = 0 to 3": partial(solve, modes=[0, 1, 2, 3]),
        },
    )
    for noise in 0.08, 0.07:
        times[f"the state and the lifetime at A = {noise}"] = seconds(
            partial(simulate, Swarm(A=noise), model="steady")
        )
    for name, taken in times.items():
        yield {"work": name, "seconds": taken, "ratio": taken / times["500 kinetic steps"]}
