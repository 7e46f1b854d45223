"""Reads the command line before Hydra does, and names folders after it."""

import re
import secrets
from collections.abc import Iterable
from datetime import datetime

from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.types import Quote, QuotedString

from swarmtorch.errors import InputError

INPUT_PATHS = ("initial.path", "study.data")
_PATH_KEYS = (*INPUT_PATHS, "resume", "hydra.run.dir", "hydra.sweep.dir")
_NOT_IN_LABELS = ("hydra", "output.", "launcher", "threads")
_SELF_EXPLAINING = ("experiment", "model", "scheme", "study")


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def is_override(argument: str) -> bool:
    return "=" in argument and not argument.startswith("-")


def is_sweep(arguments: list[str]) -> bool:
    return bool({"-m", "--multirun", "hydra.mode=MULTIRUN"} & set(arguments))


def quote_paths(arguments: list[str]) -> list[str]:
    """Put paths in quotes, without which Hydra's grammar takes no accents or brackets."""

    def quoted(argument: str) -> str:
        key, _, value = argument.partition("=")
        if re.fullmatch(r"(initial|study)\.columns\.\w+", key_of(key)) and value:
            name = value if value[0] in "'\"" else QuotedString(value, Quote.single).with_quotes()
            return f"++{key_of(key)}={name}"  # which needs no plus from the user
        if key_of(key) not in _PATH_KEYS or value in ("", "null") or value[0] in "'\"":
            return argument
        parts = value.split(",") if is_sweep(arguments) and "hydra" not in key else [value]
        return f"{key}=" + ",".join(
            QuotedString(part, Quote.single).with_quotes() for part in parts
        )

    return [quoted(argument) for argument in arguments]


def with_own_models(arguments: list[str]) -> list[str]:
    """Let Hydra take `model=module.Class` and `model._target_=module.Class` as they are."""
    for key, _, value in (each.partition("=") for each in arguments):
        for target in re.findall(r"\w+(?:\.\w+)+", value) if key == "model" else ():
            ConfigStore.instance().store(target, {"_target_": target}, "model")
    return [re.sub(r"^(?=model\._target_=)", "++", each) for each in arguments]


def refuse_decimal_commas(arguments: list[str]) -> None:
    """Refuse the likes of `A=0,123`, which would be a sweep over 0 and 123."""
    for argument in arguments:
        found = re.fullmatch(r"\+*([\w.]+)=(\d{1,99}),(\d{1,99})", argument)
        if not found:
            continue
        key, whole, rest = found.groups()
        suspicious = key in ("A", "alpha", "beta") and (len(rest) > 2 or re.match(r"0\d", rest))
        if suspicious or not is_sweep(arguments):
            raise InputError(
                f"{argument} is ambiguous. For a decimal number write {key}={whole}.{rest}; "
                f"for a sweep, -m '{key}=choice({whole},{int(rest)})'."
            )


def label(overrides: Iterable[str]) -> str:
    """The overrides as part of a folder's name, such as `_double_mill_A=0.123`."""
    words = []
    for override in overrides:
        key, value = key_of(override), override.partition("=")[2]
        if value and not override.startswith("-") and not key.startswith(_NOT_IN_LABELS):
            value = re.split(r"[/\\]", value.strip("'\""))[-1]
            words.append(value if key in _SELF_EXPLAINING else f"{key}={value}")
    return re.sub(r"[^A-Za-z0-9_.=+-]+", "-", "".join(f"_{word}" for word in words))[:90]


def sweep_label(swept: Iterable[str]) -> str:
    """The swept keys as a short part of a name, since TensorBoard puts it before each job's."""
    return re.sub(r"[^\w.]+", "-", "".join(f"_{key}" for key in swept))[:20]


def unique_name(description: str) -> str:
    return f"{datetime.now():%Y-%m-%d_%H-%M-%S}{description}_{secrets.token_hex(2)}"


def take_option(arguments: list[str], *flags: str) -> tuple[str | None, list[str]]:
    """The value of a flag, and the arguments without it."""
    for index, argument in enumerate(arguments):
        flag, joined, value = argument.partition("=")
        if flag in flags and (joined or index + 1 < len(arguments)):
            end = index + (1 if joined else 2)
            return value if joined else arguments[index + 1], arguments[:index] + arguments[end:]
    return None, arguments
