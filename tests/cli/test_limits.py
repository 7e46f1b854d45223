"""Whatever is typed or written gives a run or a refusal, and soon."""

from contextlib import suppress
from dataclasses import fields
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, given, settings, strategies as some

from swarmtorch import Grid, InputError, Morse, Simulation, Swarm
from swarmtorch.config.catalogue import with_defaults
from swarmtorch.config.nested import flatten
from swarmtorch.config.to_objects import build_swarm
from swarmtorch.runs import runner


def nine_lines(reference):
    lines = [f"k{k + 1}: &k{k + 1} [{', '.join([reference(k)] * 9)}]" for k in range(9)]
    return "\n".join(["k0: &k0 [1]", *lines])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (nine_lines(lambda k: f"*k{k}"), "10,000 values"),
        (nine_lines(lambda k: f"'${{k{k}}}'"), "10,000 values"),
        ("A: &self [*self]", "10,000 values"),
        ("A: " + "[" * 3000 + "]" * 3000, "20 deep"),
        ("A: '" + "${" * 3000 + "}" * 3000 + "'", "20 deep"),
        ("A: 1\n" + "#" * 2_000_000, "1 MB"),
    ],
    ids=["aliases", "references", "endless", "deep", "deep reference", "long"],
)
def test_a_config_beyond_the_limits_is_refused(cli, text, words):
    Path("experiment").mkdir()
    Path("experiment/mine.yaml").write_text(text)
    assert words in cli("--config-dir", ".", "+experiment=mine", status=2).err


KEYS = [*flatten(with_defaults({})), "grid", "output", "model", "potential", "study", "experiment"]
PIECES = [
    *"01-.,:'\"[]{}() \\é",
    "1e999",
    "nan",
    "null",
    "auto",
    "true",
    "???",
    "${A}",
    "${",
    "range",
]
ARGUMENTS = some.builds(
    "{}{}={}".format,
    some.sampled_from(["", "", "", "+", "++", "~"]),
    some.sampled_from(KEYS),
    some.lists(some.sampled_from(PIECES), max_size=3).map("".join),
)


@settings(
    max_examples=20,
    phases=[Phase.generate],
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(arguments=some.lists(ARGUMENTS, min_size=1, max_size=2))
def test_any_command_is_taken_or_refused(cli, monkeypatch, arguments):
    monkeypatch.setattr(runner, "start", lambda config, *_: build_swarm(config))
    outcome = cli(*arguments, status=None)
    assert (outcome.status, outcome.err.count("Error: ")) in ((0, 0), (2, 1))


ANYTHING = some.recursive(
    some.none()
    | some.booleans()
    | some.integers(-3, 9)
    | some.text(max_size=3)
    | some.complex_numbers()
    | some.sampled_from([0.5, float("nan"), float("inf"), "auto", "particles", print]),
    lambda inner: (
        some.lists(inner, max_size=2) | some.dictionaries(some.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=3,
)
KEYWORDS = "initial model grid scheme dt tolerance backend device dtype seed diagnostics_every"
KEYWORDS += " observables callbacks progress output estimate_errors n"


@settings(max_examples=80)
@given(keyword=some.sampled_from(KEYWORDS.split()), value=ANYTHING)
def test_any_argument_is_taken_or_refused(keyword, value):
    usual = {"grid": Grid(6, 6, 45.0, 2.4), "dt": 0.5, "initial": None, "estimate_errors": False}
    with suppress(InputError):
        assert Simulation(Swarm(potential=None), **usual | {keyword: value}).t == 0


@settings(max_examples=150)
@given(kind=some.sampled_from([Swarm, Grid, Morse]), place=some.integers(0, 8), value=ANYTHING)
def test_any_setting_is_taken_or_refused(kind, place, value):
    names = [each.name for each in fields(kind)]
    with suppress(InputError):
        assert isinstance(kind(**{names[place % len(names)]: value}), kind)
