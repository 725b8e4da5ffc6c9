"""Labels that differ stay different, whatever a file's encoding."""

import pytest

import tnbp
from tnbp.formats.models import read_circuit, read_dem
from tnbp.formats.structures import read_structure

NETWORK = '{"einsum": {"ixs": [["#À"], ["#Á"]], "iy": []},\n"size": {"#À": 2, "#Á": 3}}'


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (read_structure, NETWORK),
        (read_structure, "aÀ,ÀÁ->aÁ"),
        (read_dem, "error[#é](0.1) D0\nerror[#è](0.1) D1"),
        (read_circuit, "X_ERROR[é](0.1) 0 # one\nX_ERROR[è](0.1) 1"),
    ],
)
def test_labels_in_a_code_page_are_refused(tmp_path, read, text):
    (tmp_path / "file").write_text(text, "utf-8")
    read(tmp_path / "file")
    (tmp_path / "file").write_text(text, "cp1252")
    with pytest.raises(tnbp.InputError, match=r"line 1: .*save the file as UTF-8"):
        read(tmp_path / "file")


def test_comments_may_be_in_a_code_page(tmp_path):
    (tmp_path / "model").write_text("# é\nerror[a#b](0.1) D0 # [è]\n", "cp1252")
    assert read_dem(tmp_path / "model")[0].tag == "a#b"
