"""Four QPUs in a ring fuse three pairs into a GHZ state, and check its parity with a fourth."""

import qutip

from agentqdc import QPU, Network, Qubit, Result, Simulation
from agentqdc.protocols import ghz


async def node(qpu: QPU) -> Qubit | None:
    return await ghz(qpu, check=True)


network = Network.ring(["alice", "bob", "carol", "dave"], hardware="ion-trap")
protocols = dict.fromkeys(network.qpus, node)


def measure(result: Result) -> dict[str, float]:
    return {"fidelity": result.fidelity(result.returns.values(), qutip.ghz_state(len(result.returns)))}


def summarize(result: Result) -> str:
    return f"After {result.ebits} pairs, the QPUs share a GHZ state of fidelity {measure(result)['fidelity']:.6f}."


if __name__ == "__main__":
    print(summarize(Simulation(network, protocols, seed=1).run()))
