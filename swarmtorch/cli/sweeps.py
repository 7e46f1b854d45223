"""A sweep's table, which grows as its jobs end, and the plot with which the sweep ends."""

import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, flag_override

from swarmtorch.cli import slurm
from swarmtorch.cli.arguments import key_of
from swarmtorch.cli.outcome import REFUSED
from swarmtorch.cli.ranges import swept_keys
from swarmtorch.cli.slurm_queue import following_jobs
from swarmtorch.errors import InputError, RunFailedError
from swarmtorch.output.folder import require_unused, shown_path
from swarmtorch.storage.files import latest_copy, write_figure, write_text
from swarmtorch.storage.rows import write_csv
from swarmtorch.storage.summaries import read_summary
from swarmtorch.storage.versions import FORMAT_VERSIONS

log = logging.getLogger(__name__)

Row = dict[str, Any]
Table = tuple[list[str], list[Row]]
_OVERRIDES, _NO_SUMMARY = ".hydra/overrides.yaml", "The job left no summary."
# This file marks a sweep that runs, was killed or lost jobs. Its command may be given again.
_UNFINISHED = ".unfinished"
_MARKERS = "os^vDP"
# Hydra builds the watcher itself, so it reports to the enclosing `conclude_sweeps` through this.
_started: ContextVar[tuple[list[Path], ExitStack]] = ContextVar("started")


class SweepWatcher(Callback):
    """A Hydra callback that checks and notes a sweep's folder before Hydra writes there."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        folder = Path(config.hydra.sweep.dir)
        try:
            if not (folder / _UNFINISHED).exists():
                require_unused(folder, "hydra.sweep.dir")
            if slurm.uses_slurm(config.hydra):
                slurm.require_usable(config.hydra.launcher)
        except InputError as error:
            log.error("%s", error)
            raise SystemExit(REFUSED) from None  # Hydra would make a warning of an exception
        if _joins_ray_cluster(config.hydra.launcher):
            _prepare_for_ray_cluster(config.hydra, folder)
        write_text(folder / _UNFINISHED, "")
        if enclosing := _started.get(None):
            folders, until_the_end = enclosing
            folders.append(folder)
            until_the_end.enter_context(_under_way(folder, config.hydra))


@contextmanager
def _under_way(folder: Path, hydra: DictConfig) -> Iterator[None]:
    """Remove a sweep's mark when it ends, unless Slurm has lost jobs or still holds some."""
    if slurm.uses_slurm(hydra):
        with following_jobs(hydra.launcher):
            yield
        (folder / _UNFINISHED).unlink(missing_ok=True)
        return
    try:
        yield
    finally:
        (folder / _UNFINISHED).unlink(missing_ok=True)


def _joins_ray_cluster(launcher: DictConfig) -> bool:
    if not str(launcher.get("_target_")).endswith(".RayLauncher"):
        return False
    return (launcher.ray.init.get("address") or os.environ.get("RAY_ADDRESS", "local")) != "local"


def _prepare_for_ray_cluster(hydra: DictConfig, folder: Path) -> None:
    """Change the settings with which Hydra serves only a Ray instance of its own."""
    with flag_override(hydra, ["struct", "readonly"], False):
        # Hydra would give the object store a size, and Ray refuses that for a running cluster.
        hydra.launcher.ray.init.setdefault("object_store_memory", None)
        if not folder.is_absolute():  # Hydra would make it anew wherever a worker was started
            whole = QuotedString(str(folder.absolute()), Quote.single).with_quotes()
            hydra.overrides.hydra.append(f"hydra.sweep.dir={whole}")


@contextmanager
def conclude_sweeps() -> Iterator[None]:
    """Write the table and plot of any sweep that starts within the block, however it ends.

    Raises `RunFailedError` if a job did not finish.
    """
    folders: list[Path] = []
    until_the_end = ExitStack()
    token = _started.set((folders, until_the_end))
    try:
        with until_the_end:
            yield
    finally:
        _started.reset(token)
        complete = [_conclude(folder) for folder in folders]
    if not all(complete):
        raise RunFailedError


