"""Two QPUs keep one bit in a repetition code, while a controller decodes their syndromes and orders corrections."""

from itertools import accumulate
from operator import xor

from agentqdc import QPU, Controller, Network, Qubit, Result, Simulation
from agentqdc.protocols import remote_cx_control, remote_cx_target

EACH = 8
"""Data qubits on each QPU."""
ROUNDS = 20


async def node(qpu: QPU) -> list[int]:
    data = [await qpu.prepare("1") for _ in range(EACH)]
    for _ in range(ROUNDS):
        checks = [await qpu.prepare("0") for _ in range(EACH - 1)]
        for place, check in enumerate(checks):
            await qpu.cx(data[place], check)
            await qpu.cx(data[place + 1], check)
        checks += await check_across(qpu, data)
        qpu.send("decoder", [await qpu.measure(check) for check in checks])
        for qubit, flip in zip(data, await qpu.receive("decoder"), strict=True):
            await qpu.x(qubit, when=flip)
    return [await qpu.measure(qubit) for qubit in data]


async def check_across(qpu: QPU, data: list[Qubit]) -> list[Qubit]:
    """Alice holds the check of her last qubit and Bob's first."""
    if qpu.name == "bob":
        await remote_cx_control(qpu, data[0], "alice")
        return []
    check = await qpu.prepare("0")
    await qpu.cx(data[-1], check)
    await remote_cx_target(qpu, check, "bob")
    return [check]


async def decoder(controller: Controller) -> int:
    """Flip the fewest qubits that explain a syndrome, once two rounds agree on it: a single one may be misread."""
    previous, corrections = None, 0
    for _ in range(ROUNDS):
        syndrome = [*await controller.receive("alice"), *await controller.receive("bob")]
        flips = list(accumulate(syndrome, xor, initial=0)) if syndrome == previous else [0] * 2 * EACH
        if sum(flips) > EACH:
            flips = [1 - flip for flip in flips]
        controller.send("alice", flips[:EACH])
        controller.send("bob", flips[EACH:])
        previous, corrections = None if any(flips) else syndrome, corrections + sum(flips)
    return corrections


noise = {"qpu.error_2q": 0.01, "qpu.error_measure": 0.005, "link.fidelity": 0.98}
network = Network.line(["alice", "bob"], hardware="ideal", overrides=noise, controllers=["decoder"])
protocols = {"alice": node, "bob": node, "decoder": decoder}


def measure(result: Result) -> dict[str, float]:
    wrong = 2 * EACH - sum(result.returns["alice"] + result.returns["bob"])
    return {"logical_error": wrong >= EACH, "wrong_qubits": wrong, "corrections": result.returns["decoder"]}


def summarize(result: Result) -> str:
    figures = measure(result)
    return (
        f"After {ROUNDS} rounds and {figures['corrections']} corrections, {figures['wrong_qubits']} of {2 * EACH} "
        f"qubits read wrongly, so the bit {'is lost' if figures['logical_error'] else 'survives'}."
    )


if __name__ == "__main__":
    print(summarize(Simulation(network, protocols, seed=1).run()))
