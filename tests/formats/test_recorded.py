import io

import numpy as np
import pytest
import stim

import tnbp
from tnbp.formats.shots.plausibility import ShotInspector
from tnbp.formats.shots.recorded import joined_rows
from tnbp.formats.shots.selection import selected, shot_numbers

NOISE = {"after_clifford_depolarization": 0.003, "before_measure_flip_probability": 0.003}
MEMORY = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=3, **NOISE)
PROBLEM = tnbp.DecodingProblem.from_circuit(MEMORY)
SWEPT = stim.Circuit("""
    CX sweep[0] 0 sweep[1] 1
    X_ERROR(0.1) 0 1
    M 0 1
    DETECTOR rec[-1] rec[-2]
    OBSERVABLE_INCLUDE(0) rec[-1]
""")
PAIR = tnbp.DecodingProblem.from_circuit(SWEPT)


@pytest.mark.parametrize("seed", range(20))
def test_a_selection_equals_slicing_however_the_shots_are_batched(seed):
    rng = np.random.default_rng(seed)
    start, length, step = rng.integers(1, (30, 80, 7))
    batches = np.split(np.arange(70), np.sort(rng.integers(0, 70, 6)))
    found = selected(batches, shot_numbers(f"{start}:{start + length}:{step}"))
    assert np.concatenate(list(found)).tolist() == list(range(70))[start : start + length : step]


@pytest.mark.parametrize("select", ["evens", "5", "-3:", "::0", "9:2", slice(-1), 3, [1, 2]])
def test_a_bad_selection_is_refused(select):
    with pytest.raises(tnbp.InputError, match="select"):
        tnbp.RecordedShots([[0]], select=select)


def test_sweep_bits_are_taken_out_of_the_measurements():
    measurements, sweep = [[1, 0], [1, 0], [0, 1], [1, 1]], [[1, 0], [0, 0], [0, 0], [1, 0]]
    recorded = tnbp.RecordedShots.from_measurements(SWEPT, measurements, sweep, select="1:")
    syndromes, flips = recorded.read(PAIR)
    assert (syndromes[:, 0].tolist(), flips[:, 0].tolist()) == ([1, 1, 1], [0, 1, 1])
    with pytest.warns(UserWarning, match="2 sweep bits and none are given"):
        tnbp.RecordedShots.from_measurements(SWEPT, measurements).read(PAIR)
    with pytest.raises(tnbp.InputError, match="sweep: ends after 3 shots"):
        tnbp.RecordedShots.from_measurements(SWEPT, measurements, sweep[:3]).read(PAIR)
    with pytest.raises(tnbp.InputError, match="same experiment"):
        recorded.read(PROBLEM)


@pytest.mark.parametrize("format", ["01", "b8", "r8", "ptb64", "hits", "dets"])
def test_measurements_in_stims_formats_convert_as_stim_converts_them(format, tmp_path):
    measurements, path = MEMORY.compile_sampler(seed=0).sample(128), tmp_path / f"m.{format}"
    stim.write_shot_data_file(data=measurements, path=path, format=format, num_measurements=33)
    converter = MEMORY.compile_m2d_converter()
    expected = converter.convert(measurements=measurements, separate_observables=True)
    found = tnbp.RecordedShots.from_measurements(MEMORY, path).read(PROBLEM)
    assert all(map(np.array_equal, found, expected))


def test_shots_without_true_flips_can_still_be_read(tmp_path):
    np.savez(tmp_path / "s.npz", syndromes=[[1], [0]])
    for source in ([[1], [0]], tmp_path / "s.npz"):
        syndromes, flips = tnbp.RecordedShots(source).read(PAIR)
        assert (syndromes.tolist(), flips) == ([[True], [False]], None)


def test_predictions_cover_all_shots_or_the_selected_ones():
    recorded = tnbp.RecordedShots([[0], [1], [0], [1], [1]], [0] * 5, select="odd")
    sources = [("all", [0, 1, 0, 0, 0]), ("odd", [0, 1]), ("piped", io.BytesIO(b"0\n1\n0\n1\n0"))]
    (rows,) = joined_rows(recorded, 1, 1, dict(sources))
    assert rows.tolist() == [[1, 0, 1, 0, 1], [1, 0, 0, 1, 1]]
    with pytest.raises(tnbp.InputError, match=r"has 3 shots, but .* has 5, of which 2"):
        joined_rows(recorded, 1, 1, {"short": [0, 1, 0]})


def inspect(recorded, circuit):
    inspector = ShotInspector(recorded, PROBLEM, circuit)
    list(inspector.watch(recorded.syndrome_batches(24, 1)))
    return inspector.notes


@pytest.mark.parametrize(
    ("format", "shots"),
    [("01", 99), ("b8", 99), ("b8", 100), ("ptb64", 64), ("r8", 9), ("dets", 9)],
)
def test_raw_measurements_in_place_of_detectors_are_refused(format, shots, tmp_path):
    path = tmp_path / f"m.{format}"
    MEMORY.compile_sampler(seed=0).sample_write(shots, filepath=str(path), format=format)
    with pytest.raises(tnbp.InputError, match="raw measurements: read it with"):
        inspect(tnbp.RecordedShots(path), MEMORY)


def test_detectors_that_fire_implausibly_often_get_a_note():
    shots = MEMORY.compile_detector_sampler(seed=0).sample(50_000)
    assert inspect(tnbp.RecordedShots(shots), MEMORY) == []
    (note,) = inspect(tnbp.RecordedShots(~shots), None)
    assert f"{1 - shots.mean():.1%} of the detectors fire" in note
    predicted = float(note.split("predicts ")[1].split("%")[0]) / 100
    assert predicted == pytest.approx(shots.mean(), abs=0.001)
