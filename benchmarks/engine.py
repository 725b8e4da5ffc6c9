"""The engine against tropical-gemm, opt_einsum and toulbar2, and against its own estimates.

Every comparison runs on one thread, and both sides of a real contraction use numpy's BLAS.
"""

# ruff: noqa: E402
import os

for _pool in ("OMP", "OPENBLAS", "MKL", "RAYON"):  # read when the libraries load
    os.environ[f"{_pool}_NUM_THREADS"] = "1"

import json
import math
import subprocess
import sys
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import opt_einsum
import tropical_gemm

import tnbp
from benchmarks.process import TNBP, run_python
from benchmarks.report import (
    argument_parser,
    duration,
    geometric_mean,
    print_markdown,
    timed,
    verdict,
)
from tnbp.engine.model.semirings import LOG
from tnbp.engine.network import simplify_network
from tnbp.engine.planning.dense import densify
from tnbp.engine.planning.limits import format_bytes
from tnbp.engine.planning.memory import Keep
from tnbp.engine.planning.plan import forget_plans

Row = Sequence[object]

ONE_THREAD = tnbp.Limits(threads=1)
_QUICK_MODELS = ("Grids_12", "Promedus_24", "Segmentation_11")
# Below this, the interpreter's objects outweigh the tables that a plan estimates.
_SMALLEST_MEASURED_BYTES = 1 << 20
_MOST_PEER_FLOPS = 2**30  # opt_einsum counts additions too
_TOULBAR2 = """
import sys, time, pytoulbar2
solver = pytoulbar2.CFN(resolution=7)
solver.Read(sys.argv[1])
start = time.perf_counter()
found = solver.Solve(timeLimit=int(sys.argv[2]))
import json
print(json.dumps([time.perf_counter() - start, found and found[0]]))
"""


def fastest(work: Callable[[], object], repeats: int) -> float:
    """The shortest of several runs, after one to warm up. Slow work is repeated only once."""
    _, first = timed(work)
    return min(timed(work)[1] for _ in range(repeats if first < 1 else 1))


def planned_afresh(query: Callable[..., Any], network: tnbp.Network) -> Any:
    forget_plans()
    return query(network, limits=ONE_THREAD)


def read_model(path: Path) -> tnbp.Network:
    return tnbp.read_uai(path, evidence=f"{path}.evid")


def max_plus_rows(size: int, repeats: int) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    for dtype, suffix in ((np.float32, ""), (np.float64, "_f64")):
        x, y = rng.standard_normal((2, size, size)).astype(dtype)
        peer = partial(getattr(tropical_gemm, f"maxplus_matmul_2d{suffix}"), x, y)
        product = partial(tnbp.einsum, "ab,bc->ac", x, y, semiring="max-plus")
        ours, theirs = fastest(partial(product, limits=ONE_THREAD), repeats), fastest(peer, repeats)
        rates = [f"{size**3 / seconds / 1e9:.1f}" for seconds in (theirs, ours)]
        threaded = f"{size**3 / fastest(product, repeats) / 1e9:.1f}"
        equal = np.array_equal(product(), peer())
        ratio = theirs / ours
        yield dtype.__name__, *rates, f"{ratio:.1f}×", verdict(ratio >= 2), equal, threaded


def real_operands(network: tnbp.Network) -> tuple[str, list[np.ndarray]]:
    """The simplified model as an equation, with its tables scaled so that Z is one."""
    dense = densify(simplify_network(network), LOG)
    peaks = [logs.max() for logs in dense.tensors]
    share = (tnbp.log_partition(network, limits=ONE_THREAD) - sum(peaks)) / len(peaks)
    arrays = [np.exp(logs - peak - share) for logs, peak in zip(dense.tensors, peaks, strict=True)]
    terms = ["".join(map(opt_einsum.get_symbol, layout)) for layout in dense.structure.inputs]
    return ",".join(terms) + "->", arrays


