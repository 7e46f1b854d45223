"""Random numbers from a run's seed."""

import numpy as np
import torch


def short_seed(seed: int) -> int:
    """Hash a seed of more than 32 bits down to 32, which is all that torch's generator reads."""
    return seed if seed < 2**32 else int(np.random.SeedSequence(seed).generate_state(1)[0])


def derived_seed(seed: int, *indices: int) -> int:
    """A further seed, whose numbers are independent of those of any nearby `seed`."""
    return int(np.random.SeedSequence(seed, spawn_key=indices).generate_state(1)[0])


def seeded_generator(seed: int) -> torch.Generator:
    return torch.Generator().manual_seed(short_seed(seed))
