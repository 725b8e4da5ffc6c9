"""One decoder on one workload, in a process of its own, so that its peak memory can be read.

It runs as a script, and imports `tnbp` from a given folder, which may hold an earlier release.
"""

import pickle
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import stim

Decode = Callable[[np.ndarray], dict[str, Any]]

FEWEST_SHOTS = 20


def _problem(task: dict[str, Any]) -> Any:
    import tnbp

    return tnbp.DecodingProblem.from_check_matrix(task["checks"], task["priors"], task["flips"])


def _map(task: dict[str, Any]) -> Decode:
    import tnbp

    decoder = tnbp.MapDecoder(_problem(task), threads=1, **task["options"])

    def decode(syndromes: np.ndarray) -> dict[str, Any]:
        result = decoder.decode_batch(syndromes)
        exact = result.exact if result.gaps_exact is None else result.gaps_exact
        return {"observables": result.observables, "weights": result.weights, "exact": exact}

    # Hard shots need kernels that easy ones do not.
    noise = np.random.default_rng(0).random((30, 60))
    small = tnbp.DecodingProblem.from_check_matrix(noise < 0.1, 0.1)
    for budget in (0, 10**4, 10**5, 10**7):
        tnbp.MapDecoder(small, threads=1, budget=budget).decode_batch(noise.T[:20] < 0.1)
    return decode


def _map_one_by_one(task: dict[str, Any]) -> Decode:
    import tnbp

    decoder = tnbp.MapDecoder(_problem(task), threads=1)
    return lambda shots: {"observables": [decoder.decode(shot).observables[0] for shot in shots]}


def _matching(task: dict[str, Any]) -> Decode:
    import pymatching

    options = {"enable_correlations": True} if task["decoder"] == "correlated" else {}
    model = stim.DetectorErrorModel(task["graphlike"])
    peer = pymatching.Matching.from_detector_error_model(model, **options)
    return lambda shots: {"observables": peer.decode_batch(shots, **options)}


def _relay(task: dict[str, Any]) -> Decode:
    from benchmarks.peers import relay_peer

    peer = relay_peer(task["checks"], task["priors"], is_surface=bool(task["graphlike"]))
    return lambda shots: {"observables": peer.decode_batch(shots) @ task["flips"].T % 2}


def _our_relay(task: dict[str, Any]) -> Decode:
    import tnbp

    decoder = tnbp.RelayBpDecoder(_problem(task), threads=1)
    return lambda shots: {"observables": decoder.decode_batch(shots).observables}


def _our_bp_osd(task: dict[str, Any]) -> Decode:
    import tnbp

    options: dict[str, Any] = {"osd": "zero"} if task["decoder"] == "our bposd0" else {}
    decoder = tnbp.BpOsdDecoder(_problem(task), threads=1, **options)
    return lambda shots: {"observables": decoder.decode_batch(shots).observables}


def _fast(task: dict[str, Any]) -> Decode:
    import tnbp

    decoder = tnbp.FastDecoder(_problem(task), threads=1)
    return lambda shots: {"observables": decoder.decode_batch(shots).observables}


def _tesseract(task: dict[str, Any]) -> Decode:
    from tesseract_decoder import make_tesseract_sinter_decoders_dict

    kind = "surface" if task["graphlike"] else "color"
    setting = make_tesseract_sinter_decoders_dict()[
        f"tesseract-long-beam-sparsify-{kind}-code-like"
    ]
    peer = setting.compile_decoder_for_dem(dem=stim.DetectorErrorModel(task["model"]))

    def decode(shots: np.ndarray) -> dict[str, Any]:
        packed = np.packbits(shots, axis=1, bitorder="little")
        flips = peer.decode_shots_bit_packed(bit_packed_detection_event_data=packed)
        count = task["flips"].shape[0]
        return {"observables": np.unpackbits(flips, axis=1, count=count, bitorder="little")}

    return decode


def _a_star(task: dict[str, Any]) -> Decode:
    from tesseract_decoder import tesseract

    problem = _problem(task)
    peer = tesseract.TesseractConfig(
        dem=problem.to_dem(),
        det_beam=65535,
        pqlimit=1_000_000,
        no_revisit_dets=False,
        det_orders=[list(range(problem.num_detectors))],
    ).compile_decoder()

    def decode(shots: np.ndarray) -> dict[str, Any]:
        answers = [(peer.decode_to_errors(s != 0), peer.low_confidence_flag) for s in shots]
        return {
            "observables": [peer.get_observables_from_errors(errors) for errors, _ in answers],
            "weights": [peer.cost_from_errors(errors) for errors, _ in answers],
            "exact": [not gave_up for _, gave_up in answers],
        }

    return decode


_DECODERS = {
    "map": _map,
    "map-one-by-one": _map_one_by_one,
    "matching": _matching,
    "correlated": _matching,
    "relay": _relay,
    "our relay": _our_relay,
    "our bposd": _our_bp_osd,
    "our bposd0": _our_bp_osd,
    "fast": _fast,
    "tesseract": _tesseract,
    "a-star": _a_star,
}


def decode_for_a_time(task: dict[str, Any]) -> dict[str, Any]:
    """Decode the first shots, in growing batches, until they or the task's seconds run out."""
    decode, shots, seconds = _DECODERS[task["decoder"]](task), task["syndromes"], task["seconds"]
    warm_up, began = task["warm_up"], time.process_time()
    for start in range(len(warm_up).bit_length() if task["decoder"] != "tesseract" else 0):
        decode(warm_up[2**start - 1 : 2 ** (start + 1) - 1])
        if time.process_time() - began > 0.2 and not task["decoder"].startswith("map"):
            break
    answers, done, spent, size = [], 0, 0.0, 1
    # A slow peer gets three times as long, if that brings it to enough shots for a ratio.
    while done < len(shots) and (
        spent < seconds or spent < 3 * seconds * done / FEWEST_SHOTS < 3 * seconds
    ):
        began = time.process_time()
        answers.append(decode(shots[done : done + size]))
        spent += time.process_time() - began
        done = min(done + size, len(shots))
        size = int(max(1, min(8 * done, (seconds - spent) * done / max(spent, 1e-9))))
    joined = {name: np.concatenate([answer[name] for answer in answers]) for name in answers[0]}
    return {**joined, "seconds": spent / done}


if __name__ == "__main__":
    file = Path(sys.argv[1])
    sys.path[0] = sys.argv[2]
    file.write_bytes(pickle.dumps(decode_for_a_time(pickle.loads(file.read_bytes()))))
