"""Contraction orders against the published records and cotengra, on two threads.

Run: python -m benchmarks.orders --data FOLDER
"""

import json
import math
import random
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.process import run_python
from benchmarks.report import argument_parser, duration, print_markdown, timed
from contraction_orders import ContractionTree, optimize
from contraction_orders.hypergraph import Hypergraph
from tnbp.experiments.orders.peers import PeerOptions, PeerOverranError, ask_peer, is_installed
from tnbp.formats.structures import NetworkStructure, read_structure

# The lowest public log2 flops: of any optimiser in TensorBFS/OMEinsumContractionOrdersBenchmark,
# and on the research branches of GiggleLiu/omeco up to August 2026, both on GitHub.
_PUBLISHED = {
    "rg3": (29.41, 29.41),
    "ksg": (38.94, 36.32),
    "DBN_13": (28.03, 27.83),
    "surfacecode_21": (52.32, 47.36),
    "sycamore_53_20_0": (66.71, 59.85),
    "qc_qft_27": (29.62, 29.60),
    "nqueens_28": (120.71, 99.34),
}
_THREADS = 2
_PEER_GRACE = 9.0  # seconds past its budget, start-up included, before cotengra is stopped
_GREEDY = "from benchmarks.orders import time_greedy; time_greedy({!r}, {})"

Rows = Iterator[Sequence[object]]


def _plan(network: NetworkStructure, seconds: float) -> tuple[ContractionTree, float]:
    return timed(lambda: optimize(*network, seconds=seconds, threads=_THREADS))


def _records(networks: dict[str, NetworkStructure], seconds: float) -> Rows:
    for name, network in networks.items():
        tree, taken = _plan(network, seconds)
        yield (
            name,
            f"{tree.log2_flops:.2f}",
            *_PUBLISHED[name],
            f"{tree.log2_size:.0f}",
            duration(taken),
        )


def _against_cotengra(networks: dict[str, NetworkStructure], budgets: Sequence[float]) -> Rows:
    for name, network in networks.items():
        graph = Hypergraph.build(*network)
        numbered = [list(term) for term in graph.inputs], list(graph.output), list(graph.sizes)
        for seconds in budgets:
            tree, taken = _plan(network, seconds)
            ours = name, duration(seconds), f"{tree.log2_flops:.2f}", duration(taken)
            options = PeerOptions(seconds, None, 0, _THREADS, "flops", None)
            try:
                answer = ask_peer("cotengra", *numbered, options, seconds + _PEER_GRACE)
            except PeerOverranError as error:
                yield *ours, error, ""
                continue
            theirs = ContractionTree.from_path(*network, answer.path)
            yield *ours, f"{theirs.log2_flops:.2f}", duration(answer.seconds)


def time_greedy(shape: str, tensors: int) -> None:
    """Print the seconds that a greedy order takes. It runs in a process of its own."""
    if shape == "square lattice":
        side = math.isqrt(tensors - 1) + 1
        count = side * side
        inputs = [[k, (k + 1) % count, count + k, count + (k + side) % count] for k in range(count)]
    else:
        ends = [end // 2 for end in range(3 * tensors)]
        random.Random(0).shuffle(ends)
        inputs = [ends[3 * k : 3 * k + 3] for k in range(tensors)]
    sizes = {index: 2 for term in inputs for index in term}
    json.dump(timed(lambda: optimize(inputs, (), sizes, method="greedy", trials=0))[1], sys.stdout)


def _at_scale(tensors: int) -> Rows:
    for shape in ("square lattice", "random 3-regular"):
        run = run_python("-c", _GREEDY.format(shape, tensors))
        yield shape, f"{tensors:,}", duration(json.loads(run.stdout)), f"{run.megabytes:.0f} MB"


def run(data: Path, quick: bool) -> None:
    """Print every table."""
    networks = {}
    for name in ("rg3", "qc_qft_27") if quick else _PUBLISHED:
        network = read_structure(data / "networks" / f"{name}.json")
        assert isinstance(network, NetworkStructure)
        networks[name] = network
    optimize(*networks["rg3"], seconds=0.1)
    seconds = 0.5 if quick else 60
    print_markdown(
        f"log2 flops in {seconds} s against the published best",
        ("Network", "Ours", "The benchmark", "omeco", "Our log2 size", "Time"),
        _records(networks, seconds),
    )
    if is_installed("cotengra") and is_installed("kahypar"):
        print_markdown(
            "log2 flops against cotengra with kahypar",
            ("Network", "Budget", "Ours", "Our time", "cotengra", "Its time"),
            _against_cotengra(networks, (0.5,) if quick else (1, 10)),
        )
    else:
        print("\nThe comparison with cotengra needs the [bench] extra.")
    columns = ("Network", "Tensors", "Time", "Peak memory")
    print_markdown("A greedy order at scale", columns, _at_scale(12_000 if quick else 100_000))


if __name__ == "__main__":
    arguments = argument_parser(__doc__).parse_args()
    run(arguments.data, arguments.quick)
