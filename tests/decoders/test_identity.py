import subprocess
import sys
import threading
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np
import pymatching
import pytest
import scipy.sparse
import sinter

import tnbp
from tnbp.decoders.identity import settings_digest
from tnbp.decoders.registry import DecoderSpec

PROBLEM = tnbp.DecodingProblem.from_check_matrix([[1, 1]], 0.1)


class Weighted(tnbp.Decoder):
    def __init__(self, problem, weights=None):
        super().__init__(problem)

    def predict(self, syndromes):
        return np.zeros((len(syndromes), 0))


class Configured(sinter.Decoder):
    def __init__(self, setting):
        self.setting, self.lock = setting, threading.Lock()


@dataclass(frozen=True, slots=True)
class Settings:
    depth: int

    def build(self, problem):
        return Weighted(problem, self.depth)


def in_a_script(source):
    names = {"__name__": "__main__", "tnbp": tnbp}
    exec(source, names)
    return names["build"]


def subclass(k):
    class Mine(Weighted):
        depth = k

    return Mine


KINDS = {
    "numpy integer": lambda k: partial(tnbp.BpOsdDecoder, iterations=np.int64(k)),
    "positional": lambda k: Weighted(PROBLEM, k),
    "list": lambda k: partial(Weighted, weights=[1, (2, k)]),
    "large array": lambda k: partial(Weighted, weights=np.arange(9_999) == 5_000 + k),
    "sparse": lambda k: Configured(scipy.sparse.eye(3) * k),
    "generator": lambda k: Configured(np.random.default_rng(k)),
    "set": lambda k: Configured({"a", "b", "c", str(k)}),
    "inner decoder": lambda k: Configured(DecoderSpec.of(partial(Weighted, weights=k))),
    "closure": lambda k: lambda problem: Weighted(problem, k),
    "default": lambda k: lambda problem, depth=k: Weighted(problem, depth),
    "bound method": lambda k: Settings(k).build,
    "class attribute": subclass,
    "constant": lambda k: in_a_script(f"build = lambda p: tnbp.BpOsdDecoder(p, iterations={k})"),
    "global": lambda k: in_a_script(f"K = {k}\nbuild = lambda p: tnbp.BpOsdDecoder(p, osd=K)"),
    "sinter's": lambda k: sinter.BUILT_IN_DECODERS["pymatching" + "-correlated" * (k - 1)],
}


@pytest.mark.parametrize("kind", KINDS)
def test_equal_settings_agree_and_others_differ(kind):
    if kind == "sinter's" and "pymatching-correlated" not in sinter.BUILT_IN_DECODERS:
        pytest.skip("this sinter has no correlated matching")
    one, again, other = (settings_digest(KINDS[kind](k)) for k in (1, 1, 2))
    assert None is not one == again != other


def test_digests_are_the_same_in_another_process():
    program = (
        f"import runpy; kinds = runpy.run_path({str(Path(__file__))!r}, run_name={__name__!r})\n"
        "print(*(kinds['settings_digest'](make(1)) for make in kinds['KINDS'].values()))"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert printed.split() == [settings_digest(make(1)) for make in KINDS.values()]


def test_threads_and_unused_globals_are_no_settings():
    assert len({settings_digest(partial(tnbp.MapDecoder, threads=k)) for k in (1, 2)}) == 1
    scripts = (f"priors = {k}\nbuild = lambda p: p.priors" for k in (1, 2))
    assert len({settings_digest(in_a_script(script)) for script in scripts}) == 1


def test_what_cannot_be_read_has_no_digest():
    assert settings_digest(Configured(pymatching.Matching())) is None


def test_a_numpy_option_shows_in_the_label():
    assert DecoderSpec.of(KINDS["numpy integer"](7)).label == "BpOsdDecoder:iterations=7"


def test_classes_made_by_type_differ_by_their_attributes():
    made = [type("Tuned", (tnbp.Decoder,), {"order": order}) for order in (1, 2, 1)]
    first, second, again = map(settings_digest, made)
    assert first == again != second


def test_a_setting_in_a_submodule_counts():
    project = ModuleType("my_project")
    project.config = ModuleType("my_project.config")
    project.config.project = project
    digests = []
    for order in (1, 2, 1):
        project.config.ORDER = order
        digests.append(settings_digest(lambda problem: project.config.ORDER))
    assert digests[0] == digests[2] != digests[1]
