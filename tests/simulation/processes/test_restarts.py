"""Until all hand-started nodes are there, any of them may be stopped and started again."""

import itertools
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from agentqdc import PeerError
from agentqdc.runtime.membership import Membership
from agentqdc.runtime.mesh import Mesh

NAMES = "abcd"


class Killed(BaseException):
    pass


class Nodes:
    """Nodes in threads. A killed one closes its sockets without a word, as the system does for a process."""

    def __init__(self, count, stop=Killed):
        self.pool, self.stop, self.running = ThreadPoolExecutor(count), stop, {}
        meshes = [Mesh(me, 30) for me in range(count)]
        self.addresses = [mesh.bind("tcp://127.0.0.1:*") for mesh in meshes]
        for mesh in meshes:
            mesh.close()

    def start(self, me, patience=30):
        mesh, doomed = Mesh(me, 30), threading.Event()
        mesh.bind(self.addresses[me])
        mesh.connect(self.addresses)
        group, receive = Membership(mesh, "run", NAMES[: len(self.addresses)]), mesh.receive

        def receive_until_stopped():
            if doomed.is_set():
                mesh.gone.update(dict.fromkeys(group.others, 0))  # so that closing sends nothing more
                raise self.stop
            return receive()

        def live():
            try:
                group.meet("1", patience)
                shared = group.share(b"%d" % me)
            except Killed:
                return mesh.close()
            except (PeerError, KeyboardInterrupt) as error:
                group.leave(error)
                return str(error)
            group.leave()
            return shared

        mesh.receive = receive_until_stopped
        self.running[me] = doomed, self.pool.submit(live)

    def play(self, steps, pauses):
        """A small letter starts that node, and a capital stops it. Return what those still running end with."""
        for step, pause in zip(steps, pauses, strict=False):
            if step.islower():
                self.start(NAMES.index(step))
            else:
                doomed, life = self.running.pop(NAMES.index(step.lower()))
                doomed.set()
                assert not life.result(60)
            time.sleep(pause)
        with self.pool:
            return [life.result(60) for _, life in self.running.values()]


@pytest.mark.parametrize("steps", ["abBbc", "abAac", "abBcb", "aAbca", "abABcab", "abBbAac", "abBcAba"])
def test_each_order_of_killing_and_restarting(steps):
    assert Nodes(3).play(steps, itertools.repeat(0.1)) == [[b"0", b"1", b"2"]] * 3


@pytest.mark.parametrize("steps", ["abBbc", "abBcb"])
def test_ctrl_c_leaves_the_others_waiting(steps):
    assert Nodes(3, KeyboardInterrupt).play(steps, itertools.repeat(0.1)) == [[b"0", b"1", b"2"]] * 3


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 40))])
def test_random_orders_and_pauses(seed):
    rng, steps, alive = random.Random(seed), [], set()
    while len(steps) < 10:
        name = rng.choice(NAMES)
        if name in alive or len(alive) < 3:
            steps.append(name.upper() if name in alive else name)
            alive ^= {name}
    steps += sorted(set(NAMES) - alive)
    pauses = [rng.choice([0, 0.01, 0.12]) for _ in steps]
    assert Nodes(4).play(steps, pauses) == [[b"0", b"1", b"2", b"3"]] * 4


def test_a_node_that_never_returns_is_named():
    nodes = Nodes(3)
    nodes.start(0, patience=2)
    assert nodes.play("bBc", itertools.repeat(0.1))[0].startswith("b did not join within 2 s")
