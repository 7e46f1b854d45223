"""Random linear swarms, whose exact state is a sum of Gaussians. The tests use them too.

In a trap of frequency ω, with the friction γ and a pulse of force, each blob's mean and covariance
follow linear equations. So the diagnostics that are moments are known exactly, and the others
from a large quasi-random sample.
"""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from scipy.linalg import expm

from benchmarks.measure import Row
from swarmtorch import Swarm, simulate
from swarmtorch.storage.rows import write_csv

CASES = 120
_SAMPLES = 2**17


@dataclass(frozen=True)
class Blob:
    share: float
    x: np.ndarray
    v: np.ndarray
    x_spread: float
    v_spread: float


@dataclass(frozen=True)
class Case:
    model: str
    tolerance: float
    temperature: float
    friction: float
    frequency: float
    trap: np.ndarray  # its centre
    pulse: tuple[float, float, np.ndarray]  # its start, its end, and its force
    blobs: list[Blob]
    t_end: float

    @classmethod
    def drawn(cls, seed: int, model: str, quick: bool = False) -> "Case":
        """A random case. A `quick` one has the widest tolerance, and no grid in 3D."""
        chance = random.Random(seed)

        def decades(low: float, high: float) -> float:
            return math.exp(chance.uniform(math.log(low), math.log(high)))

        def vector(size: float) -> np.ndarray:
            return size * np.array([chance.gauss() for _ in range(dim)]) / math.sqrt(dim)

        # A grid in three dimensions is slow, and so coarse that it seldom meets a tolerance.
        dim = 3 if chance.random() < (0.1 * (not quick) if model == "kinetic" else 0.5) else 2
        length, speed = decades(0.01, 100), decades(0.1, 10)
        time, place = length / speed, vector(length * chance.choice([0, 1, 30]))
        shares = [decades(0.2, 1) for _ in range(chance.choice([1, 1, 2, 3]))]
        apart = length * (decades(1, 4) if model == "kinetic" else decades(1, 30))
        blobs = [
            Blob(
                share / sum(shares),
                place + vector(apart if len(shares) > 1 else length),
                vector(speed * chance.choice([0, 1])),
                length * decades(0.6, 2),
                speed * decades(0.6, 1.5),
            )
            for share in shares
        ]
        t_end = time * chance.choice([0, 1, 1, 1, 1, 1]) * decades(0.5, 3 if dim == 3 else 12)
        start, duration = chance.uniform(0, t_end), time * decades(0.02, 1)
        force = vector(speed / duration * chance.choice([0, 1]))
        frequency = decades(0.5, 1.5) / time * chance.choice([0, 1, 1, 1])
        tolerances = [0.03, 0.05, 0.05, 0.1, 0.1] if model == "kinetic" else [0.01, 0.03]
        return cls(
            *(model, tolerances[-1] if quick else chance.choice(tolerances)),
            *(speed**2, decades(0.1, 2) / time, frequency, place),
            *((start, start + duration, force), blobs, t_end),
        )

    def start(self, x: torch.Tensor, v: torch.Tensor) -> torch.Tensor:
        def gaussian(blob: Blob) -> torch.Tensor:
            in_x, in_v = (x - x.new_tensor(blob.x)), (v - v.new_tensor(blob.v))
            exponent = (in_x / blob.x_spread).square() + (in_v / blob.v_spread).square()
            height = blob.share / (blob.x_spread * blob.v_spread) ** len(blob.x)
            return height * torch.exp(-exponent.sum(-1) / 2)

        return sum(map(gaussian, self.blobs))

    def force(self, x: torch.Tensor, t: float) -> torch.Tensor:
        start, end, force = self.pulse
        pull = self.frequency**2 * (x.new_tensor(self.trap) - x)
        return pull + x.new_tensor(force) if start <= t < end else pull

    def swarm(self) -> Swarm:
        noise = math.sqrt(2 * self.friction * self.temperature)
        beta = 1e-9 * self.friction / self.temperature
        return Swarm(noise, 0, beta, None, None, len(self.trap), self.friction, None, [self.force])

    def _at_the_end(self, blob: Blob) -> tuple[np.ndarray, np.ndarray]:
        """The mean, as [(x, v), axis], and the covariance of (x, v) along any one axis."""
        drift = np.array([[0, 1], [-(self.frequency**2), -self.friction]])
        flow, (start, end, force) = expm(drift * self.t_end), self.pulse
        end = min(end, self.t_end)
        driven = expm(np.block([[drift, np.array([[0], [1]])], [np.zeros((1, 3))]]) * (end - start))
        response = expm(drift * (self.t_end - end)) @ driven[:2, 2]
        mean = flow @ np.stack([blob.x - self.trap, blob.v]) + np.outer(response, force)
        # The covariance obeys C' = drift·C + C·driftᵀ + noise, which is linear in its entries.
        both = np.kron(drift, np.eye(2)) + np.kron(np.eye(2), drift)
        noise = np.array([[0], [0], [0], [2 * self.friction * self.temperature]])
        entries = expm(np.block([[both, noise], [np.zeros((1, 5))]]) * self.t_end)
        covariance = entries @ [blob.x_spread**2, 0, 0, blob.v_spread**2, 1]
        return mean + np.stack([self.trap, 0 * self.trap]), covariance[:4].reshape(2, 2)

    def exact(self) -> dict[str, float]:
        dim, shares = len(self.trap), np.array([blob.share for blob in self.blobs])
        means, covariances = map(np.stack, zip(*map(self._at_the_end, self.blobs), strict=True))
        unit = torch.quasirandom.SobolEngine(2 * dim, scramble=True, seed=0).draw(_SAMPLES)
        normal = torch.special.ndtri(unit.double().clamp(1e-9, 1 - 1e-9)).view(-1, 2, dim).numpy()
        normal = np.concatenate([normal, -normal])  # so that a symmetry holds exactly
        points = means[:, None] + np.linalg.cholesky(covariances)[:, None] @ normal
        centre, velocity = np.tensordot(shares, means, 1)
        r, v = points[:, :, 0] - centre, points[:, :, 1]
        radius, speed = np.linalg.norm(r, axis=-1), np.linalg.norm(v, axis=-1)
        turning = r[..., 0] * v[..., 1] - r[..., 1] * v[..., 0]

        def mean(values: np.ndarray) -> np.ndarray:
            return shares @ values.mean(1)

        return {
            "mean_radius": mean(radius),
            "radius_std": math.sqrt(mean(radius**2) - mean(radius) ** 2),
            "mean_speed_sq": shares @ ((means[:, 1] ** 2).sum(1) + dim * covariances[:, 1, 1]),
            "polarisation": np.linalg.norm(velocity) / mean(speed),
            "angular_momentum": mean(turning) / mean(radius * speed),
            "abs_angular_momentum": mean(np.abs(turning)) / mean(radius * speed),
            "polar_order": np.linalg.norm(mean(v / speed[..., None])),
            **dict(zip(("centre_x", "centre_y"), centre, strict=False)),
            **dict(zip(("mean_vx", "mean_vy"), velocity, strict=False)),
        }


