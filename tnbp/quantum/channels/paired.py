"""The basis of the paired measurement, for a state and a symmetry U of any dimension.

W(0) - W(1) anticommutes with U, so it only joins the even eigenspace of U to the odd one. A pair
of singular vectors (e, o) of that block gives the eigenvectors v = (e + o)/√2 and Uv. Built this
way ⟨v|U|v⟩ = 0 always holds, which an eigensolver does not promise in a null space.
"""

from collections.abc import Iterator, Sequence

import numpy as np

_DEGENERATE = 1e-12


def paired_basis(state: np.ndarray, symmetry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Columns v that favour input 0, and the eigenvectors of U that are left with no partner."""
    signs, vectors = np.linalg.eigh(symmetry)
    vectors = vectors.astype(np.result_type(state, symmetry))
    even, odd = vectors[:, signs > 0], vectors[:, signs < 0]
    left, singular_values, right = np.linalg.svd(even.conj().T @ state @ odd)
    even, odd = even @ left, odd @ right.conj().T

    rank = int((singular_values > _DEGENERATE).sum())
    for group in _runs(singular_values[:rank]):
        on_even, on_odd = _restrict(state, even[:, group]), _restrict(state, odd[:, group])
        # Any basis of a degenerate space has the same error, but a careless one loses coherence
        # that later nodes could use.
        turn = _diagonalise([on_even + on_odd, on_even - on_odd])
        even[:, group], odd[:, group] = even[:, group] @ turn, odd[:, group] @ turn
    for space in (even, odd):
        space[:, rank:] = space[:, rank:] @ _diagonalise([_restrict(state, space[:, rank:])])

    pairs = len(singular_values)
    favouring = (even[:, :pairs] + odd[:, :pairs]) / np.sqrt(2)
    return favouring, np.hstack([even[:, pairs:], odd[:, pairs:]])


def _restrict(matrix: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return basis.conj().T @ matrix @ basis


def _runs(descending: np.ndarray) -> Iterator[np.ndarray]:
    """The positions of each run of two or more equal values."""
    breaks = np.flatnonzero(np.diff(descending) < -_DEGENERATE) + 1
    return (run for run in np.split(np.arange(len(descending)), breaks) if len(run) > 1)


def _diagonalise(matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Eigenvectors of the first matrix, largest first; the later matrices break ties."""
    values, vectors = np.linalg.eigh(-matrices[0])
    if len(matrices) > 1:
        for group in _runs(-values):
            tied = vectors[:, group]
            vectors[:, group] = tied @ _diagonalise([_restrict(m, tied) for m in matrices[1:]])
    return vectors
