"""The one description of a run."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from pkgutil import resolve_name
from typing import Any

import numpy as np

from swarmtorch.analysis.observables import as_observables
from swarmtorch.config.catalogue import Config
from swarmtorch.config.plugins import build_plugin
from swarmtorch.errors import InputError, naming_species
from swarmtorch.models.base import Model
from swarmtorch.physics.mixture import Mixture
from swarmtorch.physics.swarm import Swarm
from swarmtorch.results.continuation import next_grids, start_from, walls_matter
from swarmtorch.results.result import Result
from swarmtorch.settings.discretisation import SCHEMES, Grid, Scheme
from swarmtorch.settings.options import ParticleOptions, built_in_model
from swarmtorch.settings.run import USUAL_TOLERANCE, Output, Run
from swarmtorch.starts.base import Start
from swarmtorch.starts.given import Initial, starts_for

Starting = Initial | Result | Mapping[str, Initial | Result] | None  # all that `initial` may be


@dataclass(frozen=True, kw_only=True)
class RunSpec(Run):
    """The whole request for a run, as checked objects. `Run` declares its plain keys.

    A key that is `auto` stays so here. The value that it becomes is among the run's `chosen`.
    """

    swarm: Swarm | Mixture
    initial: Start | None  # None when a run resumes
    model: type[Model]
    options: Any  # an instance of the model's `Options`
    grid: Grid
    scheme: Scheme
    output: Output
    inherited_grid: Grid | None = None  # an earlier run's, which makes the choices for `grid`
    # A config may name code by a factory or a class, of which the object keeps no trace. So the
    # entries that such objects were read from are kept, and are written out again.
    sources: Config = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        callbacks = self.callbacks if isinstance(self.callbacks, list | tuple) else [self.callbacks]
        object.__setattr__(self, "callbacks", () if self.callbacks is None else tuple(callbacks))
        object.__setattr__(self, "observables", as_observables(self.observables))
        if self.tolerance == "auto":
            usual = getattr(self.options, "usual_tolerance", USUAL_TOLERANCE)
            object.__setattr__(self, "tolerance", usual)


RUN_KEYWORDS = {each.name for each in fields(RunSpec)} | {"diagnostics_every", "progress", "folder"}


def find_model(given: Any) -> type[Model]:
    """The class of a model that is given as itself, by a built-in name, or by an import path."""
    if isinstance(given, str) and "." in given:
        given = build_plugin("model", {"_target_": given})
    if not (isinstance(given, type) and issubclass(given, Model)):
        return resolve_name(f"swarmtorch.models.{built_in_model(given)[0]}")
    if missing := sorted(given.__abstractmethods__):
        raise InputError(f"model={given.name} lacks {' and '.join(missing)}. Define that method.")
    if not is_dataclass(given.Options):
        raise InputError(f"{given.name}.Options is no dataclass. Put @dataclass above it.")
    if taken := {each.name for each in fields(given.Options)} & {*RUN_KEYWORDS, "name", "was"}:
        raise InputError(
            f"{given.name}.Options.{min(taken)} has the name of a run's own. Rename it."
        )
    return given


def build_options(declared: type, given: Mapping[str, Any], owner: str) -> Any:
    """An instance of a dataclass of options, or a refusal that names those which it has."""
    try:
        inspect.signature(declared).bind(**given)
    except TypeError as error:
        known = [each.name for each in fields(declared)]
        unknown = [name for name in given if name not in known]
        problem = f"has no option {unknown[0]}" if unknown else f"is {error}"
        raise InputError(f"{owner} {problem}. Its options: {', '.join(known) or 'none'}.") from None
    return declared(**given)


def spec_from_arguments(
    swarm: Swarm | Mixture,
    initial: Starting,
    model: str | type[Model],
    grid: Grid | None,
    scheme: str | Scheme,
    output: Mapping[str, Any] | None,
    model_options: dict[str, Any],
    **keys: Any,
) -> RunSpec:
    """The spec that the arguments of `Simulation` describe."""
    if not isinstance(swarm, Swarm | Mixture) or not isinstance(grid, Grid | None):
        raise InputError("swarm and grid must be a Swarm(...) or a Mixture(...), and a Grid(...).")
    if not isinstance(scheme, Scheme) and str(scheme) not in SCHEMES:
        raise InputError(f"scheme={scheme} is not allowed. Give fast, paper or a Scheme(...).")
    if not isinstance(output, Mapping | None):
        raise InputError(f'output={output!r} is not allowed. Give keys, as in {{"gif": True}}.')
    kind, inherited = find_model(model), None
    given: dict[Any, Any] = dict(initial) if isinstance(initial, Mapping) else {"": initial}
    for name, earlier in [each for each in given.items() if isinstance(each[1], Result)]:
        if grid is None:
            grid, inherited = next_grids(earlier, swarm, kind.name)
            inherited = None if name else inherited
            if walls_matter(earlier) and kind.Options is ParticleOptions:
                model_options = {"walls": True} | model_options
        with naming_species(name):
            given[name] = start_from(earlier, swarm, kind.name, name)
    if isinstance(keys["dtype"], type) and issubclass(keys["dtype"], np.floating):
        keys["dtype"] = keys["dtype"].__name__
    keys |= {"dtype": str(keys["dtype"]).removeprefix("torch."), "device": str(keys["device"])}
    output = {**{key: keys.pop(key) for key in ("diagnostics_every", "progress")}, **(output or {})}
    return RunSpec(
        swarm=swarm,
        initial=starts_for(
            given if isinstance(initial, Mapping) else given[""], grid or Grid(), swarm
        ),
        model=kind,
        options=build_options(kind.Options, model_options, f"model={kind.name}"),
        grid=grid or Grid(),
        inherited_grid=inherited,
        scheme=scheme if isinstance(scheme, Scheme) else SCHEMES[scheme],
        output=build_options(Output, output, "output"),
        **keys,
    )
