"""Virtual distillation across QPUs (Araki, Goodwin and Koczor, arXiv:2503.19245).

QPUs prepare n copies of a state rho and rotate them cyclically under the control of an ancilla. The controller
combines their bits into one, whose sign (-1)^bit has the mean Tr(P rho^n) for a Pauli string P. Only pairs and
bits pass between QPUs.
"""

import functools
import itertools
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from dataclasses import dataclass
from math import pi
from typing import Any, NamedTuple

import networkx as nx

from agentqdc import limits
from agentqdc.errors import InputError, choose
from agentqdc.hardware.loading import HardwareSource
from agentqdc.hardware.network import Network, Overrides
from agentqdc.nodes import QPU, Controller, Qubit
from agentqdc.protocols.dataflow import Dataflow
from agentqdc.protocols.derangement import (
    BELL_TAG,
    GUEST,
    NETWORK,
    READOUT_TAG,
    controlled_paulis,
    controlled_swap,
    read_ancilla,
    remote_bell_measure,
    share_ghz,
    teleport_in,
    teleport_out,
)
from agentqdc.protocols.jobs import CONTROLLER
from agentqdc.quantum.bits import Bit
from agentqdc.units import count

SCHEMES = ("cr", "qecr", "bw")
HARDWARE = "ion-trap-native"

Preparation = Callable[[QPU, Sequence[Qubit]], Awaitable[None]]
"""Takes qubits in |0> to one copy of the state."""
Protocols = dict[str, Callable[[Any], Coroutine[Any, Any, Any]]]


class _Test(NamedTuple):
    """The two QPUs of a layer of remote Bell measurements, which is a destructive swap test of two registers."""

    left: str
    right: str


