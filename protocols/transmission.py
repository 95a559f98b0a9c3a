"""Sending a qubit itself through a link."""

import functools
import math
import sys

from agentqdc.errors import ProtocolError, ReceiveTimeout
from agentqdc.hardware.network import Link, SwitchedLink
from agentqdc.nodes import QPU, Qubit
from agentqdc.nodes.fibre import flight_transmissions
from agentqdc.nodes.flight import DEPARTURE_TAG, Flight, arrival_tag
from agentqdc.nodes.node import parts_of
from agentqdc.nodes.qpu import register_of
from agentqdc.nodes.qubit import wire_of
from agentqdc.protocols.entanglement import check_peer
from agentqdc.runtime.diagnosis import users_line
from agentqdc.runtime.mailbox import Letter
from agentqdc.runtime.racing import race
from agentqdc.units import PICOSECONDS, picoseconds


async def send_qubit(qpu: QPU, qubit: Qubit, to: str, *, tag: str = "") -> None:
    """Send a qubit to a linked QPU, which calls :func:`receive_qubit`. That takes no time here, and frees its place.

    It meets the link's delay, noise and loss. If it is lost, nobody is told.
    """
    if isinstance(to, Qubit):
        raise ProtocolError('The qubit comes before the peer, as in send_qubit(qpu, qubit, "bob").')
    link, register, parts = _direct_link(qpu, to, tag), register_of(qpu), parts_of(qpu)
    register.check((qubit,))
    caller = sys._getframe(1)  # noqa: SLF001
    place = _place_of(caller.f_code.co_filename, caller.f_lineno)
    parts.tasks.catch_up()  # the mail may send receipts, which are numbered too
    now, number = parts.tasks.time, parts.mail.sent + 1
    midway = now + parts.mail.route(link.name)[1].delay
    register.age(qubit, now)
    register.free(qubit, f"sent to {to}")
    if parts.tasks.journal.on:
        details = {
            "peer": to,
            "link": link.name,
            "flight": number,
            "arrival": now / PICOSECONDS + link.spec.latency,
        }
        register.record_on("depart", f"lets {qubit.name} fly to {to}", [qubit], **details)
    qpu.send(link.name, Flight(number, wire_of(qubit), midway, qpu.name, tag, place), tag=DEPARTURE_TAG)


async def receive_qubit(qpu: QPU, sender: str, *, timeout: float | str | None = None, tag: str = "") -> Qubit:
    """Wait for the next qubit from a linked QPU, or raise ``ReceiveTimeout``. It comes in a communication qubit.

    One that arrived before the call has been decaying since.
    """
    link, register, tasks = _direct_link(qpu, sender, tag), register_of(qpu), parts_of(qpu).tasks
    deadline = None if timeout is None else tasks.time + picoseconds(timeout)
    what = f"a qubit from {sender}" + (f", tagged {tag!r}" if tag else "")
    if timeout is None and _may_be_lost(link, sender):
        what += ", with no timeout= in case it is lost"
    flight: Flight = await qpu.receive(link.name, tag=arrival_tag(tag), timeout=timeout, what=what)
    if register.comm_qubits.free:
        register.take_comm_qubit()
    else:
        try:
            await _wait_for_room(qpu, deadline)
        except BaseException:
            if not tasks.closed:
                parts_of(qpu).mail.mailbox.put_back(Letter(link.name, flight, arrival_tag(tag), 0))
            raise
    qubit = register.place(flight.wire, flight.time, None, True)
    qubit.arrived = flight.time / PICOSECONDS
    if tasks.journal.on:
        details = {"peer": sender, "link": link.name, "flight": flight.number, "since": flight.time / PICOSECONDS}
        register.record_on("land", f"holds {sender}'s qubit in {qubit.name}", [qubit], **details)
    return qubit


async def _wait_for_room(qpu: QPU, deadline: int | None) -> None:
    register, tasks = register_of(qpu), parts_of(qpu).tasks
    register.check_reservable()
    try:
        await race(tasks, [register.comm_qubits.acquire()], None if deadline is None else deadline - tasks.time)
    except ReceiveTimeout:
        raise ReceiveTimeout("A qubit has arrived, but no communication qubit became free for it.") from None
    register.note_overwritten()


@functools.lru_cache(maxsize=256)
def _place_of(path: str, line: int) -> str:
    """The caller's line in words. Working that out for every photon took a tenth of BB84's time."""
    return users_line()


def _may_be_lost(link: Link, sender: str) -> bool:
    return link.spec.encoding != "vacuum" and math.prod(flight_transmissions(link.spec, sender == link.ends[0])) < 1


def _direct_link(qpu: QPU, peer: str, tag: str) -> Link:
    check_peer(qpu, peer)
    if type(tag) is not str:
        raise ProtocolError(f"A tag is text, not {tag!r}.")
    link = qpu.network.link(qpu.name, peer)
    if link is None or isinstance(link, SwitchedLink):
        raise ProtocolError(
            f"A qubit flies over one link, and {qpu.name} has none of its own to {peer}. "
            "Let each QPU on the way receive it and send it on, or teleport it."
        )
    return link
