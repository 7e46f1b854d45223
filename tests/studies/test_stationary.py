import pytest

import swarmtorch as st
from swarmtorch.studies.stationary import Accelerator


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["fast", "paper"])
def test_the_accelerator_finds_the_state_that_a_long_run_reaches(scheme):
    swarm, start = st.Swarm(A=2.0), st.DoubleMill(inner_radius=0.0, outer_radius=8.0)
    grid = st.Grid(nx=8, nv=8, x_max=14.0, v_max=3.0)
    keys = {"grid": grid, "scheme": scheme, "dt": 0.1, "estimate_errors": False}
    plain = st.Simulation(swarm, start, **keys)
    quick = st.simulate(swarm, start, callbacks=[st.Every(4.0, Accelerator(1e-7))], **keys)
    equal_work, late = (plain.run(t).arrays["f"] for t in (quick.t, 800.0))

    def distance(f):
        return (f - late).norm() / late.norm()

    assert distance(quick.arrays["f"]) < 1e-3 < distance(equal_work) / 10
    assert quick.values["mass"] == pytest.approx(1, abs=1e-5)
