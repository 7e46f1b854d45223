"""The kinetic models of a mixture."""

from swarmtorch.choices.lattices import typed
from swarmtorch.choices.setup import Setup
from swarmtorch.models.accuracy import Evidence, Excess, Values
from swarmtorch.models.base import Coarsening
from swarmtorch.models.kinetic.homogeneous import Homogeneous
from swarmtorch.models.kinetic.phase_space import Kinetic
from swarmtorch.models.kinetic.refinement import refinement_warning
from swarmtorch.models.memory import require_step_memory
from swarmtorch.models.mixture import Mixed
from swarmtorch.physics.names import join_species, split_species


class MixedGrids(Mixed):
    """A mixture in which each species has a grid of its own velocities."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        own = [member.coarsening for member in self.members.values() if member.coarsening]
        space, velocity, step, effect, apart = zip(*own, strict=True)
        self.coarsening = Coarsening(max(space), max(velocity), max(step), min(effect), max(apart))

    def errors(self, evidence: Evidence) -> Values:
        if not (whole := split_species(super().errors(evidence), self.members)[""]):
            return {}
        own = {k: self.members[k].errors(each) for k, each in evidence.by_species().items()}
        of_means = self._by_share(own)
        whole |= {name: of_means[name] for name in ("mean_speed_sq", *evidence.observables)}
        return join_species({"": whole, **own})

    def error_warning(self, evidence: Evidence, excess: Excess) -> str:
        return refinement_warning(self, evidence, excess)


class MixedKinetic(MixedGrids):
    name, member = Kinetic.name, Kinetic

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        sizes = [each.f_bytes for each in self.members.values() if isinstance(each, Kinetic)]
        assert self.space is not None
        # A step copies one species at a time, and the others are only held.
        held = 2 * (sum(sizes) - max(sizes)) / setup.backend.copies_of_f
        nodes = {"grid.nx": self.space.n, "grid.nv": typed(setup.grid.nv)}
        require_step_memory(setup.backend, max(sizes) + held, self.like, **nodes)


class MixedHomogeneous(MixedGrids):
    name, member = Homogeneous.name, Homogeneous
