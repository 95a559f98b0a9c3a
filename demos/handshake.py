"""Two QPUs agree to make a pair, over a link that loses four messages in ten."""

import qutip

from agentqdc import QPU, Network, Qubit, Result, Simulation
from agentqdc.protocols import entangle


async def alice(qpu: QPU) -> Qubit:
    """Sends READY, and repeats it after each timeout until Bob answers."""
    return await entangle(qpu, "bob")


async def bob(qpu: QPU) -> Qubit:
    """Is busy at first, so answers NOT YET. Then answers GO, and Alice asks the source for a pair."""
    await qpu.sleep("3.5 ms")
    return await entangle(qpu, "alice")


link = {"link.length": "20 km", "link.message_loss": 0.4, "link.timeout": "1 ms", "link.tries": 60}
network = Network.line(["alice", "bob"], hardware="ion-trap", overrides=link)
protocols = {"alice": alice, "bob": bob}


def measure(result: Result) -> dict[str, float]:
    return {"fidelity": result.fidelity(result.returns.values(), qutip.bell_state("00"))}


def summarize(result: Result) -> str:
    return f"After {1e3 * result.duration:.2f} ms they share a pair of fidelity {measure(result)['fidelity']:.6f}."


if __name__ == "__main__":
    print(summarize(Simulation(network, protocols, seed=1).run()))
