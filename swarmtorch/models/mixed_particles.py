"""The particle model of a mixture, in which each species has `model.n` particles."""

from swarmtorch.analysis.observables import sampling_errors
from swarmtorch.analysis.sample import Arrays, PointSample, Sample, samples_together
from swarmtorch.models.accuracy import Evidence, Values
from swarmtorch.models.base import State
from swarmtorch.models.mixture import Mixed
from swarmtorch.models.particles import Particles
from swarmtorch.models.replicas import Replicated
from swarmtorch.physics.names import join_species

_ENOUGH = 4000  # particles for the jackknife of the whole, whose species have had their own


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
        whole = sampling_errors(sample, self.swarm, {}, self.like, self._is_walled(sample), _ENOUGH)
        whole = {name: max(error, of_species.get(name, 0.0)) for name, error in whole.items()}
        means = of_species.keys() & {"mean_speed_sq", *evidence.observables}
        return join_species({"": whole | {name: of_species[name] for name in means}, **own})

    def sampling_errors(self, evidence: Evidence) -> Values:
        parts = evidence.by_species().items()
        return self._with_whole({k: self.members[k].sampling_errors(v) for k, v in parts}, evidence)

    def chance_errors(self, evidence: Evidence) -> Values:
        parts = evidence.by_species()
        own = self._each(evidence.state, lambda name, member, _: member.chance_errors(parts[name]))
        return self._with_whole(own, evidence)

    def lag_and_biases(self, evidence: Evidence) -> tuple[float, Values]:
        parts = evidence.by_species()
        found = self._each(
            evidence.state, lambda name, member, _: member.lag_and_biases(parts[name])
        )
        own = {name: biases for name, (_, biases) in found.items()}
        return max(lag for lag, _ in found.values()), join_species({"": self._by_share(own), **own})


class MixedReplicas(Replicated, MixedParticles):
    name = Particles.name
