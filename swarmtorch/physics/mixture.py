"""Several swarms on one space, and what each feels from the others."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

from swarmtorch.errors import InputError, naming_species
from swarmtorch.lazy import Scalar
from swarmtorch.physics.calculus import Field, as_float
from swarmtorch.physics.forces.base import Force, require_species
from swarmtorch.physics.forces.couplings import FromSpecies, Potentials, SpeciesTerm
from swarmtorch.physics.swarm import Swarm
from swarmtorch.settings.keys import Key, PositiveScalar, Settings, key

Pair = tuple[str, str]  # the species that feels, and the one that is felt

_ROUNDING = 1e-6  # of the sum of the shares


@dataclass(frozen=True)
class Mixing(Settings):
    """The keys that a mixture adds to a config, where a null `species` stands for one swarm."""

    species: Any = key(None, "The keys of each swarm of a mixture, by its name", plugin=True)
    shares: Any = key(None, "The share of the mass that each species has", plugin=True)
    potentials: Any = key(None, "potentials.a.b is the potential that a feels from b", plugin=True)
    alignments: Any = key(None, "alignments.a.b is the alignment of a with b", plugin=True)


def require_plain_names(names: Collection[Any]) -> None:
    """Refuse a name that could not stand in a config's key, a variable's name and a file's."""
    for name in names:
        if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name)):
            raise InputError(
                f"The name {name!r} of a species is no plain word. Use letters, digits and "
                "underscores, and begin with a letter."
            )


def checked_shares(given: Any, names: Collection[str]) -> dict[str, Scalar]:
    """The share of each species. Without any that are `given`, all have the same."""
    if given is None:
        return dict.fromkeys(names, 1 / len(names))
    if not isinstance(given, Mapping):
        raise InputError(f"shares={given!r} is not allowed. Give a number for each species' name.")
    for name in given:
        require_species(name, names, "shares")
    for name in (name for name in names if name not in given):
        raise InputError(f"shares has none for {name}. Give one for each species, or none at all.")

    def checked(name: str, share: Any) -> Scalar:
        return Key(f"shares.{name}", PositiveScalar, None, "", False, False).checked(share)

    rest = [name for name in names if isinstance(given[name], str) and given[name] == "rest"][:1]
    fixed = {name: checked(name, given[name]) for name in names if name not in rest}
    left = 1 - sum(fixed.values())
    shares = {name: checked(name, left) if name in rest else fixed[name] for name in names}
    if abs((total := sum(map(as_float, shares.values()))) - 1) > _ROUNDING:
        listed = ", ".join(f"{name} {as_float(share):g}" for name, share in shares.items())
        raise InputError(
            f"The shares ({listed}) add up to {total:.7g}. Make that 1, or give one as rest."
        )
    return shares


def _checked_pairs(key: str, given: Any, names: Collection[str]) -> dict[Pair, Any]:
    example = 'Give a dict by pairs of names, as in {("prey", "hunter"): ...}.'
    if not isinstance(given, Mapping | None):
        raise InputError(f"{key}={given!r} is not allowed. {example}")
    for pair in given or ():
        if not (isinstance(pair, tuple) and len(pair) == 2):
            raise InputError(f"{key} has {pair!r}, which is no pair of species. {example}")
        for name in pair:
            require_species(name, names, key)
    return {pair: each for pair, each in (given or {}).items() if each is not None}


def _is_same(one: Any, other: Any) -> bool:
    """Whether two objects are one, or are built in and have the same plain numbers."""
    if one is other or not type(one).__module__.startswith("swarmtorch."):
        return one is other
    return "tensor" not in repr(one) + repr(other) and one == other


