"""A CNOT from Alice's |+> to Bob's |0> makes a Bell pair, by way of a cat state."""

import qutip

from agentqdc import QPU, Network, Qubit, Result, Simulation
from agentqdc.protocols import cat_control, cat_target


async def alice(qpu: QPU) -> Qubit:
    control = await qpu.prepare("+", name="control")
    await cat_control(qpu, control, "bob")
    return control


async def bob(qpu: QPU) -> Qubit:
    target = await qpu.prepare("0", name="target")
    async with cat_target(qpu, "alice") as control:
        await qpu.cx(control, target)
    return target


network = Network.line(["alice", "bob"], hardware="ion-trap")
protocols = {"alice": alice, "bob": bob}


def summarize(result: Result) -> str:
    fidelity = result.fidelity(result.returns.values(), qutip.bell_state("00"))
    return f"Control and target have fidelity {fidelity:.6f} with (|00> + |11>)/sqrt(2)."


if __name__ == "__main__":
    print(summarize(Simulation(network, protocols, seed=1).run()))
