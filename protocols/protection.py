"""The ways to protect a remote gate, behind one interface."""

from dataclasses import dataclass
from typing import NamedTuple

from agentqdc.errors import InputError, choose
from agentqdc.nodes import QPU, Qubit
from agentqdc.protocols.distillation import bbpssw, dejmps
from agentqdc.protocols.entanglement import PairMaker, entangle
from agentqdc.protocols.error_detection import CODES, check_third_check, coded_receive, coded_send
from agentqdc.protocols.teleportation import teleport_receive, teleport_send


class _Needs(NamedTuple):
    ebits: int
    comm_qubits: int
    data_qubits: int


_NEEDS = {
    "bbpssw": _Needs(2, 2, 0),
    "dejmps2": _Needs(2, 2, 0),
    "dejmps4": _Needs(4, 3, 0),
    "fcrc": _Needs(3, 1, 5),
    "pcrc": _Needs(3, 3, 2),
    "4qed": _Needs(4, 4, 3),
    "ss": _Needs(4, 4, 3),
}
PROTECTIONS = tuple(_NEEDS)


@dataclass(frozen=True)
class Protection:
    """A distillation or a code, as in chapter 6 of Campbell (2025). Both QPUs use an equal one.

    A failed distillation starts again, or without ``retry`` discards the run, as a detected error always does.
    """

    name: str
    third_check: bool = False
    retry: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", choose("protection", self.name, PROTECTIONS))
        check_third_check(self.name, self.third_check)

    @property
    def needs_teleportation(self) -> bool:
        """A code protects a qubit on its way, and so cannot serve a cat state."""
        return self.name in CODES

    @property
    def ebits(self) -> int:
        """The pairs that one use takes, if its checks pass."""
        return _NEEDS[self.name].ebits

    @property
    def comm_qubits(self) -> int:
        """The most communication qubits that it holds at one end."""
        return _NEEDS[self.name].comm_qubits

    @property
    def data_qubits(self) -> int:
        """The most data qubits that it adds at one end."""
        return _NEEDS[self.name].data_qubits

    @property
    def lands_in_data(self) -> bool:
        """Whether :meth:`receive` returns a data qubit instead of a communication qubit."""
        return self.name == "fcrc"

    async def pair(self, qpu: QPU, peer: str, /, *, pairs: PairMaker = entangle, tag: str = "") -> Qubit:
        """Our half of a distilled pair."""
        if self.needs_teleportation:
            raise InputError(
                f"{self.name} protects a teleported qubit, not a pair. Use the scheme 1tp, 2tp or tp-safe."
            )
        if self.name == "bbpssw":
            return await bbpssw(qpu, peer, pairs=pairs, retry=self.retry, tag=tag)
        rounds = 1 if self.name == "dejmps2" else 2
        return await dejmps(qpu, peer, rounds=rounds, restart_all=True, pairs=pairs, retry=self.retry, tag=tag)

    async def send(self, qpu: QPU, qubit: Qubit, to: str, *, pairs: PairMaker = entangle, tag: str = "") -> None:
        """A protected ``teleport_send``."""
        if self.needs_teleportation:
            await coded_send(qpu, qubit, to, code=self.name, pairs=pairs, tag=tag)
        else:
            half = await self.pair(qpu, to, pairs=pairs, tag=f"from {qpu.name}:{tag}")
            await teleport_send(qpu, qubit, to, half=half, tag=f"{self.name}:{tag}")

    async def receive(self, qpu: QPU, sender: str, *, pairs: PairMaker = entangle, tag: str = "") -> Qubit:
        """A protected ``teleport_receive``."""
        if self.needs_teleportation:
            return await coded_receive(qpu, sender, code=self.name, third_check=self.third_check, pairs=pairs, tag=tag)
        half = await self.pair(qpu, sender, pairs=pairs, tag=f"from {sender}:{tag}")
        return await teleport_receive(qpu, sender, half=half, tag=f"{self.name}:{tag}")
