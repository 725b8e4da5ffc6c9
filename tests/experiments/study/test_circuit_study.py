"""Studies of circuits, against repetition codes whose failure rate has a closed form."""

import json
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import sinter
import stim
from scipy import stats

from benchmarks.circuit_study import majority_fails, repetition_circuit
from tnbp import Decoder, InputError, MatchingDecoder, noise
from tnbp.experiments.study.run import circuit_study
from tnbp.support.executors import process_pool

NOT_GRAPHLIKE = "X_ERROR(0.1) 0\nM 0\n" + "DETECTOR rec[-1]\n" * 3 + "OBSERVABLE_INCLUDE(0) rec[-1]"


def task(d, p, r=1, **options):
    metadata = {"d": d, "p": p, "r": r}
    return sinter.Task(circuit=repetition_circuit(d, p, r), json_metadata=metadata, **options)


def counts(study):
    return [replace(point, seconds=0) for point in study.points]


def agrees(point, rate):
    return stats.binomtest(point.failures, point.kept, rate).pvalue > 1e-4


@pytest.fixture
def folder(tmp_path):
    for d in (3, 5, 11):
        repetition_circuit(d, 0.2, 2).to_file(tmp_path / f"d={d},r=2,p=0.2.stim")
    return tmp_path


def test_a_folder_gives_the_closed_form_per_round_on_shared_shots(folder):
    decoders = {"one": "matching", "two": sinter.BUILT_IN_DECODERS["pymatching"]}
    study = circuit_study(folder, decoders, max_shots=20_000)
    for one, two, d in zip(study.points[::2], study.points[1::2], (3, 5, 11), strict=True):
        assert one.metadata == {"d": d, "r": 2, "p": 0.2}
        assert (one.failures, one.qubits) == (two.failures, d)
        assert one.per_round == pytest.approx(majority_fails(d, 0.2), rel=0.2)
        peer = sinter.shot_error_rate_to_piece_error_rate(one.failure_rate, pieces=2)
        assert one.per_round == pytest.approx(peer)
    assert "d=11" in str(study) and "Λ" in str(study)


def test_a_study_resumes_from_files_or_tasks_and_sinter_reads_it(folder):
    path = folder / "study.csv"
    circuit_study(folder, "matching", max_shots=1_234, save=path)
    tasks = [task(d, 0.2, 2) for d in (3, 5, 11, 3)]
    resumed = circuit_study(tasks, "matching", max_shots=12_000, save=path)
    figures = [(point.shots, point.failures) for point in resumed.points]
    fresh = circuit_study(folder, "matching", max_shots=12_000)
    assert figures == [(point.shots, point.failures) for point in fresh.points]
    lines = sinter.read_stats_from_csv_files(path)
    assert [(line.shots, line.errors) for line in lines] == figures
    assert [line.json_metadata["d"] for line in lines] == [3, 5, 11]


def test_an_edited_circuit_is_counted_anew(tmp_path):
    file = tmp_path / "d=3.stim"
    for p in (0.1, 0.3):
        repetition_circuit(3, p, 1).to_file(file)
        (point,) = circuit_study(file, "matching", save=tmp_path / "study.csv").points
        assert agrees(point, majority_fails(3, p))


def test_processes_give_the_local_counts():
    tasks, limits = [task(d, 0.1234567891) for d in (3, 5, 7)], {"max_failures": 150}
    with process_pool(2) as pool:
        study = circuit_study(tasks, "matching", executor=pool, **limits)
    assert counts(study) == counts(circuit_study(tasks, "matching", **limits))


