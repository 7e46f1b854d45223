"""An observed swarm, reduced to smooth statistics that a model can be held against."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from swarmtorch.analysis.diagnostics import centred_positions, diagnose
from swarmtorch.analysis.profiles import Array, Profile, radial_profile
from swarmtorch.errors import InputError
from swarmtorch.models.sample import PointSample, Sample
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.physics.swarm import Swarm
from swarmtorch.starts.points import Points
from swarmtorch.storage.initial_files import read_initial
from swarmtorch.storage.netcdf import is_netcdf, open_netcdf
from swarmtorch.storage.tables import MissingColumnError, read_table

log = logging.getLogger(__name__)

_BANDS = 12
_VELOCITY_STATISTICS = ("mean_speed_sq", "tangential_order", "abs_angular_momentum")
_VELOCITY_WEIGHT = 0.3  # they are several times the size of a band's mass


def _warn_of(doubts: Iterable[str]) -> None:
    for doubt in doubts:
        log.warning(doubt)


def _band_masses(radius: Tensor, mass: Tensor, scale: float) -> Tensor:
    """The mass in overlapping Gaussian bands of radius, out to 2.4 times `scale`."""
    width = 2.4 * scale / _BANDS
    centres = (torch.arange(_BANDS).to(radius) + 0.5) * width
    return mass @ torch.exp(-(((radius[:, None] - centres) / width) ** 2) / 2) / mass.sum()


@dataclass(frozen=True)
class Observed:
    profile: Profile
    mean_radius: float
    bands: Tensor
    velocity_statistics: dict[str, float]

    @classmethod
    def read(cls, path: Path) -> "Observed":
        """From a table of x, y, vx, vy; a table of r and density; or a run's `final.nc`."""
        if not path.is_file():
            raise InputError(
                f"study.data={path} names no file. Give a table of x, y, vx, vy or of r, density."
            )
        if is_netcdf(path):
            with open_netcdf(path) as dataset:
                if "position" not in dataset and "r" in dataset:
                    return cls._from_profile(
                        dataset["r"][...], dataset["radial_density"][...], path
                    )
        try:
            points = read_initial(path)
        except MissingColumnError as not_particles:
            try:
                table = read_table(path, ("r", "density"))
            except MissingColumnError:
                raise InputError(
                    f"{not_particles} A radial profile needs r and density instead."
                ) from None
            _warn_of(table.doubts)
            radius, density = np.array(sorted(table.rows)).T
            return cls._from_profile(radius, density, path)
        if not isinstance(points, Points):
            raise InputError(
                f"study.data={path} holds no positions. Give the final.nc of a model with space."
            )
        _warn_of(points.remarks)
        return cls._from_particles(points)

    @classmethod
    def _from_particles(cls, points: Points) -> "Observed":
        sample = PointSample.of_particles(Lattice(2, 2, 1.0), points.position, points.velocity)
        found = {name: float(value) for name, value in diagnose(sample, Swarm()).items()}
        bands = _band_masses(
            centred_positions(sample).norm(dim=1), sample.mass, found["mean_radius"]
        )
        return cls(
            radial_profile(sample),
            found["mean_radius"],
            bands,
            {name: found[name] for name in _VELOCITY_STATISTICS},
        )

    @classmethod
    def _from_profile(cls, radius: Array, density: Array, path: Path) -> "Observed":
        if len(radius) < 3 or min(radius.min(), density.min()) < 0 or not (radius * density).any():
            raise InputError(
                f"study.data={path} is no radial profile. Give three or more rows with r ≥ 0 and "
                "density ≥ 0."
            )
        r = np.linspace(radius[0], radius[-1], 2000)
        mass = 2 * np.pi * r * np.interp(r, radius, density) * (r[1] - r[0])
        mean_radius = float(mass @ r / mass.sum())
        bands = _band_masses(torch.from_numpy(r), torch.from_numpy(mass), mean_radius)
        return cls(Profile(radius, density / mass.sum()), mean_radius, bands, {})

    def residuals(self, sample: Sample, swarm: Swarm) -> Tensor:
        bands = _band_masses(centred_positions(sample).norm(dim=1), sample.mass, self.mean_radius)
        found = diagnose(sample, swarm)
        others = [
            _VELOCITY_WEIGHT * (found[name] - value)
            for name, value in self.velocity_statistics.items()
        ]
        return torch.stack([*(bands - self.bands.to(bands)), *others])
