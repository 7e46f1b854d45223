"""Writes a run's folder. Every process of a team calls each method; the leader does the writing."""

import math
import platform
import time
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import torch
import yaml

import swarmtorch
from swarmtorch.analysis.profiles import Profile, profile_of
from swarmtorch.analysis.sample import Arrays, Sample
from swarmtorch.analysis.states import classify
from swarmtorch.config.catalogue import Config
from swarmtorch.config.from_objects import settings_config
from swarmtorch.config.nested import with_choices
from swarmtorch.figures.portrait import Portrait, portrait_of
from swarmtorch.models.accuracy import History
from swarmtorch.models.base import Model
from swarmtorch.monitoring.monitor import Monitor
from swarmtorch.output.board import Board
from swarmtorch.output.cadence import image_interval, snapshot_interval
from swarmtorch.output.variables import (
    attributes_of,
    drawn_arrays,
    spectrum_in,
    stream_split_arrays,
    variables_by_species,
)
from swarmtorch.settings.keys import init_fields
from swarmtorch.settings.run import Movie, Output
from swarmtorch.steady.spectrum import Spectrum
from swarmtorch.stepping.callbacks import Every
from swarmtorch.stepping.signals import StopSignals
from swarmtorch.storage import checkpoints
from swarmtorch.storage.checkpoints import storable_among
from swarmtorch.storage.files import write_figure, write_text
from swarmtorch.storage.netcdf import write_netcdf
from swarmtorch.storage.rows import write_csv
from swarmtorch.storage.snapshots import snapshot_label, snapshot_path, snapshots_in
from swarmtorch.storage.summaries import write_summary

_CSV_SECONDS = 2.0
_NOT_ENDED = "The run has not ended: it is still going, or was killed."


def _grid_in(config: Config) -> Config:
    return {key: value for key, value in config["grid"].items() if value is not None}


