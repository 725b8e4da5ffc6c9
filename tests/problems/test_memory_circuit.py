import os
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
import stim

from tnbp import DecodingProblem, InputError, noise
from tnbp.codes import gf2
from tnbp.problems.mechanisms import rows_of_columns


@pytest.mark.parametrize("basis", "xz")
@pytest.mark.parametrize(
    ("n", "k", "rounds"), [(72, 12, 3), (90, 8, 2), (108, 8, 1), (144, 12, 1), (288, 12, 1)]
)
def test_bicycle_detectors_are_deterministic(n, k, rounds, basis):
    model = noise.bicycle_circuit(n, 0.001, rounds=rounds, basis=basis).detector_error_model()
    assert (model.num_detectors, model.num_observables) == (n * rounds, k)


def test_a_bicycle_round_has_seven_layers_that_use_no_qubit_twice():
    layers = str(noise.bicycle_circuit(72, 0.001, rounds=3).flattened()).split("TICK")
    used = [
        [t.value for step in stim.Circuit(text) if step.name == "CX" for t in step.targets_copy()]
        for text in layers
    ]
    assert sum(map(bool, used)) == 3 * 7
    assert all(len(set(qubits)) == len(qubits) for qubits in used)


def test_the_gross_circuit_has_the_public_one_s_model():
    path = Path(os.environ.get("TNBP_DATA", "."), "circuits", "gross_uniform_p0.003.stim")
    if not path.exists():
        pytest.skip("TNBP_DATA does not name the public files")
    circuits = stim.Circuit.from_file(path), noise.bicycle_circuit(144, 0.003)
    public, ours = (DecodingProblem.from_circuit(each).one_basis()[0] for each in circuits)
    place = {tuple(rows): at for at, rows in enumerate(rows_of_columns(ours.check_matrix))}
    order = [place[tuple(rows)] for rows in rows_of_columns(public.check_matrix)]
    assert sorted(order) == list(range(ours.num_mechanisms))
    np.testing.assert_allclose(ours.priors[order], public.priors)
    known = sp.vstack([public.check_matrix, public.observables])
    assert gf2.rank(sp.vstack([known, ours.observables[:, order]])) == gf2.rank(known)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"length": 100}, "72, 90"),
        ({"length": "144"}, "length"),
        ({"rate": 2}, "rate"),
        ({"rounds": 0}, "rounds"),
        ({"basis": "y"}, "basis"),
    ],
)
def test_bicycle_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        noise.bicycle_circuit(**{"length": 72, "rate": 0.001, **arguments})
