"""The boundary of a sweep as a matrix product state, and the kernel that moves it.

Each variable on the boundary is a site with a (bond, states, bond) tensor. A few neighbouring sites
are merged into one block, where factors are applied. The sites on either side of the block are
isometries that point towards it, so a cut that is best for the block is best for the whole state.
"""

from typing import NamedTuple

import numpy as np

from tnbp.support.compiled.jit import kernel

MERGE_LEFT, MERGE_RIGHT, SPLIT_LEFT, SPLIT_RIGHT, APPLY = range(5)

# A direction with less than this share of a matrix's squared norm is rounding error.
_NOISE = 1e-30


class Program(NamedTuple):
    """What to do to the boundary. It depends on the network's structure alone."""

    steps: np.ndarray  # (steps, 2): the kind; then the site's states, or which application
    states: np.ndarray  # of the block after each application
    starts: np.ndarray  # (applications + 1, 2): its first term, and its first entry
    terms: np.ndarray  # (terms, 2): a state of the old block, and the new state that it adds to
    entries: np.ndarray  # term by term, the places in the tables whose product weighs it


class Boundary(NamedTuple):
    """The state of a sweep. The sites left of the block fill `sites` from the front, and the right
    ones from the back, so that merging and splitting move nothing else.
    """

    sites: np.ndarray  # (sites, capacity)
    bonds: np.ndarray  # the far bond of each site
    block: np.ndarray  # (left bond, states, right bond), flat and of norm one
    shape: np.ndarray  # those three sizes, and how many sites are on the left and on the right
    totals: np.ndarray  # the logarithm of the norm; the shares of squared norm that cuts lost


class Scratch(NamedTuple):
    """Flat arrays of the block's size, which hold nothing between steps."""

    matrix: np.ndarray  # the operand of a step
    residual: np.ndarray  # rows that are being made orthogonal
    norms: np.ndarray  # their squared norms
    basis: np.ndarray  # the matrix's leading right singular vectors
    image: np.ndarray  # its leading left ones


@kernel
def _matrix(flat: np.ndarray, rows: int, columns: int) -> np.ndarray:
    return flat[: rows * columns].reshape(rows, columns)


@kernel(fastmath={"reassoc", "contract"}, allocates=False)
def _remove_direction(rows: np.ndarray, row: int, basis: np.ndarray, direction: int) -> float:
    """Make a row orthogonal to a unit vector, and return its new squared norm."""
    overlap = norm = 0.0
    for column in range(rows.shape[1]):
        overlap += rows[row, column] * basis[direction, column]
    for column in range(rows.shape[1]):
        value = rows[row, column] - overlap * basis[direction, column]
        rows[row, column] = value
        norm += value * value
    return norm


@kernel(fastmath={"reassoc", "contract"}, allocates=False)
def _span_rows(rows: np.ndarray, basis: np.ndarray, norms: np.ndarray) -> tuple[int, float]:
    """Pivoted QR by Gram-Schmidt: fill `basis` with the leading directions of `rows`, using both.

    Returns how many there are, and the share of squared norm outside them.
    """
    total = 0.0
    for row in range(len(rows)):
        norm = 0.0
        for column in range(rows.shape[1]):
            norm += rows[row, column] * rows[row, column]
        norms[row] = norm
        total += norm
    rank = 0
    while True:
        pivot, rest = 0, 0.0
        for row in range(len(rows)):
            rest += norms[row]
            if norms[row] > norms[pivot]:
                pivot = row
        if rest <= _NOISE * total:
            return rank, 0.0
        if rank == len(basis):
            return rank, rest / total
        for earlier in range(rank):  # a second pass keeps a tiny remainder orthogonal
            norms[pivot] = _remove_direction(rows, pivot, basis, earlier)
        length, norms[pivot] = np.sqrt(norms[pivot]), 0.0
        if length > 0.0:
            for column in range(rows.shape[1]):
                basis[rank, column] = rows[pivot, column] / length
            for row in range(len(rows)):
                if norms[row] > 0.0:
                    norms[row] = _remove_direction(rows, row, basis, rank)
            rank += 1


