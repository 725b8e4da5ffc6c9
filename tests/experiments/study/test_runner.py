import gc
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tnbp import Decoder, DecodingProblem, InputError, threshold_study
from tnbp.decoders.registry import DecoderSpec
from tnbp.experiments.study import worker
from tnbp.experiments.study.batches import Limits, Tally, batches_of, first_shot, stage_of
from tnbp.experiments.study.runner import Assignment, Runner
from tnbp.experiments.study.store import open_store
from tnbp.experiments.study.tasks import Sample, Score


class FollowsPriors(Decoder):
    takes_priors = True

    def predict(self, syndromes, priors):
        return priors[:, :1] > 0.5


class CountedSample(Sample):
    def score(self, result):
        return Score(super().score(result).failed, counts={"flips": self.observables.sum()})


@dataclass(frozen=True)
class Coin:
    """A flip that no detector sees, and whose prior in each shot gives it away but for 1 in 10."""

    number: int = 0
    mechanisms: int = 1
    first_version = 3
    problem = DecodingProblem.from_check_matrix([[0]], 0.5, [[1]])

    def fingerprint(self):
        return f"{self.number:x}"

    def metadata(self, seed):
        return {"number": self.number, "seed": seed}

    def source(self):
        return self

    def samples(self, batch, seed):
        draws = np.random.default_rng(seed).random((batch.end, 2))[batch.start :]
        for piece in np.array_split(draws, 2):
            flips = piece[:, :1] < 0.5
            priors = np.where(flips ^ (piece[:, 1:] < 0.1), 0.9, 0.1)
            yield CountedSample(syndromes=np.uint8(0 * flips), observables=flips, priors=priors)


def run(tasks, limits, decoder=FollowsPriors, save=None, executor=None):
    runner, specs = Runner(seed=0, executor=executor, threads=1), [DecoderSpec.of(decoder)]
    with open_store(save) as store:
        runner.run([Assignment(task, specs, limits) for task in tasks], store, "")
    return [(p.tally.shots, p.tally.failures, p.tally.counts["flips"]) for p in runner.points]


def test_priors_for_each_shot_reach_the_decoder_and_further_counts_resume(tmp_path):
    run([Coin()], Limits(1_234, None), save=tmp_path / "study.csv")
    resumed = run([Coin()], Limits(20_000, None), save=tmp_path / "study.csv")
    assert resumed == run([Coin()], Limits(20_000, None))
    assert resumed[0] == pytest.approx((20_000, 2_000, 10_000), rel=0.08)


@pytest.mark.parametrize("seconds", [0, 10])
@pytest.mark.parametrize(("tasks", "workers"), [(1, 3), (4, 2)])
def test_counts_depend_on_neither_workers_nor_pace(monkeypatch, tasks, workers, seconds):
    coins, limits = list(map(Coin, range(tasks))), Limits(50_000, 700)
    local = run(coins, limits)
    monkeypatch.setattr(worker, "_SECONDS_PER_JOB", (seconds, seconds))
    with ThreadPoolExecutor(workers) as pool:
        assert run(coins, limits, executor=pool) == local == run(coins, limits)
    assert all(failures >= 700 and shots < 10_000 for shots, failures, _ in local)


@pytest.mark.parametrize("has_workers", [False, True])
def test_large_tasks_are_built_once_and_one_at_a_time(has_workers):
    built, alive = [], []

    def build(problem):
        gc.collect(0)
        alive.append(sum(decoder() is not None for decoder in built))
        built.append(weakref.ref(decoder := FollowsPriors(problem)))
        return decoder

    with ThreadPoolExecutor(1) as pool:
        large = [Coin(number, mechanisms=10**6) for number in range(5)]
        run(large, Limits(2_000, None), build, executor=pool if has_workers else None)
    assert alive == [0] * 5
    assert built[-1]() is None


def test_the_stages_are_those_of_saved_files():
    ends = [250, 500, 750, 1_000, 2_000, 3_000, 4_000, 5_000, 7_000, 9_000, 15_000, 20_000]
    assert [stage_of(shot).stop for shot in [0, *ends[:-1]]] == ends


@given(st.integers(0, 200_000), st.integers(1, 60_000))
def test_batches_cover_their_shots(start, count):
    tally = Tally()
    for number, first, end in batches_of(range(start, start + count)):
        tally.add(Tally([range(first_shot(number) + first, first_shot(number) + end)]))
    assert tally.done == [range(start, start + count)]
    assert sum(map(len, tally.first_missing(start + 1))) == start + 1
    assert tally.first_missing(start + 1)[-1] == range(start + count, start + count + 1)


def failures(executor):
    study = threshold_study("toric", [3, 4], [0.1], "matching", max_shots=2_000, executor=executor)
    return [point.failures for point in study.points]


def test_a_dask_client_serves_as_an_executor():
    distributed = pytest.importorskip("distributed")
    with distributed.Client(
        processes=False,
        n_workers=1,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address="127.0.0.1:0",
    ) as client:
        assert failures(client) == failures(None)


def test_an_executor_that_cannot_serve_is_refused_or_replaced():
    class OtherFutures:
        def submit(self, function, batch):
            return object()

    for executor in (ThreadPoolExecutor, OtherFutures()):
        with pytest.raises(InputError, match=r"concurrent\.futures"):
            failures(executor)
    with ThreadPoolExecutor(1) as closed:
        pass
    with pytest.warns(RuntimeWarning, match="workers are gone"):
        assert failures(closed) == failures(None)
