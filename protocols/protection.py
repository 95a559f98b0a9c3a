"""The ways to protect a remote gate, behind one interface."""

from dataclasses import dataclass, replace

from agentqdc.compiler.compilation import UNPROTECTED, ProtectionPlan
from agentqdc.errors import InputError, choose
from agentqdc.nodes import QPU, Qubit
from agentqdc.protocols.all_or_nothing import all_or_nothing
from agentqdc.protocols.distillation import bbpssw, dejmps
from agentqdc.protocols.entanglement import PairMaker, entangle
from agentqdc.protocols.error_detection import CODES, check_third_check, coded_receive, coded_send
from agentqdc.protocols.teleportation import teleport_receive, teleport_send

_PLANS = {
    plan.name: plan
    for plan in (
        ProtectionPlan("bbpssw", ebits=2, comm_qubits=2),
        ProtectionPlan("dejmps2", ebits=2, comm_qubits=2),
        ProtectionPlan("dejmps4", ebits=4, comm_qubits=3),
        ProtectionPlan("fcrc", is_code=True, ebits=3, comm_qubits=1, data_qubits=5, lands_in_data=True),
        ProtectionPlan("pcrc", is_code=True, ebits=3, comm_qubits=3, data_qubits=2),
        ProtectionPlan("4qed", is_code=True, ebits=4, comm_qubits=4, data_qubits=3),
        ProtectionPlan("ss", is_code=True, ebits=4, comm_qubits=4, data_qubits=3),
    )
    if plan.name
}
PROTECTIONS = tuple(_PLANS)


def protection_plan(protect: str | None, third_check: bool = False) -> ProtectionPlan:
    """What one use of a protection takes."""
    if protect is None or str(protect).strip().lower() == "none":
        if third_check:
            raise InputError("The third check belongs to a code: protect with 4qed or ss as well.")
        return UNPROTECTED
    return replace(_PLANS[Protection(protect, third_check).name], third_check=third_check)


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

    async def pair(self, qpu: QPU, peer: str, /, *, pairs: PairMaker = entangle, tag: str = "") -> Qubit:
        """Our half of a distilled pair."""
        if self.name in CODES:
            raise InputError(
                f"{self.name} protects a teleported qubit, not a pair. Use the scheme 1tp, 2tp or tp-safe."
            )
        if self.name == "bbpssw":
            return await bbpssw(qpu, peer, pairs=pairs, retry=self.retry, tag=tag)
        rounds = 1 if self.name == "dejmps2" else 2
        return await dejmps(qpu, peer, rounds=rounds, restart_all=True, pairs=pairs, retry=self.retry, tag=tag)

    @all_or_nothing
    async def send(self, qpu: QPU, qubit: Qubit, to: str, *, pairs: PairMaker = entangle, tag: str = "") -> None:
        """A protected ``teleport_send``."""
        if self.name in CODES:
            await coded_send(qpu, qubit, to, code=self.name, pairs=pairs, tag=tag)
        else:
            half = await self.pair(qpu, to, pairs=pairs, tag=f"from {qpu.name}:{tag}")
            await teleport_send(qpu, qubit, to, half=half, tag=f"{self.name}:{tag}")

    @all_or_nothing
    async def receive(self, qpu: QPU, sender: str, *, pairs: PairMaker = entangle, tag: str = "") -> Qubit:
        """A protected ``teleport_receive``."""
        if self.name in CODES:
            return await coded_receive(qpu, sender, code=self.name, third_check=self.third_check, pairs=pairs, tag=tag)
        half = await self.pair(qpu, sender, pairs=pairs, tag=f"from {sender}:{tag}")
        return await teleport_receive(qpu, sender, half=half, tag=f"{self.name}:{tag}")
