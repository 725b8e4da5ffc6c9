"""Classical codes on the Gaussian channel, beside a search, an integer program and ldpc.

Everything runs on one thread. --rows chooses tables, and --scale multiplies every count of blocks.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.special import expit

from benchmarks.report import argument_parser, duration, print_markdown, timed
from tnbp import codes, decode_llrs, threshold_study
from tnbp.codes import LinearCode
from tnbp.experiments.threshold.gaussian import sigma_at

Rows = Iterator[list[Any]]

DENSITY_EVOLUTION_SIGMA = 0.881
SUM_PRODUCT = "bp:method=sum-product:iterations=200"
LEAST_FOR_A_RATIO = 20


def tanner_code() -> LinearCode:
    """Tanner's (155,64) code: block (i, j) is the identity of size 31, shifted by 5^i 2^j."""
    shifted = partial(np.roll, np.eye(31, dtype=np.uint8), axis=1)
    return LinearCode(np.block([[shifted(5**i * 2**j) for j in range(5)] for i in range(3)]))


def regular_code(n: int) -> LinearCode:
    return codes.random_ldpc_code(n, 3, 6, girth=6, seed=0)


def transmit(code: LinearCode, sigma: float, blocks: int) -> tuple[np.ndarray, np.ndarray]:
    """Random codewords, and their ratios."""
    rng = np.random.default_rng([code.n, round(1e6 * sigma)])
    sent = code.encode(rng.integers(2, size=(blocks, code.k)))
    return sent, 2 * (1 - 2.0 * sent + sigma * rng.standard_normal(sent.shape)) / sigma**2


def count(full: int, scale: float) -> int:
    return max(1, round(full * scale))


