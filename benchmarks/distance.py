"""Proved distances, beside stim's search and the package `codedistance`.

Everything runs on one thread, and is timed by the processor's clock. Our time includes making the
error model, whose detectors have no coordinates. Each peer gets `--peer-seconds` in a process of
its own, and raises its effort until then. The table gives the lightest error that it found, and
the time of the run that found it. `codedistance` is given the model in one basis, which is its best
case. The published times are tropidist's, on one thread of an EPYC 9654 unless stated.
"""

import contextlib
import io
import multiprocessing
import time
from collections.abc import Callable, Iterator
from itertools import count
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

import stim

import tnbp
from benchmarks.report import argument_parser, duration, print_markdown
from benchmarks.workloads import load_circuit
from tnbp.codes import CssCode

_PEER_BYTES = 6 << 30


class Row(NamedTuple):
    published: str = ""
    seconds: float | None = None


ROWS = {
    "bicycle:144": Row("12 in 0.2 s"),
    "bicycle:288": Row("18 in 3.1 s"),
    "bicycle_72_12_6_p0.001": Row("6 in 0.4 s"),
    "gross_uniform_p0.003": Row(),
    "bicycle_144_12_12_p0.001": Row("10 in 1.4 s"),
    "stim_surface_d25_p0.001": Row(),
    "stim_color_d7": Row("4 in 1.6 s"),
    "stim_color_d9": Row("5 in 33 s"),
    "color_d7_p0.001": Row(),
    "transversal_cx_d5_p0.001": Row(),
    "bicycle_288_12_18_p0.001": Row("16 in 209 s on 32 threads", seconds=60),
}
QUICK_ROWS = ("bicycle:144", "stim_color_d7")


def load(name: str, data: Path) -> CssCode | stim.Circuit:
    if name.startswith("bicycle:"):
        code = tnbp.codes.code_by_name(name)
        assert isinstance(code, CssCode)
        return code
    if name.startswith("stim_color_d"):
        size = int(name.removeprefix("stim_color_d"))
        circuit = stim.Circuit.generated(
            "color_code:memory_xyz",
            distance=size,
            rounds=size,
            after_clifford_depolarization=0.001,
            before_round_data_depolarization=0.001,
            before_measure_flip_probability=0.001,
            after_reset_flip_probability=0.001,
        )
    else:
        circuit = load_circuit(name, data)
    return _without_coordinates(circuit)


def _without_coordinates(circuit: stim.Circuit) -> stim.Circuit:
    bare = stim.Circuit()
    for step in circuit:
        if isinstance(step, stim.CircuitRepeatBlock):
            bare += _without_coordinates(step.body_copy()) * step.repeat_count
        elif step.name == "DETECTOR":
            bare.append("DETECTOR", step.targets_copy())
        elif not step.name.endswith("_COORDS"):
            bare.append(step)
    return bare


def stim_search(source: CssCode | stim.Circuit) -> Iterator[Callable[[], int]]:
    """With ever more detectors fired at once."""
    if isinstance(source, CssCode):
        source = tnbp.noise.memory_circuit(source, 0, rounds=1).without_noise()
        source.insert(1, stim.CircuitInstruction("X_ERROR", source[0].targets_copy(), [0.01]))
    circuit = source
    for most in count(2):
        yield lambda most=most: len(  # type: ignore[misc]
            circuit.search_for_undetectable_logical_errors(
                dont_explore_detection_event_sets_with_size_above=most,
                dont_explore_edges_with_degree_above=most,
                dont_explore_edges_increasing_symptom_degree=False,
            )
        )


def _codedistance(source: CssCode | stim.Circuit, method: str) -> Callable[..., int]:
    import codedistance

    if isinstance(source, CssCode):
        matrices = source.hz, source.lz
    else:
        problem = tnbp.DecodingProblem.from_circuit(source)
        with contextlib.suppress(tnbp.InputError):
            problem = problem.one_basis()[0]
        matrices = problem.check_matrix, problem.observables
    small = tnbp.codes.toric_code(3)

    def run(checks: Any, logicals: Any, **parameters: int) -> int:
        dense = checks.toarray(), logicals.toarray()
        return int(codedistance.codeDistance(*dense, method=method, params=parameters, seed=0)["d"])

    run(small.hz, small.lz, iterCount=100)  # compiles its kernels
    return lambda **parameters: run(*matrices, **parameters)


