# %% [markdown]
# # Fitting a recording
#
# We film a simulated swarm whose parameters we know, as a tracker would: positions only, in pixels,
# with gaps. Then we recover its noise and its attraction from a wrong first guess. For your own
# data, skip the filming and give your file and its units.

# %% tags=["parameters"]
individuals, frames = 300, 400
size = "full"

# %%
import csv
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

import swarmtorch as st

truth = st.Swarm(A=0.15, potential=st.Morse(C_a=20))
settings = {"n": individuals, "dt": 0.25, "grid": st.Grid(nx=8, nv=8), "estimate_errors": False}
simulation = st.Simulation(truth, st.DoubleMill(), model="particles", **settings)
positions = np.array([simulation.run(200 + frame).arrays["position"] for frame in range(frames)])

pixel = 0.1
pixels = positions / pixel + [960, 540]
pixels[np.random.default_rng(0).random((frames, individuals)) < 0.05] = np.nan
rows = [(frame, who, *pixels[frame, who]) for frame, who in np.ndindex(frames, individuals)]

scratch = tempfile.TemporaryDirectory()
folder = Path(scratch.name)
np.savetxt(folder / "tracks.csv", rows, "%.6g", ",", header="frame,id,x,y", comments="")

# %% [markdown]
# The fit is a study, which runs from the command line. The values of `A` and `potential.C_a` are
# its first guess. It ends with a 95% interval for each.

# %%
command = f"""
    +study=calibrate study.size={size} hydra.run.dir=fit
    study.data=tracks.csv study.length_unit={pixel} study.frame_rate=1
    study.parameters=[A,potential.C_a] A=0.2 potential.C_a=15
"""
subprocess.run([sys.executable, "-m", "swarmtorch", *command.split()], cwd=folder, check=True)
with (folder / "fit/parameters.csv").open() as file:
    fitted = {row["parameter"]: float(row["fitted"]) for row in csv.DictReader(file)}
print(fitted)

# %%
picture = Image.open(folder / "fit/fit.png")
picture.thumbnail((1000, 1000))
picture.save("fit_a_recording.png")
picture
