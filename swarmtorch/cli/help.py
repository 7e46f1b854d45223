"""`--help`. Hydra's own takes seconds to list the config groups."""

import textwrap

from swarmtorch.runs.config import defaults, flatten, options

_INTRODUCTION = """\
swarmtorch simulates noisy self-propelled swarms: the kinetic (Vlasov-Fokker-Planck) equation,
its particles, and its macroscopic limits. As the noise A grows, a single mill turns into a
double mill and then into disorder.

Usage: python -m swarmtorch [KEY=VALUE ...]

  +experiment=double_mill A=0.123                    one run
  +experiment=single_mill A=0.123 model=particles    the same swarm in another model
  -m +experiment=single_mill A=0,0.123,0.369,0.9     a sweep, with a table and a plot
  +study=paper                                       reproduce the paper
  resume=outputs/RUN t_end=800                       go on with a run
  compare outputs/RUN1 outputs/RUN2                  overlay finished runs
  --config-dir DIR +experiment=NAME                  your own DIR/experiment/NAME.yaml
  --cfg job [KEY=VALUE ...]                          print the whole config and stop

Results go under outputs/. Open figures/overview.png first, and watch a run with
tensorboard --logdir outputs. docs/configuration.md explains every key; --hydra-help lists
Hydra's own flags.
"""
_GROUPS = ("+experiment", "model", "scheme", "potential", "roost", "initial", "+study", "+launcher")


def _wrapped(name: str, words: list[str]) -> str:
    return textwrap.fill(
        " ".join(words), 96, initial_indent=f"  {name:<13}", subsequent_indent=" " * 15
    )


def help_text() -> str:
    choices = [_wrapped(group, list(options(group.lstrip("+")))) for group in _GROUPS]
    keys = [
        f"{key}={value}".replace("=True", "=true").replace("=False", "=false")
        for key, value in flatten(defaults()).items()
        if value is not None
    ]
    own_keys = [
        _wrapped(name, [f"{group}.{key}" for key in list(option)[1:]])
        for group in ("model", "potential", "roost", "initial")
        for name, option in options(group).items()
        if len(option) > 1
    ]
    sections = {
        "Choices": choices,
        "Keys, with their defaults": [textwrap.indent(textwrap.fill("  ".join(keys), 94), "  ")],
        "Keys that come with a choice": own_keys,
    }
    return _INTRODUCTION + "\n".join(
        f"\n{title}:\n" + "\n".join(lines) for title, lines in sections.items()
    )
