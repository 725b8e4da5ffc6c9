"""The command line as a user meets it: start-up, memory, growth with the input, and refusals.

Each figure comes from a fresh process. Run: python -m benchmarks.commands --data FOLDER
"""

import json
import os
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import stim

from benchmarks.process import TNBP, Process, run_python
from benchmarks.report import argument_parser, duration, print_markdown
from benchmarks.workloads import stim_surface
from tnbp.formats.shots.files import write_shots
from tnbp.formats.text import MAX_TEXT_BYTES

_COLUMNS = ("Command", "Time", "Peak memory")
_PARTS = ("start", "recorded", "memory", "growth", "refusals")


def _cost(run: Process) -> tuple[str, str]:
    return duration(run.seconds), f"{run.megabytes:.0f} MB"


def _record(folder: Path, circuit: stim.Circuit, shots: int, format: str) -> Sequence[object]:
    """Write a flat model and its shots, and return the command that decodes them."""
    model, recording = folder / "model.dem", folder / f"shots.{format}"
    circuit.detector_error_model(flatten_loops=True).to_file(model)
    sampler = circuit.compile_detector_sampler(seed=0)
    batches = (sampler.sample(min(8192, shots - done)) for done in range(0, shots, 8192))
    with open(recording, "wb") as stream:
        write_shots(stream, batches, format, bits=circuit.num_detectors, letter="D")
    return (*TNBP, "decode", "--dem", model, "--in", recording, "--out", folder / "out", "--json")


def _start_up(folder: Path, quick: bool) -> Iterator[Sequence[object]]:
    cache = None if quick else folder / "empty cache"
    runs = [
        ("`import tnbp`", ("-c", "import tnbp")),
        ("`tnbp --help`", (*TNBP, "--help")),
        *([] if quick else [("`tnbp compare`, first run, compiling", (*TNBP, "compare"))]),
        ("`tnbp compare`", (*TNBP, "compare")),
    ]
    for name, arguments in runs:
        yield name, *_cost(run_python(*arguments, cache=cache))


def _memory(folder: Path, quick: bool) -> Iterator[Sequence[object]]:
    shots, circuit = 2000 if quick else 10**6, stim_surface(11, 0.001)
    circuit.to_file(folder / "circuit.stim")
    compare = (*TNBP, "compare", "--circuit", folder / "circuit.stim", "--shots")
    few = shots // 200  # BP+OSD takes milliseconds a shot here
    commands = {
        f"`tnbp decode`, MAP, {shots:,} shots": _record(folder, circuit, shots, "b8"),
        f"`tnbp compare`, MAP, {shots:,} shots": (*compare, shots, "--decoders", "map"),
        f"`tnbp compare`, default decoders, {few:,} shots": (*compare, few),
    }
    for name, command in commands.items():
        yield name, *_cost(run_python(*command))


def _growth(folder: Path, quick: bool) -> Iterator[Sequence[object]]:
    usual, first = 200 if quick else 20_000, None
    for rounds, shots in ((7, usual), (70, usual), (7, 10 * usual)):
        command = _record(folder, stim_surface(7, 0.001, rounds), shots, "01")
        run = run_python(*command, "--threads", 1)
        decoding = json.loads(run.stdout)["seconds"]
        figures = np.array([decoding, run.seconds - decoding, run.megabytes])
        first = figures if first is None else first
        cells = (duration(figures[0]), duration(figures[1]), f"{figures[2]:.0f} MB")
        ratios = (
            f"{cell} ({ratio:.1f}×)" for cell, ratio in zip(cells, figures / first, strict=True)
        )
        yield rounds, f"{shots:,}", *ratios


def _refusals(folder: Path) -> Iterator[Sequence[object]]:
    huge = 10**12
    matrix = ("--prior", 0.1, "--check-matrix")
    files = {
        "repeat.dem": (("--dem",), f"repeat {huge} {{\nerror(0.1) D0\nshift_detectors 1\n}}"),
        "detector.dem": (("--dem",), f"error(0.1) D{huge}"),
        "nested.dem": (("--dem",), "repeat 2 {\n" * 10**5),
        "repeat.stim": (("--circuit",), f"REPEAT {huge} {{\nM(0.1) 0\nDETECTOR rec[-1]\n}}"),
        "header.alist": (matrix, f"{huge} {huge}\n3 6\n3 3 3\n"),
        "header.mtx": (matrix, f"%%MatrixMarket matrix coordinate real general\n9 9 {huge}\n"),
        "header.npy": (matrix, ""),
        "long.dem": (("--dem",), ""),
    }
    for name, (_, text) in files.items():
        (folder / name).write_text(text)
    with open(folder / "header.npy", "wb") as stream:
        header = {"descr": "|u1", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(stream, header)
    os.truncate(folder / "long.dem", MAX_TEXT_BYTES + 1)
    for name, (options, _) in files.items():
        yield name, *_cost(run_python(*TNBP, "compare", *options, folder / name, code=2))


def _public_models(data: Path, quick: bool) -> Iterator[Sequence[object]]:
    for model in sorted((data / "recorded").glob("*.dem")):
        options = ("--dem", model, "--in", model.with_suffix(".npz"), "--json")
        run = run_python(*TNBP, "compare", *options, *(("--shots", 200) if quick else ()))
        report = json.loads(run.stdout)
        best, osd = report["decoders"]["map"], report["decoders"]["bposd"]
        weight, shots = f"{best['total_weight']:.4f}", f"{report['shots']:,}"
        yield model.stem, shots, weight, best["failures"], osd["failures"], duration(run.seconds)


def run(data: Path, quick: bool, parts: Sequence[str] = _PARTS) -> None:
    """Print the tables of these parts."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        counts = ("Recording", "Shots", "MAP total weight", "MAP failures", "BP+OSD failures")
        tables = {
            "start": ("Start-up", _COLUMNS, _start_up(folder, quick)),
            "recorded": ("Recorded shots", (*counts, "Whole command"), _public_models(data, quick)),
            "memory": ("Surface code d=11, p=0.001", _COLUMNS, _memory(folder, quick)),
            "growth": (
                "`tnbp decode` at ten times the rounds and the shots (d=7, p=0.001, one thread)",
                ("Rounds", "Shots", "Decoding", "Start-up, reading and writing", "Peak memory"),
                _growth(folder, quick),
            ),
            "refusals": (
                "Refusing input past the limits",
                ("File", *_COLUMNS[1:]),
                _refusals(folder),
            ),
        }
        if set(parts) - {"start", "refusals"}:
            run_python(
                *TNBP, "compare"
            )  # fills the usual cache, so that no figure includes compiling
        for part in parts:
            print_markdown(*tables[part])


if __name__ == "__main__":
    parser = argument_parser(__doc__)
    parser.add_argument(
        "--parts", nargs="+", choices=_PARTS, default=_PARTS, help="tables to print"
    )
    options = parser.parse_args()
    run(options.data, options.quick, options.parts)
