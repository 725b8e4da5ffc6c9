"""qLDPC builds the codes, their schedules and SI1000 noise, and tnbp studies the circuits.

Needs `pip install qldpc`.
"""

import sinter
from qldpc import circuits, codes
from qldpc.objects import Pauli

import tnbp


def memory_task(distance: int, rate: float) -> sinter.Task:
    code = codes.ToricCode(distance)  # or another of its CSS codes
    circuit = circuits.get_memory_experiment(
        code, basis=Pauli.Z, num_rounds=distance, noise_model=circuits.SI1000NoiseModel(rate)
    )
    return sinter.Task(circuit=circuit, json_metadata={"d": distance, "r": distance, "p": rate})


tasks = [memory_task(distance, rate) for distance in (4, 6) for rate in (0.001, 0.002)]
study = tnbp.circuit_study(tasks, "map,matching", max_shots=20_000, max_failures=100)
print(study)
study.plot("qldpc.png")