class Recorder:
    """Records one leg of a run. `seconds` is the wall-clock time that was spent before it."""

    def __init__(self, folder: Path, config: Config, monitor: Monitor, seconds: float) -> None:
        self._folder, self._config = folder, config
        scale, asked = monitor.trajectory.pace.time_scale, config["output"]
        self._images_every = asked["snapshot_every"]
        if self._images_every == "auto":  # each leg chooses anew, for its own end
            rows = monitor.chosen.get("output.diagnostics_every", asked["diagnostics_every"])
            snapshots_every = snapshot_interval(scale, rows, config["t_end"])
            monitor.chosen["output.snapshot_every"] = snapshots_every
            self._images_every = image_interval(scale)
        self._chosen_config = with_choices(config, monitor.chosen)
        self._output = Output(**self._chosen_config["output"])
        self._monitor, self._trajectory = monitor, monitor.trajectory
        self._leads = self._model.setup.team.leads
        self._started = time.monotonic() - seconds
        self._csv_written, self._saved_at = 0.0, -math.inf
        self._saved_steps: int | None = None
        self._board: Board | None = None
        self._described: Config | None = None  # the config whose `_attributes` are known
        self._attributes: dict[str, Any] = {}
        self._portrayed: tuple[float | None, dict[str, Portrait]] = None, {}

    @property
    def _model(self) -> Model:
        return self._trajectory.model

    @property
    def _present_config(self) -> Config:
        """The config with the automatic choices as they stand now."""
        if not self._trajectory.follows:
            return self._chosen_config
        grid = settings_config(self._model.grid_in(self._trajectory.state))
        return self._chosen_config | {"grid": grid, "dt": self._trajectory.dt}

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def open(self, provenance: Mapping[str, str], signals: StopSignals) -> list[Every]:
        """Start the folder, or take it back to where the run goes on. Returns its writers.

        `provenance` holds the texts of further files for `.hydra/`, by name.
        """
        output, history = self._output, self._monitor.history
        rows_every, snapshots_every = float(output.diagnostics_every), float(output.snapshot_every)
        if self._leads:
            for name, text in provenance.items():
                write_text(self._folder / ".hydra" / name, text)
            self._write_configs()
            last_row = history[-1]["t"] if history else None
            self._board = Board(self._folder, self._chosen_config, rows_every, last_row)
            for t, path in snapshots_in(self._folder).items():
                if t > float(snapshot_label(self._trajectory.t)):
                    path.unlink()
        frames_every = min(rows_every, snapshots_every) if output.gif else snapshots_every
        return [
            Every(rows_every, lambda _: self._write_row()),
            Every(frames_every, lambda _: self._write_snapshot()),
            Every(self._images_every, lambda _: self._portraits()),
            Every(self._trajectory.dt, lambda _: self._save_if_due(signals.take_wish_to_save())),
        ]

    def _write_configs(self) -> None:
        settled = self._chosen_config
        if self._trajectory.follows:  # sizes that are given would stay as they are
            settled = settled | {key: self._config[key] for key in ("grid", "dt")}
        for name, config in ("config.yaml", self._config), ("settled.yaml", settled):
            write_text(self._folder / ".hydra" / name, yaml.safe_dump(config, sort_keys=False))

    def _save_if_due(self, urged: bool) -> None:
        overdue = urged or time.monotonic() - self._saved_at >= self._output.checkpoint_seconds
        if self._model.setup.team.agree(overdue, like=self._model.like)[0]:
            self.save_checkpoint()
            self._saved_at = time.monotonic()

    def _write_row(self) -> None:
        if self._board:
            self._board.scalars(self._monitor.measurement())
            if time.monotonic() - self._csv_written > _CSV_SECONDS:
                self._write_csv(self._monitor.history)

    def _write_csv(self, history: History) -> None:
        write_csv(self._folder / "diagnostics.csv", history)
        self._csv_written = time.monotonic()

    @torch.no_grad()
    def _write_snapshot(self) -> None:
        t, model = self._monitor.measurement().t, self._model
        samples, profiles = model.stored_samples(self._trajectory.state), {}
        for name, sample in samples.items():
            profiles[name] = profile = profile_of(sample)
            if profile and sample.space:  # files that share their coordinates can be combined
                profiles[name] = profile.resample_to(sample.space.half_width)
        whole = self._output.snapshot_f or not model.space
        arrays = model.arrays(self._trajectory.state) if whole else {}
        arrays = arrays | drawn_arrays(samples, self._trajectory.steps, model.arena)
        arrays["time"] = ("time",), np.array([t])
        self._write_state(snapshot_path(self._folder, t), samples, profiles, arrays)

    def _write_state(
        self,
        path: Path,
        samples: Mapping[str, Sample],
        profiles: Mapping[str, Profile | None],
        arrays: Arrays,
    ) -> None:
        model, present = self._model, self._present_config
        variables = variables_by_species(model, samples, profiles, arrays)
        variables = stream_split_arrays(model, variables)
        if self._leads:
            if self._described is not present:
                self._described, self._attributes = present, attributes_of(self._config, present, 0)
            write_netcdf(path, variables, self._attributes | {"t": self._trajectory.t})

    @torch.no_grad()
    def _portraits(self) -> dict[str, Portrait]:
        """The present portraits of the whole and of any species. TensorBoard gets each once."""
        t, model = self._monitor.measurement().t, self._model
        if self._portrayed[0] != t:
            portraits = {}
            for name, sample in model.stored_samples(self._trajectory.state).items():
                probed = name in model.parts and sample.has_velocity
                velocity = model.parts[name].velocity if probed else None
                portraits[name] = portrait_of(sample, velocity, arena=model.arena)
                if self._board:
                    self._board.images(t, portraits[name], name)
            self._portrayed = t, portraits
        return self._portrayed[1]

    def save_checkpoint(self) -> None:
        """Save the state if it passes the guards, so that the last checkpoint is a good one."""
        monitor, trajectory = self._monitor, self._trajectory
        if self._saved_steps == trajectory.steps:
            return
        monitor.measurement()
        records = {
            "dt": trajectory.dt,
            "t": trajectory.t,
            "steps": trajectory.steps,
            "history": monitor.history,
            "warnings": monitor.warnings,
            "config": self._config,
            "grid": _grid_in(self._chosen_config),
            **trajectory.following_records(),
            "chosen": monitor.chosen,
            **self._model.setup.records(),
            "pace": trajectory.pace.records(),
            "inheritance": monitor.inheritance and vars(monitor.inheritance),
            "fingerprint": monitor.fingerprint(),
            "options": storable_among(init_fields(self._model.options)),
            "wall_seconds": self.seconds,
        }
        coarse = None
        if companion := monitor.companion:
            coarse = companion.trajectory.model, companion.trajectory.state, companion.records()
        checkpoints.save(self._folder, records, (self._model, trajectory.state), coarse)
        self._saved_steps = trajectory.steps
        if self._leads:
            self._write_csv(monitor.history)
        self.write_summary("interrupted", _NOT_ENDED)

    @torch.no_grad()
    def finish(self, cause: str | None) -> None:
        """Write `final.nc`, the figures and the summary of a finished leg."""
        model, state, history = self._model, self._trajectory.state, self._monitor.full_history()
        portraits, arrays = self._portraits(), model.arrays(state)
        profiles = {name: each.profile for name, each in portraits.items()}
        self._write_state(self._folder / "final.nc", model.stored_samples(state), profiles, arrays)
        if not self._board:
            return
        if self._monitor.between_rows:
            self._board.scalars(self._monitor.measurement())
        self._write_csv(history)
        self._write_configs()
        spectrum = spectrum_in(arrays)
        if self._output.figures or self._output.gif:
            self._draw(portraits, history, spectrum)
        self.write_summary("finished", cause, spectrum)

    def _draw(
        self, portraits: Mapping[str, Portrait], history: History, spectrum: Spectrum | None
    ) -> None:
        # These are slow to import.
        from swarmtorch.figures.mixtures import overview_of_all
        from swarmtorch.figures.spectra import spectrum_figure
        from swarmtorch.output.movies import animate
        from swarmtorch.output.subjects import subjects_of

        subjects, folder = subjects_of(portraits, history, self._config), self._folder / "figures"
        if self._output.figures:
            write_figure(folder / "overview.png", overview_of_all(subjects, self._model.name))
            for name in filter(None, subjects):
                figure = overview_of_all({"": subjects[name]}, name)
                write_figure(folder / f"overview_{name}.png", figure)
            if spectrum:
                write_figure(folder / "spectrum.png", spectrum_figure(spectrum, self._config["A"]))
        if self._output.gif:
            animate(self._folder, folder / "evolution.gif", subjects, self._model.name, Movie())

    def record_failure(self, cause: str) -> None:
        with suppress(OSError):  # the failure itself may be that nothing can be written
            self.write_summary("failed", cause)

    def write_summary(
        self, status: str, cause: str | None, spectrum: Spectrum | None = None
    ) -> None:
        """Write `summary.json`, with the last diagnostics that passed the guards."""
        trajectory, model, latest = self._trajectory, self._model, self._monitor.latest
        if not self._leads:
            return
        versions = {"swarmtorch": swarmtorch.__version__, "python": platform.python_version()}
        # The modules' own, since Triton is also distributed under other names.
        libraries = "torch", "numpy", model.setup.backend.name
        versions |= {name: str(import_module(name).__version__) for name in libraries}
        summary = {
            "status": status,
            "cause": cause,
            "t": latest.t if latest else trajectory.t,
            "state": classify(latest.diagnostics, model.swarm)
            if latest and status != "failed"
            else None,
            "diagnostics": latest.diagnostics if latest else {},
            "errors": self._monitor.estimate().errors if status == "finished" else {},
            **(spectrum.summary() if spectrum else {}),
            "health": latest.health.figures() if latest else {},
            "warnings": list(self._monitor.warnings.values()),
            "steps": trajectory.steps,
            "dt": trajectory.dt,
            "wall_seconds": self.seconds,
            "model": model.name,
            "grid": _grid_in(self._present_config),
            "chosen": self._monitor.chosen,
            "backend": model.setup.backend.name,
            "device": str(model.like.device),
            "dtype": str(model.like.dtype).removeprefix("torch."),
            "threads": torch.get_num_threads(),
            "processes": model.setup.team.size,
            "versions": versions,
            "config": self._config,
        }
        write_summary(self._folder, summary)
