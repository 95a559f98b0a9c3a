"""Four QPUs teleport through one optical switch, and their qubits decay while they queue for its one analyser."""

from agentqdc import QPU, Network, Qubit, Result, Simulation
from agentqdc.protocols import teleport_receive, teleport_send


async def node(qpu: QPU) -> tuple[float, Qubit]:
    names = list(qpu.network.qpus)
    place = names.index(qpu.name)

    async def receive() -> tuple[float, Qubit]:
        qubit = await teleport_receive(qpu, names[place - 1])
        return qpu.now, qpu.set_aside(qubit)

    send = teleport_send(qpu, await qpu.prepare("+"), names[(place + 1) % len(names)])
    received: tuple[float, Qubit] = (await qpu.gather(receive(), send))[0]
    return received


settings = {
    "switch.analysers": 1,
    "switch.reconfiguration": "1 ms",
    "link.rate": "100 Hz",
    "link.fidelity": 0.98,
    "qpu.memory_rate": "2 Hz",
}
network = Network.switched(["alice", "bob", "carol", "dave"], hardware="ideal", overrides=settings)
protocols = dict.fromkeys(network.qpus, node)


def measure(result: Result) -> dict[str, float]:
    fidelities = [result.fidelity(qubit, "+") for _, qubit in result.returns.values()]
    return {"fidelity": sum(fidelities) / len(fidelities), "worst_fidelity": min(fidelities)}


def summarize(result: Result) -> str:
    arrivals = sorted(result.returns.values(), key=lambda arrival: arrival[0])
    parts = [f"{qubit.owner} {result.fidelity(qubit, '+'):.4f} at {1e3 * time:.0f} ms" for time, qubit in arrivals]
    return f"The longer the wait, the lower the fidelity: {', '.join(parts)}."


if __name__ == "__main__":
    print(summarize(Simulation(network, protocols, seed=1).run()))
