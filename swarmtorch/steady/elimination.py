"""Solves (L − shift)c = b, by eliminating the harmonics from the highest down."""

import torch
from torch import Tensor

from swarmtorch.steady.operator import Coupling, Operator


class _Block:
    """The coupling from one harmonic, laid out to act on columns [i·j, column]."""

    def __init__(self, in_radius: Tensor, in_speed: Tensor) -> None:
        self._in_radius = in_radius.transpose(0, 1).flatten(0, 1)  # [i·term, i]
        self._in_speed = in_speed.transpose(0, 1).flatten(1)  # [j, term·j]

    def __matmul__(self, columns: Tensor) -> Tensor:
        radial, count = self._in_radius.shape[1], columns.shape[1]
        mixed = self._in_radius @ columns.reshape(radial, -1)
        if count == 1:
            return (mixed.view(radial, -1) @ self._in_speed.T).view(-1, 1)
        return torch.bmm(self._in_speed.expand(radial, -1, -1), mixed.view(radial, -1, count)).view(
            -1, count
        )


def _blocks(coupling: Coupling) -> list[_Block]:
    return [_Block(*each) for each in zip(*coupling, strict=True)]


class Elimination:
    """A block-tridiagonal factorisation of L − shift. Calling it solves (L − shift)c = b.

    It holds the inverse of each Schur complement, Sₖ = Lₖₖ − shift − Lₖ,ₖ₊₁ Sₖ₊₁⁻¹ Lₖ₊₁,ₖ.
    """

    def __init__(self, operator: Operator, shift: float) -> None:
        up, (count, radial, speed) = operator.couplings[1], operator.shape
        self._up, self._down = _blocks(up), _blocks(operator.couplings[-1])
        up_transposed = _blocks(Coupling(up.in_radius.mT, up.in_speed.mT))
        self._inverses: list[Tensor] = []
        block = torch.zeros(radial * speed, radial * speed, dtype=torch.float64)
        for k in reversed(range(count)):
            if self._inverses:
                block = (self._down[k] @ (up_transposed[k] @ self._inverses[0].T).T).neg_()
            within = block.view(radial, speed, radial, speed).diagonal(dim1=0, dim2=2)
            within += operator.relaxation[k, :, :, None]
            block.diagonal().sub_(shift)
            self._inverses.insert(0, torch.linalg.inv_ex(block).inverse)

    def __call__(self, b: Tensor, first: int = 0) -> Tensor:
        """Solve for right-hand sides `b` [column, k, i, j], with c = 0 for all k < `first`."""
        columns, last = b.flatten(2).permute(1, 2, 0), len(self._inverses) - 1
        c = list(torch.zeros_like(columns))
        for k in range(last, first - 1, -1):
            known = columns[k] - self._down[k] @ c[k + 1] if k < last else columns[k]
            c[k] = self._inverses[k] @ known
        for k in range(first, last):
            c[k + 1] -= self._inverses[k + 1] @ (self._up[k] @ c[k])
        return torch.stack(c).permute(2, 0, 1).reshape(b.shape)


class ResponseElimination:
    """A solver like `Elimination`, for L plus the `response` of the force to a change of ρ.

    The response has a low rank, so Woodbury's identity adds it. `frozen` solves without it.
    """

    def __init__(self, operator: Operator, response: Tensor, shift: float) -> None:
        self.frozen, self._density = Elimination(operator, shift), operator.density
        self._answers = self.frozen(response).contiguous()
        feedback = torch.eye(len(response)) + operator.density(self._answers)
        self._feedback = torch.linalg.inv_ex(feedback).inverse

    def __call__(self, b: Tensor) -> Tensor:
        c = self.frozen(b)
        return c - torch.tensordot(self._density(c) @ self._feedback, self._answers, 1)