def codedistance_guess(source: CssCode | stim.Circuit) -> Iterator[Callable[[], int]]:
    """Its evolutionary search, with ever more trials."""
    run = _codedistance(source, "QDistEvol")
    for power in count():
        yield lambda power=power: run(iterCount=100 * 4**power, genCount=5 * 2**power)  # type: ignore[misc]


def codedistance_proof(source: CssCode | stim.Circuit) -> Iterator[Callable[[], int]]:
    """Its exact search over connected clusters."""
    yield _codedistance(source, "connectedClusterMW")


PEERS = {
    "stim": stim_search,
    "codedistance, guess": codedistance_guess,
    "codedistance, proof": codedistance_proof,
}


def _serve(peer: str, name: str, data: Path, results: Connection) -> None:
    """Send None once the peer is ready, and then the weight and the time of each run."""
    with contextlib.suppress(ImportError, ValueError):  # not every system has the limit
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (_PEER_BYTES, _PEER_BYTES))
    with contextlib.redirect_stdout(io.StringIO()), contextlib.suppress(MemoryError):
        for place, run in enumerate(PEERS[peer](load(name, data))):
            if place == 0:
                results.send(None)
            began = time.process_time()
            with contextlib.suppress(ValueError):  # stim found nothing
                results.send((run(), time.process_time() - began))
    results.send(None)


def run_peer(peer: str, name: str, data: Path, seconds: float, target: int) -> str:
    context = multiprocessing.get_context("spawn")
    results, sender = context.Pipe(duplex=False)
    process = context.Process(target=_serve, args=(peer, name, data, sender), daemon=True)
    process.start()
    sender.close()
    found = []
    try:
        results.recv()
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0 and results.poll(left):
            if (result := results.recv()) is None:
                break
            found.append(result)
            if result[0] <= target:
                break
    except EOFError:
        if not found:
            return "crashed"
    finally:
        process.kill()
        process.join()
    if not found:
        return "none"
    weight, spent = min(found)
    return f"{'' if peer.endswith('proof') else '≤ '}{weight} in {duration(spent)}"


def measure(name: str, data: Path, scale: float, peer_seconds: float) -> tuple[object, ...]:
    source, row = load(name, data), ROWS[name]
    seconds = None if row.seconds is None else row.seconds * scale
    began = time.process_time()
    found = tnbp.distance_bounds(source, seconds=seconds, threads=1)
    spent = time.process_time() - began
    bounds = found.upper if found.exact else f"{found.lower} to {found.upper}"
    peers = (run_peer(peer, name, data, peer_seconds, found.upper) for peer in PEERS)
    return name, bounds, duration(spent), *(peers if peer_seconds else ()), row.published


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=ROWS, metavar="ROW", help=" ".join(ROWS))
    parser.add_argument("--peer-seconds", type=float, help="for each peer and row; 0 for no peers")
    parser.add_argument("--scale", type=float, default=1, help="of the last row's 60 s")
    options = parser.parse_args()
    names = options.only or (QUICK_ROWS if options.quick else ROWS)
    peer_seconds = options.peer_seconds
    if peer_seconds is None:
        peer_seconds = 1 if options.quick else 20
    # Compiles every kernel, the sweep's planner included.
    tnbp.distance_bounds(tnbp.codes.golay_code(24), seconds=10, threads=1)
    tnbp.distance_bounds(tnbp.codes.random_ldpc_code(200, 3, 6), seconds=3, threads=1)
    print_markdown(
        "Distance",
        ["Work", "Proved", "Time", *(PEERS if peer_seconds else ()), "tropidist, published"],
        (measure(name, options.data, options.scale, peer_seconds) for name in names),
    )


if __name__ == "__main__":
    main()
