"""Superdense coding: Alice sends Bob two bits in one qubit, with the help of one pair."""

from typing import Any

from agentqdc import QPU, Bit, InputError, Network, Result, Simulation
from agentqdc.protocols import bell_measure, entangle, receive_qubit, send_qubit


async def alice(qpu: QPU, message: str = "10") -> None:
    if message not in ("00", "01", "10", "11"):
        raise InputError(f"The message is two bits, such as 10, not {message!r}.")
    half = await entangle(qpu, "bob")
    await qpu.z(half, when=int(message[0]))
    await qpu.x(half, when=int(message[1]))
    await send_qubit(qpu, half, "bob")


async def bob(qpu: QPU) -> tuple[Bit, Bit]:
    half = await entangle(qpu, "alice")
    return await bell_measure(qpu, await receive_qubit(qpu, "alice"), half)


network = Network.line(["alice", "bob"], hardware="ideal")
protocols: dict[str, Any] = {"alice": alice, "bob": bob}


def measure(result: Result, message: str = "10") -> dict[str, float]:
    z, x = result.returns["bob"]
    return {"right": result.probability(~(z ^ int(message[0])) & ~(x ^ int(message[1])))}


def summarize(result: Result, message: str = "10") -> str:
    right = measure(result, message)["right"]
    return f"Bob reads {message} with probability {right:.6f}, from one qubit and {result.ebits} ebit."


if __name__ == "__main__":
    print(summarize(Simulation(network, protocols, seed=1).run()))
