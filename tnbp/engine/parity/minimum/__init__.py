"""The lightest solution of parity checks, with a proof. `strategy` is the way in.

The problem:      parts, model
The relaxation:   relaxation, freezing, rows, links, cuts, pairs, basis, ceilings, pivot, simplex,
                  separation
Shot after shot:  memo, batch, worker
What stays open:  regions, network, balance, order, sweep, sweeper, closing, guessing, shot, search
Gaps:             moats, snapshot, gaps
"""
