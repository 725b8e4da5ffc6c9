"""The engine against tropical-gemm, opt_einsum and toulbar2, and against its own estimates.

Every comparison runs on one thread, and both sides of a real contraction use numpy's BLAS.
"""

# ruff: noqa: E402
import os

for _pool in ("OMP", "OPENBLAS", "MKL", "RAYON"):  # read when the libraries load
    os.environ[f"{_pool}_NUM_THREADS"] = "1"

import json
import math
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from fnmatch import fnmatch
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
)
from benchmarks.wide_networks import (
    BOUND_COLUMNS,
    MARGINAL_COLUMNS,
    SEARCH_COLUMNS,
    bound_rows,
    cluster_rows,
    generated_rows,
    read_model,
    search_rows,
)
from benchmarks.workloads import stim_surface
from tnbp.engine.model.semirings import LOG
from tnbp.engine.network import simplify_network
from tnbp.engine.parity.known import forget_matrices
from tnbp.engine.planning.dense import densify
from tnbp.engine.planning.limits import format_bytes
from tnbp.engine.planning.memory import Keep
from tnbp.engine.planning.plan import forget_plans
from tnbp.inference.explain import explain

Row = Sequence[object]

ONE_THREAD = tnbp.Limits(threads=1)
_QUICK_MODELS = ("Grids_12", "Promedus_24", "Segmentation_11")
_QUICK_WIDE_MODELS = ("Grids_29", "Promedas_30", "wcsp_13")
# Below this, the interpreter's objects outweigh the tables that a plan estimates.
_SMALLEST_MEASURED_BYTES = 1 << 20
_MOST_PEER_FLOPS = 2**30  # opt_einsum counts additions too


def fastest(work: Callable[[], object], repeats: int) -> float:
    """The shortest of several runs, after one to warm up. Slow work is repeated only once."""
    _, first = timed(work)
    return min(timed(work)[1] for _ in range(repeats if first < 1 else 1))


def planned_afresh(query: Callable[..., Any], network: tnbp.Network) -> Any:
    forget_plans()
    forget_matrices()
    return query(network, limits=ONE_THREAD)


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
        yield dtype.__name__, *rates, f"{ratio:.1f}×", equal, threaded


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
    yield "geometric mean", "", "", "", f"{mean:.1f}×", ""
    yield "lowest over 10 ms", "", "", "", f"{worst:.1f}×", ""


def marginal_rows(models: Sequence[Path], repeats: int) -> Iterator[Row]:
    for model in models:
        network, queries = read_model(model), (tnbp.log_partition, tnbp.marginals)
        whole = [fastest(partial(planned_afresh, q, network), min(repeats, 3)) for q in queries]
        bare = [fastest(partial(q, network, limits=ONE_THREAD), repeats) for q in queries]
        found = tnbp.marginals(network, limits=ONE_THREAD)
        published = tnbp.read_uai_result(f"{model}.MAR").value
        error = max(np.abs(found[variable] - published[variable]).max() for variable in found)
        cells = [c for z, m in (whole, bare) for c in (duration(z), duration(m), f"{m / z:.2f}×")]
        yield model.stem, *cells, f"{error:.0e}"


def traced_peak(work: Callable[[], object]) -> int:
    work()
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def memory_rows(models: Sequence[Path]) -> Iterator[Row]:
    options: dict[str, Any] = {"limits": ONE_THREAD, "strategy": "plain"}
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
            peaks = [traced_peak(partial(q, network, **options)) for q in queries.values()]
            ratios = [peak / estimate for peak, estimate in zip(peaks, estimates, strict=True)]
            cells = [f"{format_bytes(p)}, {r:.2f}×" for p, r in zip(peaks, ratios, strict=True)]
            yield model.stem, *cells


def chain_rows(length: int) -> Iterator[Row]:
    tables = np.random.default_rng(0).random((length, 2, 2))
    network = tnbp.Network([tnbp.Factor((at, at + 1), table) for at, table in enumerate(tables)])

    def by_hand() -> float:
        vector, total = np.ones(2), 0.0
        for table in tables:
            vector = vector @ table
            scale = vector.sum()
            vector, total = vector / scale, total + math.log(scale)
        return total

    loop = fastest(by_hand, 2)
    yield "ln Z by a numpy loop", duration(loop), "", ""
    queries: list[Callable[..., Any]] = [tnbp.log_partition, tnbp.marginals, tnbp.most_probable]
    for query in queries:
        ours = fastest(partial(planned_afresh, query, network), 2)
        error = f"{abs(query(network) - by_hand()):.0e}" if query is tnbp.log_partition else ""
        yield query.__name__, duration(ours), f"{ours / loop:.1f}×", error


