"""The qubits of a QPU: where they sit, how they age, and how they come and go."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from agentqdc.errors import ProtocolError
from agentqdc.hardware.devices.kinds import device_for
from agentqdc.hardware.qpu_spec import QPUSpec
from agentqdc.nodes.exposure import Exposure
from agentqdc.nodes.places import Places
from agentqdc.nodes.qubit import Half, Qubit, fate_of, listed, move, retire, site_of, wire_of
from agentqdc.quantum import channels
from agentqdc.quantum.bits import Recorder
from agentqdc.quantum.channel import DROP, Channel
from agentqdc.quantum.graph import Wire
from agentqdc.runtime.diagnosis import users_line
from agentqdc.runtime.task_runner import TaskRunner
from agentqdc.runtime.tasks import Semaphore
from agentqdc.runtime.trace import describe
from agentqdc.units import PICOSECONDS, count

_NEVER = 10**60


@dataclass
class Crowd:
    """Halves that may have been waiting at one moment, with too few free communication qubits for them all."""

    room: int
    """So many of them can still be claimed."""
    place: str


class Unclaimed(Protocol):
    """Where half of a pair may be waiting for a later call, in a communication qubit that counts as free."""

    def waiting(self) -> list[int]:
        """The numbers of such halves, and of requests that may yet turn out to have made one."""

    def note_crowd(self, numbers: list[int], crowd: Crowd) -> None: ...


class Register:
    """A QPU's qubits. Hardware that ages them in a way of its own overrides ``age`` or ``attempted``."""

    def __init__(self, spec: QPUSpec, tasks: TaskRunner, recorder: Recorder) -> None:
        self.spec = spec
        self.device = device_for(spec)
        self.qubits: dict[int, Qubit] = {}
        """The live ones, by site."""
        self.aged_to: dict[Qubit, int] = {}
        """For each of them, the time up to which its memory noise has been applied."""
        self.away: dict[Qubit, int] = {}
        """Where the qubits are that routing has moved for the moment."""
        self.comm_qubits = Semaphore(tasks, "a free communication qubit", spec.comm_qubits)
        self.unclaimed: dict[Unclaimed, None] = {}
        self.has_set_aside = False
        self._last_crowd: object = None
        self.halves_adopted = 0
        self.exposure = Exposure(self.device, self.qubits) if spec.feels_attempts else None
        self._stored_at: dict[Qubit, int] = {}
        """Kept only if decay depends on it."""
        self._name = tasks.name
        self._tasks = tasks
        self._journal = tasks.journal
        self._recorder = recorder
        self._places = Places(self.device, self.qubits)
        self._has_history = self.device.stretches or self.exposure is not None
        """Whether a qubit's noise depends on when its state was stored."""

    def prepare(self, state: Any, name: str | None = None, site: int | None = None) -> Qubit:
        tasks, recorder = self._tasks, self._recorder
        if tasks.current is None:
            tasks.running()
        channel = channels.preparation(state)
        if channel.tensor.ndim != 1:
            raise ProtocolError(f"This is a state of {channel.tensor.ndim} qubits. Use `qpu.prepare_joint(state)`.")
        communication = False
        if site is not None:
            site = count("site", site, least=0)
            if site in self.qubits:
                raise ProtocolError(f"Site {site} of {self._name} already holds {self.qubits[site].name}.")
            if communication := self.device.communicates(site):
                self.take_comm_qubit()
        wire = recorder.new_qubit()
        qubit = self.place(wire, tasks.time, name, communication, site)
        recorder.record(channel, (), (wire,))
        if self._journal.on:
            self._record_preparation(state, [qubit])
        return qubit

    def prepare_joint(self, state: Any) -> tuple[Qubit, ...]:
        self._tasks.running()
        channel, now = channels.preparation(state), self._tasks.time
        qubits = tuple([self.place(self._recorder.new_qubit(), now, None, False) for _ in channel.tensor.shape])
        self._recorder.record(channel, (), tuple(map(wire_of, qubits)))
        if self._journal.on:
            self._record_preparation(state, qubits)
        return qubits

    def _record_preparation(self, state: Any, qubits: Sequence[Qubit]) -> None:
        label = f"|{state}>" if isinstance(state, str) else "a given state"
        self.record_on("prepare", f"prepares {listed(qubits)} in {label}", qubits)

    def prepare_with_reference(self, name: str | None = None, site: int | None = None) -> tuple[Qubit, Qubit]:
        """A new qubit, and a reference with which it is in Phi+. The reference takes no place and meets no noise."""
        reference = self.prepare("+", "reference", site)
        self.set_aside(reference)
        qubit = self.prepare("0", name, site)
        wires = (wire_of(reference), wire_of(qubit))
        self._recorder.record(channels.gate("cx", ()), wires, wires)
        return qubit, reference

    def discard(self, qubits: Sequence[Qubit]) -> None:
        if self._tasks.closed:
            return
        self.check(qubits)
        for qubit in qubits:
            self._recorder.record(DROP, (wire_of(qubit),), ())
            self.free(qubit, "discarded")
        if self._journal.on and qubits:
            self.record_on("discard", f"discards {listed(qubits)}", qubits)

    def set_aside(self, qubit: Qubit) -> None:
        """Free a qubit's place, and leave its state in the graph as it is now."""
        self.check([qubit])
        self.age(qubit, self._tasks.time)
        self.has_set_aside = True
        if self._journal.on:
            self.record_on("aside", f"sets {qubit.name} aside", [qubit])
        self.free(qubit, "set aside")

    def lose_all(self) -> None:
        for qubit in self.qubits.values():
            self._recorder.record(DROP, (wire_of(qubit),), ())
            retire(qubit, "lost in a crash")
        self.qubits.clear()
        self.aged_to.clear()

    def check_reservable(self) -> None:
        """Waiting for a communication qubit makes sense only if another task could free one."""
        if not self.comm_qubits.free and (len(self._tasks.live) == 1 or not self.spec.comm_qubits):
            held = listed([qubit for qubit in self.qubits.values() if qubit.communication]) or "none"
            raise ProtocolError(
                f"{self._name} has no free communication qubit (it has {self.spec.comm_qubits}; in use: {held}). "
                "Measure or discard one, move it with `await qpu.store(qubit)`, or raise qpu.comm_qubits."
            )

    def take_comm_qubit(self) -> None:
        if not self.took_comm_qubit():
            raise ProtocolError(f"Every free communication qubit of {self._name} is reserved for a pair.")

    def took_comm_qubit(self) -> bool:
        """Take one, if one is free."""
        places = self.comm_qubits
        if not places.free:
            return False
        places.free -= 1
        if self.unclaimed:
            self.note_overwritten()
        return True

    def note_overwritten(self) -> None:
        """Called when a communication qubit has been taken, which a waiting half may have needed."""
        waiting = {port: numbers for port in self.unclaimed if (numbers := port.waiting())}
        room = self.comm_qubits.free
        self.unclaimed = dict.fromkeys(waiting) if room else {}
        if sum(map(len, waiting.values())) > room and (waiting, room) != self._last_crowd:
            self._last_crowd, crowd = (waiting, room), Crowd(room, users_line())
            for port, numbers in waiting.items():
                port.note_crowd(numbers, crowd)

    def attempted(self, until: int, attempting: int) -> None:
        """Called when a link's attempts, which took so many picoseconds, have ended. Some hardware suffers by them."""
        if self.exposure:
            struck = [qubit for qubit in self.qubits.values() if self._charge_attempts(qubit, self._tasks.time)]
            if struck and self._journal.on:
                text, now = f"has dephased {listed(struck)} by its attempts", self._tasks.time / PICOSECONDS
                self.record_on("gate", text, struck, gate="attempt noise", start=now, applied=1)

    def _charge_attempts(self, qubit: Qubit, until: int) -> bool:
        noise = self.exposure.noise_due(qubit, until) if self.exposure else None
        self._suffer(qubit, noise)
        return noise is not None

    def _suffer(self, qubit: Qubit, noise: Channel | None) -> None:
        if noise:
            wires = (wire_of(qubit),)
            self._recorder.record(noise, wires, wires)

    def adopt(self, half: Half, peer: str, since: int) -> Qubit:
        """Put half of a pair in the communication qubit reserved for it, where it has been decaying ``since`` then."""
        self.halves_adopted += 1
        qubit = self.place(half.wire, since, None, True)
        if self._journal.on:
            self.record_on(
                "pair",
                f"holds {qubit.name}, entangled with {peer}",
                [qubit],
                peer=peer,
                since=since / PICOSECONDS,
            )
        return qubit

    def abandon(self, half: Half) -> None:
        """Let go of half of a pair that nobody waits for any more."""
        self._recorder.record(DROP, (half.wire,), ())

    def place(self, wire: Wire, time: int, name: str | None, communication: bool, site: int | None = None) -> Qubit:
        places = self._places
        if name is None and site is None and (gone := places.vacant[communication]) is not None:
            site, places.vacant[communication] = site_of(gone), None
            qubit = places.newest[communication] = Qubit(self._name, gone.name, wire, site, communication)
        elif found := places.take(communication, site, name):
            qubit = Qubit(self._name, found[1], wire, found[0], communication)
            if name is None and site is None:
                places.newest[communication] = qubit
            site = found[0]
        else:
            kind, key = ("communication", "comm") if communication else ("data", "data")
            limit = f"see qpu.{key}_sites" if self.spec.calibration else f"raise qpu.{key}_qubits"
            raise ProtocolError(f"{self._name} has no free {kind} qubit. Measure or discard one, or {limit}.")
        self.qubits[site] = qubit
        self.aged_to[qubit] = time
        if self._has_history:
            self.renew(qubit)
        return qubit

    def renew(self, qubit: Qubit) -> None:
        """The qubit holds a new state, so the laws that count from the moment of storage start again."""
        if self.aged_to.get(qubit, _NEVER) == _NEVER:
            return
        if self.device.stretches:
            self._stored_at[qubit] = self.aged_to[qubit]
        if self.exposure:
            self.exposure.store(qubit, self._tasks.time)

    def free(self, qubit: Qubit, fate: str) -> None:
        del self.aged_to[qubit], self.qubits[retire(qubit, fate)]
        if self._has_history:
            self._stored_at.pop(qubit, None)
            if self.exposure:
                self.exposure.forget(qubit)
        places, communication = self._places, qubit.communication
        if places.newest[communication] is qubit:
            places.vacant[communication] = qubit
        else:
            places.release(qubit)
        if communication:
            self.comm_qubits.release()

    def rehouse(self, homes: Mapping[int, Qubit]) -> None:
        """Give qubits new sites for good, which are free or are each other's."""
        for qubit in homes.values():
            del self.qubits[site_of(qubit)]
            self._places.release_site(qubit)
        for site, qubit in homes.items():
            move(qubit, site, self.device.communicates(site))
            self.qubits[site] = qubit

    def age(self, qubit: Qubit, until: int) -> None:
        """Apply the memory noise that the qubit has met since it was last touched."""
        if self.exposure is not None:
            self._charge_attempts(qubit, until)
        if until > self.aged_to[qubit]:
            if self.device.ages:
                self._suffer(qubit, self._waiting(qubit, self.aged_to[qubit], until))
            self.aged_to[qubit] = until

    def _waiting(self, qubit: Qubit, start: int, end: int) -> Channel | None:
        site = self.away.get(qubit, site_of(qubit)) if self.away else site_of(qubit)
        if not self._stored_at:
            return self.device.idle(site, end - start)
        return self.device.waiting(site, end - start, start - self._stored_at.get(qubit, start))

    def noise_if_skipped(self, qubit: Qubit, start: int) -> Channel | None:
        """What a qubit that is spared from ``start`` on meets instead, if the operation does not take place."""
        if self.device.ages_in_operations:
            return self.device.idle(self.away.get(qubit, site_of(qubit)), self._tasks.time - start)
        return self._waiting(qubit, start, self._tasks.time)

    def spare(self, qubit: Qubit) -> None:
        """Apply no memory noise for the time up to now, which an operation's own noise has covered."""
        if (
            self._stored_at
            and self.device.ages_in_operations
            and (length := self._tasks.time - self.aged_to[qubit]) > 0
        ):
            # No Lindblad equation holds stretched dephasing, so the operation has left it out.
            stored = self.aged_to[qubit] - self._stored_at[qubit]
            if stretch := self.device.memory(self.away.get(qubit, site_of(qubit))).stretch:
                self._suffer(qubit, stretch.between(stored / PICOSECONDS, length / PICOSECONDS))
        self.aged_to[qubit] = max(self.aged_to[qubit], self._tasks.time)

    def freeze(self, qubit: Qubit) -> None:
        """Age a qubit up to now, and never again."""
        self.age(qubit, self._tasks.time)
        self.aged_to[qubit] = _NEVER
        if self.exposure:
            self.exposure.forget(qubit)

    def age_all(self, until: int, after_all: int) -> None:
        """At the end: qubits decay until the last QPU has finished. That noise is ordered after every step."""
        time, self._tasks.time = self._tasks.time, after_all
        for qubit in self.qubits.values():
            self.age(qubit, until)
        self._tasks.time = time

    def check_one(self, qubit: Qubit) -> None:
        if type(qubit) is not Qubit or qubit not in self.aged_to or self._tasks.current is None:
            self.check((qubit,))

    def check(self, qubits: Sequence[Qubit]) -> None:
        if self._tasks.current is None:
            self._tasks.running()
        for qubit in qubits:
            if type(qubit) is not Qubit or qubit not in self.aged_to:
                raise ProtocolError(self.why_unusable(qubit))
        if len(qubits) > 1 and len(set(qubits)) < len(qubits):
            raise ProtocolError(f"An operation needs different qubits, but was given {listed(qubits)}.")

    def why_unusable(self, qubit: object) -> str:
        if inspect.iscoroutine(qubit):
            qubit.close()
            return f"Expected a qubit, but got a call that was not awaited. Write `await ...{qubit.__name__}(...)`."
        if not isinstance(qubit, Qubit):
            hint = " An angle comes first: `qpu.rx(angle, qubit)`." if isinstance(qubit, float) else ""
            return f"Expected a qubit from `prepare` or `entangle`, not {describe(qubit)}.{hint}"
        if qubit.owner != self._name or fate_of(qubit) is None:
            return (
                f"The qubit {qubit} belongs to {qubit.owner}, not to {self._name}. Move it with teleport_send and "
                "teleport_receive, or act on it through a remote gate."
            )
        if str(fate_of(qubit)).startswith("sent"):
            return f"The qubit {qubit.name} was {fate_of(qubit)} and is gone. Act on it before sending it."
        keep = " Use `measure(qubit, keep=True)` to go on using it." if fate_of(qubit) == "measured" else ""
        return f"The qubit {qubit.name} was {fate_of(qubit)} and is gone.{keep}"

    def record_on(self, kind: str, predicate: str, qubits: Sequence[Qubit], **details: Any) -> None:
        names, wires = [qubit.name for qubit in qubits], [wire_of(qubit) for qubit in qubits]
        sites = [self.away.get(qubit, site_of(qubit)) for qubit in qubits]
        self._journal.record(kind, predicate, qubits=names, wires=wires, sites=sites, **details)
