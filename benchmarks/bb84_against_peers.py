"""Photons a second of BB84, beside SimQN's and SeQUeNCe's own. Each sifts a key, with no later processing."""

import importlib.util
import os
import time

import numpy as np
from harness import agree, report, without_collection

from agentqdc import Simulation
from agentqdc.simulation.protocol_file import load_script

PHOTONS = int(os.environ.get("PHOTONS", 20_000))
DB_PER_KM = 0.2


def ours(kilometres):
    """Like the others, it returns the photons sent, the bits sifted, and how many of those differ."""
    script = load_script("bb84").with_parameters({"photons": PHOTONS})
    network = script.network.with_overrides({"link.length": 1e3 * kilometres, "link.attenuation": DB_PER_KM})
    protocols = {name: script.protocols[name] for name in network.qpus}
    alice, bob = Simulation(network, protocols, seed=1, trace=False).run().returns.values()
    return PHOTONS, len(alice), sum(a != b for a, b in zip(alice, bob, strict=True))


def simqn(kilometres):
    from qns.entity.cchannel.cchannel import ClassicChannel
    from qns.entity.node.node import QNode
    from qns.entity.qchannel.qchannel import QuantumChannel
    from qns.network.protocol.bb84 import BB84RecvApp, BB84SendApp
    from qns.simulator.simulator import Simulator
    from qns.utils.rnd import set_seed

    set_seed(1)
    simulator, delay = Simulator(0, PHOTONS * 1e-3, accuracy=10**10), kilometres / 2e5
    alice, bob = QNode("alice"), QNode("bob")
    fibre = QuantumChannel(bandwidth=0, delay=delay, drop_rate=1 - 10 ** (-DB_PER_KM * kilometres / 10))
    wire = ClassicChannel(bandwidth=0, delay=delay)
    sender = BB84SendApp(bob, fibre, wire, send_rate=1000, length_for_post_processing=10 * PHOTONS)
    receiver = BB84RecvApp(alice, fibre, wire, length_for_post_processing=10 * PHOTONS)
    for node, app in ((alice, sender), (bob, receiver)):
        node.add_qchannel(fibre)
        node.add_cchannel(wire)
        node.add_apps(app)
        node.install(simulator)
    simulator.run()
    key = receiver.raw_key_pool
    return sender.count, len(key), sum(sender.raw_key_pool[slot] != bit for slot, bit in key.items())


def sequence(kilometres):
    from sequence.components.optical_channel import ClassicalChannel, QuantumChannel
    from sequence.kernel.timeline import Timeline
    from sequence.qkd.BB84 import pair_bb84_protocols
    from sequence.topology.node import QKDNode

    np.random.seed(1)
    timeline, metres = Timeline(), 1e3 * kilometres
    alice, bob = (QKDNode(name, timeline, stack_size=1, seed=seed) for seed, name in enumerate(("alice", "bob")))
    for one, other in ((alice, bob), (bob, alice)):
        QuantumChannel(f"fibre from {one.name}", timeline, DB_PER_KM / 1e3, metres).set_ends(one, other.name)
        ClassicalChannel(f"wire from {one.name}", timeline, metres).set_ends(one, other.name)
    source = alice.components["alice.lightsource"]
    source.frequency, source.mean_photon_num = 1e6, 1
    for detector in bob.components["bob.qsdetector"].detectors:
        detector.efficiency = 1
    sender, receiver = alice.protocol_stack[0], bob.protocol_stack[0]
    pair_bb84_protocols(sender, receiver)
    timeline.init()
    sender.push(1000, 10**6, run_time=PHOTONS * 1e6)
    timeline.run()
    return source.photon_counter, 1000 * len(sender.error_rates) + len(sender.key_bits), sum(sender.error_rates)


def least_processor_times(runs, kilometres):
    """For each run, the least of five and its result. Processor time is spared the load of a shared machine."""

    def timed(run):
        with without_collection():
            start = time.process_time()
            result = run(kilometres)
            return time.process_time() - start, result

    return [min(turns) for turns in zip(*(list(map(timed, runs)) for _ in range(5)), strict=True)]


if __name__ == "__main__":
    peers = {"SimQN": simqn}
    if importlib.util.find_spec("sequence"):
        peers["SeQUeNCe"] = sequence
    else:
        print("SeQUeNCe was not run: it needs Python 3.12.")
    for kilometres in (1, 10, 50):
        runs = least_processor_times((ours, *peers.values()), kilometres)
        for name, (_, (sent, sifted, errors)) in zip(("ours", *peers), runs, strict=True):
            agree(f"Errors of {name}", errors, 0, 0)
            if name != "SeQUeNCe":  # whose pulses are Poissonian, and whose keys come in blocks
                agree(f"Sifted rate of {name}", sifted / sent, 10 ** (-DB_PER_KM * kilometres / 10) / 2, 2 / sent**0.5)
        our_rate, *rates = (sent / seconds for seconds, (sent, _, _) in runs)
        for name, rate in zip(peers, rates, strict=True):
            detail = f"{our_rate:,.0f} and {rate:,.0f} a second"
            report(f"BB84 photons over {kilometres} km, times {name}'s", our_rate / rate, at_least=1, detail=detail)
