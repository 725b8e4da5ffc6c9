"""Decoding one window after another."""

import numpy as np

from tnbp.decoders.result import DecodingResult
from tnbp.decoders.window.cutting import Window


class Slide:
    """What the windows decoded so far have committed, for a batch of shots.

    Attributes:
        observables: (shots, observables) bool, the flips so far.
        feasible: False where some window found no error.
    """

    def __init__(self, shots: int, observables: int) -> None:
        self.observables = np.zeros((shots, observables), np.bool_)
        self.feasible = np.ones(shots, np.bool_)
        self._carry = np.zeros((shots, 0), np.uint8)  # flips, from the next window's first detector

    def decode(
        self, window: Window, bits: np.ndarray, priors: np.ndarray | None = None
    ) -> DecodingResult:
        """Decode the next window, whose detection events `bits` may be overwritten, and commit."""
        overlap = min(bits.shape[1], self._carry.shape[1])
        bits[:, :overlap] ^= self._carry[:, :overlap]
        if len(bits) == 1:  # some decoders have a shortcut for one shot
            result = window.decoder.decode(bits[0], priors=None if priors is None else priors[0])
        else:
            result = window.decoder.decode_batch(bits, priors=priors)
        logicals = self.observables.shape[1]
        self.observables ^= result.observables[:, :logicals]
        self.feasible &= result.feasible
        earlier, places = self._carry[:, window.advance :], window.carried - window.advance
        self._carry = np.zeros((len(bits), places.max(initial=earlier.shape[1] - 1) + 1), np.uint8)
        self._carry[:, places] = result.observables[:, logicals:]
        self._carry[:, : earlier.shape[1]] ^= earlier
        return result
