"""A relay crashes. Alice and Bob notice only its silence, and get their pair through another."""

import contextlib

import qutip

from agentqdc import QPU, Crash, LinkError, Network, Qubit, ReceiveTimeout, Result, Simulation
from agentqdc.protocols import bell_measure, entangle

RELAYS = ("r1", "r2")


async def alice(qpu: QPU, patience: float = 0.05) -> Qubit | None:
    half = None
    for relay in RELAYS:
        qpu.send(relay, half is None)  # whether it is needed
        if half is None:
            with contextlib.suppress(LinkError):
                half = await entangle(qpu, relay, timeout=patience)
            if not await qpu.receive("bob") and half:
                qpu.discard(half)
                half = None
    return half


async def relay(qpu: QPU, patience: float = 0.05) -> None:
    with contextlib.suppress(LinkError, ReceiveTimeout):
        if await qpu.receive("alice", timeout=4 * patience):
            halves = await qpu.gather(*(entangle(qpu, end, timeout=patience) for end in ("alice", "bob")))
            qpu.send("bob", await bell_measure(qpu, *halves))


async def bob(qpu: QPU, patience: float = 0.05) -> Qubit | None:
    for relay in RELAYS:
        try:
            half = await entangle(qpu, relay, timeout=patience)
            z, x = await qpu.receive(relay, timeout=patience)
        except (LinkError, ReceiveTimeout):
            qpu.log(f"gives up on {relay}")
            qpu.discard(*qpu.qubits)
            qpu.send("alice", False)
        else:
            await qpu.x(half, when=x)
            await qpu.z(half, when=z)
            qpu.record("relay", relay)
            qpu.send("alice", True)
            return half
    return None


settings = {"link.length": "20 km", "link.rate": "200 Hz", "link.fidelity": 0.97}
network = Network.ring(["alice", "r1", "bob", "r2"], hardware="ideal", overrides=settings)
protocols = {"alice": alice, "bob": bob, "r1": relay, "r2": relay}
faults = [Crash("r1", at="3 ms")]


def measure(result: Result) -> dict[str, float]:
    pair = [result.returns[end] for end in ("alice", "bob") if result.returns.get(end)]
    if len(pair) < 2:
        return {"delivered": 0}
    return {"delivered": 1, "fidelity": result.fidelity(pair, qutip.bell_state("00"))}


def summarize(result: Result) -> str:
    figures = measure(result)
    if not figures["delivered"]:
        return "No relay delivered a pair."
    return f"The pair came through {result.records.value[0]}, with fidelity {figures['fidelity']:.6f}."


if __name__ == "__main__":
    print(summarize(Simulation(network, protocols, seed=1, faults=faults).run()))
