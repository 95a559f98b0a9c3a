"""Agents started by hand over loopback tcp: keys, mismatches, strangers and lost peers."""

import json
import math
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import msgspec
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from agentqdc import InputError, PeerError
from agentqdc.runtime import frames
from agentqdc.runtime.membership import Membership
from agentqdc.runtime.mesh import Keys, Mesh
from agentqdc.simulation.processes.by_hand import make_keys, run_node
from support import ROOT, command

NAMES = ("alice", "bob", "source")


def free_ports(count):
    listeners = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [listener.getsockname()[1] for listener in listeners]
    for listener in listeners:
        listener.close()
    return ports


def network_file(folder, keys=None):
    shutil.copy(ROOT / "demos" / "teleport.py", folder)
    places = {name: f'address = "127.0.0.1:{port}"\n' for name, port in zip(NAMES, free_ports(3), strict=True)}
    for name, key in (keys or {}).items():
        places[name] += f"public_key = {json.dumps(key)}\n"
    path = folder / "network.toml"
    path.write_text(
        'version = 1\nprotocols = "teleport.py"\nhardware = "ideal"\nlink.fidelity = 0.94\n'
        f"[nodes.alice]\n{places['alice']}[nodes.bob]\n{places['bob']}"
        f'[[links]]\nbetween = ["alice", "bob"]\nname = "source"\n{places["source"]}'
    )
    return path


def start(path, name):
    words = [sys.executable, "-m", "agentqdc", "node", str(path), name]
    return subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def test_three_nodes_with_keys_teleport_a_qubit(tmp_path):
    printed = command("keys", *NAMES, "--out", tmp_path).stdout.splitlines()[1::2]
    keys = {name: json.loads(line.partition(" = ")[2]) for name, line in zip(NAMES, printed, strict=True)}
    assert sys.platform == "win32" or (tmp_path / "bob.key").stat().st_mode & 0o077 == 0
    path = network_file(tmp_path, keys)
    nodes = {name: start(path, name) for name in ("source", "bob", "alice")}
    logs = {name: node.communicate(timeout=200)[0] for name, node in nodes.items()}
    assert [node.returncode for node in nodes.values()] == [0, 0, 0], logs
    assert "emits a pair" in logs["source"]
    assert "[[0.5 +0.j 0.46+0.j]" in logs["bob"]


@pytest.mark.skipif(sys.platform != "linux", reason="uses fork")
def test_a_killed_node_is_named_by_its_peers(tmp_path):
    path = network_file(tmp_path)
    script = tmp_path / "teleport.py"
    script.write_text(script.read_text().replace("await qpu.h(data)", "import os; os.kill(os.getpid(), 9)"))
    nodes = [start(path, name) for name in ("alice", "source")]
    with pytest.raises(PeerError, match="Lost the process of alice"):
        run_node(path, "bob", key=None, wait=200, timeout=3600)
    assert "Lost the process of alice" in nodes[1].communicate(timeout=200)[0]
    assert [node.wait() for node in nodes] == [-9, 2]
    nodes[0].stdout.close()


def test_a_missing_peer_is_named(tmp_path):
    with pytest.raises(PeerError, match=r"alice, source did not join within 0\.2 s"):
        run_node(network_file(tmp_path), "bob", key=None, wait=0.2, timeout=5)


def test_a_port_in_use_is_named(tmp_path):
    path = network_file(tmp_path)
    port = int(re.search(r":(\d+)", path.read_text())[1])
    with socket.create_server(("127.0.0.1", port)), pytest.raises(PeerError, match=f"Cannot listen on .*{port}"):
        run_node(path, "alice", key=None, wait=0, timeout=5)


def test_a_damaged_key_is_refused(tmp_path):
    keys, damaged = {name: make_keys(tmp_path / f"{name}.key") for name in NAMES}, "%" * 40
    with pytest.raises(InputError, match="public_key of bob is not one"):
        run_node(network_file(tmp_path, keys | {"bob": damaged}), "alice", key=None, wait=0, timeout=5)
    (tmp_path / "alice.key").write_text(damaged)
    with pytest.raises(InputError, match="not the secret key"):
        run_node(network_file(tmp_path, keys), "alice", key=None, wait=0, timeout=5)


def test_an_address_beyond_loopback_needs_keys(tmp_path):
    path = network_file(tmp_path)
    path.write_text(path.read_text().replace("127.0.0.1", "0.0.0.0", 1))
    with pytest.raises(InputError, match=r"not a loopback address.*agentqdc keys"):
        run_node(path, "bob", key=None, wait=0, timeout=5)


