"""The least damped eigenvalues with their errors, as a table that a dataset can hold."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from swarmtorch.errors import SimulationError
from swarmtorch.steady.ladder import Ladder, has_stalled
from swarmtorch.steady.modes import Kind, Search, least_damped
from swarmtorch.steady.solution import RATE_SLACK
from swarmtorch.steady.stability import unstable_warning

log = logging.getLogger(__name__)

_MOST_LEVELS_IN_DOUBT = 3

SPECTRUM_AXES = {
    "angular_mode": ("eigenvalue",),
    "mode_kind": ("eigenvalue",),
    "mode_growth_rate": ("eigenvalue",),
    "mode_frequency": ("eigenvalue",),
    "eigenvalue_error": ("eigenvalue",),
    "mode_radius": ("mode_radius",),
    "mode_density": ("eigenvalue", "mode_radius", "part"),
}


class Eigenvalue(NamedTuple):
    """An eigenvalue of the angular mode `m`, with its error and its eigenvector's density."""

    m: int
    kind: Kind
    value: complex
    error: float
    density: Any  # the complex amplitude of δρ at the spectrum's radii; the largest is 1

    def __str__(self) -> str:
        wave = f" ± {self.value.imag:.5g}i" if self.value.imag else ""
        note = "" if self.kind == Kind.WAVE else f", {self.kind.name.lower()}"
        return f"{self.value.real:.5g}{wave} (error {self.error:.1g}{note})"


@dataclass(frozen=True)
class Spectrum:
    """The least damped eigenvalues of a steady state, sorted by m and then least damped first.

    Of a conjugate pair, only the one with the positive frequency is listed.
    """

    eigenvalues: list[Eigenvalue]
    radii: Any

    @classmethod
    def among(cls, arrays: Mapping[str, Any]) -> "Spectrum | None":
        """Read a spectrum from the arrays that `SPECTRUM_AXES` names, or return None if absent."""
        if "mode_growth_rate" not in arrays:
            return None
        m, kinds, growth, frequency, errors, radii, parts = (
            np.asarray(arrays[name][...]) for name in SPECTRUM_AXES
        )
        values, densities = (growth + 1j * frequency).tolist(), parts[..., 0] + 1j * parts[..., 1]
        columns = m.tolist(), map(Kind, kinds), values, errors.tolist(), densities
        return cls([Eigenvalue(*each) for each in zip(*columns, strict=True)], radii)

    def arrays(self) -> dict[str, Tensor]:
        """The spectrum as arrays to store, under their names in `SPECTRUM_AXES`."""
        m, kinds, values, errors, densities = map(np.array, zip(*self.eigenvalues, strict=True))
        parts = np.stack([densities.real, densities.imag], -1)
        columns = m, kinds, values.real, values.imag, errors, np.asarray(self.radii), parts
        return {name: torch.tensor(each) for name, each in zip(SPECTRUM_AXES, columns, strict=True)}

    def by_mode(self) -> dict[int, list[Eigenvalue]]:
        modes = dict.fromkeys(each.m for each in self.eigenvalues)
        return {m: [each for each in self.eigenvalues if each.m == m] for m in modes}

    def leading_waves(self) -> list[Eigenvalue]:
        """The least damped eigenvalue of each m, among those that change the swarm's shape."""
        waves = ([e for e in each if e.kind == Kind.WAVE] for each in self.by_mode().values())
        return [each[0] for each in waves if each]

    def summary(self) -> dict[str, dict[str, Any]]:
        """The eigenvalues and their errors, as entries of `summary.json`."""
        modes = {str(m): each for m, each in self.by_mode().items()}
        return {
            "eigenvalues": {m: [[e.value.real, e.value.imag] for e in modes[m]] for m in modes},
            "eigenvalue_errors": {m: [e.error for e in modes[m]] for m in modes},
        }

    def lines(self) -> list[str]:
        """A line of text for each eigenvalue, for printing."""
        return [
            f"  {f'm = {m}' if not rank else '':<8}{each}"
            for m, eigenvalues in self.by_mode().items()
            for rank, each in enumerate(eigenvalues)
        ]


def _eigenvalues_with_errors(m: int, search: Search, rougher: Search) -> list[Eigenvalue]:
    """The eigenvalues of `search`, each with its distance from a `rougher` one as its error."""
    found = []
    for value, kind, density in search.modes:
        error = min((abs(value - each) for each in rougher.converged), default=abs(value))
        error = max(error, abs(value)) if kind == Kind.SYMMETRY else error
        peak = density[density.abs().argmax()]
        found.append(
            Eigenvalue(m, kind, value, error, (density / peak if peak else density).numpy())
        )
    return found


def _refine_mode(
    ladder: Ladder, m: int, count: int, radii: Tensor, tolerance: float
) -> tuple[list[Eigenvalue], dict[str, str]]:
    """Refine the eigenvalues of one m to the tolerance, and return them with their warnings."""
    found, rougher, worst, unaffordable = list[Eigenvalue](), None, list[float](), None
    for level in ladder:
        counts = level.expansion.basis.counts
        if m and not ladder.budget.allows(both_signs := counts.with_both_signs()):
            unaffordable = both_signs
            break
        log.info("  the mode m = %d with %s", m, counts)
        search = least_damped(ladder.swarm, level.expansion, m, count, radii)
        if rougher and (found := _eigenvalues_with_errors(m, search, rougher)):
            worst.append(max(e.error / max(abs(e.value), ladder.guess.rate) for e in found))
            clear = not search.unresolved or len(worst) >= _MOST_LEVELS_IN_DOUBT
            if (worst[-1] <= RATE_SLACK * tolerance and clear) or has_stalled(worst):
                break
        rougher = search

    remedy, doubts = ladder.budget.remedy(unaffordable or ladder.unaffordable), {}
    if not found:
        raise SimulationError(f"No eigenvalue of the mode m = {m} could be found. {remedy}")
    if worst[-1] > RATE_SLACK * tolerance:
        doubts[f"mode {m}"] = (
            f"The eigenvalues of m = {m} have errors of up to {max(e.error for e in found):.1g}, "
            f"above what the tolerance allows. {remedy}"
        )
    if search.complete_to < search.aimed_at:
        doubts[f"search {m}"] = (
            f"A less damped mode of m = {m} could be ruled out only at frequencies below "
            f"{search.complete_to:.2g}, not {search.aimed_at:.2g}. Lower model.eigenvalues."
        )
    if search.unresolved:
        doubts[f"unresolved {m}"] = (
            f"The eigenvalue {search.unresolved[0]:.3g} of m = {m} is left out, since its mode is "
            "too fine for the basis, and may be an artefact. A smaller tolerance may tell."
        )
    if growing := [e for e in found if e.kind == Kind.WAVE and e.value.real > e.error]:
        doubts[f"unstable {m}"] = unstable_warning(m, str(growing[0]))
    return found, doubts


def compute_spectrum(
    ladder: Ladder, modes: Sequence[int], count: int, radii: Tensor, tolerance: float
) -> tuple[Spectrum, dict[str, str]]:
    """Compute `count` eigenvalues for each angular mode, and their warnings by topic.

    Each mode is refined only as far as it needs to be.
    """
    parts = [_refine_mode(ladder, m, count, radii, tolerance) for m in sorted(set(modes))]
    doubts = {topic: text for _, each in parts for topic, text in each.items()}
    return Spectrum([each for found, _ in parts for each in found], radii), doubts
