"""Contraction of torch tensors, on their own device and with gradients."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
import torch
from torch.utils.checkpoint import checkpoint

from tnbp.engine.arithmetic.base import ByMatrices, block_shape
from tnbp.engine.arithmetic.casting import cast
from tnbp.engine.arithmetic.kernels.dispatch import maximise_step
from tnbp.engine.arithmetic.kernels.operations import MaxPlus, MaxProduct
from tnbp.engine.arithmetic.torch_values import are_transformed, on_values
from tnbp.engine.model.semirings import (
    BOOLEAN,
    LOG,
    MAX_PLUS,
    MAX_PRODUCT,
    MIN_PLUS,
    REAL,
    Semiring,
    check_range,
)
from tnbp.engine.model.step import Permutation, make_step
from tnbp.support.errors import InputError

Tensor = Any

_SEMIRINGS = (REAL, LOG, MAX_PLUS, MIN_PLUS, MAX_PRODUCT, BOOLEAN)
_BLOCK_ENTRIES = 1 << 22


def prepare_tensors(
    semiring: Semiring, operands: Sequence[Any]
) -> tuple[TorchArithmetic, list[Tensor]]:
    """The arithmetic for these operands, and all of them as checked tensors on one device."""
    if semiring not in _SEMIRINGS:
        names = ", ".join(known.name for known in _SEMIRINGS)
        raise InputError(f"tensors contract in {names}; pass numpy arrays for {semiring.name}")
    devices = {operand.device for operand in operands if isinstance(operand, torch.Tensor)}
    if len(devices) > 1:
        raise InputError(f"the tensors are on different devices: {sorted(map(str, devices))}")
    (device,) = devices
    tensors = [_as_tensor(operand, device, at) for at, operand in enumerate(operands)]
    dtype = reduce(torch.promote_types, [tensor.dtype for tensor in tensors])
    if dtype.is_complex and semiring != REAL:
        raise InputError(f"the {semiring.name} semiring cannot take complex values")
    traced = False
    try:
        for position, tensor in enumerate(tensors if semiring != REAL else ()):
            on_values(partial(_check_range, semiring, position), tensor[None])
    except RuntimeError:  # `functionalize` and `linearize` let nothing depend on the values
        traced = True
    if semiring == BOOLEAN:
        dtype = torch.float32
    elif not (dtype.is_floating_point or dtype.is_complex):
        dtype = torch.int64 if semiring == REAL else torch.float64
    return TorchArithmetic(semiring, dtype, device, traced), tensors


def _check_range(semiring: Semiring, position: int, tensors: Tensor) -> Tensor:
    check_range(tensors, semiring, position)
    return torch.empty(len(tensors))


def _as_tensor(operand: Any, device: Any, position: int) -> Tensor:
    if isinstance(operand, torch.Tensor):
        return operand
    if operand.dtype == object:
        operand = np.array(operand.tolist())
    if operand.dtype == object:  # fractions, or integers of over 64 bits
        operand = cast(operand, np.float64, "unsafe", f"operand {position}")
    kind, size = operand.dtype.kind, operand.dtype.itemsize
    if kind not in "biufc":
        raise InputError(f"operand {position} holds {operand.dtype} values, which torch cannot")
    # torch has no other byte order, no long double, and no arithmetic on wide unsigned integers.
    if kind == "u" and size > 1:
        kind, size = ("i" if operand.max(initial=0) < 2**63 else "f"), 8
    native = f"{kind}{min(size, 16 if kind == 'c' else 8)}"
    return torch.from_numpy(np.array(operand, native, order="C")).to(device)


@dataclass(frozen=True)
class TorchArithmetic(ByMatrices):
    """Steps as torch operations, which autograd follows."""

    semiring: Semiring
    dtype: Any
    device: Any
    traced: bool = False

    @property
    def itemsize(self) -> int:
        return int(self.dtype.itemsize)

    def load(self, elements: Tensor) -> Tensor:
        table = torch.as_tensor(elements).reshape(-1)
        table = (table != 0 if self.semiring == BOOLEAN else table).to(self.device, self.dtype)
        return -table if self.semiring == MIN_PLUS else table

    def store(self, table: Tensor) -> Tensor:
        if self.semiring == BOOLEAN:
            return table > 0
        return 0 - table if self.semiring == MIN_PLUS else table

    def add(self, first: Tensor, second: Tensor) -> Tensor:
        pairs = torch.stack([self.load(first), self.load(second)], 1)
        return self.store(self.product(pairs[None], self.one().expand(1, 2, 1)).reshape(-1))

    def empty_sum(self, shape: tuple[int, ...], operands: Sequence[Tensor]) -> Tensor:
        zeros = super().empty_sum(shape, operands)
        if self.semiring == BOOLEAN:
            return zeros
        # Each operand adds an empty sum of its own, which gives it a gradient of zeros.
        return sum([operand.reshape(-1)[:0].sum().to(self.dtype) for operand in operands], zeros)

    def concatenate(self, parts: list[Tensor]) -> Tensor:
        return torch.cat(parts)

    def permute(self, table: Tensor, change: Permutation) -> Tensor:
        return table.reshape(change.shape).permute(change.axes).reshape(-1)

    def repeat(self, table: Tensor, count: int) -> Tensor:
        return table.expand(count)

    def product(self, left: Tensor, right: Tensor) -> Tensor:
        if self.semiring == REAL:
            return left @ right
        if self.semiring == BOOLEAN:
            return (left @ right).clamp(max=1)
        multiply = torch.mul if self.semiring == MAX_PRODUCT else torch.add
        if left.shape[2] == 1:
            return multiply(left, right)
        if self.traced:
            terms = multiply(left[:, :, None], right.transpose(1, 2)[:, None])
            return _log_sum(terms) if self.semiring == LOG else terms.max(-1).values
        if self.semiring == LOG:
            return _log_product(left, right)
        # Gathering the winning terms sends the whole gradient to one optimum, even among ties.
        on_cpu = left.device.type == "cpu" and self.dtype in (torch.float32, torch.float64)
        find = _compiled_winners if on_cpu else blocked_winners
        winners = on_values(partial(find, multiply=multiply), left, right)
        return multiply(left.gather(2, winners), right.gather(1, winners))


def _compiled_winners(left: Tensor, right: Tensor, multiply: Any) -> Tensor:
    (batch, rows, terms), columns = left.shape, right.shape[2]
    step = make_step((0, 1, 2), (0, 2, 3), (2,), (batch, rows, terms, columns))
    operations = MaxProduct() if multiply is torch.mul else MaxPlus()
    x, y = (side.contiguous().view(-1).numpy() for side in (left, right))
    _, choices = maximise_step(operations, step, x, y, torch.get_num_threads())
    return torch.from_numpy(choices.astype(np.int64)).view(batch, rows, columns)


def blocked_winners(
    left: Tensor, right: Tensor, multiply: Any, entries: int = _BLOCK_ENTRIES
) -> Tensor:
    """The term that attains each entry's maximum, on any device, `entries` products at a time."""
    (batch, rows, terms), columns = left.shape, right.shape[2]
    count, height, depth = block_shape(rows, terms, columns, entries)
    best = left.new_full((batch, rows, columns), -math.inf)
    winners = torch.zeros_like(best, dtype=torch.int64)
    for b in range(0, batch, count):
        for i in range(0, rows, height):
            block = slice(b, b + count), slice(i, i + height)
            for k in range(0, terms, depth):
                x, y = left[block][:, :, k : k + depth, None], right[block[0], None, k : k + depth]
                value, term = multiply(x, y).max(2)
                winners[block] = torch.where(value > best[block], term + k, winners[block])
                best[block] = torch.maximum(value, best[block])
    return winners


