"""Reads a user's own config files for `--config-dir`, however they were saved.

Hydra reads only UTF-8 `.yaml` files, and silently ignores `# @package _global_` below a BOM or
a comment. So the files are read here, and handed to Hydra through its config store.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from hydra.core.config_store import ConfigStore
from hydra.plugins.config_source import ConfigLoadError
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from swarmtorch.cli.arguments import refuse_decimal_commas
from swarmtorch.cli.limits import MOST_CONFIG_BYTES, require_modest_yaml
from swarmtorch.cli.ranges import swept_keys, with_ranges_listed
from swarmtorch.config.catalogue import CONF
from swarmtorch.config.nested import flatten
from swarmtorch.errors import InputError
from swarmtorch.storage.text import read_text

_SUFFIXES = (".yaml", ".yml")
_GLOBAL_GROUPS = ("experiment", "launcher", "study")
_SWEPT = "hydra.sweeper.params."


def _parse(path: Path) -> tuple[DictConfig, str | None]:
    """Read and check a user's YAML file, and return its config and its `@package`, if any."""
    text = read_text(path, MOST_CONFIG_BYTES).replace("\xa0", " ")
    try:
        require_modest_yaml(path, text)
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
        if key.startswith(_SWEPT):
            override = with_ranges_listed(f"{key.removeprefix(_SWEPT)}={value}")
            refuse_decimal_commas(["-m", override])
            swept_keys([override])
            node.pop(key, None)  # if it was written with its dots
            node.merge_with({"hydra": {"sweeper": {"params": dict([override.split("=", 1)])}}})
        elif isinstance(value, str) and re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+)?", value):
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


def _config_files(directory: Path, words: set[str]) -> list[Path]:
    """List the YAML files at the top of the folder and in its config groups.

    The folder may hold much else, so only the groups that are built in or among `words` are
    searched.
    """
    groups = [
        each for each in directory.iterdir() if each.name in words or (CONF / each.name).is_dir()
    ]
    paths = [*directory.iterdir(), *(path for group in groups for path in group.rglob("*"))]
    return sorted(path for path in paths if path.suffix.lower() in _SUFFIXES and path.is_file())


def _store(path: Path, relative: Path, files: list[Path]) -> None:
    """Put a user's file in Hydra's config store, unless another config has its name."""
    built_in = CONF / relative.with_suffix(".yaml")
    if built_in.exists() and built_in.read_bytes() != path.read_bytes():
        raise InputError(
            f"{path} has the name of a built-in config, which would be used instead. Rename it."
        )
    for twin in files:
        if twin != path and twin.with_suffix("") == path.with_suffix(""):
            raise InputError(f"{path} and {twin} both exist. Remove one.")
    node, package = _parse(path)
    package = "_global_" if relative.parts[0] in _GLOBAL_GROUPS else package
    group = "/".join(relative.parts[:-1]) or None
    ConfigStore.instance().store(path.stem, node, group, package, provider="user")


def written_keys(group: str, name: str) -> Iterator[str]:
    """Yield the dotted keys that a user's config file sets, and those of the files it includes."""
    try:
        stored = ConfigStore.instance().load(f"{group}/{name}.yaml".lstrip("/"))
    except ConfigLoadError:  # a built-in one
        return
    plain: Any = OmegaConf.to_container(stored.node)
    for included in plain.pop("defaults", None) or ():
        if isinstance(included, str) and included != "_self_":
            within = "" if included[0] == "/" else group
            yield from written_keys(within, included.removesuffix(".yaml"))
    yield from flatten(plain)


def register(directory: Path, arguments: list[str]) -> None:
    """Hand the config files in `directory` to Hydra.

    A file that cannot be read stops the command only if the command could be using it.
    """
    if not directory.is_dir():
        raise InputError(
            f"--config-dir {directory} is not a folder. Give the one that holds experiment/."
        )
    words = {word for argument in arguments for word in re.split(r"^\++|[=,/\[\]'\"]", argument)}
    files, problems = _config_files(directory, words), {}
    for path in files:
        try:
            _store(path, path.relative_to(directory), files)
        except InputError as error:
            problems[path] = error
    for path in files:  # a file in use may name others in its defaults list
        if {path.stem, path.name} & words and path not in problems:
            uncommented = re.sub("#.*", "", read_text(path, MOST_CONFIG_BYTES))
            words |= set(re.findall(r"[\w.-]+", uncommented))
    for path, problem in problems.items():
        if {path.stem, path.name} & words:
            raise problem