def misses(case: Case, seed: int) -> tuple[dict[str, float], list[str]]:
    """Each diagnostic's true error in units of its bar, and the run's warnings."""
    settings = {"model": case.model, "tolerance": case.tolerance, "t_end": case.t_end}
    result, exact = simulate(case.swarm(), case.start, seed=seed, **settings), case.exact()
    units = {"centre": exact["mean_radius"], "mean_v": math.sqrt(exact["mean_speed_sq"])}
    found = {}
    for name, value in exact.items():
        # What the sample of the exact state, and float32, leave open.
        slack = 2e-5 * units.get(name[:6], value if "radius" in name or "sq" in name else 1)
        found[name] = abs(result.values[name] - value) / (result.errors[name] + slack)
    return found, result.warnings


def linear_swarms() -> Iterator[Row]:
    rows = []
    for model in ("kinetic", "particles"):
        cases = [misses(Case.drawn(seed, model), seed) for seed in range(CASES // 2)]
        every = [miss for found, _ in cases for miss in found.values()]
        silent = [miss for found, warnings in cases for miss in found.values() if not warnings]
        rows += [{"model": model, **found, "warnings": len(warned)} for found, warned in cases]
        write_csv(Path("outputs/benchmarks/linear_swarms.csv"), rows)
        yield {
            "model": model,
            "cases": len(cases),
            "with a warning": sum(bool(warnings) for _, warnings in cases),
            "numbers": len(every),
            "within twice the bar": float(np.mean(np.array(every) <= 2)),
            "median error / bar": float(np.median(every)),
            "largest silent error / bar": max(silent),
        }
