"""Users' own decoders, and other packages', behind the registry."""

import pickle
from functools import partial

import numpy as np
import pymatching
import pytest
import sinter
import stim

import tnbp
from tnbp.decoders.base import Decoder, pack_rows
from tnbp.decoders.foreign import load_custom_decoders
from tnbp.decoders.registry import DecoderSpec, make_decoder, parse_decoders

CIRCUIT = stim.Circuit.generated(
    "surface_code:rotated_memory_z", distance=3, rounds=2, after_clifford_depolarization=0.02
)
PROBLEM = tnbp.DecodingProblem.from_circuit(CIRCUIT)
SHOTS = CIRCUIT.compile_detector_sampler(seed=1).sample(200)
MATCHING = pymatching.Matching(CIRCUIT.detector_error_model(decompose_errors=True))
CHAIN = tnbp.DecodingProblem.from_check_matrix([[1, 1, 0], [0, 1, 1]], 0.1, [[1, 0, 0]])


class Copies(Decoder):
    def __init__(self, problem, detector=0, *, threads=None):
        super().__init__(problem, threads=threads)
        self.detector = detector

    def predict(self, syndromes):
        return syndromes[:, self.detector]


class Packed(Decoder):
    def _decode_packed(self, packed, priors):
        return tnbp.DecodingResult(
            observables=packed[:, :1] & 8 > 0, feasible=np.ones(len(packed), bool)
        )


class ViaFiles(sinter.Decoder):
    def decode_via_files(self, **files):
        sinter.BUILT_IN_DECODERS["pymatching"].decode_via_files(**files)


@pytest.mark.parametrize(
    "given", [Copies(PROBLEM, 3), partial(Copies, detector=3), lambda p: Copies(p, 3), Packed]
)
def test_every_kind_builds_after_pickling(given):
    decoder = pickle.loads(pickle.dumps(DecoderSpec.of(given))).build(PROBLEM)
    result = pickle.loads(pickle.dumps(decoder)).decode_batch(SHOTS)
    assert result.observables.dtype == bool
    assert np.array_equal(result.observables, SHOTS[:, 3:4]) and result.feasible.all()


@pytest.mark.parametrize(
    "given",
    [
        sinter.BUILT_IN_DECODERS["pymatching"],
        ViaFiles(),
        ViaFiles,
        lambda problem: pymatching.Matching(problem.graphlike_dem()),
    ],
)
def test_other_packages_give_their_own_predictions(given):
    decoder = make_decoder(given, PROBLEM)
    assert np.array_equal(decoder.decode_batch(SHOTS).observables, MATCHING.decode_batch(SHOTS))
    assert decoder.decode_batch(SHOTS[:0]).observables.shape == (0, 1)


def test_a_built_decoder_is_used_as_it_is_or_as_a_template():
    built = Copies(PROBLEM, 1)
    spec = DecoderSpec.of(built)
    assert spec.build(PROBLEM.with_priors(0.1)) is built
    with pytest.raises(tnbp.InputError, match="was built for"):
        spec.build(CHAIN)
    again = pickle.loads(pickle.dumps(spec)).build(CHAIN, threads=3, rebuild=True)
    assert (again.problem, again.detector, again.threads) == (CHAIN, 1, 3)


def test_errors_give_observables_weights_and_feasibility():
    result = Copies(CHAIN).result_from_errors([[1, 0], [1, 0]], [[1, 0, 0], [0, 1, 0]])
    assert result.observables.tolist() == [[True], [False]]
    assert result.feasible.tolist() == [True, False]
    assert result.weights == pytest.approx(np.log(9))


def test_priors_reach_only_a_decoder_that_asks_for_them():
    class Soft(Decoder):
        takes_priors = True

        def predict(self, syndromes, priors=None):
            return priors[:, :1] > 0.5

    assert Soft(CHAIN).decode([0, 0], priors=[0.9, 0.1, 0.1]).observables.tolist() == [[True]]
    with pytest.raises(tnbp.InputError, match="takes no priors"):
        Copies(CHAIN).decode([0, 0], priors=[0.9, 0.1, 0.1])


def test_mistakes_in_a_decoder_are_named():
    with pytest.raises(TypeError, match="predict"):
        Decoder(CHAIN)
    with pytest.raises(tnbp.InputError, match=r"Copies must predict .* \(1, 1\), not \(1, 2\)"):
        Copies(CHAIN, slice(None)).decode([0, 0])
    with pytest.raises(tnbp.InputError, match="must return a tnbp"):
        make_decoder(lambda problem: None, CHAIN)


def test_labels_and_stored_names_tell_settings_apart():
    specs = parse_decoders([Copies, partial(Copies, detector=2), "map"])
    assert [spec.label for spec in specs] == ["Copies", "Copies:detector=2", "map"]
    assert specs[1].name.endswith("test_own_decoders.Copies:detector=2")


def test_custom_decoders_load_from_the_working_directory(tmp_path, monkeypatch):
    (tmp_path / "own_ones.py").write_text("def some(): return {'Mine': 'bposd0'}\nnone = dict")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path / "elsewhere")
    custom = load_custom_decoders(["own_ones:some"])
    assert [spec.name for spec in parse_decoders("Mine,bp", custom=custom)] == ["bposd0", "bp"]
    for reference, message in {
        "own_ones": "MODULE:FUNCTION",
        "own_ones:other": "AttributeError",
        "own_ones:none": "dictionary",
        "absent_module:some": "ModuleNotFoundError",
    }.items():
        with pytest.raises(tnbp.InputError, match=message):
            load_custom_decoders([reference])


@pytest.mark.parametrize("width", [0, 1, 8, 13, 256, 257, 264])
def test_rows_pack_as_numpy_packs_them(width):
    bits = np.random.default_rng(width).random((width, 5)).T < 0.5
    for rows in (bits, bits[:0]):
        assert np.array_equal(pack_rows(rows), np.packbits(rows, axis=1, bitorder="little"))
