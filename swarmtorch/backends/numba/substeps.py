"""The substeps that each point needs. As tensor code this takes a dozen small operations."""

import numpy as np

from swarmtorch.backends.numba.runtime import Array, claim_task, kernel


@kernel
def count_substeps(
    queue: Array,
    scratch: Array,
    weights: Array,
    bounds: Array,
    per_rate: float,
    density: Array,
    empty_below: float,
    substeps: Array,
) -> None:
    """Compute `Backend.count_substeps` as one task, in floats: ∞ where the drift is not finite.

    `per_rate` is the duration divided by the limit of the Courant number.
    """
    if claim_task(queue):
        return
    for point in range(len(weights)):
        fastest = check = 0.0
        for bound in range(bounds.shape[1]):
            rate = 0.0
            for term in range(len(bounds)):
                rate += abs(weights[point, term]) * bounds[term, bound]
            fastest, check = max(fastest, rate), check + rate  # a sum keeps a NaN
        count = max(np.ceil(fastest * per_rate), 1.0)
        if density[point] < empty_below:
            count = 0.0
        substeps[point] = count if check < np.inf else np.inf
