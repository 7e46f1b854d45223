"""Particles: dxᵢ = vᵢ dt, dvᵢ = F(xᵢ, vᵢ) dt + A dWᵢ, with the mean of the pair forces for ∇U∗ρ.

A step is symmetric, and so of weak order 2: noise, kick, move, kick, noise. The noise and its
friction −(A²/2)v are an Ornstein–Uhlenbeck process, which is sampled exactly.
"""

import math

import torch
from torch import Tensor

from swarmtorch.errors import InputError, SimulationError
from swarmtorch.models import boxes, starts
from swarmtorch.models.base import SPACE_AXES, VELOCITY_AXES, Model, State, Step, StepLimits
from swarmtorch.models.kinetic import USUAL_NODES
from swarmtorch.models.sample import PointSample
from swarmtorch.models.settings import Auto, Setup
from swarmtorch.numerics.lattice import Lattice, scatter
from swarmtorch.numerics.particle_mesh import ParticleMesh
from swarmtorch.physics.calculus import number
from swarmtorch.physics.initial import Points
from swarmtorch.physics.swarm import turning
from swarmtorch.validation import check

_USUAL_COUNT = 13_000  # the paper's
_MOST_EXACT = 2500  # beyond this the mesh is the quicker
_USUAL_MESH = {2: 160, 3: 40}
_PROBES = 64  # particles at which the mesh force is set against the exact sum


