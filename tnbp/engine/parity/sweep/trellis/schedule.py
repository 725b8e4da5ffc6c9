"""The schedule of a dense sweep: which columns it takes when, and where each row's bit lives.

It depends on the matrix alone. The first ``closing`` rows close on given parities, and the others
stay open: their values are the classes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.parity.sweep.trellis.order import TooWideError, narrowest_trellis
from tnbp.engine.parity.sweep.trellis.packing import pack_blocks
from tnbp.engine.parity.sweep.trellis.spans import apply_sums
from tnbp.support.errors import TooCostlyError

MAX_WIDTH = 29  # a table of 4 GiB


class Steps(NamedTuple):
    """Stage s takes blocks ``starts[s]`` to ``starts[s + 1]``, then closes the bit ``slots[s]``.

    The last stage closes nothing. A row opens in a new top bit, and when a row closes the top bit
    moves into its slot. A block is a set of columns that span ``BLOCK_RANK`` dimensions.
    """

    starts: np.ndarray
    slots: np.ndarray
    widths: np.ndarray  # (blocks,) bits of a state
    masks: np.ndarray  # (blocks, BLOCK_SIZE): masks[b, i ^ j] = masks[b, i] ^ masks[b, j]
    columns: np.ndarray  # (blocks, BLOCK_SIZE): the column with each mask, or -1


def entry_widths(steps: Steps) -> np.ndarray:
    """The width of the table before each stage."""
    stages, blocks = np.arange(len(steps.starts) - 1), steps.starts[:-1]
    # Since the latest block, each closing has taken one bit.
    stage_of_latest = np.searchsorted(steps.starts, blocks - 1, side="right") - 1
    widths = np.append(steps.widths, 0)[blocks - 1] - (stages - stage_of_latest)
    return np.where(blocks > 0, widths, 0)


@dataclass(frozen=True, eq=False)
class SweepSchedule:
    """Steps over independent sums of the rows, and the way from given rows to those and back."""

    steps: Steps
    num_rows: int
    sums: np.ndarray
    closed_rows: np.ndarray  # in the order of the stages
    dependent_rows: np.ndarray  # closing rows that the sums cancel
    class_rows: np.ndarray  # the row in each bit of the final table

    @property
    def width(self) -> int:
        return int(self.steps.widths.max(initial=0))

    def translate(self, parities: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each shot: its stages' bits, whether it can occur, and the open rows in state 0."""
        closing = parities.shape[1]
        bits = apply_sums(np.pad(parities, ((0, 0), (0, self.num_rows - closing))), self.sums)
        bits[:, closing:] = 0
        origins = apply_sums(bits, self.sums[::-1])[:, closing:]
        possible = bits[:, self.dependent_rows].sum(axis=1) == 0
        return np.ascontiguousarray(bits[:, self.closed_rows]), possible, origins

    def closing_every_row(self) -> "SweepSchedule":
        """The same sweep, with further stages that close the open rows too."""
        count = len(self.class_rows)
        steps = self.steps._replace(
            starts=np.pad(self.steps.starts, (0, count), mode="edge"),
            slots=np.append(self.steps.slots, np.arange(count)[::-1]),
        )
        closed = np.append(self.closed_rows, self.class_rows[::-1])
        dependent = np.setdiff1d(np.arange(self.num_rows), closed)
        return SweepSchedule(steps, self.num_rows, self.sums, closed, dependent, closed[:0])

    def class_basis(self) -> np.ndarray:
        """(bits of the final table, open rows): the open rows that each bit flips."""
        units = np.zeros((len(self.class_rows), self.num_rows), np.uint8)
        units[np.arange(len(units)), self.class_rows] = 1
        closing = len(self.closed_rows) + len(self.dependent_rows)
        return apply_sums(units, self.sums[::-1])[:, closing:]


def schedule_sweep(
    matrix: scipy.sparse.csr_matrix, closing: int, *, limit: int = MAX_WIDTH
) -> SweepSchedule:
    """Schedule the non-zero columns. Past 2^limit states, raise TooCostlyError."""
    try:
        trellis = narrowest_trellis(matrix, closing, limit)
    except TooWideError as error:
        raise TooCostlyError(
            f"the exact sweep needs tables of about 2^{error.width} states, and the limit is "
            f"2^{limit}"
        ) from None
    blocks = pack_blocks(trellis)
    starts = np.searchsorted(blocks.stages, np.arange(len(blocks.slots) + 2))
    return SweepSchedule(
        Steps(starts, blocks.slots, blocks.widths, blocks.masks, blocks.columns),
        matrix.shape[0],
        trellis.spans.sum_array(),
        trellis.rows[trellis.closes],
        trellis.dependent_rows,
        blocks.row_in_slot,
    )
