import hashlib
import json
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import sinter
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from benchmarks.cluster import local_cluster
from tnbp import Decoder, DecodingProblem, InputError, MatchingDecoder, codes
from tnbp.decoders.registry import DecoderSpec
from tnbp.experiments.shots import sample_shots
from tnbp.experiments.study import runner, worker
from tnbp.experiments.study.batches import Tally, bundles_of
from tnbp.experiments.study.store import open_store
from tnbp.experiments.threshold import points
from tnbp.experiments.threshold.points import NoiseSetting, make_points
from tnbp.experiments.threshold.run import threshold_study


def small_study(**options):
    return threshold_study("repetition", [3, 7], [0.1, 0.3], "matching", **options)


def counts(study):
    return [replace(point, seconds=0) for point in study.points]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """An uninterrupted study, and the bytes of its file."""
    path = tmp_path_factory.mktemp("study") / "results.csv"
    small_study(max_shots=250, save=path)  # so that a point has several lines
    return small_study(max_shots=2_000, max_failures=40, save=path), path.read_bytes()


def test_repetition_codes_fail_as_a_majority_vote_does():
    study = threshold_study("repetition", [3, 11], [0.2, 0.4], "matching", max_shots=4_000)
    for point in study.points:
        expected = stats.binom.sf(point.size // 2, point.size, point.rate)
        assert stats.binomtest(point.failures, point.shots, expected).pvalue > 1e-3
        assert (point.shots, point.infeasible, point.proved) == (4_000, 0, None)
    assert study.crossings == {"matching": None}


def test_the_toric_code_crosses_near_its_known_threshold(tmp_path):
    study = threshold_study(
        codes.toric_code, [4, 8], [0.06, 0.09, 0.12, 0.15], {"$a": "matching"}, max_shots=4_000
    )
    crossing = study.crossings["$a"]
    assert crossing.rate == pytest.approx(0.103, abs=0.015)
    assert 0 < crossing.standard_error < 0.005
    assert study.pair_crossings == {"$a": {(4, 8): crossing}}
    study.plot(tmp_path / "curves.svg")
    assert "size 8 (n = 128, k = 2)" in (tmp_path / "curves.svg").read_text()


def test_mechanisms_are_sampled_independently_at_their_priors():
    priors = np.array([0, 0.01, 0.3, 0.6, 1])
    problem = DecodingProblem.from_check_matrix(np.eye(5), priors, [[0, 0, 1, 1, 0]])
    shots = sample_shots(problem, 20_000, seed=0)
    bits = np.unpackbits(shots.syndromes, axis=1, count=5, bitorder="little")
    assert bits.mean(axis=0) == pytest.approx(priors, abs=0.01)
    assert np.mean(bits[:, 2] & bits[:, 3]) == pytest.approx(0.18, abs=0.01)
    assert np.array_equal(shots.observables[:, 0], bits[:, 2] ^ bits[:, 3])
    assert np.array_equal(sample_shots(problem, 333, seed=0).syndromes, shots.syndromes[:333])


def test_decoders_share_their_shots_and_seeds_do_not():
    twice = {"one": "matching", "two": "matching"}
    runs = [threshold_study("toric", [3], [0.1], twice, max_shots=900, seed=s) for s in (0, 1)]
    (one, two), (other, _) = ([point.failures for point in run.points] for run in runs)
    assert one == two != other


def test_a_point_stops_on_failures_or_on_shots(finished):
    for point in finished[0].points:
        assert point.failures >= 40 or point.shots == 2_000
    assert {250, 2_000} <= {point.shots for point in finished[0].points}


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("toric", {"errors": "depolarizing"}),
        ("toric", {"noise": "phenomenological", "errors": "z"}),
        ("toric", {"noise": "circuit", "rounds": 2}),
        ("rotated-surface", {"noise": "circuit", "split_and_merge": True}),
    ],
)
def test_failures_rise_with_the_rate_under_every_noise(family, options):
    study = threshold_study(family, [3], [0.001, 0.05], "matching", max_shots=500, **options)
    low, high = (point.failures for point in study.points)
    assert low < 10 < high


