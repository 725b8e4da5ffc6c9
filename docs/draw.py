"""Draws the manual's diagrams and the tutorial's plot: python docs/draw.py"""

import doctest
import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from tnbp.support.plotting import figure

DOCS = Path(__file__).resolve().parent
_GREY, _BLUE, _GREEN, _ORANGE = "#e8e8e8", "#cfe2f3", "#d9ead3", "#fce5cd"
# A row of boxes: its height, the part of the width that it fills, its colour and its texts.
_BOXES = [
    (
        0,
        (0, 0.56),
        _GREY,
        [
            "Graphical model,\nor einsum",
            "Problem and\none syndrome",
            "Code over a\nquantum channel",
        ],
    ),
    (0, (0.6, 1), _GREY, ["Circuit, error model or check matrix"]),
    (
        1,
        (0, 0.56),
        _BLUE,
        ["A network of factors, and a semiring:\nreal, log, max-plus, min-plus, counts, your own"],
    ),
    (1, (0.6, 1), _BLUE, ["A decoder, planned once,\nand a batch of shots"]),
    (2, (0, 0.56), _GREEN, ["The query picks a strategy"]),
    (
        3,
        (0, 0.333),
        _ORANGE,
        ["plain and\nelimination\ndense tables", "relaxed\nbound, prune\nand search"],
    ),
    (
        3,
        (0.333, 1),
        _ORANGE,
        [
            "belief\npropagation\nmessages",
            "minimum\nrelax,\nthen sweep",
            "sweep\nover parity\nchecks",
            "compressed\nbounded\nbond",
        ],
    ),
    (
        4,
        (0, 1),
        _GREY,
        [
            "Best assignment or error,\nwith a proof or a bound",
            "Logical classes,\nmarginals, samples",
            "Helstrom, PGM and\nBPQM success",
        ],
    ),
]
_TITLES = ["Objects", "Entrances", "", "Algorithms", "Answers"]
_ARROWS = [(0.28, 0, 1), (0.8, 0, 1), (0.28, 1, 2), (0.28, 2, 3), (0.8, 1, 3), (0.5, 3, 4)]


def draw_architecture() -> None:
    with figure(DOCS / "images" / "architecture.png", size=(8, 4.6)) as canvas:
        axes = canvas.subplots()
        axes.set(xlim=(-0.15, 1), ylim=(len(_TITLES) - 0.6, -0.4))
        axes.set_axis_off()
        for row, title in enumerate(_TITLES):
            axes.text(-0.15, row, title, va="center", weight="bold")
        for row, (left, right), colour, texts in _BOXES:
            width = (right - left) / len(texts)
            for place, text in enumerate(texts):
                middle = left + (place + 0.5) * width
                axes.bar(middle, 0.66, width - 0.012, row - 0.33, color=colour)
                axes.text(middle, row, text, ha="center", va="center", size=9)
        for x, start, end in _ARROWS:
            axes.annotate("", (x, end - 0.35), (x, start + 0.35), arrowprops={"arrowstyle": "->"})


def run_tutorial() -> None:
    with TemporaryDirectory() as folder, chdir(folder):
        doctest.testfile(str(DOCS / "tutorial.md"), False, optionflags=doctest.ELLIPSIS)
        shutil.copy("decoders.png", DOCS / "images" / "tutorial.png")
        shutil.copy("network.png", DOCS / "images" / "factor-graph.png")


if __name__ == "__main__":
    draw_architecture()
    run_tutorial()
