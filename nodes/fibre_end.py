"""A QPU's end of a link, as the qubits that it sends and receives pass through it."""

from types import FrameType

from agentqdc.errors import ReceiveTimeout
from agentqdc.hardware.network import Link
from agentqdc.nodes.fibre import may_be_lost
from agentqdc.nodes.flight import ARRIVAL_TAG, DEPARTURE_TAG, Flight
from agentqdc.nodes.node import Parts
from agentqdc.nodes.qubit import Qubit, wire_of
from agentqdc.nodes.register import Register
from agentqdc.runtime.diagnosis import is_users, users_line
from agentqdc.runtime.mailbox import Letter
from agentqdc.runtime.racing import race
from agentqdc.units import PICOSECONDS, picoseconds


class FibreEnd:
    """For one peer and one tag. It works out once what is the same for every photon."""

    def __init__(self, parts: Parts, register: Register, link: Link, peer: str, tag: str) -> None:
        self._tasks, self._mail, self._journal = parts.tasks, parts.mail, parts.tasks.journal
        self._register, self._link, self._peer, self._tag = register, link, peer, tag
        self._delay = parts.mail.route(link.name)[1].delay
        self._post = parts.mail.express(link.name, DEPARTURE_TAG)
        self._fate, self._arrival_tag = f"sent to {peer}", ARRIVAL_TAG + tag
        self._awaited = f"a qubit from {peer}" + (f", tagged {tag!r}" if tag else "")
        risk = ", with no timeout= in case it is lost" if may_be_lost(link, peer) else ""
        self._awaited_for_ever = self._awaited + risk
        self._last_caller: tuple[object, int, str] = (None, 0, "")
        """Its code, its instruction and its line in words. Finding those words took a tenth of BB84's time."""

    def send(self, qubit: Qubit, caller: FrameType) -> None:
        tasks, register = self._tasks, self._register
        register.check_one(qubit)
        code, instruction, place = self._last_caller
        if code is not caller.f_code or instruction != caller.f_lasti:
            place = users_line()
            if is_users(caller):
                self._last_caller = caller.f_code, caller.f_lasti, place
        tasks.catch_up()  # the mail may send receipts, which are numbered too
        now = tasks.time
        register.age(qubit, now)
        register.free(qubit, self._fate)
        flight = Flight(self._mail.sent + 1, wire_of(qubit), now + self._delay, tasks.name, self._tag, place)
        if self._journal.on:
            arrival = now / PICOSECONDS + self._link.spec.latency
            details = {"peer": self._peer, "link": self._link.name, "flight": flight.number, "arrival": arrival}
            register.record_on("depart", f"lets {qubit.name} fly to {self._peer}", [qubit], **details)
        self._post(flight)

    async def receive(self, timeout: float | str | None) -> Qubit:
        register, since = self._register, self._tasks.time
        if timeout is not None and not (type(timeout) is float and timeout >= 0.0):
            picoseconds(timeout)  # a bad one is refused even if a qubit is waiting
        what = self._awaited_for_ever if timeout is None else self._awaited
        flight: Flight = await self._mail.receive(self._link.name, self._arrival_tag, timeout, what)
        if not register.took_comm_qubit():
            await self._wait_for_room(flight, since, timeout)
        qubit = register.place(flight.wire, flight.time, None, True)
        qubit.arrived = flight.time / PICOSECONDS
        if self._journal.on:
            details = {"peer": self._peer, "link": self._link.name, "flight": flight.number, "since": qubit.arrived}
            register.record_on("land", f"holds {self._peer}'s qubit in {qubit.name}", [qubit], **details)
        return qubit

    async def _wait_for_room(self, flight: Flight, since: int, timeout: float | str | None) -> None:
        """If no communication qubit comes free before the call's time is up, the qubit waits for the next call."""
        register, tasks = self._register, self._tasks
        try:
            register.check_reservable()
            left = None if timeout is None else since + picoseconds(timeout) - tasks.time
            await race(tasks, [register.comm_qubits.acquire()], left)
        except BaseException as error:
            if not tasks.closed:
                self._mail.mailbox.put_back(Letter(self._link.name, flight, self._arrival_tag, 0))
            if isinstance(error, ReceiveTimeout):
                raise ReceiveTimeout("A qubit has arrived, but no communication qubit became free for it.") from None
            raise
        register.note_overwritten()