def search_rows(scale: float) -> Rows:
    rng = np.random.default_rng(0)
    shapes = zip(rng.integers(16, 33, 10), rng.integers(6, 13, 10), strict=True)
    random = [LinearCode.from_generator_matrix(rng.integers(2, size=(k, n))) for n, k in shapes]
    for name, members in ("Golay (24,12)", [codes.golay_code(24)]), ("10 random codes", random):
        blocks, equal, proved = count(100_000 // len(members), scale), 0, 0
        for code in members:
            _, llrs = transmit(code, sigma_at(2, code), blocks)
            found, words = decode_llrs(code, llrs, threads=1), code.codewords()
            parts = np.array_split(llrs, 1 + blocks // 500)
            best = np.concatenate([(part @ words.T).argmin(axis=1) for part in parts])
            equal += (found.codewords == words[best]).all(axis=1).sum()
            proved += found.exact.sum()
        yield [name, f"{blocks * len(members):,}", f"{equal:,}", f"{proved:,}"]


def integer_program(code: LinearCode, llrs: np.ndarray) -> np.ndarray:
    """Minimise llrs @ x, where each check's bits add up to twice an integer."""
    checks = code.check_matrix.astype(float)
    parities = LinearConstraint(sp.hstack([checks, -2 * sp.identity(checks.shape[0])]), 0, 0)
    bounds = Bounds(0, np.concatenate([np.ones(code.n), checks.getnnz(axis=1) // 2]))
    words = []
    for row in llrs:
        costs = np.pad(row, (0, checks.shape[0]))
        options = {"mip_rel_gap": 0}
        found = milp(costs, constraints=parities, bounds=bounds, integrality=1, options=options)
        words.append(found.x[: code.n].round())
    return np.array(words, np.uint8)


def ldpc_bp_osd(code: LinearCode, llrs: np.ndarray) -> np.ndarray:
    from ldpc import BpOsdDecoder

    settings = {"bp_method": "ms", "ms_scaling_factor": 0.625, "max_iter": 30}
    osd = {"osd_method": "osd_cs", "osd_order": 10}
    decoder = BpOsdDecoder(code.check_matrix, error_rate=0.1, **settings, **osd)
    words = (llrs < 0).astype(np.uint8)
    for word, syndrome, priors in zip(words, code.syndrome(words), expit(-abs(llrs)), strict=True):
        decoder.update_channel_probs(priors)
        word ^= decoder.decode(np.ascontiguousarray(syndrome))
    return words


def short_codes() -> dict[str, LinearCode]:
    return {"(3,6), n = 128": regular_code(128), "Tanner (155,64)": tanner_code()}


def proof_rows(scale: float) -> Rows:
    for name, code in short_codes().items():
        for ebn0, blocks in (2, 2000), (3, 10_000):
            sent, llrs = transmit(code, sigma_at(ebn0, code), count(blocks, scale))
            decode_llrs(code, llrs[:50], threads=1)
            ldpc_bp_osd(code, llrs[:1])
            found, seconds = timed(partial(decode_llrs, code, llrs, threads=1))
            theirs, their_seconds = timed(partial(ldpc_bp_osd, code, llrs))
            cells = [name, ebn0, f"{len(llrs):,}", f"{found.exact.mean():.2%}"]
            for words, spent in (found.codewords, seconds), (theirs, their_seconds):
                cells += [(words != sent).any(axis=1).sum(), duration(spent / len(llrs))]
            yield cells


def program_rows(scale: float) -> Rows:
    for name, code in short_codes().items():
        for ebn0, blocks in (2, 40), (3, 300):
            _, llrs = transmit(code, sigma_at(ebn0, code), count(blocks, scale))
            decode_llrs(code, llrs, threads=1)
            found, seconds = timed(partial(decode_llrs, code, llrs, threads=1))
            words, their_seconds = timed(partial(integer_program, code, llrs))
            equal = (words == found.codewords).all(axis=1).sum()
            times = [duration(spent / len(llrs)) for spent in (seconds, their_seconds)]
            ratio = f"{their_seconds / seconds:.0f}×" if len(llrs) >= LEAST_FOR_A_RATIO else ""
            yield [name, ebn0, len(llrs), equal, *times, ratio]


def study_point(code: LinearCode, decoders: str, blocks: int, **noise: Any) -> Any:
    options: dict[str, Any] = {"noise": "gaussian", "max_shots": blocks, "threads": 1, **noise}
    return threshold_study(lambda _: code, [code.n], decoders=decoders, **options).points


def bound_rows(scale: float) -> Rows:
    cases = [(name, code, 1, 300) for name, code in short_codes().items()]
    cases += [("(3,6), n = 512", regular_code(512), *case) for case in ((1.5, 100), (2, 200))]
    for name, code, ebn0, blocks in cases:
        best, osd = study_point(code, "map,bposd", count(blocks, scale), ebn0=[ebn0])
        counts = [best.failures, best.certain_failures, osd.failures]
        proved = f"{best.proved / best.shots:.1%}"
        yield [name, ebn0, f"{best.shots:,}", proved, *counts, duration(best.seconds / best.shots)]


def long_code_rows(scale: float) -> Rows:
    code = regular_code(10_000)
    for decibels in (0.1, 0.15, 0.2, 0.25):
        sigma = DENSITY_EVOLUTION_SIGMA / 10 ** (decibels / 20)
        (point,) = study_point(code, SUM_PRODUCT, count(200, scale), rates=[sigma])
        decoded = f"{1 - point.failure_rate:.1%}"
        yield [
            decibels,
            f"{sigma:.4f}",
            point.shots,
            decoded,
            duration(point.seconds / point.shots),
        ]


def overhead_rows(scale: float) -> Rows:
    golay, regular = codes.golay_code(24), regular_code(128)
    cases = [(golay, "map,bposd"), *((regular, names) for names in ("map,bposd,bp", "bposd", "bp"))]
    for code, decoders in cases:
        blocks = count(2000 if code is regular and "map" in decoders else 20_000, scale)
        study_point(code, decoders, 50, ebn0=[2])
        start = time.perf_counter()
        points = study_point(code, decoders, blocks, ebn0=[2, 3, 4])
        outside = 1 - sum(point.seconds for point in points) / (time.perf_counter() - start)
        yield [f"({code.n},{code.k})", decoders, f"{blocks:,}", f"{outside:.1%}"]


TABLES: dict[str, tuple[str, str, Callable[[float], Rows]]] = {
    "search": (
        "Against a search of all codewords, at 2 dB",
        "Code|Blocks|Equal|Proved",
        search_rows,
    ),
    "proofs": (
        "Beside ldpc's BP+OSD",
        "Code|dB|Blocks|Proved|Failures|A block|ldpc's failures|ldpc's block",
        proof_rows,
    ),
    "program": (
        "Beside an integer program in HiGHS",
        "Code|dB|Blocks|Equal|A block|HiGHS|Ratio",
        program_rows,
    ),
    "bounds": (
        "Where proofs run out",
        "Code|dB|Blocks|Proved|Failures|Certain failures|bposd's failures|A block",
        bound_rows,
    ),
    "long": (
        "Sum-product on a (3,6) code of length 10,000",
        "dB from the threshold|σ|Blocks|Decoded|A block",
        long_code_rows,
    ),
    "overhead": (
        "A study at 2, 3 and 4 dB",
        "Code|Decoders|Blocks a point|Time outside the decoders",
        overhead_rows,
    ),
}


def main() -> None:
    parser = argument_parser(__doc__, data=False)
    parser.add_argument("--rows", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--scale", type=float, default=1.0)
    arguments = parser.parse_args()
    for name in arguments.rows:
        title, columns, rows = TABLES[name]
        print_markdown(
            title, columns.split("|"), rows(0.01 if arguments.quick else arguments.scale)
        )


if __name__ == "__main__":
    main()
