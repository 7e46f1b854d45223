"""The names in a mixture: `prey.mean_radius` for a species, `mean_radius` for the whole."""

from collections.abc import Mapping
from typing import TypeVar

T = TypeVar("T")


def prefixed(species: str, name: str) -> str:
    return f"{species}.{name}" if species else name


def without_species(name: str) -> str:
    """The name of an output without its species."""
    return name.rpartition(".")[2]


def species_among(diagnostics: Mapping[str, object]) -> list[str]:
    """The species that some diagnostics cover. Each has a mass."""
    return [name.removesuffix(".mass") for name in diagnostics if name.endswith(".mass")]


def join_species(parts: Mapping[str, Mapping[str, T]]) -> dict[str, T]:
    """The values of several species in one dict. Those under an empty name are the whole's."""
    return {prefixed(name, k): value for name, part in parts.items() for k, value in part.items()}


def split_species(
    values: Mapping[str, T], species: Mapping[str, object] | list[str]
) -> dict[str, dict[str, T]]:
    """The values of the whole under an empty name, and then those of each of these `species`."""
    parts: dict[str, dict[str, T]] = {name: {} for name in ("", *species)}
    for key, value in values.items():
        name, _, rest = key.partition(".")
        if rest and name and name in parts:
            parts[name][rest] = value
        else:
            parts[""][key] = value
    return parts


def by_species(diagnostics: Mapping[str, T]) -> dict[str, dict[str, T]]:
    """The diagnostics of the whole under an empty name, and then those of any species."""
    return split_species(diagnostics, species_among(diagnostics))
