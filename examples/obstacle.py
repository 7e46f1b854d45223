# %% [markdown]
# # A flock meets an obstacle
#
# A flock crosses a round tank, in which a pillar stands a little off its path. The pillar splits
# it, and the tank's wall sends the parts back.

# %% tags=["parameters"]
t_end = 24
tolerance = 0.02

# %%
import matplotlib.pyplot as plt
import numpy as np
import torch

import swarmtorch as st

tank = st.Disc(20) - st.Disc(4, centre=(4, 1))
alignment = st.CuckerSmale(strength=0.5, length=3, exponent=2)
swarm = st.Swarm(A=0.15, noise_friction=0, potential=None, alignment=alignment, arena=tank)


def flock(x, v):
    place = (x[..., 0] + 10) ** 2 + x[..., 1] ** 2
    velocity = (v[..., 0] - 1.1) ** 2 + v[..., 1] ** 2
    return torch.exp(-place / 12 - velocity / 0.12)


results = []
keep = st.Every(8, lambda simulation: results.append(simulation.result()))
print(st.simulate(swarm, flock, t_end=t_end, tolerance=tolerance, callbacks=[keep]))

# %% [markdown]
# A cell's `rho` counts only the part of it that lies inside, whose share is `arena_share`. A shape
# is also a function, its signed distance, so its zero draws the wall.

# %%
figure, panels = plt.subplots(1, len(results), figsize=(13, 3.8), sharey=True, layout="constrained")
line = torch.linspace(-21, 21, 300)
distance = tank(torch.stack(torch.meshgrid(line, line, indexing="xy"), -1))
for axes, result in zip(panels, results, strict=True):
    data = result.to_xarray()
    density = (data.rho / data.arena_share.clip(1e-9)).T
    axes.pcolormesh(data.x, data.y, density, shading="gouraud")
    axes.contourf(line, line, distance, [0, np.inf], colors="0.85")
    axes.contour(line, line, distance, [0], colors="black")
    axes.set(
        title=f"t = {result.t:g}", xlabel="$x$", aspect="equal", xlim=(-21, 21), ylim=(-21, 21)
    )
panels[0].set_ylabel("$y$")
figure.savefig("obstacle.png", dpi=80)
figure
