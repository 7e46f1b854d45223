"""The growth of a wave among swimmers that jam, in py-pde. It does not import swarmtorch.

`python py_pde_wave.py 128 16` prints the rate and the seconds, for 128² × 16 cells, as JSON.
"""

import json
import math
import sys
import time

import numba
import numpy as np
import pde

SIZE, WAVE, SPEED, PACKING = 20 * math.pi, (0.3, 0.4), 8.0, 0.75


class Jamming(pde.PDEBase):
    """∂ₜf = −∇·(s(1 − ρ)e·f) + Δf + ∂θ²f, with ρ the mean of f over θ. It is compiled by Numba."""

    def evolution_rate(self, state, t=0):
        return pde.ScalarField(state.grid, self.make_evolution_rate(state, "numba")(state.data, t))

    def make_evolution_rate(self, state, backend):
        grid, theta = state.grid, state.grid.axes_coords[2]
        d_dx, d_dy, laplace = (
            grid.make_operator(name, bc="periodic", backend=backend)
            for name in ("d_dx", "d_dy", "laplace")
        )
        vx, vy, count = SPEED * np.cos(theta), SPEED * np.sin(theta), len(theta)

        @numba.njit
        def rate(f, t):
            slowed = f * (1 - np.expand_dims(f.sum(2), 2) / count)
            return laplace(f) - vx * d_dx(slowed) - vy * d_dy(slowed)

        return rate


def measure(n: int, headings: int) -> dict[str, float]:
    grid = pde.CartesianGrid([[0, SIZE], [0, SIZE], [0, math.tau]], [n, n, headings], periodic=True)
    wave = np.cos(grid.cell_coords[..., :2] @ np.array(WAVE))
    state = pde.ScalarField(grid, PACKING * (1 + 1e-3 * wave))
    # Euler's step is the quickest here, since the diffusion bounds any explicit step.
    dt = 1 / math.ceil(max(2.2 * (grid.discretization**-2.0).sum(), 50))
    begun = time.perf_counter()
    step = pde.solvers.EulerSolver(Jamming(), backend="numba").make_stepper(state, dt)
    step(state.copy(), 0, dt)
    compiled, sizes = time.perf_counter(), []
    for start, end in (0, 4), (4, 6):
        step(state, start, end)
        sizes.append(float((state.data * wave).mean()))
    seconds = time.perf_counter() - compiled
    return {
        "rate": math.log(sizes[1] / sizes[0]) / 2,
        "seconds": seconds,
        "compiling": compiled - begun,
    }


if __name__ == "__main__":
    print(json.dumps(measure(*map(int, sys.argv[1:]))))
