"""Compiling the kernels that close a gap, without running a relaxation to get one."""

import numpy as np
import scipy.sparse

from tnbp.engine.parity.minimum.lp.state import new_relaxation
from tnbp.engine.parity.minimum.problem.model import new_model
from tnbp.engine.parity.minimum.problem.parts import split_into_parts
from tnbp.engine.parity.minimum.regions import column_order as order
from tnbp.engine.parity.minimum.regions import growth as regions
from tnbp.engine.parity.minimum.regions import reparametrise as balance
from tnbp.engine.parity.minimum.regions import subproblem as network
from tnbp.engine.parity.minimum.regions import sweep
from tnbp.engine.parity.minimum.regions.sweeper import SMALLEST_TABLE
from tnbp.engine.parity.minimum.worker import SMALLEST_ROOM
from tnbp.support.compiled.jit import compile_for
from tnbp.support.compiled.pinned import pin
from tnbp.support.threads import new_stop_flag


def compile_sweeps() -> None:
    """Fill the cache while another process compiles the relaxation, which takes as long."""
    parts = split_into_parts(scipy.sparse.csr_matrix(np.ones((1, 1), np.uint8)))
    relaxation = new_relaxation(new_model(parts, 1, SMALLEST_ROOM), 1, SMALLEST_ROOM)
    columns = network.new_network(relaxation, SMALLEST_ROOM)
    lp, area, net = pin(relaxation), pin(regions.new_regions(relaxation)), pin(columns)
    table = pin(sweep.new_table(columns, SMALLEST_TABLE))
    compile_for(regions.survey, lp, area, True)
    compile_for(regions.open_region, area, True)
    compile_for(regions.grow, lp, area, 0.0)
    compile_for(network.build, lp, area, net, 0, True)
    compile_for(balance.walk, net, True, 0.0, 0.0)
    compile_for(order.order_columns, net, pin(order.new_order(columns)), 0.0, 0)
    compile_for(sweep.sweep, net, table, 0, 0.0, 0, area.found, new_stop_flag())
    compile_for(regions.claim, area, 0.0)
    compile_for(regions.glue, area)
