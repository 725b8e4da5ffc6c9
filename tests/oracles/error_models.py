"""Random detector error models, and what stim itself says that they hold."""

import numpy as np
import stim
from hypothesis import strategies as st

from tnbp import DecodingProblem

probabilities = st.sampled_from([0, 1e-30, 0.5, 1]) | st.floats(1e-6, 1)
tags = st.sampled_from(["", "", "[a]", "[D7 (L5) ^ # {]", r"[x\C\n}]", "[é]"])
parts = st.lists(st.sampled_from(["D0", "D1", "D2", "L0", "L1"]), min_size=1, max_size=3)
targets = st.lists(parts.map(" ".join), max_size=2).map(" ^ ".join)
errors = st.builds("error{}({!r}) {}".format, tags, probabilities, targets)
lines = st.one_of(
    errors,
    errors.map("  {}  # a comment".format),
    st.builds("shift_detectors{}(1, 2) {}".format, tags, st.integers(0, 2)),
    st.builds("shift_detectors {}".format, st.integers(0, 2)),
    st.builds("detector{}(0.5) D{}".format, tags, st.integers(0, 5)),
    st.builds("logical_observable{} L{}".format, tags, st.integers(0, 3)),
)


def blocks(depth):
    if depth == 0:
        return st.lists(errors | lines, max_size=4).map("\n".join)
    loops = st.builds("repeat{} {} {{\n{}\n}}".format, tags, st.integers(1, 3), blocks(depth - 1))
    return st.lists(st.one_of(errors, lines, loops), min_size=1, max_size=4).map("\n".join)


models = blocks(3).map(stim.DetectorErrorModel)


def from_text(text):
    return DecodingProblem.from_dem(stim.DetectorErrorModel(text))


def symptom(instruction):
    odd = set()
    for target in instruction.targets_copy():
        if not target.is_separator():
            odd ^= {str(target)}
    return frozenset(odd)


def flat_errors(dem):
    return [step for step in dem.flattened() if step.type == "error"]


def symptoms(problem):
    return [
        {f"D{row}" for row in np.flatnonzero(detectors)}
        | {f"L{row}" for row in np.flatnonzero(observables)}
        for detectors, observables in zip(
            problem.check_matrix.toarray().T, problem.observables.toarray().T, strict=True
        )
    ]
