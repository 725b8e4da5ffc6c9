"""The error of a query that has no answer because nothing is possible."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from tnbp.engine.model.factors import Factor, ParityFactor
from tnbp.engine.planning.query import EmptyRowError, Query
from tnbp.support.errors import InputError


class ImpossibleEvidenceError(InputError):
    """Every assignment that agrees with the evidence has weight zero.

    Args:
        message: Names the cause, and in a batch the row.
    """

    def __init__(
        self,
        message: str = "the evidence is impossible: every assignment that agrees with it has "
        "probability zero",
    ) -> None:
        super().__init__(message)


def impossible(
    factors: Iterable[Factor | ParityFactor], *, observed: bool, row: int | None = None
) -> ImpossibleEvidenceError:
    """The error for a network with no weight, which blames the evidence only if it can be why."""
    for position, factor in enumerate(factors):
        if isinstance(factor, Factor) and not factor.table.any():
            return ImpossibleEvidenceError(
                f"factor {position} is zero everywhere, so every assignment has probability zero"
            )
    if not observed:
        return ImpossibleEvidenceError(
            "the factors contradict each other: every assignment has probability zero"
        )
    if row is None:
        return ImpossibleEvidenceError()
    return ImpossibleEvidenceError(
        f"the evidence is impossible in row {row}: every assignment that agrees with it has "
        "probability zero"
    )


@contextmanager
def naming_the_impossible(query: Query) -> Iterator[None]:
    """Turn a strategy's report of a row with no weight into the error that users catch."""
    try:
        yield
    except EmptyRowError as error:
        observed, row = bool(query.evidence or query.batch), error.args[0] if query.batch else None
        raise impossible(query.factors, observed=observed, row=row) from None
