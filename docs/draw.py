"""Draws the manual's diagrams and the tutorial's plot: python docs/draw.py"""

import doctest
import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from tnbp.support.plotting import figure

DOCS = Path(__file__).resolve().parent
_ROWS = {
    "Objects": [
        "Decoding problem\nand syndrome",
        "Graphical model,\nor einsum",
        "Code over a\nquantum channel",
    ],
    "Network": ["Factors: dense tables and parity checks"],
    "Semiring": ["real, log\nsums", "max-plus, min-plus\noptima", "counts, booleans,\nyour own"],
    "Strategy": [
        "plain\nalong a tree",
        "elimination\nmany small tables",
        "sweep\nparity checks",
        "minimum\nrelax, then sweep",
        "compressed\nbounded bond",
    ],
    "Answers": [
        "Most probable error,\nwith a proof",
        "Logical classes,\nmarginals, samples",
        "Helstrom, PGM and\nBPQM success",
    ],
}
_COLOURS = ["#e8e8e8", "#cfe2f3", "#d9ead3", "#fce5cd", "#e8e8e8"]


def draw_architecture() -> None:
    with figure(DOCS / "images" / "architecture.png", size=(8, 4.2)) as canvas:
        axes = canvas.subplots()
        axes.set(xlim=(-0.13, 1), ylim=(len(_ROWS) - 0.6, -0.4))
        axes.set_axis_off()
        centred: dict[str, Any] = {"ha": "center", "va": "center", "size": 9}
        for row, (title, boxes) in enumerate(_ROWS.items()):
            axes.text(-0.13, row, title, va="center", weight="bold")
            for place, text in enumerate(boxes):
                middle = (place + 0.5) / len(boxes)
                axes.bar(middle, 0.62, 1 / len(boxes) - 0.012, row - 0.31, color=_COLOURS[row])
                axes.text(middle, row, text, **centred)
            if row:
                axes.annotate(
                    "", (0.5, row - 0.33), (0.5, row - 0.67), arrowprops={"arrowstyle": "->"}
                )


def run_tutorial() -> None:
    with TemporaryDirectory() as folder, chdir(folder):
        doctest.testfile(str(DOCS / "tutorial.md"), False, optionflags=doctest.ELLIPSIS)
        shutil.copy("decoders.png", DOCS / "images" / "tutorial.png")
        shutil.copy("network.png", DOCS / "images" / "factor-graph.png")


if __name__ == "__main__":
    draw_architecture()
    run_tutorial()
