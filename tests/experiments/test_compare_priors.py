"""Priors for each recorded shot in a comparison."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import tnbp
from tnbp.cli.compare import command

# Three bits in a row, of which each shot flips two and says so in its priors.
PROBLEM = tnbp.DecodingProblem.from_check_matrix([[1, 1, 0], [0, 1, 1]], 0.1, [[1, 0, 0]])
ERRORS = 1 - np.eye(3, dtype=np.uint8)[np.random.default_rng(0).integers(3, size=100)]
SYNDROMES, FLIPS = ERRORS @ PROBLEM.check_matrix.T % 2, ERRORS[:, :1]
PRIORS = np.where(ERRORS, 0.45, 0.01)


def compare(priors, select=None, **options):
    recorded = tnbp.RecordedShots(SYNDROMES, FLIPS, select=select)
    options = {"decoders": "map,ml,bposd,matching"} | options
    return tnbp.compare(PROBLEM, recorded=recorded, priors=priors, **options)


def test_decoders_use_the_priors_or_are_marked():
    comparison = compare(PRIORS, predictions={"never": 0 * FLIPS})
    found = {k: (v.failures, v.used_shot_priors) for k, v in comparison.decoders.items()}
    assert found == {
        **dict.fromkeys(["map", "ml", "bposd"], (0, True)),
        "matching": (100, False),
        "never": (FLIPS.sum(), None),
    }
    assert comparison.decoders["matching"].lost == 100
    assert "matching cannot use priors for each shot" in str(comparison)


def test_weights_under_other_priors_are_not_compared():
    assert compare(PRIORS, decoders="map,flip").decoders["flip"].lighter is None


@pytest.mark.parametrize("rows", [slice(None), slice(1, None, 2)])
def test_priors_stay_with_their_shots_through_selection(rows):
    score = compare(PRIORS[rows], "odd", postselect=[0], shots=40).decoders["map"]
    assert (score.failures, score.shots) == (0, (SYNDROMES[1:80:2, 0] == 0).sum())


@pytest.mark.parametrize("name", ["shots.npz", "priors.npy", "priors.csv"])
def test_the_command_reads_priors_from_a_file(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    PROBLEM.to_dem().to_file("model.dem")
    np.savez("shots.npz", syndromes=SYNDROMES, observables=FLIPS, priors=PRIORS)
    np.save("priors.npy", np.asfortranarray(PRIORS, np.float32))
    indexed = np.column_stack([range(100), PRIORS])
    np.savetxt("priors.csv", indexed, "%g", ",", header=",0,1,2", comments="")
    flags = f"--dem model.dem --in shots.npz --shot-priors {name} --decoders map --json"
    score = json.loads(CliRunner().invoke(command, flags).stdout)["decoders"]["map"]
    assert (score["failures"], score["used_shot_priors"]) == (0, True)


@pytest.mark.parametrize(
    ("priors", "options", "message"),
    [
        (PRIORS[:50], {}, "priors: ends after 50 shots"),
        (PRIORS[:, :2], {}, r"\(shots, 3\) is expected"),
        (PRIORS * np.nan, {}, "shot 1: the prior of mechanism 0 is nan"),
        (PRIORS, {"one_basis": True}, "one basis merges"),
    ],
)
def test_priors_that_do_not_fit_are_refused(priors, options, message):
    with pytest.raises(tnbp.InputError, match=message):
        compare(priors, **options)
