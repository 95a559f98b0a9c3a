"""A controller runs the five-qubit quantum Fourier transform on two QPUs."""

from pathlib import Path

import qutip

import agentqdc
from agentqdc import Result, Simulation

job = agentqdc.compile(Path(__file__).parent / "circuits" / "qft5.qasm", qpus=2, scheme="cat")
network = job.network
protocols = job.protocols


def summarize(result: Result) -> str:
    qubits = result.returns["qpu0"] | result.returns["qpu1"]
    fidelity = result.fidelity([qubits[number] for number in (4, 3, 2, 1, 0)], qutip.ket("01011"))
    return f"After {result.ebits} ebits, the qubits have fidelity {fidelity:.6f} with the answer |01011>."


if __name__ == "__main__":
    print(summarize(Simulation(network, protocols, seed=1).run()))
