"""How much faster the estimator answers 100 points of a 6-qubit ansatz than 100 calls of `run` do."""

import numpy as np
from harness import agree, best_times, report
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import SparsePauliOp

import agentqdc

ANSATZ = efficient_su2(6, reps=2)
TERMS = [("ZZ", [k, k + 1], 1.0) for k in range(5)] + [("X", [k], 0.5) for k in range(6)]
ENERGY = SparsePauliOp.from_sparse_list(TERMS, 6)


def points(rng):
    return rng.uniform(-np.pi, np.pi, (100, ANSATZ.num_parameters))


def estimated(values):
    return agentqdc.Estimator().run([(ANSATZ, ENERGY, values)]).result()[0].data.evs


def one_by_one(values):
    return [agentqdc.run(ANSATZ.assign_parameters(point), observable=ENERGY).expectation for point in values]


def main():
    rng = np.random.default_rng(1)
    few = points(rng)[:5]
    for ours, theirs in zip(estimated(few), one_by_one(few), strict=True):
        agree("The energy", ours, theirs, 1e-10)
    # New angles each time, so that neither finds its gates cached by the other.
    (fast, _), (slow, _) = best_times(lambda: estimated(points(rng)), lambda: one_by_one(points(rng)), repeats=3)
    report("The estimator against run", slow / fast, at_least=3, detail=f"100 points in {fast:.2f} s and {slow:.2f} s")


if __name__ == "__main__":
    main()
