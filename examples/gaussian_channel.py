"""How far belief propagation is from maximum likelihood, for a short LDPC code."""

import tnbp

study = tnbp.threshold_study(
    "ldpc",
    [64],
    noise="gaussian",
    ebn0=[2, 3, 4, 5],
    decoders="map,bposd,bp",
    max_shots=4000,
    max_failures=50,
)
print(study)
study.plot("block-errors.png")