def _log_product(left: Tensor, right: Tensor) -> Tensor:
    """A real product of scaled rows and columns; entries too small for that are summed exactly."""
    left_top = left.detach().amax(2, keepdim=True).nan_to_num(neginf=0.0)
    right_top = right.detach().amax(1, keepdim=True).nan_to_num(neginf=0.0)
    sums = (left - left_top).exp() @ (right - right_top).exp()
    small = sums < math.sqrt(torch.finfo(sums.dtype).tiny)
    # Masked before the logarithm, so that a zero gets the gradient 0 and not NaN.
    logs = (sums.masked_fill(small, 1).log() + left_top + right_top).masked_fill(small, -math.inf)
    places = on_values(_doubtful_entries, left, right, small, union=True).nonzero()
    if not len(places):
        return logs
    parts = places.split(max(1, _BLOCK_ENTRIES // left.shape[2]))
    sum_exactly = _log_entries
    if not are_transformed(left, right):  # torch.func cannot follow a checkpoint
        sum_exactly = partial(checkpoint, _log_entries, use_reentrant=False)
    return logs.index_put(tuple(places.T), torch.cat([sum_exactly(left, right, p) for p in parts]))


def _doubtful_entries(left: Tensor, right: Tensor, small: Tensor) -> Tensor:
    if not small.any():
        return small.clone()
    return small & ((left > -math.inf).float() @ (right > -math.inf).float() > 0)


def _log_entries(left: Tensor, right: Tensor, places: Tensor) -> Tensor:
    matrix, row, column = places.T
    return _log_sum(left[matrix, row] + right[matrix, :, column])


def _log_sum(terms: Tensor) -> Tensor:
    """Over the last axis, with the gradient 0 and not NaN where every term is -inf."""
    empty = (terms == -math.inf).all(-1)
    return terms.masked_fill(empty[..., None], 0).logsumexp(-1).masked_fill(empty, -math.inf)
