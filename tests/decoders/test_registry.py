import subprocess
import sys

import numpy as np
import pytest

import tnbp
from tnbp.decoders.registry import DecoderSpec, make_decoder, parse_decoders

PROBLEM = tnbp.DecodingProblem.from_check_matrix([[1, 1]], 0.1)


def test_options_reach_the_decoder():
    assert make_decoder("bposd", PROBLEM).decode([1]).feasible[0]
    assert not make_decoder("bposd:osd=none", PROBLEM).decode([1]).feasible[0]
    assert not make_decoder("bposd", PROBLEM, osd=None).decode([1]).feasible[0]


def test_each_decoder_takes_the_defaults_that_it_knows_and_its_own_options_win():
    names = " MAP, bposd0,bposd:osd-order=3:scaling=0.5, matching,"
    specs = parse_decoders(names, budget=7, osd_order=5, osd="sweep", max_states=None)
    assert [(spec.label, spec.options) for spec in specs] == [
        ("map", {"budget": 7}),
        ("bposd0", {"osd": "zero", "osd_order": 5}),
        ("bposd:osd-order=3:scaling=0.5", {"osd": "sweep", "osd_order": 3, "scaling": 0.5}),
        ("matching", {}),
    ]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("mwpm", "unknown decoder 'mwpm': choose from map"),
        ("bp,bp", "twice"),
        (",", "no decoder"),
        ("bposd:60", "option=value"),
        ("bposd:order=60", "no option 'order'.*osd_order"),
        ([3], "string"),
    ],
)
def test_bad_names_are_explained(names, message):
    with pytest.raises(tnbp.InputError, match=message):
        parse_decoders(names)


def test_ml_prunes_only_wide_models_unless_told_to_be_exact():
    checks = np.random.default_rng(0).random((50, 100)) < 0.3
    wide = tnbp.DecodingProblem.from_check_matrix(checks, 0.01, checks[:1] ^ True)
    assert make_decoder("ml", PROBLEM).width is not None
    assert make_decoder("ml", wide).width is None
    with pytest.raises(tnbp.TooCostlyError, match="max_states"):
        make_decoder("ml:max_states=none", wide)


def test_a_shared_number_of_states_spares_a_decoder_with_a_bond():
    pruned, compressed = parse_decoders("ml,ml:max_bond=4", max_states=8)
    assert (pruned.options, compressed.options) == ({"max_states": 8}, {"max_bond": 4})


def test_values_are_numbers_words_or_text():
    options = DecoderSpec.parse("bp:iterations=1e3:keep_llrs=True:scaling=adaptive").options
    assert options == {"osd": None, "iterations": 1000, "keep_llrs": True, "scaling": "adaptive"}


def test_naming_decoders_loads_no_decoder():
    code = (
        "import sys, tnbp.decoders.registry as registry; "
        "registry.parse_decoders(registry.DECODER_NAMES); sys.exit('numba' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
