"""Finding the work that shots share."""

import numpy as np


def distinct_rows(packed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A row number for each distinct row of bytes, in lexicographic order, and each row's place."""
    words = np.zeros((len(packed), max(1, -(-packed.shape[1] // 8)) * 8), np.uint8)
    words[:, : packed.shape[1]] = packed
    short = words.shape[1] == 8  # integers sort several times faster than strings of bytes
    keys = words.view(">u8").astype(np.uint64) if short else words.view(f"V{words.shape[1]}")
    distinct, places = np.unique(keys.ravel(), return_inverse=True)
    numbers = np.empty(len(distinct), np.int64)
    numbers[places] = np.arange(len(packed))
    return numbers, places


def unpack_rows(packed: np.ndarray, count: int) -> np.ndarray:
    """The first ``count`` bits of each row of little-endian bytes."""
    return np.unpackbits(packed, axis=1, count=count, bitorder="little")
