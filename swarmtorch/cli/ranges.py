"""Reads what a command sweeps over, before Hydra does."""

import math
import re
from itertools import islice

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, ValueType

from swarmtorch.cli.arguments import is_override
from swarmtorch.cli.limits import MOST_JOBS
from swarmtorch.errors import InputError
from swarmtorch.numerics.rounding import tidy

_RANGE = re.compile(r"\brange\s*\([^()]*\)")


def _parse(argument: str) -> Override:
    return OverridesParser.create().parse_overrides([argument])[0]


def _values(override: Override, argument: str) -> list[str]:
    try:
        values = list(islice(override.sweep_string_iterator(), MOST_JOBS + 1))
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"{argument} is no range ({error}). Give it a finite step.") from error
    if not values:
        raise InputError(f"{argument} has no values. A range is range(start, stop, step).")
    if len(values) > MOST_JOBS:
        raise InputError(f"{argument} has over {MOST_JOBS:,} values. Sweep over fewer.")
    return values


def with_ranges_listed(argument: str) -> str:
    """Rewrite each `range(...)` in a `sort(...)` argument as a `choice(...)` of its values.

    Hydra sorts a range by swapping its ends, which gives other values. It sorts a list correctly.
    """
    if not re.match(r"[^=]*=[\w\s(=]*\bsort\s*\(", argument):
        return argument

    def as_choice(found: re.Match[str]) -> str:
        values = _values(_parse(f"key={found[0]}"), argument)
        return f"choice({','.join(str(tidy(float(k))) if '.' in k else k for k in values)})"

    return _RANGE.sub(as_choice, argument)


def swept_keys(arguments: list[str]) -> list[str]:
    """Return the keys that the arguments sweep over, and refuse an empty or too large sweep."""
    overrides = {each: _parse(each) for each in arguments if is_override(each)}
    swept = {text: each for text, each in overrides.items() if each.is_sweep_override()}
    # Only Hydra knows the values of a glob, and another sweeper may take an interval.
    listed = [
        len(_values(each, text))
        for text, each in swept.items()
        if each.is_discrete_sweep() and each.value_type is not ValueType.GLOB_CHOICE_SWEEP
    ]
    if (jobs := math.prod(listed)) > MOST_JOBS:
        raise InputError(f"The sweep has {jobs:,} jobs. Sweep over {MOST_JOBS:,} at most.")
    return [each.key_or_group for each in swept.values()]
