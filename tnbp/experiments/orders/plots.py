"""The cost of the best tree against planning time."""

import os
from collections.abc import Sequence
from typing import NamedTuple

from tnbp.support.plotting import figure, plain


class Progress(NamedTuple):
    optimiser: str
    is_ours: bool
    seconds: list[float]
    log2_flops: list[float]


def plot_progress(curves: Sequence[Progress], path: str | os.PathLike[str], title: str) -> None:
    """Ours show each improvement; a peer shows its final answer."""
    costs = [curve.log2_flops[-1] for curve in curves]
    with figure(path, size=(7.6, 4.2)) as canvas:
        axes = canvas.subplots()
        for curve in curves:
            axes.step(
                curve.seconds,
                curve.log2_flops,
                where="post",
                label=f"{curve.optimiser} ({curve.log2_flops[-1]:.2f})",
                color="black" if curve.optimiser == "auto" else None,
                marker="o" if curve.is_ours else "D",
                markevery=[-1],
            )
        # The first trees of a search can be so bad that the last ones would be squeezed together.
        margin = 0.5 + 0.08 * (max(costs) - min(costs))
        axes.set_ylim(min(costs) - margin, max(costs) + margin)
        axes.set(xscale="log", xlabel="planning time (s)", ylabel="log2 flops", title=plain(title))
        canvas.legend(loc="outside right center", fontsize="small")
