# %% [markdown]
# # Clusters without attraction
#
# Swimmers gather where they are slow. If they also slow down where they gather, an even density is
# unstable. That is motility-induced phase separation.

# %% tags=["parameters"]
t_end = 90
size = 48
tolerance = 0.01

# %%
import matplotlib.pyplot as plt

import swarmtorch as st

# The mean density is 0.58 of that at which they jam.
swarm = st.FixedSpeedSwarm(
    speed=8,
    rotational_diffusion=1,
    translational_diffusion=1,
    speed_factor=st.Jamming(area=0.58 * size**2, length=0.5),
)
box, results = st.Grid(size=size, boundary="torus"), []
keep = st.Every(t_end / 3, lambda simulation: results.append(simulation.result()))
keys = {"t_end": t_end, "tolerance": tolerance, "perturb": 0.05, "callbacks": [keep]}
print(st.simulate(swarm, st.Uniform(), grid=box, **keys))

# %% [markdown]
# The mean heading is the momentum over the density and the speed.

# %%
figure, panels = plt.subplots(1, len(results), figsize=(13, 3.4), sharey=True, layout="constrained")
for axes, result in zip(panels, results, strict=True):
    data = result.to_xarray()
    packing = (data.rho * swarm.speed_factor.area).T
    image = axes.pcolormesh(data.x, data.y, packing, shading="gouraud", vmin=0, vmax=1.4)
    heading = (data.momentum / data.rho / swarm.speed).coarsen(x=6, y=6, boundary="trim").mean()
    axes.quiver(heading.x, heading.y, *heading.values.T, color="white", scale=4, width=0.006)
    axes.set(title=f"t = {result.t:g}", xlabel="$x$", aspect="equal")
panels[0].set_ylabel("$y$")
figure.colorbar(image, ax=panels, label="density over that of a jam", shrink=0.85)
figure.savefig("clusters.png", dpi=80)
figure
