"""Counting the attempts to link that each stored qubit has sat through.

A link's agent tells a QPU that suffers by attempts when a run of them begins and ends. In between the QPU counts by
its clock, so a gate in the middle of a run comes after just the attempts that were over by then.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from agentqdc.hardware.devices.device import Device
from agentqdc.hardware.schedule import Schedule
from agentqdc.nodes.qubit import Qubit, site_of
from agentqdc.quantum.channel import Channel
from agentqdc.quantum.decay import Stretch

ATTEMPTS_TAG = "attempts"


@dataclass(frozen=True)
class AttemptsBegun:
    """The run for a request is under way. Its schedule starts at ``since``, as this QPU hears of it."""

    tag: str
    since: int
    period: int
    burst: int | None
    pause: int

    def __str__(self) -> str:
        return "ATTEMPTS BEGIN"


@dataclass(frozen=True)
class AttemptsEnded:
    tag: str
    attempts: int

    def __str__(self) -> str:
        return f"ATTEMPTS END after {self.attempts:,}"


@dataclass
class _Run:
    centre: int
    since: int = 0
    schedule: Schedule = Schedule(0)  # noqa: RUF009
    counted: int = 0


class Exposure:
    def __init__(self, device: Device, qubits: Mapping[int, Qubit]) -> None:
        self._device, self._qubits = device, qubits
        self._runs: dict[tuple[str, str], _Run] = {}
        self._met: dict[Qubit, int] = {}
        """The attempts since each qubit was stored."""
        self._charged: dict[Qubit, int] = {}
        """Those of them whose noise it has had."""

    def hear(self, link: str, word: AttemptsBegun | AttemptsEnded) -> None:
        if isinstance(word, AttemptsBegun):
            self._runs[link, word.tag] = _Run(self._centre(), word.since, Schedule(word.period, word.burst, word.pause))
        else:
            run = self._runs.pop((link, word.tag), None)
            self._count(run or _Run(self._centre()), word.attempts)

    def _centre(self) -> int:
        """That of the communication qubit which a pair would fill, after those of the runs under way."""
        taken = {*self._qubits, *(run.centre for run in self._runs.values())}
        return self._device.centre(self._device.free_site(taken, communication=True) or 0)

    def _count(self, run: _Run, attempts: int) -> None:
        if attempts > run.counted:
            for qubit in self._met:
                if self._device.centre(site_of(qubit)) == run.centre:
                    self._met[qubit] += attempts - run.counted
            run.counted = attempts

    def _count_until(self, time: int) -> None:
        for run in self._runs.values():
            self._count(run, run.schedule.attempts_within(time - run.since))

    def store(self, qubit: Qubit, time: int) -> None:
        """Count from 0 for this qubit."""
        self._count_until(time)
        self._met[qubit] = self._charged[qubit] = 0

    def forget(self, qubit: Qubit) -> None:
        self._met.pop(qubit, None)
        self._charged.pop(qubit, None)

    def noise_due(self, qubit: Qubit, time: int) -> Channel | None:
        """The dephasing by the attempts since this was last asked."""
        self._count_until(time)
        charged, met = self._charged.get(qubit, 0), self._met.get(qubit, 0)
        if met == charged:
            return None
        self._charged[qubit] = met
        rate = self._device.kind(site_of(qubit))("attempt_dephasing")
        return Stretch(rate, self._device.spec.attempt_exponent).between(charged, met - charged) if rate else None
