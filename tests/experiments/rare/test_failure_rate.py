import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

from benchmarks.cluster import local_cluster
from benchmarks.rare_channels import every_kind_of_noise, exact_channels, exact_circuit_rate
from benchmarks.rare_exact import Tabulated, exact_rate, repetition, side_by_side
from tnbp import Decoder, DecodingProblem, InputError, MatchingDecoder, codes, noise
from tnbp.cli.main import main
from tnbp.experiments.rare import run
from tnbp.experiments.rare.run import failure_rate, failure_rates
from tnbp.problems.gates import circuit_of
from tnbp.support.advice import advised

QUICK = {"relative_error": 0.25, "method": "annealing", "threads": 1}
VOTE = repetition(15, 0.08)


def timeless(estimate):
    return replace(estimate, seconds=0)


@pytest.fixture(scope="module")
def vote():
    return failure_rate(VOTE, "matching", **QUICK)


@pytest.mark.parametrize(
    "problem",
    [
        VOTE,
        side_by_side(repetition(3, 0.002), repetition(9, 0.025)),
        repetition(7, 0.1).with_priors([0.1, 1e-3, 0.05, 1e-4, 1e-3, 1e-4, 1e-3]),
        noise.code_capacity(codes.toric_code(3), 0.001),
        DecodingProblem.from_circuit(every_kind_of_noise(0.003)),
    ],
    ids=["too many sets to list", "two ways to fail", "uneven priors", "toric", "heralds"],
)
def test_the_interval_covers_the_exact_rate(problem):
    circuit = circuit_of(problem)
    decoder = Tabulated(problem, "bposd" if circuit else "matching")
    exact = exact_circuit_rate(exact_channels(circuit), decoder) if circuit else exact_rate(decoder)
    runs = [failure_rate(problem, decoder, seed=seed, **QUICK) for seed in range(10)]
    assert all(one.reliable and one.reached and one.relative_error <= 0.25 for one in runs)
    assert sum(one.interval[0] <= exact <= one.interval[1] for one in runs) >= 8
    assert np.mean([one.rate for one in runs]) == pytest.approx(exact, rel=0.08, abs=0)


def test_likely_mechanisms_do_not_hide_the_rare_ones():
    priors = np.array([0.3, 1e-7, 0.05, 1e-7, 1e-7])
    decoder = Tabulated(repetition(5, 0.1).with_priors(priors), "matching")
    estimate = failure_rate(decoder.problem, decoder, relative_error=0.25, threads=1)
    assert estimate.reliable
    assert estimate.rate == pytest.approx(exact_rate(decoder), rel=0.1, abs=0)


def test_populations_that_agree_exactly_still_give_an_interval():
    undetected = DecodingProblem.from_check_matrix([[0]], 1e-11, [[1]])
    decoder = Tabulated(side_by_side(repetition(9, 1e-3), undetected), "matching")
    for seed in range(3):
        low, high = failure_rate(decoder.problem, decoder, seed=seed, **QUICK).interval
        assert low < exact_rate(decoder) < high < 1.05 * low


def test_with_no_observables_a_wrong_error_is_a_failure():
    problem = DecodingProblem.from_check_matrix(repetition(7, 0.01).check_matrix, 0.01)
    rates = failure_rates(problem, "bposd,ml", **QUICK)
    assert rates.decoders["bposd"].rate == pytest.approx(stats.binom.sf(3, 7, 0.01), rel=0.05)
    assert "no observables" in rates.absent["ml"]


def test_a_short_count_spares_the_annealing_where_shots_are_easy():
    circuit = noise.stim_circuit("rotated-surface", 5, 0.0012)
    estimate = failure_rate(circuit, "matching", relative_error=0.2, threads=1)
    assert estimate.method == "direct" and [count.scale for count in estimate.counts] == [1]
    assert estimate.reached and 1e-4 < estimate.rate < 5e-4


def test_results_print_as_a_table_with_advice_for_programs():
    def unfit(problem):
        raise advised(InputError, "too wide", python="pass width=", flags="give --width")

    rates = failure_rates(VOTE, {"one": "matching", "two": unfit}, max_shots=300, threads=1)
    assert rates.absent == {"two": "too wide: pass width="}
    heading, one, two = str(rates).split("\n")[:3]
    assert (heading.split()[:3], one.split()[0], two.split()) == (
        ["decoder", "rate", "error"],
        "one",
        ["two", "absent"],
    )
    assert "raise max_shots" in str(rates.decoders["one"]) and "--" not in str(rates)