def test_what_cannot_run_is_named_and_the_rest_goes_on(folder):
    (folder / "broken.stim").write_text("M 0\nJUMP 3")
    (folder / "random.stim").write_text("H 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]")
    (folder / "silent.stim").write_text("M 0")
    (folder / "wide.STIM").write_text(NOT_GRAPHLIKE)
    study = circuit_study([folder, folder / "gone.stim"], "matching,bp", max_shots=10)
    reasons = {name.removeprefix(str(folder))[-13:]: why for name, why in study.absent.items()}
    expected = {
        "/broken.stim": "line 2",
        "/silent.stim": "no observables",
        "/gone.stim": "cannot be read",
        "random": "non-deterministic",
        "ching on wide": "not graphlike",
    }
    assert reasons.keys() == expected.keys()
    assert all(expected[name] in why for name, why in reasons.items())
    assert len(study.points) == 7
    assert study.points[-1].per_round is None
    assert "Missing r, the number of rounds, so there is no error per round: wide" in str(study)
    with pytest.raises(InputError, match=r"Λ needs d, the distance, in the metadata of wide"):
        study.suppression("bp", name="wide")
    with pytest.raises(InputError, match=r"nothing .* can run: matching on wide: .*graphlike"):
        circuit_study(folder / "wide.STIM", "matching")


def test_ctrl_c_keeps_every_finished_batch(tmp_path):
    class Interrupted(MatchingDecoder):
        calls = 0

        def decode_batch(self, *shots, **options):
            Interrupted.calls += 1
            if Interrupted.calls == 4:
                raise KeyboardInterrupt
            return super().decode_batch(*shots, **options)

    path, decoders = tmp_path / "study.csv", {"matching": Interrupted}
    with pytest.raises(KeyboardInterrupt) as caught:
        circuit_study(task(3, 0.2), decoders, save=path)
    assert caught.value.study.points[0].shots == 750
    assert sinter.read_stats_from_csv_files(path)[0].shots == 750
    resumed = circuit_study(task(3, 0.2), decoders, save=path)
    assert counts(resumed) == counts(circuit_study(task(3, 0.2), "matching"))
    assert sum(line.shots for line in sinter.read_stats_from_csv_files(path)) == 10_000


def test_a_task_s_own_choices_are_followed():
    dem = stim.DetectorErrorModel("error(0.4) D0 L0\nerror(0.4) D0 D1\nerror(1e-9) D1")
    tasks = [
        task(3, 0.2, postselection_mask=np.uint8([3])),
        task(3, 0.2, postselected_observables_mask=np.uint8([1])),
        task(3, 0.2, detector_error_model=dem),
        task(
            5, 0.2, decoder="pymatching", collection_options=sinter.CollectionOptions(max_shots=7)
        ),
    ]
    detectors, observable, misled, own = circuit_study(tasks, "matching").points
    assert detectors.kept / 10_000 == pytest.approx(0.8**3 + 0.2**3, rel=0.05)
    assert agrees(detectors, 0.2**3 / (0.8**3 + 0.2**3))
    assert (observable.failures, observable.discards) == (0, pytest.approx(1_040, rel=0.15))
    assert agrees(misled, 0.2)  # it trusts the last bit alone
    assert (own.decoder, own.shots) == ("pymatching", 7)
    (by_rule,) = circuit_study(task(3, 0.2), "matching", postselect="all").points
    assert agrees(by_rule, 0.2**3 / (0.8**3 + 0.2**3))


def test_rare_points_are_estimated_marked_and_resumed(tmp_path, monkeypatch):
    path, tasks = tmp_path / "study.csv", [task(d, 0.02) for d in (3, 9)]
    options = {"max_shots": 50_000, "rare": True, "save": path, "threads": 1}
    study = circuit_study(tasks, "matching", **options)
    counted, rare = study.points
    assert (counted.estimated, rare.estimated) == (False, True)
    assert rare.per_round == pytest.approx(majority_fails(9, 0.02), rel=0.4)
    exact = (majority_fails(3, 0.02) / majority_fails(9, 0.02)) ** (1 / 3)
    assert study.suppression("matching").factor == pytest.approx(exact, rel=0.2)
    assert f"~{rare.per_round:.2e}" in str(study)
    study.plot(tmp_path / "plot.svg")
    assert "estimated" in (tmp_path / "plot.svg").read_text()
    line = sinter.read_stats_from_csv_files(path)[-1]
    assert line.decoder == "matching (estimated)"
    assert line.errors / line.shots == pytest.approx(rare.failure_rate)
    path.write_text(
        "\n".join([sinter.CSV_HEADER, *map(str, sinter.read_stats_from_csv_files(path))])
    )
    monkeypatch.setattr("tnbp.experiments.rare.run.failure_rate", None)
    assert counts(circuit_study(tasks, "matching", **options)) == counts(study)


