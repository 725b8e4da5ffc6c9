"""What the phases of the solver share in laying out their memory."""

import numpy as np

NONE = -1
MIXER = np.uint64(0x9E3779B97F4A7C15)  # for hashes: 2^64 over the golden ratio


class OutOfRoomError(Exception):
    """A shot outgrew its memory. The caller makes more, and does the work again."""


class TableFullError(Exception):
    """A sweep outgrew its table. The caller makes a larger one, and sweeps again."""


def record(**fields: str) -> np.dtype:
    """The type of a structure with these fields."""
    return np.dtype(list(fields.items()), align=True)


def counters(*names: str, **others: str) -> np.void:
    """One structure of zeros: an integer for each name, and other fields by their types."""
    return np.zeros(1, record(**others, **dict.fromkeys(names, "i8")))[0]