@pytest.mark.parametrize(("short", "long"), [((3, 1e-5), (9, 0.002)), ((7, 6e-4), (13, 0.006))])
def test_a_way_to_fail_that_no_population_meets_is_still_counted(short, long):
    hidden, usual = (stats.binom.sf(length // 2, length, rate) for length, rate in (short, long))
    assert hidden > 5 * usual
    estimate = failure_rate(
        side_by_side(repetition(*short), repetition(*long)), "matching", **QUICK
    )
    assert estimate.reliable
    assert estimate.rate == pytest.approx(hidden + usual, rel=0.05, abs=0)


def test_a_hidden_way_with_too_many_sets_to_list_is_called_unreliable():
    problem = side_by_side(*[repetition(3, 1e-6)] * 500, repetition(9, 0.002))
    estimate = failure_rate(problem, "matching", **QUICK)
    assert "miss a kind of light failure" in " ".join(estimate.doubts)
    assert estimate.interval[0] < 500 * 3e-12 < estimate.interval[1]


def test_the_curve_and_its_counts_follow_the_scaled_noise(vote, tmp_path):
    assert (vote.curve[0].scale, vote.curve[0].rate) == (1, pytest.approx(vote.rate))
    assert vote.curve[-1].scale > 2
    for point in vote.curve + tuple(count for count in vote.counts if count.failures > 50):
        exact = stats.binom.sf(7, 15, (1 - 0.84**point.scale) / 2)
        assert point.rate == pytest.approx(exact, rel=0.5)
    vote.plot(tmp_path / "curve.svg", title="$a")
    assert "priors stay fixed" in (tmp_path / "curve.svg").read_text()


def test_a_guide_with_other_failures_leads_to_the_decoder_s_own_rate():
    guide = MatchingDecoder(VOTE.with_priors(np.linspace(0.02, 0.3, 15)))
    decoder = Tabulated(VOTE, "matching")
    estimate = failure_rate(VOTE, decoder, guide=guide, **QUICK | {"relative_error": 0.1})
    assert estimate.reliable and estimate.guide == "MatchingDecoder"
    assert estimate.guide_curve[0].rate > 2 * estimate.rate
    assert estimate.rate == pytest.approx(exact_rate(decoder), rel=0.25)


def test_certain_likely_and_coin_mechanisms():
    vote = repetition(7, 0.02)
    priors = np.concatenate([[0.98], vote.priors[1:], [0.5, 1]])
    others = DecodingProblem.from_check_matrix(np.eye(2), 0.1, [[1, 1]])
    decoder = Tabulated(side_by_side(vote, others).with_priors(priors), "matching")
    estimate = failure_rate(decoder.problem, decoder, **QUICK)
    assert estimate.rate == pytest.approx(stats.binom.sf(3, 7, 0.02), rel=0.05)
    assert 8 in estimate.lightest[0].mechanisms


def test_common_failures_are_counted_directly():
    estimate = failure_rate(repetition(3, 0.03), "matching", threads=1)
    assert (estimate.method, estimate.populations, estimate.reached) == ("direct", 0, True)
    assert estimate.rate == estimate.counts[0].failures / estimate.counts[0].shots
    assert estimate.rate == pytest.approx(stats.binom.sf(1, 3, 0.03), rel=0.3)


def test_a_decoder_that_never_fails_gets_a_bound():
    problem = DecodingProblem.from_check_matrix([[1]], 0.01, [[1]])
    estimate = failure_rate(problem, "matching", max_shots=50_000, threads=1)
    assert (estimate.rate, estimate.reached, estimate.lightest) == (0, False, ())
    assert 0 == estimate.interval[0] < estimate.interval[1] < 1e-3


@pytest.mark.parametrize("limit", [{"max_shots": 100}, {"max_shots": 15_000}, {"max_seconds": 0}])
def test_a_spent_budget_never_gives_a_narrow_interval(limit):
    estimate = failure_rate(VOTE, "matching", **QUICK, **limit)
    assert not estimate.reached and estimate.shots <= limit.get("max_shots", 0) * 1.1
    assert estimate.interval[0] == 0 and estimate.interval[1] > 1e-3


def test_threads_and_executors_give_the_same_result(vote):
    assert timeless(failure_rate(VOTE, "matching", **QUICK | {"threads": 3})) == timeless(vote)
    with ThreadPoolExecutor(2) as executor:
        assert timeless(failure_rate(VOTE, "matching", executor=executor, **QUICK)) == timeless(
            vote
        )
    assert failure_rate(VOTE, "matching", seed=1, **QUICK).rate != vote.rate


def test_dask_gives_the_same_result(vote):
    pytest.importorskip("distributed")
    decoder = {"matching": lambda problem: MatchingDecoder(problem)}
    with local_cluster(1) as client:
        rates = failure_rates(VOTE, decoder, executor=client.get_executor(pure=False), **QUICK)
    assert timeless(rates.decoders["matching"]) == timeless(vote)


def test_an_interruption_keeps_the_finished_populations(monkeypatch):
    def three_trials(*arguments):
        if not next(allowed, 0):
            raise KeyboardInterrupt
        return original(*arguments)

    allowed, original = iter([1, 1, 1]), run.run_trial
    monkeypatch.setattr(run, "run_trial", three_trials)
    with pytest.raises(KeyboardInterrupt) as caught:
        failure_rate(VOTE, "matching", **QUICK)
    estimate = caught.value.estimate
    assert (estimate.populations, estimate.reliable) == (3, False)
    assert estimate.rate == pytest.approx(stats.binom.sf(7, 15, 0.08), rel=0.9)


class Timid(Decoder):
    """Matching, but it gives up on more than two fired detectors."""

    def __init__(self, problem):
        super().__init__(problem)
        self._inner = MatchingDecoder(problem)

    def predict(self, syndromes):
        return (
            self._inner.decode_batch(syndromes).observables & (syndromes.sum(axis=1) <= 2)[:, None]
        )


def test_the_lightest_failures_show_what_another_decoder_gets_right():
    def broken(problem):
        raise RuntimeError("out of order")

    problem = DecodingProblem.from_dem(repetition(7, 0.03).to_dem())
    rates = failure_rates(problem, {"best": "matching", "timid": Timid, "bad": broken}, **QUICK)
    best, timid = (estimate.lightest[0] for estimate in rates.decoders.values())
    assert (len(best.mechanisms), len(timid.mechanisms), timid.corrected_by) == (4, 2, ("best",))
    assert [source.line - 1 for source in timid.lines] == list(timid.mechanisms)
    assert timid.weight == pytest.approx(2 * np.log(0.97 / 0.03))
    assert rates.absent == {"bad": "RuntimeError: out of order"}


def test_the_command_reports_a_failure_that_inspect_accepts(tmp_path):
    def command(*words):
        result = CliRunner().invoke(main, [*words, "--dem", str(model)])
        assert result.exit_code == 0, result.output
        return result.stdout

    model, plot = tmp_path / "model.dem", tmp_path / "rates.png"
    repetition(7, 0.01).to_dem().to_file(model)
    rare = ["compare", "--rare", "--decoders", "map", "--relative-error", "0.3", "--threads", "1"]
    found = json.loads(command(*rare, "--json"))["decoders"]["map"]
    assert found["rate"] == pytest.approx(stats.binom.sf(3, 7, 0.01), rel=0.05)
    flip = ",".join(map(str, found["lightest"][0]["mechanisms"]))
    answers = json.loads(command("inspect", "--flip", flip, "--decoders", "map", "--json"))[
        "answers"
    ]
    assert (answers[1]["right"], answers[1]["mechanisms"]) == (
        False,
        found["lightest"][0]["correction"],
    )
    text = command(*rare, "--max-shots", "12000", "--plot", str(plot))
    assert "map is unreliable" in text and "raise --max-shots" in text and plot.exists()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (VOTE, {"relative_error": 0}, "relative error"),
        (VOTE, {"max_shots": 0}, "max_shots"),
        (VOTE, {"method": "magic"}, "method"),
        (VOTE, {"guide": "magic"}, "unknown decoder"),
        (VOTE, {"executor": "tcp"}, "Executor"),
        ("memory.stim", {}, "must be a stim.Circuit"),
        (VOTE, {"postselect": True}, "no detector is marked"),
        (VOTE, {"postselect": "all,gap"}, "not on gap"),
        (VOTE, {"postselect": [14]}, "the model has 14"),
        (noise.code_capacity(codes.repetition_code(3), 0), {}, "no noise"),
    ],
)
def test_bad_input_names_its_cause(model, options, message):
    with pytest.raises(InputError, match=message):
        failure_rate(model, "matching", **options)
