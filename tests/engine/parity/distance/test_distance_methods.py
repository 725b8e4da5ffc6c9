"""Each exact method alone, against enumeration."""

import math

import numpy as np
import pytest
import scipy.linalg
from oracles.distances import brute_force_distance, small_model

from tnbp import DecodingProblem, codes, noise
from tnbp.engine.parity.distance import clusters, dominance, information_sets, narrow
from tnbp.engine.parity.distance.cycles import shortest_cycle
from tnbp.engine.parity.distance.effort import Effort
from tnbp.engine.parity.distance.enumeration import Enumeration
from tnbp.engine.parity.distance.model import DistanceModel
from tnbp.engine.parity.distance.relaxation import SummedModel
from tnbp.engine.parity.distance.rounds import find_rounds
from tnbp.engine.parity.distance.symmetry import Symmetries


def effort(threads=1):
    return Effort(np.random.default_rng(0), threads, 1 << 30)


def ignore(_):
    pass


def solvable(seeds):
    for checks, logicals in map(small_model, seeds):
        if (distance := brute_force_distance(checks, logicals)) < math.inf:
            yield DistanceModel.of(checks, logicals), distance


def orbits_of(model):
    symmetries = Symmetries(model)
    symmetries.extend(math.inf, effort().stop)
    return symmetries.orbits


def lightest(graph, threads=1):
    search = clusters.ClusterSearch(graph)
    while search.solution is None:
        assert search.weight <= len(graph.keys)
        assert search.search(effort(threads), 1e15, ignore)
    return search.solution


def check_cluster_search(seeds):
    """Returns how many models had symmetries, and how many had dominated pairs."""
    symmetric = dominated = 0
    for model, distance in solvable(seeds):
        orbits = orbits_of(model)
        pairs = dominance.dominated_pairs(model, orbits)
        for graph in clusters.cluster_graph(model), clusters.cluster_graph(model, orbits, pairs):
            found = lightest(graph)
            assert len(set(found)) == len(found) == distance
            assert model.is_solution(found)
        symmetric += len(set(orbits)) < model.size
        dominated += pairs.nnz > 0
    return symmetric, dominated


def test_the_cluster_search_with_and_without_its_tables():
    assert min(check_cluster_search(range(120))) > 20


def test_shares_cover_the_tree_and_threads_give_the_same_solution(monkeypatch):
    monkeypatch.setattr(clusters, "_WORK_PER_SHARE", 3e4)
    code = codes.code_by_name("bicycle:90")
    graph = clusters.cluster_graph(DistanceModel.of(code.hx, code.lx))
    alone = lightest(graph)
    assert len(alone) == 10
    assert alone.tolist() == lightest(graph, threads=2).tolist()


def test_a_search_that_is_cut_short_proves_nothing():
    code = codes.code_by_name("bicycle:72")
    search = clusters.ClusterSearch(clusters.cluster_graph(DistanceModel.of(code.hx, code.lx)))
    stopped = effort()
    stopped.stop[0] = 1
    assert search.search(effort(), 1e15, ignore)
    assert not search.search(stopped, 1e15, ignore)
    assert not search.search(effort(), 100, ignore)
    assert search.weight == 4


def check_enumeration(seeds):
    for model, distance in solvable(seeds):
        search = Enumeration(model)
        while search.best is None or search.lower < len(search.best):
            assert search.lower <= distance
            search.raise_to(search.lower + 1, effort(), ignore)
        assert len(search.best) == distance
        assert model.is_solution(search.best)


def test_the_enumeration():
    check_enumeration(range(80))


