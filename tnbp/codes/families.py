"""Families of quantum codes."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from tnbp.codes.binary import as_binary_matrix
from tnbp.codes.classical import repetition_code, ring_code
from tnbp.codes.css import CssCode
from tnbp.codes.linear import LinearCode
from tnbp.codes.size import check_length
from tnbp.support.checks import check_integer
from tnbp.support.errors import InputError

_MONOMIAL = re.compile(r"(x(?:\^?(\d{1,9}))?)?\*?(y(?:\^?(\d{1,9}))?)?")


def hypergraph_product(first: Any, second: Any = None) -> CssCode:
    """The hypergraph product of two check matrices or classical codes, or of one with itself.

    For H1 of shape (m1, n1) and H2 of shape (m2, n2), hx = [H1 x I | I x H2^T] and
    hz = [I x H2 | H1^T x I], on n1 n2 + m1 m2 qubits.

    Args:
        first: A check matrix or a `LinearCode`.
        second: Another, or None for the first again.

    Returns:
        The quantum code.

    Raises:
        InputError: If a matrix is not binary.
        TooCostlyError: If there are over 30,000 qubits.

    >>> hypergraph_product([[1, 1, 1], [1, 1, 1]])
    CssCode(n=13, k=5)
    """
    h1 = _check_matrix(first, "the first check matrix")
    h2 = h1 if second is None else _check_matrix(second, "the second check matrix")
    (m1, n1), (m2, n2) = h1.shape, h2.shape
    check_length(n1 * n2 + m1 * m2)
    return CssCode(
        sp.hstack([_kron(h1, _identity(n2)), _kron(_identity(m1), h2.T)]),
        sp.hstack([_kron(_identity(n1), h2), _kron(h1.T, _identity(m2))]),
    )


def toric_code(distance: int) -> CssCode:
    """The [[2 d^2, 2, d]] code: the product of two ring codes.

    Args:
        distance: d, at least 2.

    Returns:
        The quantum code.

    Raises:
        InputError: If the distance is too small.
        TooCostlyError: If there are over 30,000 qubits.
    """
    d = check_integer(distance, "distance", minimum=2)
    check_length(2 * d * d)
    return hypergraph_product(ring_code(d))


def surface_code(distance: int) -> CssCode:
    """The [[d^2 + (d - 1)^2, 1, d]] code: the product of two repetition codes.

    Args:
        distance: d, at least 2.

    Returns:
        The quantum code.

    Raises:
        InputError: If the distance is too small.
        TooCostlyError: If there are over 30,000 qubits.
    """
    d = check_integer(distance, "distance", minimum=2)
    check_length(d * d + (d - 1) ** 2)
    return hypergraph_product(repetition_code(d))


def rotated_surface_code(distance: int) -> CssCode:
    """The [[d^2, 1, d]] code, with a check on each square of a chequerboard of qubits.

    Args:
        distance: d, at least 2.

    Returns:
        The quantum code. The qubit in row r and column c has the number r·d + c.

    Raises:
        InputError: If the distance is too small.
        TooCostlyError: If there are over 30,000 qubits.
    """
    d = check_integer(distance, "distance", minimum=2)
    check_length(d * d)
    x_checks, z_checks = [], []
    for row in range(-1, d):
        for column in range(-1, d):
            corners = [(row + down, column + right) for down in (0, 1) for right in (0, 1)]
            qubits = [r * d + c for r, c in corners if 0 <= r < d and 0 <= c < d]
            # Half squares are kept on the top and bottom for X, and on the sides for Z.
            if (row + column) % 2 and 0 <= column < d - 1:
                x_checks.append(qubits)
            elif not (row + column) % 2 and 0 <= row < d - 1:
                z_checks.append(qubits)
    return CssCode(_from_supports(x_checks, d * d), _from_supports(z_checks, d * d))


def semi_topological_code(augmentation: int) -> CssCode:
    """The [[n, 5, 4g + 2]] code of arXiv:2005.07016, for augmentation g.

    Each edge of the 2 x 3 all-ones check matrix becomes a path through g new bits and g new
    checks, and the result is multiplied by itself.

    Args:
        augmentation: g, at least 0.

    Returns:
        The quantum code.

    Raises:
        InputError: If g is negative.
        TooCostlyError: If there are over 30,000 qubits.

    >>> semi_topological_code(1)
    CssCode(n=145, k=5)
    """
    g = check_integer(augmentation, "augmentation", minimum=0)
    bits = 3 + 6 * g
    check_length(bits**2 + (bits - 1) ** 2)
    checks: list[list[int]] = [[], []]
    for edge in range(6):
        check, bit = divmod(edge, 3)
        for new_bit in range(3 + edge * g, 3 + (edge + 1) * g):
            checks.append([bit, new_bit])
            bit = new_bit
        checks[check].append(bit)
    return hypergraph_product(_from_supports(checks, bits))


def bivariate_bicycle_code(x_order: int, y_order: int, a: str, b: str) -> CssCode:
    """The code with hx = [A | B] and hz = [B^T | A^T], of arXiv:2308.07915.

    A and B are polynomials in two commuting cyclic shifts x and y of the given orders.

    Args:
        x_order: The period of the shift x.
        y_order: The period of the shift y.
        a: The polynomial A, such as "x^3 + y + y^2".
        b: The polynomial B.

    Returns:
        The quantum code, on twice `x_order * y_order` qubits.

    Raises:
        InputError: If a polynomial cannot be read.
        TooCostlyError: If there are over 30,000 qubits.

    >>> bivariate_bicycle_code(12, 6, "x^3 + y + y^2", "y^3 + x + x^2")
    CssCode(n=144, k=12)
    """
    x_order = check_integer(x_order, "x_order", minimum=1)
    y_order = check_integer(y_order, "y_order", minimum=1)
    check_length(2 * x_order * y_order)
    left, right = (polynomial_matrix(text, x_order, y_order) for text in (a, b))
    return CssCode(sp.hstack([left, right]), sp.hstack([right.T, left.T]))


def polynomial_matrix(polynomial: str, x_order: int, y_order: int) -> sp.csr_matrix:
    """The matrix of a polynomial in the two cyclic shifts."""
    if not isinstance(polynomial, str):
        raise InputError(f"a polynomial is text such as 'x^3 + y + y^2', not {polynomial!r}")
    shifts: set[tuple[int, int]] = set()
    for term in "".join(polynomial.replace("**", "^").split()).split("+"):
        x_power, y_power = _powers(term, polynomial)
        shifts ^= {(x_power % x_order, y_power % y_order)}
    supports = [
        [(i + dx) % x_order * y_order + (j + dy) % y_order for dx, dy in shifts]
        for i in range(x_order)
        for j in range(y_order)
    ]
    return _from_supports(supports, x_order * y_order)


def _powers(term: str, polynomial: str) -> tuple[int, int]:
    if term == "1":
        return 0, 0
    match = _MONOMIAL.fullmatch(term)
    if match is None or not (match[1] or match[3]):
        raise InputError(
            f"cannot read the term {term!r} of {polynomial!r}; write terms like 1, x, y^2 or x^3*y"
        )
    return int(match[2] or bool(match[1])), int(match[4] or bool(match[3]))


def _check_matrix(source: Any, name: str) -> sp.csr_matrix:
    return as_binary_matrix(source.check_matrix if isinstance(source, LinearCode) else source, name)


def _from_supports(supports: Sequence[Sequence[int]], n: int) -> sp.csr_matrix:
    starts = np.cumsum([0, *map(len, supports)])
    columns = np.array([column for support in supports for column in sorted(support)], np.int64)
    return sp.csr_matrix((np.ones(len(columns), np.uint8), columns, starts), (len(supports), n))


def _identity(n: int) -> sp.csr_matrix:
    return sp.identity(n, dtype=np.uint8, format="csr")


def _kron(left: sp.spmatrix, right: sp.spmatrix) -> sp.csr_matrix:
    return sp.kron(left, right, format="csr")
