"""An error model whose lines are split by `^`: its distinct parts, and which happen together."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
import stim

from tnbp.problems.error_lines import split_parts
from tnbp.problems.mechanisms import read_mechanisms, rows_of_columns
from tnbp.problems.model_writing import declarations, placed_detectors
from tnbp.problems.problem import DecodingProblem


class Decomposition(NamedTuple):
    """The parts of a model's errors.

    Attributes:
        graph: the problem in which each distinct part is an independent mechanism.
        members: (parts, errors) CSC matrix. A column lists an error's parts, in their order.
        probabilities: of each error.
    """

    graph: DecodingProblem
    members: scipy.sparse.csc_matrix
    probabilities: np.ndarray


def read_decomposition(dem: stim.DetectorErrorModel) -> Decomposition:
    """The decomposition that a model suggests, with every loop unrolled."""
    parts = read_mechanisms(split_parts(dem))
    # Splitting turns each line into as many lines as it has parts.
    lengths = np.array([line.count("^") + 1 for line in str(dem.without_tags()).split("\n")])
    starts = np.flatnonzero(np.isin(parts.line_of_error, np.cumsum(lengths) - lengths + 1))
    indices = parts.mechanism_of_error
    members = scipy.sparse.csc_matrix(
        (np.ones(len(indices), np.uint8), indices, np.append(starts, len(indices))),
        (len(parts.priors), len(starts)),
    )
    graph = DecodingProblem(parts.check_matrix, parts.observables, parts.priors)
    return Decomposition(graph, members, parts.probability_of_error[starts])


def write_decomposition(decomposition: Decomposition) -> stim.DetectorErrorModel:
    """The model with a line for each error that can happen. Parts with no detector are left out."""
    graph, members, probabilities = decomposition
    texts = [
        " ".join([*(f"D{row}" for row in detectors), *(f"L{row}" for row in flips)])
        if detectors
        else ""
        for detectors, flips in zip(
            rows_of_columns(graph.check_matrix), rows_of_columns(graph.observables), strict=True
        )
    ]
    lines = []
    for probability, parts in zip(probabilities.tolist(), rows_of_columns(members), strict=True):
        if probability and (targets := " ^ ".join([texts[part] for part in parts if texts[part]])):
            lines.append(f"error({probability!r}) {targets}")
    lines += placed_detectors(graph.detector_coordinates()) + declarations(0, graph.num_observables)
    return stim.DetectorErrorModel("\n".join(lines))
