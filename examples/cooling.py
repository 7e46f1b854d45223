# %% [markdown]
# # A swarm is cooled into a mill
#
# At a large noise the swarm is a disordered blob. As the noise falls, its individuals settle on
# circles, half of them in each direction, and the middle empties.

# %% tags=["parameters"]
t_end = 400
tolerance = 0.02

# %%
import matplotlib.pyplot as plt

import swarmtorch as st


def cooling(crowd):
    """From 1 down to a quarter, within the first half of the run."""
    return max(1 - 1.5 * crowd.t / t_end, 0.25)


# The factor leaves the friction γ as it is, which by default would be the hot swarm's A²/2.
swarm = st.Swarm(A=0.4, noise_friction=0, noise_factor=cooling)
results = []
keep = st.Every(t_end / 8, lambda simulation: results.append(simulation.result()))
last = st.simulate(swarm, st.DoubleMill(), t_end=t_end, tolerance=tolerance, callbacks=[keep])
hot = results[1]
print(hot.state, "becomes", last.state)

# %%
figure, (before, after, course) = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
for axes, result in (before, hot), (after, last):
    rho = result.to_xarray().rho
    axes.pcolormesh(rho.x, rho.y, rho.T, shading="gouraud")
    title = f"t = {result.t:g}: {result.state.replace('_', ' ')}"
    axes.set(
        title=title, xlabel="$x$", ylabel="$y$", aspect="equal", xlim=(-45, 45), ylim=(-45, 45)
    )
data = last.to_xarray()
course.plot(data.t, data.tangential_order, label="tangential order")
course.plot(data.t, 0.4 * (1 - 1.5 * data.t / t_end).clip(0.25), "--", label="noise")
course.set(xlabel="time $t$", ylim=(0, None))
course.legend()
figure.savefig("cooling.png", dpi=80)
figure
