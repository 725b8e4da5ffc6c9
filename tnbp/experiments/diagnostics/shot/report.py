"""One shot in words and tables, from the values of `ShotInspection.to_dict`."""

import math
from collections.abc import Iterable
from typing import Any

from tnbp.experiments.tables import Table

Figures = dict[str, Any]

CHOSEN, TRUE_CLASS, BOTH = "chosen", "true class", "both"
_TIE = 1e-6  # in weight


def page(shot: Figures) -> list[str | Table]:
    """The outcome and its reason, the fired detectors, and the mechanisms of both errors."""
    sentences = "\n".join([outcome(shot), *_reasons(shot)])
    blocks: list[str | Table] = [sentences, _detector_table(shot)]
    return [*blocks, _mechanism_table(shot)] if shot["mechanisms"] else blocks


def outcome(shot: Figures) -> str:
    """What the decoder predicted, and whether that is right."""
    decoder, predicted, truth = shot["decoder"], shot["predicted_flips"], shot["true_flips"]
    if predicted is None:
        return f"{decoder} fails: it finds no error with this syndrome."
    if shot["failed"] is None:
        return f"{decoder} predicts {_flips(predicted)}. The true flips are not known."
    if shot["failed"]:
        return (
            f"{decoder} fails: it predicts {_flips(predicted)}, but the truth is {_flips(truth)}."
        )
    return f"{decoder} is right: it predicts {_flips(predicted)}."


def time_label(shot: Figures) -> str:
    """What to call the rounds."""
    return "Round (guessed)" if shot["rounds_guessed"] else "Round"


def holder(mechanism: Figures) -> str:
    """Which of the two errors a mechanism is in."""
    if mechanism["in_chosen"]:
        return BOTH if mechanism["in_true_class"] else CHOSEN
    return TRUE_CLASS


def cause(mechanism: Figures) -> str:
    """The likeliest gate behind a mechanism, or else its line in the error model."""
    causes = [fault["text"] for fault in mechanism["faults"]] or [
        f"line {source['line']}" + f" [{source['tag']}]" * bool(source["tag"])
        for source in mechanism["sources"]
    ]
    return "".join([*causes[:1], f" (+{len(causes) - 1})" * (len(causes) > 1)])


def targets(mechanism: Figures) -> str:
    """What a mechanism flips, as stim writes it."""
    return " ".join([*_named("D", mechanism["detectors"]), *_named("L", mechanism["observables"])])


def _named(letter: str, numbers: Iterable[int]) -> list[str]:
    return [f"{letter}{number}" for number in numbers]


def _flips(observables: list[int]) -> str:
    return f"a flip of {' '.join(_named('L', observables))}" if observables else "no flip"


def _weighed(error: Figures) -> str:
    count = len(error["mechanisms"])
    proof = "proved the least in its class" if error["proved"] else "not proved the least"
    return f"{count} mechanism{'s' * (count != 1)} of weight {error['weight']:.2f}, {proof}"


def _reasons(shot: Figures) -> list[str]:
    chosen, true_class, lines = shot["chosen"], shot["true_class"], []
    if chosen is not None and shot["decoder_gave_error"]:
        lines.append(f"Its error has {_weighed(chosen)}.")
    elif chosen is not None:
        lines.append(f"It names no error. The best of its class has {_weighed(chosen)}.")
    if true_class is not None:
        lines.append(f"The best error of the true class has {_weighed(true_class)}.")
    elif shot["failed"]:
        lines.append("No error of the model has this syndrome and the true flips.")
    if chosen is None or true_class is None:
        return lines
    excess = true_class["weight"] - chosen["weight"]
    if abs(excess) < _TIE:
        return [*lines, "The two are equally probable, so the decoder had to guess."]
    odds = f"{math.exp(min(abs(excess), 700)):.3g} times as probable"
    if excess < 0:
        return [*lines, f"The true class's error is {odds}: the decoder missed it."]
    verdict = "the syndrome misleads" if true_class["proved"] else "unless a lighter one exists"
    return [*lines, f"The chosen error is {odds}: {verdict}."]


def _detector_table(shot: Figures) -> str | Table:
    if not (fired := shot["fired"]):
        return "No detector fired."
    columns = {
        "Fired": [f"D{one['detector']}" for one in fired],
        time_label(shot): ["" if one["round"] is None else str(one["round"]) for one in fired],
        "Place": [", ".join(f"{value:g}" for value in one["place"]) for one in fired],
    }
    if not any(columns[time_label(shot)] + columns["Place"]):
        return f"Fired detectors: {' '.join(columns['Fired'])}"
    return _table(columns)


def _mechanism_table(shot: Figures) -> Table:
    order = [CHOSEN, TRUE_CLASS, BOTH]
    mechanisms = sorted(shot["mechanisms"], key=lambda one: order.index(holder(one)))
    has_gates = any(one["faults"] for one in mechanisms)
    return _table(
        {
            "Error": [holder(one) for one in mechanisms],
            "Mechanism": [str(one["mechanism"]) for one in mechanisms],
            "Prior": [f"{one['prior']:.2g}" for one in mechanisms],
            "Flips": [targets(one) for one in mechanisms],
            "Likeliest fault (+ others)" if has_gates else "Source": list(map(cause, mechanisms)),
        }
    )


def _table(columns: dict[str, list[str]]) -> Table:
    filled = {name: cells for name, cells in columns.items() if any(cells)}
    return Table(None, list(filled), list(zip(*filled.values(), strict=True)))
