"""Killed, frozen and busy processes, and what is left behind."""

import os
import signal
import subprocess
import sys
import tempfile
import time

import networkx as nx
import psutil
import pytest
import qutip

from agentqdc import InputError, LimitError, Network, PeerError, ProtocolError, Simulation
from agentqdc.protocols import entangle
from agentqdc.runtime.mesh import Mesh
from agentqdc.simulation.processes import launcher
from agentqdc.simulation.processes import participant as peer
from support import simulate

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses fork and POSIX signals")


@pytest.fixture(autouse=True)
def nothing_is_left_behind(monkeypatch, tmp_path):
    before = set(psutil.Process().children())
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        monkeypatch.setattr(tempfile, "tempdir", folder)
        monkeypatch.setenv("TMPDIR", folder)
        yield
        assert not [name for name in os.listdir(folder) if name.startswith("agentqdc")]
    assert set(psutil.Process().children()) <= before


def run_pair(bob, timeout):
    async def alice(qpu):
        return await qpu.receive("bob")

    return Simulation(Network.line(["alice", "bob"]), {"alice": alice, "bob": bob}).run(processes=True, timeout=timeout)


def test_a_killed_peer_is_named_without_waiting_for_the_timeout():
    async def bob(qpu):
        os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(PeerError, match="process of bob: it was killed"):
        run_pair(bob, timeout="1 h")


def test_a_frozen_peer_is_named_after_the_timeout():
    async def bob(qpu):
        os.kill(os.getpid(), signal.SIGSTOP)

    with pytest.raises(PeerError, match=r"process of bob.*frozen or unreachable for 2 s"):
        run_pair(bob, timeout=2)


def test_a_busy_peer_is_not_taken_for_a_frozen_one():
    async def bob(qpu):
        import ctypes

        ctypes.PyDLL(None).sleep(4)  # holds the interpreter lock throughout, as a long computation can
        qpu.send("alice", "done")

    assert run_pair(bob, timeout=2).returns["alice"] == "done"


async def choi_matrix(qpu):
    return qutip.to_choi(qutip.sigmay())


def test_a_returned_channel_keeps_its_representation():
    returned = simulate({"a": choi_matrix}, processes=True).returns["a"]
    assert qutip.to_super(returned) == qutip.to_super(qutip.sigmay())


def test_a_program_that_ignores_its_children():
    before = signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    try:
        assert simulate({"a": choi_matrix, "b": choi_matrix}, processes=True).returns.keys() == {"a", "b"}
    finally:
        signal.signal(signal.SIGCHLD, before)


def test_a_system_that_has_no_more_processes_to_give(monkeypatch):
    forks = [os.fork]

    def fork():
        if not forks:
            raise BlockingIOError(11, "Resource temporarily unavailable")
        return forks.pop()()

    monkeypatch.setattr(launcher, "can_fork", lambda: True)
    monkeypatch.setattr(os, "fork", fork)
    with pytest.raises(LimitError, match="would not start 3 processes"):
        simulate({"a": choi_matrix, "b": choi_matrix}, processes=True)


ENDLESS = """
import os
from agentqdc import Network, Simulation

async def ping(qpu):
    os.write(1, f"{os.getpid()}\\n".encode())
    while True:
        qpu.send("qpu1" if qpu.name == "qpu0" else "qpu0", 0)
        await qpu.receive()

Simulation(Network.line(2), {"qpu0": ping, "qpu1": ping}, trace=False).run(processes=True)
"""


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_launcher_leaves_no_process(stop):
    def heed_ctrl_c():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    command = [sys.executable, "-c", ENDLESS]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "preexec_fn": heed_ctrl_c}
    with subprocess.Popen(command, start_new_session=True, **options) as script:
        script.stdout.readline()
        workers = psutil.Process(script.pid).children(recursive=True)
        # A terminal sends Ctrl-C to the whole group.
        (os.killpg if stop == signal.SIGINT else os.kill)(script.pid, stop)
    assert len(workers) >= 3

    def alive(worker):
        try:
            return worker.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    for _ in range(300):
        if any(map(alive, workers)):
            time.sleep(0.1)
    assert not any(map(alive, workers))


