"""The base of every study: its runs, and its report."""

import hashlib
import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from matplotlib.figure import Figure

from swarmtorch.config.catalogue import Config, option_name, options
from swarmtorch.config.checks import check_config
from swarmtorch.config.nested import defining_keys, with_changes
from swarmtorch.identity import differing_keys
from swarmtorch.results.result import Result
from swarmtorch.results.sources import load
from swarmtorch.runs import runner
from swarmtorch.steady.solution import RATE_SLACK
from swarmtorch.storage.files import write_figure, write_text
from swarmtorch.storage.rows import markdown_table, write_csv
from swarmtorch.storage.summaries import read_summary

log = logging.getLogger(__name__)

T = TypeVar("T")


@dataclass
class Study:
    """A study's config, folder and report. Studies with the same `runs` reuse each other's."""

    config: Config
    folder: Path
    runs: Path
    _page: list[str] = field(default_factory=list)

    def sized(self, full: T, small: T) -> T:
        return small if self.config["study"]["size"] == "small" else full

    def run(self, changes: Mapping[str, Any]) -> Result:
        """The run with these changes to the config: kept, resumed or started, as need be."""
        # A study measures its own errors, often on grids that are meant to be coarse.
        plain = {"study": None, "output.figures": False, "estimate_errors": False}
        config = check_config(with_changes(self.config, {**plain, **changes}))
        name = self._name(config)
        earlier = read_summary(self.runs / name) or {}
        kept = earlier.get("status") == "finished"
        log.info("  %s %s", "kept   " if kept else "running", name)
        runner.ensure(config, self.runs / name)
        return load(self.runs / name)

    def _name(self, config: Config) -> str:
        """The name of the folder that holds this run already, or else a new one."""

        def identity(each: Config) -> dict[str, Any]:
            return defining_keys(each) | {"t_end": each["t_end"]}

        initial = option_name("initial", config["initial"])
        stem = f"{config['model']['name']}_{initial}_A={config['A']:g}_"
        # The digest changes when a version adds a key, so the stored configs are compared.
        for folder in sorted(self.runs.glob(f"{stem}*")):
            stored = (read_summary(folder) or {}).get("config")
            if stored and not differing_keys(identity(stored), identity(config)):
                return folder.name
        digest = hashlib.sha256(json.dumps(identity(config), sort_keys=True).encode())
        return stem + digest.hexdigest()[:8]

    def swarm_run(self, model: str, initial: str, noise: float, **changes: Any) -> Result:
        """A run on the default grid, as the mill experiments make it."""
        small: dict[str, Any] = {"t_end": 10.0, "grid.nx": 16, "grid.nv": 12, "grid.x_max": 50.0}
        small |= {"model.n": 400} if "n" in options("model")[model] else {}
        settings = {"model": model, "initial": initial, "A": noise, **changes}
        return self.run(settings | self.sized({}, small))

    def steady(self, changes: Mapping[str, Any]) -> Result:
        """The steady state, with rates to the study's tolerance and no check of its stability."""
        tolerance = self.sized(self.config["tolerance"], 0.3) / RATE_SLACK
        model = {} if self.config["model"]["name"] == "steady" else {"model": "steady"}
        return self.run({**model, "tolerance": tolerance, "model.stability": False, **changes})

    def say(self, paragraph: str) -> None:
        self._page.append(paragraph)

    def table(self, name: str, rows: Sequence[Mapping[str, Any]]) -> None:
        write_csv(self.folder / f"{name}.csv", rows)
        self.say(f"{markdown_table(rows)}\n\n[{name}.csv]({name}.csv)")

    def figure(self, name: str, figure: Figure) -> None:
        for suffix in "png", "pdf":
            write_figure(self.folder / f"{name}.{suffix}", figure, dpi=self.sized(200, 50))
        self.say(f"![{name.replace('_', ' ')}]({name}.png)")

    def write_report(self, title: str) -> None:
        note = self.sized(
            [], ["This is the small size, which tests the machinery. Its numbers mean little."]
        )
        write_text(
            self.folder / "report.md", "\n\n".join([f"# {title}", *note, *self._page]) + "\n"
        )
