"""Writes a run's folder. Every process of a team calls each method; the leader does the writing."""

import math
import platform
import time
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import numpy as np
import torch
import yaml

import swarmtorch
from swarmtorch.analysis.portrait import Portrait, density_portrait, portrait_of
from swarmtorch.analysis.sample import SPACE_AXES, Arrays
from swarmtorch.analysis.states import classify
from swarmtorch.config.catalogue import Config
from swarmtorch.config.from_objects import settings_config
from swarmtorch.config.nested import with_choices
from swarmtorch.config.species import species_configs
from swarmtorch.config.to_objects import bare_swarm
from swarmtorch.models.accuracy import History
from swarmtorch.models.base import Model
from swarmtorch.monitoring.monitor import Monitor
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.output.board import Board
from swarmtorch.output.variables import (
    attributes_of,
    spectrum_in,
    stream_split_arrays,
    variables_by_species,
)
from swarmtorch.settings.keys import init_fields
from swarmtorch.settings.run import Output
from swarmtorch.steady.spectrum import Spectrum
from swarmtorch.stepping.callbacks import Every
from swarmtorch.stepping.signals import StopSignals
from swarmtorch.storage import checkpoints
from swarmtorch.storage.checkpoints import storable_among
from swarmtorch.storage.files import atomic_write, write_figure, write_text
from swarmtorch.storage.netcdf import (
    open_netcdf,
    snapshot_label,
    snapshot_path,
    snapshots_in,
    write_netcdf,
)
from swarmtorch.storage.rows import write_csv
from swarmtorch.storage.summaries import write_summary

_CSV_SECONDS = 2.0
_NOT_ENDED = "The run has not ended: it is still going, or was killed."


def _grid_in(config: Config) -> Config:
    return {key: value for key, value in config["grid"].items() if value is not None}


class Recorder:
    """Records one leg of a run. `seconds` is the wall-clock time that was spent before it."""

    def __init__(self, folder: Path, config: Config, monitor: Monitor, seconds: float) -> None:
        self._folder, self._config = folder, config
        self._chosen_config = with_choices(config, monitor.chosen)
        self._output = Output(**self._chosen_config["output"])
        self._monitor, self._trajectory = monitor, monitor.trajectory
        self._leads = self._model.setup.team.leads
        self._started = time.monotonic() - seconds
        self._csv_written, self._saved_at = 0.0, -math.inf
        self._saved_steps: int | None = None
        self._board: Board | None = None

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

    def _write_snapshot(self) -> None:
        t = self._monitor.measurement().t
        self._write_state(snapshot_path(self._folder, t), self._output.snapshot_f, in_series=True)

    @torch.no_grad()
    def _write_state(
        self, path: Path, whole: bool, images: bool = True, in_series: bool = False
    ) -> tuple[dict[str, Portrait], Arrays]:
        """Write a state. Return its arrays, and the portraits of the whole and of any species."""
        model, state, t = self._model, self._trajectory.state, self._trajectory.t
        samples, portraits, profiles = model.samples(state), {}, {}
        for name, sample in samples.items():
            velocity = (
                model.parts[name].velocity if name in model.parts and sample.has_velocity else None
            )
            portraits[name] = portrait_of(sample, velocity, arena=model.arena)
            profiles[name] = profile = portraits[name].profile
            if in_series and profile and sample.space:
                profiles[name] = profile.resample_to(sample.space.half_width)
        arrays = model.arrays(state) if whole or not model.space else {}
        if in_series:  # files that share all their coordinates but the time can be combined
            arrays = arrays | {"time": (("time",), np.array([t]))}
        variables = stream_split_arrays(
            model, variables_by_species(model, samples, profiles, arrays)
        )
        if self._board:
            write_netcdf(path, variables, attributes_of(self._config, self._present_config, t))
            for name, portrait in portraits.items() if images else ():
                self._board.images(t, portrait, name)
        return portraits, arrays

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

    def finish(self, cause: str | None) -> None:
        """Write `final.nc`, the figures and the summary of a finished leg."""
        model, t, history = self._model, self._trajectory.t, self._monitor.full_history()
        shown = snapshot_path(self._folder, t).exists()
        portraits, arrays = self._write_state(self._folder / "final.nc", True, images=not shown)
        if not self._board:
            return
        if self._monitor.between_rows:
            self._board.scalars(self._monitor.measurement())
        self._write_csv(history)
        self._write_configs()
        spectrum = spectrum_in(arrays)
        if self._output.figures:
            from swarmtorch.analysis.mixture_figure import overviews  # slow to import

            swarms = {name: bare_swarm(k) for name, k in species_configs(self._config).items()}
            for name, figure in overviews(portraits, history, swarms, model.name).items():
                write_figure(
                    self._folder / "figures" / f"overview{'_' * bool(name)}{name}.png", figure
                )
            if spectrum:
                from swarmtorch.analysis.spectra import spectrum_figure

                figure = spectrum_figure(spectrum, self._config["A"])
                write_figure(self._folder / "figures" / "spectrum.png", figure)
        if self._output.gif and model.space:
            self._write_gif()
        self.write_summary("finished", cause, spectrum)

    def _write_gif(self) -> None:
        from swarmtorch.analysis.overview import animation_frames

        model, portraits = self._model, {}
        for t, path in snapshots_in(self._folder).items():
            with open_netcdf(path) as snapshot:
                axes = [snapshot[axis][...] for axis in SPACE_AXES[: model.swarm.dim]]
                space = Lattice.through(axes, model.setup.grid.torus_axes(len(axes)))
                space = space.but(inside=model.space.inside if model.space else None)
                portraits[t] = density_portrait(snapshot["rho"][...], space, model.arena)
        first, *rest = animation_frames(portraits)
        with atomic_write(self._folder / "figures" / "evolution.gif") as file:
            first.save(file, "GIF", save_all=True, append_images=rest, duration=100, loop=0)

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
