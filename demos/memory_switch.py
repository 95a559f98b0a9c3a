"""A switch with memories (Vardoyan et al., 2019) stores its users' pairs, and swaps any two of different users."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import networkx as nx
import qutip

from agentqdc import QPU, Network, Qubit, Result, Simulation
from agentqdc.protocols import bell_measure, entangle

HUB = "hub"


async def hub(qpu: QPU, buffer: int, loss_rate: float, duration: float) -> dict[str, float]:
    stored: dict[tuple[str, int], tuple[Qubit, float]] = {}  # by user and number, oldest first: all of one user's
    swaps, storage = 0, 0.0

    def take(pair: tuple[str, int]) -> Qubit:
        nonlocal storage
        half, since = stored.pop(pair)
        storage += qpu.now - since
        return half

    def drop(pair: tuple[str, int]) -> None:
        qpu.discard(take(pair))
        qpu.send(pair[0], None, tag=f"pair {pair[1]}")

    async def lose(pair: tuple[str, int]) -> None:
        await qpu.sleep(qpu.rng.exponential(1 / loss_rate))
        if pair in stored:
            drop(pair)

    async def serve(user: str) -> None:
        nonlocal swaps
        for number in itertools.count():
            half = await entangle(qpu, user)
            oldest = next(iter(stored), (user, number))
            if oldest[0] != user:
                z, x = await bell_measure(qpu, take(oldest), half)
                swaps += 1
                qpu.send(oldest[0], (swaps, 0, 0), tag=f"pair {oldest[1]}")
                qpu.send(user, (swaps, x, z), tag=f"pair {number}")
                continue
            stored[user, number] = half, qpu.now
            if len(stored) > buffer:
                drop(oldest)
            if loss_rate:
                qpu.spawn(lose((user, number)))

    users = list(qpu.network.graph[HUB])
    for user in users:
        qpu.spawn(serve(user), daemon=True)
    await qpu.sleep(duration)
    for user in users:
        qpu.send(user, "STOP")
    storage += sum(qpu.now - since for _, since in stored.values())
    return {"capacity": swaps / duration, "stored": storage / duration}


async def user(qpu: QPU) -> dict[int, Qubit]:
    delivered: dict[int, Qubit] = {}

    async def settle(half: Qubit, number: int) -> None:
        if verdict := await qpu.receive(HUB, tag=f"pair {number}", what="the hub to use a pair"):
            swap, x, z = verdict
            await qpu.x(half, when=x)
            await qpu.z(half, when=z)
            delivered[swap] = qpu.set_aside(half)
        else:
            qpu.discard(half)

    async def keep_asking() -> None:
        for number in itertools.count():
            qpu.spawn(settle(await entangle(qpu, HUB), number))

    qpu.spawn(keep_asking(), daemon=True)
    await qpu.receive(HUB, what="the end")
    return delivered


def centre(rates: Sequence[float], buffer: int, loss_rate: float, duration: float) -> tuple[Network, dict[str, Any]]:
    """Users whose links make so many pairs a second. The hub keeps ``buffer`` pairs, and loses each at a rate."""
    graph = nx.Graph()
    for place, rate in enumerate(rates):  # one attempt in 10,000 succeeds, so that the waits are exponential
        graph.add_edge(HUB, f"user{place}", overrides={"link.rate": 1e4 * rate, "link.efficiency": 0.01})
    settings = {
        "qpu": {"comm_qubits": buffer + len(rates), "time_1q": 0, "time_2q": 0, "time_measure": 0, "memory_rate": 10},
        "link": {"length": 0, "fidelity": 0.98},
    }
    agents: dict[str, Any] = dict.fromkeys(graph, user)
    agents[HUB] = functools.partial(hub, buffer=buffer, loss_rate=loss_rate, duration=duration)
    return Network.from_graph(graph, "ideal", settings), agents


network, protocols = centre([1900, 1000, 1000], buffer=2, loss_rate=100, duration=3e-3)


def measure(result: Result) -> dict[str, float]:
    return dict(result.returns[HUB])


def summarize(result: Result) -> str:
    ends: dict[int, list[Qubit]] = {}
    for name in result.network.graph[HUB]:
        for swap, qubit in result.returns[name].items():
            ends.setdefault(swap, []).append(qubit)
    fidelities = [result.fidelity(pair, qutip.bell_state("00")) for pair in ends.values() if len(pair) == 2]
    quality = f", of mean fidelity {sum(fidelities) / len(fidelities):.4f}" if fidelities else ""
    found = measure(result)
    return f"The hub made {found['capacity']:.0f} swaps a second{quality}, and stored {found['stored']:.2f} on average."


if __name__ == "__main__":
    print(summarize(Simulation(network, protocols, seed=1).run()))
