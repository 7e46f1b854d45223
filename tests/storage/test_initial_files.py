import pytest
import torch

import swarmtorch as st


def test_a_stored_flow_starts_a_run_whose_grid_is_still_to_choose(tmp_path):
    run = {"model": "hydrodynamic", "t_end": 0, "output": {"figures": False}}
    first = st.simulate(st.Swarm(), grid=st.Grid(24, x_max=40.0), folder=tmp_path, **run)
    start = st.read_initial(tmp_path)
    second = st.simulate(st.Swarm(), start, **run)
    for name in "mean_radius", "angular_momentum":
        assert second.values[name] == pytest.approx(first.values[name], rel=0.02)
    x, v = start.draw(st.Swarm(), 4000, torch.Generator().manual_seed(0))
    assert float(x.norm(dim=1).mean()) == pytest.approx(first.values["mean_radius"], rel=0.02)
    speed = first.arrays["momentum"].norm(dim=-1).sum() / first.arrays["rho"].sum()
    assert float(v.norm(dim=1).mean()) == pytest.approx(float(speed), rel=0.02)
