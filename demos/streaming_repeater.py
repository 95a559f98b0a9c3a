"""A repeater delivers pair after pair, and reports their rate and their fidelity at delivery.

To let it run for ever: agentqdc demo streaming-repeater --param pairs=inf --until "1 s" --quiet
"""

import statistics

import qutip

from agentqdc import QPU, Network, Result, Simulation
from agentqdc.protocols import entangle_along


async def node(qpu: QPU, pairs: float = 5) -> None:
    delivered = 0
    while delivered < pairs:
        if half := await entangle_along(qpu, ["alice", "relay", "bob"]):
            qpu.record("pair", qpu.set_aside(half))
        delivered += 1


settings = {
    "link.length": "25 km",
    "link.attenuation": 0.2,
    "link.rate": "1 kHz",
    "link.fidelity": 0.97,
    "qpu.memory_rate": "1 Hz",
    "qpu.time_1q": 0,
    "qpu.time_2q": 0,
    "qpu.time_measure": 0,
}
network = Network.line(["alice", "relay", "bob"], hardware="ideal", overrides=settings)
protocols = dict.fromkeys(network.qpus, node)


def measure(result: Result) -> dict[str, float]:
    records, bell = result.records, qutip.bell_state("00")
    # When the run is stopped, one end may hold a half that the other has not yet delivered.
    pairs = list(zip(records.value[records.agent == "alice"], records.value[records.agent == "bob"], strict=False))
    if not pairs:
        return {"rate": 0.0}
    fidelity = statistics.fmean(result.fidelity(pair, bell) for pair in pairs)
    return {"rate": len(pairs) / result.duration, "fidelity": fidelity}


def summarize(result: Result) -> str:
    figures = measure(result)
    if not figures["rate"]:
        return "No pair was delivered."
    return f"Alice and Bob got {figures['rate']:.1f} pairs a second, of mean fidelity {figures['fidelity']:.6f}."


if __name__ == "__main__":
    print(summarize(Simulation(network, protocols, seed=1).run()))
