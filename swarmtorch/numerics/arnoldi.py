"""Arnoldi's method for eigenvalues, with a test of where it cannot have missed one."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

_CHANCE_OF_A_MISS = 1e-3


class Arnoldi:
    """An Arnoldi iteration for a real `matrix`, which is given as a function of vectors.

    It starts from a seeded random vector of length `size`, and has room for `most_steps` steps.
    """

    def __init__(self, matrix: Callable[[Tensor], Tensor], size: int, most_steps: int) -> None:
        self._matrix, self.steps = matrix, 0
        self._vectors = torch.empty(most_steps + 1, size, dtype=torch.float64)
        self._hessenberg = torch.zeros(most_steps + 1, most_steps, dtype=torch.float64)
        start = self._vectors[0].normal_(generator=torch.Generator().manual_seed(0))
        start /= start.norm()

    def extend(self, steps: int) -> None:
        """Continue the iteration until it has taken `steps` steps in all."""
        for j in range(self.steps, steps):
            known, column = self._vectors[: j + 1], self._hessenberg[: j + 2, j]
            new = self._matrix(known[j])
            for _ in range(2):  # orthogonalise twice, since one pass leaves too much rounding
                parts = known @ new
                new, column[:-1] = new - parts @ known, column[:-1] + parts
            column[-1] = new.norm()
            self._vectors[j + 1], self.steps = new / column[-1], j + 1

    def ritz(self) -> tuple[Tensor, Tensor, Tensor]:
        """Return the Ritz values (approximate eigenvalues), their residuals, and their vectors.

        Each vector is a row of coefficients in the Krylov basis, which `vector` expands.
        """
        values, shares = torch.linalg.eig(self._hessenberg[: self.steps, : self.steps])
        return values, self._hessenberg[self.steps, self.steps - 1] * shares[-1].abs(), shares.T

    def vector(self, shares: Tensor) -> Tensor:
        """The complex vector whose coefficients in the Krylov basis are `shares`."""
        known = self._vectors[: self.steps]
        return torch.complex(shares.real @ known, shares.imag @ known)

    def rules_out(self, z: Tensor) -> Tensor:
        """Return for each complex `z` whether an eigenvalue near it would have been found by now.

        The j-th vector is qⱼ(matrix) times the first, for a polynomial qⱼ. The vectors are
        orthonormal, so an eigenvalue z whose eigenvector has the share γ in the first obeys
        γ²·Σ|qⱼ(z)|² ≤ 1. A random vector gives γ ≈ 1/√size.
        """
        hessenberg, q = self._hessenberg.to(z), z.new_ones(self.steps + 1, len(z))
        for j in range(self.steps):
            q[j + 1] = (z * q[j] - hessenberg[: j + 1, j] @ q[: j + 1]) / hessenberg[j + 1, j]
        return (q.abs() > math.sqrt(self._vectors.shape[1]) / _CHANCE_OF_A_MISS).any(0)