def real_rows(models: Sequence[Path], repeats: int, *, peers_path: bool) -> Iterator[Row]:
    ratios, long_ratios = [], []
    for model in models:
        equation, arrays = real_operands(read_model(model))
        shapes = [array.shape for array in arrays]
        path = None
        if peers_path:
            path, info = opt_einsum.contract_path(equation, *arrays, optimize="greedy")
            if info.opt_cost > _MOST_PEER_FLOPS:
                yield model.stem, f"{math.log2(info.opt_cost) - 1:.1f}", "not run", "", "", ""
                continue
        plan = tnbp.compile_einsum(equation, *shapes, path=path, limits=ONE_THREAD)
        peer = opt_einsum.contract_expression(equation, *shapes, optimize=plan.path)
        theirs, ours = (fastest(partial(run, *arrays), repeats) for run in (peer, plan.run))
        ratios.append(theirs / ours)
        long_ratios += [theirs / ours] * (max(theirs, ours) > 0.01)
        error = abs(plan.run(*arrays) / peer(*arrays) - 1)
        flops = f"{math.log2(plan.flops):.1f}"
        yield (
            model.stem,
            flops,
            duration(theirs),
            duration(ours),
            f"{ratios[-1]:.1f}×",
            f"{error:.0e}",
        )
    mean, worst = geometric_mean(ratios), min(long_ratios, default=math.inf)
    yield "geometric mean (target 2×)", "", "", "", f"{mean:.1f}×", verdict(mean >= 2)
    yield "lowest over 10 ms (target 1×)", "", "", "", f"{worst:.1f}×", verdict(worst >= 1)


def marginal_rows(models: Sequence[Path], repeats: int) -> Iterator[Row]:
    for model in models:
        network, queries = read_model(model), (tnbp.log_partition, tnbp.marginals)
        whole = [fastest(partial(planned_afresh, q, network), min(repeats, 3)) for q in queries]
        bare = [fastest(partial(q, network, limits=ONE_THREAD), repeats) for q in queries]
        found = tnbp.marginals(network, limits=ONE_THREAD)
        published = tnbp.read_uai_result(f"{model}.MAR").value
        error = max(np.abs(found[variable] - published[variable]).max() for variable in found)
        cells = [c for z, m in (whole, bare) for c in (duration(z), duration(m), f"{m / z:.2f}×")]
        met = max(whole[1] / whole[0], bare[1] / bare[0]) <= 3
        yield model.stem, *cells, verdict(met), f"{error:.0e}"


def run_toulbar2(model: Path, seconds: int) -> tuple[float, list[int] | None]:
    """In a process of its own, since it keeps global state. It finds the .evid file itself."""
    command = [sys.executable, "-c", _TOULBAR2, str(model), str(seconds)]
    try:
        output = subprocess.run(command, capture_output=True, timeout=2 * seconds + 5).stdout
        elapsed, states = json.loads(output.splitlines()[-1])
    except (subprocess.TimeoutExpired, IndexError, ValueError):
        return math.nan, None
    return elapsed, states


def map_rows(models: Sequence[Path], seconds: int) -> Iterator[Row]:
    for model in models:
        network = read_model(model)
        ours = fastest(partial(planned_afresh, tnbp.most_probable, network), 2)
        value = tnbp.most_probable(network, limits=ONE_THREAD).log_value
        theirs, states = run_toulbar2(model, seconds)
        if states is None:
            yield model.stem, "no answer", duration(ours), "", f"{value:.6f}", ""
            continue
        reached = tnbp.log_partition(network.observe(dict(enumerate(states))))
        over = "> " if theirs >= 0.98 * seconds else ""
        ratio = f"{over}{theirs / ours:.3g}× ({'win' if theirs > ours else 'loss'})"
        times = over + duration(theirs), duration(ours)
        yield model.stem, *times, ratio, f"{value:.6f}", f"{reached:.6f}"


def traced_peak(work: Callable[[], object]) -> int:
    work()
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def memory_rows(models: Sequence[Path]) -> Iterator[Row]:
    queries: dict[Keep, Callable[..., Any]] = {
        Keep.NOTHING: tnbp.log_partition,
        Keep.TABLES: tnbp.marginals,
        Keep.BACKPOINTERS: tnbp.most_probable,
    }
    for model in models:
        network = read_model(model)
        dense = densify(simplify_network(network), LOG)
        estimates = [dense.plan(ONE_THREAD, keep=keep).footprint.peak for keep in queries]
        if estimates[0] >= _SMALLEST_MEASURED_BYTES:
            peaks = [traced_peak(partial(q, network, limits=ONE_THREAD)) for q in queries.values()]
            ratios = [peak / estimate for peak, estimate in zip(peaks, estimates, strict=True)]
            cells = [f"{format_bytes(p)}, {r:.2f}×" for p, r in zip(peaks, ratios, strict=True)]
            yield model.stem, *cells, verdict(all(1 / 1.5 <= ratio <= 1.5 for ratio in ratios))


