"""The qubits of a QPU: where they sit, how they age, and how they come and go."""

import inspect
import itertools
from collections.abc import Sequence
from typing import Any

from agentqdc.errors import ProtocolError
from agentqdc.hardware.device import device_for
from agentqdc.hardware.network import Link
from agentqdc.nodes.node import Node, Surroundings
from agentqdc.nodes.pool import Pool
from agentqdc.nodes.port import PairPort
from agentqdc.nodes.qubit import Half, Qubit
from agentqdc.quantum import channels
from agentqdc.quantum.channel import DROP
from agentqdc.quantum.graph import Wire
from agentqdc.runtime import diagnosis
from agentqdc.runtime.tasks import Semaphore
from agentqdc.runtime.trace import describe
from agentqdc.units import PICOSECONDS, count


class Register(Node):
    """A node with qubits."""

    def __init__(self, surroundings: Surroundings, name: str) -> None:
        super().__init__(surroundings, name)
        self.spec = self.network.qpus[name]
        """This QPU's settings."""
        self._device = device_for(self.spec)
        self._qubits: dict[int, Qubit] = {}
        self._names: dict[str, int] = {}
        """How many live qubits have each name."""
        # Each has the pool of the data qubits, and then that of the communication qubits.
        self._free_sites = [Pool(self._device.sites(communication=kind)) for kind in (False, True)]
        self._free_names = [Pool(map(pattern.format, itertools.count())) for pattern in ("q{}", "e{}")]
        self._away: dict[Qubit, int] = {}
        """Where the qubits are that routing has moved for the moment."""
        self._ports: dict[tuple[str, str], PairPort] = {}
        self._unclaimed: dict[PairPort, None] = {}
        """The ports at which a half may be waiting for a later call."""
        self._comm_qubits = Semaphore(self, "a free communication qubit", self.spec.comm_qubits)

    @property
    def qubits(self) -> list[Qubit]:
        """The live qubits."""
        return list(self._qubits.values())

    @property
    def free_comm_qubits(self) -> int:
        """How many communication qubits neither hold a state nor are reserved for a pair."""
        return self._comm_qubits.free

    async def prepare(self, state: Any = "0", *, name: str | None = None, site: int | None = None) -> Qubit:
        """A new data qubit, perfect and at once: "0", "1", "+", "-", "+i", "-i", or a QuTiP ket or density matrix.

        ``site`` chooses the physical qubit, which may also be a communication qubit.
        """
        return self._prepare(state, [name], site)[0]

    async def prepare_joint(self, state: Any) -> tuple[Qubit, ...]:
        """New data qubits in a joint QuTiP state, in the order of its factors."""
        return self._prepare(state, None)

    def _prepare(self, state: Any, names: Sequence[str | None] | None, site: int | None = None) -> tuple[Qubit, ...]:
        self._task()
        channel = channels.preparation(state)
        if names is not None and channel.tensor.ndim != len(names):
            raise ProtocolError(f"This is a state of {channel.tensor.ndim} qubits. Use `qpu.prepare_joint(state)`.")
        names = names or [None] * channel.tensor.ndim
        communication = False
        if site is not None:
            site = count("site", site, least=0)
            if site in self._qubits:
                raise ProtocolError(f"Site {site} of {self.name} already holds {self._qubits[site].name}.")
            if communication := self._device.communicates(site):
                self._take_comm_qubit()
        qubits = tuple(
            [self._place(self._recorder.new_qubit(), self._time, name, communication, site) for name in names]
        )
        self._recorder.record(channel, (), tuple([qubit._wire for qubit in qubits]))
        if self._tracing:
            label = f"|{state}>" if isinstance(state, str) else "a given state"
            self._record_on("prepare", f"prepares {listed(qubits)} in {label}", qubits)
        return qubits

    def discard(self, *qubits: Qubit) -> None:
        """Free qubits without measuring them."""
        if self._closed:
            return
        self._check(qubits)
        for qubit in qubits:
            self._recorder.record(DROP, (qubit._wire,), ())
            self._free(qubit, "discarded")
        if self._tracing and qubits:
            self._record_on("discard", f"discards {listed(qubits)}", qubits)

    async def _reserve(self) -> None:
        """Set a communication qubit aside for a pair. Wait for one only if another task could free it."""
        if not self._comm_qubits.free and (len(self._tasks) == 1 or not self.spec.comm_qubits):
            held = listed([qubit for qubit in self._qubits.values() if qubit.communication]) or "none"
            raise ProtocolError(
                f"{self.name} has no free communication qubit (it has {self.spec.comm_qubits}; in use: {held}). "
                "Measure or discard one, move it with `await qpu.store(qubit)`, or raise qpu.comm_qubits."
            )
        await self._comm_qubits.acquire()

    def _take_comm_qubit(self) -> None:
        if not self._comm_qubits.free:
            raise ProtocolError(f"Every free communication qubit of {self.name} is reserved for a pair.")
        self._comm_qubits.free -= 1
        self._note_overwritten()

    def _note_overwritten(self) -> None:
        if not self._comm_qubits.free:
            for port in list(self._unclaimed):
                port.note_overwritten()

    def _port(self, link: Link, tag: str) -> PairPort:
        port = self._ports.get((link.name, tag))
        if port is None:
            port = self._ports[link.name, tag] = PairPort(self, link, tag)
        return port

    def _lose(self, result: object) -> None:
        if isinstance(result, Qubit):
            for port in self._ports.values():
                if port.latest is result:
                    where = self._task().cancelled_where()
                    port.lose_step(f"a gather ended early{diagnosis.at(where)}, and lost the half that it had got")

    def _attempted(self, until: int, attempting: int) -> None:
        """Called when a link's attempts, which took so many picoseconds, have ended. Some hardware suffers by them."""

    def _adopt(self, half: Half, peer: str, since: int) -> Qubit:
        """Put half of a pair in the communication qubit reserved for it, where it has been decaying ``since`` then."""
        qubit = self._place(half.wire, since, None, True)
        if self._tracing:
            self._record_on(
                "pair",
                f"holds {qubit.name}, entangled with {peer}",
                [qubit],
                peer=peer,
                since=since / PICOSECONDS,
            )
        return qubit

    def _abandon(self, half: Half) -> None:
        """Let go of half of a pair that nobody waits for any more."""
        self._recorder.record(DROP, (half.wire,), ())

    def _place(self, wire: Wire, time: int, name: str | None, communication: bool, site: int | None = None) -> Qubit:
        site = self._free_sites[communication].take(self._qubits) if site is None else site
        if site is None:
            kind, key = ("communication", "comm") if communication else ("data", "data")
            limit = f"see qpu.{key}_sites" if self.spec.calibration else f"raise qpu.{key}_qubits"
            raise ProtocolError(f"{self.name} has no free {kind} qubit. Measure or discard one, or {limit}.")
        name = str(self._free_names[communication].take(self._names) if name is None else name)
        self._names[name] = self._names.get(name, 0) + 1
        qubit = self._qubits[site] = Qubit(self.name, name, wire, site, communication, time)
        return qubit

    def _free(self, qubit: Qubit, fate: str) -> None:
        qubit._fate = fate
        self._vacate(qubit)
        if namesakes := self._names.pop(qubit.name, 1) - 1:
            self._names[qubit.name] = namesakes
        else:
            self._free_names[qubit.name[:1] == "e"].release(qubit.name)
        if qubit.communication:
            self._comm_qubits.release()

    def _vacate(self, qubit: Qubit) -> None:
        del self._qubits[qubit._site]
        self._free_sites[qubit.communication].release(qubit._site)

    def _age(self, qubit: Qubit, until: int) -> None:
        """Apply the memory noise that the qubit has met since it was last touched."""
        if until > qubit._aged_to:
            site = self._away.get(qubit, qubit._site) if self._away else qubit._site
            if noise := self._device.idle(site, until - qubit._aged_to):
                wires = (qubit._wire,)
                self._recorder.record(noise, wires, wires)
            qubit._aged_to = until

    def _age_all(self, until: int, after_all: int) -> None:
        """At the end: qubits decay until the last QPU has finished. That noise is ordered after every step."""
        time, self._time = self._time, after_all
        for qubit in self._qubits.values():
            self._age(qubit, until)
        self._time = time

    def _check(self, qubits: Sequence[Qubit]) -> None:
        if self._current is None:
            self._task()
        for qubit in qubits:
            if type(qubit) is not Qubit or self._qubits.get(qubit._site) is not qubit:
                raise ProtocolError(self._why_unusable(qubit))
        if len(qubits) > 1 and len(set(qubits)) < len(qubits):
            raise ProtocolError(f"An operation needs different qubits, but was given {listed(qubits)}.")

    def _why_unusable(self, qubit: object) -> str:
        if inspect.iscoroutine(qubit):
            qubit.close()
            return f"Expected a qubit, but got a call that was not awaited. Write `await ...{qubit.__name__}(...)`."
        if not isinstance(qubit, Qubit):
            hint = " An angle comes first: `qpu.rx(angle, qubit)`." if isinstance(qubit, float) else ""
            return f"Expected a qubit from `prepare` or `entangle`, not {describe(qubit)}.{hint}"
        if qubit.owner != self.name or qubit._fate is None:
            return (
                f"The qubit {qubit} belongs to {qubit.owner}, not to {self.name}. Move it with teleport_send and "
                "teleport_receive, or act on it through a remote gate."
            )
        keep = " Use `measure(qubit, keep=True)` to go on using it." if qubit._fate == "measured" else ""
        return f"The qubit {qubit.name} was {qubit._fate} and is gone.{keep}"

    def _record_on(self, kind: str, predicate: str, qubits: Sequence[Qubit], **details: Any) -> None:
        names, wires = [qubit.name for qubit in qubits], [qubit._wire for qubit in qubits]
        sites = [self._away.get(qubit, qubit._site) for qubit in qubits]
        self._record(kind, predicate, qubits=names, wires=wires, sites=sites, **details)


def listed(qubits: Sequence[Qubit]) -> str:
    return ", ".join(qubit.name for qubit in qubits)
