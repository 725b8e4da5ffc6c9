"""Published thresholds, reproduced, beside exact MAP on the same shots.

Counts are kept in sinter CSV files in --out, beside the plots, so a run that is stopped resumes.
"""

import argparse
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.report import argument_parser, print_markdown
from tnbp import codes, noise, read_matrix, threshold_study
from tnbp.decoders.registry import make_decoder
from tnbp.experiments.shots import sample_shots
from tnbp.experiments.threshold.crossing import describe_crossing
from tnbp.experiments.threshold.points import Family
from tnbp.experiments.threshold.result import CurvePoint, ThresholdStudy

FAMILIES = ("toric", "circuit", "semi-topological", "random")
QUICK_SHOTS = 10
LDPC_SHOTS = 300
MERGED = "BP+OSD, split and merged"
SEED_CODES = {16: "mkmn_16_4_6.txt", 20: "mkmn_20_5_8.txt", 24: "mkmn_24_6_10.txt"}
# The settings of arXiv:2005.07016: min-sum with scaling 1 - 2^-t, and n iterations.
PAPER_DECODERS = {
    "BP": "bp:scaling=adaptive:iterations=n",
    "OSD-0": "bposd0:scaling=adaptive:iterations=n",
    "OSD-CS": "bposd:scaling=adaptive:iterations=n:osd_order=60",
}


@dataclass(frozen=True, kw_only=True)
class Experiment:
    name: str
    family: Family
    sizes: Sequence[int]
    rates: Sequence[float]
    shots: int
    map_shots: int
    map_budget: int = 10**8
    decoders: Mapping[str, str] = field(default_factory=PAPER_DECODERS.copy)
    rival: str = "OSD-CS"  # of MAP
    published: Mapping[str, float | None]
    options: Mapping[str, Any] = field(default_factory=dict)

    def run(self, arguments: argparse.Namespace) -> ThresholdStudy:
        shots = QUICK_SHOTS if arguments.quick else self.shots
        return threshold_study(
            self.family,
            self.sizes[:2] if arguments.quick else self.sizes,
            self.rates[:1] if arguments.quick else self.rates,
            self.decoders,
            max_shots=shots,
            # A study reports all the shots in its file, so each number of shots has its own.
            save=arguments.out / f"thresholds_{shots}.csv",
            threads=arguments.threads,
            **self.options,
        )

    def with_map(self) -> "Experiment":
        """MAP and its rival, on the first shots."""
        decoders = {"MAP": f"map:budget={self.map_budget}", self.rival: self.decoders[self.rival]}
        return replace(self, decoders=decoders, shots=self.map_shots)

    def merged(self, decoders: Mapping[str, str]) -> "Experiment":
        return replace(self, decoders=decoders, options={**self.options, "split_and_merge": True})


TORIC = Experiment(
    name="Toric",
    family="toric",
    sizes=(9, 11, 13, 15),
    rates=np.linspace(0.085, 0.115, 7).tolist(),
    shots=10_000,
    map_shots=10_000,
    decoders={**PAPER_DECODERS, "Matching": "matching"},
    published={"BP": None, "OSD-0": 0.092, "OSD-CS": 0.099, "Matching": 0.103, "MAP": 0.103},
)
SEMI_TOPOLOGICAL = Experiment(
    name="Semi-topological",
    family="semi-topological",
    sizes=(1, 2, 3, 4),
    rates=np.linspace(0.08, 0.11, 7).tolist(),
    shots=5_000,
    map_shots=1_000,
    published={"BP": None, "OSD-0": 0.091, "OSD-CS": 0.097},
)
CIRCUIT = Experiment(
    name="Circuit",
    family="rotated-surface",
    sizes=(3, 5, 7),
    rates=np.linspace(0.005, 0.011, 7).tolist(),
    shots=20_000,
    map_shots=20_000,
    decoders={"BP+OSD": "bposd", "Matching": "matching"},
    rival="BP+OSD",
    published={"BP+OSD": 0.007, MERGED: 0.007},
    options={"noise": "circuit"},
)


def random_products(data: Path) -> Experiment:
    def random(size: int) -> codes.CssCode:
        return codes.hypergraph_product(read_matrix(data / "codes" / SEED_CODES[size]))

    return Experiment(
        name="Random",
        family=random,
        sizes=tuple(SEED_CODES),
        rates=np.linspace(0.055, 0.085, 7).tolist(),
        shots=5_000,
        map_shots=250,
        map_budget=10**7,
        published={"BP": 0.065, "OSD-0": 0.067, "OSD-CS": 0.071},
    )


def points_of(study: ThresholdStudy, decoder: str) -> tuple[CurvePoint, ...]:
    return tuple(point for point in study.points if point.decoder == decoder)


def joined(study: ThresholdStudy, points: tuple[CurvePoint, ...]) -> ThresholdStudy:
    return replace(study, points=study.points + points)


def published(experiment: Experiment, decoder: str) -> str:
    if decoder not in experiment.published:
        return ""
    rate = experiment.published[decoder]
    return "none" if rate is None else f"{rate:.1%}"