def test_unproved_shots_are_counted_and_shown(tmp_path):
    study = threshold_study("bicycle", [72], [0.1], "map,map:budget=0", max_shots=20, threads=1)
    assert 20 == study.points[0].proved > study.points[1].proved
    study.plot(tmp_path / "curves.svg")
    assert "map (100.0% proved)" in (tmp_path / "curves.svg").read_text()


def test_infeasible_shots_count_as_failures():
    (point,) = threshold_study("toric", [5], [0.1], "flip", max_shots=250).points
    assert 50 < point.infeasible <= point.failures


def test_each_decoder_is_built_once_and_n_is_the_length(monkeypatch):
    built = []

    def build(spec, problem, **options):
        built.append(spec.options["iterations"])
        return original(DecoderSpec.parse("matching"), problem)

    original = DecoderSpec.build
    monkeypatch.setattr(DecoderSpec, "build", build)
    threshold_study("toric", [2, 3], [0.1], "bp:iterations=n", max_shots=999, max_failures=999)
    assert built == [8, 18]


def test_sinter_reads_the_file_and_a_combined_file_resumes(finished, tmp_path):
    study, data = finished
    path = tmp_path / "results.csv"
    path.write_bytes(data)
    totals = sinter.read_stats_from_csv_files(path)
    read = {(t.json_metadata["size"], t.json_metadata["p"], t.shots, t.errors) for t in totals}
    assert read == {(p.size, p.rate, p.shots, p.failures) for p in study.points}
    foreign = sinter.TaskStats(strong_id="0", decoder="pymatching", json_metadata=None, shots=9)
    path.write_text("\r\n".join([sinter.CSV_HEADER, *map(str, totals), str(foreign)]))
    assert counts(small_study(max_shots=2_500, save=path)) == counts(small_study(max_shots=2_500))
    assert sum(total.shots for total in sinter.read_stats_from_csv_files(path)) == 4 * 2_500 + 9


@settings(max_examples=15)
@given(st.data())
def test_a_file_cut_at_any_byte_resumes_to_the_same_counts(finished, tmp_path, draws):
    study, data = finished
    kept = data[: draws.draw(st.integers(data.index(b"\n"), len(data)))]
    path = tmp_path / "cut.csv"
    path.write_bytes(kept)
    assert counts(small_study(max_shots=2_000, max_failures=40, save=path)) == counts(study)
    assert path.read_bytes().startswith(kept[: kept.rfind(b"\n") + 1])
    saved = sum(total.shots for total in sinter.read_stats_from_csv_files(path))
    assert saved == sum(point.shots for point in study.points)


def combine(path):
    path.write_text(
        "\n".join([sinter.CSV_HEADER, *map(str, sinter.read_stats_from_csv_files(path))])
    )


def write_version_1(path, lines):
    """Lines as the first release wrote them, for (batch, shots, failures) of one point."""
    setting = NoiseSetting(
        model="code-capacity", errors="x", rounds=None, measurement_rate=None, split_and_merge=False
    )
    (point,) = make_points("repetition", [3], [0.3], setting)
    metadata = {"tnbp_study": 1, **point.metadata(0)}
    identity = json.dumps(
        [point.fingerprint(), metadata, "matching", "matching", {}], sort_keys=True
    )
    shared = {"strong_id": hashlib.sha256(identity.encode()).hexdigest(), "json_metadata": metadata}
    stats = (
        sinter.TaskStats(
            decoder="matching",
            shots=shots,
            errors=failures,
            custom_counts=Counter({f"batch={batch}": shots}),
            **shared,
        )
        for batch, shots, failures in lines
    )
    path.write_text("".join(f"{line}\n" for line in (sinter.CSV_HEADER, *stats)))


def one_point(shots, path=None):
    study = threshold_study("repetition", [3], [0.3], "matching", max_shots=shots, save=path)
    return study.points[0].shots, study.points[0].failures


