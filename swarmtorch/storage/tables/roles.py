"""Finds the columns that could play each role: position, velocity, identity, frame or time."""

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
# A wide table needs this many individuals if they are not numbered. Two could be ax, ay and fx, fy.
_FEWEST_NAMED = 3

Places = dict[str, list[int]]  # the indices of the columns for each role


class Roles(NamedTuple):
    """The columns of a header that could play each role.

    The `places` of a role are rival candidates, except for the coordinates of a `wide` table, which
    have one column for each individual.
    """

    places: Places
    wide: bool
    not_found: list[str]  # the names that the user gave and the header lacks


def _wide_columns(names: list[str]) -> Places:
    """The columns of each coordinate in a wide header, such as x1, y1, x2, y2; else nothing."""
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
    """Match a header's names to roles. The user's `given` names win over the usual ones."""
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
    wide = (
        {} if places["x"] or places["id"] or {"x", "id"} & chosen.keys() else _wide_columns(names)
    )
    not_found = [name for role, name in given.items() if not chosen[role] and name != NO_COLUMN]
    return Roles(places | wide | chosen, bool(wide), not_found)
