"""The config's keys as Hydra composes them: typed, with the declared defaults."""

from typing import Any

from omegaconf import BooleanNode, DictConfig, FloatNode, IntegerNode, OmegaConf

from swarmtorch.config.catalogue import defaults
from swarmtorch.settings.discretisation import Scheme
from swarmtorch.settings.keys import Key

_NODES: dict[type, Any] = {bool: BooleanNode, int: IntegerNode, float: FloatNode}


def _node(key: Key) -> Any:
    """The key's default as a config node of its type, so that `A=1` is stored as 1.0."""
    node = _NODES.get(type(key.default))
    return node(key.default, is_optional=False) if node else key.default


def schema() -> DictConfig:
    """The base config, which holds the keys that belong to no choice, with their defaults."""
    return OmegaConf.create(defaults(_node, Scheme) | {"study": None})
