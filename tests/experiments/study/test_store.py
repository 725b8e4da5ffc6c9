"""Which lines of a file belong to which decoder, and files that other programs wrote."""

import csv
import hashlib
import json
from collections import Counter
from functools import partial

import numpy as np
import pymatching
import pytest
import sinter

from tnbp import BpOsdDecoder, InputError, MatchingDecoder, threshold_study
from tnbp.experiments.threshold.points import NoiseSetting, make_points


class Picky(sinter.Decoder, sinter.CompiledDecoder):
    """Matching that compiles into itself, and discards shots with over `most` fired detectors."""

    def __init__(self, most):
        self.most = most

    def compile_decoder_for_dem(self, *, dem):
        self.graph = pymatching.Matching.from_detector_error_model(dem)
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        shots = bit_packed_detection_event_data
        flips = self.graph.decode_batch(shots, bit_packed_shots=True, bit_packed_predictions=True)
        fired = np.unpackbits(shots, axis=1).sum(axis=1)
        return np.column_stack([flips, fired > self.most]).astype(np.uint8)


def point(decoder, save=None, shots=1_000):
    study = threshold_study("repetition", [5], [0.3], {"x": decoder}, max_shots=shots, save=save)
    (found,) = study.points
    return found.shots, found.failures, found.discards


def write_version_2(path, name, shots, errors, **counts):
    """One line, as the second release wrote it for the decoder of `point`."""
    setting = NoiseSetting(
        model="code-capacity", errors="x", rounds=None, measurement_rate=None, split_and_merge=False
    )
    (task,) = make_points("repetition", [5], [0.3], setting)
    metadata = {"tnbp_study": 2, **task.metadata(0)}
    identity = json.dumps([task.fingerprint(), metadata, "x", name, {}], sort_keys=True)
    line = sinter.TaskStats(
        strong_id=hashlib.sha256(identity.encode()).hexdigest(),
        decoder="x",
        json_metadata=metadata,
        shots=shots,
        errors=errors,
        custom_counts=Counter(shot_checksum=shots**2, **counts),
    )
    path.write_text(f"{sinter.CSV_HEADER}\n{line}\n")
    return path.read_bytes()


def test_a_decoder_with_other_settings_is_counted_anew(tmp_path):
    path = tmp_path / "study.csv"
    saved = [point(Picky(most), path) for most in (1, 4)]
    assert saved == [point(Picky(1)), point(Picky(4))]
    assert saved[0] != saved[1]
    written = path.read_bytes()
    assert point(Picky(1), path) == saved[0]
    assert path.read_bytes() == written


def test_what_a_decoder_changes_as_it_runs_is_no_setting(tmp_path):
    built = []

    def build(problem):
        built.append(problem)
        return MatchingDecoder(problem)

    assert point(build, tmp_path / "study.csv") == point(build, tmp_path / "study.csv")
    assert len(built) == 1


def test_settings_that_cannot_be_read_are_not_resumed(tmp_path):
    def build(problem, hidden=pymatching.Matching()):  # noqa: B008
        return MatchingDecoder(problem)

    assert point(build, tmp_path / "study.csv") == point("matching")
    with pytest.raises(InputError, match="not all of its settings can be read"):
        point(build, tmp_path / "study.csv")


def test_version_2_resumes_for_the_decoder_that_wrote_it_and_for_no_other(tmp_path):
    path = tmp_path / "study.csv"
    shots, failures, discards = point(Picky(2))
    old = write_version_2(
        path, f"{__name__}.Picky", shots, failures + discards, infeasible=discards
    )
    assert point(Picky(2), path) == (shots, failures, discards)
    assert path.read_bytes() == old
    with pytest.warns(RuntimeWarning, match="does not repeat"):
        assert point(Picky(1), path) == point(Picky(1))
    for most in (1, 2, 1, 2):
        assert point(Picky(most), path, 1_500) == point(Picky(most), None, 1_500)
    assert sum(line.shots for line in sinter.read_stats_from_csv_files(path)) == 3_000


def test_version_2_is_trusted_where_the_name_says_everything(tmp_path):
    path, name = tmp_path / "study.csv", f"{BpOsdDecoder.__module__}.BpOsdDecoder:osd=None"
    write_version_2(path, name, 1_000, 7)
    assert point(partial(BpOsdDecoder, osd=None), path) == (1_000, 7, 0)
    with pytest.warns(RuntimeWarning, match="does not repeat"):
        assert point(partial(BpOsdDecoder, osd=None, iterations=np.int8(1)), path)[1] > 7


def test_discards_are_saved_as_sinter_saves_them(tmp_path):
    path = tmp_path / "study.csv"
    study = threshold_study("repetition", [5], [0.3], Picky(0), max_shots=20_000, save=path)
    (line,), (found,) = sinter.read_stats_from_csv_files(path), study.points
    assert (line.shots, line.errors, line.discards) == (20_000, found.failures, found.discards)
    # No detector fires only if no bit flips, or all do.
    assert found.kept / found.shots == pytest.approx(0.7**5 + 0.3**5, rel=0.06)
    assert found.interval[0] < 0.3**5 / (0.7**5 + 0.3**5) < found.interval[1]
    assert f"discarded {line.discards:,} shots" in str(study)


def test_a_sinter_decoder_that_keeps_its_model_serves_several_points():
    decoders = {"own": Picky(99), "named": "matching"}
    study = threshold_study("repetition", [3, 13], [0.2], decoders, max_shots=1_000)
    failures = [found.failures for found in study.points]
    assert failures[:2] == failures[2:]


@pytest.mark.parametrize(
    "label", ["a\n(b)", "a\rb", "a\0b", "\ud800", 'a,"b', "=1+1", " @x", "-é", "\t+", "", "\u2028"]
)
def test_a_label_stays_text_and_resumes(tmp_path, label):
    path = tmp_path / "study.csv"
    run = partial(threshold_study, "repetition", [3], [0.3], {label: "matching"}, max_shots=99)
    first, written = run(save=path), path.read_text("utf-8")
    assert run(save=path).points[0].failures == first.points[0].failures
    assert first.points[0].decoder == label
    assert path.read_text("utf-8") == written
    _, row = csv.reader(written.splitlines())
    assert not row[4].lstrip().startswith(("=", "+", "-", "@"))
    assert sinter.read_stats_from_csv_files(path)[0].shots == 99


@pytest.mark.parametrize("end", ["\n", "\r\n", ""])
def test_a_file_of_sinter_without_custom_counts_is_extended(tmp_path, end):
    path = tmp_path / "study.csv"
    header = sinter.CSV_HEADER.removesuffix(",custom_counts")
    theirs = '9,1,0,0.1,"two\nlines",abc,"{""d"":3}"'
    path.write_bytes(f"{header}{end or chr(10)}{theirs}{end}".encode())
    assert point("matching", path, 500) == point("matching", None, 500)
    assert point("matching", path) == point("matching")
    lines = sinter.read_stats_from_csv_files(path)
    assert [(line.decoder, line.shots) for line in lines] == [("two\nlines", 9), ("x", 1_000)]
    assert lines[1].custom_counts == {"shot_checksum": 1_000**2}
