import itertools
import multiprocessing
import os
import pickle
import socket
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing

import pytest
import stim

from tnbp import InputError
from tnbp.support.executors import PerWorker, batch_seed, dask_executor, run_batches


def test_seeds_differ_between_runs_and_positions():
    seeds = [batch_seed(seed, *place) for seed in (0, 1, 2**70) for place in [(0,), (1,), (0, 1)]]
    assert len(set(seeds)) == 9
    assert all(0 <= seed < 2**64 for seed in seeds)
    assert batch_seed(1, 0, 1) == seeds[5]


def test_endless_batches_are_drawn_a_window_ahead_and_come_in_order():
    source = itertools.count()
    with ThreadPoolExecutor(2) as pool, closing(run_batches(str, source, pool)) as results:
        assert list(itertools.islice(results, 20)) == [(n, str(n)) for n in range(20)]
    assert next(source) <= 20 + 8


def test_unordered_batches_overtake_a_slow_one():
    released = threading.Event()
    seen = []
    with ThreadPoolExecutor(2) as pool:
        results = run_batches(lambda n: n or released.wait(60), range(30), pool, ordered=False)
        for batch, _ in results:
            seen.append(batch)
            if len(seen) == 29:
                released.set()
    assert seen[-1] == 0
    assert sorted(seen) == list(range(30))


def test_an_error_in_a_batch_reaches_the_caller():
    with ThreadPoolExecutor(2) as pool, pytest.raises(ValueError, match="'x'"):
        list(run_batches(int, ["1", "x", "3"], pool))


def test_a_broken_process_pool_loses_no_batch():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:

        def batches():
            yield from range(6)
            pool.submit(os._exit, 1).exception()
            yield from range(6, 12)

        with pytest.warns(RuntimeWarning, match="the rest runs in this process"):
            results = list(run_batches(str, batches(), pool))
    assert results == [(n, str(n)) for n in range(12)]


def test_a_process_builds_each_value_once_however_often_it_arrives():
    shared, other = PerWorker(os.urandom, 16), PerWorker(os.urandom, 16)
    with ThreadPoolExecutor(4) as pool:
        messages = [pickle.dumps(shared)] * 20
        values = set(pool.map(lambda message: pickle.loads(message).get(), messages))
    assert len(values) == 1
    assert pickle.loads(pickle.dumps(other)).get() not in values


def test_circuits_travel_with_every_digit():
    circuit = stim.Circuit("""
        REPEAT 2 {
            X_ERROR[a(tag)](0.123456789123) 0
            M(0.0123456789) !0
            H[(b)] 0
            DETECTOR(1, 2.5) rec[-1]
        }
    """)
    assert pickle.loads(pickle.dumps(PerWorker(list, [circuit]))).get() == [circuit]


def test_no_address_means_no_executor():
    with dask_executor(None) as executor:
        assert executor is None


def test_an_unreachable_scheduler_is_an_input_error():
    pytest.importorskip("distributed")
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(InputError, match="cannot reach"), dask_executor(address, timeout=0.2):
            pass