def _stamp(path: Path) -> tuple[int, int] | None:
    """Numbers that change whenever the file is written anew, or None if there is no file."""
    with suppress(FileNotFoundError):
        return (found := path.stat()).st_ino, found.st_mtime_ns
    return None


@cache  # the table is written after every job
def _read_job(job: Path, *stamps: Any) -> tuple[dict[str, str], Row]:
    """A job's overrides and its outcome, for as long as its files keep these `stamps`."""
    overrides = yaml.safe_load((job / _OVERRIDES).read_text(encoding="utf-8"))
    summary = read_summary(job) or {"status": "failed", "cause": _NO_SUMMARY}
    row = {key: summary.get(key) for key in ("status", "state", "t")}
    row |= summary.get("diagnostics", {}) if summary["status"] != "failed" else {}
    row |= {f"{name}_error": error for name, error in summary.get("errors", {}).items()}
    row |= {"warnings": len(summary.get("warnings", [])), "cause": summary.get("cause")}
    return {key_of(each): each.partition("=")[2].strip("'") for each in overrides}, row


def _rows(folder: Path, jobs_at: str = "**", listed: Sequence[str] = ()) -> Table:
    """The swept keys, and a row for each job that started.

    `jobs_at` is a pattern for the jobs' folders. A key counts as swept if it is `listed`, or if it
    varies among the jobs.
    """
    jobs = {}
    for path in sorted(folder.glob(f"{jobs_at}/{_OVERRIDES}"), key=lambda p: _sort_key(str(p))):
        job = path.parents[1]
        summary = latest_copy(job / "summary.json")
        jobs[job.relative_to(folder)] = _read_job(job.absolute(), _stamp(path), _stamp(summary))
    given = [settings for settings, _ in jobs.values()]
    keys = list(dict.fromkeys(key for settings in given for key in settings))
    varied = [key for key in keys if key in listed or len({each.get(key) for each in given}) > 1]
    swept = varied or keys
    return swept, [
        {key: settings.get(key) for key in swept} | outcome | {"folder": job}
        for job, (settings, outcome) in jobs.items()
    ]


def _listed_keys(folder: Path) -> list[str]:
    """The keys for which the sweep's command or its config lists several values."""
    hydra = yaml.safe_load((folder / "multirun.yaml").read_text(encoding="utf-8"))["hydra"]
    in_config = [f"{key}={each}" for key, each in (hydra["sweeper"].get("params") or {}).items()]
    return swept_keys([*in_config, *hydra["overrides"]["task"]])


def _write_table(path: Path, rows: list[Row]) -> None:
    write_csv(path, [row | {"format_version": FORMAT_VERSIONS["sweep"]} for row in rows])


def update_table(folder: Path, job: Path) -> None:
    """Write `sweep.csv` for the jobs that have ended, since the sweep may be killed before its end.

    Parallel jobs need no lock: each drafts the table in its own folder, `job`, and looks again
    after writing, in case it has replaced a newer table.
    """
    with suppress(
        OSError, ValueError, HydraException
    ):  # the sweep's end writes it, or says why not
        jobs_at, listed = "/".join("*" * len(job.relative_to(folder).parts)), _listed_keys(folder)
        written: list[Row] = []
        while True:
            rows = _rows(folder, jobs_at, listed)[1]
            ended = [r for r in rows if r["status"] != "interrupted" and r["cause"] != _NO_SUMMARY]
            if ended == written:
                return
            _write_table(job / ".sweep.csv", written := ended)
            os.replace(job / ".sweep.csv", folder / "sweep.csv")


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
    from swarmtorch.figures import panels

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
    _write_table(folder / "sweep.csv", rows)
    finished = [row for row in rows if row["status"] == "finished"]
    if finished and swept:
        _plot(folder / "sweep.png", swept, finished)
    log.info("\n%d of %d jobs finished:", len(finished), len(rows))
    for row in rows:
        outcome = row["state"] if row in finished else f"{row['status']}. {row['cause']}"
        log.info("  %s: %s", " ".join(f"{key}={row[key]}" for key in swept), outcome)
    log.info("Table: %s", shown_path(folder / "sweep.csv"))
    return len(finished) == len(rows)
