# %% [markdown]
# # Hunters chase their prey
#
# The hunters are drawn to the prey, and the prey flee from them. No potential energy describes
# that, so the pair as a whole gains momentum from nothing, and sets off.

# %% tags=["parameters"]
t_end = 45
n = 100_000

# %%
import matplotlib.pyplot as plt
import torch

import swarmtorch as st

school = st.Swarm(A=0.15, alpha=0.03, alignment=st.CuckerSmale(0.3))
pack = st.Swarm(A=0.15, alpha=0.05, potential=None, alignment=st.CuckerSmale(0.6))
mixture = st.Mixture(
    {"prey": school, "hunter": pack},
    shares={"prey": 0.7, "hunter": 0.3},
    potentials={
        ("prey", "hunter"): st.Morse(C_a=0, C_r=12, l_r=8),
        ("hunter", "prey"): st.Morse(C_a=8, C_r=0, l_a=30),
    },
)


def at_rest_around(place, width):
    return torch.tensor(place) + width * torch.randn(n, 2), 0.3 * torch.randn(n, 2)


torch.manual_seed(0)
starts = {"prey": at_rest_around([0.0, 0.0], 6), "hunter": at_rest_around([-20.0, 4.0], 3)}
results = []
keep = st.Every(t_end / 3, lambda simulation: results.append(simulation.result()))
print(st.simulate(mixture, starts, t_end=t_end, model="particles", callbacks=[keep]))

# %% [markdown]
# The arrays of a species carry its name. `model="kinetic"` takes the same mixture and starts.

# %%
figure, panels = plt.subplots(
    1, len(results), figsize=(13, 3.9), sharex=True, sharey=True, layout="constrained"
)
for axes, result in zip(panels, results, strict=True):
    for name in mixture.species:
        x, y = result.arrays[f"{name}.position"][:3000].T
        axes.scatter(x, y, s=1.5, linewidths=0, label=name)
    axes.set(title=f"t = {result.t:g}", xlabel="$x$", aspect="equal")
panels[0].set_ylabel("$y$")
panels[0].legend(markerscale=6)
figure.savefig("chase.png", dpi=80)
figure