def check_search_against_enumeration(seeds):
    """On quasi-cyclic models with hooks, which are too long to list. Returns their distances."""
    distances = []
    for rng in map(np.random.default_rng, seeds):
        size = rng.integers(9, 15)
        first_rows = rng.permuted(np.tile(np.arange(size) < 3, (6, 1)), axis=1).reshape(2, 3, size)
        checks = np.block([[*map(scipy.linalg.circulant, row)] for row in first_rows])
        rows = np.vstack([checks, np.eye(3 * size, dtype=bool)])
        hooks = rows[:, :size] ^ np.roll(rows[:, size : 2 * size], rng.integers(size), axis=1)
        model = DistanceModel.of(*np.vsplit(np.hstack([rows, hooks]), [2 * size]))
        orbits = orbits_of(model)
        pairs = dominance.dominated_pairs(model, orbits)
        distances.append(len(lightest(clusters.cluster_graph(model, orbits, pairs))))
        other = Enumeration(model)
        other.raise_to(distances[-1] + 1, effort(), ignore)
        assert len(other.best) == distances[-1]
    return distances


def test_the_two_searches_agree_on_longer_models():
    assert max(check_search_against_enumeration(range(8))) >= 5


def test_the_sweep():
    for model, distance in solvable(range(40)):
        found = narrow.sweep_lightest(model, effort(), ignore)
        assert len(found) == distance
        assert model.is_solution(found)


def test_shortest_cycles_and_feasibility():
    for checks, logicals in map(small_model, range(100)):
        model, edges = DistanceModel.of(checks, logicals), checks.sum(axis=0) <= 2
        cycle = shortest_cycle(model, effort())
        expected = brute_force_distance(checks[:, edges], logicals[:, edges])
        assert (math.inf if cycle is None else len(cycle)) == expected
        anything = information_sets.any_solution(model, effort())
        assert (anything is None) == (brute_force_distance(checks, logicals) == math.inf)
        assert all(model.is_solution(each) for each in (cycle, anything) if each is not None)


def test_any_sums_of_checks_bound_the_distance_from_below():
    rng = np.random.default_rng(0)
    for model, distance in solvable(range(60)):
        relaxed = SummedModel(model, rng.integers(-1, 6, model.checks.shape[0])).model
        assert (
            brute_force_distance(relaxed.checks.toarray(), relaxed.logicals.toarray()) <= distance
        )


def test_symmetries_must_keep_the_logicals():
    code = codes.code_by_name("bicycle:72")
    assert len(set(orbits_of(DistanceModel.of(code.hx, code.lx)))) == 1
    toric = codes.toric_code(4)
    assert len(set(orbits_of(DistanceModel.of(toric.hx, toric.lx)))) == 1
    # A quarter turn exchanges the two logicals.
    assert len(set(orbits_of(DistanceModel.of(toric.hx, toric.lx[:1])))) >= 2


@pytest.mark.parametrize("rounds", [3, 4])
def test_rounds_are_found_in_any_order(rounds):
    circuit = noise.bicycle_circuit(72, 0.001, rounds=rounds)
    problem = DecodingProblem.from_circuit(circuit).one_basis()[0]
    rng = np.random.default_rng(rounds)
    rows, columns = map(rng.permutation, problem.check_matrix.shape)
    model = DistanceModel.of(
        problem.check_matrix[rows][:, columns], problem.observables[:, columns]
    )
    found = find_rounds(model)
    stabilisers, times = problem.detector_coordinates()[rows].T
    assert len(set(zip(found.stabilisers, stabilisers, strict=True))) == 36
    assert len(set(found.stabilisers)) == 36
    assert found.times.tolist() in (times.tolist(), (rounds - times).tolist())


def test_rounds_are_found_where_data_errors_fire_two_checks_as_well():
    circuit = noise.memory_circuit(codes.code_by_name("semi-topological:1"), 0.001, rounds=4)
    problem = DecodingProblem.from_circuit(circuit).one_basis()[0]
    found = find_rounds(DistanceModel.of(problem.check_matrix, problem.observables))
    stabilisers = problem.detector_coordinates()[:, 0]
    assert len(set(zip(found.stabilisers, stabilisers, strict=True))) == len(set(stabilisers))
    assert len(set(found.stabilisers)) == len(set(stabilisers))
