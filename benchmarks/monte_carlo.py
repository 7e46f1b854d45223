"""Makes the Monte Carlo rows of `tests/data/references.json`, without any of the package's solvers.

    python -m benchmarks.monte_carlo [SWARM ...] [--particles N] [--write]

Particles follow dx = v dt, dv = F dt + A dW. Their mean field is averaged over the angle, so it
needs only a histogram of the radii, and a swarm cannot lose its rotational symmetry. Positions and
velocities are complex numbers. The package supplies nothing but the default parameters.

The standard errors that it prints treat the particles as independent. In a swarm that breathes
they are not, and the scatter between seeds can be twice as large.
"""

import argparse
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray
from scipy.special import k0

from swarmtorch.config.catalogue import Config, option_name, with_defaults
from swarmtorch.config.nested import with_changes

Array = NDArray[Any]

REFERENCES = Path(__file__).parents[1] / "tests/data/references.json"
PARTICLES = 300_000
_CIRCLES, _ANGLES, _BATCHES = 1200, 48, 30


def _pair_energy(keys: Config, r: Array) -> Array:
    match option_name("potential", keys):
        case "morse":
            return keys["C_r"] * np.exp(-r / keys["l_r"]) - keys["C_a"] * np.exp(-r / keys["l_a"])
        case "quasi_morse":
            near, far = k0(keys["k"] * r / keys["l"]), k0(keys["k"] * r)
            return keys["strength"] * (keys["C"] * near - far) / (2 * math.pi)
        case "power_law":
            return r ** keys["a"] / keys["a"] - r ** keys["b"] / keys["b"]
    raise ValueError(f"The potential {keys} has no formula here. Add it.")


class RingField:
    """The mass is shared out among circles, which act through the mean of U between two circles."""

    def __init__(self, potential: Config, r_max: float) -> None:
        self._spacing = r_max / _CIRCLES
        radii = self._spacing * (np.arange(_CIRCLES) + 0.5)
        gaps, products = (radii[:, None] - radii) ** 2, 4 * radii[:, None] * radii
        # The angle between two points is πu², which crowds the nodes where the circles come close.
        nodes, weights = np.polynomial.legendre.leggauss(_ANGLES)
        self._energy = sum(
            weight * u * _pair_energy(potential, np.sqrt(gaps + products * _half_sine_sq(u)))
            for u, weight in zip((nodes + 1) / 2, weights, strict=True)
        )

    def outward_force(self, r: Array) -> Array:
        place = np.maximum(r / self._spacing - 0.5, 0)
        inner = place.astype(np.intp)
        if inner.max() >= _CIRCLES - 2:
            raise ValueError("The swarm has left its histogram. Raise its r_max.")
        share = place - inner
        outer_mass = np.bincount(inner, share, _CIRCLES)
        mass = np.bincount(inner, minlength=_CIRCLES) - outer_mass + np.roll(outer_mass, 1)
        potential = self._energy @ mass / len(r)
        force = -np.gradient(np.r_[potential[0], potential], self._spacing)[1:]  # V is even in r
        return force[inner] + share * np.diff(force)[inner]


def _half_sine_sq(u: float) -> float:
    return math.sin(math.pi * u**2 / 2) ** 2


def _start(config: Config, count: int, random: np.random.Generator) -> tuple[Array, Array]:
    """Uniform on the ring, and uniform over its set of velocities."""
    ring, cruise = config["initial"], math.sqrt(config["alpha"] / config["beta"])
    if option_name("initial", ring) == "double_mill":
        speeds, widest_tilt = (0, ring["max_speed"]), math.pi
    else:
        speeds = max(cruise - ring["speed_spread"], 0), cruise + ring["speed_spread"]
        widest_tilt = 2 * math.asin(ring["direction_spread"] / 2)
    outward = np.exp(2j * math.pi * random.random(count))
    radius = np.sqrt(random.uniform(ring["inner_radius"] ** 2, ring["outer_radius"] ** 2, count))
    speed = np.sqrt(random.uniform(*np.square(speeds), count))
    tilt = random.uniform(-widest_tilt, widest_tilt, count)
    return radius * outward, 1j * outward * speed * np.exp(1j * tilt)


