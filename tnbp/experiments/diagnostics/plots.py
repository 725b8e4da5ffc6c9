"""Beliefs by iteration."""

import os

import numpy as np

from tnbp.support.plotting import figure, plain


def plot_beliefs(
    path: str | os.PathLike[str],
    mechanisms: np.ndarray,
    beliefs: np.ndarray,
    exact: np.ndarray | None,
    heading: str,
) -> None:
    """The (iterations, mechanisms) beliefs, and their last row beside the exact marginals."""
    colours = [f"C{place}" for place in range(len(mechanisms))]
    with figure(path, size=(9, 4)) as canvas:
        history, last = canvas.subplots(1, 2, width_ratios=[3, 2])
        for place, colour in enumerate(colours):
            # Ever thinner lines, so that equal beliefs all stay in view.
            history.plot(beliefs[:, place], color=colour, linewidth=max(1.0, 6.0 * 0.65**place))
        history.locator_params(axis="x", integer=True)
        labels = [str(mechanism) for mechanism in mechanisms]
        last.bar(labels, beliefs[-1], color=colours, label="BP, last iteration")
        if exact is not None:
            last.plot(labels, exact, "kD", markersize=5, label="Exact marginal")
        last.tick_params(axis="x", labelrotation=45 if max(mechanisms, default=0) > 999 else 0)
        for axes, name in ((history, "Iteration"), (last, "Mechanism")):
            axes.set(xlabel=name, ylabel="Probability of the mechanism", ylim=(0, 1.03))
            axes.axhline(0.5, color="black", linestyle=":", linewidth=1, label="Hard decision")
        canvas.legend(*last.get_legend_handles_labels(), loc="outside lower center", ncols=3)
        canvas.suptitle(plain(heading))
