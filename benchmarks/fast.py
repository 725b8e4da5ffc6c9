"""FastDecoder beside the exact decoder, the peers and the published records, on one thread.

Each decoder runs in a process of its own. Times are processor time, without construction and
compilation. A slow peer decodes only the first shots, and is compared with `fast` on those.
"""

import json
import pickle
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import stim

import tnbp
from benchmarks import exact_map_runner, fast_records
from benchmarks.process import run_python
from benchmarks.report import argument_parser, duration, print_markdown
from benchmarks.workloads import load_circuit
from tnbp.experiments.statistics import binomial_interval, paired_p_value
from tnbp.support.files import atomic_write, check_writable

Results = dict[str, dict[str, dict[str, Any]]]  # by circuit, then by decoder

# Rows are found by circuit. Any other of `load_circuit`'s may be named, with a number of shots.
MAIN_SHOTS = {
    "gross_uniform_p0.003": 2_000_000,
    "gross_uniform_p0.004": 200_000,
    "gross_uniform_p0.005": 40_000,
    "bicycle_144_12_12_p0.002": 1_000_000,
    "bicycle_72_12_6_p0.003": 20_000,
    "color_d9_p0.002": 50_000,
    "surface_d7_p0.002": 1_000_000,
    "surface_d11_p0.002": 1_000_000,
    "stim_color_d7_p0.003": 20_000,
    fast_records.RACED: 20_000,
}
TESSERACT_SHOTS = {
    "surface_d5_p0.001": 500_000,
    "surface_d5_p0.002": 200_000,
    "surface_d7_p0.001": 2_000_000,
    "surface_d11_p0.001": 5_000_000,
    "color_d5_p0.001": 200_000,
    "color_d7_p0.001": 300_000,
    "color_d9_p0.001": 500_000,
    "bicycle_72_12_6_p0.001": 300_000,
    "bicycle_144_12_12_p0.001": 2_000_000,
}
DECODERS = ("fast", "map", "baseline", "correlated", "relay", "tesseract")
_VERSION, _SEED, _CHUNK, _WARM_UP = 1, 2510, 50_000, 256
_ROOT = Path(__file__).parent.parent
_CHILD = (
    "import json, sys; from benchmarks.fast import decode_fast; "
    "print(json.dumps(decode_fast(*json.loads(sys.argv[1]))))"
)


class Options(NamedTuple):
    data: Path
    effort: float
    seconds: float
    baseline: Path | None


def chunks(circuit: stim.Circuit, shots: int) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Each chunk's first shot, bit-packed events and flips. More shots begin with the same ones."""
    for start in range(0, shots, _CHUNK):
        sampler = circuit.compile_detector_sampler(seed=_SEED + start)
        events, flips = sampler.sample(_CHUNK, separate_observables=True, bit_packed=True)
        flips = np.unpackbits(flips, axis=1, count=circuit.num_observables, bitorder="little")
        yield start, events[: shots - start], flips[: shots - start]


def _resident_megabytes() -> float:
    """The process's present memory, where Linux tells."""
    status = Path("/proc/self/status")
    if not status.exists():
        return float("nan")
    return int(status.read_text().partition("VmRSS:")[2].split()[0]) * 1024 / 1e6


def decode_fast(name: str, data: str, shots: int, effort: float) -> dict[str, Any]:
    """Runs in a process of its own."""
    for small in ("stim_surface_d5_p0.02", "stim_color_d5_p0.02"):  # these reach every kernel
        circuit = load_circuit(small, Path(data))
        events = circuit.compile_detector_sampler(seed=0).sample(_WARM_UP)
        tnbp.FastDecoder(tnbp.DecodingProblem.from_circuit(circuit), threads=1).decode_batch(events)
    circuit = load_circuit(name, Path(data))
    problem = tnbp.DecodingProblem.from_circuit(circuit)
    before, began = _resident_megabytes(), time.process_time()
    decoder = tnbp.FastDecoder(problem, effort=effort, threads=1)
    building, seconds, failed = time.process_time() - began, 0.0, []
    answered = np.zeros(len(decoder.stages), np.int64)
    for start, events, flips in chunks(circuit, shots):
        began = time.process_time()
        result = decoder.decode_batch(events, bit_packed=True)
        seconds += time.process_time() - began
        failed += (start + np.flatnonzero((result.observables != flips).any(axis=1))).tolist()
        answered += np.bincount(result.stage, minlength=len(answered))
    return {
        "shots": shots,
        "failed": failed,
        "seconds": seconds / shots,
        "effort": effort,
        "building": building,
        "megabytes_before": before,
        "stages": dict(zip(decoder.stages, answered.tolist(), strict=True)),
    }


