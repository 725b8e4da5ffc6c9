"""stim circuits as text that loses nothing."""

import stim


def exact_circuit_text(circuit: stim.Circuit) -> str:
    """The circuit with its arguments in full. stim prints and pickles only six digits of each."""
    lines = []
    for step in circuit[:]:
        if isinstance(step, stim.CircuitRepeatBlock):
            lines += [f"REPEAT {step.repeat_count} {{", exact_circuit_text(step.body_copy()), "}"]
        elif arguments := step.gate_args_copy():
            gate, _, rest = str(step).rpartition("(")
            lines.append(f"{gate}({', '.join(map(repr, arguments))}){rest.partition(')')[2]}")
        else:
            lines.append(str(step))
    return "\n".join(lines)
