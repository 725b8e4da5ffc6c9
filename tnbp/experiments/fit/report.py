"""A fit as a table and sentences."""

import numpy as np

from tnbp.experiments.fit.result import ModelFit
from tnbp.experiments.tables import Table

_ENDINGS = {
    "held-out": "the held-out likelihood no longer rose",
    "converged": "the likelihood had reached its maximum",
    "max_iterations": "that is the limit. The fit was still improving: raise --max-iterations",
    "interrupted": "it was interrupted",
}


def sizes(fit: ModelFit) -> list[str]:
    """What was fitted, and to what."""
    held_out = 0 if fit.held_out is None else fit.held_out.shots
    return [
        f"{fit.problem.num_detectors:,} detectors, {fit.problem.num_mechanisms:,} mechanisms, "
        f"{fit.parameters:,} free priors",
        f"{fit.shots:,} shots, of which {held_out:,} are held out",
    ]


def table(fit: ModelFit) -> Table:
    """The columns, and a row for each of the two models."""
    rows: list[list[str]] = []
    for name, rates in ("original", fit.rates_before), ("fitted", fit.rates_after):
        row = [name, f"{np.abs(rates - fit.observed_rates).max(initial=0):.3%}"]
        if fit.held_out is not None:
            row.insert(1, f"{fit.held_out.after if rows else fit.held_out.before:.4f}")
        rows.append(row)
    likelihood = [] if fit.held_out is None else ["Held-out ln P a shot"]
    return Table(None, ["Model", *likelihood, "Largest error in a detector's rate"], rows)


def findings(fit: ModelFit) -> list[str]:
    """The gain, why the fit ended, and whether its likelihoods are exact."""
    lines = []
    if (held_out := fit.held_out) is not None:
        lines.append(
            f"The held-out log-likelihood changed by {held_out.after - held_out.before:+.4f} "
            f"± {held_out.standard_error:.4f} a shot. Higher is better."
        )
    passes = f"{fit.passes} pass{'es' * (fit.passes != 1)}"
    lines.append(f"The fit ended after {passes} over the shots, because {_ENDINGS[fit.ending]}.")
    if fit.kept_pass == 0:
        lines.append("No pass improved on the start of the fit, so that model is kept.")
    elif fit.kept_pass < fit.passes:
        lines.append(f"The model of pass {fit.kept_pass} is kept.")
    if fit.max_states is not None:
        lines.append(
            f"The sweep kept {fit.max_states:,} states, so the likelihoods are lower bounds. "
            "A larger --max-states tightens them."
        )
    return lines
