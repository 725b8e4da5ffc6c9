"""Each method of the search alone, against the plain contraction."""

import math
import os
from itertools import islice

import numpy as np
import pytest
from oracles.wide_networks import pairwise_network, tangled_network

import tnbp
from tnbp.engine.network import simplify_network
from tnbp.engine.relaxed.bracket import Bracket, Stage
from tnbp.engine.relaxed.branching import BranchAndBound
from tnbp.engine.relaxed.clusters import copies_of, grow_forest
from tnbp.engine.relaxed.costs import cost_network, cost_of, restrict, supported, with_states
from tnbp.engine.relaxed.effort import SearchEffort
from tnbp.engine.relaxed.local_search import Annealer, improve_within, random_region, softened
from tnbp.engine.relaxed.odd_cycles import CycleRelaxation
from tnbp.engine.relaxed.order import fill_order
from tnbp.engine.relaxed.pairwise import ising_of, merged, parity_form
from tnbp.engine.relaxed.planned import PlannedContraction
from tnbp.engine.relaxed.relaxation import MiniBuckets

COUNT = int(os.environ.get("TNBP_RANDOM_NETWORKS", "40"))
ENDLESS = tnbp.Limits(flops=math.inf, threads=1)


def possible_cases(make=tangled_network, count=COUNT):
    """Costs that zeros do not settle at once, and their least by the plain contraction."""
    for seed in range(count):
        network = make(seed)
        costs, _ = cost_network(simplify_network(network, propagate_zeros=False))
        least = float(network.contract("min-plus", strategy="plain"))
        if len(costs.sizes):
            yield costs, least, np.random.default_rng(seed)
        else:
            assert costs.constant[0] == pytest.approx(least)


def test_branch_and_bound_finds_the_least_cost():
    for costs, least, _ in possible_cases():
        tree, bracket = BranchAndBound(costs, 1 << 30), Bracket(costs)
        while not tree.is_finished:
            if (states := tree.advance(bracket.goal, 2000)) is not None:
                bracket.offer(bracket.stage, states)
        assert bracket.incumbent.cost == pytest.approx(least, abs=1e-9)


def test_mini_buckets_bound_every_state_and_keep_the_costs():
    for costs, least, rng in possible_cases():
        order, loose = rng.permutation(len(costs.sizes)), rng.random(len(costs.starts) - 1) < 0.2
        forest = grow_forest(costs, order, int(rng.choice([1, 8, 40])), apart=2, loose=loose)
        buckets = MiniBuckets(costs, forest, SearchEffort(ENDLESS), hard=True)
        bounds = list(islice(buckets.ascend(3, lambda: 1e-3), 12))
        assert max(bounds) <= least + 1e-9
        if least == math.inf:
            continue
        best = PlannedContraction(Stage(costs), ENDLESS, SearchEffort(ENDLESS)).run_if_cheap(1e12)
        assert cost_of(costs, best) == pytest.approx(least)
        for states in (best, buckets.decode(), *rng.integers(costs.sizes, size=(5, len(best)))):
            cost = cost_of(costs, states)
            assert bounds[-1] + buckets.excesses()[costs.firsts[:-1] + states].max() <= cost + 1e-9
            assert cost_of(buckets.reparametrised(), states) == pytest.approx(cost, abs=1e-9)
        alive = supported(costs, np.ones(len(costs.unary), bool), least + 1e-6)
        rest, kept = restrict(costs, alive)
        assert cost_of(rest, kept.narrow(best)) == pytest.approx(least, abs=1e-9)


def test_an_order_s_tables_fit_once_its_cutset_is_fixed():
    for costs, _, rng in possible_cases():
        ordering = fill_order(costs, 16, rng)
        assert sorted(ordering.variables) == list(range(len(costs.sizes)))
        alive = np.ones(len(costs.unary), bool)
        for variable in ordering.cutset:
            alive[costs.firsts[variable] + 1 : costs.firsts[variable + 1]] = False
        rest, kept = restrict(costs, alive)
        order = np.searchsorted(kept.variables, ordering.variables[: ordering.fitted])
        forest = grow_forest(rest, order, 1 << 30)
        assert copies_of(forest) == 0
        assert forest.volumes.max(initial=0) <= 16


def test_local_search_never_worsens_and_reaches_the_optimum():
    reached = []
    for costs, least, rng in possible_cases(count=20):
        soft, effort = softened(costs), SearchEffort(ENDLESS)
        annealer = Annealer(soft, effort, rng)
        list(annealer.anneal(50, 0.5))
        free = random_region(soft, min(5, len(costs.sizes)), rng)
        alive = with_states(soft, annealer.states, free)
        part = improve_within(soft, annealer.states, alive, 16, effort, rng)
        assert (part == annealer.states)[~free].all()
        assert cost_of(soft, part) <= cost_of(soft, annealer.states) + 1e-6
        whole = improve_within(soft, part, np.ones_like(alive), 1 << 20, effort, rng)
        assert cost_of(costs, whole) == pytest.approx(least, abs=1e-6)
        reached.append(cost_of(costs, annealer.states) <= least + 1e-6)
    assert np.mean(reached) > 0.3


def test_the_checks_of_a_pairwise_network_span_its_cycles():
    for costs, _, _ in possible_cases(pairwise_network):
        form = parity_form(ising_of(softened(costs)))
        free = len(form.weights) - tnbp.codes.gf2.rank(form.checks.toarray())
        reached = {
            form.assignment(row).tobytes() for row in np.eye(len(form.weights), dtype=np.uint8)
        }
        # Each column of the spanning forest moves the assignment, and the checks fix all others.
        assert free == len(reached - {bytes(8 * len(costs.sizes))})


def test_the_cycle_relaxation_bounds_the_cost_and_fixes_no_column_wrongly():
    tight = []
    for costs, least, rng in possible_cases(pairwise_network):
        if np.isinf(costs.entries).any() or not len((ising := ising_of(costs)).weights):
            continue
        relaxation = CycleRelaxation(ising, SearchEffort(ENDLESS), rng)
        for _ in range(8):
            bound, bits = relaxation.improve(1.0), relaxation.rounded()
            assert bound <= least + 1e-9
            gap = cost_of(costs, bits) - bound
            part, widen = merged(ising, bits, np.abs(relaxation.reduced) > gap + 1e-9)
            forest = grow_forest(part, np.arange(len(part.sizes)), 1 << 20)
            buckets = MiniBuckets(part, forest, SearchEffort(ENDLESS), hard=True)
            assert buckets.forward() == pytest.approx(least, abs=1e-9)
            assert cost_of(costs, widen(buckets.decode())) == pytest.approx(least, abs=1e-9)
        tight.append(gap < 1e-3 * np.abs(ising.weights).mean())
    assert np.mean(tight) > 0.5
