"""Diffusion in velocity, at many points of space at once. Here f is [point, *velocity lattice]."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import torch
from torch import Tensor

from swarmtorch.errors import SimulationError
from swarmtorch.numerics.lattice import Lattice, apply_along
from swarmtorch.numerics.pcg import Solution, pcg

_ROUNDING = 1e-15  # of a sum over waves


@dataclass(frozen=True, eq=False)
class Implicit:
    """A backward Euler step of the diffusion, (I − fourier·Δ)f' = f.

    `fourier` is δ·D/h² for a time δ and a spacing h, and the Laplacian Δ has unit spacing. It
    is one number, or is [point, 1, ...] in the shape of f.
    """

    fourier: Tensor
    max_iterations: int

    @property
    def tolerance(self) -> float:
        return 1e-7 if self.fourier.dtype == torch.float32 else 1e-14

    def at(self, points: Tensor | slice) -> "Implicit":
        """The step of some of the points."""
        return replace(self, fourier=self.fourier[points]) if self.fourier.ndim else self

    def smoothing(self, dim: int) -> Tensor:
        """The weight s of the preconditioner I + s·Δ, the best one of degree 1 in the matrix.

        Unlike Jacobi's preconditioner it keeps a residual's sum at 0, so every iterate has the
        right mass.
        """
        return self.fourier / (1 + 4 * dim * self.fourier)


@dataclass(frozen=True, eq=False)
class Exponential:
    """The exact flow of the discretised ∂ₜf = ∇·(D∇f + γvf), as one matrix for every axis."""

    matrix: Tensor
    bandwidth: int

    @classmethod
    def over(
        cls,
        half_variance: Tensor,
        lattice: Lattice,
        like: Tensor,
        confinement: float | Tensor = 1.0,
    ) -> "Exponential":
        """Build the flow over a time δ, where `half_variance` is δ·D and `confinement` is γ/D.

        Scharfetter–Gummel fluxes keep the Maxwellian exactly. The operator is a Kronecker sum,
        so its exponential is the Kronecker product of the one-dimensional one.
        """
        peclet = confinement * (lattice.axis()[:-1] + lattice.spacing / 2) * lattice.spacing
        hops = torch.diag(bernoulli(peclet), -1) + torch.diag(bernoulli(-peclet), 1)
        generator = (hops - torch.diag(hops.sum(0))) / lattice.spacing**2
        exact = torch.linalg.matrix_exp(half_variance * generator)
        significant = exact > torch.finfo(like.dtype).eps / 16
        return cls((exact * significant).to(like), int(significant.nonzero().diff().abs().max()))

    def at(self, points: Tensor | slice) -> "Exponential":
        """The step of some of the points, which is the same for all."""
        return self


@lru_cache(32)
def _waves(n: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """The eigenvalue of Δ for each wave on a ring of 2n cells, and its part in a single cell."""
    waves = torch.arange(n + 1, dtype=torch.float64, device=device)
    counts = 2 - (waves % n == 0).double()  # the first wave and the last have no twin
    shapes = counts[:, None] / (2 * n) * (math.pi / n * waves[:, None] * waves).cos()
    return 2 * (math.pi / n * waves).cos() - 2, shapes


@lru_cache(32)
def _distances(n: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """The distance between any two of n cells: directly, and by way of the nearer boundary."""
    cells = torch.arange(n, device=device)
    return (cells[:, None] - cells).abs().flatten(), n - (
        cells[:, None] + cells + 1 - n
    ).abs().flatten()


@dataclass(frozen=True, eq=False)
class LocalExponential:
    """The exact flow of the discretised ∂ₜf = DΔf, with another D at each point.

    A cell's content spreads alike wherever it lies, and what passes the boundary is mirrored back.
    """

    spreads: Tensor  # [point, distance]: the share that goes so many cells, up to n
    n: int

    @classmethod
    def over(cls, fourier: Tensor, n: int, like: Tensor) -> "LocalExponential":
        """Build the flow for the numbers δ·D/h², from the waves on a ring of 2n cells."""
        rates, shapes = _waves(n, fourier.device)
        spreads = (fourier.double()[:, None] * rates).exp() @ shapes
        significant = spreads > max(torch.finfo(like.dtype).eps / 16, _ROUNDING)
        width = int(significant.any(0).nonzero().max()) + 1
        return cls((spreads * significant)[:, :width].to(like).contiguous(), n)

    @property
    def bandwidth(self) -> int:
        return min(self.spreads.shape[1], self.n) - 1

    @cached_property
    def matrices(self) -> Tensor:
        """The matrix of each point, as [point, n, n]."""
        spreads = torch.nn.functional.pad(self.spreads, (0, self.n + 1 - self.spreads.shape[1]))
        direct, mirrored = (spreads.index_select(1, k) for k in _distances(self.n, spreads.device))
        return (direct + mirrored).view(-1, self.n, self.n)

    def at(self, points: Tensor | slice) -> "LocalExponential | Exponential":
        """The step of some of the points. One that was built for a single point serves all."""
        if len(self.spreads) == 1:
            return Exponential(self.matrices[0], self.bandwidth)
        return replace(self, spreads=self.spreads[points])


DiffusionStep = Implicit | Exponential | LocalExponential


def bernoulli(z: Tensor) -> Tensor:
    """The Bernoulli function z/(eᶻ − 1): a Scharfetter–Gummel weight for a potential step z."""
    small = z.abs() < 1e-6
    safe = torch.where(small, 1, z)
    return torch.where(small, 1 - z / 2, safe / torch.expm1(safe))


def laplacian(f: Tensor) -> Tensor:
    """The Laplacian over all axes but the first, with unit spacing and no boundary flux."""
    total = torch.zeros_like(f)
    for axis in range(1, f.ndim):
        slope = f.diff(dim=axis, append=f.narrow(axis, -1, 1))
        total = total + (slope - slope.roll(1, axis))
    return total


def solve_implicit(f: Tensor, step: Implicit) -> Solution:
    """Solve the backward Euler system at each point, by preconditioned conjugate gradients."""
    smoothing = step.smoothing(f.ndim - 1)
    return pcg(
        lambda x: x - step.fourier * laplacian(x),
        lambda residual: residual + smoothing * laplacian(residual),
        f,
        step.tolerance,
        step.max_iterations,
    )


class _ImplicitSolve(torch.autograd.Function):
    """A differentiable `solve_implicit`. By symmetry, the backward pass is one more such solve."""

    @staticmethod
    def forward(ctx: Any, f: Tensor, fourier: Tensor, max_iterations: int) -> tuple[Tensor, Tensor]:
        x, iterations = solve_implicit(f, Implicit(fourier, max_iterations))
        ctx.save_for_backward(x, fourier)
        ctx.max_iterations = max_iterations
        ctx.mark_non_differentiable(iterations)
        return x, iterations

    @staticmethod
    def backward(ctx: Any, upstream: Tensor, _: Tensor) -> tuple[Tensor, Tensor, None]:
        x, fourier = ctx.saved_tensors
        adjoint, iterations = solve_implicit(upstream, Implicit(fourier, ctx.max_iterations))
        require_convergence(int(iterations.max()), ctx.max_iterations)
        return adjoint, (adjoint * laplacian(x)).sum_to_size(fourier.shape), None


def require_convergence(iterations: int, max_iterations: int) -> None:
    """Raise a `SimulationError` if conjugate gradients ran out of iterations."""
    if iterations > max_iterations:
        raise SimulationError(
            f"The conjugate-gradient (CG) solve of the diffusion did not converge in "
            f"{max_iterations} iterations. Raise scheme.cg_max_iterations, or lower dt."
        )


def diffuse(f: Tensor, step: DiffusionStep | None) -> Solution:
    """Apply one diffusion step, keeping f ≥ 0 and each point's mass. None leaves f as it is."""
    iterations = torch.zeros(len(f), dtype=torch.int32, device=f.device)
    if step is None:
        return Solution(f, iterations)
    if isinstance(step, Implicit):
        x, iterations = _ImplicitSolve.apply(f, step.fourier, step.max_iterations)
    elif isinstance(step, Exponential):
        x = apply_along(step.matrix, f, range(1, f.ndim))
    else:
        x = f
        for _ in range(1, f.ndim):  # each axis goes last in turn
            x = (x.reshape(len(f), step.n, -1).mT @ step.matrices).view(f.shape)
    return Solution(_fix_sign_and_mass(x.flatten(1), f.flatten(1)).view_as(f), iterations)


def _fix_sign_and_mass(x: Tensor, f: Tensor) -> Tensor:
    """Clip the diffused `x` at 0, and give each point the mass that it had in `f`.

    Rounding and CG's tolerance cause both errors. The error of mass is one-sided, several 1e-8 per
    step in float32, so it would add up over a long run. It is too small to correct with a factor,
    so it is added to each point's largest cell.
    """
    x = torch.where(x < 0, 0, x)
    lost = (f - x).detach().sum(1, keepdim=True, dtype=torch.float64)
    return x.scatter_add(1, x.argmax(1, keepdim=True), lost.to(x.dtype))
