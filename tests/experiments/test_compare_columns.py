"""What a comparison adds for devices and other people's decoders."""

import json
import math
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import sinter
import stim

import tnbp
from tnbp.experiments import pacing
from tnbp.experiments.statistics import rate_per_round

NOISE = {"after_clifford_depolarization": 0.02, "before_measure_flip_probability": 0.02}
CIRCUIT = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=2, **NOISE)
PROBLEM = tnbp.DecodingProblem.from_circuit(CIRCUIT)
SHOTS, FLIPS = CIRCUIT.compile_detector_sampler(seed=3).sample(900, separate_observables=True)
RECORDED = tnbp.RecordedShots(SHOTS, FLIPS)
FLAGGED = stim.DetectorErrorModel("""
    error(0.2) D0 L0
    error(0.1) L0
    error(0.3) D1
    detector(0, 0, 0, 1) D0
    detector(0, 0, 0, 0) D1
""")


def failed(decoder, shots=SHOTS):
    return (decoder.decode_batch(shots).observables != FLIPS)[:, 0]


class NeverFlips(tnbp.Decoder):
    def predict(self, syndromes):
        return np.zeros(len(syndromes))


class GivesUp(tnbp.Decoder):
    def predict(self, syndromes):
        if len(syndromes) > 32:
            raise RuntimeError("too\nmany")
        return np.zeros(len(syndromes))


def test_anyones_decoder_is_a_column():
    decoders = {
        "ours": "matching",
        "theirs": sinter.BUILT_IN_DECODERS["pymatching"],
        "no": NeverFlips,
    }
    scores = tnbp.compare(CIRCUIT, recorded=RECORDED, decoders=decoders).decoders
    assert (scores["theirs"].lost, scores["theirs"].won) == (0, 0)
    assert scores["no"].failures == FLIPS.sum()


def test_decoders_that_raise_are_absent_even_if_one_was_the_reference():
    decoders = {"late": GivesUp, "early": lambda _: 1 / 0, "no": NeverFlips, "mwpm": "matching"}
    comparison = tnbp.compare(CIRCUIT, recorded=RECORDED, decoders=decoders)
    assert comparison.absent == {
        "late": "RuntimeError: too many",
        "early": "ZeroDivisionError: division by zero",
    }
    assert (comparison.reference, comparison.shots) == ("no", 900)
    wrong = failed(tnbp.MatchingDecoder(PROBLEM))
    assert comparison.decoders["mwpm"].lost == (wrong & ~FLIPS[:, 0]).sum()
    with pytest.raises(tnbp.InputError, match=r"no decoder can run.*too many"):
        tnbp.compare(CIRCUIT, recorded=RECORDED, decoders={"a": GivesUp, "b": GivesUp})


def test_a_local_class_reaches_other_processes():
    class Flips(tnbp.Decoder):
        def predict(self, syndromes):
            return np.ones(len(syndromes))

    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        comparison = tnbp.compare(CIRCUIT, recorded=RECORDED, decoders=Flips, executor=pool)
    assert comparison.decoders["Flips"].failures == (~FLIPS).sum()


def test_predictions_are_paired_on_the_selected_shots(tmp_path):
    theirs = FLIPS ^ (np.arange(900) % 5 == 0)[:, np.newaxis]
    options = {"predictions": {"paper": theirs}, "reference": "paper"}
    recorded = tnbp.RecordedShots(SHOTS, FLIPS, select="odd")
    comparison = tnbp.compare(CIRCUIT, recorded=recorded, decoders="map,bposd", **options)
    ours, wrong = failed(tnbp.MapDecoder(PROBLEM))[1::2], (theirs != FLIPS)[1::2, 0]
    best, osd, paper = comparison.decoders.values()
    assert (paper.shots, paper.failures, paper.seconds) == (450, 90, None)
    assert (best.lost, best.won) == ((ours & ~wrong).sum(), (wrong & ~ours).sum())
    assert osd.heavier is None
    alone = tnbp.compare(CIRCUIT, recorded=recorded, decoders=[], shots=10, **options)
    assert alone.decoders["paper"].failures == 2
    for result in (comparison, alone):
        result.plot(tmp_path / "rates.svg")
        assert "paper" in (tmp_path / "rates.svg").read_text()


@pytest.mark.parametrize("observables", [1, 12])
@pytest.mark.parametrize("rate", [0, 1e-9, 0.01, 0.45])
def test_the_error_for_each_round_is_sinters(rate, observables):
    expected = sinter.shot_error_rate_to_piece_error_rate(rate, pieces=25, values=observables)
    assert rate_per_round(rate, 25, observables) == pytest.approx(expected, rel=1e-4, abs=1e-18)
    assert rate_per_round(0.5 + rate, 25) == 0.5


def test_rounds_and_observables_get_their_own_figures():
    dem = stim.DetectorErrorModel("repeat 5 {\nerror(0.05) L0\nerror(0.05) L1\n}\nerror(0.1) D0")
    comparison = tnbp.compare(dem, shots=40_000, decoders="matching", rounds=5)
    score = comparison.decoders["matching"]
    assert score.rate_per_round == pytest.approx(1 - 0.95**2, rel=0.05)
    assert score.interval_per_round[0] < score.rate_per_round < score.interval_per_round[1]
    each = (1 - 0.9**5) / 2 * 40_000
    assert score.observable_failures == pytest.approx((each, each), rel=0.05)
    assert f"{score.observable_failures[1]:,}" in str(comparison).split("L1")[1]


