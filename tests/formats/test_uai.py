import math
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.networks import joint_table, random_network

import tnbp

MODEL = "MARKOV\n3\n2 3 2\n2\n2 1 0\n0\n\n6\n1 2 3\n4 5 0.5\n\n1\n2\n"
TABLE = np.array([[1, 3, 5], [2, 4, 0.5]])[:, :, None] * [2, 2]
PUBLIC = Path(os.environ.get("TNBP_DATA", "data")) / "uai"


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mon modèle")

    def write(text, name="model.UAI", encoding="utf-8"):
        (folder / name).write_bytes(text.encode(encoding))
        return folder / name

    return write


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (MODEL, "utf-8-sig"),
        (MODEL.replace("\n", " \r\n\r\n").rstrip(), "utf-16"),
        (MODEL.replace("\n", "\t").replace("MARKOV", "bayes"), "utf-8"),
        ("# modèle\n" + MODEL.replace("\n", "# 1 2\n").replace("0.5", "5.0E-01"), "cp1252"),
    ],
)
def test_forms_that_read_alike(write, text, encoding):
    np.testing.assert_array_equal(joint_table(tnbp.read_uai(write(text, encoding=encoding))), TABLE)


@pytest.mark.parametrize(
    ("text", "evidence"),
    [("", {}), ("0", {}), ("1\n0", {}), ("1 1 2", {1: 2}), ("1\n2 1 2 0 1\n", {1: 2, 0: 1})],
)
def test_evidence_forms(write, text, evidence):
    assert tnbp.read_uai(write(MODEL), evidence=write(text, "e")).evidence == evidence


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("MARKOV", "MAR", "line 1: a UAI model starts"),
        ("\n3\n", "\n1000000000000\n", "line 2: the number of variables is 1000000000000, but"),
        ("2 3 2", "2 3 1000000000000", "line 3: .* limit"),
        ("2 3 2", "2 0 2", "line 3: the size of variable 1 is 0"),
        ("2 1 0", "2 1 3", "line 5: a variable of factor 0 is 3"),
        ("2 1 0", "2 1 1", "line 5: factor 0 lists a variable twice"),
        ("\n6\n", "\n5\n", "line 8: table 0 declares 5 entries"),
        ("0.5", "0,5", "line 10: table 0 holds '0,5'"),
        ("0.5", "nan", "line 10: table 0 holds 'nan'"),
        ("0.5", "-1", "line 10: .* negative"),
        ("0.5", "1e-400", "line 10: .* range of a float"),
        ("1\n2\n", "", "line 10: the file ends"),
        ("1\n2\n", "1\n2\n7", "line 14: '7' comes after"),
    ],
)
def test_faults_name_the_file_the_line_and_the_cause(write, old, new, message):
    with pytest.raises(tnbp.InputError, match=f"model.UAI, {message}"):
        tnbp.read_uai(write(MODEL.replace(old, new)))


@pytest.mark.parametrize("text", ["1 3 0", "1 0 2", "2 0 1 1", "2 0 1 0 0", "1 0 1 1 1", "1"])
def test_bad_evidence_is_refused(write, text):
    with pytest.raises(tnbp.InputError, match="e, line 1"):
        tnbp.read_uai(write(MODEL), evidence=write(text, "e"))


WORDS = st.sampled_from(["", "0", "1", "2 2", "-1", "9" * 5000, "1e999", "x", "²", "#", ".", "1_0"])


@settings(max_examples=100)
@given(st.lists(st.tuples(st.integers(0, 18), WORDS), max_size=3))
def test_any_damage_gives_a_result_or_an_input_error(write, edits):
    for text, read in ((MODEL, tnbp.read_uai), ("MAR 2 1 1 2 .5 .5", tnbp.read_uai_result)):
        words = text.split()
        for place, word in edits:
            words[place % len(words)] = word
        try:
            assert isinstance(read(write("\n".join(words))), tnbp.Network | tnbp.UaiResult)
        except tnbp.InputError as error:
            assert ", line " in str(error)


@pytest.mark.parametrize("seed", range(10))
def test_a_written_network_reads_back_alike(tmp_path, seed):
    network = random_network(seed, observed=2)
    evidence = tmp_path / "evidence" if seed % 2 else None
    numbers = tnbp.write_uai(tmp_path / "model", network, evidence=evidence)
    assert numbers == {variable: variable for variable in network.variables}
    again = tnbp.read_uai(tmp_path / "model", evidence)
    np.testing.assert_allclose(again.contract("real", range(7)), joint_table(network), rtol=1e-14)


