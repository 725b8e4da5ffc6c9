"""Contraction-order optimisers side by side on one network, with one budget and one cost count."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from threading import Event, Thread

from contraction_orders import ContractionTree, optimize
from contraction_orders.hypergraph import Hypergraph
from contraction_orders.methods import METHODS
from contraction_orders.slicing import checked_max_size
from tnbp.experiments.orders.peers import (
    PEERS,
    PeerFailedError,
    PeerOptions,
    ask_peer,
    is_installed,
)
from tnbp.experiments.orders.result import OrderResult
from tnbp.formats.structures import NetworkStructure
from tnbp.support.checks import check_choice
from tnbp.support.errors import InputError
from tnbp.support.progress import progress

_EXHAUSTIVE = ("exact", "opt_einsum-dp")
_FEW_TENSORS = 14
_PATIENCE, _PATIENCE_PER_SECOND = 20.0, 3.0


def default_optimisers(structure: NetworkStructure) -> list[str]:
    """All of ours, and the installed peers; the exhaustive ones only for a small network."""
    names = [*METHODS, *filter(is_installed, PEERS)]
    small = len(structure.inputs) <= _FEW_TENSORS
    return [name for name in names if small or name not in _EXHAUSTIVE]


def default_seconds(structure: NetworkStructure) -> float:
    return 0.1 if len(structure.inputs) <= _FEW_TENSORS else 1.0


def compare_orders(
    structure: NetworkStructure, results: Sequence[OrderResult], options: PeerOptions
) -> None:
    """Fill in `results`, one after the other, so that an interruption loses nothing."""
    for result in results:
        check_choice(result.optimiser, "an optimiser", [*METHODS, *PEERS])
        if result.optimiser in PEERS and not is_installed(result.optimiser):
            raise InputError(f"{result.optimiser} is not installed; tnbp's [bench] extra has it")
    graph = Hypergraph.build(*structure)
    if options.max_size is not None:
        try:
            checked_max_size(graph, options.max_size)
        except ValueError as error:
            raise InputError(str(error)) from None
    if any(result.optimiser in METHODS for result in results):
        _warm_up()
    for result in results:
        with _clock(result.optimiser, options.seconds):
            if result.optimiser in METHODS:
                _run_ours(structure, result, options)
            else:
                _run_peer(structure, graph, result, options)


def _warm_up() -> None:
    """A timed search of a network this large loads the kernels before its clock starts."""
    chain = [(k, k + 1) for k in range(_FEW_TENSORS)]
    optimize(chain, (), dict.fromkeys(range(_FEW_TENSORS + 1), 2), seconds=0)


def _run_ours(structure: NetworkStructure, result: OrderResult, options: PeerOptions) -> None:
    start = time.perf_counter()

    def record(tree: ContractionTree) -> None:
        result.history.append((time.perf_counter() - start, tree))

    result.note = "interrupted"
    try:
        optimize(*structure, **options._asdict(), method=result.optimiser, on_improve=record)
        result.note = ""
    except ValueError as error:  # the exact search refuses what is too large
        result.note = str(error)
    finally:
        result.seconds = time.perf_counter() - start


def _run_peer(
    structure: NetworkStructure, graph: Hypergraph, result: OrderResult, options: PeerOptions
) -> None:
    patience = _PATIENCE + _PATIENCE_PER_SECOND * (options.seconds or options.trials or 0)
    network = [list(term) for term in graph.inputs], list(graph.output), list(graph.sizes)
    try:
        answer = ask_peer(result.optimiser, *network, options, patience)
    except PeerFailedError as error:
        result.note = str(error)
        return
    steps = ContractionTree.from_path(*structure, answer.path).steps
    sliced = graph.name(set(answer.sliced).difference(graph.output))
    tree = ContractionTree.from_steps(*structure, steps, sliced=sliced)
    result.seconds = answer.seconds
    fitted = tree if options.max_size is None else tree.slice(options.max_size)
    result.history.append((answer.seconds, fitted))


@contextmanager
def _clock(description: str, seconds: float | None) -> Iterator[None]:
    """Show the passing time as progress, since an optimiser can go long without a better tree."""
    tick, done = 0.25, Event()
    with progress(description, seconds) as advance:

        def keep_time() -> None:
            while not done.wait(tick):
                advance(tick)

        ticker = Thread(target=keep_time, daemon=True)
        ticker.start()
        try:
            yield
        finally:
            done.set()
            ticker.join()
