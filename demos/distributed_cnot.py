"""A CNOT between two IBM Melbourne chips 10 km apart, after G. Chaudhary (2020)."""

import networkx as nx

from agentqdc import QPU, Bit, Network, Result, Simulation
from agentqdc.protocols import entangle, teleport_receive, teleport_send
from agentqdc.units import format_time, quantity

TRANSDUCTION = 0.88e-5
"""The efficiency, in the report, of converting between a microwave photon and an optical one."""


async def alice(qpu: QPU) -> None:
    half = await entangle(qpu, "bob")
    control = await qpu.prepare("0", name="control")  # only now, since it would not outlive the wait
    await qpu.x(control)
    await teleport_send(qpu, control, "bob", half=half)


async def bob(qpu: QPU) -> Bit:
    control = await teleport_receive(qpu, "alice", half=await entangle(qpu, "alice"))
    target = await qpu.prepare("0", name="target")
    await qpu.cx(control, target)
    return await qpu.measure(target, defer=True)


def link_network(length: float | str = "10 km", transduction: float = 1.0) -> Network:
    """Two chips, and midway a source that emits 40,000 pairs a second divided by the kilometres between them."""
    metres = quantity(length, "length")
    link = {
        "kind": "free-running",
        "fidelity": 0.95,
        "rate": 4e7 / max(metres, 1.0),
        "length": metres,
        "efficiency": 0.8,
        "attenuation": 0.25,
        "transduction": transduction,
    }
    graph = nx.path_graph(["alice", "bob"])
    graph.nodes["alice"]["overrides"] = {"qpu.comm_sites": [1], "qpu.data_sites": [0]}
    graph.nodes["bob"]["overrides"] = {"qpu.comm_sites": [0], "qpu.data_sites": [1]}
    return Network.from_graph(graph, "melbourne", {"link": link})


network = link_network()
protocols = {"alice": alice, "bob": bob}


def success(result: Result) -> float:
    """The probability that Bob's target reads 1, as it should."""
    return result.probability(result.returns["bob"])


def seconds_per_pair(result: Result) -> float:
    """The mean that the link's settings imply. One run's wait is a single draw from a geometric distribution."""
    return 1 / result.network.links[0].spec.pair_rate


def timed_seconds_per_pair(network: Network, pairs: int = 2000, seed: int = 1) -> float:
    """The same, found by making so many pairs. Its relative standard error is about 1/sqrt(pairs)."""

    async def collect(qpu: QPU) -> None:
        for _ in range(pairs):
            qpu.discard(await entangle(qpu, "bob" if qpu.name == "alice" else "alice"))

    return Simulation(network, dict.fromkeys(protocols, collect), seed=seed, trace=False).run().duration / pairs


def summarize(result: Result) -> str:
    # The given run may have sampled its outcomes. One that defers them covers them all.
    exact = Simulation(result.network, protocols, seed=result.seed, trace=False).run()
    return (
        f"Bob's target reads 1 with probability {success(exact):.4f}. This run took {format_time(result.duration)}; "
        f"on average a pair takes {format_time(seconds_per_pair(result))}."
    )


if __name__ == "__main__":
    print(summarize(Simulation(network, protocols, seed=1).run()))
    converting = link_network(transduction=TRANSDUCTION)
    print(f"With a transduction efficiency of {TRANSDUCTION:g} at each end:")
    print(summarize(Simulation(converting, protocols, seed=1).run()))
    print(f"Timed over 2,000 pairs, one takes {format_time(timed_seconds_per_pair(converting))}.")
