"""Teleportation inside an error-detecting code (Campbell, 2025, chapter 6).

A detected error has destroyed the qubit, so the run is discarded: ``result.success_probability`` counts the rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from agentqdc.errors import InputError, choose
from agentqdc.nodes import QPU, Qubit
from agentqdc.protocols.all_or_nothing import all_or_nothing
from agentqdc.protocols.entanglement import PairMaker, entangle, make_room
from agentqdc.protocols.remote_gates import cat_control, cat_target
from agentqdc.protocols.teleportation import (
    Correction,
    bell_measure,
    teleport_receive,
    teleport_send,
)


@dataclass(frozen=True)
class Code:
    """The state is in qubit 0, and the others start in |0>. Each gate is its own inverse."""

    size: int
    encoder: tuple[tuple[str, tuple[int, ...]], ...]

    async def encode(self, qpu: QPU, qubit: Qubit) -> list[Qubit]:
        block = [qubit, *[await qpu.prepare("0") for _ in range(self.size - 1)]]
        for name, places in self.encoder:
            await qpu.gate(name, *[block[place] for place in places])
        return block

    async def decode(self, qpu: QPU, block: Sequence[Qubit]) -> None:
        # The gates of the repetition code commute, and are repeated in their order.
        for name, places in self.encoder if self is _REPETITION else reversed(self.encoder):
            await qpu.gate(name, *[block[place] for place in places])


_REPETITION = Code(3, (("cx", (0, 1)), ("cx", (0, 2))))
CODES = {
    "fcrc": _REPETITION,
    "pcrc": _REPETITION,
    "4qed": Code(4, (("cx", (0, 2)), ("cx", (1, 2)), ("h", (3,)), ("cx", (3, 2)), ("cx", (3, 1)), ("cx", (3, 0)))),
    "ss": Code(4, (("h", (2,)), ("cx", (2, 0)), ("cx", (0, 1)), ("cx", (2, 3)))),
}


@all_or_nothing
async def coded_send(
    qpu: QPU, qubit: Qubit, to: str, *, code: str = "4qed", pairs: PairMaker = entangle, tag: str = ""
) -> None:
    """Move the state of ``qubit`` to the peer, which runs :func:`coded_receive`. Uses an ebit per qubit of the code.

    ``code`` is fcrc or pcrc (the fully and the partially coded repetition code), 4qed, or ss.
    """
    code = choose("code", code, CODES)
    channel = f"{code} from {qpu.name}:{tag}"
    if code == "fcrc":
        await _send_fully_coded(qpu, qubit, to, pairs, channel)
        return
    for place, part in enumerate(await CODES[code].encode(qpu, qubit)):
        await teleport_send(qpu, part, to, half=await pairs(qpu, to, tag=f"{channel}/{place}"), tag=channel)


@all_or_nothing
async def coded_receive(
    qpu: QPU, sender: str, *, code: str = "4qed", third_check: bool = False, pairs: PairMaker = entangle, tag: str = ""
) -> Qubit:
    """Receive the state that the peer sends with :func:`coded_send`, keeping only the runs that show no error.

    4qed and ss check XXXX and ZZZZ, and with ``third_check`` their third stabilizer too.
    """
    code = choose("code", code, CODES)
    check_third_check(code, third_check)
    channel = f"{code} from {sender}:{tag}"
    block: list[Qubit] = []
    if code == "fcrc":
        block = await _receive_fully_coded(qpu, sender, pairs, channel)
    for place in range(len(block), CODES[code].size):
        if block:
            block[-1] = await make_room(qpu, block[-1])
        half = await pairs(qpu, sender, tag=f"{channel}/{place}")
        block.append(await teleport_receive(qpu, sender, half=half, tag=channel))
    if CODES[code] is _REPETITION:
        measured = 2
    else:
        await _check_parity(qpu, block, basis="x")
        await _check_parity(qpu, block, basis="z")
        measured = int(third_check)
    await CODES[code].decode(qpu, block)
    for qubit in block[1 : 1 + measured]:
        qpu.postselect(~await qpu.measure(qubit, defer=True))
    qpu.discard(*block[1 + measured :])
    return block[0]


def check_third_check(name: str, third_check: bool) -> None:
    if third_check and name not in ("4qed", "ss"):
        raise InputError(f"Only 4qed and ss have a third check; {name} has none.")


async def _check_parity(qpu: QPU, block: Sequence[Qubit], basis: str) -> None:
    ancilla = await qpu.prepare("0")
    for qubit in block:
        if basis == "x":
            await qpu.h(qubit)
        await qpu.cx(qubit, ancilla)
        if basis == "x":
            await qpu.h(qubit)
    qpu.postselect(~await qpu.measure(ancilla, defer=True))


async def _send_fully_coded(qpu: QPU, qubit: Qubit, to: str, pairs: PairMaker, channel: str) -> None:
    """Make an encoded pair by a remote CNOT from each qubit of an encoded |+>, and teleport the encoded state."""
    plus = await qpu.prepare("0")
    await qpu.h(plus)
    halves = await _REPETITION.encode(qpu, plus)
    for place, half in enumerate(halves):
        await cat_control(qpu, half, to, half=await pairs(qpu, to, tag=f"{channel}/{place}"), tag=channel)
    block = await _REPETITION.encode(qpu, qubit)
    (z0, x0), (z1, x1), (z2, x2) = [await bell_measure(qpu, *both) for both in zip(block, halves, strict=True)]
    qpu.postselect(~(x0 ^ x1))
    qpu.postselect(~(x0 ^ x2))
    qpu.send(to, Correction(x=x0, z=z0 ^ z1 ^ z2), tag=channel, reliable=True)


async def _receive_fully_coded(qpu: QPU, sender: str, pairs: PairMaker, channel: str) -> list[Qubit]:
    block = await _REPETITION.encode(qpu, await qpu.prepare("0"))
    for place, qubit in enumerate(block):
        half = await pairs(qpu, sender, tag=f"{channel}/{place}")
        async with cat_target(qpu, sender, half=half, tag=channel) as control:
            await qpu.cx(control, qubit)
    correction = await qpu.receive(sender, tag=channel, what=f"the correction bits from {sender}")
    for qubit in block:
        await qpu.x(qubit, when=correction.x)
    await qpu.z(block[0], when=correction.z)
    return block
