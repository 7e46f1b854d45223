"""The keys of a config and their types. `conf/` holds the defaults.

A key that may be `auto` is typed `Any` here; `validation.RULES` says what it may be.
"""

from dataclasses import dataclass
from typing import Any


@dataclass
class GridSchema:
    nx: Any
    nv: Any
    x_max: Any
    v_max: Any
    boundary: str


@dataclass
class SchemeSchema:
    limiter: str
    flux: str
    diffusion: str
    force: str
    substeps: bool
    cap_drift: bool
    skip_empty: bool
    cg_max_iterations: int


@dataclass
class OutputSchema:
    diagnostics_every: float
    snapshot_every: float
    snapshot_f: bool
    checkpoint_seconds: float
    figures: bool
    gif: bool
    progress: bool


@dataclass
class Schema:
    config_version: int
    A: float
    alpha: float
    beta: float
    dim: int
    potential: Any
    roost: Any
    initial: Any
    model: Any
    t_end: float
    dt: Any
    seed: int
    grid: GridSchema
    scheme: SchemeSchema
    device: str
    backend: str
    dtype: str
    threads: Any
    output: OutputSchema
    resume: str | None
    study: Any = None
