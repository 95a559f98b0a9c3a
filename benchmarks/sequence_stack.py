"""Teleportation and a repeater chain on SeQUeNCe's own routers, which make their pairs by exchanging messages.

Everything is in its favour: one standing reservation, lossless fibres, perfect detectors and swaps that never fail.
"""

import itertools

from sequence.app.request_app import RequestApp
from sequence.components.circuit import Circuit
from sequence.constants import DENSITY_MATRIX_FORMALISM
from sequence.message import Message
from sequence.protocol import Protocol
from sequence.topology.router_net_topo import RouterNetTopo

MICROSECOND = 10**6
BELL, READ, FLIP, PHASE = Circuit(2), Circuit(1), Circuit(1), Circuit(1)
BELL.cx(0, 1), BELL.h(0), BELL.measure(0), BELL.measure(1), READ.measure(0), FLIP.x(0), PHASE.z(0)


def line(routers, fidelity):
    """The timeline, and the routers at the two ends."""
    names = [f"router{k}" for k in range(routers)]
    fibre = {"attenuation": 0, "distance": 2, "type": "meet_in_the_middle", "template": "station"}
    topology = RouterNetTopo({
        "formalism": DENSITY_MATRIX_FORMALISM,
        "templates": {
            "router": {"MemoryArray": {"fidelity": fidelity}, "EntanglementSwapping": {"swapping_degradation": 1}},
            "station": {"SingleAtomBSM": {"detectors": [{"efficiency": 1}, {"efficiency": 1}]}},
        },
        "nodes": [
            {"name": name, "type": "QuantumRouter", "seed": k, "memo_size": 2, "template": "router"}
            for k, name in enumerate(names)
        ],
        "qconnections": [
            {"node1": a, "node2": b, "seed": 100 + k, **fibre} for k, (a, b) in enumerate(itertools.pairwise(names))
        ],
        "cconnections": [{"node1": a, "node2": b, "delay": MICROSECOND} for a, b in itertools.combinations(names, 2)],
    })  # fmt: skip
    nodes = topology.get_nodes_by_type("QuantumRouter")
    return topology.get_timeline(), nodes[0], nodes[-1]


class End(RequestApp):
    """Calls ``use`` with each memory that is entangled with the other end."""

    def __init__(self, node, other, use):
        super().__init__(node)
        self.other, self.use = other, use

    def get_memory(self, info):
        if info.state == "ENTANGLED" and info.remote_node == self.other.name:
            self.use(self.node, info.memory)


def apply(node, circuit, *keys):
    outcomes = node.timeline.quantum_manager.run_circuit(circuit, list(keys), node.get_generator().random())
    return [outcomes[key] for key in keys if key in outcomes]


def release(node, memory):
    node.resource_manager.update(None, memory, "RAW")


def serve(timeline, first, last, at_first, at_last):
    timeline.init()
    End(last, first, at_last)
    End(first, last, at_first).start(last.name, 1000 * MICROSECOND, 10**18, 1, 0.5)
    timeline.run()


def chain(rounds, fidelity, routers=10):
    """The fraction of end-to-end pairs whose halves agree in Z."""
    timeline, first, last = line(routers, fidelity)
    outcomes = {first: [], last: []}

    def read(node, memory):
        outcomes[node] += apply(node, READ, memory.qstate_key)
        release(node, memory)
        if min(map(len, outcomes.values())) == rounds:
            timeline.stop()

    serve(timeline, first, last, read, read)
    return sum(outcomes[first][k] == outcomes[last][k] for k in range(rounds)) / rounds


def teleportations(rounds, fidelity):
    """The fraction of teleported |1> that read 1."""
    timeline, alice, bob = line(2, fidelity)
    states, halves, outcomes = timeline.quantum_manager, [], []
    data = states.new()

    def send(node, memory):
        states.set_to_one(data)
        message = Message(None, "corrections")
        message.payload = apply(node, BELL, data, memory.qstate_key)
        node.send_message(bob.name, message)
        release(node, memory)

    class Corrections(Protocol):
        def received_message(self, src, msg):
            memory = halves.pop()
            for correction, bit in zip((PHASE, FLIP), msg.payload, strict=True):
                if bit:
                    apply(bob, correction, memory.qstate_key)
            outcomes.extend(apply(bob, READ, memory.qstate_key))
            release(bob, memory)
            if len(outcomes) == rounds:
                timeline.stop()

    bob.protocols.append(Corrections(bob, "corrections"))
    serve(timeline, alice, bob, send, lambda node, memory: halves.append(memory))
    assert len(outcomes) == rounds
    return sum(outcomes) / rounds
