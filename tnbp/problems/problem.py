"""A decoding problem: independent mechanisms, each flipping some detectors and observables."""

from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import scipy.sparse
import stim

from tnbp.codes.binary import as_binary_matrix
from tnbp.problems import error_model
from tnbp.support.checks import as_bits, as_probabilities, check_integer
from tnbp.support.errors import InputError
from tnbp.support.stim_text import exact_circuit_text

if TYPE_CHECKING:
    from tnbp.engine.network import Network


class Source(NamedTuple):
    """An ``error`` line that went into a mechanism."""

    error: int  # its position among the errors of the flattened model, as stim numbers them
    line: int  # its line in ``str(dem)``, from 1
    text: str


def mechanism_weights(priors: np.ndarray) -> np.ndarray:
    """ln((1-p)/p): +inf for an impossible mechanism, and -inf for a certain one."""
    with np.errstate(divide="ignore"):
        return np.log1p(-priors) - np.log(priors)


class DecodingProblem:
    """Make one with ``from_circuit``, ``from_dem`` or ``from_check_matrix``, and keep it unchanged.

    Attributes:
        check_matrix: (detectors, mechanisms) CSR matrix.
        observables: (observables, mechanisms) CSR matrix.
        priors: the probability of each mechanism.

    >>> dem = stim.DetectorErrorModel("error(0.1) D0\\nerror(0.1) D0\\nerror(0.15) D0 L0")
    >>> DecodingProblem.from_dem(dem).priors.round(6)
    array([0.18, 0.15])
    """

    def __init__(
        self,
        check_matrix: scipy.sparse.csr_matrix,
        observables: scipy.sparse.csr_matrix,
        priors: np.ndarray,
    ) -> None:
        self.check_matrix = check_matrix
        self.observables = observables
        self.priors = priors
        self.priors.flags.writeable = False
        self._circuit: stim.Circuit | None = None
        self._dem: stim.DetectorErrorModel | None = None
        self._origins: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def from_circuit(cls, circuit: stim.Circuit) -> Self:
        """The problem of a stim circuit's detector error model."""
        if not isinstance(circuit, stim.Circuit):
            raise InputError(f"from_circuit takes a stim.Circuit, not {type(circuit).__name__}")
        problem = cls.from_dem(error_model.model_of_circuit(circuit))
        problem._circuit = circuit.copy()
        return problem

    @classmethod
    def from_dem(cls, dem: stim.DetectorErrorModel) -> Self:
        """One mechanism a line, ``^`` or not; lines with equal detectors and observables merge."""
        if not isinstance(dem, stim.DetectorErrorModel):
            raise InputError(f"from_dem takes a stim.DetectorErrorModel, not {type(dem).__name__}")
        found = error_model.read_mechanisms(dem)
        problem = cls(found.check_matrix, found.observables, found.priors)
        problem._dem = dem.copy()
        problem._origins = (found.mechanism_of_error, found.line_of_error)
        return problem

    @classmethod
    def from_check_matrix(cls, check_matrix: Any, priors: Any, observables: Any = None) -> Self:
        """One mechanism a column, kept as given. ``priors`` is a scalar or a vector."""
        checks = as_binary_matrix(check_matrix, "check_matrix")
        count = checks.shape[1]
        if observables is None:
            observables = np.zeros((0, count), np.uint8)
        logicals = as_binary_matrix(observables, "observables")
        if logicals.shape[1] != count:
            raise InputError(
                f"observables has {logicals.shape[1]} columns, but check_matrix has {count}"
            )
        values = as_probabilities(priors, "priors")
        if values.shape not in ((), (count,)):
            raise InputError(
                f"priors must be a scalar or one for each of the {count} columns, "
                f"not of shape {values.shape}"
            )
        return cls(checks, logicals, np.full(count, values))

    @property
    def num_detectors(self) -> int:
        return self.check_matrix.shape[0]

    @property
    def num_mechanisms(self) -> int:
        return self.check_matrix.shape[1]

    @property
    def num_observables(self) -> int:
        return self.observables.shape[0]

    def __repr__(self) -> str:
        return (
            f"DecodingProblem(detectors={self.num_detectors}, "
            f"mechanisms={self.num_mechanisms}, observables={self.num_observables})"
        )

    def __getstate__(self) -> dict[str, Any]:
        text = None if self._circuit is None else exact_circuit_text(self._circuit)
        return {**self.__dict__, "_circuit": text}

    def __setstate__(self, state: dict[str, Any]) -> None:
        text = state["_circuit"]
        self.__dict__.update(state, _circuit=None if text is None else stim.Circuit(text))
        self.priors.flags.writeable = False

    def network(self, syndrome: Any, *, observables: bool = False) -> "Network":
        """The priors and one parity factor a detector; variable j is mechanism j.

        With ``observables``, the further variables "L0", "L1", ... hold the observables' values.
        """
        from tnbp.engine.model.factors import Factor, ParityFactor
        from tnbp.engine.network import Network

        bits = as_bits(syndrome, "syndrome")
        if bits.shape != (self.num_detectors,):
            raise InputError(
                f"the syndrome has shape {bits.shape}, but the problem has "
                f"{self.num_detectors} detectors"
            )
        factors: list[Factor | ParityFactor] = [
            Factor((mechanism,), np.array([1 - prior, prior]))
            for mechanism, prior in enumerate(self.priors)
        ]
        for row, bit in zip(self.check_matrix.tolil().rows, bits, strict=True):
            factors.append(ParityFactor(tuple(row), int(bit)))
        if observables:
            for index, row in enumerate(self.observables.tolil().rows):
                factors.append(ParityFactor((*row, f"L{index}"), 0))
        return Network(factors)

    def sources(self, mechanism: int) -> list[Source]:
        """The lines of the error model that merged into a mechanism."""
        if self._origins is None:
            raise InputError("this problem came from a check matrix: mechanism j is its column j")
        check_integer(mechanism, "mechanism", maximum=self.num_mechanisms - 1)
        mechanism_of_error, line_of_error = self._origins
        text = str(self._dem).split("\n")
        return [
            Source(error, int(line_of_error[error]), text[line_of_error[error] - 1].strip())
            for error in np.flatnonzero(mechanism_of_error == mechanism).tolist()
        ]

    def with_priors(self, priors: Any) -> Self:
        """The same mechanisms with other probabilities."""
        return self.from_check_matrix(self.check_matrix, priors, self.observables)

    def to_dem(self) -> stim.DetectorErrorModel:
        """The problem as an error model: line j is mechanism j."""
        return error_model.write_model(self.check_matrix, self.observables, self.priors)

    def graphlike_dem(self) -> stim.DetectorErrorModel:
        """The model split into parts of at most two detectors, as matching needs it."""
        if self._circuit is not None:
            return error_model.model_of_circuit(self._circuit, decompose=True)
        dem = self.to_dem() if self._dem is None else self._dem.copy()
        widest = error_model.widest_part(dem)
        if widest > 2:
            raise InputError(
                f"the model is not graphlike: an error flips {widest} detectors, "
                "with no decomposition into parts of at most two"
            )
        return dem
