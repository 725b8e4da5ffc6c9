"""A table that a study's report hands to a command."""

from collections.abc import Sequence
from typing import NamedTuple


class TitledTable(NamedTuple):
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]
