"""From what the user gives to the windows: their sizes, the rounds, and the inner decoder."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tnbp.decoders.foreign import is_sinter_decoder
from tnbp.decoders.registry import DecoderSpec
from tnbp.decoders.window.cutting import Cut, Window, cut_windows
from tnbp.problems.decomposition import Decomposition, read_decomposition
from tnbp.problems.problem import DecodingProblem
from tnbp.problems.rounds import detector_rounds
from tnbp.support.advice import advised
from tnbp.support.checks import as_real_array, check_entries, check_integer
from tnbp.support.errors import InputError


class Layout(NamedTuple):
    """A problem's windows, and whether their mechanisms are the parts of its decomposition."""

    cut: Cut
    of_parts: bool


def check_sizes(window: int, commit: int | None) -> tuple[int, int]:
    """The rounds that a window holds and commits. By default it commits half."""
    window = check_integer(window, "window", minimum=1)
    commit = check_integer(max(1, window // 2) if commit is None else commit, "commit", minimum=1)
    if commit > window:
        raise InputError(f"a window of {window} rounds cannot commit {commit}")
    return window, commit


def find_rounds(problem: DecodingProblem, given: Any = None) -> np.ndarray:
    """Each detector's round, from 0 and with no gaps: the user's, or else the model's."""
    if given is not None:
        times = as_real_array(given, "rounds")
        if times.shape != (problem.num_detectors,):
            raise InputError(
                f"rounds must give the round of each of the {problem.num_detectors} detectors, "
                f"not be of shape {times.shape}"
            )
        check_entries(times, np.isfinite(times), "rounds", "a finite number")
        return np.unique(times, return_inverse=True)[1]
    coordinates = problem.detector_coordinates()
    if (rounds := detector_rounds(problem.check_matrix, coordinates)) is not None:
        return rounds
    lengths = np.isfinite(coordinates).sum(axis=1)
    if not lengths.all():
        raise advised(
            InputError,
            f"windows need each detector's round, but D{np.argmin(lengths)} has no coordinates "
            "and the model does not repeat",
            python="pass rounds=, with a number for each detector",
            flags="give every detector its round as its last coordinate",
        )
    return np.unique(coordinates[np.arange(len(lengths)), lengths - 1], return_inverse=True)[1]


def lay_out(
    problem: DecodingProblem,
    spec: DecoderSpec,
    rounds: np.ndarray,
    window: int,
    commit: int,
    threads: int | None,
) -> Layout:
    """Cut the problem, and build a decoder for each distinct window.

    A window of whole mechanisms has no decomposition. So matching, which refuses it, gets windows
    of the parts instead. So does a sinter decoder, which expects a decomposed model.
    """
    build = partial(spec.build, threads=threads, rebuild=True)
    if rounds.max(initial=0) < window and (np.diff(rounds) >= 0).all():  # nothing to cut or sort
        mechanisms = np.arange(problem.num_mechanisms)
        whole = Window(build(problem), len(rounds), mechanisms[:0], len(mechanisms), mechanisms)
        return Layout(Cut([whole], np.arange(len(rounds)), np.bincount(rounds), mechanisms), False)
    cut = partial(cut_windows, rounds=rounds, window=window, commit=commit, build=build)
    from_sinter = spec.source is not None and is_sinter_decoder(spec.source.value)
    if not (from_sinter and (parts := _parts_of(problem))):
        try:
            return Layout(cut(problem), False)
        except InputError:
            if not (parts := _parts_of(problem)):
                raise
    return Layout(cut(parts), True)


def _parts_of(problem: DecodingProblem) -> Decomposition | None:
    try:
        return read_decomposition(problem.graphlike_dem())
    except InputError:
        return None
