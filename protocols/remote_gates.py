"""Gates between QPUs: by a cat state (Eisert et al., 2000) or by teleporting the control (Campbell, 2025)."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from agentqdc.compiler.program import SCHEMES
from agentqdc.errors import choose
from agentqdc.nodes import QPU, Qubit
from agentqdc.protocols.all_or_nothing import all_or_nothing
from agentqdc.protocols.entanglement import entangle
from agentqdc.protocols.teleportation import measure_x, teleport_receive, teleport_send


@all_or_nothing
async def cat_share(qpu: QPU, control: Qubit, to: str, *, half: Qubit | None = None, tag: str = "") -> None:
    """Give the peer a qubit that equals ``control`` in the Z basis."""
    channel = f"cat from {qpu.name}:{tag}"
    half = half or await entangle(qpu, to, tag=channel)
    await qpu.cx(control, half)
    qpu.send(to, await qpu.measure(half, defer=True), tag=channel, reliable=True)


@all_or_nothing
async def cat_join(qpu: QPU, owner: str, *, half: Qubit | None = None, tag: str = "") -> Qubit:
    """Receive the copy that the peer makes with :func:`cat_share`."""
    channel = f"cat from {owner}:{tag}"
    copy = half or await entangle(qpu, owner, tag=channel)
    await qpu.x(copy, when=await qpu.receive(owner, tag=channel, what=f"the cat state's bit from {owner}"))
    return copy


async def cat_leave(qpu: QPU, copy: Qubit, owner: str, *, tag: str = "") -> None:
    """Measure the copy in the X basis, which hands the control back to its owner."""
    qpu.send(owner, await measure_x(qpu, copy), tag=f"cat from {owner}:{tag}", reliable=True)


async def cat_close(qpu: QPU, control: Qubit, peer: str, *, tag: str = "") -> None:
    """Undo the phase that the peer's :func:`cat_leave` may have left."""
    flipped = await qpu.receive(peer, tag=f"cat from {qpu.name}:{tag}", what=f"{peer} to end the cat state")
    await qpu.z(control, when=flipped)


@all_or_nothing
async def cat_control(qpu: QPU, control: Qubit, peer: str, *, half: Qubit | None = None, tag: str = "") -> None:
    """Lend ``control`` to the peer for all the gates within its :func:`cat_target`. Uses one ebit."""
    await cat_share(qpu, control, peer, half=half, tag=tag)
    await cat_close(qpu, control, peer, tag=tag)


@asynccontextmanager
async def cat_target(qpu: QPU, owner: str, *, half: Qubit | None = None, tag: str = "") -> AsyncIterator[Qubit]:
    """``async with cat_target(qpu, "alice") as control:`` gives a qubit that may control any number of gates."""
    copy = await cat_join(qpu, owner, half=half, tag=tag)
    yield copy
    await cat_leave(qpu, copy, owner, tag=tag)


@all_or_nothing
async def remote_cx_control(qpu: QPU, control: Qubit, peer: str, *, scheme: str = "cat", tag: str = "") -> Qubit | None:
    """The control's side of a remote CNOT. Return the qubit that now holds the control, unless 1tp has moved it."""
    scheme = choose("scheme", scheme, SCHEMES)
    if scheme == "cat":
        await cat_control(qpu, control, peer, tag=tag)
        return control
    await teleport_send(qpu, control, peer, tag=f"cx:{tag}")
    if scheme == "1tp":
        return None
    returned = await teleport_receive(qpu, peer, tag=f"cx back:{tag}")
    return await qpu.store(returned, name=control.name) if scheme == "tp-safe" else returned


@all_or_nothing
async def remote_cx_target(qpu: QPU, target: Qubit, peer: str, *, scheme: str = "cat", tag: str = "") -> Qubit | None:
    """The target's side of a remote CNOT. Return the control if 1tp has moved it here."""
    scheme = choose("scheme", scheme, SCHEMES)
    if scheme == "cat":
        async with cat_target(qpu, peer, tag=tag) as copy:
            await qpu.cx(copy, target)
        return None
    control = await teleport_receive(qpu, peer, tag=f"cx:{tag}")
    await qpu.cx(control, target)
    if scheme == "1tp":
        return control
    await teleport_send(qpu, control, peer, tag=f"cx back:{tag}")
    return None
