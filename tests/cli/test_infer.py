import json
import math

import pytest
from click.testing import CliRunner
from oracles.networks import grid_network
from oracles.wide_networks import spin_glass

import tnbp
from tnbp.cli.main import main
from tnbp.engine.relaxed.search import OptimumSearch


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {"m": "MARKOV 2 2 2 1 2 0 1 4 0 3 2 2", "q": "1 0", "e": "1 0 1", "no": "2 0 0 1 0"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)


def infer(arguments):
    return CliRunner().invoke(main, ["infer", *arguments.split()])


@pytest.mark.parametrize("method", ["exact", "bp"])
@pytest.mark.parametrize(
    ("arguments", "task", "numbers"),
    [
        ("--task pr", "PR", [math.log10(7)]),
        ("--task PR --evidence no", "PR", [-math.inf]),
        ("--evidence e", "MAR", [2, 2, 0, 1, 2, 0.5, 0.5]),
        ("--task MAP", "MAP", [2, 0, 1]),
        ("--task MMAP --query q", "MMAP", [1, 0, 1]),
    ],
)
def test_each_task(method, arguments, task, numbers):
    result = infer(f"m --method {method} {arguments}")
    heading, *words = result.stdout.split()
    assert (heading, [*map(float, words)]) == (task, pytest.approx(numbers))
    assert ("Approximate" in result.stderr) == (method == "bp" and numbers != [-math.inf])


def test_json():
    report = json.loads(infer("m --task MAP --json").stdout)
    assert report["assignment"] == {"0": 0, "1": 1}
    assert report["log_value"] == pytest.approx(math.log(3))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("m --evidence no", "evidence is impossible"),
        ("m --task MMAP", "--query"),
        ("m --task MMAP --query e", "e, line 1"),
        ("m --damping 0.5", "does not apply"),
        ("m --memory lots", "not a size"),
        ("m --flops 2", "--method bp"),
        ("absent", "cannot be read"),
    ],
)
def test_refusals(arguments, message):
    result = infer(arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_slices_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    tnbp.write_uai("grid", grid_network(3, 4, 1)[0])
    expected = [*map(float, infer("grid").stdout.split()[1:])]
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        result = infer(f"grid --memory 600 --dask {cluster.scheduler_address}")
        assert cluster.scheduler.n_tasks > 1
    assert [*map(float, result.stdout.split()[1:])] == pytest.approx(expected)


def test_max_bond_reports_what_it_discarded():
    tnbp.write_uai("grid", grid_network(4, 4, 1)[0])
    exact, rough = (infer(f"grid --task PR --json {more}") for more in ("", "--max-bond 1"))
    report = json.loads(rough.stdout)
    assert (report["method"], report["discarded"] > 0) == ("compressed", True)
    assert report["log_partition"] == pytest.approx(
        json.loads(exact.stdout)["log_partition"], abs=1
    )
    assert "Approximate" in rough.stderr


def test_advice_names_flags_and_only_those_that_could_help():
    tnbp.write_uai("grid", grid_network(4, 4, 1)[0])
    clique = [tnbp.Factor((i, j), [[2, 1], [1, 2]]) for i in range(70) for j in range(i)]
    tnbp.write_uai("clique", tnbp.Network(clique))
    for arguments, worth_planning in (("grid --flops 100", True), ("clique", False)):
        message = infer(f"{arguments} --task PR").stderr
        assert ("--planning-seconds" in message) == worth_planning
        assert "--max-bond" in message
        assert "Limits" not in message


def test_seconds_give_the_best_assignment_and_its_bound():
    result = infer("m --task MAP --seconds 30")
    assert (result.stdout.split(), "Proved" in result.stderr) == (["MAP", "2", "0", "1"], True)
    tnbp.write_uai("glass", spin_glass(6, field=1))
    found = json.loads(infer("glass --task MAP --seconds 0 --json").stdout)
    best = json.loads(infer("glass --task MAP --strategy plain --json").stdout)
    assert (found["method"], found["exact"], len(found["assignment"])) == ("search", False, 36)
    assert found["log_value"] <= best["log_value"] < found["upper_bound"]
    assert "give --seconds" in infer("glass --task MAP --flops 10").stderr


def test_an_interrupted_search_prints_what_it_has(monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(OptimumSearch, "run", interrupt)
    tnbp.write_uai("glass", spin_glass(6, field=1))
    result = infer("glass --task MAP --seconds 30")
    assert (result.exit_code, result.stdout.split()[:2]) == (130, ["MAP", "36"])
    assert "Not proved" in result.stderr


def test_max_table_gives_bounds_or_clusters():
    tnbp.write_uai("glass", network := spin_glass(5, field=1))
    exact = tnbp.log_partition(network, strategy="plain")
    bounds = json.loads(infer("glass --task PR --max-table 8 --json").stdout)
    assert bounds["lower"] < exact < bounds["upper"]
    beliefs = json.loads(infer("glass --task PR --method bp --max-table 4096 --json").stdout)
    assert beliefs["log_partition"] == pytest.approx(exact)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--seconds 1", "goes with --task MAP"),
        ("--task MAP --seconds -1", "seconds must be"),
        ("--task MAP --seconds 1 --method bp", "does not apply"),
        ("--task MAP --seconds 1 --strategy plain", "does not go with --seconds"),
        ("--max-table 8", "goes with --task PR"),
        ("--task PR --max-table 8 --max-bond 2", "does not go with --max-table"),
        ("--task MAP --seconds 1 --evidence no", "impossible"),
    ],
)
def test_the_flags_of_a_search_are_checked(arguments, message):
    result = infer(f"m {arguments}")
    assert (result.exit_code, message in result.stderr) == (2, True)
