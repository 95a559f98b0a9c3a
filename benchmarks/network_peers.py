"""The same small protocols in SimQN, SeQUeNCe and SimPy. Each function returns the fraction of right outcomes.

Each uses its simulator's own clock, nodes, classical channels and density matrices, in the leanest way:
pairs are placed directly, with no handshake, no source and no gate times.
"""

import itertools

import numpy as np

ROUND = 1e-3


def werner(fidelity):
    bell = np.array([1, 0, 0, 1]) / np.sqrt(2)
    weight = (4 * fidelity - 1) / 3
    return (weight * np.outer(bell, bell) + (1 - weight) * np.eye(4) / 4).astype(complex)


def simqn_teleportations(rounds, fidelity):
    from qns.entity.cchannel.cchannel import ClassicChannel, ClassicPacket, RecvClassicPacket
    from qns.entity.node.app import Application
    from qns.entity.node.node import QNode
    from qns.models.qubit.const import QUBIT_STATE_1
    from qns.models.qubit.gate import CNOT, H, X, Z
    from qns.models.qubit.qubit import QState, Qubit
    from qns.simulator.event import func_to_event
    from qns.simulator.simulator import Simulator
    from qns.utils.rnd import set_seed

    set_seed(1)
    simulator, pair = Simulator(0, ROUND * (rounds + 1), accuracy=10**9), werner(fidelity)
    alice, bob, channel = QNode("alice"), QNode("bob"), ClassicChannel(delay=1e-8)
    halves, outcomes = [], []

    def send():
        data, mine, theirs = Qubit(state=QUBIT_STATE_1), Qubit(), Qubit()
        mine.state = theirs.state = QState([mine, theirs], rho=pair)
        halves.append(theirs)
        CNOT(data, mine)
        H(data)
        channel.send(ClassicPacket([mine.measure(), data.measure()], alice, bob), bob)
        if len(outcomes) + 1 < rounds:
            simulator.add_event(func_to_event(simulator.current_time + ROUND, send))

    def receive(node, event):
        (x, z), half = event.packet.get(), halves.pop()
        if x:
            X(half)
        if z:
            Z(half)
        outcomes.append(half.measure())

    application = Application()
    application.add_handler(receive, [RecvClassicPacket])
    bob.add_apps(application)
    for node in (alice, bob):
        node.add_cchannel(channel)
        node.install(simulator)
    simulator.add_event(func_to_event(simulator.ts, send))
    simulator.run()
    assert len(outcomes) == rounds
    return sum(outcomes) / rounds


def sequence_relay(rounds, fidelity, links, teleports):
    """Teleport |1> over one link, or swap a chain of them and compare its ends in Z."""
    from sequence.components.circuit import Circuit
    from sequence.components.optical_channel import ClassicalChannel
    from sequence.constants import DENSITY_MATRIX_FORMALISM
    from sequence.kernel.event import Event
    from sequence.kernel.process import Process
    from sequence.kernel.timeline import Timeline
    from sequence.message import Message
    from sequence.topology.node import Node

    timeline, pair = Timeline(formalism=DENSITY_MATRIX_FORMALISM), werner(fidelity)
    states = timeline.quantum_manager
    data, halves = states.new(), [(states.new(), states.new()) for _ in range(links)]
    bell, read, flip, phase = Circuit(2), Circuit(1), Circuit(1), Circuit(1)
    bell.cx(0, 1), bell.h(0), bell.measure(0), bell.measure(1), read.measure(0), flip.x(0), phase.z(0)
    joints = [(data, halves[0][0])] if teleports else [(a[1], b[0]) for a, b in itertools.pairwise(halves)]
    heard, right = [], []

    class Station(Node):
        def share(self):
            states.set_to_one(data)
            for keys in halves:
                states.set(list(keys), pair)

        def join(self, keys):
            bits = states.run_circuit(bell, list(keys), self.get_generator().random())
            for key in keys:  # or the measured qubits would stay in the matrix, and double it twice per swap
                states.discard(key)
            message = Message(None, None)
            message.payload = bits[keys[0]], bits[keys[1]]
            self.send_message("end", message)

        def receive_message(self, src, msg):
            heard.append(msg.payload)
            if len(heard) == len(joints):
                end = halves[-1][1]
                for correction, bits in zip((phase, flip), zip(*heard, strict=True), strict=True):
                    if sum(bits) % 2:
                        states.run_circuit(correction, [end])
                heard.clear()
                right.append(self.read(end) == (1 if teleports else self.read(halves[0][0])))

        def read(self, key):
            return states.run_circuit(read, [key], self.get_generator().random())[key]

    end = Station("end", timeline, seed=0)
    stations = [Station(f"node{k}", timeline, seed=k + 1) for k in range(len(joints))]
    for station in stations:
        ClassicalChannel(f"{station.name} to end", timeline, 2).set_ends(station, "end")
    for start in range(0, rounds * 10**9, 10**9):
        timeline.schedule(Event(start, Process(end, "share", [])))
        for place, (station, keys) in enumerate(zip(stations, joints, strict=True)):
            timeline.schedule(Event(start + 1 + place, Process(station, "join", [keys])))
    timeline.init()
    timeline.run()
    assert len(right) == rounds
    return sum(right) / rounds


def simpy_hops(rounds):
    """A counter goes back and forth through two stores, each hop taking simulated time. Return its last value."""
    import simpy

    environment = simpy.Environment()
    there, back = simpy.Store(environment), simpy.Store(environment)

    def player(inbox, outbox):
        for _ in range(rounds):
            count = yield inbox.get()
            yield environment.timeout(1e-8)
            outbox.put(count + 1)

    there.put(0)
    environment.process(player(there, back))
    environment.process(player(back, there))
    environment.run()
    return there.items[0]
