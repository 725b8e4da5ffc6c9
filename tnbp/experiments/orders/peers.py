"""Other packages' optimisers, each run in a process of its own.

They can overrun their budget by far and cannot be interrupted, but a process can be stopped.
"""

import contextlib
import importlib
import importlib.util
import json
import multiprocessing
import os
import random
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from tempfile import TemporaryFile
from typing import Any, NamedTuple

import opt_einsum

Network = tuple[list[list[str]], list[str], dict[str, int]]
Found = tuple[list[tuple[int, ...]], list[str]]  # a path, and the sliced indices

_UNLIMITED = 10**9
_ANSWER = "answer: "


class PeerOptions(NamedTuple):
    seconds: float | None
    trials: int | None
    seed: int
    threads: int
    objective: str
    max_size: int | None


class PeerAnswer(NamedTuple):
    path: list[list[int]]
    sliced: list[int]
    seconds: float


class PeerFailedError(RuntimeError):
    """A peer gave no tree."""


class PeerOverranError(PeerFailedError):
    """A peer was stopped, long after its budget."""


def _sets(network: Network) -> tuple[Any, Any, Any]:
    inputs, output, sizes = network
    return [frozenset(term) for term in inputs], frozenset(output), sizes


def _minimise(options: PeerOptions) -> str:
    return "size" if options.objective == "size" else "flops"


def _greedy(network: Network, options: PeerOptions) -> Found:
    return list(opt_einsum.paths.greedy(*_sets(network))), []


def _random_greedy(network: Network, options: PeerOptions) -> Found:
    optimiser = opt_einsum.RandomGreedy(
        max_repeats=options.trials or _UNLIMITED,
        max_time=options.seconds,
        minimize=_minimise(options),
    )
    return list(optimiser(*_sets(network))), []


def _dynamic(network: Network, options: PeerOptions) -> Found:
    return list(opt_einsum.DynamicProgramming(minimize=_minimise(options))(*_sets(network))), []


def _cotengra(network: Network, options: PeerOptions) -> Found:
    partitioner = "kahypar" if importlib.util.find_spec("kahypar") else "labels"
    slicing = {"slicing_reconf_opts": {"target_size": options.max_size}} if options.max_size else {}
    optimiser = importlib.import_module("cotengra").HyperOptimizer(
        methods=["greedy", partitioner],
        minimize="combo" if options.objective == "traffic" else options.objective,
        max_repeats=options.trials or _UNLIMITED,
        max_time=options.seconds,
        parallel=options.threads if options.threads > 1 else False,
        **slicing,
    )
    tree = optimiser.search(*network)
    return list(tree.get_path()), list(tree.sliced_inds)


PEERS: dict[str, Callable[[Network, PeerOptions], Found]] = {
    "opt_einsum-greedy": _greedy,
    "opt_einsum-random-greedy": _random_greedy,
    "opt_einsum-dp": _dynamic,
    "cotengra": _cotengra,
}


def is_installed(peer: str) -> bool:
    return importlib.util.find_spec(peer.partition("-")[0]) is not None


def ask_peer(
    peer: str,
    inputs: list[list[int]],
    output: list[int],
    sizes: list[int],
    options: PeerOptions,
    patience: float,
) -> PeerAnswer:
    """Indices are numbered from 0. The process is ended after `patience` seconds."""
    command = [sys.executable, "-P", "-m", __name__]
    # Peers iterate over sets of strings, so their results repeat only with a fixed hash seed.
    environment = os.environ | {"PYTHONHASHSEED": "0"}
    # Files, since a peer's busy workers would hold pipes open after it has answered.
    with TemporaryFile() as question, TemporaryFile() as said:
        question.write(json.dumps([peer, inputs, output, sizes, options]).encode())
        question.seek(0)
        with subprocess.Popen(
            command,
            stdin=question,
            stdout=said,
            stderr=said,
            env=environment,
            start_new_session=True,
        ) as process:
            try:
                process.wait(patience)
            except subprocess.TimeoutExpired:
                raise PeerOverranError(f"no answer in {patience:g} s") from None
            finally:
                _end_with_workers(process)
        said.seek(0)
        lines = said.read().decode(errors="replace").strip().splitlines()
    for line in lines:
        if line.startswith(_ANSWER):
            return PeerAnswer(*json.loads(line.removeprefix(_ANSWER)))
    raise PeerFailedError(f"failed: {lines[-1] if lines else process.returncode}")


def _end_with_workers(process: subprocess.Popen[bytes]) -> None:
    if hasattr(os, "killpg"):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    else:
        process.kill()


def _answer() -> None:
    peer, inputs, output, sizes, settings = json.load(sys.stdin)
    options = PeerOptions(*settings)
    symbols = [opt_einsum.get_symbol(index) for index in range(len(sizes))]
    network = (
        [[symbols[index] for index in dict.fromkeys(term)] for term in inputs],
        [symbols[index] for index in output],
        dict(zip(symbols, sizes, strict=True)),
    )
    # A small ring first, so that imports and the start of workers are not timed.
    ring = [[chr(97 + k), chr(97 + (k + 1) % 26)] for k in range(26)]
    warm_up = options._replace(seconds=None, trials=4 * options.threads, max_size=None)
    PEERS[peer]((ring, [], {term[0]: 2 for term in ring}), warm_up)
    random.seed(options.seed)
    start = time.perf_counter()
    path, sliced = PEERS[peer](network, options)
    seconds = time.perf_counter() - start
    answer = [path, [symbols.index(symbol) for symbol in sliced], seconds]
    print(f"\n{_ANSWER}{json.dumps(answer, default=int)}", flush=True)
    # An orderly exit would wait for the trials that are still running.
    for worker in multiprocessing.active_children():
        worker.terminate()
    os._exit(0)


if __name__ == "__main__":
    _answer()
