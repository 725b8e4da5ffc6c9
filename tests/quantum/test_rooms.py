import re
from pathlib import Path

import pytest

from tnbp import quantum

ROOMS = ["channels", "circuits", "nodes", "optimal", "density", "bpqm", "polar"]
FOLDER = Path(quantum.__file__).parent


def test_every_folder_is_a_room():
    assert {path.parent.name for path in FOLDER.glob("*/*.py")} == set(ROOMS)


@pytest.mark.parametrize("room", ROOMS)
def test_imports_point_down(room):
    sources = (path.read_text(encoding="utf-8") for path in (FOLDER / room).glob("*.py"))
    used = {name for text in sources for name in re.findall(r"from tnbp\.quantum\.(\w+)", text)}
    assert used <= set(ROOMS[: ROOMS.index(room) + 1])