def surface_code(distance: int, rounds: int, shots: int) -> tuple[tnbp.DecodingProblem, np.ndarray]:
    circuit = stim_surface(distance, 0.003, rounds)
    syndromes = circuit.compile_detector_sampler(seed=0).sample(shots)
    return tnbp.DecodingProblem.from_circuit(circuit), syndromes


def mean_time(work: Callable[[Any], float], syndromes: np.ndarray) -> tuple[np.ndarray, float]:
    """The answers and the mean time of a shot, after one call to warm up."""
    work(syndromes[0])
    answers, seconds = timed(lambda: np.array([work(syndrome) for syndrome in syndromes]))
    return answers, seconds / len(syndromes)


def strategy_row(name: str, distance: int, rounds: int, shots: int) -> Row:
    """A query on `problem.network(syndrome)`, building included, beside another way to it."""
    problem, syndromes = surface_code(distance, rounds, shots)

    def ask(syndrome: np.ndarray, strategy: str = "auto") -> Any:
        found = getattr(tnbp, name)(problem.network(syndrome), strategy=strategy, limits=ONE_THREAD)
        return [*found.values()] if name == "marginals" else getattr(found, "log_value", found)

    ours, seconds = mean_time(ask, syndromes)
    if name == "most_probable":
        decoder, other = tnbp.MapDecoder(problem, threads=1), "`MapDecoder`"
        quiet = np.log1p(-problem.priors).sum()
        theirs, beside = mean_time(lambda s: quiet - decoder.decode(s).weights[0], syndromes)
    elif distance == 3:
        other = '`strategy="plain"`'
        theirs, beside = mean_time(partial(ask, strategy="plain"), syndromes)
    else:
        exact, other = tnbp.MlDecoder(problem, threads=1), "`MlDecoder`"
        theirs, beside = None, mean_time(lambda s: exact.decode(s).confidence[0], syndromes)[1]
    error = "" if theirs is None else f"{np.abs(ours - theirs).max():.0e}"
    strategy = explain(problem.network(syndromes[0]), name).strategy
    peak = format_bytes(traced_peak(partial(ask, syndromes[0])))
    case = f"`{name}`", f"d={distance}, {rounds} rounds", shots, strategy
    return *case, duration(seconds), peak, other, duration(beside), error


def strategy_rows(quick: bool) -> Iterator[Row]:
    cases = [("most_probable", 5, 5, 100), ("most_probable", 11, 11, 50)]
    cases += [("log_partition", 3, 25, 20), ("marginals", 3, 25, 20), ("log_partition", 5, 5, 6)]
    for name, distance, rounds, shots in cases:
        yield strategy_row(name, distance, *((2, 2) if quick else (rounds, shots)))


def batch_rows(models: Sequence[Path], rows: int) -> Iterator[Row]:
    for model in models:
        network = read_model(model)
        drawn = tnbp.sample(network, rows)
        evidence = {v: drawn[v] for v in network.variables[::7] if v not in network.evidence}
        batch = partial(tnbp.marginals, network, evidence=evidence, limits=ONE_THREAD)
        observed = [network.observe({v: s[row] for v, s in evidence.items()}) for row in range(20)]
        singles, loop = timed(
            partial(list, map(partial(tnbp.marginals, limits=ONE_THREAD), observed))
        )
        found, seconds = batch(), fastest(batch, 3)
        error = max(np.abs(found[v][:20] - [one[v] for one in singles]).max() for v in found)
        yield model.stem, duration(loop / 20), duration(seconds / rows), f"{error:.0e}"


def command_rows(models: Sequence[Path]) -> Iterator[Row]:
    """A whole run, from starting Python, with the kernels already in numba's cache."""
    for model in models:
        run = run_python(*TNBP, "infer", model, "--json", "--evidence", f"{model}.evid")
        found, seconds = json.loads(run.stdout)["marginals"], run.seconds
        peak = round(run.megabytes * 1e6)
        published = tnbp.read_uai_result(f"{model}.MAR").value
        error = max(np.abs(found[str(v)] - published[v]).max() for v in published)
        yield model.stem, duration(seconds), format_bytes(peak), f"{error:.0e}"


