"""Write a decoder, and see how far it is from the optimum."""

import numpy as np

import tnbp


class Greedy(tnbp.Decoder):
    """Takes the likeliest mechanism among those that explain the most detectors, and repeats."""

    def predict(self, syndromes: np.ndarray, priors: None = None) -> tnbp.DecodingResult:
        columns = self.problem.check_matrix.T.toarray().astype(int)
        errors = np.zeros((len(syndromes), len(columns)), np.uint8)
        for error, left in zip(errors, syndromes.astype(int), strict=True):
            while (gains := columns @ (2 * left - 1)).max() > 0:
                chosen = np.argmax(gains + self.problem.priors)
                error[chosen] ^= 1
                left ^= columns[chosen]
        return self.result_from_errors(syndromes, errors)


circuit = tnbp.noise.stim_circuit("rotated-surface", 3, 0.005)
print(tnbp.compare(circuit, shots=20_000, decoders={"map": "map", "greedy": Greedy}))
