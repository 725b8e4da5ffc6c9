import contextlib
import csv
import io
import zipfile

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import sparse

from tnbp import InputError, TooCostlyError, read_matrix, write_matrix

H = [[1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 0, 1]]
PADDED = "4 3\n2 2\n1 2 1 1\n2 2 1\n1 0\n1 2\n2 0\n3 0\n1 2\n2 3\n4 0\n"
MARKET = "%%MatrixMarket matrix coordinate integer general\n"
EXTENSIONS = [".alist", ".mtx", ".npy", ".npz", ".txt", ".csv", ".TSV"]


def read(folder, content, name="matrix"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_matrix(folder / name).toarray().tolist()


def saved(save, *args, **options):
    stream = io.BytesIO()
    save(stream, *args, **options)
    return stream.getvalue()


def dense(separator, zero="0", one="1"):
    return "".join(separator.join(one if bit else zero for bit in row) + "\n" for row in H)


FORMS = {
    "alist": PADDED,
    "alist unpadded": PADDED.replace(" 0", ""),
    "alist from Windows": PADDED.replace("\n", " \r\n\r\n").encode("utf-16"),
    "spaces": dense("  "),
    "tabs": dense("\t"),
    "commas": dense(", "),
    "semicolons": dense(";"),
    "unbroken": dense(""),
    "decimals": dense(" ", "0.0", "1.0"),
    "decimal commas": dense(";", "0,0", "1,0"),
    "truth values": dense(",", "FALSE", "True"),
    "quoted": dense(",", '"0"', '"1"'),
    "savetxt": saved(np.savetxt, H, header="H"),
    "title": "Parity checks of code 1\n\n" + dense(" "),
    "title over unbroken rows": "Hx\n" + dense(""),
    "header": "b0,b1,b2,b3\n" + dense(","),
    "numbered header": "0,1,2,3\n" + dense(","),
    "shape line": "3 4\n" + dense(" "),
    "pandas": ",0,1,2,3\n0,1,1,0,0\n1,0,1,1,0\n2,0,0,0,1\n",
    "row names": "check,a,b,c,d\nx,1,1,0,0\ny,0,1,1,0\nz,0,0,0,1\n",
    "quoted decimal commas": dense(",", '"0,0"', '"1,0"'),
    "whole rows quoted": '"1,1,0,0"\n"0,1,1,0"\n"0,0,0,1"\n',
    "named index": "check,a,b,c,d\n1,1,1,0,0\n2,0,1,1,0\n3,0,0,0,1\n",
    "printed frame": "   0  1  2  3\n0  1  1  0  0\n1  0  1  1  0\n2  0  0  0  1\n",
    "R table": '"a" "b" "c" "d"\n"1" 1 1 0 0\n"2" 0 1 1 0\n"3" 0 0 0 1\n',
    "quasi-cyclic": "4 3 1\n\n0 0 -1 -1\n-1 0 0 -1\n-1 -1 -1 0\n",
    "spreadsheet margins": ",,,,,\n,1,1,0,0,\n,0,1,1,0,\n,,,,,\n,0,0,0,1,\n",
    "printed list": str(H),
    "printed array": str(np.array(H)),
    "npy": saved(np.save, np.asfortranarray(H, float)),
    "savez": saved(np.savez_compressed, H=H),
    "market dense": saved(scipy.io.mmwrite, np.array(H)),
    "market pattern": saved(scipy.io.mmwrite, sparse.coo_array(H), field="pattern"),
    **{
        layout: saved(sparse.save_npz, sparse.coo_array(H).asformat(layout))
        for layout in ("csr", "csc", "coo", "bsr", "dia")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_matrix(tmp_path, form):
    assert read(tmp_path, FORMS[form]) == H


NAMES = ["Z; edge", "Z, 1", "Z #1", 'Z "a"', "Z|1", "(0, 1)", "[0, 1]", "H[0][1]", "Z\n1", "Z\t1"]


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC, csv.QUOTE_ALL])
@pytest.mark.parametrize("delimiter", ",;\t ")
def test_a_name_costs_no_row_and_adds_no_column(tmp_path, delimiter, quoting):
    for name in NAMES:
        if (name, delimiter, quoting) == ("Z\t1", " ", csv.QUOTE_MINIMAL):
            continue  # a tab that is not quoted is a space
        for header in ([], ["check", name, "b", "c", "d"]):
            text = io.StringIO()
            rows = [header, [name, *H[0]], [name, *H[1]], ["last", *H[2]]]
            csv.writer(text, delimiter=delimiter, quoting=quoting).writerows(rows)
            assert read(tmp_path, text.getvalue()) == H, text.getvalue()


@pytest.mark.parametrize("header", [",0,1", ',"a,b",c', ",a #1,b #2", "  0 1"])
def test_an_index_of_two_rows_is_no_column(tmp_path, header):
    body = "0,1,1\n1,0,1\n" if "," in header else "0 1 1\n1 0 1\n"
    assert read(tmp_path, f"{header}\n{body}") == [[1, 1], [0, 1]]


def test_matrix_market_is_read_without_a_warning(tmp_path, recwarn):
    assert read(tmp_path, FORMS["market pattern"]) == H
    assert not recwarn


QC = "3 2 4\n\n0 1 -1\n3 -1 6\n"


@pytest.mark.parametrize(
    "text",
    [QC, "Rate 1/3\n" + QC.replace(" ", ";"), QC + "\n1 1 1\n", QC.replace("-1", "-1.0e+00")],
)
@pytest.mark.parametrize("name", ["h.QC", "h.txt"])
def test_a_shift_moves_the_identity_to_the_right(tmp_path, text, name):
    zero, (p0, p1, p2, p3) = np.zeros((4, 4)), (np.roll(np.eye(4), s, axis=1) for s in range(4))
    assert read(tmp_path, text, name) == np.block([[p0, p1, zero], [p3, zero, p2]]).tolist()


def test_a_puncturing_pattern_is_no_row_and_is_pointed_out(tmp_path):
    with pytest.warns(UserWarning, match="line 5.*block columns 2 .*punctured"):
        assert len(read(tmp_path, QC + "1 1 0\n", "h.qc")) == 8


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no line"),
        (QC[7:], "line 1: expected the block columns"),
        (QC.replace("3 2", "2 3"), "line 1.*columns come first"),
        (QC.replace("3 2", "3 5"), "line 1: declares 5 block rows, but 2 follow"),
        (QC.replace("3 2", "3 1"), "line 4: comes after the 1 block rows"),
        (QC[:-3], "line 4: has 2 shifts"),
        (QC.replace("6", "-2"), "line 4: has the shift -2"),
        (QC.replace("6", "1+2"), "line 4: entry 3 is '1\\+2'"),
        (QC.replace("6", "1.5"), "line 4: entry 3"),
        (QC.replace("4", "1000000000000"), "line 1.*limit"),
    ],
)
def test_faults_of_a_quasi_cyclic_file_name_the_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, "h.qc")


