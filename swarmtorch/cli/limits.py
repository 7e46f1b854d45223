"""Refuses a command or a config file that is too large to compose in reasonable time."""

import re
from itertools import accumulate
from pathlib import Path

import yaml

from swarmtorch.errors import InputError

MOST_CONFIG_BYTES = 1_000_000
MOST_JOBS = 100_000
_MOST_VALUES, _MOST_DEPTH, _MOST_CHARACTERS = 10_000, 20, 100_000


def _refusal(what: object, excess: str) -> InputError:
    return InputError(f"{what} {excess}, which is beyond the limit. Simplify it.")


def _require_few_copies(what: object, references: list[int]) -> None:
    """Refuse interpolations that could expand to too many values.

    `references` counts the `${...}` in each value. `${a}` copies a, so each count may multiply the
    size.
    """
    copies = 1
    for count in references:
        if (copies := copies * max(1, count)) > _MOST_VALUES:
            raise _refusal(what, f"has ${{...}} that may expand to over {_MOST_VALUES:,} values")


def _require_shallow(what: object, text: str) -> None:
    """Refuse text whose brackets are nested too deeply."""
    steps = (1 if each in "([{" else -1 for each in re.findall(r"[()\[\]{}]", text))
    if max(accumulate(steps, lambda depth, step: max(0, depth + step)), default=0) > _MOST_DEPTH:
        raise _refusal(what, f"is nested more than {_MOST_DEPTH} deep")


def require_modest_command(arguments: list[str]) -> None:
    """Refuse a command that is too long, too deeply nested, or could expand too far."""
    if sum(map(len, arguments)) > _MOST_CHARACTERS:
        raise _refusal("The command", f"has over {_MOST_CHARACTERS:,} characters")
    for argument in arguments:
        key = argument.partition("=")[0]
        _require_shallow(key[:40], argument)
        _require_shallow(key[:40], "[" * key.count("."))
    _require_few_copies("The command", [each.count("${") for each in arguments])


def require_modest_yaml(path: Path, text: str) -> None:
    """Refuse YAML that is too large or too deep once its aliases and `${...}` are expanded.

    The sizes are counted from the parser's events, in which nothing is expanded yet.
    """
    total, sizes, references = 0, dict[str | None, int](), list[int]()
    # Each open list or mapping: its anchor, the total before it, and its place in `references`.
    unclosed: list[tuple[str | None, int, int]] = []
    for event in yaml.parse(text):
        if isinstance(event, yaml.CollectionStartEvent):
            unclosed.append((event.anchor, total, len(references)))
            references.append(0)
            total += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before, _ = unclosed.pop()
            sizes[anchor] = total - before
        elif isinstance(event, yaml.AliasEvent):
            # An alias of an open collection contains itself. The loader refuses an unknown alias.
            endless = any(event.anchor == anchor for anchor, *_ in unclosed)
            total += _MOST_VALUES if endless else sizes.get(event.anchor, 1)
        elif isinstance(event, yaml.ScalarEvent):
            total += 1
            if count := event.value.count("${"):
                _require_shallow(path, event.value)
                references.append(count)
                if len(unclosed) > 1:
                    references[unclosed[-1][2]] += 1
        if len(unclosed) > _MOST_DEPTH:
            raise _refusal(path, f"is nested more than {_MOST_DEPTH} deep")
        if total > _MOST_VALUES:
            raise _refusal(path, f"has over {_MOST_VALUES:,} values, with its aliases expanded")
    _require_few_copies(path, references)
