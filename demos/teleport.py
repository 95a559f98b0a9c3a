"""Alice teleports a qubit to Bob over a noisy pair."""

from agentqdc import QPU, Network, Qubit, Result, Simulation
from agentqdc.protocols import entangle


async def alice(qpu: QPU, state: str = "+") -> None:
    data = await qpu.prepare(state, name="data")
    half = await entangle(qpu, "bob")
    await qpu.cx(data, half)
    await qpu.h(data)
    x = await qpu.measure(half, defer=True)
    z = await qpu.measure(data, defer=True)
    qpu.send("bob", (x, z))


async def bob(qpu: QPU) -> Qubit:
    half = await entangle(qpu, "alice")
    x, z = await qpu.receive("alice")
    await qpu.x(half, when=x)
    await qpu.z(half, when=z)
    return half


network = Network.line(["alice", "bob"], hardware="ideal", overrides={"link.fidelity": 0.94})
protocols = {"alice": alice, "bob": bob}


def measure(result: Result, state: str = "+") -> dict[str, float]:
    return {"fidelity": result.fidelity(result.returns["bob"], state)}


def summarize(result: Result, state: str = "+") -> str:
    return f"Bob's qubit has fidelity {measure(result, state)['fidelity']:.6f} with |{state}>."


if __name__ == "__main__":
    print(summarize(Simulation(network, protocols, seed=1).run()))  # type: ignore[arg-type]
