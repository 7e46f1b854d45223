"""The rotating steady state at A = 0: U∗ρ = D + (α/β)(ln|x| − φ) wherever ρ > 0.

Those are the conditions for a local minimum of ½∫ρ U∗ρ − (α/β)∫(ln|x| − φ)ρ. The mass is cut
into equal rings whose radii are the unknowns, so the support and D come out by themselves.
For N rings the energy, times Nβ/α, is

    E = (β/α)/(2N) Σᵢⱼ W(rᵢ, rⱼ) − Σᵢ (ln rᵢ − φ(rᵢ)),
    W(r, s) = (1/π) ∫₀^π U(√((r − s)² + 4rs·sin²(θ/2))) dθ,

where W is the mean of U between two circles. rᵢ ∂E/∂rᵢ = 0 says that the forces on ring i
supply its centripetal acceleration (α/β)/rᵢ.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from swarmtorch.analysis.sample import Arrays, PointSample
from swarmtorch.choices.boxes import fill_grid
from swarmtorch.choices.request import Plan, Request
from swarmtorch.errors import InputError, SimulationError
from swarmtorch.models.base import State
from swarmtorch.models.health import Health
from swarmtorch.models.macroscopic.base import Macroscopic
from swarmtorch.models.requirements import NOISELESS_SWARM, centred_on_the_origin
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.quadrature import gauss
from swarmtorch.numerics.rounding import decade, round_up
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.equilibrium import own_length
from swarmtorch.physics.geometry import circles, tangent
from swarmtorch.physics.probes import is_radial
from swarmtorch.physics.swarm import Swarm
from swarmtorch.settings.options import MillOptions

_RANGE = 1e-4, 1e3  # of the radii, relative to their first guess
_IMBALANCE = 1e-4  # the force left on any ring, as a share of the centrifugal force
_ANGLES, _NODES = 1440, 181
_ROOM = 1.5  # times the extent of the mill: the half-width of its box
_STRIDE = 223  # the golden section of a quarter turn, which scatters neighbouring angles evenly


class Rings:
    """Finds the radii of a swarm's mill, at whatever scale they lie."""

    def __init__(self, swarm: Swarm) -> None:
        if as_float(swarm.alpha) == 0:
            raise SimulationError(
                "No mill exists for alpha=0, since nothing moves. Set alpha above 0."
            )
        self.swarm = swarm
        # The angle between two points is πu², which crowds the nodes where rings come close.
        u, weights = gauss(32)
        self._chord_sq, self._weights = 4 * torch.sin(math.pi * u**2 / 2) ** 2, 2 * u * weights

    def _energy(self, radii: Tensor) -> Tensor:
        """The energy E, whose slope in ln r is each ring's imbalance."""
        i, j = torch.triu_indices(len(radii), len(radii))
        r, s = radii[i, None], radii[j, None]
        distances = ((r - s) ** 2 + r * s * self._chord_sq).sqrt()
        pairs = self.swarm.pair_energy(distances) @ self._weights
        interaction = (pairs.sum() - pairs[i == j].sum() / 2) / len(radii)
        roost = self.swarm.roost_energy(circles(radii, 1)[:, 0])
        return interaction / as_float(self.swarm.cruise_speed) ** 2 - (radii.log() - roost).sum()

    def _likely_size(self) -> float:
        """The size of a broad ring at the deepest dip of the energy, if it has one."""
        length = own_length(self.swarm)
        sizes = decade(length) * torch.logspace(-5, 6, 133, dtype=torch.float64)
        energy = torch.stack([self._energy(size * torch.linspace(0.6, 1.4, 16)) for size in sizes])
        dips = (energy[1:-1] < energy[:-2]) & (energy[1:-1] < energy[2:])
        if not dips.any():
            return length
        return float(sizes[1:-1][torch.where(dips, energy[1:-1], math.inf).argmin()])

    def balance(self, count: int) -> Tensor:
        """The radii at which `count` rings are in balance."""
        size = self._likely_size()
        if self.swarm.roost is not None and not is_radial(self.swarm.roost, size):
            raise InputError(
                "model=mill needs a roost that depends on |x| alone. Use model=hydrodynamic."
            )
        least, most = (size * each for each in _RANGE)

        def energy_and_slope(log_radii: Any) -> tuple[float, Any]:
            tracked = torch.tensor(log_radii, requires_grad=True)
            with torch.enable_grad():
                energy = self._energy(tracked.exp())
            return energy.item(), torch.autograd.grad(energy, tracked)[0].numpy()

        # L-BFGS-B would leap to a bound at once, so the range is only tested after each step.
        def stop_outside(log_radii: Any) -> None:
            if not math.log(least) < log_radii.min() <= log_radii.max() < math.log(most):
                raise StopIteration

        from scipy.optimize import minimize  # slow to import

        options = {"gtol": _IMBALANCE / 10, "ftol": 0, "maxiter": 2000, "maxcor": 40}
        guess = np.log(size * np.linspace(0.6, 1.4, count))
        found = minimize(
            energy_and_slope,
            guess,
            jac=True,
            method="L-BFGS-B",
            callback=stop_outside,
            options=options,
        )
        radii = torch.from_numpy(found.x).exp().sort().values
        if not np.isfinite(found.jac).all():  # these name the function that is at fault
            self.swarm.pair_force(circles(size * torch.logspace(-4, 1, 200), 1)[:, 0])
            self.swarm.roost_slope(circles(radii, 1)[:, 0])
        if not np.abs(found.jac).max() <= _IMBALANCE:
            fate = "collapses" if radii[0] <= least else "finds no balance"
            fate = "flies apart" if radii[-1] >= most else fate
            raise SimulationError(
                f"No mill exists for these parameters: the ring {fate}. The attraction must "
                "balance the centrifugal force (alpha/beta)/r; change the potential, alpha or "
                "beta, or add a roost."
            )
        return radii


