"""Failures against time for our decoders and the peers, on the same shots: the README's figure."""

from typing import Any

import ldpc
import numpy as np
from tesseract_decoder import make_tesseract_sinter_decoders_dict

import tnbp
from benchmarks.report import argument_parser
from benchmarks.workloads import stim_surface

_DISTANCE, _NOISE = 5, 0.008
_TESSERACT = "tesseract-long-beam-sparsify-surface-code-like"


class LdpcOsd(tnbp.Decoder):
    def predict(self, syndromes: np.ndarray, priors: Any = None) -> tnbp.DecodingResult:
        peer = ldpc.BpOsdDecoder(
            self.problem.check_matrix,
            error_channel=list(self.problem.priors),
            max_iter=30,
            bp_method="minimum_sum",
            ms_scaling_factor=0.625,
            osd_method="osd0",
        )
        return self.result_from_errors(syndromes, [peer.decode(shot) for shot in syndromes])


if __name__ == "__main__":
    parser = argument_parser(__doc__, data=False)
    parser.add_argument("--plot", default="headline.png")
    arguments = parser.parse_args()
    decoders = {
        "tnbp exact MAP": "map",
        "tnbp ML": "ml",
        "tnbp BP+OSD": "bposd",
        "PyMatching": "matching",
        "PyMatching, correlated": "correlated",
        "Tesseract": make_tesseract_sinter_decoders_dict()[_TESSERACT],
        "ldpc BP+OSD-0": LdpcOsd,
    }
    shots = 100 if arguments.quick else 10_000
    circuit = stim_surface(_DISTANCE, _NOISE)
    comparison = tnbp.compare(circuit, shots=shots, decoders=decoders, threads=1)
    title = f"Surface code, d = {_DISTANCE}, p = {_NOISE}, one thread"
    comparison.plot(arguments.plot, title=title)
    print(comparison)
