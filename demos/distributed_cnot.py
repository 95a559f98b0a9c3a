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
    """The link's mean. A run's own wait, ``result.duration``, is one draw from a geometric distribution."""
    return 1 / result.network.links[0].spec.pair_rate


def summarize(result: Result) -> str:
    return (
        f"Bob's target reads 1 with probability {success(result):.4f}. "
        f"This run took {format_time(result.duration)}; on average a pair takes {format_time(seconds_per_pair(result))}."
    )


if __name__ == "__main__":
    print(summarize(Simulation(network, protocols, seed=1).run()))
    print(f"With a transduction efficiency of {TRANSDUCTION:g} at each end:")
    print(summarize(Simulation(link_network(transduction=TRANSDUCTION), protocols, seed=1).run()))
