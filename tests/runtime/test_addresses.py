"""Hosts that have only an IPv6 address. Nothing here leaves the loopback interface, or asks a name server."""

import socket

import pytest
import zmq

from agentqdc.runtime.addresses import needs_ipv6
from agentqdc.runtime.mesh import Mesh

FOUR, SIX = (socket.AF_INET, 0, 0, "", ("127.0.0.1", 0)), (socket.AF_INET6, 0, 0, "", ("::1", 0, 0, 0))


@pytest.mark.parametrize(("found", "expected"), [([SIX], True), ([FOUR], False), ([SIX, FOUR], False)])
def test_a_name_needs_ipv6_if_it_has_nothing_else(monkeypatch, found, expected):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *given, **keywords: found)
    assert needs_ipv6("tcp://alice.test:5701") is expected


@pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="needs IPv6")
def test_a_peer_whose_host_resolves_to_ipv6_is_reached():
    with zmq.Context() as context, context.socket(zmq.PULL) as peer:
        peer.ipv6, peer.rcvtimeo, peer.linger = True, 10_000, 0
        try:
            port = peer.bind_to_random_port("tcp://[::1]")
        except zmq.ZMQError:
            pytest.skip("needs IPv6 on the loopback interface")
        mesh = Mesh(0, timeout=10)
        try:
            mesh.connect(["", f"tcp://::1:{port}"])  # without brackets, it goes to the resolver as a name does
            mesh._outboxes[1].send(b"hello")
            assert peer.recv() == b"hello"
        finally:
            mesh.close()
