"""Contraction orders against the published records and cotengra, on two threads.

Run: python -m benchmarks.orders --data FOLDER
"""

import json
import math
import random
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.process import TNBP, run_python
from benchmarks.report import argument_parser, duration, print_markdown, timed, verdict
from contraction_orders import ContractionTree, optimize
from contraction_orders.hypergraph import Hypergraph
from tnbp.experiments.orders.peers import PeerOptions, PeerOverranError, ask_peer, is_installed
from tnbp.formats.structures import NetworkStructure, read_structure
from tnbp.formats.uai.results import read_uai_result

# The best log2 flops of any optimiser in github.com/TensorBFS/OMEinsumContractionOrdersBenchmark.
_PUBLISHED = {
    "rg3": 29.41,
    "ksg": 38.94,
    "DBN_13": 28.03,
    "surfacecode_21": 52.32,
    "sycamore_53_20_0": 66.71,
    "qc_qft_27": 29.62,
    "nqueens_28": 120.71,
}
_THREADS = 2
_PEER_GRACE = 9.0  # seconds past its budget, start-up included, before cotengra is stopped
_GREEDY = "from benchmarks.orders import time_greedy; time_greedy({!r}, {})"

Rows = Iterator[Sequence[object]]


class _Planner:
    """Plans with one setting, and remembers the run that came closest to its allowance."""

    def __init__(self) -> None:
        self.worst = (-math.inf, 0.0, 0.0)

    def plan(self, network: NetworkStructure, seconds: float) -> tuple[ContractionTree, float]:
        tree, taken = timed(lambda: optimize(*network, seconds=seconds, threads=_THREADS))
        self.worst = max(self.worst, ((taken - seconds) / _allowance(seconds), taken, seconds))
        return tree, taken


def _allowance(seconds: float) -> float:
    return 0.1 * seconds + 0.2


def _records(networks: dict[str, NetworkStructure], planner: _Planner, seconds: float) -> Rows:
    gaps = []
    for name, network in networks.items():
        tree, taken = planner.plan(network, seconds)
        gaps.append(tree.log2_flops - _PUBLISHED[name])
        costs = f"{tree.log2_flops:.2f}", _PUBLISHED[name], f"{gaps[-1]:+.2f}"
        yield name, *costs, f"{tree.log2_size:.0f}", duration(taken)
    equalled = sum(gap <= 0.05 for gap in gaps)
    met = equalled >= min(5, len(gaps)) and max(gaps) <= 1
    summary = f"{equalled} of {len(gaps)} within 0.05", "at least 5; the rest within 1.0"
    yield f"**{verdict(met)}**", *summary, f"worst {max(gaps):+.2f}", "", ""


def _against_cotengra(
    networks: dict[str, NetworkStructure], planner: _Planner, budgets: Sequence[float]
) -> Rows:
    for name, network in networks.items():
        graph = Hypergraph.build(*network)
        numbered = [list(term) for term in graph.inputs], list(graph.output), list(graph.sizes)
        for seconds in budgets:
            tree, taken = planner.plan(network, seconds)
            ours = name, duration(seconds), f"{tree.log2_flops:.2f}", duration(taken)
            options = PeerOptions(seconds, None, 0, _THREADS, "flops", None)
            try:
                answer = ask_peer("cotengra", *numbered, options, seconds + _PEER_GRACE)
            except PeerOverranError as error:
                yield *ours, error, "", "met: it had no tree"
                continue
            theirs = ContractionTree.from_path(*network, answer.path)
            met = tree.flops <= theirs.flops
            yield *ours, f"{theirs.log2_flops:.2f}", duration(answer.seconds), verdict(met)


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


def _other_targets(data: Path, planner: _Planner, quick: bool) -> Rows:
    share, taken, seconds = planner.worst
    measured = f"{taken - seconds:+.2f} s on a budget of {seconds:g} s"
    yield "Time past the budget, worst run", measured, "10% plus 0.2 s", verdict(share <= 1)
    tensors = 12_000 if quick else 100_000
    for shape in ("square lattice", "random 3-regular"):
        run = run_python("-c", _GREEDY.format(shape, tensors))
        seconds = json.loads(run.stdout)
        measured = f"{duration(seconds)}, {run.megabytes:.0f} MB"
        met = seconds < 10 and run.megabytes < 1000
        yield f"Greedy order, {tensors:,} tensors, {shape}", measured, "10 s, 1 GB", verdict(met)
    yield _infer(data / "uai" / "linkage_16.uai", math.inf, 8000, "8 GB")
    yield _infer(data / "uai" / "Grids_15.uai", 10, math.inf, "10 s")


def _infer(model: Path, seconds: float, megabytes: float, target: str) -> Sequence[object]:
    """The second of two runs, since the first may compile."""
    command = (*TNBP, "infer", model, "--evidence", f"{model}.evid", "--threads", _THREADS)
    run = [run_python(*command, "--task", "MAR", "--json") for _ in range(2)][-1]
    found, known = json.loads(run.stdout)["marginals"], read_uai_result(f"{model}.MAR").value
    error = max(np.abs(np.subtract(found[str(v)], marginal)).max() for v, marginal in known.items())
    measured = f"{duration(run.seconds)}, {run.megabytes:.0f} MB, largest error {error:.0e}"
    met = error < 1e-5 and run.seconds < seconds and run.megabytes < megabytes
    return f"`tnbp infer`, all marginals of {model.stem}", measured, f"{target}, 1e-5", verdict(met)


def run(data: Path, quick: bool) -> None:
    """Print every table."""
    networks = {}
    for name in ("rg3", "qc_qft_27") if quick else _PUBLISHED:
        network = read_structure(data / "networks" / f"{name}.json")
        assert isinstance(network, NetworkStructure)
        networks[name] = network
    optimize(*networks["rg3"], seconds=0.1)
    planner, seconds = _Planner(), 0.5 if quick else 60
    print_markdown(
        f"log2 flops in {seconds} s against the published best",
        ("Network", "Ours", "Published", "Difference", "Our log2 size", "Time"),
        _records(networks, planner, seconds),
    )
    if is_installed("cotengra") and is_installed("kahypar"):
        print_markdown(
            "log2 flops against cotengra with kahypar (target: never worse)",
            ("Network", "Budget", "Ours", "Our time", "cotengra", "Its time", "Verdict"),
            _against_cotengra(networks, planner, (0.5,) if quick else (1, 10)),
        )
    else:
        print("\nThe comparison with cotengra needs the [bench] extra.")
    columns = ("Figure", "Measured", "Target", "Verdict")
    print_markdown("Budgets, scale and inference", columns, _other_targets(data, planner, quick))


if __name__ == "__main__":
    arguments = argument_parser(__doc__).parse_args()
    run(arguments.data, arguments.quick)
