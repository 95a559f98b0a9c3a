"""Two nested rounds of DEJMPS turn four poor pairs into a good one, trying again when a check fails."""

import qutip

from agentqdc import QPU, Network, Qubit, Result, Simulation
from agentqdc.protocols import dejmps


async def alice(qpu: QPU) -> Qubit:
    return await dejmps(qpu, "bob", rounds=2)


async def bob(qpu: QPU) -> Qubit:
    return await dejmps(qpu, "alice", rounds=2)


network = Network.line(["alice", "bob"], hardware="ion-trap", overrides={"link.fidelity": 0.9, "qpu.comm_qubits": 3})
protocols = {"alice": alice, "bob": bob}


def measure(result: Result) -> dict[str, float]:
    return {"fidelity": result.fidelity(result.returns.values(), qutip.bell_state("00"))}


def summarize(result: Result) -> str:
    return f"{result.ebits} pairs from the link became one of fidelity {measure(result)['fidelity']:.6f}."


if __name__ == "__main__":
    print(summarize(Simulation(network, protocols, seed=1).run()))
