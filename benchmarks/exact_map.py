"""Exact MAP beside Tesseract, Relay-BP, matching and any earlier releases that are given.

Each decoder runs on one thread in a process of its own, on the same shots, and is timed by the
processor's clock. A slow one takes only the first shots. `--parts` selects tables.
"Over MAP's" is a decoder's time over that of MAP on the same shots.
"""

import pickle
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import ticker

import tnbp
from benchmarks import exact_map_runner
from benchmarks.exact_map_runner import FEWEST_SHOTS
from benchmarks.process import run_python
from benchmarks.report import argument_parser, duration, print_markdown
from benchmarks.workloads import MAIN_WORKLOADS, Workload, load_workload, plant_errors
from tnbp.support.compiled.events import timed_warm
from tnbp.support.plotting import figure

ONE_BASIS = "gross_uniform_p0.005_one_basis"
HARD_SHOTS = {
    "gross_uniform_p0.003": 500,
    "bicycle_144_12_12_p0.002": 500,
    "bicycle_72_12_6_p0.003": 500,
    "bicycle_288_12_18_p0.001": 1_000,
    "color_d9_p0.002": 1_000,
    "stim_surface_d13_p0.007": 500,
    "sycamore/d5_r25": 500,
    ONE_BASIS: 1_000,
}
EASY_SHOTS = {
    "stim_surface_d5_p0.001": 200_000,
    "stim_surface_d7_p0.001": 100_000,
    "stim_surface_d9_p0.001": 50_000,
    "stim_surface_d11_p0.001": 30_000,
    "stim_surface_d13_p0.001": 20_000,
    "stim_surface_d15_p0.001": 10_000,
    "surface_d11_p0.002": 5_000,
}
COMMON_SHOTS = {
    "stim_surface_d5_p0.005": 20_000,
    "stim_surface_d7_p0.003": 15_000,
    "stim_surface_d11_p0.001": 20_000,
    "stim_color_d5_p0.002": 20_000,
    "color_d7_p0.001": 5_000,
    "transversal_cx_d5_p0.001": 10_000,
    "bicycle_72_12_6_p0.001": 2_000,
}
GAP_CAPS = {
    "stim_surface_d7_p0.001": 20,
    "stim_surface_d7_p0.003": 20,
    "transversal_cx_d5_p0.001": 12,
    "surgery_steane": 12,
}
BUDGETS = (0, 10**6, 3 * 10**6, 5 * 10**7, 5 * 10**8)
DEFAULT_PARTS = ("hard", "easy", "rounds", "call", "gaps")
_HEAVIER = 1e-6
_ROOT = Path(__file__).parent.parent


@dataclass(frozen=True)
class Run:
    """A decoder's answers to the first shots of a workload."""

    workload: Workload
    answers: dict[str, Any]
    megabytes: float

    @property
    def seconds(self) -> float:
        return float(self.answers["seconds"])

    @cached_property
    def failed(self) -> np.ndarray:
        predicted = self.answers["observables"]
        return np.any(predicted != self.workload.flips[: len(predicted)], axis=1)

    @property
    def heavier(self) -> np.ndarray:
        """Where the answer is heavier than the error that really happened."""
        return self.answers["weights"] > self.workload.planted[: len(self.failed)] + _HEAVIER

    def row(self, label: str, ours: "Run") -> tuple[object, ...]:
        """Its line in a table, after checking that its weights do not contradict our proofs."""
        shots, proved, heavier = len(self.failed), "", ""
        if "weights" in self.answers:
            self._check_against(ours)
            proved = f"{self.answers['exact'].mean():.2%}"
            heavier = f"{self.heavier.sum()}" if np.isfinite(self.workload.planted).all() else ""
        ratio = f"{self.seconds / ours.seconds:.2f}×" if shots >= FEWEST_SHOTS else ""
        failures = f"{self.failed.sum()} ({ours.failed[:shots].sum()})"
        figures = duration(self.seconds), ratio, failures, proved, heavier, f"{self.megabytes:.0f}"
        return self.workload.name, label, f"{shots:,}", *figures

    def _check_against(self, ours: "Run") -> None:
        shots, exact = len(self.failed), self.answers["exact"]
        excess = self.answers["weights"] - ours.answers["weights"][:shots]
        both = exact & ours.answers["exact"][:shots]
        if np.any(exact & (self.heavier | (excess > _HEAVIER))) or np.any(
            both & (excess < -_HEAVIER)
        ):
            raise AssertionError(f"two proofs disagree on {self.workload.name}")


