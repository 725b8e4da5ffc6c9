"""Changing the type of an array or a tensor."""

import sys
from typing import Any

import numpy as np

from tnbp.support.errors import InputError


def is_tensor(operand: Any) -> bool:
    """Whether this is a torch tensor, without importing torch."""
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(operand, torch.Tensor)


def cast(operand: Any, dtype: Any, casting: Any, name: str) -> Any:
    """An array or a tensor in another type, under numpy's rule `casting` for an array."""
    try:
        if is_tensor(operand):
            return operand.to(dtype)
        return np.asarray(operand).astype(dtype, casting=casting, copy=False)
    except (TypeError, ValueError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{name} cannot become {dtype}: {cause}") from None