class Particles(Model):
    name = "particles"
    dimensions = (2, 3)
    differentiable = True

    space: Lattice
    velocity: Lattice

    def __init__(
        self,
        setup: Setup,
        n: int | Auto = "auto",
        forces: str = "auto",
        mesh: int | Auto = "auto",
        walls: bool = False,
    ) -> None:
        super().__init__(setup)
        for key, value in {"n": n, "forces": forces, "mesh": mesh, "walls": walls}.items():
            check(f"model.{key}", value)
        given = len(setup.initial.position) if isinstance(setup.initial, Points) else None
        if given and n not in ("auto", given):
            raise InputError(
                f"model.n={n}, but the initial state has {given} particles. Set model.n=auto."
            )
        if setup.grid.periodic and not walls:
            raise InputError(
                "grid.boundary=periodic needs model.walls=true: particles are otherwise free."
            )
        self._n, self._forces, self._walls = (
            given or (_USUAL_COUNT if n == "auto" else n),
            forces,
            walls,
        )
        dim = self.swarm.dim
        nodes = _USUAL_MESH[dim] if mesh == "auto" else mesh
        self.space = boxes.space_lattice(setup, USUAL_NODES[dim][0])
        self.velocity = boxes.velocity_lattice(setup, USUAL_NODES[dim][1])
        boxes.require_memory(200 * dim * self._n, self.like, **{"model.n": self._n})
        boxes.require_memory(200 * (2 * nodes) ** dim, self.like, **{"model.mesh": nodes})
        sizes = {"grid.nx": self.space.n, "grid.nv": self.velocity.n}
        boxes.require_memory(16 * self.space.size * self.velocity.size, self.like, **sizes)
        boxes.require_fit(setup, self.space if walls else None, None)
        self._pair_sum = setup.backend.pair_summer(self.swarm.pair_pull, self.like)
        self._mesh = ParticleMesh(self.swarm.pair_force, nodes)

    def _uses_mesh(self, x: Tensor) -> bool:
        return self._forces == "mesh" or (self._forces == "auto" and len(x) > _MOST_EXACT)

    def _force(self, x: Tensor) -> Tensor:
        if not x.detach().abs().max() < math.inf:
            raise SimulationError("A particle's position became NaN or infinite. Lower dt.")
        if self.swarm.potential is None:
            return torch.zeros_like(x)
        return self._mesh(x) if self._uses_mesh(x) else self._pair_sum(x, x) / len(x)

    def start(self) -> State:
        generator = torch.Generator().manual_seed(self.setup.seed)
        drawn = starts.draw(self.initial, self.swarm, self._n, generator)
        x, v = drawn.position.to(self.like), drawn.velocity.to(self.like)
        noise_seed = int(torch.randint(2**62, (), generator=generator))
        noise = torch.Generator(x.device).manual_seed(noise_seed).get_state()
        return {"position": x, "velocity": v, "force": self._force(x), "generator": noise}

    def step_limits(self, state: State) -> StepLimits:
        x, force, v = (state[key].detach() for key in ("position", "force", "velocity"))
        slope = self.swarm.roost_slope(x).detach()
        # The mean force, since the largest is that of one chance encounter.
        rate = self.swarm.response_rate(
            float(force.norm(dim=1).mean()), float(slope.norm(dim=1).max()) / 4
        )
        rate = max(rate, number(self.swarm.beta) * float(v.square().sum(1).max()) / 2)
        # Exact forces have close encounters to resolve, which the mesh smooths over.
        resolution = 0.04 if self._uses_mesh(x) else 0.016
        noise = max(number(self.swarm.diffusivity), 1e-12)
        allowed = min(0.3 / rate, 1 / noise)
        return StepLimits(
            min(resolution / rate, 0.25 / noise), allowed, "it would miss the forces or the noise"
        )

    def stepper(self, state: State, dt: float) -> Step:
        swarm, generator = self.swarm, torch.Generator(self.like.device)
        if generator.get_state().shape != state["generator"].shape:
            raise InputError(
                f"device={self.like.device} cannot repeat the noise of a particle run that began "
                "on another kind of device. Resume it on that kind."
            )
        exposure = torch.as_tensor(swarm.diffusivity * dt / 2, dtype=torch.float64)
        memory, spread = torch.exp(-exposure), torch.sqrt(-torch.expm1(-2 * exposure))

        def shake(v: Tensor) -> Tensor:
            if number(swarm.A) == 0:
                return v
            noise = torch.randn(v.shape, generator=generator, dtype=v.dtype, device=v.device)
            return memory * v + spread * noise

        def kick(x: Tensor, v: Tensor, force: Tensor) -> Tensor:
            """Half a step by the midpoint rule."""
            slope = swarm.roost_slope(x) if swarm.roost else None

            def acceleration(u: Tensor) -> Tensor:
                own = force + swarm.propulsion(u)
                return own if slope is None else own + turning(u, slope)

            return v + dt / 2 * acceleration(v + dt / 4 * acceleration(v))

        def step(state: State) -> State:
            generator.set_state(state["generator"].cpu())
            v = kick(state["position"], shake(state["velocity"]), state["force"])
            x, v = self._confine(state["position"] + dt * v, v)
            force = self._force(x)
            v = shake(kick(x, v, force))
            return {
                "position": x,
                "velocity": v,
                "force": force,
                "generator": generator.get_state(),
            }

        return step

    def _confine(self, x: Tensor, v: Tensor) -> tuple[Tensor, Tensor]:
        if not self._walls:
            return x, v
        crossings = (x.detach() / (2 * self.space.wall)).round()
        x = x - 2 * self.space.wall * crossings
        if self.setup.grid.periodic:
            return x, v
        sign = 1 - 2 * (crossings % 2)
        return sign * x, sign * v

    def sample(self, state: State) -> PointSample:
        x, v = state["position"].double(), state["velocity"].double()
        return PointSample(self.space, x, x.new_full((len(x),), 1 / len(x)), v, on_nodes=False)

    def health(self, state: State) -> dict[str, float]:
        x = state["position"].detach()
        if not self._uses_mesh(x) or self.swarm.potential is None:
            return {}
        probes = slice(None, None, max(1, len(x) // _PROBES))
        exact = self._pair_sum(x[probes], x) / len(x)
        return {"force_error": number((state["force"][probes] - exact).norm() / exact.norm())}

    def warnings(self, health: dict[str, float]) -> dict[str, str]:
        if health.get("force_error", 0) < 0.15:
            return {}
        return {
            "mesh": f"The mesh forces differ from the exact sum by {health['force_error']:.0%}. "
            "Raise model.mesh, or set model.forces=exact."
        }

    def arrays(self, state: State) -> dict[str, tuple[tuple[str, ...], Tensor]]:
        x, v, dim = state["position"], state["velocity"], self.swarm.dim
        space, velocity = self.space, self.velocity
        cells = space.nearest(x) * velocity.size + velocity.nearest(v)
        inside = (space.holds(x) & velocity.holds(v)).to(x)[:, None]
        f = scatter(cells, inside, space.size * velocity.size).view(space.shape + velocity.shape)
        return {
            "position": (("particle", "axis"), x),
            "velocity": (("particle", "axis"), v),
            "f": (
                SPACE_AXES[:dim] + VELOCITY_AXES[:dim],
                f / (len(x) * space.cell_volume * velocity.cell_volume),
            ),
        }
