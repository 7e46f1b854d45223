"""Arenas, varying noise and mixtures at the default settings, against an independent code.

That is a Monte Carlo in a mean field with exact bounces, of 3 runs with 60,000 particles for each
species. Its numbers are the means of x, y, |x|², vx, vy, |v|² and x×v.
"""

import numpy as np
import pytest
import torch

import swarmtorch as st


def swarm(noise, **keys):
    return st.Swarm(A=noise, noise_friction=0, **keys)


def bell(centre=(0, 0), width=9, velocity=(0, 0), spin=0.0, spread=0.3):
    def start(x, v):
        flow = x.new_tensor(velocity) + spin * torch.stack([-x[..., 1], x[..., 0]], -1)
        place = (x - x.new_tensor(centre)).square().sum(-1) / width**2
        return torch.exp(-(place + (v - flow).square().sum(-1) / spread**2) / 2)

    return start


PILLAR = st.Disc(20) - st.Disc(4, centre=(4, 1))
# Each case has its swarm, its start, its time, and the means of each species by its prefix.
REFERENCES = {
    "mill_in_tank": (
        swarm(0.123, arena=st.Disc(20)),
        bell(width=5, spin=0.12),
        60,
        {"": (0.001, -0.005, 188.1, 0.0, 0.001, 1.303, 3.481)},
    ),
    "flock_meets_pillar": (
        swarm(0.15, potential=None, alignment=st.CuckerSmale(0.5, 3, 2), arena=PILLAR),
        bell((-10, 0), 2.5, (1.1, 0), spread=0.25),
        25,
        {"": (1.564, -1.589, 236.2, -0.082, -0.087, 1.219, 0.498)},
    ),
    "cooled": (
        swarm(0.4, noise_factor=lambda crowd: 1 - 0.75 * min(crowd.t / 60, 1)),
        bell(spin=0.08),
        60,
        {"": (0.11, 0.147, 605.6, 0.004, -0.001, 1.377, 2.048)},
    ),
    "noisy_side": (
        swarm(0.2, noise_factor=lambda crowd: 1 + 0.6 * torch.tanh(crowd.x[:, 0] / 8)),
        bell(spin=0.08),
        60,
        {"": (-0.935, -7.991, 576.5, 0.043, -0.152, 1.504, 6.515)},
    ),
    "fast_and_slow": (
        st.Mixture(
            {"a": swarm(0.123, alpha=0.1), "b": swarm(0.123, alpha=0.03)},
            {"a": 0.4, "b": 0.6},
            {("a", "b"): st.Morse(), ("b", "a"): st.Morse()},
        ),
        {"a": bell(spin=0.08), "b": bell(spin=-0.05)},
        80,
        {
            "a.": (0.207, 0.034, 546.7, -0.002, -0.003, 1.855, 16.82),
            "b.": (0.204, 0.033, 200.2, 0.002, 0.002, 0.727, -2.041),
        },
    ),
    "chase": (
        st.Mixture(
            {"a": swarm(0.2), "b": swarm(0.15, potential=None)},
            {"a": 0.7, "b": 0.3},
            {("a", "b"): st.Morse(0, 6, 1, 6), ("b", "a"): st.Morse(8, 0, 30, 1)},
        ),
        {"a": bell((4, 0), 6), "b": bell((-10, 3), 4)},
        30,
        {
            "a.": (9.163, -1.048, 868.1, 0.203, -0.042, 1.162, -0.182),
            "b.": (12.37, -1.754, 442.9, 0.875, -0.186, 1.38, -0.785),
        },
    ),
}
OBSERVABLES = {
    "x_sq": lambda x, v: x.square().sum(-1),
    "L": lambda x, v: x[..., 0] * v[..., 1] - x[..., 1] * v[..., 0],
}


@pytest.mark.slow
@pytest.mark.parametrize("model", ["kinetic", "particles"])
@pytest.mark.parametrize("name", REFERENCES)
def test_the_defaults_match_an_independent_monte_carlo(name, model):
    given, start, t_end, means = REFERENCES[name]
    result = st.simulate(given, start, t_end=t_end, model=model, observables=OBSERVABLES)
    names = "centre_x", "centre_y", "x_sq", "mean_vx", "mean_vy", "mean_speed_sq", "L"
    for prefix, exact in means.items():
        r, v = exact[2] ** 0.5, exact[5] ** 0.5
        differences = np.subtract([result.values[prefix + k] for k in names], exact)
        largest = abs(differences / [r, r, r * r, v, v, v * v, r * v]).max()
        print(f"{name} {prefix} {model}: {largest:.4f}")
        assert largest < 0.02
    assert not result.warnings
