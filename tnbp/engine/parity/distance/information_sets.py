"""Light solutions from random information sets.

Columns are eliminated in a random order, and each that depends on earlier ones closes a set that
passes every check. Those sets are a basis, so one flips a logical if any set does. The next order
favours the columns near the lightest of them, which makes a chain of orders a local search.
"""

import numpy as np
from numba import int64

from tnbp.engine.parity.distance.effort import CALL_WORK, Effort
from tnbp.engine.parity.distance.model import DistanceModel, flip_a_logical
from tnbp.support import gf2_kernel
from tnbp.support.compiled.jit import kernel
from tnbp.support.gf2_kernel import REDUCED, Basis, count_common, list_ones
from tnbp.support.threads import map_on_threads

_ORDERS_PER_CHAIN = 16
_NOISE = (0.5, 3.0)  # the range of its scale, in checks of a column


def any_solution(model: DistanceModel, effort: Effort) -> np.ndarray | None:
    """The first solution that one elimination meets, or None if the model has none."""
    order = np.argsort(model.weights, kind="stable")
    basis = gf2_kernel.new_basis(model.checks.shape[0])

    def eliminate(_: int) -> np.ndarray:
        return _lightest(model, basis, order, model.size, effort.stop)

    found = map_on_threads(eliminate, [0], threads=1, stop=effort.stop)
    return found[0] if found and len(found[0]) else None


def chain_work(model: DistanceModel) -> float:
    """About what one chain costs."""
    rows = model.checks.shape[0]
    blocks = rows // gf2_kernel.BLOCK_BITS + 1
    entries = model.checks.nnz * (5 + 2 * blocks) + 100 * model.size
    return _ORDERS_PER_CHAIN * (CALL_WORK / 4 + entries + rows**2 * blocks / 2)


def light_solutions(model: DistanceModel, chains: int, effort: Effort) -> list[np.ndarray]:
    """The lightest solution of each of some chains."""

    def follow(generator: np.random.Generator) -> np.ndarray:
        basis = gf2_kernel.new_basis(model.checks.shape[0])
        noise = generator.uniform(*_NOISE)
        best = found = np.zeros(0, np.int64)
        for _ in range(_ORDERS_PER_CHAIN):
            is_far = np.ones(model.checks.shape[0], np.float32)
            for column in found:
                is_far[model.checks.indices[slice(*model.checks.indptr[column : column + 2])]] = 0
            order = np.argsort(by_column @ is_far + noise * generator.random(model.size))
            found = _lightest(model, basis, order, 0, effort.stop)
            if not len(found):
                break
            best = found if not 0 < len(best) <= len(found) else best
        return best

    by_column = model.checks.T.astype(np.float32)
    basis_bytes = 8 * int(np.prod(gf2_kernel.check_basis_size(model.checks.shape[0])))
    threads = min(effort.threads, effort.memory // basis_bytes)
    effort.spent += chains * chain_work(model)
    found = map_on_threads(
        follow, effort.generator.spawn(chains), threads=threads, stop=effort.stop
    )
    return [solution for solution in found if len(solution)]


def _lightest(
    model: DistanceModel, basis: Basis, order: np.ndarray, enough: int, stop: np.ndarray
) -> np.ndarray:
    best = np.zeros(model.checks.shape[0] + 1, np.int64)
    starts, rows = gf2_kernel.index_arrays(model.checks)
    return best[: _eliminate(basis, starts, rows, model.flips, order, enough, best, stop)]


@kernel
def _eliminate(
    basis: Basis,
    starts: np.ndarray,
    rows: np.ndarray,
    flips: np.ndarray,
    order: np.ndarray,
    enough: int,
    best: np.ndarray,
    stop: np.ndarray,
) -> int:
    """Write the lightest solution into `best`, or the first within `enough`. Returns its weight."""
    gf2_kernel.restart(basis)
    reduced, weight, trial = int64(REDUCED), int64(0), np.zeros_like(best)
    for column in order:
        if stop[0] or 0 < weight <= enough:
            break
        gf2_kernel.reduce_column(basis, starts, rows, column)
        if gf2_kernel.take_pivot(basis, column) >= 0:
            continue
        if weight == 0 or count_common(basis, reduced, reduced) + 1 < weight:
            count = list_ones(basis, reduced, reduced)
            for place in range(count):
                trial[place] = basis.pivots[basis.ones[place]]
            trial[count] = column
            if flip_a_logical(flips, trial[: count + 1]):
                weight = count + 1
                for place in range(weight):
                    best[place] = trial[place]
    return weight
