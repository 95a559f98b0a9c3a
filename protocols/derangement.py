"""The operations from which virtual distillation is built (Araki, Goodwin and Koczor, arXiv:2503.19245).

Each is one QPU's part, queued on its :class:`Dataflow`. Data qubits sit at the places 0, 1, ...
"""

import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from math import pi

from agentqdc.protocols.dataflow import Dataflow, Place
from agentqdc.protocols.jobs import CONTROLLER
from agentqdc.protocols.teleportation import Correction, correct
from agentqdc.quantum.bits import Bit
from agentqdc.runtime.tasks import Task

ANCILLA, NETWORK, GUEST = "ancilla", "network", "guest"
TELEPORT_TAG, BELL_TAG, READOUT_TAG, _GHZ_TAG = "vd teleport", "vd bell", "vd readout", "vd ghz"
SWAPPED = "has done a controlled swap"


@dataclass(frozen=True)
class BellOutcome:
    """One end's share of a remote Bell measurement."""

    z: Bit
    x: Bit

    def finds_singlet(self, other: "BellOutcome") -> Bit:
        """With the other end's share: whether the two qubits were antisymmetric, so that a swap gives -1."""
        return (self.z ^ other.z) & (self.x ^ other.x)


def share_ghz(flow: Dataflow, line: Sequence[str]) -> None:
    """Put the ancillas of the QPUs in ``line`` in a GHZ state. All pairs are made at once, so its depth is constant."""
    qpu, index = flow.qpu, line.index(flow.qpu.name)
    if len(line) == 1:
        flow.fill(ANCILLA, lambda: qpu.prepare("0", name=ANCILLA))
        flow.gate("h", ANCILLA)
        return
    flow.entangle(ANCILLA, line[index - 1 if index else 1], _GHZ_TAG)
    if 0 < index < len(line) - 1:
        flow.entangle(NETWORK, line[index + 1], _GHZ_TAG)
        flow.gate("cx", ANCILLA, NETWORK)
        differs = flow.measure(NETWORK)
        for later in line[index + 1 :]:
            flow.send(later, lambda bit: bit, differs, tag=_GHZ_TAG)

    async def align() -> None:
        bits = [await qpu.receive(each, tag=_GHZ_TAG, what=f"the GHZ bit of {each}") for each in line[1:index]]
        await qpu.x(flow.qubits[ANCILLA], when=functools.reduce(operator.xor, bits))

    if index > 1:
        flow.queue([ANCILLA], align)


def controlled_paulis(flow: Dataflow, paulis: str) -> None:
    """Apply a Pauli string, whose last letter is for data qubit 0, if the ancilla is 1."""
    for qubit, letter in enumerate(reversed(paulis)):
        if letter != "I":
            flow.gate(f"c{letter.lower()}", ANCILLA, qubit)


def controlled_swap(flow: Dataflow, first: Place, second: Place, *, fixed_angle: bool = False) -> None:
    """Swap two qubits if the ancilla is 1, in six entangling gates; in seven if each must be maximally entangling."""
    flow.gate("cy", second, first)
    flow.gate("rz", second, angles=[pi / 2])
    flow.gate("rx", second, angles=[-pi / 4])
    for other, angle in ((ANCILLA, pi / 4), (first, -pi / 4), (ANCILLA, pi / 4)):
        flow.gate("cz", other, second)
        flow.gate("rx", second, angles=[angle])
    flow.gate("rz", ANCILLA, angles=[pi / 4])
    flow.gate("rz", first, angles=[pi / 4])
    if fixed_angle:
        flow.gate("cx", ANCILLA, first)
        flow.gate("rz", first, angles=[-pi / 4])
        flow.gate("cx", ANCILLA, first)
    else:
        flow.gate("rzz", ANCILLA, first, angles=[-pi / 4])
    flow.gate("cx", second, first)

    async def log() -> None:
        flow.qpu.log(SWAPPED)

    flow.queue([first], log)


def teleport_out(flow: Dataflow, qubit: Place, peer: str) -> None:
    """Send a qubit to the peer, which runs :func:`teleport_in`."""
    z, x = _measure_with_pair(flow, qubit, peer, TELEPORT_TAG)
    flow.send(peer, Correction, x, z, tag=TELEPORT_TAG)


def teleport_in(flow: Dataflow, place: Place, sender: str) -> None:
    async def restore() -> None:
        correction = await flow.qpu.receive(sender, tag=TELEPORT_TAG, what=f"the correction bits from {sender}")
        await correct(flow.qpu, flow.qubits[place], correction)

    flow.entangle(place, sender, TELEPORT_TAG)
    flow.queue([place], restore)


def remote_bell_measure(flow: Dataflow, qubit: Place, peer: str) -> None:
    """Measure our qubit and the peer's in the Bell basis. Each end reports its share to the controller."""
    flow.send(CONTROLLER, BellOutcome, *_measure_with_pair(flow, qubit, peer, BELL_TAG), tag=BELL_TAG)


def read_ancilla(flow: Dataflow) -> None:
    """Measure the ancilla in the X basis, and report to the controller."""
    flow.gate("h", ANCILLA)
    flow.send(CONTROLLER, lambda bit: bit, flow.measure(ANCILLA), tag=READOUT_TAG)


def _measure_with_pair(flow: Dataflow, qubit: Place, peer: str, tag: str) -> tuple[Task[Bit], Task[Bit]]:
    """A local Bell measurement of a qubit and our half of a new pair, which gives the bits z and x."""
    flow.entangle(NETWORK, peer, tag)
    flow.gate("cx", qubit, NETWORK)
    flow.gate("h", qubit)
    return flow.measure(qubit), flow.measure(NETWORK)
