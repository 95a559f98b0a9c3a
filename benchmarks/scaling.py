"""Ten times the work against the time, and memory over a million teleportations and 10,000 simulations."""

import gc
import sys
import threading
from functools import partial

import psutil
from harness import best_times, report
from protocols_against_peers import chain, teleportations
from qiskit import QuantumCircuit

import agentqdc
from agentqdc import Network, Simulation
from agentqdc.protocols import teleport_receive, teleport_send


def layers(count):
    circuit = QuantumCircuit(5)
    for layer in range(count):
        circuit.ry(0.1 * (layer % 7), layer % 5)
        circuit.cx(layer % 5, (layer + 2) % 5)
    return agentqdc.run(circuit, qpus=2)


def ten_times(work, size):
    for _ in range(10):
        work(size)


def megabytes():
    gc.collect()
    return psutil.Process().memory_info().rss / 1e6


def teleport(rounds, outcomes, at_round=lambda number: None):
    async def alice(qpu):
        for number in range(rounds):
            at_round(number)
            await teleport_send(qpu, await qpu.prepare("+"), "bob")

    async def bob(qpu):
        for _ in range(rounds):
            qpu.discard(await teleport_receive(qpu, "alice"))

    network = Network.line(["alice", "bob"])
    Simulation(network, {"alice": alice, "bob": bob}, trace=False, outcomes=outcomes).run()


def memory_over_rounds(rounds, outcomes):
    sizes = []
    teleport(rounds, outcomes, lambda number: (number + 1) % (rounds // 10) or sizes.append(megabytes()))
    what = f"MB gained from {rounds // 10:,} to {rounds:,} teleportations, outcomes={outcomes}"
    report(what, max(sizes) - sizes[0], at_most=10)


def leftovers(simulations):
    def held():
        return megabytes(), len(gc.get_objects()), psutil.Process().num_fds() + threading.active_count()

    for _ in range(2500):  # past the first full collection, when the allocator reaches its high-water mark
        teleport(1, "sample")
    before = held()
    for _ in range(simulations):
        teleport(1, "sample")
    for what, first, last, most in zip(
        ("MB", "objects", "descriptors and threads"), before, held(), (5, 100, 0), strict=True
    ):
        report(f"{what} left by {simulations:,} simulations", last - first, at_most=most)


if __name__ == "__main__":
    for what, work, size in (
        ("gates", layers, 1000),
        ("rounds", lambda rounds: teleportations(rounds, 0.94), 2000),
        ("agents", lambda nodes: chain(5, 0.99, nodes), 50),
    ):
        # Ten small runs last as long as the large one. Alone, one would fit into a moment when the machine is fast.
        (ten_small, _), (large, _) = best_times(partial(ten_times, work, size), partial(work, 10 * size))
        small = ten_small / 10
        report(
            f"Ten times the {what}, times the time", large / small, at_most=12, detail=f"{small:.2f} s, {large:.2f} s"
        )
    if "--time-only" not in sys.argv:
        leftovers(10_000)
        memory_over_rounds(100_000, "defer")
        memory_over_rounds(1_000_000, "sample")
