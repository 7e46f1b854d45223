"""Steps that pause wherever they need a sum over the swarm, so that species can take them together.

Such a step is a generator. At each pause it yields a `Question`, and is sent the answer. The steps
of all species pause equally often, at the same stages, and none goes on before all are answered.
"""

from collections.abc import Callable, Generator, Mapping
from typing import Any, NamedTuple, TypeVar

from torch import Tensor

from swarmtorch.errors import naming_species
from swarmtorch.forcing.species import Body, OwnSums, Scene, Vantage
from swarmtorch.forcing.weights import Known, WeightEvaluator, Weights
from swarmtorch.lazy import Scalar
from swarmtorch.physics.forces.base import Motion, Sums

T = TypeVar("T")
Prediction = Callable[[float], Tensor]  # the motion after so long


class Question(NamedTuple):
    """A species as it now is, and what it wants to compute from the sums over all of them."""

    body: Body
    answer: Callable[[Sums], Any]
    ahead: float = 0.0  # the time for which it wants the motion of the others predicted


Stages = Generator[Question, Any, T]


def once(compute: Callable[..., Tensor]) -> Callable[..., Tensor]:
    """Return `compute`, made to run once for any arguments. `functools.cache` is slow to set up."""
    found: dict[tuple[Any, ...], Tensor] = {}

    def result(*arguments: Any) -> Tensor:
        if arguments not in found:
            found[arguments] = compute(*arguments)
        return found[arguments]

    return result


def present(sums: OwnSums, motion: Motion) -> Body:
    """A body whose motion is not predicted."""
    return Body(sums, lambda _: motion())


def for_guess(
    evaluator: WeightEvaluator, sums: OwnSums, t: float, motion: Motion, known: Known
) -> Question:
    """The question for `evaluator.guess`."""
    return Question(present(sums, motion), lambda seen: evaluator.guess(seen, t, motion, known))


def for_correction(
    evaluator: WeightEvaluator, body: Body, t: float, ahead: float, guess: Weights
) -> Question:
    """The question for `evaluator.correct`, with the motion that all will have `ahead`."""

    def answer(seen: Sums) -> Weights:
        return evaluator.correct(seen, t, lambda: body.motion(ahead), guess)

    return Question(body, answer, ahead)


def for_nothing(body: Body) -> Question:
    """The question of a species that pauses only so that others may see it."""
    return Question(body, lambda _: None)


def take_alone(stages: Stages[T], vantage: Vantage) -> T:
    """Take a step of one swarm, or of one species while the others stand still."""
    answer = None
    while True:
        try:
            question = stages.send(answer)
        except StopIteration as end:
            return end.value
        answer = question.answer(vantage(question.body.sums))


def take_together(steps: Mapping[str, Stages[T]], shares: Mapping[str, Scalar]) -> dict[str, T]:
    """Take a step of every species, stage by stage."""
    answers: dict[str, Any] = dict.fromkeys(steps)
    while True:
        questions, outcomes = {}, {}
        for name, stages in steps.items():
            with naming_species(name):
                try:
                    questions[name] = stages.send(answers[name])
                except StopIteration as end:
                    outcomes[name] = end.value
        if outcomes:
            assert not questions, "the steps of all species have the same stages"
            return outcomes
        scene = Scene({name: each.body for name, each in questions.items()}, shares)
        for name, (body, answer, ahead) in questions.items():
            with naming_species(name):
                answers[name] = answer(scene.seen_by(name, body.sums, ahead))