@numba.vectorize
def _kicked(
    x: complex, v: complex, inward: float, alpha: float, beta: float, steepness: float, dt: float
) -> complex:
    """By the midpoint rule, for the force −inward·x and the roost φ = steepness·|x|⁴/4."""
    slope, found = steepness * (x.real**2 + x.imag**2) * x, v
    for duration in dt / 2, dt:
        growth = alpha - beta * (found.real**2 + found.imag**2)
        turning = (slope.conjugate() * found).imag
        found = v + duration * (complex(growth, turning) * found - inward * x)
    return found


def _diagnostics(x: Array, v: Array) -> dict[str, float]:
    r, speed, cross = np.abs(x), np.abs(v), (x.conj() * v).imag
    return {
        "mean_radius": r.mean(),
        "radius_std": r.std(),
        "mean_speed_sq": np.mean(speed**2),
        "angular_momentum": cross.mean() / np.mean(r * speed),
        "abs_angular_momentum": np.abs(cross).mean() / np.mean(r * speed),
        "tangential_order": np.mean(2 * (cross / (r * speed)) ** 2 - 1),
    }


def sampled(swarm: dict[str, Any], count: int) -> Iterator[tuple[dict[str, Any], dict[str, float]]]:
    """Each Monte Carlo row of the `swarm`, with its standard errors. A step has weak order 2."""
    config, dt = with_changes(with_defaults({}), swarm["settings"]), swarm["dt"]
    roost = config["roost"]
    steepness = roost["strength"] / roost["radius"] ** 4 if roost["_target_"] else 0.0
    half_step = config["alpha"], config["beta"], steepness, dt / 2
    field, random = RingField(config["potential"], swarm["r_max"]), np.random.default_rng(0)
    # With the friction A²/2, the noise is an Ornstein–Uhlenbeck process of unit variance.
    kept = math.exp(-(config["A"] ** 2) / 2 * dt)

    def inward_rate(x: Array) -> Array:
        r = np.sqrt(x.real**2 + x.imag**2)
        return -field.outward_force(r) / r

    (x, v), steps = _start(config, count, random), 0
    inward = inward_rate(x)
    for t in (row["t"] for row in swarm["rows"] if row["source"] == "monte_carlo"):
        for _ in range(round(t / dt) - steps):
            v = _kicked(x, v, inward, *half_step)
            shaken = kept * v + math.sqrt(1 - kept**2) * random.normal(size=2 * count).view(complex)
            x = x + dt / 2 * (v + shaken)
            inward = inward_rate(x)
            v = _kicked(x, shaken, inward, *half_step)
        steps, found = round(t / dt), _diagnostics(x, v)
        batches = [_diagnostics(x[k::_BATCHES], v[k::_BATCHES]) for k in range(_BATCHES)]
        errors = {k: np.std([each[k] for each in batches], ddof=1) / _BATCHES**0.5 for k in found}
        rounded = {name: float(f"{value:.5g}") for name, value in found.items()}
        yield {"t": t, "source": "monte_carlo", **rounded}, errors


def _write(swarms: dict[str, Any]) -> None:
    """With a line for each row."""
    entries = []
    for name, swarm in swarms.items():
        head = json.dumps({key: value for key, value in swarm.items() if key != "rows"})[:-1]
        rows = ",\n".join(f"    {json.dumps(row)}" for row in swarm["rows"])
        entries.append(f'  "{name}": {head}, "rows": [\n{rows}\n  ]}}')
    REFERENCES.write_text("{\n" + ",\n".join(entries) + "\n}\n")


def main() -> None:
    swarms = json.loads(REFERENCES.read_text())
    every = [name for name, swarm in swarms.items() if "dt" in swarm]
    parser = argparse.ArgumentParser("python -m benchmarks.monte_carlo")
    parser.add_argument("swarms", nargs="*", help=f"any of {', '.join(every)} (default: all)")
    parser.add_argument("--particles", type=int, default=PARTICLES)
    parser.add_argument("--write", action="store_true", help="store the new rows")
    parsed = parser.parse_args()
    if unknown := set(parsed.swarms) - set(every):
        parser.error(f"no Monte Carlo swarm is called {', '.join(unknown)}")
    for name in parsed.swarms or every:
        stored = (row for row in swarms[name]["rows"] if row["source"] == "monte_carlo")
        for old, (new, errors) in zip(stored, sampled(swarms[name], parsed.particles), strict=True):
            print(f"{name} at t = {new['t']:g}", flush=True)
            for key, error in errors.items():
                print(f"  {key:<21}{new[key]:>11.5g} ± {error:<8.2g} stored: {old.get(key)}")
            old.update(new)
    if parsed.write:
        _write(swarms)


if __name__ == "__main__":
    main()
