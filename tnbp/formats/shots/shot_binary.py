"""Binary formats for shots: stim's `b8`, `r8` and `ptb64`, and NumPy arrays."""

from collections.abc import Iterator
from typing import IO, Any, Self

import numpy as np
from numpy.typing import NDArray

from tnbp.formats.arrays import ArrayHeader, read_values
from tnbp.support.errors import InputError

Bits = NDArray[np.uint8]

PTB64_GROUP = 64
_LONGEST_RUN = 255  # in r8, this byte stands for that many zeros with no 1 after them
_R8_BLOCK_BYTES = 2**14


class WrongWidthError(InputError):
    """The shots of `source` have `bits` bits each, which is not what the model needs."""

    source = ""
    bits = 0

    @classmethod
    def of(cls, message: str, source: str, bits: int) -> Self:
        """The error with its details."""
        error = cls(message)
        error.source, error.bits = source, bits
        return error


def read_b8(stream: IO[bytes], name: str, head: bytes, bits: int, rows: int) -> Iterator[Bits]:
    """Each shot padded to whole bytes, lowest bit first."""
    for records in _records(stream, name, head, -(-bits // 8), rows, f"shot of {bits} bits"):
        yield np.unpackbits(records, axis=1, count=bits, bitorder="little")


def read_ptb64(stream: IO[bytes], name: str, head: bytes, bits: int, rows: int) -> Iterator[Bits]:
    """Groups of 64 shots, with one 64-bit word for each bit."""
    record = f"group of {PTB64_GROUP} shots of {bits} bits"
    for records in _records(stream, name, head, 8 * bits, -(-rows // PTB64_GROUP), record):
        groups = np.unpackbits(records, axis=1, bitorder="little").reshape(-1, bits, PTB64_GROUP)
        yield groups.transpose(0, 2, 1).reshape(-1, bits)


def read_r8(stream: IO[bytes], name: str, head: bytes, bits: int, rows: int) -> Iterator[Bits]:
    """The lengths of the runs of zeros before each 1. An extra 1 ends each shot."""
    done, unfinished = 0, np.zeros(0, np.uint8)
    data = head + stream.read(_R8_BLOCK_BYTES)
    while data:
        runs = np.frombuffer(data, np.uint8)
        ends_in_one = runs != _LONGEST_RUN
        stops = np.cumsum(runs.astype(np.int64) + ends_in_one)
        expanded = np.zeros(stops[-1], np.uint8)
        expanded[stops[ends_in_one] - 1] = 1
        expanded = np.concatenate([unfinished, expanded])
        count = len(expanded) // (bits + 1)
        whole, unfinished = np.split(expanded, [count * (bits + 1)])
        shots = whole.reshape(count, bits + 1)
        if not shots[:, -1].all():
            raise InputError(
                f"{name}, shot {done + shots[:, -1].argmin() + 1}: a run goes past the end of "
                f"its {bits} bits: is the format really r8, and the model the right one?"
            )
        yield from (shots[start : start + rows, :-1] for start in range(0, count, rows))
        done += count
        data = stream.read(_R8_BLOCK_BYTES)
    if len(unfinished):
        raise InputError(f"{name}, shot {done + 1}: ends too early: is the file truncated?")


def read_array(
    stream: IO[bytes], name: str, header: ArrayHeader, bits: int, rows: int
) -> Iterator[Bits]:
    """An array with one row a shot, from a stream that stands at its values."""
    for number, values in enumerate(array_batches(stream, name, header, bits, rows)):
        yield _as_bits(values, name, number * rows)


def array_batches(
    stream: IO[bytes], name: str, header: ArrayHeader, bits: int, rows: int
) -> Iterator[NDArray[Any]]:
    """The same with the values as they are stored."""
    header = header._replace(shape=array_shape(header, name, bits))
    count = header.shape[0]
    # In Fortran order a shot is spread over the whole file.
    whole = read_values(stream, name, header) if header.fortran_order and bits > 1 else None
    for start in range(0, count, rows):
        if whole is None:
            part = header._replace(shape=(min(rows, count - start), bits))
            yield read_values(stream, name, part)
        else:
            yield whole[start : start + rows]


def array_shape(header: ArrayHeader, name: str, bits: int) -> tuple[int, int]:
    """The array's shape as (shots, bits). A vector is one bit of each shot, or else one shot."""
    shape = header.shape
    if header.dtype.kind in "SU":
        raise InputError(f"{name}: holds text, not the numbers 0 and 1")
    if len(shape) == 1 and bits in (1, shape[0]) and bits:
        return shape[0] // bits, bits
    if len(shape) == 2 and shape[1] == bits:
        return shape[0], bits
    hint = ""
    if len(shape) == 2 and shape[0] == bits:
        hint = ": transpose it"
    elif len(shape) == 2 and shape[1] == -(-bits // 8):
        hint = ": if it is bit-packed, save it with array.tofile() and read that as b8"
    message = f"{name}: has shape {shape}, where (shots, {bits}) is expected{hint}"
    raise WrongWidthError.of(message, name, shape[1]) if len(shape) == 2 else InputError(message)


def encode_b8(shots: Bits) -> bytes:
    return np.packbits(shots, axis=1, bitorder="little").tobytes()


def encode_ptb64(shots: Bits) -> bytes:
    """Encode a multiple of 64 shots."""
    groups = shots.reshape(len(shots) // PTB64_GROUP, PTB64_GROUP, shots.shape[1])
    return np.packbits(groups.transpose(0, 2, 1), axis=2, bitorder="little").tobytes()


def encode_r8(shots: Bits) -> bytes:
    ones = np.flatnonzero(np.pad(shots, ((0, 0), (0, 1)), constant_values=1))
    full_runs, rest = np.divmod(np.diff(ones, prepend=-1) - 1, _LONGEST_RUN)
    runs = np.full(len(ones) + full_runs.sum(), _LONGEST_RUN, np.uint8)
    runs[np.cumsum(full_runs + 1) - 1] = rest
    return runs.tobytes()


def _records(
    stream: IO[bytes], name: str, head: bytes, size: int, count: int, record: str
) -> Iterator[Bits]:
    """Records of `size` bytes, `count` at a time."""
    if size == 0:
        raise InputError(f"{name}: this format cannot tell how many shots of 0 bits it holds")
    data, total = head, len(head)
    while True:
        more = stream.read(max(0, size * count - len(data)))
        data, total = data + more, total + len(more)
        whole = min(count, len(data) // size)
        if whole:
            yield np.frombuffer(data, np.uint8, whole * size).reshape(whole, size)
            data = data[whole * size :]
        elif not more:
            break
    if data:
        raise InputError(
            f"{name}: ends after {total:,} bytes, inside a {record} ({size:,} bytes): "
            "is the file truncated, or is it another model's?"
        )


def _as_bits(values: NDArray[Any], name: str, start: int) -> Bits:
    ones = values == 1
    if (wrong := ~ones & (values != 0)).any():
        shot, bit = np.argwhere(wrong)[0]
        found = values[shot, bit]
        raise InputError(f"{name}, shot {start + shot + 1}: bit {bit} is {found}, not 0 or 1")
    return ones.view(np.uint8)
