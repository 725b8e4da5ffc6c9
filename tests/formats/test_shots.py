import contextlib
import io
import tracemalloc

import numpy as np
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

from tnbp import InputError
from tnbp.formats import text
from tnbp.formats.shots import files as shots
from tnbp.formats.shots import shot_binary
from tnbp.formats.shots.files import READ_FORMATS, read_shots, write_shots

STIM_FORMATS = ["01", "b8", "r8", "ptb64", "hits", "dets"]
SHOTS = [[0, 1, 1], [0, 0, 0], [1, 0, 0]]


def read(source, format=None, detectors=3, observables=0):
    source = io.BytesIO(source) if isinstance(source, bytes) else source
    batches = read_shots(source, format, detectors=detectors, observables=observables)
    return [row for batch in batches for row in batch.tolist()]


def saved(save, *args, **options):
    stream = io.BytesIO()
    save(stream, *args, **options)
    return stream.getvalue()


def written(table, format):
    if format == "npz":
        return saved(np.savez_compressed, syndromes=table)
    parts = np.array_split(table, 3)
    return saved(write_shots, parts, format, bits=table.shape[1], letter="D")


@pytest.mark.parametrize("format", STIM_FORMATS)
@pytest.mark.parametrize(("bits", "rate"), [(1, 0.5), (8, 0.5), (13, 0.1), (255, 0), (600, 0.002)])
def test_stim_and_we_write_the_same_bytes_and_read_them_back(
    tmp_path, monkeypatch, format, bits, rate
):
    monkeypatch.setattr(shots, "_MAX_ROWS", 64)
    monkeypatch.setattr(text, "_BLOCK_BYTES", 101)
    monkeypatch.setattr(shot_binary, "_R8_BLOCK_BYTES", 7)
    table = np.random.default_rng(bits).random((192, bits)) < rate
    path = tmp_path / f"tirs é.{format.upper()}"
    stim.write_shot_data_file(data=table, path=str(path), format=format, num_detectors=bits)
    assert written(table, format) == path.read_bytes()
    assert read(path, format, bits) == read(path, None, bits) == table.tolist()


@pytest.mark.parametrize("format", STIM_FORMATS)
def test_appended_observables(tmp_path, format):
    table = np.random.default_rng(0).random((64, 11)) < 0.3
    counts = {"num_detectors": 9, "num_observables": 2}
    stim.write_shot_data_file(data=table, path=str(tmp_path / "f"), format=format, **counts)
    assert read(tmp_path / "f", format, 9, 2) == table.tolist()


class Unpickled:
    def __reduce__(self):
        return pytest.fail, ("a member was unpickled",)


FORMS = [
    ("01", "011\r\n000  \r\n\r\n100".encode("utf-16")),
    ("01", "# run 7\n0,1,1\n0;0;0\n1 0\t0\n\n".encode("utf-8-sig")),
    ("hits", "1, 2 \r\n\r\n0".encode("utf-16")),
    ("dets", b"\nshot D1 D2 L0\r\n\nshot\nshot  D0 "),
    (None, "shot D1 D2\nshot\nshot D0\n".encode("utf-16")),
    ("b8", bytes([0b11111110, 0b10101000, 0b00001001])),
    (None, saved(np.save, np.array(SHOTS, bool))),
    (None, saved(np.save, np.asfortranarray(SHOTS, ">f8"))),
    ("npy", written(np.array(SHOTS), "npy")),
    (None, saved(np.savez, SHOTS)),
    ("npz", saved(np.savez, syndromes=SHOTS, metadata=np.array([Unpickled()]))),
]


@pytest.mark.parametrize(("format", "data"), FORMS, ids=range(len(FORMS)))
def test_every_form_gives_the_clean_shots(format, data):
    assert read(data, format) == SHOTS


def test_an_archive_gives_syndromes_and_observables():
    data = saved(np.savez_compressed, syndromes=SHOTS, observables=[1, 0, 1])
    assert read(data, observables=1) == [[0, 1, 1, 1], [0, 0, 0, 0], [1, 0, 0, 1]]
    assert read(data, detectors=0, observables=1) == [[1], [0], [1]]
    with pytest.raises(InputError, match="'observables': ends after 2 shots"):
        read(saved(np.savez, syndromes=SHOTS, observables=[1, 0]), observables=1)
    with pytest.raises(InputError, match="no array named 'observables'"):
        read(saved(np.savez, syndromes=SHOTS), observables=1)


def test_numpy_reads_what_we_write():
    table = np.ones((1000, 3), bool)
    assert np.array_equal(np.load(io.BytesIO(written(table, "npy"))), table)


@pytest.mark.parametrize("format", READ_FORMATS)
def test_no_shots(format):
    assert read(written(np.zeros((0, 3), bool), format), format) == []


def test_shots_of_no_bits():
    assert read(b"\n\n", "01", 0) == read(b"\0\0", "r8", 0) == [[], []]