def test_version_1_with_holes_resumes_to_the_same_counts(tmp_path):
    path = tmp_path / "results.csv"
    upto = {shots: one_point(shots)[1] for shots in (100, 500, 750)}
    write_version_1(path, [(2, 250, upto[750] - upto[500]), (0, 100, upto[100])])
    old = path.read_bytes()
    assert one_point(100, path)[0] == 350
    assert path.read_bytes() == old
    assert one_point(900, path) == one_point(900)
    combine(path)
    assert one_point(2_100, path) == one_point(2_100)
    assert sum(total.shots for total in sinter.read_stats_from_csv_files(path)) == 2_100


@pytest.mark.parametrize("version", [1, 2, "2, combined"])
def test_a_short_line_pasted_twice_is_refused(tmp_path, version):
    path = tmp_path / "results.csv"
    if version == 1:
        write_version_1(path, [(0, 100, 20)])
    else:
        one_point(100, path)
    path.write_text(path.read_text() + path.read_text().splitlines(keepends=True)[1])
    if version == "2, combined":
        combine(path)
    with pytest.raises(InputError, match=r"line \d: .*(twice|repeat)"):
        one_point(100, path)


def test_a_combined_line_does_not_grow_with_the_shots(tmp_path, monkeypatch):
    def no_failures(job):
        return worker.Outcome(Tally([next(bundles_of(job.shots, 1))]), [], 0, 0)

    monkeypatch.setattr(runner, "run_job", no_failures)
    path = tmp_path / "results.csv"
    one_point(200_000_000, path)
    combine(path)
    assert len(path.read_text()) < 500
    assert sinter.read_stats_from_csv_files(path)[0].shots == 200_000_000
    assert one_point(200_000_100, path) == (200_000_100, 0)
    assert len(path.read_text().splitlines()) == 3


def test_results_that_finish_out_of_order_are_saved_in_order(tmp_path, monkeypatch):
    def backwards(function, jobs, executor, ordered):
        yield from [(job, function(job)) for job in jobs][::-1]

    path = tmp_path / "results.csv"
    with monkeypatch.context() as patch, ThreadPoolExecutor(2) as pool:
        patch.setattr(runner, "run_batches", backwards)
        threshold_study(
            "repetition", [3], [0.3], "matching", max_shots=1_000, save=path, executor=pool
        )
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:3]))
    assert one_point(1, path) == one_point(500)


class NeverFlips(Decoder):
    def predict(self, syndromes):
        return np.zeros((len(syndromes), self.problem.num_observables), bool)


def test_any_kind_of_decoder_takes_part_and_one_that_raises_is_absent():
    def broken(problem):
        raise RuntimeError("out of order")

    other = DecodingProblem.from_check_matrix([[1, 1]], 0.1)
    decoders = {
        "named": "matching",
        "factory": lambda problem: MatchingDecoder(problem),
        "built": MatchingDecoder(other),
        "sinter": sinter.BUILT_IN_DECODERS["pymatching"],
        "class": NeverFlips,
        "broken": broken,
    }
    study = threshold_study("repetition", [5], [0.2], decoders, max_shots=1_000)
    *matched, idle = (point.failures for point in study.points)
    assert matched == matched[:1] * 4
    assert stats.binomtest(idle, 1_000, 0.2).pvalue > 1e-3
    assert study.absent == {"broken": "RuntimeError: out of order"}
    with pytest.raises(InputError, match="out of order"):
        threshold_study("repetition", [5], [0.2], broken)


def test_a_killed_process_resumes(tmp_path):
    path = tmp_path / "results.csv"
    call = f"'repetition', [3], [0.3], 'matching', max_shots=10**9, save={str(path)!r}"
    program = f"from tnbp.experiments.threshold.run import threshold_study; threshold_study({call})"
    with subprocess.Popen([sys.executable, "-c", program]) as process:
        while process.poll() is None and (not path.exists() or path.stat().st_size < 500):
            time.sleep(0.005)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    shots = 1_000 + one_point(1, path)[0]
    assert one_point(shots, path) == one_point(shots)