@dataclass(frozen=True)
class Bench:
    """The settings of a run, and its tables."""

    data: Path
    quick: bool = False
    baselines: Sequence[Path] = ()
    scale: float = 1.0
    only: Sequence[str] | None = None
    peers: bool = True
    plot: Path | None = None

    def count(self, shots: int) -> int:
        return max(int(self.scale * shots / (100 if self.quick else 1)), 3)

    def load(self, name: str, shots: int) -> Workload:
        return load_workload(name, self.data, self.count(shots))

    def names(self, names: Any) -> list[str]:
        return [name for name in names if self.only is None or name in self.only]

    def run(
        self, workload: Workload, decoder: str, seconds: float, root: Path = _ROOT, **options: Any
    ) -> Run:
        problem = workload.problem
        task = {
            "decoder": decoder,
            "options": options,
            "seconds": self.scale * (seconds / 20 if self.quick else seconds),
            "checks": problem.check_matrix,
            "flips": problem.observables,
            "priors": problem.priors,
            "model": str(workload.model) if decoder == "tesseract" else "",
            "graphlike": str(workload.model) if workload.is_graphlike else "",
            "syndromes": workload.syndromes,
            "warm_up": workload.warm_up,
        }
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder) / "task"
            file.write_bytes(pickle.dumps(task))
            megabytes = run_python(exact_map_runner.__file__, file, root).megabytes
            return Run(workload, pickle.loads(file.read_bytes()), megabytes)

    def race(
        self, workload: Workload, peers: dict[str, float], decoder: str = "map", **options: Any
    ) -> Iterator[tuple[object, ...]]:
        """MAP on all shots, then each earlier release and each peer for some seconds."""
        ours = self.run(workload, decoder, 1e9, **options)
        yield ours.row("MAP", ours)
        for baseline in self.baselines:
            earlier = self.run(workload, decoder, 60, baseline, **options)
            # A few hard shots make the mean, so the ratio is taken on the same shots.
            same = workload._replace(syndromes=workload.syndromes[: len(earlier.failed)])
            is_whole = len(same.syndromes) == len(workload.syndromes)
            yield earlier.row(
                baseline.name, ours if is_whole else self.run(same, decoder, 1e9, **options)
            )
        for peer, seconds in peers.items() if self.peers else ():
            yield self.run(workload, peer, seconds).row(peer, ours)

    def hard(self) -> Iterator[tuple[object, ...]]:
        """Hard shots"""
        for name in self.names(HARD_SHOTS):
            workload = self.load(name, HARD_SHOTS[name])
            peers = {"correlated": 2.0} if workload.is_graphlike else {"relay": 3.0}
            yield from self.race(workload, {"relay": 30} if name == ONE_BASIS else peers)

    def common(self) -> Iterator[tuple[object, ...]]:
        """Everyday circuits, for comparison with earlier releases"""
        for name in self.names(COMMON_SHOTS):
            yield from self.race(self.load(name, COMMON_SHOTS[name]), {})

    def bposd(self) -> Iterator[tuple[object, ...]]:
        """Beside our BP+OSD"""
        shots = COMMON_SHOTS | {"bicycle_72_12_6_p0.003": 500, "gross_uniform_p0.003": 500}
        for name in self.names(shots):
            yield from self.race(self.load(name, shots[name]), {"our bposd": 2, "our bposd0": 2})

    def unproved(self) -> Iterator[tuple[object, ...]]:
        """Where few shots are proved"""
        yield from self.race(self.load("gross_uniform_p0.005", 2_000), {"fast": 1e9})

    def tesseract(self) -> Iterator[tuple[object, ...]]:
        """Beside Tesseract as its users run it"""
        for name in self.names(HARD_SHOTS):
            yield from self.race(self.load(name, 100), {"tesseract": 20})

    def exact(self) -> Iterator[tuple[object, ...]]:
        """Beside exact A*"""
        for name in self.names(MAIN_WORKLOADS):
            yield from self.race(self.load(name, 10_000), {"a-star": 4})

    def easy(self) -> Iterator[tuple[object, ...]]:
        """Beside matching"""
        for name in self.names(EASY_SHOTS):
            yield from self.race(
                self.load(name, EASY_SHOTS[name]), {"matching": 5, "correlated": 5}
            )

    def rounds(self) -> Iterator[tuple[object, ...]]:
        """A long memory: divide the time by the rounds"""
        for rounds, shots in ((10, 20_000), (1_000, 500)):
            workload = self.load(f"stim_surface_d5_p0.005_r{rounds}", shots)
            yield from self.race(workload, {"correlated": 2})

    def call(self) -> Iterator[tuple[object, ...]]:
        """One `decode` call for each shot"""
        yield from self.race(self.load("stim_surface_d5_p0.001", 20_000), {}, "map-one-by-one")

    def gaps(self) -> Iterator[tuple[object, ...]]:
        """Gaps, with a cap of 20 on surface codes and 12 on the others"""
        for name in self.names(GAP_CAPS):
            yield from self.race(self.load(name, 500), {}, gap_cap=GAP_CAPS[name])

    def budgets(self) -> Iterator[tuple[object, ...]]:
        """As the budget grows"""
        workload = self.load(ONE_BASIS, 1_000)
        runs = {budget: self.run(workload, "map", 1e9, budget=budget) for budget in BUDGETS}
        for budget, own in runs.items():
            yield own.row(f"MAP, budget {budget:.0e}", runs[BUDGETS[-1]])
        # The peer would take a second a shot for the same algorithm.
        relay = self.run(workload, "our relay", 1e9) if self.peers else None
        if relay is not None:
            yield relay.row("our relay", runs[BUDGETS[-1]])
        if self.plot is not None:
            plot_budgets(runs, relay, self.plot)


