"""Three QPUs each hold a noisy |+>, and together measure X as if it were almost pure."""

from collections.abc import Sequence

import qutip

from agentqdc import QPU, Bit, Controller, Qubit, Result, Simulation
from agentqdc.protocols.virtual_distillation import VirtualDistillation


async def noisy_plus(qpu: QPU, qubits: Sequence[Qubit]) -> None:
    await qpu.h(*qubits)
    await qpu.noise([0.8**0.5 * qutip.qeye(2), 0.2**0.5 * qutip.sigmaz()], *qubits, label="a 20% phase flip")


one_copy = VirtualDistillation(noisy_plus, qubits=1, copies=1)
three_copies = VirtualDistillation(noisy_plus, qubits=1, copies=3, scheme="cr")
circuits = {
    "Tr(X rho)": one_copy.protocols("X"),
    "Tr(X rho^3)": three_copies.protocols("X"),
    "Tr(rho^3)": three_copies.protocols("I"),
}


async def node(qpu: QPU) -> None:
    for roles in circuits.values():
        if qpu.name in roles:
            await qpu.receive("controller", what="the next circuit")
            await roles[qpu.name](qpu)


async def controller(agent: Controller) -> list[Bit]:
    bits = []
    for quantity, roles in circuits.items():
        for name in agent.network.qpus:
            if name in roles:
                agent.send(name, f"measure {quantity}")
        bits.append(await roles[agent.name](agent))
    return bits


network = three_copies.network("ion-trap-native")
protocols = {"node1": node, "node2": node, "node3": node, "controller": controller}


def summarize(result: Result) -> str:
    single, numerator, denominator = (1 - 2 * result.probability(bit) for bit in result.returns["controller"])
    if result.sampled:
        return (
            f"This run gave {single:+.3g} for Tr(X rho), {numerator:+.3g} for Tr(X rho^3) and {denominator:+.3g} for "
            "Tr(rho^3). An experiment averages many such shots; --outcomes defer gives the exact means."
        )
    distilled = f"{numerator / denominator:.6f}" if abs(denominator) > 1e-10 else "undefined, as the denominator is 0"
    return (
        f"Without noise <X> is 1. One copy gives {single:.6f}. "
        f"Three give Tr(X rho^3) / Tr(rho^3) = {numerator:.6f} / {denominator:.6f} = {distilled}."
    )


if __name__ == "__main__":
    print(summarize(Simulation(network, protocols, seed=1).run()))
