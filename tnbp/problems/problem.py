"""A decoding problem: independent mechanisms, each flipping some detectors and observables."""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import scipy.sparse
import stim

from tnbp.codes.binary import as_binary_matrix
from tnbp.problems.circuit_model import model_of_circuit
from tnbp.problems.derived import Derivation, Parent
from tnbp.problems.error_lines import widest_part
from tnbp.problems.mechanisms import merge_priors, read_mechanisms
from tnbp.problems.model_writing import write_model
from tnbp.problems.origin import Origin, Source
from tnbp.problems.sectors import keep_one_basis
from tnbp.problems.shot_priors import shot_priors
from tnbp.support.checks import as_bits, as_probabilities, as_real_array, check_integer
from tnbp.support.errors import InputError

if TYPE_CHECKING:
    from tnbp.engine.network import Network
    from tnbp.problems.networks import NetworkParts


class DecodingProblem:
    """Independent error mechanisms, each of which flips some detectors and some observables.

    Make one with a ``from_`` method, which checks its input, and keep it unchanged.

    Args:
        check_matrix: (detectors, mechanisms) CSR matrix of uint8.
        observables: (observables, mechanisms) CSR matrix of uint8.
        priors: The probability of each mechanism, as float64.

    Attributes:
        check_matrix: Entry (d, j) is 1 if mechanism j flips detector d.
        observables: Entry (k, j) is 1 if mechanism j flips observable k.
        priors: The probability of each mechanism. Read-only.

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
        self._coordinates: np.ndarray | None = None
        self._derivation: Derivation | None = None

    @classmethod
    def from_circuit(cls, circuit: stim.Circuit, *, allow_gauge_detectors: bool = False) -> Self:
        """The problem of a stim circuit's detector error model.

        Args:
            circuit: A noisy circuit. Channels of disjoint errors, such as ``PAULI_CHANNEL_2``,
                are approximated by independent ones, as sinter does.
            allow_gauge_detectors: Accept detectors that are random even without noise. Each
                random bit becomes a mechanism of probability 1/2.

        Returns:
            The problem, with equal errors merged as in `from_dem`.

        Raises:
            InputError: If the circuit has no error model, or is too large to expand.
        """
        if not isinstance(circuit, stim.Circuit):
            raise InputError(f"from_circuit takes a stim.Circuit, not {type(circuit).__name__}")
        dem = model_of_circuit(circuit, allow_gauge_detectors=allow_gauge_detectors)
        problem = cls.from_dem(dem)
        problem._model().circuit = circuit.copy()
        return problem

    @classmethod
    def from_dem(cls, dem: stim.DetectorErrorModel) -> Self:
        """The problem of a stim detector error model.

        Args:
            dem: The model. A line is one mechanism, with or without ``^``.

        Returns:
            The problem. Lines that flip the same detectors and the same observables are merged.

        Raises:
            InputError: If `dem` is no error model, or is too large to expand.
        """
        if not isinstance(dem, stim.DetectorErrorModel):
            raise InputError(f"from_dem takes a stim.DetectorErrorModel, not {type(dem).__name__}")
        found = read_mechanisms(dem)
        problem = cls(found.check_matrix, found.observables, found.priors)
        problem._origin = Origin.of(dem, found)
        return problem

    @classmethod
    def from_check_matrix(
        cls, check_matrix: Any, priors: Any, observables: Any = None, *, coordinates: Any = None
    ) -> Self:
        """The problem whose mechanisms are the columns of a matrix, kept as given.

        Args:
            check_matrix: (detectors, mechanisms) zeros and ones: lists, an array or scipy sparse.
            priors: One probability for all mechanisms, or one for each.
            observables: (observables, mechanisms) zeros and ones. By default there are none.
            coordinates: (detectors, k) positions of the detectors, by convention with time last.

        Returns:
            The problem. It shares no memory with the arguments.

        Raises:
            InputError: If an entry is out of range, or the shapes disagree.
        """
        checks = as_binary_matrix(check_matrix, "check_matrix")
        count = checks.shape[1]
        if observables is None:
            observables = np.zeros((0, count), np.uint8)
        logicals = as_binary_matrix(observables, "observables")
        if logicals.shape[1] != count:
            raise InputError(
                f"observables has {logicals.shape[1]} columns, but check_matrix has {count}"
            )
        problem = cls(checks, logicals, _checked_priors(priors, count))
        if coordinates is not None:
            problem._coordinates = _checked_coordinates(coordinates, checks.shape[0])
        return problem

    @classmethod
    def from_network(cls, network: "Network") -> tuple[Self, np.ndarray]:
        """The problem and the syndrome of a network of priors and parity factors.

        Args:
            network: Variables of two states, with factors on single variables at any scale, and
                parity factors. An observed variable gets the prior 0 or 1, and one with no
                factor of its own gets 1/2.

        Returns:
            The problem and the syndrome. Mechanisms are in the order of ``network.variables``,
            and detectors in that of the parity factors. Variables "L0", "L1", ... as `network`
            makes them become the observables.

        Raises:
            InputError: If the network is of another kind. The message names the factor.
        """
        from tnbp.problems.networks import read_network  # decoding alone never needs the planner

        found = read_network(network)
        problem = cls.from_check_matrix(found.check_matrix, found.priors, found.observables)
        return problem, found.syndrome

    @property
    def num_detectors(self) -> int:
        """The number of detectors, which is the length of a syndrome."""
        return self.check_matrix.shape[0]

    @property
    def num_mechanisms(self) -> int:
        """The number of mechanisms, after merging."""
        return self.check_matrix.shape[1]

    @property
    def num_observables(self) -> int:
        """The number of logical observables."""
        return self.observables.shape[0]

    def __repr__(self) -> str:
        return (
            f"DecodingProblem(detectors={self.num_detectors}, "
            f"mechanisms={self.num_mechanisms}, observables={self.num_observables})"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_network_parts"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"_derivation": None, "_coordinates": None, **state})
        self.priors.flags.writeable = False

    @cached_property
    def _origin(self) -> Origin | None:
        return None if self._derivation is None else self._derivation.origin()

    def _sampled_circuit(self) -> stim.Circuit | None:
        """The circuit whose shots are this problem's: it has none once its priors change."""
        origin = self._origin
        if origin is None or origin.circuit is None or not origin.has(self.priors):
            return None
        return origin.circuit

    def _heralded_circuit(self) -> stim.Circuit | None:
        """The same, if it has heralds: independent mechanisms would get their shots far wrong."""
        whole: Any = self
        while whole._derivation is not None:  # spares a problem without heralds the derivation
            whole = whole._derivation.parent.problem
        has_heralds = whole._origin is not None and "HERALDED_" in str(whole._origin.circuit)
        return self._sampled_circuit() if has_heralds else None

    def detector_coordinates(self) -> np.ndarray:
        """The positions that the model or circuit gives its detectors.

        Returns:
            A (detectors, k) array, where k is the most coordinates that any detector has, and may
            be 0. A detector with fewer has NaN for the rest.
        """
        if self._coordinates is not None:
            return self._coordinates.copy()
        if self._derivation is not None:
            return self._derivation.coordinates()
        if self._origin is None:
            return np.zeros((self.num_detectors, 0))
        return self._origin.coordinates()

    def detector_rates(self) -> np.ndarray:
        """How often each detector fires, according to the priors.

        Returns:
            For each detector, the probability that an odd number of its mechanisms happen.
        """
        entries = self.check_matrix.tocoo()
        rates = merge_priors(self.priors[entries.col], entries.row)
        return np.pad(rates, (0, self.num_detectors - len(rates)))

    def network(self, syndrome: Any, *, observables: bool = False) -> "Network":
        """The network of the priors and of one parity factor a detector.

        Args:
            syndrome: One bit for each detector.
            observables: Add the variables "L0", "L1", ..., which hold the observables' values.

        Returns:
            A network whose variable j is 1 where mechanism j happens.

        Raises:
            InputError: If the syndrome has the wrong length, or an entry is not a bit.
        """
        bits = as_bits(syndrome, "syndrome")
        if bits.shape != (self.num_detectors,):
            raise InputError(
                f"the syndrome has shape {bits.shape}, but the problem has "
                f"{self.num_detectors} detectors"
            )
        return self._network_parts.network(bits, observables)

    @cached_property
    def _network_parts(self) -> "NetworkParts":
        from tnbp.problems.networks import NetworkParts  # decoding alone never needs the planner

        return NetworkParts(self.check_matrix, self.observables, self.priors)

    def sources(self, mechanism: int) -> list[Source]:
        """The lines of the error model that merged into a mechanism.

        Args:
            mechanism: Its column in `check_matrix`.

        Returns:
            For each line, its `line` number in ``str(dem)``, its `text` and `tag`, and `error`,
            its place among the errors of the flattened model. The text is the original one, also
            after `with_priors`.

        Raises:
            InputError: If there is no such mechanism, or the problem came from a check matrix.
        """
        origin = self._model()
        check_integer(mechanism, "mechanism", maximum=self.num_mechanisms - 1)
        return origin.sources(mechanism)

    def with_priors(self, priors: Any) -> Self:
        """The same mechanisms with other probabilities.

        Args:
            priors: One probability for all mechanisms, or one for each.

        Returns:
            A new problem, which keeps the coordinates, sources, tags and decomposition of this one.

        Raises:
            InputError: If a prior is not a probability, or their number is wrong.
        """
        problem = copy.copy(self)
        problem.priors = _checked_priors(priors, self.num_mechanisms)
        problem.priors.flags.writeable = False
        return problem

    def one_basis(self) -> tuple["DecodingProblem", np.ndarray]:
        """The smaller problem that keeps only the detectors in the basis of the observables.

        It decodes faster, but ignores what the other detectors say about Y errors. It keeps the
        heralds of erasures, and any detector that could belong to either basis. Coordinates, tags
        and ``^`` carry over.

        Returns:
            The problem, and the numbers of its detectors in this one, in rising order. Decode
            ``syndromes[:, detectors]`` with it.

        Raises:
            InputError: If there are no observables, or no detectors can be left out.
        """

        def decomposed(is_needed: bool) -> stim.DetectorErrorModel | None:
            if (origin := self._origin) is None or origin.circuit is None:
                return origin and origin.dem
            return self.source_dem() if is_needed else None

        kept = keep_one_basis(self.check_matrix, self.observables, self.priors, decomposed)
        problem = DecodingProblem(kept.check_matrix, kept.observables, kept.priors)
        problem._derivation = Derivation(
            Parent(self, keeps_circuit=True),
            detectors=kept.detectors.copy(),
            mechanisms=kept.mechanisms,
            columns=kept.columns,
            observed=len(kept.mechanisms),
            carried=np.zeros(0, np.int64),
        )
        return problem, kept.detectors

    def _on_detectors(self, detectors: np.ndarray) -> "DecodingProblem":
        """The same mechanisms on these detectors, which must be all that they flip."""
        problem = DecodingProblem(self.check_matrix[detectors], self.observables, self.priors)
        every = np.arange(self.num_mechanisms)
        problem._derivation = Derivation(
            Parent(self, keeps_circuit=True), detectors, every, every, len(every), every[:0]
        )
        return problem

    def shot_priors(
        self,
        *,
        tags: Mapping[str, Any] | None = None,
        lines: Mapping[int, Any] | None = None,
        errors: Mapping[int, Any] | None = None,
    ) -> np.ndarray:
        """Priors for each shot, from what soft readout or erasure flags say about some errors.

        Each key stands for some errors of the flattened model. Its value replaces their
        probabilities: a number for every shot, a (shots,) array, or a (shots, errors) array with
        a column for each of them in the model's order. All other errors keep their probabilities,
        and the errors then merge as usual. Where keys overlap, `errors` comes before `lines`, and
        `lines` before `tags`.

        Args:
            tags: Values for the errors with a tag, as in ``error[readout](0.01) D0 D1``.
            lines: Values for the errors on a line of ``str(dem)``, counted from 1. A line in a
                ``repeat`` block is one error a round.
            errors: Values for single errors, numbered from 0 in the flattened model.

        Returns:
            (shots, mechanisms) priors for a decoder's ``decode_batch(..., priors=)``, or one vector
            if every value is a number.

        Raises:
            InputError: If a key names no error, a value has the wrong shape or is no probability,
                or the problem came from a check matrix.
            TooCostlyError: If the result would take over 4 GiB.

        >>> dem = stim.DetectorErrorModel("error[readout](0.01) D0\\nerror(0.1) D0")
        >>> DecodingProblem.from_dem(dem).shot_priors(tags={"readout": [0, 0.25, 0.5]}).round(6)
        array([[0.1],
               [0.3],
               [0.5]])
        """
        given = ({} if keys is None else keys for keys in (tags, lines, errors))
        return shot_priors(self._model(), self.priors, *given)

    def to_dem(self) -> stim.DetectorErrorModel:
        """The problem as a plain error model.

        Returns:
            A model whose line j is mechanism j. It has coordinates, but no tags and no ``^``.
        """
        coordinates = self.detector_coordinates()
        return write_model(self.check_matrix, self.observables, self.priors, coordinates)

    def source_dem(self) -> stim.DetectorErrorModel:
        """The model that the problem came from, at the problem's priors.

        Returns:
            The original lines with their coordinates, tags and ``^``. If the priors have changed,
            loops are unrolled, and lines that merged share their new prior in their old
            proportions. A circuit's errors are decomposed where stim can do so. A problem from a
            check matrix gives `to_dem`.
        """
        try:
            return self._decomposed()
        except InputError:
            return self._model().model_at(self.priors)

    def graphlike_dem(self) -> stim.DetectorErrorModel:
        """The model as matching needs it.

        Returns:
            The model with every error split by ``^`` into parts of at most two detectors.

        Raises:
            InputError: If the model has no such decomposition.
        """
        dem = self._decomposed()
        if (widest := widest_part(dem)) > 2:
            raise InputError(
                f"the model is not graphlike: an error flips {widest} detectors, "
                "with no decomposition into parts of at most two"
            )
        return dem

    def _decomposed(self) -> stim.DetectorErrorModel:
        if self._origin is None:
            return self.to_dem()
        flips = scipy.sparse.vstack([self.check_matrix, self.observables], "csr")
        return self._origin.decomposed_at(self.priors, flips)

    def _model(self) -> Origin:
        if self._origin is None:
            raise InputError("this problem came from a check matrix: mechanism j is its column j")
        return self._origin


def require_noise(problem: DecodingProblem, subject: str = "error model") -> None:
    """Refuse a problem in which nothing can happen, before recorded shots are blamed for it."""
    if not problem.priors.any():
        raise InputError(
            f"the {subject} has no noise: no error in it flips a detector or an observable, so it "
            "cannot explain recorded shots. Give a noisy circuit or its error model"
        )


def _checked_priors(priors: Any, count: int) -> np.ndarray:
    values = as_probabilities(priors, "priors")
    if values.shape not in ((), (count,)):
        raise InputError(
            f"priors must be a scalar or one for each of the {count} columns, "
            f"not of shape {values.shape}"
        )
    return np.full(count, values)


def _checked_coordinates(coordinates: Any, detectors: int) -> np.ndarray:
    table = as_real_array(coordinates, "coordinates").astype(np.float64)
    if table.ndim != 2 or len(table) != detectors:
        raise InputError(f"coordinates must have shape ({detectors}, k), not {table.shape}")
    if np.isinf(table).any() or (np.isnan(table[:, :-1]) & ~np.isnan(table[:, 1:])).any():
        raise InputError("coordinates must be finite, except for NaN at the end of a short row")
    return table
