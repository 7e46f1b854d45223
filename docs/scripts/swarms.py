"""Draws the README's picture of other swarms, from the runs that `make docs` keeps."""

from pathlib import Path

import matplotlib.pyplot as plt

import swarmtorch as st

ROOT = Path(__file__).parents[2]
TITLES = {
    "fish_tank": "A school in a tank",
    "mips": "Swimmers that jam",
    "predator_prey": "Prey around their hunters",
    "vicsek_bands": "A band that travels",
}

layout = [["fish_tank", "mips", "predator_prey"], ["vicsek_bands"] * 3]
figure, panels = plt.subplot_mosaic(
    layout, figsize=(10, 6.4), height_ratios=[4, 3], layout="constrained"
)
for name, axes in panels.items():
    result = st.load(ROOT / "build" / "runs" / name)
    if name == "vicsek_bands":  # the run ends with its band on the seam
        result = st.simulate(result.swarm, result, t_end=30)
    result.plot("density", ax=axes)
    if bar := axes.images[0].colorbar:
        bar.remove()
    axes.set(title=TITLES[name], xlabel="", ylabel="", xticks=[], yticks=[])
figure.savefig(ROOT / "docs" / "figures" / "swarms.png", dpi=90)
