"""The toric study against the same loop over ldpc, and on two Dask workers against one."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks.cluster import local_cluster
from benchmarks.report import argument_parser, duration, print_markdown, timed
from tnbp import codes, threshold_study
from tnbp.experiments.threshold.result import ThresholdStudy

SIZES = (9, 11, 13, 15)
RATES = np.linspace(0.085, 0.115, 7).tolist()
SHOTS = 10_000
DASK_REPEATS = 3


class Setting(NamedTuple):
    name: str
    decoder: str
    scaling: float  # ldpc takes 0 for 1 - 2^-t
    iterations: int  # and 0 for n
    order: int
    ldpc_shots: int


SETTINGS = (
    Setting("0.625, 30 iterations, order 10", "bposd", 0.625, 30, 10, 400),
    Setting(
        "1 - 2^-t, n iterations, order 60",
        "bposd:scaling=adaptive:iterations=n:osd_order=60",
        0.0,
        0,
        60,
        100,
    ),
)


def our_study(decoder: str, shots: int, executor: Any = None) -> ThresholdStudy:
    return threshold_study(
        "toric", SIZES, RATES, decoder, max_shots=shots, threads=1, executor=executor
    )


def ldpc_study(setting: Setting, shots: int) -> tuple[int, float]:
    """The failures, and the seconds spent on shots. Building codes and decoders is not timed."""
    from ldpc import BpOsdDecoder

    rng = np.random.default_rng(0)
    failures, seconds = 0, 0.0
    for code in map(codes.toric_code, SIZES):
        for rate in RATES:
            decoder = BpOsdDecoder(
                code.hz,
                error_rate=rate,
                bp_method="minimum_sum",
                ms_scaling_factor=setting.scaling,
                max_iter=setting.iterations or code.n,
                schedule="parallel",
                osd_method="osd_cs",
                osd_order=setting.order,
            )
            failed, spent = timed(partial(ldpc_point, decoder, code, rate, shots, rng))
            failures, seconds = failures + failed, seconds + spent
    return failures, seconds


def ldpc_point(
    decoder: Any, code: codes.CssCode, rate: float, shots: int, rng: np.random.Generator
) -> int:
    errors = (rng.random((shots, code.n)) < rate).astype(np.uint8)
    syndromes = np.ascontiguousarray((code.hz @ errors.T).T & 1)
    residuals = errors ^ np.array([decoder.decode(syndrome) for syndrome in syndromes])
    return int(np.sum((code.lz @ residuals.T & 1).any(axis=0)))


def failure_share(failures: int, shots: int) -> str:
    share = failures / shots
    return f"{share:.1%} ± {np.sqrt(share * (1 - share) / shots):.1%}"


def ldpc_rows(shots: int) -> Iterator[list[object]]:
    points = len(SIZES) * len(RATES)
    for setting in SETTINGS:
        our_study(setting.decoder, 1)
        study, ours = timed(partial(our_study, setting.decoder, shots))
        first = max(2, setting.ldpc_shots * shots // SHOTS)
        failures, seconds = ldpc_study(setting, first)
        theirs = seconds * shots / first
        yield [
            setting.name,
            duration(ours),
            f"{theirs:.0f} s, from {first} shots a point",
            f"{theirs / ours:.1f}x",
            failure_share(sum(point.failures for point in study.points), shots * points),
            failure_share(failures, first * points),
        ]


def on_dask(workers: int, shots: int, repeats: int) -> tuple[list[int], float]:
    """The failures at each point, and the median seconds once the workers have started."""
    with local_cluster(workers) as client:
        run = partial(our_study, "bposd", executor=client.get_executor(pure=False))
        run(1)
        runs = [timed(partial(run, shots)) for _ in range(repeats)]
    return [point.failures for point in runs[0][0].points], float(np.median([s for _, s in runs]))


def dask_rows(shots: int, repeats: int) -> Iterator[list[object]]:
    (counts, one), (same, two) = (on_dask(workers, shots, repeats) for workers in (1, 2))
    yield [
        duration(one),
        duration(two),
        f"{one / two:.2f}x",
        "equal" if counts == same else "DIFFERENT",
    ]


def main() -> None:
    quick = argument_parser(__doc__, data=False).parse_args().quick
    shots, repeats = (100, 1) if quick else (SHOTS, DASK_REPEATS)
    print_markdown(
        f"Toric study: {len(SIZES)} sizes, {len(RATES)} rates, {shots:,} shots each, one thread",
        ["BP+OSD sweep", "tnbp", "ldpc", "Ratio", "tnbp fails", "ldpc fails"],
        ldpc_rows(shots),
    )
    print_markdown(
        f"The first of those studies on Dask, median of {repeats}",
        ["One worker", "Two workers", "Ratio", "Counts"],
        dask_rows(shots, repeats),
    )


if __name__ == "__main__":
    main()