class Mill(Macroscopic):
    name = "mill"
    requires = (*NOISELESS_SWARM, centred_on_the_origin)
    Options = MillOptions
    steady = True

    options: MillOptions

    @classmethod
    def plan(cls, request: Request, t_end: float) -> Plan:
        """Choose a grid, which serves only to show the rings."""
        half_width = request.grid.x_max
        if half_width == "auto":
            half_width = round_up(_ROOM * float(Rings(request.swarm).balance(16)[-1]))
        return Plan(fill_grid(request, Lattice(2, _NODES, half_width), None))

    def start(self) -> State:
        radii = Rings(self.swarm).balance(self.options.rings)
        if radii[-1] > self.space.half_width:
            raise InputError(
                f"grid.x_max={self.space.half_width:g} cannot hold the mill, which reaches "
                f"{float(radii[-1]):.3g}. Raise grid.x_max above that."
            )
        return {"radii": radii}

    def health(self, state: State, t: float) -> Health:
        return Health()

    def sample(self, state: State) -> PointSample:
        """Points on the rings, each spread over its ring's share so that ρ has no stripes."""
        count, (inner, outer) = len(state["radii"]), self.own_diagnostics(state).values()
        shares = np.arange(_ANGLES) * _STRIDE % (_ANGLES // 4) + 0.5
        masses = np.arange(count)[:, None] + shares / (_ANGLES // 4)
        knots = [0, *np.arange(0.5, count), count], [inner, *state["radii"], outer]
        radii = torch.from_numpy(np.interp(masses, *knots))
        x = (radii[..., None] * circles(torch.ones(1), _ANGLES)).flatten(0, 1)
        v = as_float(self.swarm.cruise_speed) * tangent(x)
        return PointSample.of_particles(self.space, x, v)

    def own_diagnostics(self, state: State) -> dict[str, Tensor]:
        # At a distance d from an edge ρ ∝ 1/√d, as for any potential with a cusp, so the mass
        # within d is ∝ √d. The two outermost rings have 1/2 and 3/2 shares of it outside them.
        # So d₂ = 9d₁, and d₁ = (d₂ − d₁)/8.
        radii = state["radii"]
        return {
            "support_inner": radii[0] - (radii[1] - radii[0]) / 8,
            "support_outer": radii[-1] + (radii[-1] - radii[-2]) / 8,
        }

    def arrays(self, state: State) -> Arrays:
        return {"ring_radius": (("ring",), state["radii"])}