@pytest.mark.parametrize(
    "rule",
    [
        "marked",
        "D0",
        "0-0",
        [0],
        np.array([True, False]),
        True,
        sinter.post_selection_mask_from_4th_coord(FLAGGED),
    ],
)
def test_postselection_on_detectors_matches_the_closed_form(rule):
    comparison = tnbp.compare(FLAGGED, shots=20_000, decoders=NeverFlips, postselect=rule)
    (score,) = comparison.decoders.values()
    assert comparison.shots == score.shots + score.discards == 20_000
    assert comparison.discards == score.discards == pytest.approx(4000, rel=0.07)
    assert score.rate == pytest.approx(0.1, abs=0.012)
    assert "rate  discarded" in str(comparison)


def test_all_shots_may_be_discarded(tmp_path):
    recorded = tnbp.RecordedShots([[1, 0]] * 40, [0] * 40)
    comparison = tnbp.compare(FLAGGED, recorded=recorded, decoders="map,ml", postselect="all,gap")
    assert math.isnan(comparison.decoders["map"].rate)
    assert "discarded 40 of 40" in str(comparison)
    json.dumps(comparison.to_dict(), allow_nan=False)
    comparison.plot(tmp_path / "none.png")


def test_the_curve_counts_what_each_threshold_keeps(monkeypatch, tmp_path):
    monkeypatch.setattr(pacing, "_MAX_SHOTS", 200)
    decoders = {"map": "map:gap_cap=5", "ml": "ml", "matching": "matching"}
    comparison = tnbp.compare(CIRCUIT, recorded=RECORDED, decoders=decoders, postselect="0,gap")
    assert comparison.decoders["matching"].discard_curve is None
    for label, decoder in [
        ("map", tnbp.MapDecoder(PROBLEM, gap_cap=5)),
        ("ml", tnbp.MlDecoder(PROBLEM)),
    ]:
        result, curve = decoder.decode_batch(SHOTS), comparison.decoders[label].discard_curve
        certainty = result.confidence if label == "ml" else result.gaps
        wrong = (result.observables != FLIPS)[:, 0]
        assert len(curve.points) > 20
        for point in curve.points:
            kept = ~SHOTS[:, 0] & (certainty >= point.threshold - 1e-12)
            assert (point.kept, point.failures) == (kept.sum(), wrong[kept].sum())
            assert point.discard_share == pytest.approx(1 - kept.mean())
        assert curve.at(0.25).kept >= 0.75 * curve.at(0).kept
        assert curve.at(0.25).rate < curve.at(0).rate == comparison.decoders[label].rate
    assert "ml used the exact sweep" in str(comparison)
    comparison.plot(tmp_path / "curve.svg")
    assert "shots discarded" in (tmp_path / "curve.svg").read_text()


def test_one_basis_decodes_the_same_shots_with_fewer_detectors():
    comparison = tnbp.compare(CIRCUIT, recorded=RECORDED, decoders="map", one_basis=True)
    half, kept = PROBLEM.one_basis()
    assert comparison.detectors == len(kept) == 12
    assert (
        comparison.decoders["map"].failures == failed(tnbp.MapDecoder(half), SHOTS[:, kept]).sum()
    )


def test_the_table_says_when_matching_ignores_heralds():
    erasure = stim.Circuit("""
        HERALDED_ERASE(0.1) 0 1 2
        DETECTOR rec[-1]
        DETECTOR rec[-2]
        DETECTOR rec[-3]
        M 0 1 2
        DETECTOR rec[-1] rec[-2]
        DETECTOR rec[-2] rec[-3]
        OBSERVABLE_INCLUDE(0) rec[-1]
    """)
    options = {"decompose_errors": True, "approximate_disjoint_errors": True}
    for circuit in (erasure, CIRCUIT):
        for model in (circuit, circuit.detector_error_model(**options)):
            text = str(tnbp.compare(model, shots=10, decoders="map,matching"))
            assert ("matching ignores the heralds" in text) == (circuit is erasure)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"predictions": {"a": FLIPS}}, "recorded shots"),
        ({"predictions": {"a": FLIPS[:5]}, "recorded": RECORDED}, "of a: ends after 5 shots"),
        ({"predictions": {"matching": FLIPS}, "recorded": RECORDED}, "names both"),
        ({"reference": "best"}, "one of 'matching'"),
        ({"rounds": 0}, "rounds"),
        ({"postselect": True}, "nothing to post-select on"),
        ({"postselect": "0,gap"}, "no decoder gives a gap"),
        ({"postselect": "marked"}, "no detector is marked"),
        ({"postselect": "16"}, "the model has 16"),
        ({"postselect": [-1]}, "detector -1"),
        ({"postselect": [0, 1, 0]}, "array of bools"),
        ({"postselect": "first"}, "choose from"),
        ({"model": CIRCUIT.without_noise(), "recorded": RECORDED}, "circuit has no noise"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(tnbp.InputError, match=message):
        tnbp.compare(**{"model": CIRCUIT, "decoders": "matching", "shots": 10, **options})


@pytest.mark.parametrize(
    ("first", "second", "doubtful"),
    [("0", "1", False), ("999", "999", False), ("3", "5", True), ("0", "2, 2, 1", True)],
)
def test_a_fourth_coordinate_that_is_no_mark_draws_a_warning(first, second, doubtful, recwarn):
    dem = stim.DetectorErrorModel(
        f"error(0.1) D0 L0\nerror(0.1) D1\ndetector(0, 0, 0, {first}) D0\n"
        f"detector(1, 0, 0, {second}) D1"
    )
    tnbp.compare(dem, shots=50, decoders="bposd", postselect="marked")
    assert not recwarn
    tnbp.compare(dem, shots=50, decoders="bposd", postselect=True)
    assert ["colour or a position" in str(w.message) for w in recwarn] == [True] * doubtful
