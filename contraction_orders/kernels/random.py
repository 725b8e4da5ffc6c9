"""Random numbers whose state belongs to the caller."""

import numpy as np

from contraction_orders.compiled.jit import kernel


@kernel
def next_state(state: np.uint64) -> np.uint64:
    """Knuth's 64-bit linear congruential generator. Use only the high bits."""
    return state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)


@kernel
def uniform(state: np.ndarray) -> float:
    state[0] = next_state(state[0])
    return (state[0] >> np.uint64(11)) * 2.0**-53
