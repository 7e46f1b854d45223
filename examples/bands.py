# %% [markdown]
# # A band that travels
#
# Swimmers of fixed speed align the more strongly the denser they are. Just past the onset of order,
# a dense patch is therefore ordered, while the gas about it is not. It sweeps the gas up as a band.

# %% tags=["parameters"]
t_end = 300
tolerance = 0.01

# %%
import math

import matplotlib.pyplot as plt
import numpy as np
import torch

import swarmtorch as st

length, width, noise = 64, 12, 0.5
# Order sets in where strength·∫K/area is twice the noise. This kernel has ∫K = 3π.
strength = 2.1 * noise * length * width / (3 * math.pi)
swarm = st.FixedSpeedSwarm(
    rotational_diffusion=noise,
    translational_diffusion=0.1,
    alignment=st.CuckerSmale(strength, length=3, exponent=4),
)


def wave(x, v):
    return torch.exp(0.3 * torch.cos(2 * math.pi * x[..., 0] / length) + 0.5 * v[..., 0])


profiles = {}


def keep(simulation):
    profiles[simulation.t] = simulation.result().arrays["rho"].mean(1) * length * width


strip = st.Grid(size=(length, width), boundary="torus")
result = st.simulate(
    swarm, wave, grid=strip, t_end=t_end, tolerance=tolerance, callbacks=[st.Every(2, keep)]
)
before, last = result.history[-2:]
speed = (last["centre_x"] - before["centre_x"]) % length / (last["t"] - before["t"])
print(f"{result.state}, at the speed {speed:.3f}")

# %%
figure, (course, shape) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
data = result.to_xarray()
image = course.pcolormesh(data.x, list(profiles), np.stack(list(profiles.values())))
figure.colorbar(image, ax=course, label="density over its mean")
course.set(xlabel="$x$", ylabel="time $t$")
shape.plot(data.x, profiles[result.t], label="density over its mean")
shape.plot(data.x, (data.momentum[..., 0] / data.rho).mean("y"), label="mean heading along $x$")
shape.set(xlabel="$x$", ylim=(0, None), title=f"t = {result.t:g}: it travels at {speed:.2f}")
shape.legend()
figure.savefig("bands.png", dpi=80)
figure