@dataclass(frozen=True)
class VirtualDistillation:
    """The agents that estimate Tr(P rho^n) for ``copies`` copies of the state that ``prepare`` makes on ``qubits``.

    ``scheme`` is ``cr`` (cyclic rotation, on a star), ``qecr`` (its qubit-efficient form, on two QPUs) or
    ``bw`` (brickwork, on a line with leaves). One copy is measured directly, on one QPU.
    """

    prepare: Preparation
    qubits: int
    copies: int = 2
    scheme: str = "cr"
    fixed_angle: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "qubits", count("qubits", self.qubits, most=limits.QUBITS))
        object.__setattr__(self, "copies", count("copies", self.copies, most=limits.COPIES))
        object.__setattr__(self, "scheme", choose("scheme", self.scheme, SCHEMES))
        if self.fixed_angle not in (False, True):
            raise InputError(f"fixed_angle is True or False, not {self.fixed_angle!r}.")
        object.__setattr__(self, "fixed_angle", bool(self.fixed_angle))

    def network(self, hardware: HardwareSource = HARDWARE, overrides: Overrides = None) -> Network:
        """The scheme's QPUs and links, with more communication qubits wherever a role needs them."""
        graph = nx.empty_graph(self._nodes)
        graph.add_edges_from([*self._tests, *((host, guest) for host in self._hosts for guest in self._guests(host))])
        given = Network.from_graph(graph, hardware, overrides).hardware
        # Brickwork keeps a guest beside the network qubit, and its ancillas arrive as halves of pairs.
        needed = 1 if not self._is_brickwork else 2 if len(self._hosts) == 1 else 3
        for node in graph:
            if given.qpu.comm_qubits < (least := needed if node in self._hosts else min(1, self.copies - 1)):
                graph.nodes[node]["overrides"] = {"qpu.comm_qubits": least}
        return Network.from_graph(graph, given, controllers=[CONTROLLER])

    def protocols(self, paulis: str) -> Protocols:
        """Each agent's protocol for one Pauli string, in Qiskit's order. The controller returns the shot's bit."""
        if not isinstance(paulis, str) or len(paulis) != self.qubits or paulis.strip("IXYZ"):
            raise InputError(f"Expected a Pauli string of {self.qubits} letters from I, X, Y and Z, not {paulis!r}.")
        protocols: Protocols = dict.fromkeys(self._nodes, self._supply)
        host = self._measure_directly if self.copies == 1 else self._lay_bricks if self._is_brickwork else self._rotate
        protocols.update(dict.fromkeys(self._hosts, functools.partial(host, paulis=paulis)))
        return protocols | {CONTROLLER: self._combine}

    # Who does what

    @property
    def _is_brickwork(self) -> bool:
        return self.scheme == "bw" and self.copies > 2

    @functools.cached_property
    def _nodes(self) -> list[str]:
        return [f"node{k + 1}" for k in range(min(self.copies, 2) if self.scheme == "qecr" else self.copies)]

    @functools.cached_property
    def _hosts(self) -> list[str]:
        """The QPUs with an ancilla."""
        return self._nodes[1:-1:2] if self._is_brickwork else self._nodes[:1]

    def _guests(self, host: str) -> list[str]:
        """Who sends each copy that ``host`` swaps with its own."""
        if self._is_brickwork:
            return [self._nodes[self._nodes.index(host) + 1]]
        return self._nodes[1:] * (self.copies - 2) if self.scheme == "qecr" else self._nodes[1:-1]

    @functools.cached_property
    def _tests(self) -> list[_Test]:
        if not self._is_brickwork:
            return [_Test(self._nodes[0], self._nodes[-1])] if self.copies > 1 else []
        return list(map(_Test, [self._nodes[0], *self._hosts], self._nodes[1::2]))

    # The protocols

    async def _rotate(self, qpu: QPU, paulis: str) -> None:
        """The centre of cr and qecr: swap each arriving copy with ours, and test the last against what is left."""
        flow = Dataflow(qpu, await self._new_copy(qpu))
        share_ghz(flow, self._hosts)
        controlled_paulis(flow, paulis)
        for sender in self._guests(qpu.name):
            for qubit in range(self.qubits):
                teleport_in(flow, NETWORK, sender)
                controlled_swap(flow, qubit, NETWORK, fixed_angle=self.fixed_angle)
                flow.discard(NETWORK)
        for qubit in range(self.qubits):
            remote_bell_measure(flow, qubit, self._nodes[-1])
        read_ancilla(flow)
        await flow.finish()

    async def _lay_bricks(self, qpu: QPU, paulis: str) -> None:
        """A host of bw: swap our copy with our leaf's, then test ours to the left and the guest to the right."""
        flow, index = Dataflow(qpu, await self._new_copy(qpu)), self._hosts.index(qpu.name)
        (leaf,) = self._guests(qpu.name)
        # Neighbours share a network qubit, so every other test goes first.
        tests = self._tests[index : index + 2][:: -1 if index % 2 else 1]
        share_ghz(flow, self._hosts)
        if index == 0:
            controlled_paulis(flow, paulis)
        for qubit in range(self.qubits):
            teleport_in(flow, GUEST, leaf)
            controlled_swap(flow, qubit, GUEST, fixed_angle=self.fixed_angle)
            for left, right in tests:
                if right == qpu.name:
                    remote_bell_measure(flow, qubit, left)
                else:
                    remote_bell_measure(flow, GUEST, right)
            if len(tests) == 1:
                flow.discard(GUEST)
        read_ancilla(flow)
        await flow.finish()

    async def _supply(self, qpu: QPU) -> None:
        """Any other QPU: teleport copies to a host, or offer one to a test, or in qecr first one and then the other."""
        jobs = [(teleport_out, host) for host in self._hosts for guest in self._guests(host) if guest == qpu.name]
        jobs += [(remote_bell_measure, end) for test in self._tests if qpu.name in test for end in {*test} - {qpu.name}]
        flow = Dataflow(qpu, await self._new_copy(qpu))

        async def renew() -> None:
            flow.qubits.update(enumerate(await self._new_copy(qpu, reset=True)))

        for made, (offer, host) in enumerate(jobs):
            if made:
                flow.queue(range(self.qubits), renew)
            for qubit in range(self.qubits):
                offer(flow, qubit, host)
        await flow.finish()

    async def _measure_directly(self, qpu: QPU, paulis: str) -> None:
        """With one copy there is nothing to distil."""

        async def read(letter: str, qubit: Qubit) -> Bit:
            if letter != "Z":
                await (qpu.h(qubit) if letter == "X" else qpu.rx(pi / 2, qubit))
            return await qpu.measure(qubit, defer=True)

        pairs = zip(reversed(paulis), await self._new_copy(qpu), strict=True)
        parity = Bit(0)
        for bit in await qpu.gather(*[read(letter, qubit) for letter, qubit in pairs if letter != "I"]):
            parity ^= bit
        qpu.send(CONTROLLER, parity, tag=READOUT_TAG)

    async def _combine(self, controller: Controller) -> Bit:
        """The controller: the parity of the ancillas' readings and of the singlets that the tests found."""
        # Each host reports on every other test first. A parity for each test keeps the exact evaluation narrow.
        singlets = {test: Bit(0) for test in self._tests[::2] + self._tests[1::2]}
        for _ in range(self.qubits):
            for test in singlets:
                one, other = [await controller.receive(end, tag=BELL_TAG, what=f"{end}'s Bell bits") for end in test]
                singlets[test] ^= one.finds_singlet(other)
        parity = Bit(0)
        for test, host in itertools.zip_longest(self._tests, self._hosts):
            if test:
                parity ^= singlets[test]
            if host:
                parity ^= await controller.receive(host, tag=READOUT_TAG, what=f"{host}'s readout")
        return parity

    async def _new_copy(self, qpu: QPU, *, reset: bool = False) -> list[Qubit]:
        qubits = [await qpu.prepare("0", name=f"d{number}") for number in range(self.qubits)]
        if reset:
            await qpu.gather(*map(qpu.reset, qubits))
        await self.prepare(qpu, qubits)
        return qubits
