"""The text of `--help`. Hydra's own takes seconds to list the config groups."""

import sys
import textwrap

from swarmtorch.config.catalogue import (
    GROUPS,
    UNGROUPED,
    as_typed,
    choices_with_keys,
    keys_in,
    options,
)
from swarmtorch.settings.discretisation import Scheme

_INTRODUCTION = """\
swarmtorch simulates noisy self-propelled swarms: the kinetic (Vlasov-Fokker-Planck) equation,
its particles, and its macroscopic limits. As the noise A grows, a single mill turns into a
double mill and then into disorder.

Usage: swarmtorch [KEY=VALUE ...], or python -m swarmtorch [KEY=VALUE ...]

  +experiment=double_mill A=0.123                    one run
  +experiment=single_mill A=0.123 model=particles    the same swarm in another model
  +experiment=flocking                               alignment on a torus
  +experiment=mips speed=6                           swimmers of a fixed speed
  potential.C_a=60 A=0.1 tolerance=0.003             your own swarm, to a smaller error
  -m +experiment=single_mill A=0,0.123,0.369,0.9     a sweep, with a table and a plot
  model=steady A=0.08 model.modes=[0,1,2]            the steady state, lifetime and spectrum
  +study=paper                                       reproduce the paper
  resume=outputs/RUN t_end=800                       go on with a run
  animate outputs/RUN                                a movie, as MP4 or GIF
  compare outputs/RUN1 outputs/RUN2                  overlay finished runs
  observe tracks.csv frame_rate=30                   a recording, measured as a run is
  --config-dir DIR +experiment=NAME                  your own DIR/experiment/NAME.yaml
  --cfg job [KEY=VALUE ...]                          print the whole config and stop

Results go under outputs/. Open figures/overview.png first, and watch a run with
tensorboard --logdir outputs. Start with docs/tutorial.md; --hydra-help lists Hydra's own
flags.
"""
_GROUPS = ("+experiment", *GROUPS, "+study", "+launcher")


def _wrap(name: str, words: list[str]) -> str:
    return textwrap.fill(
        " ".join(words), 96, initial_indent=f"  {name:<15}", subsequent_indent=" " * 17
    )


def help_text() -> str:
    choices = [_wrap(group, list(options(group.lstrip("+")))) for group in _GROUPS]
    keys = [
        f"  {f'{name}={as_typed(key.default)}':<33}{key.meaning}"
        for name, key in keys_in(*UNGROUPED, Scheme).items()
    ]
    own_keys = [_wrap(choice, list(keys_in(each))) for _, choice, each in choices_with_keys()]
    sections = {
        "Choices": choices,
        "Keys, with their defaults": keys,
        "Keys that come with a choice": own_keys,
    }
    text = _INTRODUCTION + "\n".join(
        f"\n{title}:\n" + "\n".join(lines) for title, lines in sections.items()
    )
    encoding = sys.stdout.encoding or "utf-8"  # which may lack the symbols of the equations
    return text.encode(encoding, "replace").decode(encoding)
