"""The error from the far tail of a swarm whose forces fade with the distance.

Far out, ρ ∝ exp(−U/T). If U levels off, so does ρ: the swarm evaporates, and is steady only as
nearly as that tail is empty. The swarm is taken to end at the rim where r²ρ is least.
"""

import math

import torch

from swarmtorch.physics.swarm import Swarm
from swarmtorch.steady.expansion import Expansion

_INNER, _OUTER = 1e-3, 1e-4  # the masses beyond the two radii that give T
_COUNTED = 1.2  # a basis keeps the mass out to this multiple of its reach, if not its exact place


def tail_errors(swarm: Swarm, expansion: Expansion) -> dict[str, float]:
    """The change of `mean_radius` and `radius_std` if the basis ended exactly at the rim."""
    inner, outer = expansion.reach(_INNER)[0], expansion.reach(_OUTER)[0]
    r = outer * torch.logspace(0, 3, 1500, dtype=torch.float64)
    rise = swarm.pair_energy(r).detach() - float(swarm.pair_energy(r.new_tensor([inner])))
    if not rise[0] > 0:  # the tail is far too steep to matter, or a roost holds it
        return {}
    temperature = rise[0] / math.log(_INNER * outer / (_OUTER * inner))
    mass = (r / outer) ** 2 * torch.exp((rise[0] - rise) / temperature)
    bound = r <= r[mass.argmin()]
    mass *= _OUTER / mass[bound].sum()
    wrong = mass * (bound != (r <= _COUNTED * expansion.basis.radius.reach))
    found = expansion.diagnostics()
    distance = r - found["mean_radius"]
    return {
        "mean_radius": float(wrong @ distance),
        "radius_std": float(wrong @ distance**2) / (2 * found["radius_std"]),
    }
