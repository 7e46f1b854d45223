# %% [markdown]
# # The transition, as a sweep
#
# The same single mill runs for the same time at several noises. From a terminal, the command
# `python -m swarmtorch -m A=0.05,0.08,0.123,0.2,0.369 t_end=400` makes such a sweep too.

# %% tags=["parameters"]
noises = [0.05, 0.08, 0.123, 0.2, 0.369]
t_end = 400
tolerance = 0.02

# %%
import matplotlib.pyplot as plt

import swarmtorch as st

results = [st.simulate(st.Swarm(A=A), t_end=t_end, tolerance=tolerance) for A in noises]
print({A: result.state for A, result in zip(noises, results, strict=True)})

# %% [markdown]
# The upper row shows the velocities at one place on the ring: one peak, then two, then a blur.
# A single mill has angular momentum, and either mill has tangential order.

# %%
figure = plt.figure(figsize=(11, 6), layout="constrained")
upper, lower = figure.subfigures(2, height_ratios=[1, 1.1])

for axes, A, result in zip(upper.subplots(1, len(noises)), noises, results, strict=True):
    velocities = result.to_xarray().f.sel(x=18, y=0, method="nearest")
    style = {"cmap": "magma", "interpolation": "bicubic", "add_colorbar": False}
    velocities.plot.imshow(x="vx", ax=axes, xlim=(-2, 2), ylim=(-2, 2), **style)
    axes.set(title=f"A = {A}\n{result.state.replace('_', ' ')}", aspect=1, facecolor="black")
    axes.label_outer()

axes = lower.subplots()
for name in "angular_momentum", "tangential_order":
    values = [result.diagnostics[name].item() for result in results]
    errors = [result.errors[name] for result in results]
    axes.errorbar(noises, values, errors, marker=".", capsize=4, label=name.replace("_", " "))
axes.set(xlabel="noise $A$", ylabel=f"order parameter at t = {t_end}")
axes.grid(alpha=0.3)
axes.legend()
figure.savefig("transition.png", dpi=85)
