"""Batch sizes that follow the decoders' speed, which ranges from microseconds to seconds a shot."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse

from tnbp.decoders.result import DecodingResult

_FIRST_SHOTS = 32
_GROWTH = 8
_SECONDS_PER_BATCH = 1.0
_BYTES_PER_BATCH = 2**25
_MAX_SHOTS = 2**16


class Pacer:
    """Sizes batches to take about a second and some megabytes. Results never depend on it."""

    def __init__(self, bits_per_shot: int) -> None:
        self._bits_per_shot = bits_per_shot
        self._shots = 0
        self._seconds = 0.0
        self._bytes = 0

    def record(self, shots: int, seconds: float, result_bytes: int) -> None:
        """Note what a finished batch cost."""
        self._shots += shots
        self._seconds += seconds
        self._bytes += result_bytes

    def size(self) -> int:
        """How many shots the next batch should hold."""
        if not self._shots:
            return _FIRST_SHOTS
        by_time = _SECONDS_PER_BATCH * self._shots / max(self._seconds, 1e-9)
        by_memory = _BYTES_PER_BATCH / (1 + self._bits_per_shot + self._bytes / self._shots)
        return max(_FIRST_SHOTS, int(min(by_time, by_memory, _GROWTH * self._shots, _MAX_SHOTS)))

    def ranges(self, shots: int) -> Iterator[range]:
        """Consecutive ranges that cover all shots."""
        start = 0
        while start < shots:
            batch = range(start, min(shots, start + self.size()))
            start = batch.stop
            yield batch

    def split(self, batches: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """The same shots, with each batch cut into pieces of the present size."""
        for batch in batches:
            yield from (batch[part.start : part.stop] for part in self.ranges(len(batch)))


def result_bytes(result: DecodingResult) -> int:
    """The memory that a result takes."""
    total = 0
    for field in (getattr(result, name) for name in vars(result)):
        if sparse.issparse(field):
            total += field.data.nbytes + field.indices.nbytes
        elif field is not None:
            total += field.nbytes
    return total
