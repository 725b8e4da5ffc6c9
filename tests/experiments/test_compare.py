import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import stim
from click.testing import CliRunner

import tnbp
from benchmarks.cluster import local_cluster
from tnbp.cli.main import main
from tnbp.decoders.registry import make_decoder
from tnbp.experiments import pacing
from tnbp.experiments.compare.result import Comparison, DecoderScore
from tnbp.experiments.statistics import binomial_interval
from tnbp.formats.shots.recorded import RecordedShots

CIRCUIT = stim.Circuit.generated(
    "surface_code:rotated_memory_z",
    distance=3,
    rounds=3,
    after_clifford_depolarization=1 / 60,
    before_measure_flip_probability=1 / 70,
)
HYPERGRAPH = stim.DetectorErrorModel("error(0.1) D0 D1 D2 L0\nerror(0.2) D0 D1 D2")


def counts(comparison):
    """Everything but times, and sums whose rounding depends on the batches."""
    ignored = ("seconds", "total_weight")
    return {
        label: {name: value for name, value in vars(score).items() if name not in ignored}
        for label, score in comparison.decoders.items()
    }


def test_every_count_equals_that_of_the_decoders_called_directly():
    problem = tnbp.DecodingProblem.from_circuit(CIRCUIT)
    shots, flips = CIRCUIT.compile_detector_sampler(seed=3).sample(700, separate_observables=True)
    names = ["bposd0", "map", "bp", "matching"]
    comparison = tnbp.compare(CIRCUIT, decoders=names, recorded=RecordedShots(shots, flips[:, 0]))
    results = {name: make_decoder(name, problem).decode_batch(shots) for name in names}
    failed = {name: (result.observables != flips)[:, 0] for name, result in results.items()}

    assert (comparison.shots, comparison.reference) == (700, "map")
    assert list(comparison.decoders) == names
    for name, score in comparison.decoders.items():
        assert score.failures == failed[name].sum() > 0
        assert score.infeasible == (~results[name].feasible).sum()
        if name != "map":
            assert score.lost == (failed[name] & ~failed["map"]).sum()
            assert score.won == (failed["map"] & ~failed[name]).sum()
    best, osd = comparison.decoders["map"], comparison.decoders["bposd0"]
    assert (best.proved, best.lost, osd.proved, osd.lighter) == (700, None, None, 0)
    assert best.total_weight == pytest.approx(results["map"].weights.sum())
    assert osd.heavier == (results["bposd0"].weights > results["map"].weights + 1e-6).sum() > 0


def test_sampled_rates_match_the_closed_form():
    circuit = stim.Circuit("X_ERROR(0.3) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]")
    repetition = tnbp.DecodingProblem.from_check_matrix([[1, 1, 0], [0, 1, 1]], 0.2, [[1, 0, 0]])
    for model, rate in [(circuit, 0.3), (HYPERGRAPH, 0.1), (repetition, 0.104)]:
        score = tnbp.compare(model, shots=30_000, decoders="map").decoders["map"]
        low, high = binomial_interval(score.failures, 30_000, level=1 - 1e-6)
        assert low < rate < high


@pytest.mark.parametrize("model", [CIRCUIT, CIRCUIT.detector_error_model(decompose_errors=True)])
def test_counts_depend_on_the_seed_alone(model, monkeypatch):
    options = {"shots": 9000, "decoders": "matching"}
    expected = counts(tnbp.compare(model, seed=5, threads=1, **options))
    assert counts(tnbp.compare(model, seed=6, **options)) != expected
    monkeypatch.setattr(pacing, "_MAX_SHOTS", 999)
    with ThreadPoolExecutor(2) as pool:
        assert counts(tnbp.compare(model, seed=5, executor=pool, **options)) == expected


def test_decoders_that_do_not_fit_are_absent_with_the_reason():
    comparison = tnbp.compare(HYPERGRAPH, shots=10)
    assert list(comparison.decoders) == ["map", "fast", "bposd"]
    assert "matching is absent: the model is not graphlike" in str(comparison)
    too_costly = "bposd:osd=exhaustive:osd_order=50"
    assert too_costly in tnbp.compare(CIRCUIT, shots=10, decoders=["map", too_costly]).absent


