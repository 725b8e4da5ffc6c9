"""Judging the passes of a fit by shots that it does not see."""

import math

import numpy as np

_FEWEST_SHOTS = 20  # fewer would say nothing
_PATIENCE = 2  # passes without a gain
_NEGLIGIBLE = 0.01  # of all that the fit has gained
_STANDARD_ERRORS = 2.0


def split_shots(
    count: int, share: float, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The shots to train on, and those held out. They are drawn at random, as devices drift."""
    held = int(share * count)
    held_out, training = np.split(random.permutation(count), [held if held >= _FEWEST_SHOTS else 0])
    return np.sort(training), np.sort(held_out)


def paired_gain(after: np.ndarray, before: np.ndarray) -> tuple[float, float]:
    """The mean gain in the log-likelihood of the same shots, and its standard error."""
    gains = after - before
    return float(gains.mean()), float(gains.std(ddof=1)) / math.sqrt(len(gains))


class Referee:
    """Follows the held-out log-likelihoods, one a shot, from those at the start of the fit."""

    def __init__(self, start: np.ndarray) -> None:
        self._start = self._best = start
        self._stale_passes = 0

    @property
    def has_seen_enough(self) -> bool:
        """Whether further passes would only fit noise."""
        return self._stale_passes >= _PATIENCE

    def accepts(self, logs: np.ndarray) -> bool:
        """Whether this pass should replace the model kept so far.

        A tie within the noise goes to the later pass, which the training shots favour.
        """
        gain, error = paired_gain(logs, self._best)
        total = float((logs - self._start).mean())
        is_fresh = gain > max(0.0, min(_STANDARD_ERRORS * error, _NEGLIGIBLE * total))
        self._stale_passes = 0 if is_fresh else self._stale_passes + 1
        if gain > 0:
            self._best = logs
        return total > 0 and gain > -error
