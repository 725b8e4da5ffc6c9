"""Ask one decoding network several questions, by changing the semiring."""

import tnbp

circuit = tnbp.noise.stim_circuit("rotated-surface", 3, 0.01)
problem = tnbp.DecodingProblem.from_circuit(circuit)
syndrome = circuit.compile_detector_sampler(seed=3).sample(1)[0]
network = problem.network(syndrome, observables=True)

print("strategy for the maximum:", tnbp.explain(network, "most_probable"))
print("strategy for the sum:    ", tnbp.explain(network, "log_partition"))

best = tnbp.most_probable(network).assignment
print("most probable error:", [j for j in range(problem.num_mechanisms) if best[j]])
print("it flips the observable:", bool(best["L0"]))

classes = network.contract("real", output=["L0"])
print(f"probability of the syndrome: {classes.sum():.3g}")
print(f"probability that the observable flipped: {classes[1] / classes.sum():.3g}")
