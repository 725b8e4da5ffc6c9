"""Families of classical codes."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from tnbp.codes.linear import LinearCode
from tnbp.codes.size import check_length
from tnbp.support.advice import advised
from tnbp.support.checks import check_integer
from tnbp.support.errors import InputError

_SWAPS_PER_EDGE = 200
_GOLAY_POWERS = (0, 2, 4, 5, 6, 10, 11)  # of the generator polynomial, a factor of x^23 + 1


class NoSuchCodeError(InputError):
    """No random code has the degrees and the girth that were asked for."""


def repetition_code(n: int) -> LinearCode:
    """The [n, 1, n] code whose n - 1 checks compare neighbouring bits.

    Args:
        n: The length, at least 2.

    Returns:
        The code.

    Raises:
        InputError: If `n` is too small.
        TooCostlyError: If it is over 30,000.

    >>> repetition_code(3).check_matrix.toarray().tolist()
    [[1, 1, 0], [0, 1, 1]]
    """
    n = check_length(check_integer(n, "n", minimum=2))
    return LinearCode.from_check_matrix(_neighbour_checks(n - 1, n))


def ring_code(n: int) -> LinearCode:
    """The repetition code with one more check, which compares the last bit with the first.

    Args:
        n: The length, at least 2.

    Returns:
        The code, whose Tanner graph is one cycle.

    Raises:
        InputError: If `n` is too small.
        TooCostlyError: If it is over 30,000.
    """
    n = check_length(check_integer(n, "n", minimum=2))
    return LinearCode.from_check_matrix(_neighbour_checks(n, n))


def hamming_code(checks: int) -> LinearCode:
    """The [2^r - 1, 2^r - 1 - r, 3] code with r checks. Column j spells j + 1 in binary.

    Args:
        checks: The number r of checks, at least 2.

    Returns:
        The code.

    Raises:
        InputError: If there are too few checks.
        TooCostlyError: If the length is over 30,000.

    >>> code = hamming_code(3)
    >>> code.n, code.k
    (7, 4)
    """
    checks = check_integer(checks, "checks", minimum=2, maximum=62)
    columns = np.arange(1, check_length(2**checks - 1) + 1)
    return LinearCode.from_check_matrix(columns >> np.arange(checks)[::-1, None] & 1)


def golay_code(length: int = 23) -> LinearCode:
    """The perfect [23, 12, 7] Golay code, or the extended [24, 12, 8] one.

    Args:
        length: 23, or 24 to add an overall parity bit.

    Returns:
        The code.

    Raises:
        InputError: For any other length.

    >>> golay_code().k
    12
    """
    if check_integer(length, "length") not in (23, 24):
        raise InputError(f"a Golay code has length 23 or 24, not {length}")
    rows = sum(np.eye(12, length, power, np.uint8) for power in _GOLAY_POWERS)
    # Each shift of the polynomial has odd weight.
    return LinearCode.from_generator_matrix(np.where(np.arange(length) == 23, 1, rows))


def random_ldpc_code(
    n: int, bit_degree: int = 3, check_degree: int = 4, *, girth: int = 6, seed: int = 0
) -> LinearCode:
    """A random code with every bit in `bit_degree` checks and `check_degree` bits in every check.

    With `girth=6` no two bits share two checks; `girth=4` allows it, which short codes need.

    Args:
        n: The length.
        bit_degree: The checks on each bit.
        check_degree: The bits in each check. It must divide n times `bit_degree`.
        girth: 6 or 4: no cycle of the Tanner graph is shorter.
        seed: The random seed.

    Returns:
        A regular low-density parity-check (LDPC) code.

    Raises:
        InputError: If the degrees do not fit the length, or no such code is found.
        TooCostlyError: If the length is over 30,000.

    >>> random_ldpc_code(20, 3, 4, seed=1).check_matrix.shape
    (15, 20)
    """
    n = check_length(check_integer(n, "n", minimum=2))
    bit_degree = check_integer(bit_degree, "bit_degree", minimum=1, maximum=64)
    check_degree = check_integer(check_degree, "check_degree", minimum=2, maximum=n)
    rng = np.random.default_rng(check_integer(seed, "seed", minimum=0))
    if girth not in (4, 6):
        raise InputError(f"girth must be 4 or 6, not {girth!r}")
    checks, remainder = divmod(n * bit_degree, check_degree)
    if remainder:
        raise InputError(
            f"the length times the bit degree, {n * bit_degree}, is not a multiple of the check "
            f"degree, {check_degree}"
        )
    graph = _RegularGraph(rng.permutation(n * bit_degree) // check_degree, bit_degree, girth)
    has_room = bit_degree * (check_degree - 1) < n and check_degree * (bit_degree - 1) < checks
    if (girth == 6 and not has_room) or not graph.remove_short_cycles(rng):
        raise advised(
            NoSuchCodeError,
            f"found no ({bit_degree}, {check_degree})-regular code of length {n} and girth {girth}",
            python="try a longer code, girth=4 or another seed",
        )
    bits = np.repeat(np.arange(n), bit_degree)
    return LinearCode.from_check_matrix(
        sp.coo_array((np.ones(len(bits), np.uint8), (graph.check_of, bits)), shape=(checks, n))
    )


def _neighbour_checks(checks: int, n: int) -> sp.coo_array:
    rows = np.repeat(np.arange(checks), 2)
    columns = (rows + np.tile([0, 1], checks)) % n
    return sp.coo_array((np.ones(len(rows), np.uint8), (rows, columns)), shape=(checks, n))


class _RegularGraph:
    """A Tanner graph in which edge e joins bit e // bit_degree to check `check_of[e]`."""

    def __init__(self, check_of: NDArray[np.integer], bit_degree: int, girth: int) -> None:
        self.check_of: list[int] = check_of.tolist()
        self._degree = bit_degree
        self._girth = girth
        self._bits_of: list[list[int]] = [[] for _ in range(max(self.check_of) + 1)]
        for edge, check in enumerate(self.check_of):
            self._bits_of[check].append(edge // bit_degree)

    def remove_short_cycles(self, rng: np.random.Generator) -> bool:
        """Swap the checks of pairs of edges, which keeps all degrees, until no cycle is short."""
        edges = len(self.check_of)
        swaps = 0
        while faulty := [edge for edge in range(edges) if self._short_cycles(edge)]:
            if swaps > _SWAPS_PER_EDGE * min(edges, 1000):
                return False
            for edge in faulty:
                for other in rng.integers(edges, size=20).tolist():
                    if not self._short_cycles(edge):
                        break
                    swaps += 1
                    self._swap_unless_worse(edge, other)
        return True

    def _swap_unless_worse(self, first: int, second: int) -> None:
        before = self._short_cycles(first) + self._short_cycles(second)
        self._swap(first, second)
        if self._short_cycles(first) + self._short_cycles(second) > before:
            self._swap(first, second)

    def _swap(self, first: int, second: int) -> None:
        for edge, check in ((first, self.check_of[second]), (second, self.check_of[first])):
            self._bits_of[self.check_of[edge]].remove(edge // self._degree)
            self._bits_of[check].append(edge // self._degree)
            self.check_of[edge] = check

    def _short_cycles(self, edge: int) -> int:
        """A count that is zero exactly when no cycle shorter than the girth runs through `edge`."""
        bit, check = edge // self._degree, self.check_of[edge]
        others = self.check_of[bit * self._degree : (bit + 1) * self._degree]
        others.remove(check)
        if self._girth == 4:
            return others.count(check)
        neighbours = set(self._bits_of[check]) - {bit}
        return others.count(check) + sum(b in neighbours for c in others for b in self._bits_of[c])
