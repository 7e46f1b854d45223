"""`--config-dir`: a user's own config files, however they were saved.

Hydra reads only UTF-8 `.yaml` files, and silently ignores `# @package _global_` below a BOM or
a comment. So the files are read here, and handed to Hydra through its config store.
"""

import re
from pathlib import Path
from typing import Any

import yaml
from hydra.core.config_store import ConfigStore
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from swarmtorch.errors import InputError
from swarmtorch.runs.config import CONF, flatten
from swarmtorch.storage.text import read_text

_GLOBAL_GROUPS = ("experiment", "launcher", "study")


def _parse(path: Path) -> tuple[DictConfig, str | None]:
    text = read_text(path).replace("\xa0", " ")
    try:
        node = OmegaConf.create(text)
    except (yaml.YAMLError, OmegaConfBaseException, AssertionError) as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        where = f"{path}, line {mark.line + 1}" if mark else str(path)
        raise InputError(
            f"{where} is not valid YAML: {problem}. Write 'key: value', indented with spaces."
        ) from error
    if not isinstance(node, DictConfig) or not node:
        raise InputError(f"{path} holds no settings. Write them as 'key: value', one to a line.")
    plain: Any = OmegaConf.to_container(node)
    for key, value in flatten(plain).items():
        if value is None and re.search(r"[:=]", key):
            raise InputError(
                f"{path}: '{key}' is not a setting. Write 'key: value', with the space."
            )
        if isinstance(value, str) and re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+)?", value):
            raise InputError(
                f"{path}: '{key}: {value}' has a decimal comma. Write {value.replace(',', '.')}."
            )
        if "\ufffd" in f"{key}{value}":
            raise InputError(f"{path}: {key} is in an unknown encoding. Save the file as UTF-8.")
    # YAML reads 010 as eight and 1:30 as ninety.
    if found := re.search(r"^[^#\n]*:\s+([+-]?0\d+|\d+(:\d+)+)\s*(#.*)?$", text, re.MULTILINE):
        raise InputError(
            f"{path}: YAML misreads '{found[0].strip()}'. Write a plain number, with no leading "
            "zero."
        )
    package = re.search(r"^\s*#\s*@package\s+(\S+)", text, re.MULTILINE)
    return node, package[1] if package else None


def register(directory: Path, arguments: list[str]) -> None:
    """A file that cannot be read stops the command only if the command could be using it."""
    if not directory.is_dir():
        raise InputError(
            f"--config-dir {directory} is not a folder. Give the one that holds experiment/."
        )
    groups = [
        folder
        for folder in directory.iterdir()
        if folder.is_dir() and folder.name not in ("outputs",) and folder.name[0] != "."
    ]
    files = [
        *directory.glob("*"),
        *(
            path
            for group in groups
            if (CONF / group.name).is_dir() or any(group.name in a for a in arguments)
            for path in group.rglob("*")
        ),
    ]
    words = {word for argument in arguments for word in re.split(r"[=,\[\]'\"]", argument)}
    seen: dict[Path, Path] = {}
    for path in sorted(files):
        if path.suffix.lower() not in (".yaml", ".yml") or not path.is_file():
            continue
        relative = path.relative_to(directory).with_suffix(".yaml")
        group = relative.parent.as_posix() if relative.parent.parts else None
        try:
            if (CONF / relative).exists() and not (CONF / relative).samefile(path):
                raise InputError(
                    f"{path} has the name of a built-in config, which would be used instead. "
                    "Rename it."
                )
            if seen.setdefault(relative, path) != path:
                raise InputError(f"{seen[relative]} and {path} both exist. Remove one.")
            node, package = _parse(path)
        except InputError:
            if (
                "/".join(relative.with_suffix("").parts[1:] or [path.stem]) in words
                or path.name in words
            ):
                raise
            continue
        is_global = relative.parts[0] in _GLOBAL_GROUPS
        ConfigStore.instance().store(
            path.stem, node, group, "_global_" if is_global else package, "user"
        )
