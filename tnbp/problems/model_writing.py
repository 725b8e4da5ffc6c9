"""From mechanisms and priors to a stim detector error model."""

import numpy as np
import scipy.sparse
import stim


def declarations(detectors: int, observables: int) -> list[str]:
    """Lines that fix a model's size, whatever its errors touch."""
    sizes = (("detector D", detectors), ("logical_observable L", observables))
    return [f"{declaration}{size - 1}" for declaration, size in sizes if size]


def placed_detectors(coordinates: np.ndarray) -> list[str]:
    """Lines that give the detectors their coordinates, and fix their number."""
    lengths = np.isfinite(coordinates).sum(axis=1)
    lines = []
    for detector in np.flatnonzero(lengths).tolist():
        place = ", ".join(map(repr, coordinates[detector, : lengths[detector]].tolist()))
        lines.append(f"detector({place}) D{detector}")
    return lines if len(lengths) and lengths[-1] else lines + declarations(len(lengths), 0)


def write_model(
    check_matrix: scipy.sparse.csr_matrix,
    observables: scipy.sparse.csr_matrix,
    priors: np.ndarray,
    coordinates: np.ndarray,
    in_second_part: np.ndarray | None = None,
) -> stim.DetectorErrorModel:
    """A model with one line a mechanism, followed by the declarations of its detectors.

    `in_second_part` marks the detectors, and after them the observables, that go behind a ``^``.
    """
    detectors, logicals = check_matrix.shape[0], observables.shape[0]
    names = [f"D{row}" for row in range(detectors)] + [f"L{row}" for row in range(logicals)]
    columns = scipy.sparse.vstack([check_matrix, observables]).tocsc()
    starts, rows = columns.indptr.tolist(), columns.indices.tolist()
    part_of = [0] * len(names) if in_second_part is None else in_second_part.tolist()

    def targets(flipped: list[int]) -> str:
        parts = (" ".join(names[row] for row in flipped if part_of[row] == part) for part in (0, 1))
        return " ^ ".join(filter(None, parts))

    lines = [
        f"error({prior!r}) {targets(rows[start:end])}"
        for prior, start, end in zip(priors.tolist(), starts, starts[1:], strict=False)
    ]
    lines += placed_detectors(coordinates) + declarations(0, logicals)
    return stim.DetectorErrorModel("\n".join(lines))


def with_probabilities(
    dem: stim.DetectorErrorModel, probabilities: np.ndarray
) -> stim.DetectorErrorModel:
    """`dem` with its loops unrolled and a new probability for each error. All else is kept."""
    flat = dem.flattened()
    lines, remaining = str(flat).split("\n"), iter(probabilities.tolist())
    for position, text in enumerate(lines):
        if text.startswith("error"):
            opening = text.index("(", text.rfind("]") + 1)  # a tag may hold brackets
            rest = text[text.index(")", opening) :]
            lines[position] = f"{text[:opening]}({next(remaining)!r}{rest}"
    lost_observables = dem.num_observables if flat.num_observables < dem.num_observables else 0
    return stim.DetectorErrorModel("\n".join(lines + declarations(0, lost_observables)))
