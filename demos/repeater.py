"""Two repeaters join three lossy fibres by swapping, and throw away pairs that have waited too long."""

import qutip

from agentqdc import QPU, Network, Qubit, Result, Simulation
from agentqdc.protocols import entangle_along, shortest_path


async def node(qpu: QPU) -> Qubit | None:
    return await entangle_along(qpu, shortest_path(qpu.network, "alice", "bob"))


settings = {
    "link.kind": "two-photon",
    "link.length": "50 km",
    "link.attenuation": 0.2,
    "link.rate": "4 kHz",
    "link.fidelity": 0.99,
    "link.cutoff": "15 ms",
    "qpu.memory_rate": "1 Hz",
}
network = Network.line(["alice", "west", "east", "bob"], hardware="ideal", overrides=settings)
protocols = dict.fromkeys(network.qpus, node)


def measure(result: Result) -> dict[str, float]:
    return {"fidelity": result.fidelity([result.returns["alice"], result.returns["bob"]], qutip.bell_state("00"))}


def summarize(result: Result) -> str:
    return (
        f"After {1e3 * result.duration:.1f} ms and {result.ebits} pairs, "
        f"Alice and Bob share one of fidelity {measure(result)['fidelity']:.6f}."
    )


if __name__ == "__main__":
    print(summarize(Simulation(network, protocols, seed=1).run()))