def plot_budgets(runs: dict[int, Run], relay: Run | None, path: Path) -> None:
    with figure(path) as canvas:
        axes = canvas.subplots()
        points = [(1e3 * run.seconds, run.failed.sum()) for run in runs.values()]
        axes.plot(*zip(*points, strict=True), "o-", label="MAP: budget, and share proved")
        for point, (budget, run) in zip(points, runs.items(), strict=True):
            text = f"{budget:.0e}".replace("e+0", "e") if budget else "0"
            text += f"\n{run.answers['exact'].mean():.0%}"
            axes.annotate(text, point, (0, 7), textcoords="offset points", ha="center")
        if relay is not None:
            axes.plot(1e3 * relay.seconds, relay.failed.sum(), "s", label="tnbp's Relay-BP")
        axes.set(xscale="log", xlabel="Milliseconds a shot, on one thread")
        axes.set(ylabel=f"Failures in {len(runs[0].failed):,} shots")
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())
        axes.margins(x=0.1)
        axes.set(title="The gross code in one basis, p = 0.005", ylim=(0, 1.2 * axes.get_ylim()[1]))
        axes.legend(loc="lower left")


def planted_rows(bench: Bench) -> Iterator[tuple[object, ...]]:
    """Over a million shots, of which no proved one may be heavier than its planted error."""
    shots = dict.fromkeys(MAIN_WORKLOADS, 100000) | {"surface_d11_p0.002": 20_000}
    shots |= {name: 100 for name in HARD_SHOTS if "sycamore" not in name}
    for name in bench.names(shots):
        problem, count = bench.load(name, 1).problem, bench.count(shots[name])
        decoder, proved, wrong, heavier = tnbp.MapDecoder(problem), 0, 0, 0
        for start in range(0, count, 10_000):
            syndromes, _, planted = plant_errors(problem, min(10_000, count - start), start)
            result = decoder.decode_batch(syndromes)
            above = result.weights > planted + _HEAVIER
            proved, heavier = proved + result.exact.sum(), heavier + above.sum()
            wrong += (result.lower_bounds > planted + _HEAVIER).sum()
        yield name, f"{count:,}", f"{proved:,}", heavier, wrong


def thread_rows(bench: Bench) -> Iterator[tuple[object, ...]]:
    for name in bench.names(("stim_surface_d5_p0.005", "surface_d7_p0.002", "color_d7_p0.001")):
        workload, times = bench.load(name, 30_000), []
        for threads in (1, 2):
            decode = tnbp.MapDecoder(workload.problem, threads=threads).decode_batch
            decode(workload.warm_up)
            times.append(timed_warm(lambda d=decode, s=workload.syndromes: d(s))[1])
        yield name, f"{times[0] / times[1]:.2f}×"


def run(data: Path, quick: bool, parts: Sequence[str] = DEFAULT_PARTS, **settings: Any) -> None:
    bench = Bench(data, quick, **settings)
    for part in parts:
        if part == "planted":
            columns = ["Workload", "Shots", "Proved", "Heavier answers", "Bounds too high"]
            print_markdown("MAP against planted errors", columns, planted_rows(bench))
        elif part == "threads":
            print_markdown("MAP on two threads", ["Workload", "Speed-up"], thread_rows(bench))
        else:
            columns = ["Workload", "Decoder", "Shots", "Time", "Over MAP's", "Failures (MAP's)"]
            columns += ["Proved", "Heavier than planted", "Peak MB"]
            rows = getattr(bench, part)
            print_markdown(f"Exact MAP. {rows.__doc__}", columns, rows())


if __name__ == "__main__":
    parser = argument_parser(__doc__)
    others = ("common", "bposd", "unproved", "tesseract", "exact", "budgets", "planted", "threads")
    parser.add_argument("--parts", nargs="+", choices=DEFAULT_PARTS + others, default=DEFAULT_PARTS)
    parser.add_argument("--workloads", nargs="+", metavar="NAME", help="only these")
    parser.add_argument(
        "--baseline", type=Path, nargs="+", default=(), metavar="DIR", help="unpacked releases"
    )
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on shots and seconds")
    parser.add_argument("--alone", action="store_true", help="leave the peers out")
    parser.add_argument("--plot", type=Path, help="where the part `budgets` draws its figure")
    given = parser.parse_args()
    settings = {"only": given.workloads, "peers": not given.alone, "plot": given.plot}
    run(
        given.data,
        given.quick,
        given.parts,
        baselines=given.baseline,
        scale=given.scale,
        **settings,
    )
