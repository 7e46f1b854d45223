"""The table and the plot with which every sweep ends."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import yaml
from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from swarmtorch.cli import slurm
from swarmtorch.cli.arguments import key_of
from swarmtorch.cli.outcome import REFUSED
from swarmtorch.errors import InputError, RunFailedError
from swarmtorch.output.folder import require_unused, shown_path
from swarmtorch.storage.files import write_figure
from swarmtorch.storage.rows import write_csv
from swarmtorch.storage.summaries import read_summary
from swarmtorch.storage.versions import FORMAT_VERSIONS

log = logging.getLogger(__name__)

Row = dict[str, Any]
_MARKERS = "os^vDP"
# Hydra builds the watcher itself, so it reports to the enclosing `conclude_sweeps` through this.
_started: ContextVar[list[Path]] = ContextVar("started")


class SweepWatcher(Callback):
    """A Hydra callback that checks and notes a sweep's folder before Hydra writes there."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        folder = Path(config.hydra.sweep.dir)
        try:
            require_unused(folder, "hydra.sweep.dir")
            if slurm.uses_slurm(config.hydra):
                slurm.require_usable(config.hydra.launcher)
        except InputError as error:
            log.error("%s", error)
            raise SystemExit(REFUSED) from None  # Hydra would make a warning of an exception
        _started.get([]).append(folder)


@contextmanager
def conclude_sweeps() -> Iterator[None]:
    """Write the table and plot of any sweep that starts within the block, however it ends.

    Raises `RunFailedError` if a job did not finish.
    """
    folders: list[Path] = []
    token = _started.set(folders)
    try:
        yield
    finally:
        _started.reset(token)
        complete = [_conclude(folder) for folder in folders]
    if not all(complete):
        raise RunFailedError


def _rows(folder: Path) -> tuple[list[str], list[Row]]:
    """The swept keys, and a row for each job that started."""
    jobs = {}
    for path in sorted(folder.rglob(".hydra/overrides.yaml"), key=lambda p: _sort_key(str(p))):
        overrides = yaml.safe_load(path.read_text(encoding="utf-8"))
        jobs[path.parents[1]] = {
            key_of(each): each.partition("=")[2].strip("'") for each in overrides
        }
    keys = list(dict.fromkeys(key for settings in jobs.values() for key in settings))
    varied = [key for key in keys if len({settings.get(key) for settings in jobs.values()}) > 1]
    swept = varied or keys
    rows = []
    for job, settings in jobs.items():
        summary = read_summary(job) or {"status": "failed", "cause": "The job left no summary."}
        row = {key: settings.get(key) for key in swept}
        row |= {key: summary.get(key) for key in ("status", "state", "t")}
        row |= summary.get("diagnostics", {}) if summary["status"] != "failed" else {}
        row |= {f"{name}_error": error for name, error in summary.get("errors", {}).items()}
        row |= {"warnings": len(summary.get("warnings", [])), "cause": summary.get("cause")}
        rows.append(row | {"folder": job.relative_to(folder)})
    return swept, rows


def _sort_key(name: str) -> list[str]:
    """A sort key that orders the numbers within a name by value, so that 2 comes before 10."""
    return [part.zfill(12) for part in re.split(r"(\d+)", name)]


def _as_number(text: str) -> float | None:
    try:
        return float(text)
    except (TypeError, ValueError):
        return None


def _plot(path: Path, swept: list[str], rows: list[Row]) -> None:
    """Plot the order parameters and the mean radius of a sweep's jobs.

    The x axis is the numeric key with the most values. Each choice of the other keys gets a line.
    """
    from swarmtorch.analysis import panels

    numeric = [key for key in swept if all(_as_number(row[key]) is not None for row in rows)]
    along = max(numeric or swept, key=lambda key: (key != "seed", len({row[key] for row in rows})))
    series = defaultdict(list)
    for row in sorted(rows, key=lambda row: float(row[along]) if numeric else 0):
        series[", ".join(f"{key}={row[key]}" for key in swept if key != along)].append(row)
    figure = panels.new_figure(12, 4.6)
    order, size = figure.subplots(1, 2)
    for index, (name, group) in enumerate(series.items()):
        x = [float(row[along]) if numeric else row[along] for row in group]
        style = {
            "marker": _MARKERS[index % len(_MARKERS)],
            "linestyle": panels.LINE_STYLES[index % 4],
            "fillstyle": "none",
        }
        panels.draw_order_parameters(order, x, group, **style)
        radii = [row.get("mean_radius", float("nan")) for row in group]
        size.plot(x, radii, color="k", label=name, **style)
        panels.draw_bars(size, x, group, "mean_radius", "k")
    size.set_ylabel("mean radius")
    size.grid(alpha=0.3)
    for axes in order, size:
        axes.set_xlabel(along)
        panels.add_legend(axes)
    write_figure(path, figure, dpi=150)


def _conclude(folder: Path) -> bool:
    """Write `sweep.csv` and `sweep.png`. Returns whether every job finished."""
    swept, rows = _rows(folder)
    if not rows:
        return False
    write_csv(
        folder / "sweep.csv", [row | {"format_version": FORMAT_VERSIONS["sweep"]} for row in rows]
    )
    finished = [row for row in rows if row["status"] == "finished"]
    if finished and swept:
        _plot(folder / "sweep.png", swept, finished)
    log.info("\n%d of %d jobs finished:", len(finished), len(rows))
    for row in rows:
        outcome = row["state"] if row in finished else f"{row['status']}. {row['cause']}"
        log.info("  %s: %s", " ".join(f"{key}={row[key]}" for key in swept), outcome)
    log.info("Table: %s", shown_path(folder / "sweep.csv"))
    return len(finished) == len(rows)
