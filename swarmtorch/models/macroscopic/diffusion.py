"""The diffusion limit, ∂ₜρ = ∇·((D₁∇U∗ρ + D₂∇φ)ρ + D₀∇ρ), and its steady state.

With V = (D₁U∗ρ + D₂φ)/D₀ the equation is ∂ₜρ = D₀∇·(∇ρ + ρ∇V). It lowers the free energy
∫ρ(ln ρ + (½D₁U∗ρ + D₂φ)/D₀), and stops at ρ ∝ exp(−V).
"""

import math
from dataclasses import replace

import torch
from scipy.linalg import solve_banded
from torch import Tensor

from swarmtorch.analysis.diagnostics import diagnose
from swarmtorch.analysis.sample import PointSample
from swarmtorch.choices import spacings
from swarmtorch.choices.boxes import lattice_for
from swarmtorch.choices.lattices import LOSABLE, fits
from swarmtorch.choices.request import Plan, Request
from swarmtorch.choices.setup import Setup
from swarmtorch.errors import SimulationError
from swarmtorch.models.accuracy import Excess
from swarmtorch.models.base import State, Step
from swarmtorch.models.health import Health
from swarmtorch.models.macroscopic.base import plan_on
from swarmtorch.models.macroscopic.limit_errors import Limit, Relaxation
from swarmtorch.numerics.convolution import Convolution, band_limited
from swarmtorch.numerics.diffusion import bernoulli
from swarmtorch.numerics.rounding import round_up
from swarmtorch.physics.calculus import require_finite
from swarmtorch.physics.equilibrium import diffusion_coefficients, own_length
from swarmtorch.settings.discretisation import Grid
from swarmtorch.settings.options import DiffusionOptions, EquilibriumOptions
from swarmtorch.starts.base import weighted_extent
from swarmtorch.steady.wells import well_around

_MOST_CHANGE = 2e-3  # the mass that a substep may move, which bounds the error in time
_MOST_TRIAL_CHANGE = 1e-2  # the same, in a trial that only estimates an error
_RESIDUAL = 1e-10  # ∫|exp(−V)/Z − ρ| at a fixed point
_CREEPING, _TRIAL_CREEPING = 1e-6, 1e-3  # a residual that will do once the iterations run out
_SLIDING = 0.1  # times the tolerance: a residual that will do, if it only shifts the swarm
_PATIENCE = 20  # iterations within which the residual halves, unless it has stalled
_MOST_NODES, _TRIAL_NODES, _TRIAL_BOXES, _TRIAL_ITERATIONS = 320, 48, 6, 400
_ROOM = 1.5  # times the extent of the initial state


