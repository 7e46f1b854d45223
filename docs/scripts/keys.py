"""Writes the keys' declarations into `conf/` and the manual. `make keys` runs this."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from swarmtorch.config.catalogue import (
    CONF,
    GROUPS,
    UNGROUPED,
    as_typed,
    choices_with_keys,
    declaration,
    keys_in,
    options,
)
from swarmtorch.settings.discretisation import SCHEMES, Scheme
from swarmtorch.settings.keys import Key, Settings, keys_of, values_of

_NOTICE = "The rest is written by `make keys`, from the fields that declare it."
_TABLE = re.compile(r"(<!-- make keys -->\n).*(<!-- end -->)", re.DOTALL)


def _yaml_lines(settings: type[Settings], values: Settings | None = None, indent: str = "") -> str:
    given = values_of(values) if values else {}
    return "".join(
        f"{indent}{name}: {as_typed(given.get(name, key.default))}  # {key.meaning}\n"
        for name, key in keys_of(settings).items()
    )


def _after_notice(path: Path, lines: str) -> tuple[Path, str]:
    written = path.read_text(encoding="utf-8").partition(f"# {_NOTICE}")[0]
    return path, written + (f"# {_NOTICE}\n{lines}" if lines else "")


def _table(keys: dict[Key, list[str]]) -> str:
    rows = ["| Key | Default | Meaning |\n|---|---|---|\n"]
    for key, choices in keys.items():
        named = f" ({', '.join(choices)})" * bool(choices)
        among = "" if key.plugin or key.type is Any else key.allowed.partition("one of ")[2]
        listed = f". One of {among}" * bool(among)
        rows.append(
            f"| `{key.name}`{named} | `{as_typed(key.default)}` | {key.meaning}{listed} |\n"
        )
    return "".join(rows)


def listings() -> Iterator[tuple[Path, str]]:
    """Yield each generated file, with the text that it should have."""
    sections = [
        f"{each.section}:\n{_yaml_lines(each, indent='  ')}" if each.section else _yaml_lines(each)
        for each in UNGROUPED
    ]
    yield _after_notice(CONF / "config.yaml", "\n".join(sections))
    for group in GROUPS:
        for choice in options(group):
            values = SCHEMES[choice] if group == "scheme" else None
            lines = _yaml_lines(declaration(group, choice), values)
            yield _after_notice(CONF / group / f"{choice}.yaml", lines)

    keys: dict[Key, list[str]] = {key: [] for key in keys_in(*UNGROUPED, Scheme).values()}
    for _, choice, declared in choices_with_keys():
        for key in keys_of(declared).values():
            keys.setdefault(key, []).append(choice)
    manual = CONF.parent / "docs" / "configuration.md"
    text = manual.read_text(encoding="utf-8")
    yield manual, _TABLE.sub(lambda found: found[1] + _table(keys) + found[2], text)


if __name__ == "__main__":
    for file, content in list(listings()):
        file.write_text(content, encoding="utf-8")
