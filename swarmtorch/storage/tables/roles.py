"""Which columns of a header could hold a position, a velocity, an identity, a frame or a time."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from swarmtorch.settings.recordings import NO_COLUMN, ROLES
from swarmtorch.storage.tables.table import plain_name

_OF_POSITION = "pos|position|centroid|center|centre|coord|coordinate|location"
_INDIVIDUAL = "particle|track|trajectory|individual|agent|animal|fish|bird|object|subject|cell"
_NAMES = {
    role: re.compile(pattern)
    for role, pattern in {
        **{a: f"{a}|({_OF_POSITION}){a}|{a}({_OF_POSITION}|px|pixels?|[cmuμ]?m)" for a in "xyz"},
        **{f"v{a}": f"(v|vel|velocity){a}|{a}(vel|velocity)" for a in "xyz"},
        "id": f"id|identity|({_INDIVIDUAL})(id|no|number|index)?",
        "frame": "frames?|frame(id|idx|index|no|nr|num|number)|(time)?step|slice",
        "t": "ts?|time(s|sec|seconds|ms|stamp)?|sec|seconds|positiont",
    }.items()
}
_OF_AN_INDIVIDUAL = re.compile(r"(?P<a>v?[xyz])(?P<after>.+)|(?P<before>.+?)(?P<b>v?[xyz])")
_FEWEST_NAMED = 3  # individuals without a number: fewer may be such columns as ax, ay and fx, fy

Places = dict[str, list[int]]  # by role


class Roles(NamedTuple):
    """The `places` are candidates, but a `wide` table's coordinates have one an individual."""

    places: Places
    wide: bool
    not_found: list[str]  # of the names that the user gave


def _wide(names: list[str]) -> Places:
    by_individual: dict[str, dict[str, int]] = defaultdict(dict)
    for place, name in enumerate(names):
        if found := _OF_AN_INDIVIDUAL.fullmatch(name):
            own = by_individual[found["after"] or found["before"]]
            if own.setdefault(found["a"] or found["b"], place) != place:
                return {}
    complete = {label: own for label, own in by_individual.items() if {"x", "y"} <= own.keys()}
    numbered = {label: own for label, own in complete.items() if re.search(r"\d", label)}
    individuals = list((numbered or (complete if len(complete) >= _FEWEST_NAMED else {})).values())
    roles = set.intersection(*map(set, individuals)) if individuals else set()
    return {role: [own[role] for own in individuals] for role in roles}


def roles_in(header: list[str], given: Mapping[str, str]) -> Roles:
    names = list(map(plain_name, header))
    chosen = {
        role: [k for k, cell in enumerate(header) if cell == name]
        or [k for k, each in enumerate(names) if each == plain_name(name)]
        for role, name in given.items()
    }
    taken = {place for places in chosen.values() for place in places}
    places = {
        role: [k for k, name in enumerate(names) if k not in taken and _NAMES[role].fullmatch(name)]
        for role in ROLES
    }
    if "positionx" in names and "trackid" in names:  # TrackMate's ID numbers its spots
        places["id"] = [k for k in places["id"] if names[k] != "id"]
    wide = {} if places["x"] or places["id"] or {"x", "id"} & chosen.keys() else _wide(names)
    not_found = [name for role, name in given.items() if not chosen[role] and name != NO_COLUMN]
    return Roles(places | wide | chosen, bool(wide), not_found)
