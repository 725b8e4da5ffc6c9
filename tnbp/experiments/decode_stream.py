"""Decoding a stream of shots in bounded memory, and keeping account of doubtful ones."""

import csv
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import IO

import numpy as np

from tnbp.decoders.base import Decoder, pack_rows
from tnbp.decoders.result import DecodingResult
from tnbp.experiments.models import DecodedModel
from tnbp.experiments.pacing import Pacer, result_bytes
from tnbp.support.compiled.events import timed_warm
from tnbp.support.progress import progress

_STATUS_COLUMNS = {
    "feasible": "feasible",
    "exact": "exact",
    "converged": "converged",
    "weight": "weights",
    "lower_bound": "lower_bounds",
    "confidence": "confidence",
    "gap": "gaps",
    "gap_exact": "gaps_exact",
}


@dataclass
class StreamTally:
    """Running totals. `unproved` stays None for a decoder that proves nothing."""

    shots: int = 0
    seconds: float = 0.0
    infeasible: int = 0
    first_infeasible: int | None = None
    unproved: int | None = None

    def add(self, result: DecodingResult, seconds: float, numbers: range) -> None:
        """Count a batch. `numbers` are the places of all shots in the recording."""
        infeasible = np.flatnonzero(~result.feasible)
        if len(infeasible) and self.first_infeasible is None:
            self.first_infeasible = numbers[self.shots + int(infeasible[0])] + 1
        if result.exact is not None:
            self.unproved = (self.unproved or 0) + int((result.feasible & ~result.exact).sum())
        self.infeasible += len(infeasible)
        self.shots += len(result.feasible)
        self.seconds += seconds


def decode_stream(
    decoder: Decoder,
    model: DecodedModel,
    batches: Iterable[np.ndarray],
    tally: StreamTally,
    *,
    numbers: range,
    output_bits: int,
    expected: int | None,
) -> Generator[DecodingResult, None, None]:
    """Results in the order of the shots, each small enough to unpack to `output_bits` a shot."""
    pacer = Pacer(model.problem.num_detectors + output_bits)
    with progress("Decoding", expected) as advance:
        for syndromes in pacer.split(batches):
            packed = model.for_decoders(pack_rows(syndromes))
            result, seconds = timed_warm(partial(decoder.decode_batch, packed, bit_packed=True))
            pacer.record(len(syndromes), seconds, result_bytes(result))
            tally.add(result, seconds, numbers)
            advance(len(syndromes))
            yield result


def log_status(
    results: Iterable[DecodingResult], stream: IO[str], numbers: range
) -> Iterator[DecodingResult]:
    """Pass results on, after writing one CSV row a shot with what the decoder knows of it.

    `numbers` are the shots' places in the recording. The file counts them from 1.
    """
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(["shot", *_STATUS_COLUMNS])
    done = 0
    for result in results:
        count = len(result.feasible)
        fields = (getattr(result, field) for field in _STATUS_COLUMNS.values())
        columns = [[""] * count if field is None else (field + 0).tolist() for field in fields]
        shots = (number + 1 for number in numbers[done : done + count])
        writer.writerows(zip(shots, *columns, strict=True))
        done += count
        yield result
