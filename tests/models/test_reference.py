"""Full-size runs against diagnostics that were computed without a grid (`data/README.md`)."""

import pytest
from helpers import floats

from benchmarks.references import SWARMS, compared
from swarmtorch import DoubleMill, Grid, SingleMill, Swarm, simulate
from swarmtorch.settings.run import SIZES

pytestmark = pytest.mark.slow

NAMES = (*SIZES, "angular_momentum", "abs_angular_momentum", "tangential_order")
BEYOND_A_GRID = ("collapse", "single_mill_0", "double_mill_0")


def claimed(swarm, name):
    """What the README says of the default grid."""
    if "_0.123" in swarm or not swarm.startswith("single_mill"):
        return 0.005 if name in SIZES else 0.004
    return 0.01


@pytest.mark.parametrize("swarm", [name for name in SWARMS if name not in BEYOND_A_GRID])
def test_the_default_grid_is_right_and_its_bars_cover_the_error(swarm):
    found = [each for _, row in compared(swarm) for each in row]
    assert [each for each in found if abs(each.error) > claimed(swarm, each.name)] == []
    assert sum(each.covered for each in found) >= 0.8 * len(found)


# The double mill at A = 0 loses the symmetry that its reference assumes.
@pytest.mark.parametrize("swarm", BEYOND_A_GRID[:2])
def test_a_run_that_is_not_right_says_so(swarm):
    ((result, found),) = compared(swarm)
    assert max(each.estimate for each in found) > 0.5 * max(abs(each.error) for each in found)
    assert sum("above the tolerance" in warning for warning in result.warnings) == 1


@pytest.mark.parametrize(
    "swarm", ["single_mill_0.123", "single_mill_0.9", "quasi_morse", "collapse"]
)
def test_the_particles_lie_within_their_sampling_error(swarm):
    for _, row in compared(swarm, model="particles"):
        assert [
            each for each in row if abs(each.error) > 3 * each.estimate + each.uncertainty
        ] == []


@pytest.mark.parametrize(
    ("initial", "state"), [(SingleMill(), "single_mill"), (DoubleMill(), "double_mill")]
)
def test_without_noise_each_mill_stays(initial, state):
    result = simulate(Swarm(), initial)
    assert result.state == state
    assert floats(result)["abs_angular_momentum"] >= 0.97


def test_six_dimensional_grids_close_in_on_the_particles():
    swarm, errors = Swarm(A=0.3, dim=3), []
    particles = floats(simulate(swarm, t_end=30, model="particles", n=200_000, grid=Grid(6, 6)))
    print({name: round(particles[name], 4) for name in NAMES})
    for n in 16, 20:
        kinetic = floats(simulate(swarm, t_end=30, grid=Grid(n, n, 45.0), diagnostics_every=30))
        print(n, {name: round(kinetic[name], 4) for name in NAMES}, kinetic["mass"])
        assert kinetic["mass"] == pytest.approx(1, abs=1e-5)
        errors.append(max(abs(kinetic[name] / particles[name] - 1) for name in NAMES[:3]))
    assert errors[1] < errors[0] < 0.1
