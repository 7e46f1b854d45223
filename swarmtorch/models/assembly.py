"""Finds a model by its name, and gathers what it is built from."""

import torch

from swarmtorch.backends.base import Backend
from swarmtorch.backends.devices import select_device
from swarmtorch.backends.selection import select_backend
from swarmtorch.choices.setup import Setup
from swarmtorch.errors import InputError
from swarmtorch.forcing.weights import try_terms
from swarmtorch.models.base import Model
from swarmtorch.models.kinetic.homogeneous import Homogeneous
from swarmtorch.models.kinetic.phase_space import Kinetic
from swarmtorch.models.macroscopic.diffusion import DiffusionLimit, Equilibrium
from swarmtorch.models.macroscopic.hydrodynamic import Hydrodynamic
from swarmtorch.models.macroscopic.mill import Mill
from swarmtorch.models.particles import Particles
from swarmtorch.models.steady import Steady
from swarmtorch.numerics.slab import Team
from swarmtorch.physics.swarm import Swarm
from swarmtorch.settings.discretisation import Grid, Scheme
from swarmtorch.settings.options import model_options
from swarmtorch.settings.run import Run
from swarmtorch.starts.base import Start

_MODELS: dict[str, type[Model]] = {
    model.name: model
    for model in (
        Kinetic,
        Homogeneous,
        Particles,
        Steady,
        Hydrodynamic,
        Mill,
        DiffusionLimit,
        Equilibrium,
    )
}


def set_up(
    name: str, swarm: Swarm, initial: Start | None, grid: Grid, scheme: Scheme, run: Run, team: Team
) -> tuple[type[Model], Setup]:
    model_options(name)  # refuses an unknown name
    model = _MODELS[name]
    like = torch.empty(0, dtype=getattr(torch, run.dtype), device=select_device(run.device, team))
    tracked = try_terms(swarm, like) or bool(initial and initial.wants_gradients(swarm.dim))
    gradients = tracked and torch.is_grad_enabled()
    if gradients and not model.differentiable:
        raise InputError(
            f"model={name} cannot compute gradients. Use model=kinetic, homogeneous or particles, "
            "or run it under torch.no_grad()."
        )
    if grid.centre and len(grid.centre) != swarm.dim:
        raise InputError(
            f"grid.centre={list(grid.centre)} does not suit dim={swarm.dim}. Give a number for "
            "each axis."
        )
    # The models without gradients are also those that call no backend's operators.
    backend = select_backend(run.backend, like, gradients) if model.differentiable else Backend()
    free_space = grid.x_max == "auto" and not grid.torus
    return model, Setup(
        swarm,
        initial,
        grid,
        scheme,
        backend,
        like,
        run.seed,
        team,
        gradients,
        float(run.tolerance),
        free_space,
    )
