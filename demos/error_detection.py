"""Alice teleports |+> twice: bare, and in a four-qubit code with which Bob detects errors."""

from agentqdc import QPU, Network, Qubit, Result, Simulation
from agentqdc.protocols import coded_receive, coded_send, teleport_receive, teleport_send


async def alice(qpu: QPU) -> None:
    await coded_send(qpu, await qpu.prepare("+", name="coded"), "bob", code="4qed")
    await teleport_send(qpu, await qpu.prepare("+", name="bare"), "bob")


async def bob(qpu: QPU) -> tuple[Qubit, Qubit]:
    return await coded_receive(qpu, "alice", code="4qed"), await teleport_receive(qpu, "alice")


network = Network.line(["alice", "bob"], hardware="ideal", overrides={"link.fidelity": 0.9, "qpu.comm_qubits": 4})
protocols = {"alice": alice, "bob": bob}


def measure(result: Result) -> dict[str, float]:
    coded, bare = result.returns["bob"]
    return {"fidelity": result.fidelity(coded, "+"), "bare_fidelity": result.fidelity(bare, "+")}


def summarize(result: Result) -> str:
    if not result.success_probability:
        return "Bob detected an error, so this run is discarded. `--outcomes defer` averages over all that pass."
    found = measure(result)
    chance = "" if result.sampled else f", as with probability {result.success_probability:.6f}"
    return (
        f"Bob detected no error{chance}.\n"
        f"The coded qubit has fidelity {found['fidelity']:.6f} with |+>, and the bare one {found['bare_fidelity']:.6f}."
    )


if __name__ == "__main__":
    print(summarize(Simulation(network, protocols, seed=1).run()))
