"""A plain function among the forces takes (x, t). Any other is told of `Force`."""

from functools import partial
from pathlib import Path

import pytest
import torch

import swarmtorch as st


class Drag(torch.nn.Module):
    def forward(self, x, u, t):
        return -u


@pytest.mark.parametrize("wrap", [lambda function: function, st.External])
@pytest.mark.parametrize(
    "function", [lambda x, v, t: -v, lambda x, v: -v, lambda x, v, t=0: -v, lambda v, t: -v, Drag()]
)
def test_a_function_of_other_arguments_is_refused(function, wrap):
    with pytest.raises(st.InputError, match=r"\(x, t\).*subclass Force"):
        st.Swarm(forces=[wrap(function)])


def test_further_arguments_may_have_their_values():
    def wind(x, t, v):
        return v + 0 * x

    functions = [partial(wind, v=1), lambda x, t, v=1: wind(x, t, v), lambda *_: [1, 0], torch.mul]
    assert [each.function for each in st.Swarm(forces=functions).forces] == functions


def test_a_config_gets_the_same_advice(cli):
    Path("dragging.py").write_text("def drag(x, v, t, rate):\n    return -rate * v")
    drag = "+forces.drag={_target_:dragging.drag,rate:0.1}"
    assert "subclass Force" in cli(drag, status=2).err