def test_an_unreliable_estimate_is_not_used():
    study = circuit_study(task(9, 0.02), "matching", max_shots=100, rare=True, max_seconds=0)
    (point,) = study.points
    assert (point.estimated, point.failure_rate) == (False, 0)
    assert "No estimate for matching" in str(study)


def test_stim_s_qubits_are_counted_without_their_gaps_and_the_result_is_json():
    circuit = noise.stim_circuit("rotated-surface", 3, 0.001)
    given = sinter.Task(circuit=circuit, json_metadata={"distance": np.int64(3), "rounds": 3})
    (point,) = json.loads(json.dumps(circuit_study(given, "matching").to_dict()))["points"]
    assert circuit.num_qubits > point["qubits"] == 17
    assert point["per_round"] == pytest.approx(point["failure_rate"] / 3, rel=0.01)


@pytest.mark.parametrize(
    ("tasks", "options", "message"),
    [
        ([], {}, "no circuits"),
        ([3], {}, "a task is a path"),
        (task(3, 0.1), {"postselect": "gap"}, "detectors only"),
        (task(3, 0.1), {"postselect": True}, "postselect must be"),
        (task(3, 0.1, decoder="magic"), {}, "unknown decoder"),
        (task(3, 0.1), {"max_shots": 0}, "max_shots"),
        (task(3, 0.1), {"relative_error": 2}, "relative error"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_names_its_cause(tasks, options, message):
    with pytest.raises(InputError, match=message):
        circuit_study(tasks, "matching", **options)


class NeverFlips(Decoder):
    def predict(self, syndromes):
        return np.zeros((len(syndromes), 1), bool)


class AlwaysFlips(Decoder):
    def predict(self, syndromes):
        return np.ones((len(syndromes), 1), bool)


def test_pairing_agrees_with_the_closed_form():
    study = circuit_study([task(3, 0.2)], {"a": "matching", "b": NeverFlips}, max_shots=20_000)
    (pair,), (a, b) = study.pairings, study.points
    assert (pair.decoder, pair.reference, pair.shots) == ("b", "a", 20_000)
    assert pair.lost - pair.won == b.failures - a.failures
    # Lost where only the observed bit flips, and won where only the other two do.
    for count, rate in (pair.lost, 0.2 * 0.8**2), (pair.won, 0.8 * 0.2**2):
        assert stats.binomtest(count, 20_000, rate).pvalue > 1e-4
    assert f"{pair.lost:,}" in str(study)
    assert study.to_dict()["pairings"][0]["p_value"] < 1e-9


def test_pairing_lines_up_post_selected_shots_that_resume_at_different_places(tmp_path):
    run = partial(circuit_study, [task(3, 0.2)], save=tmp_path / "study.csv", postselect=[0])
    run({"a": "matching"}, max_shots=333)
    both = {"a": "matching", "b": "matching"}
    (pair,) = run(both, max_shots=3000).pairings
    assert (pair.shots, pair.lost, pair.won) == (3000 - 333, 0, 0)
    assert not run(both, max_shots=3000).pairings


def test_pairing_ends_at_a_bounded_number_of_failures():
    (pair,) = circuit_study([task(3, 0.2)], [NeverFlips, AlwaysFlips], max_shots=50_000).pairings
    assert (pair.lost, pair.lost + pair.won) == (10_000, pair.shots)


def test_a_task_may_ask_for_more_shots_than_the_default():
    tasks = [task(3, 0.2, collection_options=sinter.CollectionOptions(max_shots=12_000))]
    assert circuit_study(tasks, "matching").points[0].shots == 12_000
    assert circuit_study(tasks, "matching", max_shots=11_000).points[0].shots == 11_000
