"""Functions whose code a kernel chooses by the type of an argument, so that it has no branch."""

from collections.abc import Callable, Mapping
from typing import Any

from numba.extending import overload


def select_by_type(
    function: Callable[..., Any], choices: Mapping[type, Callable[..., Any]]
) -> None:
    """Compile ``function(tag, x, y)`` as the choice for the class of the named tuple ``tag``."""
    overload(function, strict=False)(lambda operations, x, y: choices[operations.instance_class])
