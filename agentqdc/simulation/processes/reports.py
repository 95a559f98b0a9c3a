"""A process's final report, as it travels to the launcher."""

from __future__ import annotations

import dataclasses
from typing import Any

import msgspec
import qutip

from agentqdc.engines.history.history import History
from agentqdc.errors import ProtocolError
from agentqdc.nodes import Qubit
from agentqdc.quantum.bits import Bit, Recorder, bit_flip, known_value, open_wire
from agentqdc.quantum.graph import PackedOps, pack_ops, unpack_ops
from agentqdc.runtime.codec import Codec
from agentqdc.runtime.trace import Event
from agentqdc.simulation.host import Report


class Joined(msgspec.Struct, tag=True):
    token: str
    process: int
    pid: int
    address: str
    feed: str = ""
    """Where a viewer can listen, if the run has one."""


class Failed(msgspec.Struct, tag=True):
    kind: str
    message: str


class Finished(msgspec.Struct, tag=True):
    ops: PackedOps
    history: PackedOps
    rest: Any
    stopped_at: str | None


class _Returns:
    """Lets qubits, bits and QuTiP objects travel in what a protocol returns."""

    def __init__(self, recorder: Recorder | None = None) -> None:
        self.codec = Codec()
        self._recorder = recorder

    def pack_special(self, value: object) -> Any:
        if isinstance(value, Qubit):
            return "qubit", self.codec.pack(msgspec.structs.astuple(value), self)
        if isinstance(value, Bit):
            wire = open_wire(value)
            return ("known", known_value(value)) if wire is None else ("bit", bit_flip(value), wire)
        if isinstance(value, qutip.Qobj):
            return "qobj", self.codec.pack(value.full(), self), value.dims, value.superrep
        if isinstance(value, Event):
            return "event", self.codec.pack(msgspec.structs.astuple(value), self)
        return None

    def unpack_special(self, packed: Any) -> object:
        assert self._recorder is not None
        match packed:
            case "qubit", fields:
                return Qubit(*self.codec.unpack(fields, self))
            case "bit", flip, wire:
                return self._recorder.bit_on(wire, flip)
            case "known", value:
                return Bit(value)
            case "qobj", matrix, dims, superrep:
                return qutip.Qobj(self.codec.unpack(matrix, self), dims=dims, superrep=superrep)
        return Event(*self.codec.unpack(packed[1], self))


def pack_report(report: Report, stopped_at: int | None) -> Finished:
    returns = _Returns()
    for name, value in report.returns.items():
        try:
            returns.codec.pack(value, returns)
        except ProtocolError as error:
            raise ProtocolError(f"What {name} returned cannot reach the launcher. {error}") from None
    rest = returns.codec.pack(dataclasses.replace(report, ops=[], history=[]), returns)
    return Finished(
        pack_ops(report.ops), pack_ops(report.history), rest, None if stopped_at is None else str(stopped_at)
    )


def unpack_report(finished: Finished, recorder: Recorder) -> Report:
    returns = _Returns(recorder)
    report: Report = returns.codec.unpack(finished.rest, returns)
    return dataclasses.replace(
        report, ops=unpack_ops(finished.ops, History.unpack), history=unpack_ops(finished.history)
    )
