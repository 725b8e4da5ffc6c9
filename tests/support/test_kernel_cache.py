import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from contraction_orders.compiled.cache import cache_folder
from contraction_orders.compiled.fingerprint import fingerprint
from contraction_orders.compiled.jit import kernel as planner_kernel
from tnbp.support.compiled.jit import kernel, kernel_step

SOURCE = """
from typing import NamedTuple
import numpy as np

SCALE = 2
TABLE = np.array([1, 2])

class Pair(NamedTuple):
    first: int
    second: int

@step
def inner(x):
    return SCALE * Pair(x, TABLE[1]).first

@kernel
def outer(x):
    return inner(x) + 1
"""
DECORATORS = {"tnbp": (kernel, kernel_step), "planner": (planner_kernel, planner_kernel)}


def define(source=SOURCE, package="tnbp"):
    """A new dispatcher, as another process would have."""
    namespace = dict(zip(["kernel", "step"], DECORATORS[package], strict=True), __name__=__name__)
    exec(source, namespace)
    return namespace["outer"]


def run(value=5, **changes):
    outer = define(**changes)
    return outer(value), "loaded" if outer.stats.cache_hits else "compiled"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    return cache_folder()


@pytest.mark.parametrize("package", DECORATORS)
def test_a_caller_is_compiled_again_when_its_step_changes(folder, package):
    edited = SOURCE.replace("SCALE *", "SCALE +")
    runs = [run(source=source, package=package) for source in (SOURCE, SOURCE, edited, SOURCE)]
    assert runs == [(11, "compiled"), (11, "loaded"), (8, "compiled"), (11, "loaded")]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("SCALE = 2", "SCALE = 3"),
        ("SCALE = 2", "SCALE = 2.0"),
        ("[1, 2]", "[1, 3]"),
        ("first: int\n    second", "second: int\n    first"),
        ("@step", "@step(inline=False)"),
        ("@kernel", "@kernel(fastmath=True)"),
        ("+ 1", "+ 2"),
    ],
)
def test_whatever_changes_the_code_changes_the_name(old, new):
    assert fingerprint(define(SOURCE.replace(old, new))) != fingerprint(define())


def test_comments_and_other_kernels_leave_the_name_alone():
    longer = f"# a comment\n\n{SOURCE}\n@kernel\ndef other():\n    return 0\n"
    assert fingerprint(define(longer)) == fingerprint(define())


def test_signatures_that_print_alike_have_other_names():
    from collections import namedtuple

    pairs = [namedtuple("Pair", fields)(1, 2.0) for fields in ("a b", "b a")]
    frozen = np.zeros(2)
    frozen.flags.writeable = False
    values = [*pairs, frozen, np.zeros(2), np.zeros(4)[::2], np.zeros(2, np.float32)]
    assert len({fingerprint(numba.typeof(value)) for value in values}) == len(values)


def test_a_file_under_another_name_or_cut_short_is_not_loaded(folder):
    assert run(5) == (11, "compiled")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert run(0.25) == (1.5, "compiled")
    ((of_integers, content),) = before.items()
    (of_floats,) = set(folder.iterdir()) - {of_integers}
    of_floats.write_bytes(content)
    of_integers.write_bytes(content[:-100])
    assert [run(0.25), run(5)] == [(1.5, "compiled"), (11, "compiled")]
    assert [run(0.25), run(5)] == [(1.5, "loaded"), (11, "loaded")]


def test_a_failed_write_means_not_cached_and_names_the_setting(folder):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.warns(RuntimeWarning, match="NUMBA_CACHE_DIR"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
        try:
            first = run()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(folder.iterdir()) == []
    assert [first, run(), run()] == [(11, "compiled"), (11, "compiled"), (11, "loaded")]


def test_files_unused_for_months_are_removed(folder):
    folder.mkdir()
    for name in ("old.kernel", "recent.kernel", "old.txt"):
        (folder / name).touch()
        if name.startswith("old"):
            os.utime(folder / name, (0, 0))
    run()
    assert {path.name for path in folder.glob("[or]*")} == {"recent.kernel", "old.txt"}


def test_another_process_finds_the_kernel_and_nothing_lies_beside_the_source(folder):
    program = (
        "from contraction_orders.kernels.random import uniform; import numpy as np; "
        "uniform(np.ones(1, np.uint64)); print(len(uniform.stats.cache_hits))"
    )
    root = Path(__file__).parents[2]
    beside = set(root.glob("contraction_orders/**/*.nb[ic]"))
    hits = [subprocess.check_output([sys.executable, "-c", program], cwd=root) for _ in range(2)]
    assert list(map(int, hits)) == [0, 1]
    assert set(root.glob("contraction_orders/**/*.nb[ic]")) == beside


def test_a_folder_that_cannot_be_entered_only_warns(tmp_path, monkeypatch):
    def refuse(*arguments, **keywords):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "closed"))
    function = kernel(lambda x: x + 41)
    with monkeypatch.context() as closed, pytest.warns(RuntimeWarning, match="Permission denied"):
        for name in "mkdir", "glob", "read_bytes":
            closed.setattr(type(tmp_path), name, refuse)
        assert function(1) == 42