def crossing_rows(experiment: Experiment, study: ThresholdStudy) -> Iterator[list[object]]:
    larger = tuple(point for point in study.points if point.size > experiment.sizes[0])
    without_smallest = replace(study, points=larger).crossings
    for decoder, crossing in study.crossings.items():
        row = [experiment.name, decoder, f"{points_of(study, decoder)[0].shots:,}"]
        row += [describe_crossing(crossing), describe_crossing(without_smallest[decoder])]
        yield [*row, published(experiment, decoder)]


def map_row(experiment: Experiment, study: ThresholdStudy) -> list[object]:
    exact, rival = points_of(study, "MAP"), points_of(study, experiment.rival)
    shots = sum(point.shots for point in exact)
    return [
        experiment.name,
        f"{experiment.map_budget:.0e}",
        f"{sum(point.proved or 0 for point in exact):,} of {shots:,}",
        f"{min((point.proved or 0) / point.shots for point in exact):.2%}",
        describe_crossing(study.crossings["MAP"]),
        f"{sum(point.failures for point in exact):,}",
        f"{sum(point.failures for point in rival):,} ({experiment.rival})",
        published(experiment, "MAP"),
    ]


def split_and_merge_rows(arguments: argparse.Namespace) -> Iterator[list[object]]:
    lowest = replace(CIRCUIT, rates=CIRCUIT.rates[:1]).with_map()
    whole = lowest.run(arguments)
    merged = lowest.merged({"MAP": lowest.decoders["MAP"], MERGED: "bposd"}).run(arguments)
    for default, split in zip(whole.points, merged.points, strict=True):
        ratio = f"{split.failures / max(default.failures, 1):.2f}x"
        yield [default.decoder, default.size, default.failures, split.failures, ratio]


def ldpc_rows(shots: int) -> Iterator[list[object]]:
    """Whether the published decoder fails on the shots that ours fails on."""
    from ldpc import BpOsdDecoder

    rate = SEMI_TOPOLOGICAL.published["OSD-0"] or 0
    for code in map(codes.semi_topological_code, SEMI_TOPOLOGICAL.sizes):
        problem = noise.code_capacity(code, rate)
        packed, observables = sample_shots(problem, shots, seed=0)
        syndromes = np.unpackbits(packed, axis=1, count=problem.num_detectors, bitorder="little")
        decoder = make_decoder("bposd0:scaling=adaptive", problem, iterations=code.n)
        ours = (decoder.decode_batch(syndromes).observables != observables).any(axis=1)
        peer = BpOsdDecoder(
            code.hz,
            error_rate=rate,
            bp_method="minimum_sum",
            ms_scaling_factor=0.0,  # 1 - 2^-t
            max_iter=code.n,
            schedule="parallel",
            osd_method="osd0",
        )
        errors = np.array([peer.decode(syndrome) for syndrome in syndromes])
        theirs = (observables != (code.lz @ errors.T).T & 1).any(axis=1)
        yield [code.n, ours.sum(), theirs.sum(), (ours & theirs).sum()]


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--out", type=Path, default=Path("build"), help="[default: build]")
    parser.add_argument("--threads", type=int, help="[default: all cores]")
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=FAMILIES)
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    experiments = [TORIC, CIRCUIT, SEMI_TOPOLOGICAL, random_products(arguments.data)]
    experiments = [one for one in experiments if one.name.lower() in arguments.families]

    studies = {experiment.name: experiment.run(arguments) for experiment in experiments}
    if CIRCUIT.name in studies:
        merged = CIRCUIT.merged({MERGED: "bposd"}).run(arguments)
        studies[CIRCUIT.name] = joined(studies[CIRCUIT.name], merged.points)
    columns = ["Family", "Decoder", "Shots a point", "Crossing", "Without the smallest"]
    rows = (row for one in experiments for row in crossing_rows(one, studies[one.name]))
    print_markdown("Crossings", [*columns, "Published"], rows)

    if SEMI_TOPOLOGICAL.name in studies:
        shots = QUICK_SHOTS if arguments.quick else LDPC_SHOTS
        title = f"Semi-topological OSD-0 at its published threshold: failures in {shots} shots"
        print_markdown(title, ["n", "tnbp", "ldpc", "Both"], ldpc_rows(shots))

    if CIRCUIT.name in studies:
        title = f"Split and merge: failures on the same shots at {CIRCUIT.rates[0]:.1%}"
        columns = ["Decoder", "Distance", "Default", "Split and merged", "Ratio"]
        print_markdown(title, columns, split_and_merge_rows(arguments))

    exact = {one.name: one.with_map().run(arguments) for one in experiments}
    columns = [
        "Family",
        "Budget",
        "Proved",
        "At the worst point",
        "Crossing",
        "Failures",
        "Rival's",
    ]
    rows = (map_row(one, exact[one.name]) for one in experiments)
    print_markdown("MAP on the same shots", [*columns, "Published"], rows)
    for name, study in studies.items():
        figure = joined(study, points_of(exact[name], "MAP"))
        figure.plot(arguments.out / f"threshold-{name.lower()}.png")


if __name__ == "__main__":
    main()
