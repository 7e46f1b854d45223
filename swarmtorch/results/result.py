"""The end of a run, as a program sees it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from swarmtorch.analysis.diagnostics import diagnostic_lines
from swarmtorch.analysis.profiles import PROFILE_VARIABLES, Profile
from swarmtorch.analysis.sample import SPACE_AXES, Arrays, PhaseSample, PointSample, Sample
from swarmtorch.analysis.states import classify
from swarmtorch.choices.lattices import velocity_space
from swarmtorch.config.catalogue import RECORDING, Config, source_name
from swarmtorch.config.from_objects import settings_config
from swarmtorch.config.species import species_config
from swarmtorch.config.to_objects import bare_swarm, built_in_swarm
from swarmtorch.enclosure import Enclosure
from swarmtorch.errors import InputError
from swarmtorch.figures.portrait import Portrait, portrait_of
from swarmtorch.identity import Fingerprint
from swarmtorch.models.accuracy import History
from swarmtorch.modes import plain_torch
from swarmtorch.numerics.headings import Velocities
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.numerics.slab import Slab, Team
from swarmtorch.output.variables import (
    attributes_of,
    spectrum_in,
    variables_of_species,
)
from swarmtorch.physics.calculus import as_float
from swarmtorch.physics.forces.base import require_species
from swarmtorch.physics.mixture import Mixture, leading_swarm
from swarmtorch.physics.names import split_species, without_species
from swarmtorch.physics.swarm import Swarm
from swarmtorch.results.notebook import html_table
from swarmtorch.results.series import own_folder, snapshot_series
from swarmtorch.settings.discretisation import Grid
from swarmtorch.settings.run import USUAL_TOLERANCE, Movie
from swarmtorch.steady.spectrum import Spectrum
from swarmtorch.storage.netcdf import as_attribute, with_cf_attributes

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from swarmtorch.figures.run_panels import Subject


@dataclass(frozen=True, repr=False)
class Result:
    """The end of a run, from `simulate`, `Simulation.run` or `load`. It can start the next one.

    Its tensors carry gradients if any input asked for them.

    Attributes:
        t: The time reached.
        state: `flock`, `single_mill`, `double_mill` or `disordered`; on a torus also `band` or
            `cluster`.
        diagnostics: 0-d tensors by name, with the means of the observables among them. A mixture
            also has each species', as in `prey.mean_radius`, and so do `errors` and `arrays`.
        history: Rows of `t` and the diagnostics, as numbers.
        arrays: Tensors named as in `final.nc`: rho, momentum, f, position, velocity, and so on.
        grid, dt: The grid and the time step, with the automatic choices filled in. The histograms
            of free particles may have a box of their own, whose nodes `to_xarray` gives.
        warnings: The things that may have spoilt the numbers, each with its remedy.
        swarm: The swarm that was run. A loaded or copied result has it only if it is all built in.
        config: The run's settings, as `summary.json` holds them.
        errors: Each diagnostic's estimated absolute error, if the model has an estimate.
        folder: The run's folder, if it has one.
        eigenvalues: A steady state's, as a list for each m in its `modes`, the least damped first.
    """

    t: float
    state: str
    diagnostics: dict[str, Tensor]
    history: History
    arrays: dict[str, Tensor]
    grid: Grid
    warnings: list[str]
    dt: float = 0.0
    config: Config = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    _variables: Arrays = field(default_factory=dict)  # as in `final.nc`
    _fingerprint: Fingerprint = field(default_factory=dict)  # of its swarm; a loaded one has none
    folder: Path | None = None
    _swarm: Swarm | Mixture | None = field(default=None, compare=False)
    _only: str = ""  # the species, if this is one of a mixture's

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_swarm": None}  # it may hold lambdas, which cannot be pickled

    @property
    def swarm(self) -> Swarm | Mixture:
        """The swarm that was run."""
        return self._swarm or built_in_swarm(self.config)

    def of(self, name: str) -> "Result":
        """One species of a mixture, as the result of a swarm whose mass is its share."""
        require_species(name, self._species, "Result.of")
        config = species_config(self.config, name)
        variables = variables_of_species(self._variables, name)
        history = [{"t": row["t"]} | split_species(row, [name])[name] for row in self.history]
        swarm, arrays = None, self.arrays | split_species(self.arrays, [name])[name]
        if isinstance(mixture := self._swarm, Mixture):
            swarm = replace(mixture.species[name], arena=mixture.arena)
        return replace(
            self,
            state=classify(history[-1], bare_swarm(config)),
            diagnostics=split_species(self.diagnostics, [name])[name],
            errors=split_species(self.errors, [name])[name],
            history=history,
            arrays={key: arrays[key] for key in arrays_among(variables)},
            grid=self.grid.of_species(name),
            config=config,
            _variables=variables,
            _swarm=swarm,
            _only=name,
        )

    @property
    def _species(self) -> list[str]:
        return list(self.config.get("species") or ())

    def to_xarray(self) -> "xarray.Dataset":
        """A dataset of what `final.nc` holds, with each diagnostic's history along `t`."""
        import xarray

        variables = {
            name: (axes, values.detach().cpu().numpy() if isinstance(values, Tensor) else values)
            for name, (axes, values) in self._variables.items()
        }
        for name in dict.fromkeys(name for row in self.history for name in row):
            variables[name] = ("t",), np.array([row.get(name, np.nan) for row in self.history])
        return xarray.Dataset(with_cf_attributes(variables), attrs=self._attributes())

    def _attributes(self) -> dict[str, Any]:
        whole = self.config | {"grid": settings_config(self.grid), "dt": self.dt}
        return {k: as_attribute(v) for k, v in attributes_of(self.config, whole, self.t).items()}

    @property
    def snapshots(self) -> "xarray.Dataset":
        """The snapshots of a run with a folder, along `time`.

        If the nodes of an axis such as `x` change, as on a grid that follows, that axis is named
        `x_node`, and `x` has a row for each time. Shorter rows end in NaN.
        """
        folder = own_folder(self.folder, self.config, self._only)
        return snapshot_series(folder, self.t, self._only).assign_attrs(self._attributes())

    @plain_torch()
    @torch.no_grad()
    def plot(
        self,
        panel: str | None = None,
        ax: "Axes | None" = None,
        *,
        at: Sequence[float] | float | None = None,
        names: Sequence[str] | str | None = None,
    ) -> "Figure":
        """The picture of `overview.png`, or one panel. A script calls the figure's `savefig`.

        Args:
            panel: `density` with the streamlines of the mean velocity, `velocities` at a place,
                the density's `profile` along the radius or an axis, or the `history`.
            ax: Your own matplotlib axes, for a panel.
            at: The place of the `velocities`. By default it is one where the swarm is dense.
            names: The diagnostics of the `history`. By default they suit the geometry.
        """
        # These are slow to import.
        from swarmtorch.figures.mixtures import overview_of_all
        from swarmtorch.results.pictures import plot_panel

        if panel is not None:
            return plot_panel(panel, ax, self._subjects(), self._sample, at, names)
        if any(each is not None for each in (ax, at, names)):
            raise InputError('The overview is a whole figure. Name a panel, as in plot("density").')
        return overview_of_all(self._subjects(), source_name(self.config))

    @plain_torch()
    @torch.no_grad()
    def animate(
        self,
        path: str | Path,
        *,
        seconds: float | None = None,
        fps: float | None = None,
        width: int | None = None,
    ) -> Path:
        """Write a movie of a run that has a folder, and return the movie's path.

        Args:
            path: The file, which ends in `.mp4` or `.gif`.
            seconds: The duration. By default it is 2 to 20, to suit the run.
            fps: Frames a second: by default 25, or 20 in a GIF.
            width: In pixels: by default 1280, or 640 in a GIF.
        """
        from swarmtorch.output.movies import animate, movie_path  # slow to import

        path, movie = movie_path(path), Movie(seconds, fps, width)
        folder = own_folder(self.folder, self.config, self._only)
        animate(folder, path, self._subjects(), source_name(self.config), movie, self._only)
        return path

    def _subjects(self) -> dict[str, "Subject"]:
        """The whole under an empty name, and then any species, as pictures take them."""
        from swarmtorch.output.subjects import subjects_of  # slow to import

        portraits = {name: self.of(name)._portrait() for name in self._species}
        whole = Portrait(self.space, None) if portraits else self._portrait()
        return subjects_of({"": whole} | portraits, self.history, self.config)

    def _portrait(self) -> Portrait:
        space, arena = self.space, None
        with suppress(InputError):  # a stored result holds no code, but its cells show the arena
            if space and space.inside is not None:
                arena = Enclosure.of(leading_swarm(self.swarm), self.grid).arena(space)
        return portrait_of(self._sample(), self._velocity, self.profile, arena)

    @property
    def eigenvalues(self) -> dict[int, list[complex]]:
        """A steady state's eigenvalues, for each m in its `modes`, the least damped first."""
        modes = self.spectrum.by_mode() if self.spectrum else {}
        return {m: [each.value for each in found] for m, found in modes.items()}

    def plot_spectrum(self) -> "Figure":
        """The picture of `spectrum.png`."""
        from swarmtorch.figures.spectra import spectrum_figure  # slow to import

        if self.spectrum is None:
            raise InputError(
                'This result has no spectrum. Run model="steady" with modes=[0, 1, 2].'
            )
        return spectrum_figure(self.spectrum, self.config["A"])

    def _heading(self) -> list[str]:
        if read := self.config.get(RECORDING, {}).get("read"):
            return [read, f"Result at t = {self.t:g}: {self.state}"]
        model = f" of the {self.config['model']['name']} model" if self.config else ""
        return [f"Result{model} at t = {self.t:g}: {self.state}"]

    def _repr_html_(self) -> str:
        notes = self.spectrum.lines() if self.spectrum else []
        notes += [f"Warning: {warning}" for warning in self.warnings]
        tolerance = self.config.get("tolerance", USUAL_TOLERANCE)
        return html_table(self._heading(), self.values, self.errors, tolerance, notes)

    def __repr__(self) -> str:
        tolerance = self.config.get("tolerance", USUAL_TOLERANCE)
        lines = self._heading() + diagnostic_lines(self.values, self.errors, tolerance)
        lines += self.spectrum.lines() if self.spectrum else []
        shapes = (f"{name}{list(values.shape)}" for name, values in self.arrays.items())
        lines.append(f"  arrays: {', '.join(shapes)}")
        return "\n".join(lines + [f"  warning: {warning}" for warning in self.warnings])

    @property
    def values(self) -> dict[str, float]:
        """The diagnostics as plain numbers."""
        return {name: as_float(value) for name, value in self.diagnostics.items()}

    @property
    def profile(self) -> Profile | None:
        """The density and the momentum along the radius, if the model has space."""
        stored = [self._variables[name][1] for name in PROFILE_VARIABLES if name in self._variables]
        return Profile(*stored) if stored else None

    @property
    def spectrum(self) -> Spectrum | None:
        return spectrum_in(self._variables)

    @property
    def space(self) -> Lattice | None:
        if "rho" not in self.arrays:
            return None
        axes = [self._variables[name][1] for name in SPACE_AXES[: self.config["dim"]]]
        space = Lattice.through(axes, self.grid.torus_axes(len(axes)))
        return space.but(inside=self.arrays.get("arena_share"))

    @property
    def _velocity(self) -> Velocities | None:
        return velocity_space(self.grid, bare_swarm(self.config)) if "f" in self.arrays else None

    def _sample(self) -> Sample:
        arrays = {name: values.detach().cpu() for name, values in self.arrays.items()}
        space, velocity = self.space, self._velocity
        if space is None:
            assert velocity is not None
            return PointSample.without_space(arrays["f"], velocity)
        if "position" in arrays:
            x = space.local(arrays["position"])
            sample = PointSample.of_particles(space, x, arrays.get("velocity"))
            return sample.with_share(self.values["mass"])
        if velocity:
            return PhaseSample.of(arrays["f"], space, velocity, Slab(space.shape[0], Team()))
        if "momentum" in arrays:
            return PointSample.of_momentum(space, arrays["rho"], arrays["momentum"])
        return PointSample.of_fields(space, arrays["rho"], None)


def arrays_among(variables: Arrays) -> dict[str, Any]:
    return {
        name: values
        for name, (axes, values) in variables.items()
        if name not in axes and without_species(name) not in PROFILE_VARIABLES
    }