def chain(length: int) -> tnbp.Network:
    tables = np.random.default_rng(0).random((length, 2, 2))
    return tnbp.Network([tnbp.Factor((at, at + 1), table) for at, table in enumerate(tables)])


def chain_rows(length: int) -> Iterator[Row]:
    networks = chain(length), chain(10 * length)
    queries: list[Callable[..., Any]] = [tnbp.log_partition, tnbp.marginals, tnbp.most_probable]
    for query in queries:
        query(chain(2000), limits=ONE_THREAD)
        short, long = (timed(partial(planned_afresh, query, network))[1] for network in networks)
        ratio = long / short
        yield query.__name__, duration(short), duration(long), f"{ratio:.1f}×", verdict(ratio <= 13)


def command_rows(models: Sequence[Path]) -> Iterator[Row]:
    """A whole run, from starting Python, with the kernels already in numba's cache."""
    for model in models:
        run = run_python(*TNBP, "infer", model, "--json", "--evidence", f"{model}.evid")
        found, seconds = json.loads(run.stdout)["marginals"], run.seconds
        peak = round(run.megabytes * 1e6)
        published = tnbp.read_uai_result(f"{model}.MAR").value
        error = max(np.abs(found[str(v)] - published[v]).max() for v in published)
        met = seconds < 10 and peak < 8e9 and error < 1e-5
        yield model.stem, duration(seconds), format_bytes(peak), f"{error:.0e}", verdict(met)


def main() -> None:
    parser = argument_parser(__doc__)
    parts = ("max-plus", "real", "real-greedy", "marginals", "map", "memory", "chain", "command")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="tables to print")
    arguments = parser.parse_args()
    quick = arguments.quick
    models = sorted((arguments.data / "uai").glob("*.uai"))
    if not models:
        parser.error(f"there is no uai/*.uai in {arguments.data}")
    hard = [model for model in models if model.stem in ("Grids_15", "linkage_16")]
    models = [model for model in models if not quick or model.stem in _QUICK_MODELS]
    size, repeats, length, limit = (256, 1, 1000, 2) if quick else (1024, 5, 10_000, 10)
    real_columns = ("Model", "log2 flops", "opt_einsum", "tnbp", "Ratio", "Relative difference")
    times = ("ln Z", "marginals", "ratio")
    tables: dict[str, tuple[str, Sequence[str], Iterator[Row]]] = {
        "max-plus": (
            f"Max-plus product, {size}³, in G pairs/s",
            ("Type", "tropical-gemm", "tnbp", "Ratio", "Target 2×", "Equal", "tnbp, all cores"),
            max_plus_rows(size, repeats),
        ),
        "real": (
            "Real contraction, both along our path and compiled beforehand",
            real_columns,
            real_rows(models, repeats, peers_path=False),
        ),
        "real-greedy": (
            "The same, both along opt_einsum's greedy path",
            real_columns,
            real_rows(models, repeats, peers_path=True),
        ),
        "marginals": (
            "All marginals against one partition function: with planning, then on a known plan",
            ("Model", *times, *times, "Target 3×", "Largest difference from .MAR"),
            marginal_rows(models, repeats),
        ),
        "map": (
            f"MAP, with our planning included; toulbar2 is stopped after {limit} s",
            ("Model", "toulbar2", "tnbp", "Ratio", "ln value", "toulbar2's ln value"),
            map_rows(models, limit),
        ),
        "memory": (
            "Peak of traced allocations, and its ratio to the plan's estimate (plans over 1 MiB)",
            ("Model", "ln Z", "marginals", "MAP", "Target 1.5×"),
            memory_rows(models),
        ),
        "chain": (
            "A chain of factors, planning included",
            ("Query", f"{length:,}", f"{10 * length:,}", "Ratio", "Target 13×"),
            chain_rows(length),
        ),
        "command": (
            "`tnbp infer`, all marginals, on all cores",
            ("Model", "Time", "Peak memory", "Difference from .MAR", "Target 10 s, 8 GB, 1e-5"),
            command_rows(hard),
        ),
    }
    for part in arguments.only:
        print_markdown(*tables[part])


if __name__ == "__main__":
    main()
