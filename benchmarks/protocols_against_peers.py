"""Teleportations, repeater chains and message hops a second, beside SimQN, SeQUeNCe and SimPy."""

import importlib.util
import math
from functools import partial

import network_peers
from harness import agree, best_times, report, without_collection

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


def compare(what, work, ours, theirs, expected, target, turns=5):
    """``work`` pieces are done by each; a sampled fraction must lie within four standard errors of ``expected``."""
    ours(), theirs()  # imports and caches
    with without_collection():
        (our_time, our_answer), (their_time, their_answer) = best_times(ours, theirs, repeats=turns)
    for answer in (our_answer, their_answer):
        agree(what, answer, expected, 4 * math.sqrt(expected * (1 - expected) / work) if expected < 1 else 0)
    detail = f"{work / our_time:,.0f} and {work / their_time:,.0f} a second"
    report(what, their_time / our_time, at_least=target, detail=detail)


def compare_teleportations(peer, theirs, rounds, target):
    ours, what = partial(teleportations, rounds, 0.94), f"Teleportations, times {peer}"
    compare(what, rounds, ours, partial(theirs, rounds, 0.94), 0.96, target)


def compare_chains(peer, theirs, rounds):
    ours, what = partial(chain, rounds, 0.99), f"Pairs over a 10-node chain, times {peer}"
    compare(what, rounds, ours, partial(theirs, rounds, 0.99), (1 + (2.96 / 3) ** 9) / 2, 10)


if __name__ == "__main__":
    compare_teleportations("SimQN's", network_peers.simqn_teleportations, 3000, 2)
    simpy_hops = partial(network_peers.simpy_hops, 10_000)
    compare("Message hops, times SimPy's", 20_000, partial(hops, 10_000), simpy_hops, 20_000, 1, turns=50)
    if importlib.util.find_spec("sequence"):
        import sequence_stack

        compare_teleportations("SeQUeNCe's on its routers", sequence_stack.teleportations, 1000, 10)
        compare_chains("SeQUeNCe's on its routers", sequence_stack.chain, 200)
        bare = "SeQUeNCe's with pairs placed directly"
        compare_teleportations(bare, partial(network_peers.sequence_relay, links=1, teleports=True), 3000, 10)
        compare_chains(bare, partial(network_peers.sequence_relay, links=9, teleports=False), 400)
    else:
        print("SeQUeNCe was not run: it needs Python 3.12.")
