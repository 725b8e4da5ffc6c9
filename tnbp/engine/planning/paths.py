"""Contraction orders in the forms that users of numpy, opt_einsum and cotengra have them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from opt_einsum import get_symbol
from opt_einsum.paths import get_path_fn

from contraction_orders import ContractionTree
from tnbp.engine.planning.equations import Equation, Shape, resolve
from tnbp.engine.planning.order import Pairs
from tnbp.support.errors import InputError


def as_pairs(path: Any, equation: Equation, shapes: Sequence[Shape]) -> Pairs | None:
    """The steps that `path` asks for, or None if it leaves the order to our planner."""
    memory = None
    if isinstance(path, tuple | list) and len(path) == 2 and isinstance(path[1], int | float):
        path, memory = path  # numpy's (name, the most entries in a table)
    if path is None or isinstance(path, bool) or (isinstance(path, str) and path == "auto"):
        return None
    if isinstance(path, ContractionTree):
        if len(path.steps) != len(shapes) - 1:
            raise InputError(f"the tree joins {len(path.steps) + 1} tensors, not {len(shapes)}")
        return path.steps
    if isinstance(path, str):
        try:
            path = get_path_fn(path)
        except KeyError:
            raise InputError(
                f"{path!r} names no search for a path: use 'auto', or one of opt_einsum's, such "
                "as 'greedy', 'dp' or 'optimal'"
            ) from None
    elif not callable(path):  # cotengra's tree, opt_einsum's PathInfo, or a list
        path = path.get_path() if hasattr(path, "get_path") else getattr(path, "path", path)
    if callable(path):
        if len(shapes) <= 2:
            return None
        inputs, output, sizes, _ = resolve(equation, shapes).structure
        terms = [frozenset(map(get_symbol, layout)) for layout in (*inputs, output)]
        named = {get_symbol(index): max(size, 1) for index, size in enumerate(sizes)}
        limit = {} if memory is None else {"memory_limit": memory}
        path = path(terms[:-1], terms[-1], named, **limit)
    try:
        return ContractionTree.from_path([()] * len(shapes), (), {}, path).steps
    except (TypeError, ValueError) as error:
        raise InputError(f"cannot follow the path: {error}") from None
