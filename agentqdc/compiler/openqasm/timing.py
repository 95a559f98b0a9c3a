"""Turning durations into seconds."""

from qiskit import QuantumCircuit
from qiskit.circuit import BoxOp, Delay

from agentqdc.errors import InputError

_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def seconds(amount: float, unit: str, dt: float | None) -> float:
    if unit != "dt":
        return amount / _PER_SECOND[unit]
    if dt is None and amount:
        raise InputError(
            "a duration is given in dt, but the hardware has no time step. Set one, as in --set qpu.dt=0.5ns."
        )
    return amount * (dt or 0.0)


def without_dt(circuit: QuantumCircuit, dt: float | None) -> QuantumCircuit:
    """The circuit with its delays and boxes in seconds. The original is left as it is."""
    if "delay" not in circuit.count_ops() and not circuit.has_control_flow_op():
        return circuit
    converted = circuit
    for place, instruction in enumerate(circuit.data):
        if instruction.is_standard_gate():
            continue
        old = new = instruction.operation
        if instruction.is_control_flow():
            before = old.blocks
            blocks = [without_dt(block, dt) for block in before]
            if any(a is not b for a, b in zip(blocks, before, strict=True)):
                new = old.replace_blocks(blocks)
        if isinstance(old, Delay | BoxOp) and old.unit == "dt" and old.duration is not None:
            time = seconds(float(old.duration), "dt", dt)
            new = Delay(time, "s") if isinstance(old, Delay) else BoxOp(new.blocks[0], time, "s")
        if new is not old:
            converted = circuit.copy() if converted is circuit else converted
            converted.data[place] = instruction.replace(operation=new)
    return converted
