"""A fit as a table and sentences, from the values of `ModelFit.to_dict`."""

from typing import Any

import numpy as np

from tnbp.experiments.tables import Table

Figures = dict[str, Any]

_ENDINGS = {
    "held-out": "the held-out likelihood no longer rose",
    "converged": "the likelihood had reached its maximum",
    "max_iterations": "that is the limit. The fit was still improving: raise {max_iterations}",
    "interrupted": "it was interrupted",
}
_ARGUMENTS = {"max_iterations": "max_iterations", "max_states": "max_states"}
_FLAGS = {"max_iterations": "--max-iterations", "max_states": "--max-states"}


def page(fit: Figures, *, flags: bool = False) -> tuple[str, Table, str]:
    """What was fitted, the two models, and the findings. Advice names `flags`, or arguments."""
    held_out = fit["held_out"]["shots"] if fit["held_out"] else 0
    sizes = (
        f"{fit['detectors']:,} detectors, {fit['mechanisms']:,} mechanisms, "
        f"{fit['parameters']:,} free priors\n"
        f"{fit['shots']:,} shots, of which {held_out:,} are held out"
    )
    return sizes, _table(fit), "\n".join(_findings(fit)).format(**_FLAGS if flags else _ARGUMENTS)


def _table(fit: Figures) -> Table:
    rates, held_out = fit["detector_rates"], fit["held_out"]
    rows = []
    for name, when in ("original", "before"), ("fitted", "after"):
        error = np.abs(np.subtract(rates[when], rates["observed"])).max(initial=0)
        rows.append([name, *([f"{held_out[when]:.4f}"] if held_out else []), f"{error:.3%}"])
    likelihood = ["Held-out ln P a shot"] if held_out else []
    return Table(None, ["Model", *likelihood, "Largest error in a detector's rate"], rows)


def _findings(fit: Figures) -> list[str]:
    """The gain, why the fit ended, and whether its likelihoods are exact."""
    lines = []
    if held_out := fit["held_out"]:
        lines.append(
            f"The held-out log-likelihood changed by {held_out['after'] - held_out['before']:+.4f} "
            f"± {held_out['standard_error']:.4f} a shot. Higher is better."
        )
    passes, reason = f"{fit['passes']} pass{'es' * (fit['passes'] != 1)}", _ENDINGS[fit["ending"]]
    lines.append(f"The fit ended after {passes} over the shots, because {reason}.")
    if fit["kept_pass"] == 0:
        lines.append("No pass improved on the start of the fit, so that model is kept.")
    elif fit["kept_pass"] < fit["passes"]:
        lines.append(f"The model of pass {fit['kept_pass']} is kept.")
    if fit["max_states"] is not None:
        lines.append(
            f"The sweep kept {fit['max_states']:,} states, so the likelihoods are lower bounds. "
            "A larger {max_states} tightens them."
        )
    return lines
