"""Compressed contraction against qecsim's matrix product states, and the thresholds that it gives.

Run: python -m benchmarks.compressed [peer] [thresholds]
"""

import os

os.environ.setdefault("OMP_NUM_THREADS", "1")  # before numpy loads: one thread for the peer too

import tracemalloc
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

import tnbp
from benchmarks.report import argument_parser, duration, print_markdown, timed
from tnbp.experiments.statistics import paired_p_value

_RATE, _BOND = 0.15, 8
_PEER_SHOTS = 20
_ERRORS = ("depolarizing", "x")


def _peer(layout: str, distance: int) -> tuple[Any, Any]:
    from qecsim.models import planar, rotatedplanar

    if layout == "planar":
        return planar.PlanarCode(distance, distance), planar.PlanarMPSDecoder(chi=_BOND)
    code = rotatedplanar.RotatedPlanarCode(distance, distance)
    return code, rotatedplanar.RotatedPlanarMPSDecoder(chi=_BOND)


def _row(layout: str, distance: int, shots: int, peer_shots: int) -> Sequence[object]:
    from qecsim.models.generic import DepolarizingErrorModel

    code, peer = _peer(layout, distance)
    checks = len(code.stabilizers)
    # A Pauli error is its X part and then its Z part, and each flips the rows of the other kind.
    by_z, by_x = np.hsplit(np.vstack([code.stabilizers, code.logicals]), 2)
    rows, flips = np.hstack([by_x, by_z, by_x ^ by_z]), np.hstack([by_x, by_z]).T
    independent = (1 - np.sqrt(1 - 4 * _RATE / 3)) / 2
    problem = tnbp.DecodingProblem.from_check_matrix(rows[:checks], independent, rows[checks:])
    model, rng = DepolarizingErrorModel(), np.random.default_rng(distance)
    errors = np.array([model.generate(code, _RATE, rng) for _ in range(shots)])
    syndromes, truth = np.hsplit(errors @ flips % 2, [checks])

    decoder, planning = timed(partial(tnbp.MlDecoder, problem, max_bond=_BOND, threads=1))
    decoder.decode(syndromes[0])
    tracemalloc.start()
    decoder.decode_batch(syndromes[:16])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    result, ours = timed(partial(decoder.decode_batch, syndromes))
    failed = (result.observables != truth).any(axis=1)

    decode = partial(peer.decode, code, error_model=model, error_probability=_RATE)
    recoveries, theirs = timed(lambda: [decode(syndrome) for syndrome in syndromes[:peer_shots]])
    peer_failed = ((recoveries @ flips % 2)[:, checks:] != truth[:peer_shots]).any(axis=1)
    paired = failed[:peer_shots]
    p_value = paired_p_value(int((paired & ~peer_failed).sum()), int((~paired & peer_failed).sum()))
    return (
        f"{layout}, d={distance}",
        duration(planning),
        duration(ours / shots),
        f"{peak / 1e6:.1f} MB",
        f"{failed.sum()} of {shots}",
        duration(theirs / peer_shots),
        f"{paired.sum()}, {peer_failed.sum()} of {peer_shots} (p = {p_value:.2g})",
        f"{theirs / peer_shots / (ours / shots):.0f}×",
    )


def _thresholds(shots: int, kinds: Sequence[str]) -> Iterator[Sequence[object]]:
    for errors, sizes, rates, count in (
        ("depolarizing", [9, 17, 25], [0.165, 0.177, 0.189, 0.201, 0.213], shots),
        ("x", [9, 13, 17, 21], [0.1, 0.105, 0.11, 0.115, 0.12], 4 * shots // 5),
    ):
        if errors not in kinds:
            continue
        name = f"ml:max_bond={_BOND}"
        study = tnbp.threshold_study(
            "rotated-surface",
            sizes,
            rates,
            name,
            errors=errors,
            max_shots=count,
            max_failures=count,
        )
        yield errors, sizes, f"{count:,}", study.crossings[name]


if __name__ == "__main__":
    parser = argument_parser(__doc__, data=False)
    parser.add_argument("parts", nargs="*", default=["peer", "thresholds"])
    parser.add_argument("--distances", type=int, nargs="+", default=[11, 17, 25])
    parser.add_argument("--peer-shots", type=int, default=_PEER_SHOTS)
    parser.add_argument("--errors", nargs="+", choices=_ERRORS, default=_ERRORS)
    arguments = parser.parse_args()
    if "peer" in arguments.parts:
        print_markdown(
            f"Bond {_BOND} at {_RATE:.0%} depolarising noise, one thread",
            (
                "Code",
                "Planning",
                "A shot",
                "Peak arrays",
                "Failures",
                "qecsim",
                "Failures: ours, its",
                "Ratio",
            ),
            (
                _row(layout, distance, max(100, arguments.peer_shots), arguments.peer_shots)
                for layout in ("rotated", "planar")
                for distance in ([5] if arguments.quick else arguments.distances)
            ),
        )
    if "thresholds" in arguments.parts:
        columns = ("Errors", "Distances", "Shots a point", "Crossing")
        rows = _thresholds(200 if arguments.quick else 10_000, arguments.errors)
        print_markdown("Thresholds of the rotated surface code", columns, rows)