class _Gibbs(Limit):
    """The base of the diffusion limit and its equilibrium, which has V and the free energy."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        # At large noise A cancels from the steady state, so any value serves.
        cancels = self.steady and self.options.regime == "large_noise"
        swarm = replace(self.swarm, A=1.0) if cancels else self.swarm
        self.coefficients = diffusion_coefficients(swarm, self.options.regime)
        diffusion, mobility, roosting = self.coefficients
        kernel = band_limited(self._pair_energy, self.space)
        self.interaction = Convolution(mobility / diffusion * kernel, self.space, self.like)
        roost = require_finite(self.swarm.roost_energy(self.nodes), self.swarm.roost, self.nodes)
        self._roost = roosting / diffusion * roost.view(self.space.shape)

    def _pair_energy(self, s: Tensor) -> Tensor:
        r = s.norm(dim=1)
        return require_finite(self.swarm.pair_energy(r), self.swarm.potential, r)[:, None]

    @classmethod
    def plan(cls, request: Request, t_end: float) -> Plan:
        """Choose a box that holds the start and the equilibrium, or else what diffuses by then."""
        if request.grid.nx != "auto" and request.box:
            return plan_on(request, request.box, _MOST_NODES)
        swarm, regime = request.swarm, request.options.regime
        start = request.extent.x or own_length(swarm)
        half_width, spread = _equilibrium_scales(request, start)
        if half_width is None:
            half_width, spread = _ROOM * start, start / 2
            if not cls.steady:  # the walls hold an equilibrium in, and its run says so
                diffusivity = diffusion_coefficients(swarm, regime).diffusion
                half_width += 4 * math.sqrt(2 * diffusivity * max(t_end, 100 * request.time_scale))
        box = request.box.half_width if request.box else round_up(max(half_width, 1.1 * start))
        space = lattice_for(2, box, spacing := spacings.for_moments(spread, request.aim))
        if cls.steady and space.n > _MOST_NODES and not request.box:  # it can do without its start
            space = lattice_for(2, round_up(half_width), spacing)
        return plan_on(request, space.but(centre=request.centre), _MOST_NODES, spare=3)

    def potential(self, density: Tensor) -> Tensor:
        return self.interaction(density)[0] + self._roost

    def free_energy(self, density: Tensor, potential: Tensor) -> Tensor:
        local = torch.xlogy(density, density) + density * (potential + self._roost) / 2
        return local.sum() * self.space.cell_volume

    def sample(self, state: State) -> PointSample:
        return self.field_sample(state["density"])

    def own_diagnostics(self, state: State) -> dict[str, Tensor]:
        density = state["density"]
        return {"free_energy": self.free_energy(density, self.potential(density))}


def _relax_rows(density: Tensor, potential: Tensor, fourier: float) -> Tensor:
    """Take a backward Euler step along the last axis, with Scharfetter–Gummel fluxes.

    For any step this keeps mass and sign, and leaves exp(−V) as it is.
    """
    rise = potential.diff()
    up = torch.nn.functional.pad(fourier * bernoulli(rise), (0, 1)).flatten()
    down = torch.nn.functional.pad(fourier * bernoulli(-rise), (1, 0)).flatten()
    bands = torch.stack([-down, 1 + up + down, -up]).numpy()
    solved = solve_banded((1, 1), bands, density.flatten().numpy(), check_finite=False)
    return torch.from_numpy(solved).view_as(density)


class DiffusionLimit(_Gibbs):
    name = "diffusion"
    Options = DiffusionOptions

    def start(self) -> State:
        swarm, (density, flux) = self.swarm, self.initial_fields()
        coasting = {} if self.noiseless else Relaxation.of(swarm).coasting(swarm, self.initial)
        momentum = flux.sum((1, 2)) * self.space.cell_volume
        return {"density": density, "substep": math.inf, "momentum": momentum, **coasting}

    def stepper(self, state: State, dt: float) -> Step:
        return lambda state, t: state | self._advance(state["density"], dt, state["substep"])

    def _advance(
        self, density: Tensor, dt: float, longest: float, most_change: float = _MOST_CHANGE
    ) -> State:
        """The density after `dt`, and the length of the next substep, given the present one's."""
        rate, left = self.coefficients.diffusion / self.space.spacing**2, dt
        potential = self.potential(density)
        energy = self.free_energy(density, potential)
        while left > 0:
            substep = left / max(1, math.ceil(left / longest))
            trial = _relax_rows(density, potential, rate * substep)
            trial = _relax_rows(trial.T, potential.T, rate * substep).T.contiguous()
            trial_potential = self.potential(trial)
            trial_energy = self.free_energy(trial, trial_potential)
            moved = float((trial - density).abs().sum()) * self.space.cell_volume
            # V lags by a substep, which is unstable if that is too long for the potential.
            if moved <= most_change and trial_energy - energy <= 1e-12:
                density, potential, energy = trial, trial_potential, trial_energy
                left -= substep
                longest = substep * min(2, 0.9 * most_change / max(moved, 1e-300))
            elif (longest := substep / 2) < 1e-14 * dt:
                raise SimulationError(
                    "The density became NaN, or changes too fast. Check the potential."
                )
        return {"density": density, "substep": longest}

    def relaxed(self, density: Tensor, duration: float) -> Tensor:
        return self._advance(density, duration, math.inf, _MOST_TRIAL_CHANGE)["density"]


