"""Teleportations, repeater chains and message hops a second, beside SimQN, SeQUeNCe and SimPy."""

import importlib.util
import math

import network_peers
from harness import agree, best_time, report

from agentqdc import Network, Simulation
from agentqdc.protocols import entangle, entangle_along


def teleportations(rounds, fidelity):
    async def alice(qpu):
        for _ in range(rounds):
            data = await qpu.prepare("1")
            half = await entangle(qpu, "bob")
            await qpu.cx(data, half)
            await qpu.h(data)
            qpu.send("bob", (await qpu.measure(half), await qpu.measure(data)))

    async def bob(qpu):
        ones = 0
        for _ in range(rounds):
            half = await entangle(qpu, "alice")
            x, z = await qpu.receive("alice")
            await qpu.x(half, when=x)
            await qpu.z(half, when=z)
            ones += await qpu.measure(half)
        return ones / rounds

    network = Network.line(["alice", "bob"], "ideal", {"link.fidelity": fidelity})
    return Simulation(network, {"alice": alice, "bob": bob}, seed=1, trace=False).run().returns["bob"]


def chain(rounds, fidelity, nodes=10):
    network = Network.line(nodes, "ideal", {"link.fidelity": fidelity})
    path = tuple(network.qpus)

    async def node(qpu):
        halves = (await entangle_along(qpu, path) for _ in range(rounds))
        return [await qpu.measure(half) async for half in halves if half]

    returns = Simulation(network, dict.fromkeys(path, node), seed=1, trace=False).run().returns
    return sum(a == b for a, b in zip(returns[path[0]], returns[path[-1]], strict=True)) / rounds


def hops(rounds):
    async def player(qpu):
        other, count = "qpu1" if qpu.name == "qpu0" else "qpu0", 0
        if qpu.name == "qpu1":
            qpu.send(other, 0)
        for _ in range(rounds):
            count = await qpu.receive(other) + 1
            if count < 2 * rounds:
                qpu.send(other, count)
        return count

    return Simulation(Network.line(2), {"qpu0": player, "qpu1": player}, trace=False).run().returns["qpu1"]


def compare(what, work, ours, theirs, expected, target):
    """``work`` pieces are done by each; a sampled fraction must lie within four standard errors of ``expected``."""
    ours(), theirs()  # imports and caches
    (our_time, our_answer), (their_time, their_answer) = best_time(ours), best_time(theirs)
    for answer in (our_answer, their_answer):
        agree(what, answer, expected, 4 * math.sqrt(expected * (1 - expected) / work) if expected < 1 else 0)
    detail = f"{work / our_time:,.0f} and {work / their_time:,.0f} a second"
    report(what, their_time / our_time, at_least=target, detail=detail)


if __name__ == "__main__":
    ours = lambda: teleportations(3000, 0.94)  # noqa: E731
    compare(
        "Teleportations, times SimQN's", 3000, ours, lambda: network_peers.simqn_teleportations(3000, 0.94), 0.96, 1
    )
    compare(
        "Message hops, times SimPy's", 10**5, lambda: hops(50_000), lambda: network_peers.simpy_hops(50_000), 10**5, 1
    )
    if importlib.util.find_spec("sequence"):
        theirs = lambda: network_peers.sequence_relay(3000, 0.94, 1, teleports=True)  # noqa: E731
        compare("Teleportations, times SeQUeNCe's", 3000, ours, theirs, 0.96, 10)
        theirs = lambda: network_peers.sequence_relay(400, 0.99, 9, teleports=False)  # noqa: E731
        alike = (1 + (2.96 / 3) ** 9) / 2
        compare("Pairs over a 10-node chain, times SeQUeNCe's", 400, lambda: chain(400, 0.99), theirs, alike, 10)
    else:
        print("SeQUeNCe was not run: it needs Python 3.12.")
