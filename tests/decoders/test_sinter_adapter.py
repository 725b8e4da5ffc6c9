import pickle
import subprocess
import sys

import numpy as np
import pytest
import sinter
import stim

import tnbp
from tnbp.experiments.statistics import binomial_interval

# A repetition code of three bits: majority voting fails when two or three of them flip.
CIRCUIT = stim.Circuit("""
    X_ERROR(0.2) 0 1 2
    M 0 1 2
    DETECTOR rec[-1] rec[-2]
    DETECTOR rec[-2] rec[-3]
    OBSERVABLE_INCLUDE(0) rec[-1]
""")
FAILURE_RATE = 3 * 0.2**2 * 0.8 + 0.2**3


def assert_optimal(statistics, names):
    assert sorted(entry.decoder for entry in statistics) == sorted(names)
    for entry in statistics:
        low, high = binomial_interval(entry.errors, entry.shots, level=1 - 1e-9)
        assert (entry.shots, entry.discards) == (3000, 0)
        assert low < FAILURE_RATE < high


def predict(decoder, dem, shots):
    compiled = pickle.loads(pickle.dumps(decoder)).compile_decoder_for_dem(
        dem=stim.DetectorErrorModel(dem)
    )
    predictions = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=np.uint8(shots))
    assert predictions.dtype == np.uint8
    return predictions.tolist()


@pytest.mark.parametrize("name", ["tnbp-map", "tnbp-ml", "tnbp-bposd"])
def test_packed_predictions_are_little_endian_with_zero_padding(name):
    dem = "error(0.1) D0 L0\nerror(0.1) D9 L9"
    shots = [[1, 0b11111100], [0, 2], [0, 0]]
    assert predict(tnbp.sinter_decoders()[name], dem, shots) == [[1, 0], [0, 2], [0, 0]]


def test_infeasible_shots_are_scored_unless_discarding_is_asked_for():
    dem, shots = "error(0.1) D0 L0\ndetector D1", [[1], [2]]
    assert predict(tnbp.sinter_decoders()["tnbp-map"], dem, shots) == [[1], [0]]
    discarding = tnbp.sinter_decoders("map,bposd", discard_unproved=True)
    assert list(discarding) == ["tnbp-map-discard", "tnbp-bposd-discard"]
    for decoder in discarding.values():
        assert predict(decoder, dem, shots) == [[1, 0], [0, 1]]


def test_unproved_shots_can_be_discarded():
    noise = {"after_clifford_depolarization": 0.02, "before_measure_flip_probability": 0.02}
    circuit = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=3, **noise)
    dem = circuit.detector_error_model()
    shots = circuit.compile_detector_sampler(seed=0).sample(40, bit_packed=True)
    direct = tnbp.MapDecoder(tnbp.DecodingProblem.from_dem(dem), budget=1)
    exact = direct.decode_batch(shots, bit_packed=True).exact
    assert not exact.all()
    (decoder,) = tnbp.sinter_decoders("map:budget=1", discard_unproved=True).values()
    assert [not row[-1] for row in predict(decoder, str(dem), shots)] == exact.tolist()


def test_collect_with_worker_processes():
    decoders = tnbp.sinter_decoders()
    statistics = sinter.collect(
        num_workers=2,
        tasks=[sinter.Task(circuit=CIRCUIT)],
        decoders=list(decoders),
        custom_decoders=decoders,
        max_shots=3000,
    )
    assert_optimal(statistics, decoders)


def test_sinters_command_line_finds_the_decoders(tmp_path):
    CIRCUIT.to_file(tmp_path / "code.stim")
    arguments = """collect --circuits code.stim --decoders tnbp-map --processes 1 --quiet
        --custom_decoders_module_function tnbp:sinter_decoders
        --max_shots 3000 --max_errors 3000 --save_resume_filepath stats.csv"""
    code = "from sinter._command._main import main; main()"
    subprocess.run([sys.executable, "-c", code, *arguments.split()], cwd=tmp_path, check=True)
    assert_optimal(sinter.read_stats_from_csv_files(tmp_path / "stats.csv"), ["tnbp-map"])


def test_a_discarding_decoder_still_predicts_every_shot():
    decoders = tnbp.sinter_decoders("map", discard_unproved=True)
    predictions = sinter.predict_observables(
        dem=stim.DetectorErrorModel("error(0.1) D0 L0\ndetector D1"),
        dets=np.array([[1, 0], [0, 1]], bool),
        decoder="tnbp-map-discard",
        custom_decoders=decoders,
    )
    assert predictions.tolist() == [[True], [False]]


def test_own_decoders_are_built_for_each_of_sinters_models():
    other = tnbp.DecodingProblem.from_check_matrix([[1, 1]] * 3, 0.1)
    given = {"a": tnbp.MapDecoder, "b": lambda p: tnbp.MapDecoder(p), "c": tnbp.MapDecoder(other)}
    decoders = tnbp.sinter_decoders(given)
    assert list(decoders) == ["tnbp-a", "tnbp-b", "tnbp-c"]
    for decoder in pickle.loads(pickle.dumps(decoders)).values():
        assert predict(decoder, "error(0.1) D0 L0", [[1], [0]]) == [[1], [0]]
