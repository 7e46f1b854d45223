"""Draws the README's animation: a single mill turns into a double mill."""

from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from PIL import Image

import swarmtorch as st
from swarmtorch.analysis import panels

FILE = Path(__file__).parents[1] / "figures" / "single_to_double_mill.gif"
NOISE, PLACE, SHOWN = 0.123, (18.0, 0.0), 500
TIMES = np.arange(0, 451, 5.0)
ANTICLOCKWISE, CLOCKWISE = "C0", "C3"


def main() -> None:
    swarm, quick = st.Swarm(A=NOISE), {"estimate_errors": False}
    kinetic = st.Simulation(swarm, grid=st.Grid(nv=48, v_max=2.05), **quick)
    particles = st.Simulation(swarm, model="particles", grid=st.Grid(8, 8), **quick)

    figure = panels.new_figure(8.8, 3.1)
    canvas, (crowd, velocities, order) = FigureCanvasAgg(figure), figure.subplots(1, 3)
    streaks = LineCollection([], linewidths=1.3)
    crowd.add_collection(streaks)
    crowd.plot(*PLACE, "ko", fillstyle="none", markersize=9)
    crowd.set(xlim=(-38, 38), ylim=(-38, 38), aspect=1, xlabel="$x$", ylabel="$y$")
    crowd.set_title("particles: red ones fly clockwise", fontsize="medium")
    image = panels.draw_velocities(velocities, np.zeros((48, 48)), 2.05, swarm.cruise_speed)
    velocities.set_title("kinetic $f$ at the marked place", fontsize="medium")
    curves = {
        name: order.plot([], color=colour, label=name.replace("_", " "))[0]
        for name, colour in (("angular_momentum", "k"), ("tangential_order", "C2"))
    }
    order.set(xlim=(0, TIMES[-1]), ylim=(0, 1.02), xlabel="time $t$", box_aspect=1)
    order.legend(fontsize="small", loc="upper right")

    frames = []
    for t in TIMES:
        on_grid, arrays = kinetic.run(t), particles.run(t).arrays
        x, v = (arrays[name][:SHOWN].numpy() for name in ("position", "velocity"))
        streaks.set_segments(np.stack([x - 2 * v, x], 1))
        streaks.set_color(np.where(x[:, 0] * v[:, 1] > x[:, 1] * v[:, 0], ANTICLOCKWISE, CLOCKWISE))
        dataset = on_grid.to_xarray()
        f = dataset.f.interp(x=PLACE[0], y=PLACE[1]).values
        image.set(data=f.T, clim=(0, f.max()))
        for name, curve in curves.items():
            curve.set_data(dataset.t, dataset[name])
        order.set_title(f"A = {NOISE}: {on_grid.state.replace('_', ' ')}", fontsize="medium")
        canvas.draw()
        figure.set_layout_engine("none")
        frames.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))

    palette = frames[len(frames) // 2].quantize(40, Image.Quantize.FASTOCTREE)
    first, *rest = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in frames)
    durations = [800, *[110] * (len(rest) - 1), 2000]
    first.save(FILE, save_all=True, append_images=rest, duration=durations, loop=0)


if __name__ == "__main__":
    main()
