"""The successive-cancellation PM-BPQM decoder of a polar code, simulated as a quantum circuit."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from tnbp.engine.network import Network
from tnbp.quantum.channels.conversions import Channel, as_qubit_channel
from tnbp.quantum.channels.pure_state import PureStateChannel
from tnbp.quantum.density.evolution import ErrorRates
from tnbp.quantum.nodes.qubit_nodes import qubit_atom
from tnbp.quantum.polar.circuit import decoding_steps
from tnbp.quantum.polar.code import PolarCode, check_polar_code, polar_transform
from tnbp.quantum.polar.export import decoder_qasm
from tnbp.quantum.polar.rates import DecoderErrorRates, check_blocks, too_costly_exactly
from tnbp.quantum.polar.runs import (
    BranchingRun,
    GuidedRun,
    SampledRun,
    decoder_network,
    noise_probability,
    received_states,
)
from tnbp.support.checks import as_bits, check_integer
from tnbp.support.errors import InputError, TooCostlyError
from tnbp.support.progress import progress
from tnbp.support.threads import map_on_threads, new_stop_flag, resolve_threads

MAX_DECODER_LENGTH = 16
_MAX_EXACT_QUBITS = 24  # log2 of the amplitudes of an exact run
_BATCH_QUBITS = 18  # log2 of the amplitudes of a batch; seeded results depend on it

_Task = Callable[[slice, np.random.Generator, np.ndarray], np.ndarray]


def check_decoder_length(length: int) -> None:
    """Refuse a length whose state does not fit."""
    if length > MAX_DECODER_LENGTH:
        gibibytes = f"{2 ** (length - 27):,}" if length < 64 else f"2^{length - 27}"
        raise TooCostlyError(
            f"the decoder of length {length} needs a state of 2^{length} amplitudes "
            f"({gibibytes} GiB), and the limit is length {MAX_DECODER_LENGTH}: "
            "density evolution gives the error rates and union bounds of longer codes"
        )


class PolarDecoder:
    """Simulates sending a polar code over a qubit channel and decoding it, up to length 16.

    Args:
        code: The polar code.
        channel: A `QubitChannel`, a `PureStateChannel` or one binary symmetric channel.
        threads: None is every core. The results do not depend on it.

    Raises:
        InputError: If the channel's output is not a qubit.
        TooCostlyError: If the code is longer than 16.

    >>> from tnbp.quantum.channels.symmetric import QubitChannel
    >>> decoder = PolarDecoder(PolarCode(4, [3]), QubitChannel(0.05, 0.15))
    >>> round(decoder.error_rates().block_error, 4)
    0.0065
    """

    def __init__(self, code: PolarCode, channel: Channel, *, threads: int | None = None) -> None:
        check_decoder_length(check_polar_code(code).n)
        self._code = code
        self._qubit_channel = as_qubit_channel(channel)
        self._from_z_symmetry = isinstance(channel, PureStateChannel)
        self._channel = qubit_atom(self._qubit_channel)
        self._threads = resolve_threads(threads)
        self._steps = decoding_steps(self._channel, np.isin(range(code.n), code.information_set))

    def transmit(self, messages: ArrayLike, *, seed: int = 0) -> np.ndarray:
        """Encode messages, send them through the channel, and decode them.

        Args:
            messages: Bits of shape (..., k).
            seed: The random seed, for the noise and the measurements.

        Returns:
            The decoder's estimates, in the same shape.

        Raises:
            InputError: If a message does not have k bits.
        """
        inputs = self._code.inputs(messages)
        flat = inputs.reshape(-1, self._code.n)

        def decode(rows: slice, random: np.random.Generator, stop: np.ndarray) -> np.ndarray:
            states = self._received(flat[rows], self._random_noise(len(flat[rows]), random))
            run = SampledRun(states, self._frozen_only(len(states)), random)
            run.follow(self._steps, stop)
            return run.decided

        decided = self._in_batches(decode, len(flat), seed=seed) if len(flat) else flat
        return decided.reshape(inputs.shape)[..., self._code.information_set]

    def error_rates(self, *, blocks: int | None = None, seed: int = 0) -> DecoderErrorRates:
        """Find how often each message bit, and the whole message, is decoded wrongly.

        Args:
            blocks: The number of random messages to send, up to 1,000,000. None is exact.
            seed: The random seed.

        Returns:
            The rates, with their standard errors.

        Raises:
            TooCostlyError: If exact rates take over 2^24 amplitudes, as for mixed states of length
                16.
        """
        if blocks is None:
            rates = self._exact_error_rates()
            return DecoderErrorRates(rates[:-1], float(rates[-1]), None)
        messages = self._random_messages(blocks, seed, self._code.k)
        wrong = self.transmit(messages, seed=seed) != messages
        return DecoderErrorRates(wrong.mean(axis=0), float(wrong.any(axis=1).mean()), len(wrong))

    def synthetic_error_rates(self, *, blocks: int | None = None, seed: int = 0) -> ErrorRates:
        """The circuit's error rate on every input, if all earlier ones are known.

        This is what density evolution predicts. It is exact, or an average over ``blocks`` draws
        of the inputs and the noise.

        Args:
            blocks: The number of draws, from 2 to 1,000,000. None is exact.
            seed: The random seed.

        Returns:
            One rate an input, in decoding order.

        Raises:
            TooCostlyError: If exact rates take over 2^24 amplitudes, as for mixed states of length
                16.
        """
        length = self._code.n
        if blocks is None:
            patterns, probabilities = self._all_noise(branching_bits=0)
            inputs = self._frozen_only(len(patterns))
        else:
            inputs = self._random_messages(check_integer(blocks, "blocks", minimum=2), seed, length)
        steps = decoding_steps(self._channel, np.ones(length, bool))

        def errors(rows: slice, random: np.random.Generator, stop: np.ndarray) -> np.ndarray:
            sent = inputs[rows]
            noise = patterns[rows] if blocks is None else self._random_noise(len(sent), random)
            run = GuidedRun(self._received(sent, noise), sent)
            run.follow(steps, stop)
            return run.errors

        rates = self._in_batches(errors, len(inputs), seed=seed)
        return ErrorRates((probabilities @ rates)[None] if blocks is None else rates)

    def network(self, codeword: ArrayLike | None = None) -> Network:
        """The decoder's states, gates and projectors as a network.

        It holds the circuit and its mirror image, joined by the outputs' density matrices, with a
        projector on the right answer for each message bit. The variables are the wires, named
        ("ket" or "bra", qubit, number of gates on it so far).

        Args:
            codeword: The word that is sent. None is that of the all-zero message.

        Returns:
            A network whose `contract()` is the chance that the whole message is right.

        Raises:
            InputError: If the word is not a codeword.
        """
        inputs = self._frozen_only(1)[0] if codeword is None else self._inputs_of(codeword)
        return decoder_network(self._channel, self._steps, inputs)

    def to_qasm(self, codeword: ArrayLike | None = None, *, version: int = 2) -> str:
        """Export the decoder as OpenQASM.

        Qubit j < n holds the channel's output for bit j, and the next k qubits record the message
        bits. All measurements come last.

        Args:
            codeword: If given, the program first prepares this word's outputs. Mixed outputs take
                n more qubits, to which they are entangled.
            version: 2 or 3.

        Returns:
            The program. Its classical bit i is the estimate of message bit i.

        Raises:
            InputError: If the word is not a codeword, or the version is unknown.
        """
        return decoder_qasm(
            self._code,
            self._qubit_channel,
            self._steps,
            from_z_symmetry=self._from_z_symmetry,
            codeword=None if codeword is None else polar_transform(self._inputs_of(codeword)),
            version=version,
        )

    def _inputs_of(self, codeword: ArrayLike) -> np.ndarray:
        word, code = as_bits(codeword, "codeword"), self._code
        if word.shape != (code.n,):
            raise InputError(f"a codeword has {code.n} bits, but the shape given is {word.shape}")
        inputs = polar_transform(word)  # the transform is its own inverse
        if (wrong := code.frozen_set[inputs[code.frozen_set] != code.frozen_values]).size:
            raise InputError(f"the word is not a codeword: it violates frozen input {wrong[0]}")
        return inputs

    def _exact_error_rates(self) -> np.ndarray:
        """Each bit's, then the block's. By symmetry they are the same for every message."""
        patterns, probabilities = self._all_noise(branching_bits=self._code.k)

        def errors(rows: slice, _: np.random.Generator, stop: np.ndarray) -> np.ndarray:
            sent = self._frozen_only(len(patterns[rows]))
            run = BranchingRun(self._received(sent, patterns[rows]), sent)
            run.follow(self._steps, stop)
            wrong = run.decided[:, self._code.information_set]
            events = np.column_stack([wrong, wrong.any(axis=1)]) * run.probabilities[:, None]
            return events.reshape(-1, len(sent), self._code.k + 1).sum(axis=0)

        rates = self._in_batches(errors, len(patterns), seed=0, branching_bits=self._code.k)
        return np.minimum(probabilities @ rates, 1)

    def _in_batches(
        self, task: _Task, total: int, *, seed: int, branching_bits: int = 0
    ) -> np.ndarray:
        seed, stop = check_integer(seed, "seed"), new_stop_flag()
        size = 2 ** max(0, _BATCH_QUBITS - self._code.n - branching_bits)
        with progress("Decoding", total) as advance:

            def run(start: int) -> np.ndarray:
                random = np.random.default_rng([seed, 1, start])
                result = task(slice(start, start + size), random, stop)
                advance(len(result))
                return result

            starts = range(0, total, size)
            return np.concatenate(map_on_threads(run, starts, threads=self._threads, stop=stop))

    def _all_noise(self, *, branching_bits: int) -> tuple[np.ndarray, np.ndarray]:
        """Every noise pattern that can occur, and its probability."""
        length, noisy = self._code.n, noise_probability(self._channel)
        noise_bits = length if noisy else 0
        if (qubits := length + noise_bits + branching_bits) > _MAX_EXACT_QUBITS:
            raise too_costly_exactly(
                f"2^{qubits} amplitudes, past the limit of 2^{_MAX_EXACT_QUBITS}"
            )
        patterns = np.arange(2**noise_bits)[:, None] >> np.arange(length) & 1
        return patterns, np.where(patterns, noisy, 1 - noisy).prod(axis=1)

    def _random_noise(self, rows: int, random: np.random.Generator) -> np.ndarray:
        return random.random((rows, self._code.n)) < noise_probability(self._channel)

    def _random_messages(self, blocks: int, seed: int, bits: int) -> np.ndarray:
        random = np.random.default_rng([check_integer(seed, "seed"), 2])
        return random.integers(2, size=(check_blocks(blocks), bits), dtype=np.uint8)

    def _frozen_only(self, rows: int) -> np.ndarray:
        return self._code.inputs(np.zeros((rows, self._code.k), np.uint8))

    def _received(self, inputs: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return received_states(self._channel, polar_transform(inputs), noise)