def test_a_secret_must_match_its_listed_key(tmp_path):
    path = network_file(tmp_path, {name: make_keys(tmp_path / f"{name}.key") for name in NAMES})
    with pytest.raises(InputError, match="not the secret key"):
        run_node(path, "bob", key=tmp_path / "alice.key", wait=0, timeout=5)
    with pytest.raises(InputError, match="exists already"):
        make_keys(tmp_path / "bob.key")


def meet(runs=("run", "run"), versions=("1", "1"), keys=(None, None), patience=30, before=None):
    """Two processes' memberships meet, in threads. Return what each shared, or its error."""
    meshes = [Mesh(me, 30, keys[me]) for me in (0, 1)]
    addresses = [mesh.bind("tcp://127.0.0.1:*") for mesh in meshes]
    if before:
        before(addresses[0])

    def take_part(me):
        group = Membership(meshes[me], runs[me], ["alice", "bob"])
        meshes[me].connect(addresses)
        try:
            group.meet(versions[me], patience)
            shared = group.share(b"%d" % me)
        except PeerError as error:
            group.leave(error)
            return str(error)
        group.leave()
        return shared

    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(take_part, (0, 1)))


def test_peers_check_the_version_and_the_network():
    assert meet() == [[b"0", b"1"]] * 2
    assert all("runs agentqdc" in error for error in meet(versions=("1", "2")))
    assert all("differ in their network file" in error for error in meet(runs=("one", "other")))


def test_a_peer_without_a_listed_key_is_refused(caplog):
    (alice, alice_secret), (bob, _), (stranger, stranger_secret) = (zmq.curve_keypair() for _ in range(3))
    errors = meet(keys=(Keys(alice_secret, [alice, bob]), Keys(stranger_secret, [alice, stranger])), patience=2)
    assert errors[0].startswith("bob did not join")
    assert "key is not in the network file" in caplog.text


def test_malformed_and_oversized_frames_are_refused_and_execute_nothing(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("agentqdc.limits.FRAME_BYTES", 1000)
    pickled = f"cos\nmkdir\n(V{tmp_path / 'executed'}\ntR.".encode()
    oversized = frames.encode_frame(frames.Goodbye("run", 1, "PeerError", "x" * 2000))
    foreign = frames.encode_frame(frames.Goodbye("another run", 1, "PeerError", "stop"))

    def pester(address):
        with zmq.Context() as context, context.socket(zmq.PUSH) as stranger:
            stranger.linger = 2000
            stranger.connect(address)
            for frame in (pickled, b"", os.urandom(50), foreign, oversized):
                stranger.send(frame)

    assert meet(before=pester) == [[b"0", b"1"]] * 2
    assert "Refused a malformed frame" in caplog.text
    assert not (tmp_path / "executed").exists()


ANYTHING = st.recursive(
    st.none() | st.integers(-2, 12) | st.text(max_size=5) | st.binary(max_size=5) | st.just("os:system:command"),
    lambda inner: st.lists(inner, max_size=5),
)


@given(st.lists(ANYTHING, min_size=1, max_size=5), st.integers(0, 11))
def test_any_message_body_is_read_or_refused(parts, code):
    from agentqdc import AgentQDCError, Network, Simulation
    from agentqdc.runtime.wire import Envelope

    async def listen(qpu):
        return [await qpu.receive()]

    simulation = Simulation(Network.line(2), {"qpu0": listen})
    simulation._host.kernel.enqueue([Envelope(0, 1, 0, 1, 1, None, False, [code, *parts])])
    try:
        assert len(simulation.run(until=math.pi).returns["qpu0"]) == 1
    except AgentQDCError as error:
        assert "qpu0 failed" in str(error)


@given(
    st.binary(max_size=40) | st.lists(ANYTHING, max_size=5).map(lambda rest: msgspec.msgpack.encode(["Round", *rest]))
)
def test_any_frame_is_read_or_refused(data):
    mesh = Mesh(0, 30)
    with mesh._context.socket(zmq.PUSH) as sender:
        sender.connect(mesh.bind("inproc://inbox"))
        sender.send(data)
        assert isinstance(mesh.receive(), frames.Frame | None)
    mesh.close()


@pytest.mark.slow
@pytest.mark.parametrize("order", [("bob", "source"), ("source", "bob")])
def test_a_node_is_killed_and_started_again_before_the_run(tmp_path, order):
    def waiting(name):
        node = start(path, name)
        node.stdout.readline()
        time.sleep(0.5)
        return node

    path = network_file(tmp_path)
    nodes = {"alice": waiting("alice")}
    with waiting("bob") as first:
        first.kill()
    nodes |= {name: waiting(name) for name in order}
    logs = {name: node.communicate(timeout=200)[0] for name, node in nodes.items()}
    assert [node.returncode for node in nodes.values()] == [0, 0, 0], logs
    assert "[[0.5 +0.j 0.46+0.j]" in logs["bob"]