def main() -> None:
    parser = argument_parser(__doc__)
    on_models = ("real", "real-greedy", "marginals", "map", "memory", "command", "batch")
    on_models += ("bounds", "clusters")
    parts = ("max-plus", *on_models, "mpe", "generated", "chain", "strategies")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="tables to print")
    parser.add_argument("--models", nargs="+", default=["*"], help="rows, such as 'Grids_2*'")
    parser.add_argument("--seconds", type=int, help="for each search and for toulbar2: 20")
    parser.add_argument("--no-peer", action="store_true", help="do not run toulbar2")
    arguments = parser.parse_args()
    quick = arguments.quick
    models = sorted((arguments.data / "uai").glob("*.uai"))
    if not models and set(arguments.only) & set(on_models):
        parser.error(f"there is no uai/*.uai in {arguments.data}")
    wide = sorted((arguments.data / "mpe").glob("*.uai"))
    if not wide and "mpe" in arguments.only:
        parser.error(f"there is no mpe/*.uai in {arguments.data}")

    def is_chosen(name: str) -> bool:
        return any(fnmatch(name, pattern) for pattern in arguments.models)

    models = [model for model in models if is_chosen(model.stem)]
    wide = [m for m in wide if is_chosen(m.stem) and (not quick or m.stem in _QUICK_WIDE_MODELS)]
    grids = [model for model in models if model.stem in ("Grids_15", "Grids_16")[: 2 - quick]]
    hard = [model for model in models if model.stem in ("Grids_15", "linkage_16")]
    models = [model for model in models if not quick or model.stem in _QUICK_MODELS]
    size, repeats, length, limit = (256, 1, 1000, 2) if quick else (1024, 5, 10_000, 20)
    limit, peer = arguments.seconds or limit, not arguments.no_peer
    real_columns = ("Model", "log2 flops", "opt_einsum", "tnbp", "Ratio", "Relative difference")
    times = ("ln Z", "marginals", "ratio")
    tables: dict[str, tuple[str, Sequence[str], Iterator[Row]]] = {
        "max-plus": (
            f"Max-plus product, {size}³, in G pairs/s",
            ("Type", "tropical-gemm", "tnbp", "Ratio", "Equal", "tnbp, all cores"),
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
            ("Model", *times, *times, "Largest difference from .MAR"),
            marginal_rows(models, repeats),
        ),
        "map": (
            f"MAP within the contraction width, planning included, for at most {limit} s",
            SEARCH_COLUMNS,
            search_rows(models, limit, peer=peer),
        ),
        "mpe": (
            f"MAP past the contraction width, for at most {limit} s; the records are published",
            SEARCH_COLUMNS,
            search_rows(wide, limit, peer=peer),
        ),
        "generated": (
            f"MAP of random problems, for at most {limit} s",
            SEARCH_COLUMNS,
            generated_rows(is_chosen, 1 if quick else 3, limit, peer=peer),
        ),
        "bounds": ("Bounds on ln Z with tables of 2^12 entries", BOUND_COLUMNS, bound_rows(grids)),
        "clusters": (
            "Mean error of the marginals of belief propagation",
            MARGINAL_COLUMNS,
            cluster_rows(grids),
        ),
        "memory": (
            "Peak of traced allocations, and its ratio to the plan's estimate (plans over 1 MiB)",
            ("Model", "ln Z", "marginals", "MAP"),
            memory_rows(models),
        ),
        "chain": (
            f"A chain of {10 * length:,} factors, planning included",
            ("Query", "Time", "Ratio to the loop", "Difference"),
            chain_rows(10 * length),
        ),
        "strategies": (
            "Queries on the network of stim's surface code at p=0.003, for each shot",
            (
                *("Query", "Circuit", "Shots", "Strategy", "Time", "Peak memory"),
                *("Beside", "Its time", "Largest difference"),
            ),
            strategy_rows(quick),
        ),
        "batch": (
            "All marginals with every seventh variable observed, for each row of evidence",
            ("Model", "In a loop of 20", "In a batch of 1,000", "Largest difference"),
            batch_rows([model for model in models if model.stem in _QUICK_MODELS[:2]], 1000),
        ),
        "command": (
            "`tnbp infer`, all marginals, on all cores",
            ("Model", "Time", "Peak memory", "Difference from .MAR"),
            command_rows(hard),
        ),
    }
    for part in arguments.only:
        print_markdown(*tables[part])


if __name__ == "__main__":
    main()
