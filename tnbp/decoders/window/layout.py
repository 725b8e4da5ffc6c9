"""From what the user gives to the windows: their sizes, the rounds, and the inner decoder."""

import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from tnbp.decoders.base import Decoder
from tnbp.decoders.foreign import FromBatchMethod, FromSinter, is_sinter_decoder
from tnbp.decoders.registry import DecoderSpec
from tnbp.decoders.window.cutting import Cut, Window, cut_windows
from tnbp.problems.decomposition import Decomposition, read_decomposition
from tnbp.problems.derived import Parent
from tnbp.problems.problem import DecodingProblem
from tnbp.problems.rounds import detector_rounds, observables_are_confined, usual_reach
from tnbp.support.advice import advised
from tnbp.support.checks import as_real_array, check_entries, check_integer
from tnbp.support.errors import InputError

_FEW_ROUNDS = 3  # a mechanism may reach so far, whatever the window
_GIVE_ROUNDS = {
    "python": "pass rounds=, with a number for each detector",
    "flags": "give every detector its round as its last coordinate",
}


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


def find_rounds(problem: DecodingProblem, window: int, given: Any = None) -> np.ndarray:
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
    rounds = _guess_rounds(problem)
    if rounds.max(initial=0) >= window:
        _check_guess(problem, rounds, window)
    return rounds


def _guess_rounds(problem: DecodingProblem) -> np.ndarray:
    coordinates = problem.detector_coordinates()
    rounds = detector_rounds(problem.check_matrix, coordinates, problem.observables)
    if rounds is not None:
        return rounds
    lengths = np.isfinite(coordinates).sum(axis=1)
    if not lengths.all():
        raise advised(
            InputError,
            f"windows need each detector's round, but D{np.argmin(lengths)} has no coordinates "
            "and the model does not repeat",
            **_GIVE_ROUNDS,
        )
    return np.unique(coordinates[np.arange(len(lengths)), lengths - 1], return_inverse=True)[1]


def _check_guess(problem: DecodingProblem, rounds: np.ndarray, window: int) -> None:
    """Refuse rounds that the mechanisms do not respect, and warn of ones that may be places."""
    count = rounds.max() + 1
    if (reach := usual_reach(problem.check_matrix, rounds)) > max(window, _FEW_ROUNDS):
        raise advised(
            InputError,
            f"the model seems to have {count:,} rounds, but its mechanisms reach over {reach:,} "
            f"of them, so windows of {window} would cut them apart",
            **{kind: f"widen the window, or {text}" for kind, text in _GIVE_ROUNDS.items()},
        )
    if observables_are_confined(problem.check_matrix, problem.observables, rounds):
        warnings.warn(
            f"the observables flip in under half of the {count:,} rounds that the model seems to "
            "have. In a memory, that means that these are places and not times, and windows will "
            "fail often: give every detector its round as its last coordinate",
            stacklevel=4,
        )


def lay_out(
    problem: DecodingProblem,
    spec: DecoderSpec,
    rounds: np.ndarray,
    window: int,
    commit: int,
    threads: int | None,
) -> Layout:
    """Cut the problem, and build a decoder for each distinct window.

    An error's parts may start in different rounds, so a decoder that treats them apart needs them
    committed apart. Windows of the parts go to a sinter decoder, to one that refuses whole
    mechanisms as matching does, and to one that reads its problem's `source_dem`.
    """
    build = _checking_builder(spec, threads)
    if rounds.max(initial=0) < window and (np.diff(rounds) >= 0).all():  # nothing to cut or sort
        mechanisms = np.arange(problem.num_mechanisms)
        whole = Window(build(problem), len(rounds), mechanisms[:0], len(mechanisms), mechanisms)
        return Layout(Cut([whole], np.arange(len(rounds)), np.bincount(rounds), mechanisms), False)
    parent, parts = Parent(problem), cache(partial(_parts_of, problem))
    cut = partial(cut_windows, parent, rounds=rounds, window=window, commit=commit)

    def build_whole(part: DecodingProblem) -> Decoder:
        decoder = build(part)
        if parent.was_read and (found := parts()) and found.members.nnz > len(found.probabilities):
            raise InputError("the decoder reads the parts of errors")
        return decoder

    from_sinter = spec.source is not None and is_sinter_decoder(spec.source.value)
    if not (from_sinter and (found := parts())):
        try:
            return Layout(cut(problem, build=build_whole), False)
        except InputError:
            if not (found := parts()):
                raise
    return Layout(cut(found, build=_checking_builder(spec, threads)), True)


def _checking_builder(
    spec: DecoderSpec, threads: int | None
) -> Callable[[DecodingProblem], Decoder]:
    """Builds decoders, and refuses a function that only points one object at each new window."""
    built: dict[int, object] = {}

    def build(problem: DecodingProblem) -> Decoder:
        decoder = spec.build(problem, threads=threads, rebuild=True)
        inner = decoder._inner if isinstance(decoder, FromBatchMethod | FromSinter) else decoder
        if id(inner) in built and not is_sinter_decoder(inner):
            raise InputError(
                f"decoder {spec.label!r} gave the same object for two different windows: "
                "it must build a new decoder for each problem"
            )
        built[id(inner)] = inner
        return decoder

    return build


def _parts_of(problem: DecodingProblem) -> Decomposition | None:
    try:
        return read_decomposition(problem.graphlike_dem())
    except InputError:
        return None
