"""The particle model of a mixture, in which each species has `model.n` particles."""

import math

from swarmtorch.analysis.diagnostics import CENTRE, units_of
from swarmtorch.analysis.observables import sampling_errors
from swarmtorch.analysis.sample import Arrays, PointSample, Sample, samples_together
from swarmtorch.forcing.local import felt_species
from swarmtorch.models.accuracy import Evidence, Values, apartness
from swarmtorch.models.base import State
from swarmtorch.models.mixture import Mixed
from swarmtorch.models.particle_errors import following_errors, lone_errors
from swarmtorch.models.particles import Particles
from swarmtorch.models.replicas import Replicated
from swarmtorch.physics.names import join_species

_FEW = 48  # particles, whose own jackknife tells little
_CHANCE_OF_ONE = 0.5  # the relative error that a species of one particle would give another


class MixedParticles(Mixed):
    """The particles of all species. Those of a rare one are lighter, and not fewer."""

    member = Particles
    members: dict[str, Particles]  # type: ignore[assignment]

    def samples(self, state: State) -> dict[str, Sample]:
        own = {
            k: self.members[k].sample(part, follow=False) for k, part in self._states(state).items()
        }
        return samples_together(own, self.shares, follow=next(iter(self.members.values())).follows)

    def _species_arrays(self, name: str, state: State, sample: Sample) -> Arrays:
        assert isinstance(sample, PointSample)
        return self.members[name].arrays_of(state, sample)

    def _with_whole(self, own: dict[str, Values], evidence: Evidence) -> Values:
        """The chance errors of the species and of the whole, which is no surer than they are."""
        sample, of_species = self.sample(evidence.state), self._by_share(own)
        sizes = [len(each["position"]) for each in self._states(evidence.state).values()]
        whole = sampling_errors(sample, self.swarm, {}, self.like, self._is_walled(sample), sizes)
        if "mean_radius" in whole:  # it follows the centres of species that lie apart
            moved = math.hypot(*(of_species.get(name, 0.0) for name in CENTRE))
            whole["mean_radius"] = math.hypot(
                whole["mean_radius"], moved * apartness(evidence.diagnostics)
            )
        whole = {name: max(error, of_species.get(name, 0.0)) for name, error in whole.items()}
        means = of_species.keys() & {"mean_speed_sq", *evidence.observables}
        return join_species({"": whole | {name: of_species[name] for name in means}, **own})

    def sampling_errors(self, evidence: Evidence) -> Values:
        parts = evidence.by_species().items()
        return self._with_whole({k: self.members[k].sampling_errors(v) for k, v in parts}, evidence)

    def chance_errors(self, evidence: Evidence) -> Values:
        """The errors by chance. A species is no surer of its course than those that it feels."""
        parts, swarms = evidence.by_species(), {k: each.swarm for k, each in self.members.items()}
        found = self.for_parts(
            evidence.state, lambda name, member, _: member.own_chance(parts[name])
        )
        # Given particles without noise move the same way in every run.
        random = {k for k, v in self.members.items() if v.is_noisy or not v.setup.count_is_given}
        own, counts = {}, {name: len(each.state["position"]) for name, each in parts.items()}
        courses = {k: found[k][0] | found[k][1] or lone_errors(swarms[k], parts[k]) for k in random}
        for name, (sampled, wandering) in found.items():
            felt, now = felt_species(swarms, name) & random, parts[name].diagnostics
            followed = following_errors(sampled | wandering, [courses[k] for k in felt], now)
            errors = self.members[name].with_wandering(parts[name], sampled, followed)
            fewest = min((counts[each] for each in felt | ({name} & random)), default=math.inf)
            if fewest < max(counts[name], _FEW):
                units = units_of(now) | {key: abs(now[key]) for key in evidence.observables}
                floors = {
                    key: _CHANCE_OF_ONE * unit / math.sqrt(fewest) for key, unit in units.items()
                }
                errors = {key: max(error, floors.get(key, 0.0)) for key, error in errors.items()}
            own[name] = errors or courses.get(name, {})
        return self._with_whole(own, evidence)

    def lag_and_biases(self, evidence: Evidence) -> tuple[float, Values]:
        parts = evidence.by_species()
        found = self.for_parts(
            evidence.state, lambda name, member, _: member.lag_and_biases(parts[name])
        )
        own = {name: biases for name, (_, biases) in found.items()}
        return max(lag for lag, _ in found.values()), join_species({"": self._by_share(own), **own})


class MixedReplicas(Replicated, MixedParticles):
    name = Particles.name
