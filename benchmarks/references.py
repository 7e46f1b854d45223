"""Runs the swarms whose diagnostics are known without a grid. The slow tests use this too."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from swarmtorch import Result, Simulation
from swarmtorch.analysis.diagnostics import ORDER_PARAMETERS
from swarmtorch.config.catalogue import with_defaults
from swarmtorch.config.nested import with_changes
from swarmtorch.runs.configs import spec_from_config
from swarmtorch.settings.run import SIZES

SWARMS = json.loads((Path(__file__).parents[1] / "tests/data/references.json").read_text())


@dataclass(frozen=True)
class Comparison:
    """Of one diagnostic. Errors are relative in the radii and the speed."""

    swarm: str
    t: float
    source: str
    name: str
    error: float
    estimate: float
    uncertainty: float  # of the reference

    @property
    def covered(self) -> bool:
        return abs(self.error) <= 2 * self.estimate + self.uncertainty


def _uncertainty(source: str, name: str, value: float) -> float:
    if source == "monte_carlo":
        return 0.0015 * value if name in SIZES else 0.002
    return 1e-4


def compared(swarm: str, **options: Any) -> Iterator[tuple[Result, list[Comparison]]]:
    """At each time for which the swarm has a reference."""
    config = with_changes(with_defaults({}), SWARMS[swarm]["settings"])
    spec = spec_from_config(config)
    simulation = Simulation(spec.swarm, spec.initial, **options)
    for row in SWARMS[swarm]["rows"]:
        result, found = simulation.run(row["t"]), []
        for name in (name for name in (*SIZES, *ORDER_PARAMETERS) if name in row):
            parts = (
                float(result.diagnostics[name]) - row[name],
                result.errors[name],
                _uncertainty(row["source"], name, row[name]),
            )
            unit = row[name] if name in SIZES else 1
            found.append(
                Comparison(swarm, row["t"], row["source"], name, *(p / unit for p in parts))
            )
        yield result, found
