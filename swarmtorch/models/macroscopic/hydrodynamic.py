"""The monokinetic equations at A = 0:

∂ₜρ + ∇·(ρu) = 0,   ∂ₜu + u·∇u = u(α − β|u|²) − ∇U∗ρ − P(u)∇φ.

Finite volumes for ρ and ρu, with limited linear reconstruction and Heun's method. Each side of
a face sends what moves towards it, which keeps ρ ≥ 0 and lets streams that collide stick.
"""

import math

import torch
from torch import Tensor

from swarmtorch.analysis.sample import PointSample
from swarmtorch.choices import spacings
from swarmtorch.choices.boxes import space_for
from swarmtorch.choices.request import Plan, Request
from swarmtorch.choices.setup import Setup
from swarmtorch.errors import InputError, SimulationError
from swarmtorch.forcing.rates import response_rate
from swarmtorch.models.base import State, Step
from swarmtorch.models.macroscopic.base import Macroscopic, plan_on
from swarmtorch.models.requirements import NOISELESS_SWARM
from swarmtorch.numerics.convolution import Convolution, band_limited
from swarmtorch.physics.forces.roosting import turning_force

_VACUUM = 1e-12  # of the largest density: the velocity fades to 0 below this
_MOST_SUBSTEPS, _MOST_NODES = 100_000, 200
_COURANT = 0.4  # summed over the axes. Positivity needs 0.5, less room for speeding up


def _velocity(fields: Tensor) -> Tensor:
    return fields[1:] / fields[0].clamp_min(_VACUUM * fields[0].max())


def _outflow(primitive: Tensor, axis: int) -> Tensor:
    """The net flux out of each cell along `axis`, for `primitive` = (ρ, u). Walls are closed."""
    cells = primitive.movedim(axis + 1, 1)
    jumps = cells.diff(dim=1, prepend=cells[:, :1], append=cells[:, -1:])
    behind, ahead = jumps[:, :-1], jumps[:, 1:]
    # Half of the monotonised central slope.
    high, low = torch.minimum(behind, ahead).relu(), torch.maximum(behind, ahead).clamp_max(0)
    half_slope = ((behind + ahead) / 4).clamp(low, high)
    left, right = (cells + half_slope)[:, :-1], (cells - half_slope)[:, 1:]
    onward, backward = left[0] * left[axis + 1].relu(), right[0] * right[axis + 1].clamp_max(0)
    flux = torch.cat([(onward + backward)[None], onward * left[1:] + backward * right[1:]])
    return torch.nn.functional.pad(flux, (0, 0, 1, 1)).diff(dim=1).movedim(1, axis + 1)


class Hydrodynamic(Macroscopic):
    name = "hydrodynamic"
    requires = NOISELESS_SWARM

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        kernel = band_limited(self.swarm.pair_force, self.space)
        self._interaction = Convolution(kernel, self.space, self.like)
        self._roost_slope = self.swarm.roost_slope(self.nodes).view(*self.space.shape, -1)

    @classmethod
    def plan(cls, request: Request, t_end: float) -> Plan:
        if request.grid.nx != "auto" and request.box:
            return plan_on(request, request.box, _MOST_NODES)
        scales = request.pilot.scales_until(t_end)
        spacing = 0.6 * spacings.for_moments(scales.spread, request.aim)
        return plan_on(request, space_for(request, scales, spacing), _MOST_NODES)

    def start(self) -> State:
        density, momentum = self.initial_fields()
        if not self.initial.has_one_stream(self.swarm, self.space):
            raise InputError(
                "The initial state has several streams at a point, as a double mill does, and "
                "model=hydrodynamic holds only one. Use +experiment=single_mill, or model=kinetic."
            )
        return {"density": density, "momentum": momentum}

    def _change(self, fields: Tensor) -> Tensor:
        density, u = fields[:1], _velocity(fields)
        primitive = torch.cat([density, u])
        change = -(_outflow(primitive, 0) + _outflow(primitive, 1)) / self.space.spacing
        v = u.movedim(0, -1)
        own = self.swarm.propulsion(v)
        if self.swarm.roost:
            own = own + turning_force(v, self._roost_slope)
        change[1:] += density * (own.movedim(-1, 0) + self._interaction(density[0]))
        return change

    def _stable_rate(self, fields: Tensor, dt: float) -> float:
        u, force = _velocity(fields), float(self._interaction(fields[0]).norm(dim=0).max())
        transport = float(u.abs().sum(0).max()) / (self.space.spacing * _COURANT)
        roost = float((self._roost_slope.norm(dim=-1) * u.norm(dim=0)).max())
        rate = max(transport, 2 * roost, 5 * response_rate(self.swarm, force))
        if not (math.isfinite(transport) and rate * dt < _MOST_SUBSTEPS):
            raise SimulationError(
                "The velocity became NaN, or too large to follow. Check the potential."
            )
        return rate

    def stepper(self, state: State, dt: float) -> Step:
        def step(state: State, t: float) -> State:
            fields, left = torch.cat([state["density"][None], state["momentum"]]), dt
            while left > 0:
                substep = left / max(1, math.ceil(left * self._stable_rate(fields, dt)))
                predicted = fields + substep * self._change(fields)
                fields = (fields + predicted + substep * self._change(predicted)) / 2
                fields = fields * (fields[0].abs() > 1e-100)  # subnormal numbers are slow
                left -= substep
            return {"density": fields[0], "momentum": fields[1:]}

        return step

    def sample(self, state: State) -> PointSample:
        u = _velocity(torch.cat([state["density"][None], state["momentum"]]))
        return self.field_sample(state["density"], u)
