"""What compiling gives: a program for each QPU, and what those will use."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

from agentqdc.compiler.program import (
    CatClose,
    CatJoin,
    CatLeave,
    Instruction,
    Repeat,
    RequestPair,
    Store,
    TeleportIn,
    TeleportOut,
    WithPeer,
    _OnPair,
    indented,
    within,
)
from agentqdc.errors import InputError
from agentqdc.units import counted


@dataclass(frozen=True)
class ProtectionPlan:
    """How pairs or teleported qubits are protected, and what one use takes. The defaults are those of no protection."""

    name: str | None = None
    is_code: bool = False
    third_check: bool = False
    ebits: int = 1
    """On each link of the route, if no check fails."""
    comm_qubits: int = 1
    """The most that it fills at either end."""
    data_qubits: int = 0
    lands_in_data: bool = False
    """Whether a teleported qubit arrives in a data qubit."""

    def comm_qubits_for(self, scheme: object) -> int:
        """What one remote gate needs. A qubit that is to return fills one more while its way back is prepared."""
        returns = scheme not in ("cat", "1tp") and not self.lands_in_data
        return self.comm_qubits + returns

    def check_allows_cat(self) -> None:
        if self.is_code:
            raise InputError(
                f"The code {self.name} protects a teleported qubit, so it cannot be used with the scheme cat. "
                "Use the scheme 1tp, 2tp or tp-safe, or protect by distillation."
            )


UNPROTECTED = ProtectionPlan()


@dataclass(frozen=True)
class Program:
    """One QPU's work."""

    qubits: tuple[int, ...]
    """The circuit's qubits that start here."""
    instructions: tuple[Instruction, ...]
    reports: tuple[int, ...] = ()
    """The measured bits that belong to the circuit's output."""
    sites: tuple[int, ...] = ()
    """The physical qubit on which each of ``qubits`` starts, where that matters."""
    protection: ProtectionPlan = UNPROTECTED
    is_timed: bool = False
    """Whether the circuit has delays, during which the other qubits must go on even if the QPU is not parallel."""

    def comm_qubits(self) -> int:
        """The most communication qubits that it fills at once."""
        held: set[int] = set()
        ahead: dict[int, int] = {}
        most = 0
        for step in within(self.instructions):
            if not isinstance(step, (WithPeer, _OnPair, Store)):
                continue
            if not isinstance(step, (CatLeave, CatClose, Store)):
                number, route = (step.pair.number, step.pair.route) if step.pair else (-1, ())
                may_relay = isinstance(step, _OnPair) and len(route) > 2
                ahead[number] = max(self.protection.comm_qubits, 2 if may_relay else 1)
                most = max(most, len(held) + sum(ahead.values()))
                if not isinstance(step, RequestPair):
                    del ahead[number]
            if isinstance(step, (CatJoin, TeleportIn)):
                held.add(step.qubit)
            elif isinstance(step, (CatLeave, TeleportOut, Store)):
                held.discard(step.qubit)
        return most


@dataclass(frozen=True)
class Compilation:
    """A program for each QPU, and what they will use."""

    programs: dict[str, Program]
    ebits: int
    remote_gates: int
    links: tuple[tuple[str, str], ...]
    """The pairs of QPUs that share ebits."""
    inputs: tuple[int, ...] = dataclasses.field(default=(), repr=False)
    """For each of the programs' qubits, the circuit's that it starts as, if swaps were replaced by renaming."""

    def to_dict(self) -> dict[str, Any]:
        """The same as plain data."""
        programs = {
            name: {"qubits": list(program.qubits), "instructions": list(map(_as_dict, program.instructions))}
            | ({"sites": list(program.sites)} if program.sites else {})
            for name, program in self.programs.items()
        }
        return {"version": 1, "ebits": self.ebits, "remote_gates": self.remote_gates, "programs": programs}

    def __str__(self) -> str:
        lines = []
        for name, program in self.programs.items():
            sites = f" on sites {', '.join(map(str, program.sites))}" if program.sites else ""
            lines.append(f"{name} holds {', '.join(f'q{qubit}' for qubit in program.qubits) or 'no qubits'}{sites}")
            lines += indented(program.instructions)
        counts = (self.remote_gates, "remote gate"), (self.ebits, "ebit")
        return "\n".join([*lines, ", ".join(counted(number, noun) for number, noun in counts)])


def _as_dict(step: Instruction) -> dict[str, Any]:
    fields = dataclasses.asdict(step)
    if isinstance(step, WithPeer) and step.pair is None:
        del fields["pair"]
    if isinstance(step, Repeat):
        fields["body"] = list(map(_as_dict, step.body))
    return {"kind": type(step).__name__, "text": str(step).partition("\n")[0], **fields}