def test_unproved_and_infeasible_shots_are_told():
    comparison = tnbp.compare(CIRCUIT, shots=200, decoders="map,bp", budget=1)
    best, plain = comparison.decoders.values()
    assert f"map left {200 - best.proved} of 200 shots unproved" in str(comparison)
    assert f"bp found no valid error for {plain.infeasible} of 200 shots" in str(comparison)


def test_a_share_is_never_rounded_to_all_or_none():
    score = DecoderScore(
        shots=10**6, failures=0, seconds=1, infeasible=0, proved=10**6 - 1, heavier=1
    )
    sizes = {"detectors": 1, "mechanisms": 1, "observables": 1}
    text = str(Comparison(shots=10**6, decoders={"a": score}, absent={}, reference="a", **sizes))
    assert text.split("\n")[1].split() == [
        "a",
        "0",
        "0",
        "0..3.7e-6",
        "1",
        "µs",
        "99.9999%",
        "0.0001%",
    ]


def test_built_decoders_with_labels_that_stay_text(tmp_path):
    own = tnbp.MapDecoder(tnbp.DecodingProblem.from_dem(HYPERGRAPH))
    comparison = tnbp.compare(HYPERGRAPH, shots=50, decoders={"x": "bposd", r"$\oops$": own})
    assert comparison.reference == r"$\oops$"
    comparison.plot(tmp_path / "rates.svg", title="$^$")
    assert "oops" in (tmp_path / "rates.svg").read_text()
    with pytest.raises(tnbp.InputError, match="was built for"):
        tnbp.compare(CIRCUIT, decoders={"own": own})


def test_updates_give_running_totals_and_shots_limit_a_recording():
    updates = []
    recorded = RecordedShots(np.ones((500, 4)), appended=True)
    final = tnbp.compare(HYPERGRAPH, shots=300, recorded=recorded, on_update=updates.append)
    assert len(updates) > 1
    assert updates[-1] is final
    assert final.shots == 300
    assert all(update.decoders["map"].failures == update.shots for update in updates)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "file.stim"}, "stim.Circuit"),
        ({"shots": 0}, "shots"),
        ({"seed": -1}, "seed"),
        ({"threads": 0}, "threads"),
        ({"decoders": "matching"}, "not graphlike"),
        ({"decoders": "map,bposd:scaling=7"}, "scaling"),
        ({"recorded": "shots.npz"}, "RecordedShots"),
        ({"recorded": RecordedShots([[0, 0, 0]])}, "true observables"),
        ({"recorded": RecordedShots([[0, 0]], [0])}, r"shape \(1, 2\)"),
        ({"recorded": RecordedShots([[0, 0, 0]], [0, 1])}, "ends after 1 shots"),
        ({"recorded": RecordedShots(np.zeros((0, 3)), [])}, "no shots"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(tnbp.InputError, match=message):
        tnbp.compare(**{"model": HYPERGRAPH, **options})


def test_dask_gives_the_local_counts_although_a_worker_dies():
    pytest.importorskip("distributed")
    options = {"shots": 4000, "seed": 2, "decoders": "bposd0,matching"}
    with local_cluster(2) as client:

        def residents():
            from tnbp.support.executors import _resident

            return _resident.cache_info().currsize

        def end_this_worker():
            import os

            os._exit(1)

        survivor, victim = client.nthreads()
        deaths = []

        def end_a_worker(_totals):
            if not deaths:
                deaths.append(client.run(end_this_worker, workers=[victim], on_error="ignore"))

        executor = client.get_executor(pure=False)
        remote = tnbp.compare(CIRCUIT, executor=executor, on_update=end_a_worker, **options)
        assert counts(remote) == counts(tnbp.compare(CIRCUIT, **options))
        assert victim not in client.nthreads()
        # One problem, one sampler and one set of decoders, for all of its batches.
        assert client.run(residents, workers=[survivor]) == {survivor: 3}

        def failures(*extra):
            arguments = ["compare", "--decoders", "matching", "--shots", "500", "--json", *extra]
            report = json.loads(CliRunner().invoke(main, arguments).stdout)
            return report["decoders"]["matching"]["failures"]

        assert failures("--dask", client.scheduler.address) == failures()
