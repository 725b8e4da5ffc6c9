"""Compiling the kernel that sweeps regions, without running a relaxation to get one."""

import numpy as np
import scipy.sparse

from tnbp.engine.parity.minimum.lp.shot_loop import new_shot_loop
from tnbp.engine.parity.minimum.problem.model import new_model
from tnbp.engine.parity.minimum.problem.parts import split_into_parts
from tnbp.engine.parity.minimum.search.deepening import deepen, new_deepening_memory
from tnbp.engine.parity.minimum.worker import SMALLEST_ROOM
from tnbp.support.compiled.jit import compile_for
from tnbp.support.compiled.pinned import pin
from tnbp.support.threads import new_stop_flag


def compile_sweeps() -> None:
    """Fill the cache while another process compiles the relaxation, which takes as long."""
    one = scipy.sparse.csr_matrix(np.ones((1, 1), np.uint8))
    model = new_model(split_into_parts(one), 1, SMALLEST_ROOM)
    loop = new_shot_loop(model, 1, one.tocsc(), SMALLEST_ROOM)
    memory = new_deepening_memory(loop, SMALLEST_ROOM)
    compile_for(deepen, pin(loop), pin(memory), 0, 0, 0, new_stop_flag())
