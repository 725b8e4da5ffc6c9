"""The circuits that the decoder benchmarks share."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse
import stim

import tnbp

MAIN_WORKLOADS = (
    "stim_surface_d3_p0.005",
    "stim_surface_d5_p0.001",
    "stim_surface_d5_p0.005",
    "stim_surface_d7_p0.003",
    "stim_surface_d11_p0.001",
    "surface_d7_p0.002",
    "surface_d11_p0.001",
    "color_d5_p0.001",
    "color_d7_p0.001",
    "transversal_cx_d5_p0.001",
)


def stim_surface(distance: int, noise: float, rounds: int | None = None) -> stim.Circuit:
    """stim's rotated surface-code memory with all four noise parameters at ``noise``."""
    return _generated("surface_code:rotated_memory_z", distance, noise, rounds)


def _generated(task: str, distance: int, noise: float, rounds: int | None = None) -> stim.Circuit:
    return stim.Circuit.generated(
        task,
        distance=distance,
        rounds=rounds or distance,
        after_clifford_depolarization=noise,
        before_round_data_depolarization=noise,
        before_measure_flip_probability=noise,
        after_reset_flip_probability=noise,
    )


def load_circuit(name: str, data: Path) -> stim.Circuit:
    """A generated circuit for a name like ``stim_surface_d5_p0.001_r10``, else a public file."""
    if found := re.fullmatch(r"stim_surface_d(\d+)_p([\d.]+)(?:_r(\d+))?", name):
        return stim_surface(int(found[1]), float(found[2]), int(found[3] or 0))
    if found := re.fullmatch(r"stim_color_d(\d+)_p([\d.]+)", name):  # it has no X and Z sectors
        return _generated("color_code:memory_xyz", int(found[1]), float(found[2]))
    if name.startswith("gross_uniform_p"):
        text = (data / "circuits" / "gross_uniform_p0.003.stim").read_text()
        return stim.Circuit(text.replace("(0.003)", f"({name.removeprefix('gross_uniform_p')})"))
    return stim.Circuit.from_file(data / "circuits" / f"{name}.stim")


class Workload(NamedTuple):
    """A problem and its shots."""

    name: str
    problem: tnbp.DecodingProblem
    model: stim.DetectorErrorModel
    is_graphlike: bool  # the model's lines are decomposed for matching
    syndromes: np.ndarray
    flips: np.ndarray
    planted: np.ndarray  # the weight of the error that happened; infinite for a device
    warm_up: np.ndarray  # other syndromes


def plant_errors(
    problem: tnbp.DecodingProblem, shots: int, seed: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The syndromes, observable flips and weights of errors drawn from the priors."""
    random = np.random.default_rng(seed)
    # A mechanism happens if a Poisson count of this rate is odd.
    counts = random.poisson(-0.5 * np.log1p(-2 * problem.priors) * shots)
    places = random.integers(shots, size=counts.sum()), np.repeat(np.arange(len(counts)), counts)
    errors = scipy.sparse.csr_matrix(
        (np.ones(counts.sum(), np.uint8), places), (shots, len(counts))
    )
    errors.data &= 1
    syndromes, flips = (
        (errors @ rows.T).toarray() & 1 for rows in (problem.check_matrix, problem.observables)
    )
    return syndromes, flips, errors @ np.log(1 / problem.priors - 1)


def load_workload(name: str, data: Path, shots: int, seed: int = 2026) -> Workload:
    """Shots of a circuit, whose name may end in ``_one_basis``, or the even shots of a device."""
    spare = max(shots // 30, 2)
    is_graphlike = "surface" in name or name.startswith("sycamore/")
    if name.startswith("sycamore/"):
        model = stim.DetectorErrorModel.from_file(data / name / "pij_from_odd_for_even.dem")
        problem = tnbp.DecodingProblem.from_dem(model)
        events = np.fromfile(data / name / "detection_events.b8", np.uint8)
        events = events.reshape(-1, (problem.num_detectors + 7) // 8)[: 2 * (shots + spare) : 2]
        syndromes = np.unpackbits(events, axis=1, count=problem.num_detectors, bitorder="little")
        flips = np.loadtxt(data / name / "obs_flips_actual.01", np.uint8)[::2, np.newaxis]
        planted = np.full(shots, np.inf)
    else:
        circuit = load_circuit(name.removesuffix("_one_basis"), data)
        model = circuit.detector_error_model(decompose_errors=is_graphlike)
        problem = tnbp.DecodingProblem.from_circuit(circuit)
        if name.endswith("_one_basis"):
            problem = problem.one_basis()[0]
            model = problem.to_dem()
        syndromes, flips, planted = plant_errors(problem, shots + spare, seed)
    own = syndromes[:shots], flips[:shots], planted[:shots]
    return Workload(name, problem, model, is_graphlike, *own, syndromes[shots:])
