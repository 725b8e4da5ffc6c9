import json

import pytest
from click.testing import CliRunner

from contraction_orders import ContractionTree
from tnbp.cli.main import main
from tnbp.experiments.orders import run as orders

CHAIN = ("ab,bc,cd,de,ef,fg->ag", "--sizes", "a=30,b=35,c=15,d=5,e=10,f=20,g=25")
OPTIMUM = 15125


def run(*arguments):
    return CliRunner().invoke(main, ["orders", *map(str, arguments)])


def test_ours_and_opt_einsum_find_the_textbook_chain_order(tmp_path):
    tree, plot = tmp_path / "tree.json", tmp_path / "orders.png"
    optimisers = ("--optimisers", "greedy,auto,opt_einsum-dp", "--trials", 2)
    result = run(*CHAIN, *optimisers, "--json", "--save", tree, "--plot", plot)
    report = json.loads(result.stdout)
    assert (report["tensors"], report["indices"]) == (6, 7)
    for name in ("auto", "opt_einsum-dp"):
        assert 2 ** report["optimisers"][name]["log2_flops"] == pytest.approx(OPTIMUM)
    assert ContractionTree.load(tree).flops == OPTIMUM
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_cotengra_is_held_to_the_size_limit():
    pytest.importorskip("cotengra")
    options = ("--optimisers", "cotengra", "--trials", 2, "--threads", 1, "--max-size", "2^3")
    report = json.loads(run("abc,ade,bdf,cef->", *options, "--json").stdout)
    assert report["optimisers"]["cotengra"]["log2_size"] <= 3
    assert report["optimisers"]["cotengra"]["slices"] > 1


def test_a_peer_that_overruns_is_stopped_and_reported(monkeypatch):
    monkeypatch.setattr(orders, "_PATIENCE", 0.001)
    result = run(*CHAIN, "--optimisers", "opt_einsum-greedy,exact", "--seconds", 0)
    assert "opt_einsum-greedy: no answer" in result.stdout
    assert "Best for flops: exact" in result.stdout


def test_an_interruption_keeps_what_is_finished(tmp_path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(orders, "ask_peer", interrupt)
    result = run(*CHAIN, "--optimisers", "auto,opt_einsum-dp", "--save", tmp_path / "tree.json")
    assert result.exit_code == 130
    assert "13.88" in result.stdout
    assert ContractionTree.load(tmp_path / "tree.json").flops == OPTIMUM


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.json"], "missing.json: cannot be read"),
        (["ab,bc->z"], "output index 'z' is in no input"),
        (["ab,bc", "--sizes", "a=2,b=3"], "index 'c' has no size"),
        (["ab,bc", "--sizes", "q=2,3"], "'q' has a size, but"),
        (["ab,bc", "--sizes", "big"], "whole numbers"),
        (["ab,bc", "--max-size", "2"], "output indices are not sliced"),
        (["ab,bc", "--optimisers", "magic"], "must be one of"),
        (["ab,bc", "--seconds", "nan"], "--seconds"),
        (["ab,bc", "--plot", "plot.txt"], ".png"),
        (["...a,ab"], "give each axis a letter"),
        ([",".join(["ab"] * 21), "--optimisers", "exact"], "at most 20 tensors"),
    ],
)
def test_bad_input_is_one_message(arguments, message):
    result = run(*arguments)
    assert result.exit_code == 2
    assert message in result.stderr