@dataclass(frozen=True)
class Mixture:
    """Several species on one space, each with the density whose mass is its share.

    A swarm's own potential and alignment act within its species. A pair that is left out of
    `potentials` and `alignments` feels nothing, and (a, b) need not equal (b, a).

    Example:
        Mixture(
            {"prey": Swarm(A=0.2), "hunter": Swarm(A=0.1, potential=None)},
            shares={"prey": 0.9, "hunter": 0.1},
            potentials={("prey", "hunter"): Morse(C_a=0, C_r=6, l_r=6)},
        )

    Args:
        species: A `Swarm` or a `FixedSpeedSwarm` for each name.
        shares: Each species' share of the mass, by name. One may be `"rest"`. By default all
            have the same.
        potentials: U(r) for pairs of names. `("prey", "hunter")` is what prey feel from hunters.
        alignments: An alignment for pairs of names, whose strength may be negative.
        arena: The region in which all of them live, as in a `Swarm`.
    """

    species: Mapping[str, Swarm]
    shares: Mapping[str, Scalar] = None  # type: ignore[assignment]
    potentials: Mapping[Pair, Field] = None  # type: ignore[assignment]
    alignments: Mapping[Pair, Force] = None  # type: ignore[assignment]
    arena: Field | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.species, Mapping) and self.species):
            raise InputError(
                f"species={self.species!r} is not allowed. Give swarms by name, as in "
                '{"prey": Swarm(), "hunter": Swarm()}.'
            )
        require_plain_names(names := list(self.species))
        for name, swarm in self.species.items():
            if not isinstance(swarm, Swarm):
                raise InputError(
                    f"The species {name} is {swarm!r}. Give a Swarm(...) or a FixedSpeedSwarm(...)."
                )
            if swarm.dim != self.dim:
                raise InputError(
                    f"The species {name} has dim={swarm.dim}, but {names[0]} has dim={self.dim}. "
                    "Give all the same."
                )
        vars(self).update(
            species=dict(self.species),
            shares=checked_shares(self.shares, names),
            potentials=_checked_pairs("potentials", self.potentials, names),
            alignments=_checked_pairs("alignments", self.alignments, names),
            arena=self._common_arena(),
        )
        self._try_couplings()

    def _common_arena(self) -> Field | None:
        own = [swarm.arena for swarm in self.species.values()]
        arena = own[0] if self.arena is None and None not in own else self.arena
        for name, swarm in self.species.items():
            if swarm.arena is not None and not _is_same(swarm.arena, arena):
                raise InputError(
                    f"The species {name} has an arena of its own, but all live in one. Give it to "
                    "the mixture."
                )
        return arena

    def _try_couplings(self) -> None:
        for (name, source), potential in self.potentials.items():
            with naming_species(f"{name}, from {source}"):
                Swarm(potential=potential, dim=self.dim)
        for (name, source), force in self.alignments.items():
            with naming_species(f"{name}, from {source}"):
                self.species[name].require_alignment(force)
        self.swarms  # noqa: B018

    @property
    def dim(self) -> Literal[1, 2, 3]:
        """The dimension of space."""
        return next(iter(self.species.values())).dim

    @property
    def leading(self) -> str:
        """The name of the species with the largest share."""
        return max(self.shares, key=lambda name: as_float(self.shares[name]))

    @cached_property
    def swarms(self) -> dict[str, Swarm]:
        """Each species as a model sees it: in the arena, and with its couplings among its terms."""
        distinct: list[Field] = []  # equal potentials become one, which a model prepares once

        def shared(potential: Field) -> Field:
            distinct.append(next((k for k in distinct if _is_same(k, potential)), potential))
            return distinct[-1]

        swarms = {}
        for name, swarm in self.species.items():
            own = [] if swarm.potential is None else [(name, swarm.potential)]
            felt = [(b, each) for (a, b), each in self.potentials.items() if a == name]
            sources = tuple((source, shared(each)) for source, each in own + felt)
            couplings: list[SpeciesTerm] = [Potentials("potential", sources)] if felt else []
            couplings += [
                FromSpecies(f"alignments.{a}.{b}", b, force)
                for (a, b), force in self.alignments.items()
                if a == name
            ]
            with naming_species(name):
                swarms[name] = replace(swarm, forces=(*swarm.forces, *couplings), arena=self.arena)
        return swarms


def swarms_in(given: Swarm | Mixture) -> dict[str, Swarm]:
    """The species of a mixture by name, or one swarm under an empty name."""
    return given.swarms if isinstance(given, Mixture) else {"": given}


def leading_swarm(given: Swarm | Mixture) -> Swarm:
    """The swarm itself, or the species of the largest share, which stands for a whole mixture."""
    if not isinstance(given, Mixture):
        return given
    return given.swarms[given.leading]
