"""A mixture's model: one model for each species, which take their steps together."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce
from operator import and_
from typing import Any, ClassVar, TypeVar

from torch import Tensor

from swarmtorch.analysis.observables import Observables
from swarmtorch.analysis.sample import Arrays, Sample, samples_together
from swarmtorch.choices.mixtures import joint_plan
from swarmtorch.choices.request import Plan, Request
from swarmtorch.choices.setup import Setup
from swarmtorch.errors import InputError, naming_species
from swarmtorch.forcing.rates import StepLimits
from swarmtorch.forcing.species import Scene
from swarmtorch.forcing.stages import take_together
from swarmtorch.forcing.sums import KernelCache
from swarmtorch.models.accuracy import Evidence, Values
from swarmtorch.models.base import Coarsening, Model, State, Step
from swarmtorch.models.health import Health
from swarmtorch.models.species import SpeciesModel
from swarmtorch.numerics.lattice import Lattice
from swarmtorch.physics.calculus import as_float, is_tracked
from swarmtorch.physics.names import join_species, prefixed, split_species

T = TypeVar("T")


class Mixed(Model):
    """The models of all species, each of mass 1. A state's parts are named as in `prey.f`."""

    member: ClassVar[type[SpeciesModel]]

    def __init__(self, setup: Setup) -> None:
        assert setup.mixture is not None
        self.shares, self.members = setup.mixture.shares, dict[str, SpeciesModel]()
        cache = KernelCache(setup.gradients, len(setup.species))
        for name, own in setup.species.items():
            shared = {"options": setup.options, "gradients": setup.gradients}
            start = setup.initial and own.initial
            with naming_species(name):
                own = replace(own, grid=setup.grid.of_species(name), initial=start, **shared)
                self.members[name] = self.member(own)
            self.members[name]._cache = cache
        self._lead = lead = self.members[setup.mixture.leading]
        self.setup = replace(setup, species={k: each.setup for k, each in self.members.items()})
        self.swarm, self.like, self.options = lead.swarm, lead.like, setup.options
        self.space, self.slab, self.arena = lead.space, lead.slab, lead.arena
        self.split_keys = tuple(prefixed(k, key) for k in self.members for key in lead.split_keys)
        self.fresh_arrays = tuple(prefixed(name, "f") for name in self.members)

    @classmethod
    def plan(cls, request: Request, t_end: float) -> Plan:
        plans = {}
        for name, own in request.requests.items():
            with naming_species(name):
                plans[name] = cls.member.plan(own, t_end)
        return joint_plan(request, plans, has_space="x" in cls.member.grid_axes)

    @property
    def parts(self) -> dict[str, Model]:
        return dict(self.members)

    def space_in(self, state: State) -> Lattice | None:
        return self._lead.space_in(self._states(state)[self._lead.setup.name])

    def _states(self, state: State) -> dict[str, State]:
        parts = split_species(state, self.members)
        return {name: parts[name] for name in self.members}

    @contextmanager
    def _in_view(self, state: State) -> Iterator[dict[str, State]]:
        """Let each species see the others as they stand in `state`, and give their parts of it."""
        parts = self._states(state)
        scene = Scene({k: each.body(parts[k]) for k, each in self.members.items()}, self.shares)
        for member in self.members.values():
            member.vantage.scene = scene
        try:
            yield parts
        finally:
            for member in self.members.values():
                member.vantage.scene = None

    def for_parts(self, state: State, work: Callable[[str, Any, State], T]) -> dict[str, T]:
        """Call `work` with each species' name, model and state, while it sees the others."""
        found = {}
        with self._in_view(state) as parts:
            for name, member in self.members.items():
                with naming_species(name):
                    found[name] = work(name, member, parts[name])
        return found

    def first_state(self, replica: int = 0, coarsening: Coarsening | None = None) -> State:
        parts = {}
        for name, member in self.members.items():
            with naming_species(name):
                parts[name] = member.unweighed_start(replica, coarsening)
        return join_species(
            self.for_parts(join_species(parts), lambda _, member, own: member.weighed(own))
        )

    def start(self) -> State:
        return self.first_state()

    def start_as_companion(self, coarsening: Coarsening) -> State:
        return self.first_state(coarsening=coarsening)

    def step_limits(self, state: State, time_scale: float) -> StepLimits:
        limits = self.for_parts(state, lambda _, member, own: member.step_limits(own, time_scale))
        named = (replace(each, reason=f"for {k}, {each.reason}") for k, each in limits.items())
        return reduce(and_, named)

    def stepper(self, state: State, dt: float) -> Step:
        staged = {k: self.members[k].stages(own, dt) for k, own in self._states(state).items()}

        def step(state: State, t: float) -> State:
            steps = {name: staged[name](own, t) for name, own in self._states(state).items()}
            return join_species(take_together(steps, self.shares))

        idle = all(member.leaves_torch_idle for member in self.members.values())
        return self.setup.backend.with_all_threads(step) if idle else step

    def samples(self, state: State) -> dict[str, Sample]:
        own = {k: self.members[k].sample(part) for k, part in self._states(state).items()}
        return samples_together(own, self.shares)

    def sample(self, state: State) -> Sample:
        return self.samples(state)[""]

    def _is_walled(self, sample: Sample) -> bool:
        return self._lead._is_walled(sample)

    def diagnostics(self, state: State, observables: Observables) -> dict[str, Tensor]:
        for name in (name for name in observables if "." in name):
            raise InputError(f"observables.{name} has a dot, which marks a species. Rename it.")
        samples, own = self.samples(state), {}
        for name, part in self._states(state).items():
            own[name] = self.members[name].diagnostics_of(part, samples[name], observables)
        whole = self._diagnosed(samples[""])
        for key in observables:
            first, *rest = (self.shares[name] * each[key] for name, each in own.items())
            whole[key] = sum(rest, first)
        found = join_species({"": whole, **own})
        # A species that feels none of another has the slope 0 in that one's numbers.
        zeros = [0 * value for each in own.values() if is_tracked(value := each["mass"])]
        return {name: sum(zeros, value) for name, value in found.items()}

    def health(self, state: State, t: float) -> Health:
        return Health.of_species(
            self.for_parts(state, lambda _, member, own: member.health(own, t))
        )

    def warnings(self, state: State, health: Health, dt: float) -> dict[str, str]:
        found: dict[str, str] = {}
        for name, own in self._states(state).items():
            for topic, text in self.members[name].warnings(own, health.species[name], dt).items():
                found.setdefault(topic, f"For {name}: {text}")
        return found

    def doubt(self, evidence: Evidence) -> str | None:
        parts = evidence.by_species()
        doubts = self.for_parts(evidence.state, lambda name, member, _: member.doubt(parts[name]))
        return next((f"For {name}: {text}" for name, text in doubts.items() if text), None)

    def _by_share(self, errors: dict[str, Values]) -> Values:
        """The most by which a mean over the whole errs, from the species' `errors`."""
        names = {key for each in errors.values() for key in each}  # two particles have few
        shares = {name: as_float(share) for name, share in self.shares.items()}
        return {key: sum(shares[k] * v.get(key, 0.0) for k, v in errors.items()) for key in names}

    def _species_arrays(self, name: str, state: State, sample: Sample) -> Arrays:
        """The arrays of one species, whose f has its share as its mass."""
        arrays = self.members[name].arrays(state)
        return arrays | {"f": (arrays["f"][0], self.shares[name] * arrays["f"][1])}

    def arrays(self, state: State) -> Arrays:
        samples, parts = self.stored_samples(state), self._states(state).items()
        return join_species({k: self._species_arrays(k, part, samples[k]) for k, part in parts})
