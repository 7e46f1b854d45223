"""A study of the final state against the noise A, from a single and from a double mill."""

from swarmtorch.analysis.diagnostics import ORDER_PARAMETERS
from swarmtorch.figures import panels
from swarmtorch.studies.mills import PROBE, draw_probe
from swarmtorch.studies.study import Study

_INITIALS = ("single_mill", "double_mill")


def phase_transition(study: Study) -> None:
    noises = study.sized((0.0, 0.05, 0.08, 0.123, 0.2, 0.369, 0.9), (0.0, 0.123, 0.9))
    runs = {
        (model, initial): [study.swarm_run(model, initial, noise) for noise in noises]
        for model in ("kinetic", "particles")
        for initial in _INITIALS
    }
    t = runs["kinetic", "single_mill"][0].t

    figure = panels.new_figure(2.1 * len(noises) + 0.6, 4.9)
    for row, initial in zip(figure.subplots(2, len(noises)), _INITIALS, strict=True):
        for axes, noise, run in zip(row, noises, runs["kinetic", initial], strict=True):
            draw_probe(axes, run)
            axes.set(xlim=(-2.2, 2.2), ylim=(-2.2, 2.2), facecolor="black")
            axes.set_title(f"A = {noise:g}: {run.state.replace('_', ' ')}", fontsize="medium")
            axes.label_outer()
        row[0].set_ylabel(f"from a {initial.replace('_', ' ')}\n$v_y$")
    study.say(f"The kinetic velocity distribution at ({PROBE[0]:g}, {PROBE[1]:g}) and t = {t:g}.")
    study.figure("velocities", figure)

    figure = panels.new_figure(14, 4.3)
    distance, *orders = figure.subplots(1, 3)
    for axes, initial, style in zip(orders, _INITIALS, ("o-", "x--"), strict=True):
        kinetic, particles = (
            [run.values for run in runs[model, initial]] for model in ("kinetic", "particles")
        )
        name = f"from a {initial.replace('_', ' ')}"
        distance.plot(noises, [row["mill_distance"] for row in kinetic], style, label=name)
        panels.draw_order_parameters(axes, noises, kinetic)
        panels.draw_order_parameters(
            axes, noises, particles, linestyle="", marker="o", fillstyle="none", markersize=9
        )
        axes.set_title(f"{name}: kinetic (lines), particles (circles)", fontsize="medium")
    distance.set(ylabel="mill distance", ylim=(0, None))
    distance.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)
    for axes in distance, *orders:
        axes.set_xscale("symlog", linthresh=0.1, linscale=0.6)
        axes.set_xticks(noises, [f"{noise:g}" for noise in noises], fontsize="small")
        panels.finish_plot(axes, xlabel="noise $A$", xlim=(-0.01, 1.1 * noises[-1]))
    study.figure("transition", figure)
    study.table(
        "transition",
        [
            {"model": model, "initial": initial, "A": noise, "state": run.state}
            | {name: run.values[name] for name in ("mill_distance", *ORDER_PARAMETERS)}
            for (model, initial), series in runs.items()
            for noise, run in zip(noises, series, strict=True)
        ],
    )
