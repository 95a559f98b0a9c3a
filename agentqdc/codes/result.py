"""What running a code across QPUs gives."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import stim

from agentqdc.units import counted, format_time


@dataclass(frozen=True, repr=False)
class QecResult:
    """The attributes are the keys of ``agentqdc qec --json``, except for ``circuit``."""

    failure_rate: float | None
    """The share of the kept shots in which the decoder got an observable wrong. None if no shot was kept."""
    stderr: float | None
    """Twice this covers the true rate, even if no shot failed."""
    failures: int
    shots: int
    discards: int
    """The shots in which a protecting code detected an error."""
    ebits: float
    """For one shot, as are the figures down to ``round_time``. They are means if timing is random."""
    ebits_per_round: float
    remote_gates: int
    duration: float
    duration_stderr: float
    round_time: float
    """Seconds from one measurement of a check to its next."""
    rounds: int
    """How often the most measured qubits are measured."""
    distance_before: int | None
    """The graphlike distance of the circuit as given, if any operation may be at fault. None if it has none."""
    distance_after: int | None
    repeats: int
    """The runs of the agents among which the shots were shared."""
    exported_failure_rate: float | None
    """That of ``circuit`` alone. It differs from ``failure_rate`` only if timing is random."""
    exported_stderr: float | None
    notes: list[str]
    name: str
    decoder: str
    qubits: int
    qpus: int
    scheme: str
    protect: str | None
    hardware: str
    placement: dict[str, list[int]]
    """The circuit's qubits that start at each QPU."""
    seed: int
    settings: dict[str, Any]
    """Every hardware setting, overrides included."""
    version: int = 1
    """That of this format."""
    circuit: stim.Circuit = field(default_factory=stim.Circuit, compare=False)
    """The distributed, noisy circuit. If timing is random, that of the run of median duration."""

    def to_dict(self) -> dict[str, Any]:
        """The same as plain data."""
        return {each.name: getattr(self, each.name) for each in dataclasses.fields(self) if each.name != "circuit"}

    def __repr__(self) -> str:
        rate = None
        if self.failure_rate is not None:
            counts = f"{self.failures:,} of {counted(self.shots - self.discards, 'shot')}"
            rate = f"{self.failure_rate:.4g} ± {self.stderr:.2g} ({counts})"
        spread = f" ± {format_time(float(f'{self.duration_stderr:.2g}'))}" if self.duration_stderr else ""
        before, after = ("none" if each is None else each for each in (self.distance_before, self.distance_after))
        rows = {
            "Failure rate": rate,
            "Discarded": f"{self.discards:,} of {counted(self.shots, 'shot')}" if self.discards else None,
            "Graphlike distance": f"{before} as given, {after} across the QPUs",
            "Ebits": f"{self.ebits:.7g} ({self.ebits_per_round:.4g} a round)",
            "Duration": format_time(self.duration) + spread,
            "Time a round": f"{format_time(self.round_time)} ({counted(self.rounds, 'round')})",
            "Decoder": self.decoder if self.shots else None,
            "Seed": str(self.seed),
        }
        title = f"{self.name}: {counted(self.qubits, 'qubit')} on {counted(self.qpus, 'QPU')}"
        lines = [f"{title}, {self.scheme}, {self.hardware}", ""]
        lines += [f"{label:<18}  {value}" for label, value in rows.items() if value is not None]
        return "\n".join([*lines, *[""] * bool(self.notes), *self.notes])
