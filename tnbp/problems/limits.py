"""The largest models and circuits that are expanded."""

from tnbp.support.errors import InputTooLargeError

MAX_ERRORS = 20_000_000
MAX_TARGETS = 200_000_000
MAX_DETECTORS = 10_000_000
MAX_OBSERVABLES = 100_000
MAX_QUBITS = 1_000_000
MAX_NESTING = 100


def check_size(count: int, limit: int, what: str, subject: str = "the error model") -> None:
    """Refuse a size past its limit."""
    if count > limit:
        raise InputTooLargeError(
            f"{subject} has {count:,} {what} with every repeat expanded, past the limit of "
            f"{limit:,}"
        )
