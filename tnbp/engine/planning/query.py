"""A checked question about a network, and the interface of the strategies that answer one."""

from __future__ import annotations

import enum
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.model.factors import Factor, ParityFactor, Variable
from tnbp.engine.model.semirings import Array, Semiring
from tnbp.engine.planning.limits import Limits
from tnbp.support.threads import resolve_threads


class Task(enum.Enum):
    """What is wanted of the contraction."""

    CONTRACT = enum.auto()
    MARGINALS = enum.auto()
    BEST = enum.auto()
    SAMPLE = enum.auto()


@dataclass(frozen=True, eq=False)
class Query:
    """A task on a network, for some rows of evidence.

    Attributes:
        evidence: The states that all rows share.
        batch: For some other variables, the state in each row. Without any there is one row.
        output: For `CONTRACT`, the variables left open. For `BEST` in the log semiring, those
            that are maximised once the others are summed. For `MARGINALS`, those wanted.
    """

    task: Task
    semiring: Semiring
    factors: Sequence[Factor | ParityFactor]
    sizes: Mapping[Variable, int]
    evidence: Mapping[Variable, int]
    batch: Mapping[Variable, Array]
    output: tuple[Variable, ...]
    limits: Limits
    executor: Executor | None

    @property
    def rows(self) -> int:
        return len(next(iter(self.batch.values()))) if self.batch else 1

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of states of each variable of the output."""
        return tuple([self.sizes[variable] for variable in self.output])

    @property
    def threads(self) -> int:
        return resolve_threads(self.limits.threads)

    def row(self, number: int) -> Query:
        """The same question for one row."""
        states = {variable: int(states[number]) for variable, states in self.batch.items()}
        return replace(self, evidence={**self.evidence, **states}, batch={})


class Cost(NamedTuple):
    """What a strategy expects to spend, and in a few words on what."""

    flops: float
    peak_bytes: int
    nanoseconds: float  # rough, and only for comparing strategies
    method: str


class EmptyRowError(Exception):
    """Every assignment has weight zero in the row of evidence ``args[0]``."""


def require_weight(possible: Array) -> None:
    """Raise `EmptyRowError` for the first row that is not possible."""
    if not possible.all():
        raise EmptyRowError(int(np.argmin(possible)))


class Strategy(ABC):
    """A way to answer one query, with the method that its task names.

    Where an answer needs an assignment of some weight, a row without one raises `EmptyRowError`.
    """

    name: str

    def __init__(self, query: Query) -> None:
        self.query = query

    @abstractmethod
    def cost(self) -> Cost:
        """Plan the work, or raise `TooCostlyError` if it is past the limits."""

    def contract(self) -> Array:
        """(rows, *shape) elements of the semiring."""
        raise NotImplementedError

    def answer(self) -> Any:
        """The contraction as a caller gets it: with an axis of rows only for a batch."""
        tables = self.contract()
        return tables if self.query.batch else tables[0]

    def marginals(self) -> dict[Variable, Array]:
        """For each variable, (rows, states) probabilities."""
        raise NotImplementedError

    def best(self) -> tuple[Array, Array]:
        """The logarithm of each row's optimum, and (variables, rows) states that attain it."""
        raise NotImplementedError

    def sample(self, count: int, seeds: np.random.SeedSequence) -> Array:
        """(variables, rows, count) states."""
        raise NotImplementedError
