"""The table that a study's report hands to a command, or prints as text."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Table(NamedTuple):
    """Headings and rows. The first column holds labels, and the others are aligned right."""

    title: str | None
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]

    def text(self) -> str:
        """The table with aligned columns."""
        cells = [[str(cell) for cell in row] for row in (self.columns, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = [
            "  ".join([label.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
            for label, *rest in cells
        ]
        return "\n".join(lines if self.title is None else [self.title, *lines])


def as_text(blocks: Iterable[str | Table]) -> str:
    """Tables and paragraphs as one text, for a result's `__str__`. Empty ones are left out."""
    texts = (block if isinstance(block, str) else block.text() for block in blocks)
    return "\n\n".join(text for text in texts if text)
