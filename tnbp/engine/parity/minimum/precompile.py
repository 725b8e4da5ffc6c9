"""Compiling the kernels that sweep regions, without running a relaxation to get one."""

import numpy as np
import scipy.sparse

from tnbp.engine.parity.minimum.lp.state import new_relaxation
from tnbp.engine.parity.minimum.problem.model import new_model
from tnbp.engine.parity.minimum.problem.parts import split_into_parts
from tnbp.engine.parity.minimum.regions import (
    column_order,
    growth,
    reparametrise,
    subproblem,
    sweep,
)
from tnbp.engine.parity.minimum.regions.sweeper import SMALLEST_TABLE
from tnbp.engine.parity.minimum.worker import SMALLEST_ROOM
from tnbp.support.compiled.jit import compile_for
from tnbp.support.compiled.pinned import pin
from tnbp.support.threads import new_stop_flag


def compile_sweeps() -> None:
    """Fill the cache while another process compiles the relaxation, which takes as long."""
    parts = split_into_parts(scipy.sparse.csr_matrix(np.ones((1, 1), np.uint8)))
    relaxation = new_relaxation(new_model(parts, 1, SMALLEST_ROOM), 1, SMALLEST_ROOM)
    columns = subproblem.new_subproblem(relaxation, SMALLEST_ROOM)
    lp, area, sub = pin(relaxation), pin(growth.new_regions(relaxation)), pin(columns)
    table = pin(sweep.new_table(columns, SMALLEST_TABLE))
    compile_for(growth.round_and_seed, lp, area, True)
    compile_for(growth.open_region, area, True)
    compile_for(growth.grow, lp, area, 0.0)
    compile_for(subproblem.build, lp, area, sub, 0, True)
    compile_for(reparametrise.make_pass, sub, True, 0.0, 0.0)
    compile_for(column_order.order_columns, sub, pin(column_order.new_order(columns)), 0.0, 0)
    compile_for(sweep.sweep, sub, table, 0, 0.0, 0, area.found, new_stop_flag())
    compile_for(growth.claim, area, 0.0)
    compile_for(growth.combine, area)
