# %% [markdown]
# # Lifetimes and stability
#
# At small noise a single mill outlives any run that you could wait for. `model="steady"` does not
# step in time. It solves for the double mill in which the swarm ends, and takes the single mill's
# lifetime and the double mill's stability from the eigenvalues of that state.

# %% tags=["parameters"]
lifetime_noises = [0.07, 0.08, 0.09, 0.1, 0.123, 0.15, 0.2]
stability_noises = [0.05, 0.055, 0.06, 0.07, 0.09, 0.123]
tolerance = 0.003

# %%
import matplotlib.pyplot as plt

import swarmtorch as st


def steady(A, **options):
    return st.simulate(st.Swarm(A=A), model="steady", tolerance=tolerance, **options)


lifetimes = [steady(A).diagnostics["mill_lifetime"].item() for A in lifetime_noises]

# %% [markdown]
# A perturbation ∝ exp(imθ + λt) with m = 2 makes the ring oval. Where Re λ > 0, it grows, and the
# run warns that the state is unstable.

# %%
spectra = [steady(A, modes=[2], eigenvalues=1, lifetime=False) for A in stability_noises]
growth_rates = [result.eigenvalues[2][0].real for result in spectra]

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
left.semilogy([1 / A**2 for A in lifetime_noises], lifetimes, "o-")
left.set(xlabel="$1/A^2$", ylabel="lifetime of a single mill")
right.plot(stability_noises, growth_rates, "o-")
right.axhline(0, color="black", linewidth=0.8)
right.set(xlabel="noise $A$", ylabel="growth rate of the double mill's mode m = 2")
for axes in left, right:
    axes.grid(alpha=0.3)
figure.savefig("lifetimes.png", dpi=90)
