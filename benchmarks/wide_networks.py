"""The rows of `benchmarks.engine` for bounds and search, beside toulbar2 and published records."""

import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np

import tnbp
from benchmarks.report import duration, geometric_mean, timed
from tnbp.engine.planning.plan import forget_plans
from tnbp.support.compiled.events import timed_warm

Row = Sequence[object]

SEARCH_COLUMNS = (
    *("Model", "tnbp", "toulbar2", "Ratio"),
    *("log10 value", "Our bound", "toulbar2's value", "Record"),
)
BOUND_COLUMNS = ("Model", "ln Z", "Lower", "Upper", "Estimate", "Time")
MARGINAL_COLUMNS = ("Model", "Plain", "max_table=4096", "Ratio", "Converged", "Time")

# The best log10 values on the leaderboard of the UAI 2022 trial, github.com/uaicompetition/uci-2022
RECORDS = {
    "Grids_18": 5674.431752,
    "Grids_21": 8496.672906,
    "Grids_22": 2825.476587,
    "Grids_25": 1167.819057,
    "Grids_29": 669.970751,
    "Promedas_11": -20.995503,
    "Promedas_13": -27.090597,
    "Promedas_20": -12.225969,
    "Promedas_30": -10.439065,
    "Promedas_40": -7.288980,
    "Promedas_50": -8.995057,
    "Segmentation_11": -135.829797,
    "Segmentation_12": -22.214446,
    "wcsp_11": -3.312556,
    "wcsp_12": -2.576279,
    "wcsp_13": -0.212371,
    "wcsp_15": -76.0,
}
_ROUNDED = 1e-6  # the records' last digit
_SLOW_PROOF = 0.1  # seconds
_LIMITS = tnbp.Limits(threads=1, flops=math.inf)
_TABLE = 1 << 12
_TOULBAR2 = """
import sys, time, pytoulbar2
solver = pytoulbar2.CFN(resolution=7)
solver.Read(sys.argv[1])
start = time.perf_counter()
found = solver.Solve(timeLimit=int(sys.argv[2]))
import json
print(json.dumps([time.perf_counter() - start, found and found[0]]))
"""


def read_model(path: Path) -> tnbp.Network:
    evidence = Path(f"{path}.evid")
    return tnbp.read_uai(path, evidence=evidence if evidence.exists() else None)


def run_toulbar2(model: Path, seconds: int) -> tuple[float, list[int] | None]:
    """In a process of its own, since it keeps global state. It finds the .evid file itself."""
    command = [sys.executable, "-c", _TOULBAR2, str(model), str(seconds)]
    try:
        output = subprocess.run(command, capture_output=True, timeout=2 * seconds + 5).stdout
        elapsed, states = json.loads(output.splitlines()[-1])
    except (subprocess.TimeoutExpired, IndexError, ValueError):
        return math.nan, None
    return elapsed, states


def _search_afresh(network: tnbp.Network, seconds: int) -> tnbp.BestAssignment:
    forget_plans()
    return tnbp.best_assignment(network, seconds, _LIMITS)


