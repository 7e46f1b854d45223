# %% [markdown]
# # Flocking
#
# These individuals neither attract nor repel each other, but each steers towards the velocities of
# its neighbours. They start on a torus, with almost no preferred direction. The command
# `python -m swarmtorch +experiment=flocking` runs the same swarm.

# %% tags=["parameters"]
t_end = 60
nx = 24

# %%
import swarmtorch as st

swarm = st.Swarm(
    A=0.25,
    alpha=0.2,
    beta=0.2,
    noise_friction=0,
    potential=None,
    alignment=st.CuckerSmale(strength=1, length=5),
)
torus = st.Grid(nx=nx, x_max=10, boundary="torus")
result = st.simulate(swarm, st.Uniform(), t_end=t_end, grid=torus, diagnostics_every=1)
print(result)

# %% [markdown]
# The polarisation grows out of the small disturbance of the start, whose direction follows `seed`.
# The density stays nearly uniform, and the velocities gather in one peak.

# %%
figure = result.plot()
figure.savefig("flocking.png", dpi=80)
figure
