"""Small problems for the minimum-weight solver, their optima, and a way into its relaxation."""

import itertools

import numpy as np
import scipy.optimize
import scipy.sparse
from hypothesis import strategies as st

from tnbp.engine.parity.minimum.lp import shot_loop
from tnbp.engine.parity.minimum.problem import parts
from tnbp.engine.parity.minimum.problem.model import load_weights, new_model
from tnbp.support.compiled.pinned import pin

ROOM = 1 << 10
NEVER = np.zeros(1, np.uint8)
seeds = st.integers(0, 2**32)


def two_sectors(random, rows=7, singles=12, pairs=30):
    """Like a CSS circuit: faults of two kinds, and faults that are one of each."""
    blocks = np.zeros((2, 2 * rows, singles), np.uint8)
    for side, column in itertools.product(range(2), range(singles)):
        blocks[side, side * rows + random.choice(rows, 3, replace=False), column] = 1
    both = sum(block[:, random.integers(singles, size=pairs)] for block in blocks)
    weights = np.concatenate([random.uniform(2, 4, 2 * singles), random.uniform(4, 5.5, pairs)])
    return np.hstack([*blocks, both]), weights


def lightest_table(checks, weights):
    """The least weight of every syndrome; row r is bit r of the index."""
    table = np.full(2 ** len(checks), np.inf)
    table[0] = 0.0
    for mask, weight in zip((1 << np.arange(len(checks))) @ checks, weights, strict=True):
        table = np.minimum(table, table[np.arange(len(table)) ^ mask] + weight)
    return table


def packed(numbers, rows):
    bits = np.asarray(numbers)[:, np.newaxis] >> np.arange(rows) & 1
    return np.packbits(bits, axis=1, bitorder="little")


def relaxed(checks, weights, syndrome, adds_sums=False, work_limit=10**9):
    """A loop that holds the relaxation of one shot after some work."""
    split = parts.split_into_parts(scipy.sparse.csr_matrix(checks))
    model = new_model(split, len(checks), 128 * ROOM)
    model.given[:] = weights
    load_weights(pin(model))
    no_outputs = scipy.sparse.csc_matrix((0, len(weights)))
    loop = pin(shot_loop.new_shot_loop(model, len(checks), no_outputs, ROOM))
    shot = (
        np.packbits([syndrome], axis=1, bitorder="little"),
        np.zeros((4, 1)),
        np.zeros((1, 2), bool),
    )
    loop.state["end"] = loop.state["hold"] = 1
    assert shot_loop.advance(loop, shot_loop.START, 0.0, *shot, NEVER)  # with no work allowed
    loop.state["work_limit"], loop.state["adds_sums"] = work_limit, adds_sums
    assert shot_loop.advance(loop, shot_loop.TIGHTEN, 0.0, *shot, NEVER)
    return loop


def lightest_along_a_band(columns, weights, syndrome, width):
    """Dynamic programming along columns (first row, mask) that are sorted by their first rows."""
    table = np.full(2**width, np.inf)
    table[0] = 0.0
    for row, parity in enumerate(syndrome):
        for (first, mask), weight in zip(columns, weights, strict=True):
            if first == row:
                table = np.minimum(table, table[np.arange(len(table)) ^ mask] + weight)
        table = np.concatenate([table[parity::2], np.full(len(table) // 2, np.inf)])
    return table[0]


def shot_on_a_band(seed, rows=150, width=5):
    """Columns as (first row, mask), their matrix, their weights, and a syndrome."""
    random = np.random.default_rng(seed)
    masks = [0b111, 0b1011, 0b1101, 0b10011, 0b10101, 0b11001]
    columns = [(row, mask) for row in range(rows - width) for mask in random.choice(masks, 3)]
    checks = np.zeros((rows, len(columns)), np.uint8)
    for number, (first, mask) in enumerate(columns):
        checks[first : first + width, number] = mask >> np.arange(width) & 1
    weights = random.uniform(2, 4, len(columns))
    return columns, checks, weights, checks @ (random.random(len(columns)) < 0.05) % 2
