"""Teleportation (Bennett et al., 1993)."""

from dataclasses import dataclass

from agentqdc.nodes import QPU, Qubit
from agentqdc.protocols.all_or_nothing import all_or_nothing
from agentqdc.protocols.entanglement import entangle
from agentqdc.quantum.bits import Bit


@dataclass(frozen=True)
class Correction:
    """The Pauli gates that restore a teleported state."""

    x: Bit
    z: Bit


async def bell_measure(qpu: QPU, first: Qubit, second: Qubit) -> tuple[Bit, Bit]:
    """Measure two qubits in the Bell basis. Return the deferred bits (z, x): the phase, then the parity.

    They are 0, 0 for Phi+; 1, 0 for Phi-; 0, 1 for Psi+; and 1, 1 for Psi-.
    """
    await qpu.cx(first, second)
    await qpu.h(first)
    if qpu.spec.parallel:
        z, x = await qpu.gather(qpu.measure(first, defer=True), qpu.measure(second, defer=True))
        return z, x
    return await qpu.measure(first, defer=True), await qpu.measure(second, defer=True)


async def measure_x(qpu: QPU, qubit: Qubit) -> Bit:
    """Measure in the X basis, by way of an H. Return the deferred bit, which is 0 for |+>."""
    await qpu.h(qubit)
    return await qpu.measure(qubit, defer=True)


async def correct(qpu: QPU, qubit: Qubit, correction: Correction) -> None:
    await qpu.x(qubit, when=correction.x)
    await qpu.z(qubit, when=correction.z)


@all_or_nothing
async def teleport_send(qpu: QPU, qubit: Qubit, to: str, *, half: Qubit | None = None, tag: str = "") -> None:
    """Move the state of ``qubit`` to the peer, which runs :func:`teleport_receive`.

    Uses one ebit: a new one, or the pair of which ``half`` is our half.
    """
    channel = f"teleport from {qpu.name}:{tag}"
    half = half or await entangle(qpu, to, tag=channel)
    z, x = await bell_measure(qpu, qubit, half)
    qpu.send(to, Correction(x=x, z=z), tag=channel, reliable=True)


@all_or_nothing
async def teleport_receive(qpu: QPU, sender: str, *, half: Qubit | None = None, tag: str = "") -> Qubit:
    """Receive the state that the peer sends with :func:`teleport_send`, in a communication qubit."""
    channel = f"teleport from {sender}:{tag}"
    half = half or await entangle(qpu, sender, tag=channel)
    await correct(qpu, half, await qpu.receive(sender, tag=channel, what=f"the correction bits from {sender}"))
    return half
