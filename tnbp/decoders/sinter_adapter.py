"""Our decoders as sinter's custom decoders."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import sinter
import stim

from tnbp.decoders.base import Decoder
from tnbp.decoders.registry import DecoderSpec, parse_decoders
from tnbp.problems.problem import DecodingProblem


def sinter_decoders(
    decoders: str | Iterable[str] = ("map", "ml", "bposd"), *, discard_unproved: bool = False
) -> dict[str, sinter.Decoder]:
    """The `custom_decoders` of `sinter.collect`, each named "tnbp-" and its name here.

    Every shot is scored by its prediction. With `discard_unproved`, infeasible and unproved
    shots count as sinter's discards instead, and the names end in "-discard" so that the two
    kinds of statistics never merge.

    >>> list(sinter_decoders())
    ['tnbp-map', 'tnbp-ml', 'tnbp-bposd']
    """
    suffix = "-discard" if discard_unproved else ""
    return {
        f"tnbp-{spec.label}{suffix}": _SinterDecoder(spec, discard_unproved)
        for spec in parse_decoders(decoders)
    }


@dataclass(frozen=True)
class _SinterDecoder(sinter.Decoder):
    spec: DecoderSpec
    discard_unproved: bool

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        # One thread, because sinter starts a process for each core.
        decoder = self.spec.build(DecodingProblem.from_dem(dem), threads=1)
        return _CompiledDecoder(decoder, self.discard_unproved)


@dataclass(frozen=True)
class _CompiledDecoder(sinter.CompiledDecoder):
    decoder: Decoder
    discard_unproved: bool

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: np.ndarray) -> np.ndarray:
        result = self.decoder.decode_batch(bit_packed_detection_event_data, bit_packed=True)
        predictions = np.packbits(result.observables, axis=1, bitorder="little")
        if not self.discard_unproved:
            return predictions
        kept = result.feasible if result.exact is None else result.feasible & result.exact
        # sinter discards a shot whose extra byte is not zero.
        return np.column_stack([predictions, ~kept]).astype(np.uint8)
