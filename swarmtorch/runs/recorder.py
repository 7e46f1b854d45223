"""Writes a run's folder. Every process of a team calls each method; the leader does the writing."""

import json
import platform
import time
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

import torch

import swarmtorch
from swarmtorch.analysis.diagnostics import classify
from swarmtorch.analysis.portrait import Portrait, middle_slice, portray
from swarmtorch.runs.board import Board, describe
from swarmtorch.runs.config import Config, changed
from swarmtorch.runs.loop import Simulation
from swarmtorch.runs.schema import OutputSchema
from swarmtorch.runs.variables import variables_of
from swarmtorch.storage import checkpoints
from swarmtorch.storage.files import replacing, write_csv, write_figure, write_summary
from swarmtorch.storage.netcdf import open_netcdf, snapshot_path, snapshots_in, write_netcdf

_CSV_SECONDS = 2.0


class Recorder:
    def __init__(
        self, folder: Path, config: Config, simulation: Simulation, started: float
    ) -> None:
        """`started` is the monotonic clock's reading, less the seconds of any earlier parts."""
        self.folder, self.output, self._config = folder, OutputSchema(**config["output"]), config
        self._simulation, self._model, self._started = simulation, simulation.model, started
        self._leads = self._model.setup.team.leads
        self._settled = changed(config, {"grid": asdict(self._model.grid), "dt": simulation.dt})
        self._csv_written = 0.0
        self._board: Board | None = None

    def open(self) -> None:
        """Start the folder, or take it back to the checkpoint that the run resumes from."""
        simulation = self._simulation
        if self._leads:
            last_row = simulation.history[-1]["t"] if simulation.history else None
            self._board = Board(self.folder, self._settled, self.output.diagnostics_every, last_row)
            for t, path in snapshots_in(self.folder).items():
                if t > simulation.t + 1e-6:  # names round the time
                    path.unlink()

    def record_row(self) -> None:
        self._simulation.history.append(self._simulation.row())
        if self._board:
            self._board.scalars(self._simulation.observe())
            if time.monotonic() - self._csv_written > _CSV_SECONDS:
                self._write_csv(self._simulation.history)

    def _write_csv(self, history: list[dict[str, float]]) -> None:
        write_csv(self.folder / "diagnostics.csv", history)
        self._csv_written = time.monotonic()

    def record_snapshot(self) -> None:
        t = self._simulation.observe().t
        self._write_state(snapshot_path(self.folder, t), self.output.snapshot_f)

    def _write_state(self, path: Path, whole: bool, images: bool = True) -> Portrait:
        model, state, t = self._model, self._simulation.state, self._simulation.t
        sample = model.sample(state)
        portrait = portray(model, sample)
        variables = variables_of(model, state, sample, portrait.profile, whole)
        if self._board:
            settings = {
                key.replace(".", "_"): value for key, value in describe(self._settled).items()
            }
            extras = {
                "t": t,
                "config": json.dumps(self._config),
                "swarmtorch_version": swarmtorch.__version__,
            }
            write_netcdf(path, variables, settings | extras)
            if images:
                self._board.images(t, portrait)
        return portrait

    def save_checkpoint(self) -> None:
        """Only a state that passes the guards is saved, so the last checkpoint is a good one."""
        simulation = self._simulation
        simulation.observe()
        records = {
            name: getattr(simulation, name) for name in ("dt", "t", "steps", "history", "warnings")
        }
        records |= {
            "config": self._config,
            "grid": self._settled["grid"],
            "wall_seconds": self._seconds(),
        }
        checkpoints.save(self.folder, self._model, simulation.state, records)
        if self._leads:
            self._write_csv(simulation.history)
        self.write_summary(
            "interrupted", "The run has not ended: it is still going, or was killed."
        )

    def finish(self) -> None:
        simulation = self._simulation
        history = simulation.full_history()
        shown = snapshot_path(self.folder, simulation.t).exists()
        portrait = self._write_state(self.folder / "final.nc", whole=True, images=not shown)
        if not self._board:
            return
        if history is not simulation.history:
            self._board.scalars(simulation.observe())
        self._write_csv(history)
        if self.output.figures:
            from swarmtorch.analysis.overview import overview  # slow to import

            title = f"{self._model.name}, A = {self._config['A']:g}"
            title += "" if self._model.steady else f", t = {simulation.t:g}"
            title += f": {classify(history[-1]).replace('_', ' ')}"
            figure = overview(portrait, history, self._model.swarm, title)
            write_figure(self.folder / "figures" / "overview.png", figure)
        if self.output.gif and self._model.space:
            self._write_gif(self._model.space.half_width)
        self.write_summary("finished")

    def _write_gif(self, x_max: float) -> None:
        from swarmtorch.analysis.overview import animation_frames

        densities = {}
        for t, path in snapshots_in(self.folder).items():
            with open_netcdf(path) as snapshot:
                densities[t] = middle_slice(snapshot["rho"][...])
        first, *rest = animation_frames(densities, x_max)
        with replacing(self.folder / "figures" / "evolution.gif") as file:
            first.save(file, "GIF", save_all=True, append_images=rest, duration=100, loop=0)

    def _seconds(self) -> float:
        return time.monotonic() - self._started

    def write_summary(self, status: str, cause: str | None = None) -> None:
        """The diagnostics are the last that passed the guards."""
        simulation, model, latest = self._simulation, self._model, self._simulation.latest
        if not self._leads:
            return
        versions = {"swarmtorch": swarmtorch.__version__, "python": platform.python_version()}
        versions |= {name: version(name) for name in ("torch", "numpy", model.setup.backend.name)}
        summary = {
            "status": status,
            "cause": cause,
            "t": latest.t if latest else simulation.t,
            "state": classify(latest.diagnostics) if latest and status != "failed" else None,
            "diagnostics": latest.diagnostics if latest else {},
            "health": latest.health if latest else {},
            "warnings": list(simulation.warnings.values()),
            "steps": simulation.steps,
            "dt": simulation.dt,
            "wall_seconds": self._seconds(),
            "model": model.name,
            "grid": self._settled["grid"],
            "backend": model.setup.backend.name,
            "device": str(model.like.device),
            "dtype": str(model.like.dtype).removeprefix("torch."),
            "threads": torch.get_num_threads(),
            "processes": model.setup.team.size,
            "versions": versions,
            "config": self._config,
        }
        write_summary(self.folder, summary)