def search_rows(models: Sequence[Path], seconds: int, *, peer: bool) -> Iterator[Row]:
    """A time after > ended with no proof. The last rows count and average the others."""
    proofs = records = worse = 0
    ratios, delays = [], []
    for model in models:
        network = read_model(model)
        _search_afresh(network, 1)  # loads the kernels
        found, ours = timed_warm(partial(_search_afresh, network, seconds))
        value, bound = found.log_value / math.log(10), found.upper_bound / math.log(10)
        theirs, states = run_toulbar2(model, seconds) if peer else (math.nan, None)
        reached, is_proved = -math.inf, states is not None and theirs < 0.98 * seconds
        if states is not None:
            reached = tnbp.log_partition(network.observe(dict(enumerate(states)))) / math.log(10)
        if is_proved and theirs >= _SLOW_PROOF:
            ratios.append(theirs / ours)
        elif is_proved:
            delays.append(ours - theirs)
        record = RECORDS.get(model.stem) if model.parent.name == "mpe" else None
        proofs, worse = proofs + found.exact, worse + (value < reached - _ROUNDED)
        records += record is not None and value >= record - _ROUNDED
        yield (
            model.stem,
            "> " * (not found.exact) + duration(ours),
            "no answer" * peer if states is None else "> " * (not is_proved) + duration(theirs),
            "> " * (not is_proved) + f"{theirs / ours:.3g}×" if found.exact and states else "",
            f"{value:.6f}",
            "proved" if found.exact else f"{bound:.6f}",
            "" if states is None else f"{reached:.6f}",
            "" if record is None else f"{record:.6f}",
        )
    behind = f"better on {worse}" if peer else ""
    yield (
        f"of {len(models)}",
        "",
        "",
        "",
        "",
        f"{proofs} proved",
        behind,
        f"{records} reached" * bool(records),
    )
    if ratios:
        yield (
            "its proofs of 0.1 s or more, geometric mean",
            "",
            "",
            f"{geometric_mean(ratios):.3g}×",
            *[""] * 4,
        )
    if delays:
        yield "its quicker proofs, our greatest delay", f"{max(delays):.3f} s", *[""] * 6


def spin_glass(generator: np.random.Generator, side: int = 40) -> tnbp.Network:
    """Couplings of ±1 on a square lattice with open edges, and no field."""
    pairs = [(v, v + 1) for v in range(side**2) if (v + 1) % side]
    pairs += [(v, v + side) for v in range(side**2 - side)]
    signs, agree = generator.choice([-1, 1], len(pairs)), np.array([[1, -1], [-1, 1]])
    factors = [tnbp.Factor(pair, np.exp(s * agree)) for pair, s in zip(pairs, signs, strict=True)]
    return tnbp.Network(factors)


def independent_set(generator: np.random.Generator, vertices: int = 80) -> tnbp.Network:
    """The largest independent set of a graph that has each edge with probability 0.3."""
    edges = [pair for pair in combinations(range(vertices), 2) if generator.random() < 0.3]
    factors = [tnbp.Factor([vertex], [1, math.e]) for vertex in range(vertices)]
    return tnbp.Network(factors + [tnbp.Factor(edge, [[1, 1], [1, 0]]) for edge in edges])


def generated_rows(
    is_chosen: Callable[[str], bool], seeds: int, seconds: int, *, peer: bool
) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        models = []
        for make in (spin_glass, independent_set):
            for seed in range(seeds):
                if is_chosen(name := f"{make.__name__}_{seed}"):
                    models.append(Path(folder, f"{name}.uai"))
                    tnbp.write_uai(models[-1], make(np.random.default_rng(seed)))
        yield from search_rows(models, seconds, peer=peer)


def bound_rows(models: Sequence[Path]) -> Iterator[Row]:
    for model in models:
        network = read_model(model)
        exact = tnbp.log_partition(network, limits=_LIMITS)
        bounds, seconds = timed_warm(
            partial(tnbp.log_partition_bounds, network, _LIMITS, max_table=_TABLE)
        )
        errors = [f"{x / exact - 1:+.2%}" for x in (bounds.lower, bounds.upper, bounds.estimate)]
        yield model.stem, f"{exact:.3f}", *errors, duration(seconds)


def cluster_rows(models: Sequence[Path]) -> Iterator[Row]:
    for model in models:
        network, published = read_model(model), tnbp.read_uai_result(f"{model}.MAR").value
        tnbp.belief_propagation(network, max_table=16, iterations=1)  # loads the kernels
        clustered, seconds = timed(partial(tnbp.belief_propagation, network, max_table=_TABLE))
        plain, ours = (
            np.mean([np.abs(beliefs.marginals[v] - published[v]).mean() for v in published])
            for beliefs in (tnbp.belief_propagation(network), clustered)
        )
        errors = f"{plain:.4f}", f"{ours:.4f}", f"{ours / plain:.2f}"
        yield model.stem, *errors, clustered.converged, duration(seconds)