class Equilibrium(_Gibbs):
    name = "equilibrium"
    Options = EquilibriumOptions
    steady = True

    options: EquilibriumOptions

    def start(self) -> State:
        return {"density": self.relaxed(self.first_guess(), math.inf)}

    def first_guess(self) -> Tensor:
        """The start's density, or a bell if the start is too wide for an automatic box."""
        reach = self.initial.extent(self.swarm, LOSABLE, self.space.centre).x
        if fits(reach, self.space.wall) or not self.setup.free_space:
            return self.initial_fields()[0]
        exponent = -(self.space.points() * 4 / self.space.wall).square().sum(1) / 2
        return exponent.softmax(0).view(self.space.shape) / self.space.cell_volume

    def _only_slides(self, density: Tensor, correction: Tensor) -> bool:
        """Whether a correction is a slight shift of a swarm that no roost holds in place.

        The nodes, or walls that its tail barely feels, would push such a swarm on for ever.
        """
        shift = correction.flatten() @ self.space.points() * self.space.cell_volume
        slopes = torch.stack(torch.gradient(density, spacing=self.space.spacing), -1)
        whole, rest = (each.abs().sum() for each in (correction, correction + slopes @ shift))
        slight = whole * self.space.cell_volume < _SLIDING * self.setup.tolerance
        return self.swarm.roost is None and bool(slight and rest < whole / 2)

    def relaxed(self, density: Tensor, duration: float, enough: float = _CREEPING) -> Tensor:
        damping, previous, earlier = 0.5, torch.zeros_like(density), math.inf
        for iteration in range(self.options.max_iterations):
            gibbs = torch.softmax(-self.potential(density).flatten(), 0).view_as(density)
            correction = gibbs / self.space.cell_volume - density
            residual = float(correction.abs().sum()) * self.space.cell_volume
            if residual < _RESIDUAL:
                return density
            if self.setup.free_space and iteration % _PATIENCE == 0:  # given walls may push it on
                if residual > earlier / 2 and self._only_slides(density, correction):
                    return density
                earlier = residual
            overshot = (correction * previous).sum() < 0
            damping = damping / 2 if overshot else min(1.0, 1.2 * damping)
            density, previous = density + damping * correction, correction
        if residual < enough or self._only_slides(density, correction):
            return density
        raise SimulationError(
            "The fixed point did not converge in "
            f"model.max_iterations={self.options.max_iterations} (residual {residual:.1e}). "
            "Raise it, or relax towards the state with model=diffusion."
        )

    def warnings(self, state: State, health: Health, dt: float) -> dict[str, str]:
        found = super().warnings(state, health, dt)
        if self.setup.free_space:  # an automatic box ends where the density first runs out
            sample, (diffusion, mobility, _) = self.sample(state), self.coefficients
            well = well_around(self.swarm, self.nodes, sample.mass, diffusion / mobility)
            radii = self.radii(state["density"])
            if well and Excess.among(well.errors, radii, self.setup.tolerance).factor > 1:
                found["well"] = f"{well} Set grid.x_max={round_up(well.reach):g} to include it."
        return found


def _equilibrium_scales(request: Request, start: float) -> tuple[float | None, float]:
    """The reach of the equilibrium, or None if it is unbound, and the spread of its radius.

    It is solved for on a coarse grid, in narrower boxes until that resolves it, and in wider ones
    until it leaves the walls alone.
    """
    options = EquilibriumOptions(request.options.regime, _TRIAL_ITERATIONS)

    def trial(half_width: float) -> tuple[float, float, float]:
        """The reach, the spread and the spacing. The first two are 0 if the trial fails."""
        grid = Grid(nx=_TRIAL_NODES, x_max=half_width, centre=request.centre or None)
        model = Equilibrium(replace(request, grid=grid, options=options, free_space=True))
        try:
            sample = model.field_sample(model.relaxed(model.first_guess(), 0, _TRIAL_CREEPING))
        except SimulationError:  # too stiff for this grid, so much narrower than it
            return 0.0, 0.0, model.space.spacing
        reach = weighted_extent(sample.position, sample.mass, request.aim / 30)
        return reach, float(diagnose(sample, model.swarm)["radius_std"]), model.space.spacing

    half_width = request.box.half_width if request.box else _ROOM * start
    for _ in range(_TRIAL_BOXES):
        reach, spread, spacing = trial(half_width)
        if reach < 0.9 * half_width or request.box:
            break
        half_width *= 1.6
    else:
        return None, 0.0
    found = reach + spacing if reach else half_width, spread
    for _ in range(_TRIAL_BOXES):
        narrower = _ROOM * (reach + spacing) if reach else half_width / 4
        if spread > spacing or narrower > half_width / 2:
            break
        reach, spread, spacing = trial(half_width := narrower)
        if reach:  # these walls may squeeze the swarm, which errs towards a finer grid
            found = reach + spacing if reach < 0.9 * half_width else found[0], spread
    return found
