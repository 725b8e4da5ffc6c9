"""The search for the lightest solution that flips one of the logicals of one sector.

It climbs through ever finer relaxations: the sector with its rounds added up, the sector, the whole
basis, and every check. Each raises the lower bound until its own distance is reached. Meanwhile
guesses look for light solutions, and each that lifts to the whole model is a witness.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from tnbp.engine.parity.distance import information_sets
from tnbp.engine.parity.distance.cycles import shortest_cycle
from tnbp.engine.parity.distance.effort import Advance, Effort
from tnbp.engine.parity.distance.model import DistanceModel
from tnbp.engine.parity.distance.proof import Proof
from tnbp.engine.parity.distance.relaxation import SummedModel
from tnbp.engine.parity.distance.rounds import find_rounds
from tnbp.engine.parity.sectors import find_basis

_GUESSING = 0.25  # of the proofs' work, that of the next step included
_MOST_CHAINS = 64


@dataclass
class _Window:
    """Some columns of a relaxation, in which to guess."""

    relaxation: SummedModel
    columns: np.ndarray
    model: DistanceModel
    spent: float = 0.0

    @property
    def chains(self) -> int:
        chains = _GUESSING * self.spent / information_sets.chain_work(self.model)
        return int(np.clip(chains, 1, _MOST_CHAINS))

    @property
    def forecast(self) -> float:
        return self.chains * information_sets.chain_work(self.model)


class Part:
    """The bounds for some logicals.

    Args:
        model: Every check, and those logicals.
        sector: True for the checks of their sector.
        effort: The means.
        keep: Takes each witness that is found.

    Attributes:
        lower: No solution is lighter. Infinite if there is none.
    """

    def __init__(
        self,
        model: DistanceModel,
        sector: np.ndarray,
        effort: Effort,
        keep: Callable[[np.ndarray], None],
    ) -> None:
        self._effort, self._keep = effort, keep
        self._relaxations = _ever_more_checks(model, sector)
        # From the coarsest. A fold has no relaxation beside it, since its solutions do not lift.
        self._proofs: list[tuple[Proof, SummedModel | None]] = []
        self._windows: list[_Window] = []
        self._proving = self._guessing = 0.0
        self.lower: float = 1

    def start(self) -> None:
        """Take more checks until there is a witness, or it is clear that there is none."""
        while not self._open(needs_solution=True) and self.lower < math.inf:
            pass

    def projection(self, upper: float) -> float:
        """About the work of the last step, if the distance is `upper`."""
        return self._proofs[0][0].projection(upper) if self._proofs else 0.0

    def step(self, upper: float, max_work: float, advance: Advance) -> bool:
        """Make one guess, or take one step of a proof. False if that needs more work."""
        if not self._proofs:
            self._open(needs_solution=False)
            return True
        proof, before = self._proofs[0][0], self._effort.spent
        window = min(self._windows, key=lambda window: window.spent + window.forecast)
        allowed = _GUESSING * (self._proving + min(proof.forecast, max_work)) - self._guessing
        if window.forecast <= min(allowed, max_work) and not proof.is_last_step(upper):
            for found in information_sets.light_solutions(
                window.model, window.chains, self._effort
            ):
                if len(found) < upper:
                    self._offer(window.relaxation, window.columns[found])
            window.spent += self._effort.spent - before
            self._guessing += self._effort.spent - before
            return True
        went_on = proof.forecast <= max_work and proof.step(max_work, advance)
        self._proving += self._effort.spent - before
        self._read_proof()
        return went_on

    def sweep(self, max_flops: float, advance: Advance) -> bool:
        """End the present proof by the sweep. False if that needs more."""
        went_on = self._proofs[0][0].sweep(max_flops, advance)
        self._read_proof()
        return went_on

    def _open(self, *, needs_solution: bool) -> bool:
        """Begin on the next relaxation. True if that gives a witness at once."""
        relaxation, effort = next(self._relaxations), self._effort
        model = relaxation.model
        is_graphlike = model.weights.max(initial=0) <= 2
        found = shortest_cycle(model, effort)
        if found is None and needs_solution and not is_graphlike:
            found = information_sets.any_solution(model, effort)
        if is_graphlike or (found is None and needs_solution):
            if not effort.stop[0]:
                self.lower = math.inf if found is None else len(found)
        else:
            rounds = find_rounds(model)
            folds = (SummedModel(model, sums).model for sums in rounds.folds())
            self._proofs += [(Proof(fold, effort), None) for fold in folds]
            self._proofs.append((Proof(model, effort), relaxation))
            windows = (
                _Window(relaxation, at, model.restricted(at)) for at in rounds.windows(model)
            )
            self._windows += [window for window in windows if window.model.logicals.nnz]
            self._windows.append(_Window(relaxation, np.arange(model.size), model))
        return found is not None and self._offer(relaxation, found)

    def _read_proof(self) -> None:
        proof, relaxation = self._proofs[0]
        self.lower = max(self.lower, proof.lower)
        if proof.solution is None:
            return
        del self._proofs[0]
        if relaxation is not None:
            self._offer(relaxation, proof.solution)
            self._windows = [each for each in self._windows if each.relaxation is not relaxation]

    def _offer(self, relaxation: SummedModel, solution: np.ndarray) -> bool:
        if (lifted := relaxation.lift(solution)) is not None:
            self._keep(lifted)
        return lifted is not None


def _ever_more_checks(model: DistanceModel, sector: np.ndarray) -> Iterator[SummedModel]:
    def keeping(kept: np.ndarray) -> SummedModel:
        return SummedModel(model, np.where(kept, np.arange(len(kept)), -1))

    yield keeping(sector)
    basis = sector | find_basis(model.checks, model.logicals, np.ones(model.size)).kept
    if (basis != sector).any():
        yield keeping(basis)
    if not basis.all():
        yield keeping(np.ones_like(basis))
