"""Turning durations into seconds."""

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
