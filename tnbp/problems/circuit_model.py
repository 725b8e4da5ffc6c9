"""The detector error model of a circuit, by stim's analysis."""

import re
from contextlib import suppress
from functools import partial

import stim

from tnbp.problems.limits import (
    MAX_DETECTORS,
    MAX_NESTING,
    MAX_OBSERVABLES,
    MAX_QUBITS,
    MAX_TARGETS,
    check_size,
)
from tnbp.support.advice import advised
from tnbp.support.errors import InputError, InputTooLargeError

_MOST_NAMED = 8
_MOST_UNFOLDED_TARGETS = 1_000_000  # for a caller that would rather keep the loops


def _count_targets(circuit: stim.Circuit, depth: int) -> int:
    if depth > MAX_NESTING:
        raise InputTooLargeError(f"the circuit nests REPEAT more than {MAX_NESTING} deep")
    return sum(
        step.repeat_count * (1 + _count_targets(step.body_copy(), depth + 1))
        if isinstance(step, stim.CircuitRepeatBlock)
        else 1 + len(step.targets_copy())
        for step in circuit[:]
    )


def _refusal(explanation: str) -> InputError:
    """One line from the pages in which stim says why a circuit has no model."""
    summary = explanation.partition("\n")[0]
    culprits = re.findall(r"^ +([DL]\d+)(?: \[coords (\(.*\))\])?$", explanation, re.MULTILINE)
    kind = "L" if "non-deterministic observables" in explanation else "D"
    names = [f"{name} at {place}" if place else name for name, place in culprits if name[0] == kind]
    listed = ", ".join(names[:_MOST_NAMED]) + (", ..." if len(names) > _MOST_NAMED else "")
    named = f" ({listed})" if names else ""
    if kind == "L":
        return InputError(
            f"the circuit has non-deterministic observables{named}: they are random even without "
            "noise, so there is nothing to predict"
        )
    if "non-deterministic detectors" in summary:
        return advised(
            InputError,
            f"the circuit has non-deterministic detectors{named}, which are random even without "
            "noise",
            python="if they are gauge detectors, make the problem with "
            "DecodingProblem.from_circuit(circuit, allow_gauge_detectors=True)",
            flags="if they are gauge detectors, pass --allow-gauge-detectors",
        )
    return InputError(f"the circuit has no error model: {summary}")


def model_of_circuit(
    circuit: stim.Circuit,
    *,
    decompose: bool = False,
    allow_gauge_detectors: bool = False,
    folded: bool = False,
) -> stim.DetectorErrorModel:
    """The circuit's error model. Disjoint channels are approximated as sinter does.

    A caller that keeps the loops `folded` is spared the limits on their expanded size.
    """
    targets = _count_targets(circuit, 0)
    if not folded:
        check_size(targets, MAX_TARGETS, "targets", "the circuit")
        check_size(circuit.num_detectors, MAX_DETECTORS, "detectors", "the circuit")
    check_size(circuit.num_qubits, MAX_QUBITS, "qubits", "the circuit")
    check_size(circuit.num_observables, MAX_OBSERVABLES, "observables", "the circuit")
    analyse = partial(
        circuit.detector_error_model,
        decompose_errors=decompose,
        approximate_disjoint_errors=True,
        allow_gauge_detectors=allow_gauge_detectors,
    )
    try:
        return analyse()
    except (ValueError, IndexError) as error:
        if not decompose or "non-deterministic" in str(error):
            raise _refusal(str(error)) from error
        # stim splits an error of a folded loop only into errors of the same loop.
        has_loop = any(isinstance(step, stim.CircuitRepeatBlock) for step in circuit)
        if has_loop and targets <= (_MOST_UNFOLDED_TARGETS if folded else MAX_TARGETS):
            with suppress(ValueError, IndexError):
                return analyse(flatten_loops=True)
        raise InputError(
            "the model is not graphlike: stim cannot split its errors into parts "
            "of at most two detectors"
        ) from error


def unmeasured_observables(circuit: stim.Circuit) -> list[int]:
    """The observables with Pauli targets. A simulator knows their flips, but no record does."""
    found: set[int] = set()
    for step in circuit[:]:
        if isinstance(step, stim.CircuitRepeatBlock):
            found.update(unmeasured_observables(step.body_copy()))
        elif step.name == "OBSERVABLE_INCLUDE" and any(
            target.pauli_type != "I" for target in step.targets_copy()
        ):
            found.add(int(step.gate_args_copy()[0]))
    return sorted(found)
