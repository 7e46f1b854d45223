# %% [markdown]
# # Your own force and observable
#
# Suppose that every individual veers to its left, F = ω v⊥. That favours one of the two
# streams of a double mill. We follow the share of the swarm that flies anticlockwise, on the grid
# and with particles.

# %% tags=["parameters"]
t_end = 200
tolerance = 0.015
rates = [0.02, 0.05, 0.1]

# %%
from dataclasses import dataclass

import matplotlib.pyplot as plt
import torch

import swarmtorch as st


@dataclass(frozen=True)
class Veering(st.Force):
    """A force is a few fixed fields in v, each with a weight that may vary in space and time."""

    rate: float

    def fields(self, v):
        return [torch.stack([-v[:, 1], v[:, 0]], 1)]

    def weights(self, crowd):
        return [self.rate]


def anticlockwise(x, v):
    """1 for an individual that flies anticlockwise about the origin, and 0 for the others."""
    return (1 + torch.sign(x[..., 0] * v[..., 1] - x[..., 1] * v[..., 0])) / 2


# %% [markdown]
# The same class serves both models. The mean of an observable joins the diagnostics.

# %%
settings = {"t_end": t_end, "tolerance": tolerance, "observables": {"share": anticlockwise}}
results = {
    (rate, model): st.simulate(
        st.Swarm(A=0.123, forces=[Veering(rate)]), st.DoubleMill(), model=model, **settings
    )
    for rate in rates
    for model in ("kinetic", "particles")
}

# %%
figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
for index, ((rate, model), result) in enumerate(results.items()):
    share, colour = result.to_xarray().share, f"C{index // 2}"
    if model == "kinetic":
        axes.plot(share.t, share, color=colour, label=f"ω = {rate}")
    else:
        axes.plot(share.t[::2], share[::2], ".", color=colour)
axes.set(xlabel="time $t$", ylabel="share that flies anticlockwise")
axes.set_title("kinetic (lines) and particles (dots)")
axes.grid(alpha=0.3)
axes.legend()
figure.savefig("own_force.png", dpi=100)
