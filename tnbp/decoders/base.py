"""What every decoder shares: validation of shots, the ways to call it, and how to write one."""

from abc import ABC
from collections.abc import Callable
from dataclasses import fields, replace
from functools import wraps
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
import scipy.sparse

from tnbp.decoders.recipe import Arguments
from tnbp.decoders.result import DecodingResult
from tnbp.engine.parity.columns import mechanism_weights
from tnbp.engine.parity.shots import unpack_rows
from tnbp.problems.problem import DecodingProblem
from tnbp.support.checks import as_bits, as_probabilities, as_real_array
from tnbp.support.errors import InputError
from tnbp.support.threads import resolve_threads

_NARROW_BITS = 256
_BATCH_METHODS = ("predict", "decode_batch", "_decode_packed")
_Constructor = TypeVar("_Constructor", bound=Callable[..., None])


def pack_rows(bits: np.ndarray) -> np.ndarray:
    """Rows of zeros and ones as contiguous little-endian bytes, which is how kernels take them."""
    shots, width = bits.shape
    if width % 8 and width > _NARROW_BITS:
        return np.ascontiguousarray(np.packbits(bits, axis=1, bitorder="little"))
    # numpy pays some 50 ns a row to pack along an axis, so narrow rows are packed as one.
    if width % 8:
        bits, unpadded = np.zeros((shots, width + -width % 8), np.uint8), bits
        bits[:, :width] = unpadded
    return np.packbits(bits.reshape(-1), bitorder="little").reshape(shots, bits.shape[1] // 8)


def pack_syndromes(syndromes: Any, detectors: int, *, bit_packed: bool = False) -> np.ndarray:
    """Validated shots as fresh, contiguous little-endian bytes with zero padding bits."""
    if scipy.sparse.issparse(syndromes):
        syndromes = syndromes.toarray()
    shots = as_real_array(syndromes, "syndromes")
    width = (detectors + 7) // 8 if bit_packed else detectors
    if shots.shape == (0,):
        shots = np.zeros((0, width), np.uint8)
    if shots.ndim != 2:
        raise InputError(
            f"syndromes must have shape (shots, {width}), not {shots.shape}; "
            "decode takes a single shot"
        )
    if shots.shape[1] != width:
        unit = "bytes" if bit_packed else "bits"
        raise InputError(
            f"a syndrome has length {shots.shape[1]}, but the problem has {detectors} "
            f"detectors, which take {width} {unit}"
        )
    if not bit_packed:
        return pack_rows(as_bits(shots, "syndromes"))
    if shots.dtype != np.uint8:
        raise InputError(f"bit-packed syndromes must be uint8, not {shots.dtype}")
    packed = np.array(shots, order="C")
    if detectors % 8:
        packed[:, -1] &= (1 << detectors % 8) - 1
    return packed


def _keeping_arguments(constructor: _Constructor) -> _Constructor:
    """A constructor that notes its arguments, so that a decoder can serve as a template."""

    @wraps(constructor)
    def construct(self: "Decoder", *args: Any, **kwargs: Any) -> None:
        constructor(self, *args, **kwargs)
        # The outermost constructor returns last, so its arguments are the ones that stay.
        vars(self)["_arguments"] = Arguments.without_problem(args, kwargs)

    return cast(_Constructor, construct)


class Decoder(ABC):  # noqa: B024 (a subclass chooses which method it writes)
    """A decoder for one problem, and the base class of your own: override `predict`.

    The built-in decoders pickle, and several threads may call one at once.

    Args:
        problem: what to decode.
        threads: how many the decoder may use. By default all cores.

    Attributes:
        problem: the problem that it was built for.
        threads: how many threads it may use.
        takes_priors: set it to True in a subclass whose `predict` takes `priors`.

    Raises:
        InputError: if `problem` is not a `DecodingProblem`.

    >>> class NeverFlips(Decoder):
    ...     def predict(self, syndromes):
    ...         return np.zeros((len(syndromes), self.problem.num_observables), bool)
    >>> problem = DecodingProblem.from_check_matrix([[1, 1]], 0.1, observables=[[1, 0]])
    >>> NeverFlips(problem).decode([1]).observables.tolist()
    [[False]]
    """

    takes_priors: ClassVar[bool] = False
    _takes_shot_priors: ClassVar[bool] = False  # the older name, which subclasses may still set
    _overrides_predict: ClassVar[bool] = False
    _decodes_one: ClassVar[bool] = False
    _syndrome_shape: tuple[int, ...] = (-1,)
    _arguments = Arguments((), {}, known=False)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._overrides_predict = cls.predict is not Decoder.predict
        # A shortcut must not bypass a method that a later subclass overrides.
        if vars(cls).keys() & {"_decode_one", *_BATCH_METHODS}:
            cls._decodes_one = "_decode_one" in vars(cls)
        for name in ("_takes_shot_priors", "takes_priors"):
            if name in vars(cls):
                cls.takes_priors = cls._takes_shot_priors = vars(cls)[name]
        if "__init__" in vars(cls):
            cls.__init__ = _keeping_arguments(cls.__init__)  # type: ignore[method-assign]

    @_keeping_arguments
    def __init__(self, problem: DecodingProblem, *, threads: int | None = None) -> None:
        if not isinstance(problem, DecodingProblem):
            raise InputError(
                f"a decoder takes a DecodingProblem, not {type(problem).__name__}: make one with "
                "DecodingProblem.from_circuit, from_dem or from_check_matrix"
            )
        if all(getattr(type(self), name) is getattr(Decoder, name) for name in _BATCH_METHODS):
            raise TypeError(f"{type(self).__name__} needs a predict method, to decode with")
        self.problem = problem
        self._syndrome_shape = (problem.num_detectors,)
        self.threads = resolve_threads(threads)

    def decode(
        self, syndrome: Any, *, priors: Any = None, bit_packed: bool = False
    ) -> DecodingResult:
        """Decode one shot.

        Args:
            syndrome: a zero or a one for each detector.
            priors: a probability for each mechanism, in place of the problem's.
            bit_packed: the syndrome is stim's little-endian bytes.

        Returns:
            A batch of one, so each field keeps its first axis.

        Raises:
            InputError: as `decode_batch` does.
        """
        if (
            self._decodes_one
            and priors is None
            and not bit_packed
            and type(syndrome) is np.ndarray
            and syndrome.shape == self._syndrome_shape
            and syndrome.dtype.char in "?B"
            and (result := self._decode_one(syndrome)) is not None
        ):
            return result
        shot = as_real_array(syndrome, "syndrome")
        if shot.ndim != 1:
            raise InputError(
                f"a syndrome must be a vector, not of shape {shot.shape}; "
                "decode_batch takes many shots"
            )
        return self.decode_batch(shot[np.newaxis], priors=priors, bit_packed=bit_packed)

    def decode_batch(
        self, syndromes: Any, *, priors: Any = None, bit_packed: bool = False
    ) -> DecodingResult:
        """Decode many shots.

        Args:
            syndromes: (shots, detectors) zeros and ones, dense or sparse.
            priors: (shots, mechanisms) probabilities in place of the problem's, or one vector
                for all shots.
            bit_packed: the rows are stim's little-endian bytes.

        Returns:
            One row a shot. A shot that no error explains is flagged in `feasible`.

        Raises:
            InputError: for a wrong shape or value, or priors that this decoder does not take.
        """
        detectors = self.problem.num_detectors
        packed = pack_syndromes(syndromes, detectors, bit_packed=bit_packed)
        priors = self._shot_priors(priors, len(packed))
        if not self._overrides_predict:
            return self._decode_packed(packed, priors)
        bits = unpack_rows(packed, detectors)
        answer = self.predict(bits) if priors is None else self.predict(bits, priors=priors)
        return self._checked(answer, len(packed))

    def predict(self, syndromes: np.ndarray, priors: np.ndarray | None = None) -> Any:
        """The method that your own decoder overrides. Callers use `decode` and `decode_batch`.

        Args:
            syndromes: (shots, detectors) uint8 zeros and ones, already validated.
            priors: (shots, mechanisms) probabilities. They are passed only when the caller gives
                some, and only if the class sets `takes_priors`.

        Returns:
            The predicted flips, as (shots, observables) zeros and ones. To say more, return a
            `DecodingResult`, such as that of `result_from_errors`.
        """
        packed = pack_syndromes(syndromes, self.problem.num_detectors)
        return self._decode_packed(packed, self._shot_priors(priors, len(packed)))

    def result_from_errors(self, syndromes: Any, errors: Any) -> DecodingResult:
        """The result of a decoder that chooses mechanisms, for `predict` to return.

        Args:
            syndromes: (shots, detectors) zeros and ones.
            errors: (shots, mechanisms) zeros and ones, dense or sparse.

        Returns:
            The errors, the observables that they flip, and their weights under the problem's
            priors. A shot is feasible where its error explains its syndrome.

        Raises:
            InputError: for a wrong shape, or an entry that is not 0 or 1.
        """
        problem = self.problem
        packed = pack_syndromes(syndromes, problem.num_detectors)
        chosen = self._checked_errors(errors, len(packed))
        weights = mechanism_weights(problem.priors)
        # Sums of bytes wrap around at 256, which keeps their parity.
        fired = (chosen @ problem.check_matrix.T).toarray() & 1
        return DecodingResult(
            observables=(chosen @ problem.observables.T).toarray() & 1 == 1,
            feasible=(pack_rows(fired) == packed).all(axis=1),
            errors=chosen,
            weights=chosen @ np.where(np.isfinite(weights), weights, 0),
        )

    def _checked(self, answer: Any, shots: int) -> DecodingResult:
        """What `predict` returned, with the types and shapes that callers rely on."""
        if not isinstance(answer, DecodingResult):
            answer = DecodingResult(observables=answer, feasible=np.ones(shots, np.bool_))
        owner = type(self).__name__
        flips = as_bits(answer.observables, f"{owner}'s predictions").view(np.bool_)
        shape = (shots, self.problem.num_observables)
        if flips.shape != shape and not (flips.ndim == 1 and flips.size == shots * shape[1]):
            raise InputError(f"{owner} must predict an array of shape {shape}, not {flips.shape}")
        checked: dict[str, Any] = {"observables": flips.reshape(shape)}
        if answer.errors is not None:
            checked["errors"] = self._checked_errors(answer.errors, shots)
        for name in (field.name for field in fields(answer)):
            if name not in checked and (values := getattr(answer, name)) is not None:
                is_flag = name in ("feasible", "exact", "gaps_exact", "converged")
                checked[name] = np.asarray(values, np.bool_ if is_flag else None)
                if checked[name].shape[:1] != (shots,):
                    raise InputError(f"{owner}'s {name} must have an entry for each shot")
        return replace(answer, **checked)

    def _checked_errors(self, errors: Any, shots: int) -> scipy.sparse.csr_matrix:
        if not scipy.sparse.issparse(errors):
            errors = as_bits(errors, "errors")
        shape = (shots, self.problem.num_mechanisms)
        if errors.shape != shape:
            raise InputError(f"errors must have shape {shape}, not {errors.shape}")
        chosen = scipy.sparse.csr_matrix(errors, copy=True)
        chosen.sum_duplicates()
        chosen.eliminate_zeros()
        as_bits(chosen.data, "the stored entries of errors")
        return chosen.astype(np.uint8)

    def _shot_priors(self, priors: Any, shots: int) -> np.ndarray | None:
        if priors is None:
            return None
        if not (self.takes_priors or self._takes_shot_priors):
            raise InputError(f"{type(self).__name__} takes no priors for each shot")
        values = as_probabilities(priors, "priors")
        shape = (shots, self.problem.num_mechanisms)
        if values.shape not in (shape, shape[1:]):
            raise InputError(f"priors must have shape {shape} or {shape[1:]}, not {values.shape}")
        return np.broadcast_to(values, shape)

    def _decode_one(self, bits: np.ndarray) -> DecodingResult | None:
        """A shortcut for one shot, or None to take the ordinary path.

        `bits` has the right shape and one byte an entry, but its values are not validated.
        """
        return None

    def _decode_packed(self, packed: np.ndarray, priors: np.ndarray | None) -> DecodingResult:
        """What the built-in decoders override, since their kernels take packed shots.

        `priors` is a read-only (shots, mechanisms) view, or None.
        """
        raise NotImplementedError(f"{type(self).__name__} decodes with decode_batch")
