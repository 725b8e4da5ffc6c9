"""Compiling some decoders' kernels in a second process. numba compiles on one core only."""

import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from tnbp.support.compiled.events import on_compilation
from tnbp.support.threads import resolve_threads

# Enough noise and shots for every decoder to reach its kernels for hard shots.
_NOISE = 0.02
_SHOTS = 200
_PROGRAM = (
    "import sys; sys.path.insert(0, sys.argv[1]); "
    "from tnbp.decoders.warming import warm; warm(sys.argv[2:])"
)


@contextmanager
def warming_elsewhere(names: Sequence[str], threads: int | None) -> Iterator[None]:
    """If this process has to compile, share the work for the named decoders with another core."""
    with ExitStack() as stack:

        def start() -> None:
            from contraction_orders.compiled.cache import is_writable

            has_work = len(names) > 1 or "map" in names
            if has_work and sys.executable and resolve_threads(threads) > 1 and is_writable():
                with suppress(OSError):  # then this process compiles them
                    stack.enter_context(_running(names))

        with on_compilation(start):
            yield


@contextmanager
def _running(names: Sequence[str]) -> Iterator[None]:
    command = [sys.executable, "-P", "-c", _PROGRAM, str(Path(__file__).parents[2]), *names]
    nothing = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=nothing, stdout=nothing, stderr=nothing) as process:
        try:
            yield
        finally:
            process.kill()


def warm(names: Sequence[str]) -> None:
    """Cache the kernels of the named decoders, but for those that the first one starts with."""
    from tnbp.decoders.registry import DecoderSpec
    from tnbp.engine.parity.minimum.precompile import compile_sweeps
    from tnbp.problems.memory_circuit import stim_circuit
    from tnbp.problems.problem import DecodingProblem

    if names[0] == "map":  # the other process needs these next, and would not wait for them
        compile_sweeps()
    circuit = stim_circuit("rotated-surface", 3, _NOISE)
    problem = DecodingProblem.from_circuit(circuit)
    syndromes = circuit.compile_detector_sampler(seed=0).sample(_SHOTS)
    for name in names[1:]:
        DecoderSpec.parse(name).build(problem, threads=1).decode_batch(syndromes)
