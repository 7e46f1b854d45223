"""Builds a model from its name and plain settings."""

import inspect
from typing import Any

import torch
from torch import Tensor

from swarmtorch.backends.base import Backend
from swarmtorch.backends.selection import select_backend, select_device
from swarmtorch.errors import InputError
from swarmtorch.models.base import Model
from swarmtorch.models.diffusion import Diffusion, Equilibrium
from swarmtorch.models.homogeneous import Homogeneous
from swarmtorch.models.hydrodynamic import Hydrodynamic
from swarmtorch.models.kinetic import Kinetic
from swarmtorch.models.mill import Mill
from swarmtorch.models.particles import Particles
from swarmtorch.models.settings import Grid, Scheme, Setup
from swarmtorch.models.starts.functions import evaluate_density
from swarmtorch.numerics.slab import Team
from swarmtorch.physics.initial import Gridded, Initial, Points, Ring
from swarmtorch.physics.swarm import Swarm
from swarmtorch.validation import check

_MODELS: dict[str, type[Model]] = {
    model.name: model
    for model in (Kinetic, Homogeneous, Particles, Hydrodynamic, Mill, Diffusion, Equilibrium)
}


def _is_tracked(initial: Initial | None, dim: int) -> bool:
    if initial is None or isinstance(initial, Ring) or not torch.is_grad_enabled():
        return False
    if isinstance(initial, Points | Gridded):
        return any(
            isinstance(part, Tensor) and part.requires_grad for part in vars(initial).values()
        )
    probe = torch.ones(1, dim, dtype=torch.float64)
    return evaluate_density(initial, probe, probe).requires_grad


def assemble(
    name: str,
    swarm: Swarm,
    initial: Initial | None,
    *,
    grid: Grid,
    scheme: Scheme,
    backend: str = "auto",
    device: str = "auto",
    dtype: str = "float32",
    seed: int = 0,
    team: Team | None = None,
    **options: Any,
) -> Model:
    settings = {
        "model.name": name,
        "backend": backend,
        "device": device,
        "dtype": dtype,
        "seed": seed,
    }
    for key, value in settings.items():
        check(key, value)
    model = _MODELS[name]
    known = list(inspect.signature(model).parameters)[1:]
    for option in options.keys() - known:
        raise InputError(
            f"model={name} has no option {option}. Its options: {', '.join(known) or 'none'}."
        )
    gradients = swarm.wants_gradients or _is_tracked(initial, swarm.dim)
    if gradients and not model.differentiable:
        raise InputError(
            f"model={name} cannot compute gradients. Use model=kinetic, homogeneous or particles, "
            "or run it under torch.no_grad()."
        )
    like = torch.empty(0, dtype=getattr(torch, dtype), device=select_device(device))
    chosen = select_backend(backend, like, gradients) if model.differentiable else Backend()
    setup = Setup(swarm, initial, grid, scheme, chosen, like, seed, team or Team(), gradients)
    return model(setup, **options)