@pytest.mark.parametrize("processes", [False, True])
def test_a_burst_of_100_000_messages_loses_none(processes, monkeypatch):
    monkeypatch.setattr("agentqdc.limits.MESSAGE_BYTES", 200_000)  # so that the mail takes several frames

    async def alice(qpu):
        for number in range(100_000):
            qpu.send("bob", number)

    async def bob(qpu):
        return [await qpu.receive("alice") for _ in range(100_000)] == list(range(100_000))

    assert simulate({"alice": alice, "bob": bob}, processes=processes, trace=False).returns["bob"] is True


def test_a_temporary_directory_with_a_long_path(tmp_path, monkeypatch):
    folder = tmp_path / ("d" * 200)
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    protocols = {"a": lambda qpu: entangle(qpu, "b"), "b": lambda qpu: entangle(qpu, "a")}
    assert simulate(protocols, processes=True).ebits == 1
    assert not os.listdir(folder)


def test_unconnected_pairs_never_see_each_others_state(tmp_path, monkeypatch):
    """Every operation that a process receives, or holds at the end, was recorded by an agent of its own pair."""
    take = peer.Peer.take

    def spying_take(self, wires):
        ops = take(self, wires)
        with open(tmp_path / next(iter(self.host.agents)), "a") as log:
            log.writelines(f"{self.host.kernel.roster[op.agent]}\n" for op in ops + self.host.ledger.all_ops())
        return ops

    monkeypatch.setattr(peer.Peer, "take", spying_take)
    partners = {"a": "b", "b": "a", "x": "y", "y": "x"}

    async def measure_pairs(qpu):
        return [await qpu.measure(await entangle(qpu, partners[qpu.name])) for _ in range(8)]

    network = Network.from_graph(nx.Graph([("a", "b"), ("x", "y")]), "ideal")
    returns = Simulation(network, dict.fromkeys(partners, measure_pairs), seed=1).run(processes=True).returns
    assert returns["a"] == returns["b"] != returns["x"] == returns["y"]
    seen = {log.name: set(log.read_text().split()) for log in tmp_path.iterdir()}
    assert seen.keys() == partners.keys()
    assert seen["a"] | seen["b"] == {"a", "b", "source(a,b)"}
    assert seen["x"] | seen["y"] == {"x", "y", "source(x,y)"}


def test_the_launcher_carries_no_simulation_traffic(monkeypatch):
    """It opens no ZeroMQ socket, and its lines carry the same three frames a process however much the agents say."""
    frames, meshes = [], []
    for owner, method, log in (
        (launcher.Connection, "send_bytes", frames),
        (launcher.Connection, "recv_bytes", frames),
        (Mesh, "__init__", meshes),
        (launcher.zmq.Context, "socket", meshes),
    ):
        original = getattr(owner, method)

        def counted(*arguments, original=original, log=log, **options):
            log.append(1)
            return original(*arguments, **options)

        monkeypatch.setattr(owner, method, counted)

    async def chat(qpu):
        for _ in range(200):
            qpu.send("b" if qpu.name == "a" else "a", "hello")
            await qpu.receive()

    simulate({"a": chat, "b": chat}, processes=True)
    assert (len(frames), len(meshes)) == (3 * 3, 0)


def test_agents_are_packed_as_asked():
    async def where(qpu):
        return os.getpid()

    for processes, together in ((2, "ac"), ({"a": 0, "b": 0}, "ab"), ({"left": frozenset("bc")}, "bc")):
        pids = simulate(dict.fromkeys("abc", where), processes=processes).returns
        assert pids[together[0]] == pids[together[1]]
        assert len({*pids.values(), os.getpid()}) == 3
    with pytest.raises(InputError, match="no agent"):
        simulate({"a": where}, processes={"z": 0})


@pytest.mark.parametrize("processes", [False, True, 2])
def test_the_earliest_of_two_failures_is_reported_wherever_the_agents_run(processes):
    async def hasty(qpu):
        await qpu.sleep(5)
        raise ValueError("the later one")

    async def slow(qpu):
        await qpu.sleep(0.5)
        time.sleep(0.3)  # lets the other process reach its own failure first
        await qpu.sleep(0.5)
        raise ValueError("the earlier one")

    with pytest.raises(ProtocolError, match="the earlier one"):
        simulate({"hasty": hasty, "slow": slow}, processes=processes)