def test_an_interruption_keeps_the_finished_batches(monkeypatch):
    def sample_three_times(*arguments):
        if not next(allowed, 0):
            raise KeyboardInterrupt
        return sample_shots(*arguments)

    allowed = iter([1, 1, 1])
    monkeypatch.setattr(points, "sample_shots", sample_three_times)
    with pytest.raises(KeyboardInterrupt) as caught:
        small_study()
    assert [point.shots for point in caught.value.study.points] == [750]
    assert caught.value.study.crossings == {"matching": None}


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data + data.splitlines(keepends=True)[1], "there twice"),
        (lambda data: data.replace(data.splitlines(keepends=True)[1], b""), "skip or repeat"),
        (lambda data: data.replace(b'study"":2', b'study"":4'), "newer tnbp"),
        (lambda data: data.replace(b"250,", b"260,", 1), "skip or repeat"),
        (lambda data: data.replace(b"250,", b"many,", 1), "line 2: shots must be a whole number"),
        (lambda data: b"name,age\nAda,36", "line 1: expected sinter's header"),
        (lambda data: data.decode().encode("utf-16"), "save the file as UTF-8"),
    ],
)
def test_a_damaged_file_is_refused_and_left_alone(finished, tmp_path, damage, message):
    path = tmp_path / "results.csv"
    path.write_bytes(damage(finished[1]))
    with pytest.raises(InputError, match=message):
        small_study(save=path)
    assert path.read_bytes() == damage(finished[1])


@given(st.integers(0, 900), st.binary(max_size=3))
def test_any_damage_gives_a_result_or_an_input_error(finished, tmp_path, place, junk):
    path = tmp_path / "results.csv"
    path.write_bytes(finished[1][:place] + junk + finished[1][place + 1 :])
    try:
        with open_store(path) as store:
            lines = [line for saved in store.saved.values() for line in saved.lines]
            assert all(line.tally.failures <= line.shots for line in lines)
    except InputError as error:
        assert "results.csv" in str(error)


def test_two_studies_cannot_share_a_file(tmp_path):
    with open_store(tmp_path / "results.csv"), pytest.raises(InputError, match="in use"):
        small_study(save=tmp_path / "results.csv")


def test_threads_give_the_local_counts(finished):
    with ThreadPoolExecutor(3) as executor:
        study = small_study(max_shots=2_000, max_failures=40, executor=executor)
    assert counts(study) == counts(finished[0])


def test_dask_gives_the_local_counts_when_a_worker_dies(tmp_path):
    pytest.importorskip("distributed")

    class Slow(MatchingDecoder):
        def decode_batch(self, *shots, **options):
            time.sleep(0.03)
            return super().decode_batch(*shots, **options)

    slow_study = partial(threshold_study, "repetition", [3, 7], [0.1, 0.3], {"matching": Slow})
    path, limits = tmp_path / "results.csv", {"max_shots": 30_000, "max_failures": 2_000}
    with local_cluster(2) as client, ThreadPoolExecutor(1) as background:
        executor, victim = client.get_executor(pure=False), min(client.run(os.getpid).values())
        running = background.submit(slow_study, save=path, executor=executor, **limits)
        while not running.done() and (not path.exists() or path.stat().st_size < 1_000):
            time.sleep(0.005)
        assert not running.done()
        os.kill(victim, signal.SIGKILL)
        assert counts(running.result()) == counts(small_study(**limits))


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("toric", [], [0.1]), {}, "sizes is empty"),
        (("toric", 5, [0.1]), {}, "list of numbers"),
        (("toric", [3], [10]), {}, "between 0 and 1"),
        (("toric", [3], [0]), {}, "above 0"),
        ((None, [3], [0.1]), {}, "family must be"),
        (("toric", [3], [0.1], "magic"), {}, "unknown decoder"),
        (("toric", [3], [0.1]), {"rounds": 3}, "rounds need"),
        (("toric", [3], [0.1]), {"split_and_merge": True}, "needs circuit noise"),
        (("bicycle", [72], [0.1]), {"noise": "circuit"}, "number of rounds"),
        (("toric", [3], [0.1]), {"max_shots": 0}, "max_shots"),
        (("toric", [3], [0.1]), {"executor": "tcp"}, "Executor"),
    ],
)
def test_bad_input_names_its_cause(arguments, options, message):
    with pytest.raises(InputError, match=message):
        threshold_study(*arguments, **options)