def run_fast(name: str, shots: int, options: Options) -> dict[str, Any]:
    arguments = json.dumps([name, str(options.data), shots, options.effort])
    run = run_python("-c", _CHILD, arguments)
    return {**json.loads(run.stdout), "megabytes": run.megabytes}


def run_peer(name: str, shots: int, decoder: str, options: Options) -> dict[str, Any]:
    """Decode the first shots, until they or the peer's seconds run out."""
    circuit = load_circuit(name, options.data)
    problem, is_graphlike = tnbp.DecodingProblem.from_circuit(circuit), "surface" in name
    model = circuit.detector_error_model(decompose_errors=is_graphlike)
    task = {
        "decoder": "map" if decoder == "baseline" else decoder,
        "options": {},
        "checks": problem.check_matrix,
        "priors": problem.priors,
        "flips": problem.observables,
        "model": str(model),
        "graphlike": str(model) if is_graphlike else "",
        "warm_up": circuit.compile_detector_sampler(seed=0).sample(15).view(np.uint8),
    }
    done, seconds, megabytes, failed = 0, 0.0, 0.0, []
    for start, events, flips in chunks(circuit, shots):
        if done < start or seconds >= options.seconds:
            break
        syndromes = np.unpackbits(events, axis=1, count=problem.num_detectors, bitorder="little")
        with tempfile.TemporaryDirectory() as folder:
            file, left = Path(folder) / "task", options.seconds - seconds
            file.write_bytes(pickle.dumps({**task, "syndromes": syndromes, "seconds": left}))
            root = options.baseline if decoder == "baseline" else _ROOT
            megabytes = max(megabytes, run_python(exact_map_runner.__file__, file, root).megabytes)
            found = pickle.loads(file.read_bytes())
        count = len(found["observables"])
        wrong = (found["observables"] != flips[:count]).any(axis=1)
        failed += (start + np.flatnonzero(wrong)).tolist()
        done, seconds = done + count, seconds + count * found["seconds"]
    return {"shots": done, "failed": failed, "seconds": seconds / done, "megabytes": megabytes}


def rate_with_interval(run: dict[str, Any]) -> str:
    failures, shots = len(run["failed"]), run["shots"]
    low, high = binomial_interval(failures, shots)
    return f"{failures / shots:.2e} ({low:.1e} to {high:.1e})"


def row(name: str, decoder: str, runs: dict[str, dict[str, Any]]) -> list[str]:
    run, ours, notes = runs[decoder], runs.get("fast"), ""
    if decoder == "fast":
        shares = (f"{stage} {count / run['shots']:.2%}" for stage, count in run["stages"].items())
        notes = (
            f"built in {duration(run['building'])}, with {run['megabytes_before']:.0f} MB in use "
            f"before; answered by {', '.join(shares)}"
        )
    elif ours is not None:
        common = min(run["shots"], ours["shots"])
        mine, theirs = ({shot for shot in r["failed"] if shot < common} for r in (ours, run))
        p_value = paired_p_value(len(mine - theirs), len(theirs - mine))
        notes = f"fast fails {len(mine):,} to its {len(theirs):,} (p = {p_value:.2f})"
        if run["shots"] >= exact_map_runner.FEWEST_SHOTS:
            notes += f", and is {run['seconds'] / ours['seconds']:,.2f}× as fast"
    counts = f"{len(run['failed']):,} of {run['shots']:,}"
    time_and_memory = duration(run["seconds"]), f"{run['megabytes']:.0f} MB"
    return [name, decoder, counts, rate_with_interval(run), *time_and_memory, notes]