def test_a_decoding_problem_exports(tmp_path):
    problem = tnbp.DecodingProblem.from_check_matrix(
        [[1, 1, 1, 1], [0, 0, 1, 1]], priors=[0.1, 0.2, 0.3, 0.1], observables=[[0, 1, 0, 0]]
    )
    numbers = tnbp.write_uai(tmp_path / "model", problem.network([1, 0], observables=True))
    best = tnbp.most_probable(tnbp.read_uai(tmp_path / "model")).assignment
    assert [best[number] for number in (0, 1, 2, 3, numbers["L0"])] == [0, 1, 0, 0, 1]


@pytest.mark.parametrize(
    ("task", "value", "text"),
    [
        ("PR", math.log(100), "2"),
        ("PR", -math.inf, "-inf"),
        ("MAR", {1: [1.0], 0: [0.25, 0.75]}, "2 2 0.25 0.75 1 1"),
        ("MAP", {0: 2, 1: 0}, "2 2 0"),
        ("MMAP", {5: 1}, "1 5 1"),
    ],
)
def test_results_are_written_and_read(tmp_path, task, value, text):
    tnbp.write_uai_result(tmp_path / "result", tnbp.UaiResult(task, value))
    assert (tmp_path / "result").read_text() == f"{task}\n{text}\n"
    found = tnbp.read_uai_result(tmp_path / "result")
    assert found.task == task
    np.testing.assert_equal(found.value, value)


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="needs the UAI 2014 models in $TNBP_DATA/uai")
@pytest.mark.parametrize(
    ("name", "log_partition", "log_map"),
    [
        ("Alchemy_11", 1396.009446, 1343.999990),
        ("CSP_12", 37.885750, -3.155394),
        ("Grids_12", 697.881206, 695.824870),
        ("Pedigree_11", -39.640140, -65.744317),
        ("Promedus_11", -19.322039, -21.424564),
        ("Segmentation_11", -55.253044, -56.036789),
    ],
)
def test_competition_models(name, log_partition, log_map):
    network = tnbp.read_uai(PUBLIC / f"{name}.uai", evidence=PUBLIC / f"{name}.uai.evid")
    assert tnbp.log_partition(network) == pytest.approx(log_partition, abs=1e-6)
    assert tnbp.most_probable(network).log_value == pytest.approx(log_map, abs=1e-6)
    found = tnbp.marginals(network)
    for variable, published in tnbp.read_uai_result(PUBLIC / f"{name}.uai.MAR").value.items():
        np.testing.assert_allclose(found[variable], published, atol=1e-5)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("PR\n-0.3\n-BEGIN-\n-0.2\n", -0.2 * np.log(10)),
        ("MPE\n2 0 0\n-BEGIN-\n2 0 1\n-BEGIN-\nMPE\n2 1 1", {0: 1, 1: 1}),
    ],
)
def test_the_last_of_several_solutions_is_read(tmp_path, text, value):
    (tmp_path / "result").write_text(text)
    assert tnbp.read_uai_result(tmp_path / "result").value == pytest.approx(value)


@pytest.mark.parametrize("text", ["2\n1 0 1\n1 0 0", "3\n1 0 1\n0\n2 0 0 1 1"])
def test_several_samples_of_evidence_are_named(tmp_path, text):
    (tmp_path / "model").write_text("MARKOV 2 2 2 0")
    (tmp_path / "evidence").write_text(text)
    with pytest.raises(tnbp.InputError, match=f"holds {text[0]} samples"):
        tnbp.read_uai(tmp_path / "model", tmp_path / "evidence")


@pytest.mark.parametrize(
    ("task", "answer"),
    [("PR", "-2"), ("MAR", "1 2 0.25 0.75"), ("MAP", "2 1 0"), ("MAP", "1 0"), ("MMAP", "1 3 1")],
)
def test_a_result_may_count_its_samples(tmp_path, task, answer):
    def read(text):
        (tmp_path / "result").write_text(text)
        return repr(tnbp.read_uai_result(tmp_path / "result"))

    plain = read(f"{task}\n{answer}\n")
    assert read(f"{task}\n1\n{answer}\n") == plain
    assert read(f"{task}\n1\n{answer}\n-BEGIN-\n1\n{answer}\n") == plain
    with pytest.raises(tnbp.InputError, match="line 2: holds answers for 2 samples"):
        read(f"{task}\n2\n{answer}\n{answer}\n")