FAULTS = [
    ("01", b"011\n01", 3, "line 2: has 2 bits where 3.*truncated"),
    ("01", b"0110\n", 3, "line 1: has 4 bits.*appended"),
    ("01", b"011\n\n021\n", 3, "line 3: entry 2 is '2'"),
    ("01", b"\x05\x00\x00\x01", 3, "binary"),
    ("01", b"0" * 2**22, 3, "line 1: is far too long"),
    ("01", saved(np.save, SHOTS), 3, "format npy, not 01"),
    ("hits", b"1\n3\n", 3, "line 2: names bit 3"),
    ("hits", b"1,1\n", 3, "line 1.*twice"),
    ("hits", b"000\n001\n", 3, "line 1.*format 01"),
    ("hits", b"-1\n", 3, "line 1: expected hits"),
    ("dets", b"shot D3\n", 3, "line 1: names detector 3"),
    ("dets", b"shot\nshot M0\n", 3, "line 2"),
    ("b8", b"\0\0\0", 9, "ends after 3 bytes"),
    ("b8", b"011\n000\n", 3, "holds text"),
    ("b8", b"shot D0\n", 3, "holds text"),
    ("ptb64", bytes(25), 3, "ends after 25 bytes"),
    ("r8", bytes([3, 1]), 3, "shot 2: ends too early"),
    ("r8", bytes([3, 4]), 3, "shot 2: a run goes past"),
    ("npy", b"011\n", 3, "does not start"),
    ("npy", saved(np.save, SHOTS)[:-1], 3, "truncated"),
    ("npy", saved(np.save, [[0, 1], [0, 2]]), 2, "shot 2: bit 1 is 2"),
    ("npy", saved(np.save, np.zeros((3, 5))), 3, "transpose"),
    ("npy", saved(np.save, np.zeros((5, 3), np.uint8)), 24, "bit-packed"),
    ("npy", saved(np.save, np.array([Unpickled()])), 1, "pickled"),
    ("b9", b"", 3, "shot format"),
]


@pytest.mark.parametrize(("format", "data", "bits", "message"), FAULTS, ids=range(len(FAULTS)))
def test_faults_name_the_place_and_the_cause(format, data, bits, message):
    with pytest.raises(InputError, match=message):
        read(data, format, bits)


def test_ptb64_takes_whole_groups_only():
    with pytest.raises(InputError, match="multiple of 64 shots, not 3"):
        written(np.array(SHOTS), "ptb64")


@pytest.mark.parametrize("format", ["01", "b8", "r8", "ptb64", "npy", "npz"])
def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch, format):
    monkeypatch.setattr(shots, "_MAX_ROWS", 256)
    monkeypatch.setattr(text, "_BLOCK_BYTES", 2**14)
    monkeypatch.setattr(shot_binary, "_R8_BLOCK_BYTES", 2**8)
    table = np.zeros((2**15, 200), bool)
    (tmp_path / "f").write_bytes(written(table, format))
    tracemalloc.start()
    count = sum(map(len, read_shots(tmp_path / "f", format, detectors=200)))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert count == len(table)
    assert peak < table.nbytes / 8


@settings(max_examples=400)
@given(
    st.sampled_from(READ_FORMATS),
    st.sampled_from([None, None, *READ_FORMATS]),
    st.floats(0, 1),
    st.integers(0, 4),
    st.binary(max_size=4) | st.text("019, \nDL", max_size=22).map(str.encode),
)
def test_damaged_files_give_shots_or_an_input_error(format, read_as, at, length, patch):
    data = written(np.eye(64, 10, dtype=bool), format)
    start = int(at * len(data))
    with contextlib.suppress(InputError):
        rows = read(data[:start] + patch + data[start + length :], read_as or format, 10)
        assert all(len(row) == 10 and set(row) <= {0, 1} for row in rows)


@pytest.mark.parametrize("bits", [1, 2, 3])
@pytest.mark.parametrize("spelling", [int, float, bool])
@pytest.mark.parametrize("index", [None, "", "shot"])
@pytest.mark.parametrize("header", [None, "", "D"])
def test_tables_read_as_pandas_writes_them(header, index, spelling, bits):
    table = [row[-bits:] for row in SHOTS]
    rows = [[number, *map(spelling, row)] for number, row in enumerate(table)]
    if header is not None:
        rows.insert(0, [index, *(f"{header}{bit}" for bit in range(bits))])
    lines = (",".join(map(str, row[index is None :])) + "\n" for row in rows)
    if (header, index, spelling) == ("", None, int) and bits < 3:
        table.insert(0, [0, 1][:bits])  # nothing tells this header from a shot
    assert read("".join(lines).encode(), None, bits) == table


@pytest.mark.parametrize("options", [{}, {"delimiter": ","}, {"header": "a b c", "comments": ""}])
def test_savetxt_is_read_across_batches(options, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_BYTES", 50)
    assert read(saved(np.savetxt, SHOTS * 5, **options)) == SHOTS * 5


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"0O1\n011\n", "line 1: entry 2 is 'O'"),
        (b"a,b,c,L0\n0,1,1,0\n1,0,0,1\n0,0,0,1\n", "line 2: has 4 bits"),
        (b"0.0 0.5 1.0\n1.0 1.0 1.0\n", "line 1: entry 2 is '0.5'"),
        (b"011\n" * 40 + b"title\n011\n", "line 41"),
    ],
)
def test_no_damaged_shot_passes_for_a_heading(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def _predicted(**members):
    archive = io.BytesIO(saved(np.savez, **members))
    return next(read_shots(archive, observables=1, kind="predictions", label="mine"))[0, 0]


def test_predictions_are_never_the_true_observables_of_an_archive():
    recording = {"syndromes": [[0, 0]], "observables": [[0]]}
    assert _predicted(**recording, predictions=[[1]]) == 1
    assert _predicted(**recording, predictions=[[0]], mine=[[1]]) == 1
    assert _predicted(observables=[[1]]) == 1
    with pytest.raises(InputError, match="no array named 'predictions' or 'mine'"):
        _predicted(**recording, theirs=[[1]])


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"predictions": [[1]]}, "no array named 'observables'"),
        ({"observables": [[1]], "observable_flips": [[0]]}, "either name"),
    ],
)
def test_the_true_observables_are_never_guessed(members, message):
    with pytest.raises(InputError, match=message):
        read(saved(np.savez, **members), None, 0, 1)