def measure(
    shots: dict[str, int], decoders: list[str], options: Options, results: Results, file: Path
) -> Iterator[list[str]]:
    """Run each decoder on each circuit, and save each result as it comes."""
    for name, count in shots.items():
        for decoder in decoders:
            if decoder == "fast":
                run = run_fast(name, count, options)
            elif decoder != "correlated" or "surface" in name:
                run = run_peer(name, count, decoder, options)
            else:
                continue
            results |= load(file)  # another run may have added to it
            results.setdefault(name, {})[decoder] = run
            with atomic_write(file) as stream:
                json.dump({"version": _VERSION, "results": results}, stream)
            yield row(name, decoder, results[name])


def load(file: Path) -> Results:
    return json.loads(file.read_text(encoding="utf-8"))["results"] if file.exists() else {}


def beside_tesseract(results: Results) -> Iterator[list[str]]:
    for name, published in fast_records.TESSERACT.items():
        if run := results.get(name, {}).get("fast"):
            counts = f"{len(run['failed']):,} of {run['shots']:,}"
            yield [
                name,
                f"{published:.2e}",
                rate_with_interval(run),
                counts,
                duration(run["seconds"]),
            ]


def main() -> None:
    parser = argument_parser(__doc__, data=False)
    parser.add_argument(
        "--rows",
        nargs="+",
        default=["main"],
        metavar="CIRCUIT[=SHOTS]",
        help=f"circuits such as {next(iter(MAIN_SHOTS))}, or the sets 'main' and 'tesseract'",
    )
    parser.add_argument("--decoders", nargs="+", choices=DECODERS, help="default: all that apply")
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on the shots")
    parser.add_argument("--seconds", type=float, default=20.0, help="for each peer on each row")
    parser.add_argument("--effort", type=float, default=1.0)
    parser.add_argument("--baseline", type=Path, help="the folder of a release whose map to run")
    parser.add_argument(
        "--save", type=Path, default=Path("fast.json"), help="added to, if it exists"
    )
    parser.add_argument("--plot", type=Path, help="draw the README's figure from what is saved")
    arguments = parser.parse_args()
    decoders = arguments.decoders or [d for d in DECODERS if d != "baseline" or arguments.baseline]
    if "baseline" in decoders and arguments.baseline is None:
        parser.error("the decoder 'baseline' needs --baseline")
    sets, shots = {"main": MAIN_SHOTS, "tesseract": TESSERACT_SHOTS}, {}
    for name, _, count in (text.partition("=") for text in arguments.rows):
        usual = (MAIN_SHOTS | TESSERACT_SHOTS).get(name, 10_000)
        shots |= sets.get(name) or {name: int(float(count or usual))}
    scale, seconds = (0.001, 0.2) if arguments.quick else (arguments.scale, arguments.seconds)
    shots = {name: max(round(scale * count), 20) for name, count in shots.items()}

    results = load(arguments.save)
    if arguments.data is None:  # only show what is saved
        if not results:
            parser.error(f"give --data, since {arguments.save} has no results")
        rows = (row(name, decoder, runs) for name, runs in results.items() for decoder in runs)
    else:
        check_writable(arguments.save)
        options = Options(arguments.data, arguments.effort, seconds, arguments.baseline)
        rows = measure(shots, decoders, options, results, arguments.save)
    columns = ["Circuit", "Decoder", "Failures", "Rate (95%)", "A shot", "Peak memory", "Notes"]
    print_markdown("Failures and time", columns, rows)
    columns = ["Circuit", "Tesseract, published", "fast (95%)", "Failures", "A shot"]
    print_markdown("Beside Tesseract's published rates", columns, beside_tesseract(results))
    if arguments.plot:
        fast_records.draw(results, arguments.plot)


if __name__ == "__main__":
    main()
