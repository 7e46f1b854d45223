"""Rewords Hydra's errors, so that each names its key and a remedy."""

import re

from swarmtorch.cli.arguments import key_of
from swarmtorch.config.catalogue import (
    FACTORS,
    MIXTURE_KEYS,
    TERM_LISTS,
    UNGROUPED,
    choices_with_keys,
    keys_in,
)
from swarmtorch.config.checks import unknown_key
from swarmtorch.settings.discretisation import Scheme

# Under these, the user names the keys.
_OPEN_SECTIONS = (
    *TERM_LISTS,
    *FACTORS,
    *MIXTURE_KEYS,
    "observables",
    "callbacks",
    r"\w+\.kernel",
    "hydra",
)


def plain_message(error: Exception, arguments: list[str]) -> str:
    """Hydra's complaint in a line or two, without its advice to add unknown keys with a plus."""
    causes = [error, *([error.__cause__] if error.__cause__ else [])]
    text = " ".join(str(cause).split("Config search path")[0] for cause in causes)
    typed = {key_of(each): each.partition("=")[2] for each in arguments}
    if found := re.search(r"Could not override '(experiment|study|launcher)'", text):
        choice = f"{found[1]}={typed.get(found[1])}"
        return f"{choice} needs a plus. Write +{choice}."
    found = re.search(rf"Could not override '(({'|'.join(_OPEN_SECTIONS)})\..*?)'", text)
    if found:
        return f"{found[1]} is a new key. Write +{found[1]}={typed.get(found[1])}."
    key = re.search(r"full_key: (\S+)", text)
    declared = keys_in(*UNGROUPED, Scheme, *(each for *_, each in choices_with_keys()))
    if key and re.search(r"Key '.*' (is )?not in", text):
        value, group = typed.get(key[1], "..."), key[1].partition(".")[0]
        if f"{group}._target_" in typed or "." in typed.get(group, ""):
            return f"{key[1]}={value} is a new key. Write +{key[1]}={value}."
        if key[1] in declared:
            return f"{key[1]}={value} is not read by this {group}. Choose a {group}= that has it."
        return str(unknown_key(key[1], value, declared))
    text = re.sub(r"\s+(full_key|reference_type|object_type)[:=].*", "", text)
    remedy = f" Set {key[1]} to {declared[key[1]].allowed}." if key and key[1] in declared else ""
    one_line = re.sub(r"\s*\n\s*", " ", text.replace("\n\t", ", ")).replace(":,", ":")
    return f"{one_line.strip().rstrip('.')}.{remedy}"