def test_alist_is_written_columns_first_and_the_flag_reads_rows_first(tmp_path):
    write_matrix(tmp_path / "h.alist", H)
    assert (tmp_path / "h.alist").read_text() == PADDED
    write_matrix(tmp_path / "h.alist", H, transpose=True)
    assert (tmp_path / "h.alist").read_text().startswith("3 4\n")
    assert read_matrix(tmp_path / "h.alist", transpose=True).toarray().tolist() == H


@settings(max_examples=150)
@given(arrays(bool, array_shapes(min_dims=2, max_dims=2)), st.sampled_from(EXTENSIONS))
def test_written_matrices_read_back(tmp_path_factory, matrix, extension):
    path = tmp_path_factory.getbasetemp() / f"written{extension}"
    write_matrix(path, matrix)
    assert read_matrix(path).toarray().tolist() == matrix.tolist()


def npy_declaring(shape):
    header = {"descr": "|u1", "fortran_order": False, "shape": shape}
    return saved(np.lib.format.write_array_header_1_0, header)


def zipped(stream, content):
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("h.npy", content)


CSR = {"format": b"csr", "shape": (1, 2), "data": [1], "indptr": [0, 1]}
FAULTS = {
    "empty": ("\n", "empty"),
    "a two": ("1 0 1\n0 2 1\n", "line 2: entry 2 is '2'"),
    "a two in the first row": ("2 0 1\n0 1 1\n", "line 1: entry 1 is '2'"),
    "a letter in the first row": ("1 O 1\n0 1 1\n", "line 1: entry 2 is 'O'"),
    "a letter first": ("l 0 1\n0 1 1\n", "line 1: entry 1 is 'l'"),
    "a letter in an unbroken row": ("1O1\n011\n", "line 1: entry 2 is 'O'"),
    "a row of NaN": ("nan nan nan\n0 1 1\n", "line 1"),
    "a hole": ("1,0,1\n1,,0\n", "line 2: entry 2 is empty"),
    "a hole first": (",0,1\n1,1,0\n", "line 1: entry 1 is empty"),
    "a named column of holes": ("a,b,c\n,0,1\n,1,0\n", "line 2: entry 1 is empty"),
    "a spreadsheet error": ("1,0,1\n#REF!,1,0\n", "line 2: entry 1 is '#REF!'"),
    "a spreadsheet error first": ("#REF!,0,1\n1,1,0\n", "line 1: entry 1 is '#REF!'"),
    "a quoted index with no header": ('"0",1,1\n"1",0,1\n', "line 1: only its first cell"),
    "a column that counts to two": ("0 1 1\n1 0 1\n2 1 1\n", "line 3: entry 1 is '2'"),
    "ragged": ("1 0 1\n0 1\n", "line 2: has 2 entries, but line 1 has 3"),
    "a row missing": ("4 4\n" + dense(" "), "line 1: declares '4 by 4', but 3 rows"),
    "words only": ("error(0.1) D0\n", "line 1"),
    "alist cut": (PADDED[:-4], "line 10.*truncated"),
    "alist weights": (PADDED.replace("2 2 1\n", "2 2 2\n"), "line 4.*add up"),
    "alist index": (PADDED.replace("4 0", "5 0"), "line 11: lists column 5"),
    "alist halves": (PADDED.replace("4 0", "3 0"), "line 8: row 3, column 4"),
    "alist huge": ("1000000000000 3\n2 2\n1 2 1\n", "line 1: declares 1,000,000,000,000"),
    "market huge": (MARKET + "3 3 1000000000000\n1 1 1\n", "1,000,000,000,000 entries"),
    "market wide": (MARKET + "1000000000000 3 1\n1 1 1\n", "limit"),
    "market cut": (MARKET + "3 3 2\n1 1 1\n", "runcated"),
    "market fraction": (MARKET + "3 3 1\n1 1 1.5\n", "line 3: '1 1 1.5'"),
    "npy huge": (npy_declaring((10**6, 10**6)), "declares shape"),
    "npy empty but wide": (npy_declaring((10**12, 0)), "limit"),
    "npy cut": (saved(np.save, H)[:-3], "truncated"),
    "npy vector": (saved(np.save, [1, 0]), "not a matrix"),
    "npy pickled": (saved(np.save, np.array([{}])), "pickled"),
    "npz huge": (saved(zipped, npy_declaring((10**6, 10**6))), "declares shape"),
    "npz cut": (FORMS["csr"][:-30], "truncated"),
    "npz of two": (saved(np.savez, hx=H, hz=H), "hx, hz"),
    "npz pointers": (
        saved(np.savez, **CSR | {"shape": (2, 2), "indptr": [0, 9, 0]}, indices=[0]),
        "indptr decreases",
    ),
    "npz index": (saved(np.savez, **CSR, indices=[7]), "not a valid scipy"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_faults_name_the_file_the_place_and_the_cause(tmp_path, fault):
    content, message = FAULTS[fault]
    with pytest.raises(InputError, match=message) as caught:
        read(tmp_path, content, "the file")
    assert "the file" in str(caught.value)


def test_writing_refuses_unknown_extensions_and_huge_dense_files(tmp_path):
    with pytest.raises(InputError, match=r"\.alist"):
        write_matrix(tmp_path / "h.xlsx", H)
    with pytest.raises(TooCostlyError, match=r"\.alist"):
        write_matrix(tmp_path / "h.npy", sparse.eye(10**5))
    assert not list(tmp_path.iterdir())


@settings(max_examples=500)
@given(
    st.sampled_from(sorted(FORMS)),
    st.floats(0, 1),
    st.integers(0, 6),
    st.binary(max_size=3) | st.text("0129 \n-.,e", max_size=14).map(str.encode),
)
def test_damaged_files_give_a_matrix_or_an_input_error(tmp_path_factory, form, at, length, patch):
    data = FORMS[form].encode() if isinstance(FORMS[form], str) else FORMS[form]
    start = int(at * len(data))
    path = tmp_path_factory.getbasetemp() / "fuzzed matrix"
    path.write_bytes(data[:start] + patch + data[start + length :])
    with contextlib.suppress(InputError):
        assert set(read_matrix(path).data) <= {1}
