"""Classical binary linear codes."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

from tnbp.codes import gf2
from tnbp.codes.binary import as_binary_matrix
from tnbp.engine.model.factors import ParityFactor
from tnbp.engine.network import Network
from tnbp.support.checks import as_bits
from tnbp.support.errors import InputError, TooCostlyError

if TYPE_CHECKING:
    import networkx

_MAX_CODEWORD_BYTES = 2**28


class LinearCode:
    """A binary linear code. Make one with `from_check_matrix` or `from_generator_matrix`.

    Args:
        check_matrix: As for `from_check_matrix`.

    Raises:
        InputError: If the matrix is not binary, or has no columns.

    >>> code = LinearCode.from_check_matrix([[1, 1, 0, 1, 0], [1, 0, 1, 0, 1]])
    >>> code.n, code.k
    (5, 3)
    >>> code.encode([1, 0, 1]).tolist()
    [1, 0, 1, 1, 0]
    """

    def __init__(self, check_matrix: Any) -> None:
        self._checks = as_binary_matrix(check_matrix, "the check matrix")
        if self._checks.shape[1] == 0:
            raise InputError("a code needs at least one bit, but the matrix has no columns")

    @classmethod
    def from_check_matrix(cls, matrix: Any) -> LinearCode:
        """The words x with `matrix @ x = 0`. Rows are kept as given, dependent or not.

        Args:
            matrix: A list, an array or a sparse matrix of zeros and ones, with one row a check.

        Returns:
            The code.

        Raises:
            InputError: If the matrix is not binary, or has no columns.
        """
        return cls(matrix)

    @classmethod
    def from_generator_matrix(cls, matrix: Any) -> LinearCode:
        """The span of the rows. Those that do not depend on earlier ones are kept as given.

        Args:
            matrix: A list, an array or a sparse matrix of zeros and ones, with one codeword a row.

        Returns:
            The code.

        Raises:
            InputError: If the matrix is not binary, or has no columns.
        """
        rows = as_binary_matrix(matrix, "the generator matrix")
        code = cls(_systematic_checks(rows))
        code.generator_matrix = read_only(rows[gf2.independent_rows(rows)].toarray())
        code.k = len(code.generator_matrix)
        return code

    def __repr__(self) -> str:
        return f"<LinearCode ({self.n},{self.k})>"

    @property
    def n(self) -> int:
        """The length."""
        return int(self._checks.shape[1])

    @cached_property
    def k(self) -> int:
        """The dimension."""
        return self.n - gf2.rank(self._checks)

    @property
    def check_matrix(self) -> scipy.sparse.csr_matrix:
        """One row a check, as a sparse matrix."""
        return self._checks.copy()

    @cached_property
    def generator_matrix(self) -> NDArray[np.uint8]:
        """A dense k × n basis. Unless one was given, it is the identity on `information_set`."""
        # Eliminating from the last column leaves the earliest independent bits free.
        return read_only(gf2.null_space(self._checks[:, ::-1])[::-1, ::-1])

    @cached_property
    def information_set(self) -> tuple[int, ...]:
        """The earliest k bits that determine the codeword."""
        dependent = self.n - 1 - gf2.independent_rows(self._checks[:, ::-1].T)
        return tuple(np.setdiff1d(np.arange(self.n), dependent).tolist())

    def encode(self, messages: ArrayLike) -> NDArray[np.uint8]:
        """The codeword of a message of k bits, or of each row of a batch.

        Args:
            messages: Bits of shape (k,) or (batch, k).

        Returns:
            `messages @ generator_matrix` modulo 2.

        Raises:
            InputError: If a message does not have k bits.
        """
        bits = _bit_rows(messages, "message", self.k)
        # Sums of bytes wrap around at 256, which keeps their parity.
        return np.asarray(bits @ self.generator_matrix % 2, np.uint8)

    def syndrome(self, words: ArrayLike) -> NDArray[np.uint8]:
        """The parity of each check on a word of n bits, or on each row of a batch.

        Args:
            words: Bits of shape (n,) or (batch, n).

        Returns:
            One bit a check, for each word. They are all zero for a codeword.

        Raises:
            InputError: If a word does not have n bits.
        """
        parities: NDArray[np.uint8] = (self._checks @ _bit_rows(words, "word", self.n).T).T & 1
        return parities

    def codewords(self) -> NDArray[np.uint8]:
        """All 2^k codewords. Row m encodes m, written with its most significant bit first.

        Returns:
            Bits of shape (2^k, n).

        Raises:
            TooCostlyError: If they take over 256 MiB.
        """
        if self.n << self.k > _MAX_CODEWORD_BYTES:
            raise TooCostlyError(
                f"listing 2^{self.k} codewords of {self.n} bits is past the limit of "
                f"{_MAX_CODEWORD_BYTES >> 20} MiB; use encode for the ones you need"
            )
        words = np.zeros((1, self.n), np.uint8)
        for row in self.generator_matrix[::-1]:
            words = np.concatenate([words, words ^ row])
        return words

    def network(self) -> Network:
        """One parity factor a check, over variables 0 to n - 1. It is 1 on codewords, else 0.

        Returns:
            The network. Its contraction counts the codewords.
        """
        checks = [ParityFactor(bits) for bits in self._checks.tolil().rows]
        return Network(checks, sizes=dict.fromkeys(range(self.n), 2))

    def tanner_graph(self) -> networkx.Graph:
        """The bipartite graph of the nodes ("bit", j) and ("check", i).

        Returns:
            A networkx graph, with an edge wherever a check holds a bit.
        """
        import networkx

        graph = networkx.Graph()
        graph.add_nodes_from((("bit", j) for j in range(self.n)), bipartite=0)
        graph.add_nodes_from((("check", i) for i in range(self._checks.shape[0])), bipartite=1)
        for i, bits in enumerate(self._checks.tolil().rows):
            graph.add_edges_from((("check", i), ("bit", j)) for j in bits)
        return graph


def _systematic_checks(generator: scipy.sparse.csr_matrix) -> scipy.sparse.csr_matrix:
    """One check for each dependent bit. Sparse, since a low-rate code has nearly n of them."""
    reduced, pivots = gf2.row_reduce(generator)
    dependent = np.setdiff1d(np.arange(generator.shape[1]), pivots)
    blocks = [
        scipy.sparse.csr_matrix(reduced[:, dependent].T),
        scipy.sparse.identity(len(dependent)),
    ]
    return scipy.sparse.hstack(blocks, format="csc")[:, np.argsort([*pivots, *dependent])].tocsr()


def _bit_rows(values: ArrayLike, name: str, length: int) -> NDArray[np.uint8]:
    bits = as_bits(values, name)
    if bits.ndim not in (1, 2) or bits.shape[-1] != length:
        raise InputError(f"a {name} of this code has {length} bits, but the shape is {bits.shape}")
    return bits


def read_only(matrix: NDArray[np.uint8]) -> NDArray[np.uint8]:
    matrix = np.ascontiguousarray(matrix)
    matrix.flags.writeable = False
    return matrix
