"""Users' code and arguments, kept so that a decoder can be built again in another process."""

import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from tnbp.problems.problem import DecodingProblem
from tnbp.support.errors import InputError


@dataclass(frozen=True)
class Portable:
    """A value that pickles even if it is a lambda, a closure or a class from a notebook."""

    value: Any

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        try:
            return _load_portable, (cloudpickle.dumps(self.value),)
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            raise InputError(
                f"{self.value!r} cannot be sent to another process ({error}): "
                "give a function that builds the decoder from the problem"
            ) from error


def _load_portable(pickled: bytes) -> Portable:
    return Portable(pickle.loads(pickled))


@dataclass(frozen=True)
class Arguments:
    """What a decoder's constructor was given besides its problem, if that is `known`."""

    positional: tuple[Any, ...]
    keywords: Mapping[str, Any]
    known: bool = True

    @classmethod
    def without_problem(cls, args: tuple[Any, ...], kwargs: Mapping[str, Any]) -> Self:
        """The arguments of a call that names the problem first, or as `problem`."""
        if args and isinstance(args[0], DecodingProblem):
            return cls(args[1:], kwargs)
        if not args and "problem" in kwargs:
            return cls((), {name: value for name, value in kwargs.items() if name != "problem"})
        return cls((), {}, known=False)

    def call(self, build: Callable[..., Any], problem: DecodingProblem, **defaults: Any) -> Any:
        """`build` for another problem, with these arguments."""
        return build(problem, *self.positional, **{**defaults, **self.keywords})

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            pickled = pickle.dumps(Portable((self.positional, self.keywords, self.known)))
        except InputError:  # the decoder itself may still know how to pickle
            return Arguments, ((), {}, False)
        return _load_arguments, (pickled,)


def _load_arguments(pickled: bytes) -> Arguments:
    return Arguments(*pickle.loads(pickled).value)
