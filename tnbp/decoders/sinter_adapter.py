"""Our decoders as sinter's custom decoders."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import sinter
import stim

from tnbp.decoders.base import Decoder
from tnbp.decoders.registry import Decoders, DecoderSpec, parse_decoders
from tnbp.problems.problem import DecodingProblem


def sinter_decoders(
    decoders: Decoders = ("map", "ml", "bposd"), *, discard_unproved: bool = False
) -> dict[str, sinter.Decoder]:
    """The `custom_decoders` of `sinter.collect`.

    Args:
        decoders: a list, or a mapping from labels of your own. Each is a name such as
            "bposd:osd_order=60", a class or function that builds a decoder from the problem, or
            a built decoder, which is built again with the same arguments for each of sinter's
            models.
        discard_unproved: count infeasible and unproved shots as sinter's discards, where by
            default every shot is scored by its prediction. The names then end in "-discard", so
            that the two kinds of statistics never merge.

    Returns:
        The decoders, each named "tnbp-" and its label.

    Raises:
        InputError: for an unknown name or option, or something that is not a decoder.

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
        decoder = self.spec.build(DecodingProblem.from_dem(dem), threads=1, rebuild=True)
        return _CompiledDecoder(decoder, self.discard_unproved)

    def decode_via_files(self, *, dem_path: Path, **files: Any) -> None:
        """Predictions for every shot: `sinter.predict_observables` has no place for discards."""
        scoring = replace(self, discard_unproved=False)
        sinter.Decoder.decode_via_files(scoring, dem_path=dem_path, **files)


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