@kernel(allocates=False)
def _copy(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for place in range(count):
        target[place] = source[place]


@kernel(allocates=False)
def _transpose(source: np.ndarray, rows: int, columns: int, target: np.ndarray) -> None:
    for row in range(rows):
        for column in range(columns):
            target[column * rows + row] = source[row * columns + column]


@kernel
def _span(room: Scratch, rows: int, columns: int, max_bond: int, refine: bool) -> tuple[int, float]:
    """Fill `basis` for the (rows, columns) `matrix`, and return its rank and what it leaves out.

    A pivoted QR finds nearly the leading singular vectors, several times faster than an SVD of
    this size. With `refine`, one step of the power method makes up the difference.
    """
    matrix, most = _matrix(room.matrix, rows, columns), min(max_bond, rows, columns)
    _copy(room.matrix, room.residual, rows * columns)
    residual = _matrix(room.residual, rows, columns)
    bond, lost = _span_rows(residual, _matrix(room.basis, most, columns), room.norms)
    if bond == min(rows, columns):
        return bond, 0.0
    if refine and lost > 0.0:
        image, left = _matrix(room.residual, bond, rows), _matrix(room.image, bond, rows)
        np.dot(_matrix(room.basis, bond, columns), matrix.T, image)
        bond, _ = _span_rows(image, left, room.norms)
        residual = _matrix(room.residual, bond, columns)
        np.dot(_matrix(room.image, bond, rows), matrix, residual)
        bond, _ = _span_rows(residual, _matrix(room.basis, bond, columns), room.norms)
    return bond, lost


@kernel(fastmath={"reassoc", "contract"}, allocates=False)
def _apply(
    program: Program,
    which: int,
    tables: np.ndarray,
    old: np.ndarray,
    new: np.ndarray,
    shape: tuple[int, int, int],
) -> float:
    """Multiply the block by some factors, sum what they finish, and take out its norm as a log."""
    left, old_states, right = shape
    new_states = program.states[which]
    size = left * new_states * right
    for place in range(size):
        new[place] = 0.0
    first, last = program.starts[which, 0], program.starts[which + 1, 0]
    entry = program.starts[which, 1]
    factors = (program.starts[which + 1, 1] - entry) // (last - first)
    for term in range(first, last):
        weight = 1.0
        for _ in range(factors):
            weight *= tables[program.entries[entry]]
            entry += 1
        for bond in range(left):
            source = np.uint64((bond * old_states + program.terms[term, 0]) * right)
            target = np.uint64((bond * new_states + program.terms[term, 1]) * right)
            for offset in range(np.uint64(right)):
                new[target + offset] += weight * old[source + offset]
    largest = squares = 0.0
    for place in range(size):
        largest = max(largest, abs(new[place]))
    if largest == 0.0:
        return -np.inf
    for place in range(size):  # scaled first, so that no square underflows
        new[place] /= largest
        squares += new[place] * new[place]
    shrink = 1.0 / np.sqrt(squares)
    for place in range(size):
        new[place] *= shrink
    return np.log(largest) - np.log(shrink)


@kernel
def advance(
    program: Program,
    steps: tuple[int, int],
    tables: np.ndarray,
    bonds: tuple[int, int],
    boundary: Boundary,
    room: Scratch,
    stop: np.ndarray,
) -> None:
    """Take a range of steps. `bonds` limits the cuts on the block's right, and on its left."""
    sites, far_bonds, block, shape, totals = boundary
    left, states, right, front, back = shape[0], shape[1], shape[2], shape[3], len(sites) - shape[4]
    for step in range(steps[0], steps[1]):
        if totals[0] == -np.inf or stop[0]:
            return
        kind, size = program.steps[step, 0], program.steps[step, 1]
        if kind == SPLIT_LEFT:
            _transpose(block, left * size, states // size * right, room.matrix)
        else:
            _copy(block, room.matrix, left * states * right)
        if kind == APPLY:
            totals[0] += _apply(program, size, tables, room.matrix, block, (left, states, right))
            states = program.states[size]
        elif kind == MERGE_LEFT:
            front -= 1
            far, rest = far_bonds[front], states * right
            site = _matrix(sites[front], far * size, left)
            np.dot(site, _matrix(room.matrix, left, rest), _matrix(block, far * size, rest))
            left, states = far, states * size
        elif kind == MERGE_RIGHT:
            far, rest = far_bonds[back], left * states
            site = _matrix(sites[back], right, size * far)
            np.dot(_matrix(room.matrix, rest, right), site, _matrix(block, rest, size * far))
            right, states, back = far, states * size, back + 1
        elif kind == SPLIT_RIGHT:
            states, back = states // size, back - 1
            bond, lost = _span(room, left * states, size * right, bonds[0], True)
            matrix = _matrix(room.matrix, left * states, size * right)
            site = _matrix(room.basis, bond, size * right)
            np.dot(matrix, site.T, _matrix(block, left * states, bond))
            _copy(room.basis, sites[back], bond * size * right)
            far_bonds[back], right = right, bond
            totals[1] += lost
        else:
            states //= size
            bond, lost = _span(room, states * right, left * size, bonds[1], False)
            matrix = _matrix(room.matrix, states * right, left * size)
            site = _matrix(room.basis, bond, left * size)
            np.dot(site, matrix.T, _matrix(block, bond, states * right))
            _transpose(room.basis, bond, left * size, sites[front])
            far_bonds[front], left, front = left, bond, front + 1
            totals[1] += lost
    shape[0], shape[1], shape[2], shape[3], shape[4] = left, states, right, front, len(sites) - back
