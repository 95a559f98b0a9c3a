"""What mitigating an observable gives."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from agentqdc.units import counted, format_time


@dataclass(frozen=True, repr=False)
class MitigationResult:
    """The attributes are the keys of ``agentqdc mitigate --json``."""

    estimate: float | None
    """What the noisy data centre's distillation gives. None if the denominator cannot be told from zero."""
    stderr: float | None
    """0 when exact."""
    unmitigated: float
    """From measuring one noisy copy directly."""
    unmitigated_stderr: float
    ideal_vd: float | None
    """Tr(O rho^n) / Tr(rho^n): noisy copies, distilled perfectly. None if rho is too large to diagonalise."""
    dominant: float | None
    """The limit of that for many copies: the value in the dominant eigenvector of rho, if it has just one."""
    noiseless: float
    denominator: float
    """The measured Tr(rho^n)."""
    denominator_stderr: float
    numerators: dict[str, float]
    """The measured Tr(P rho^n) of each Pauli string."""
    shots_needed: int | None
    """Shots of each circuit with which an experiment would reach the standard error ``precision``."""
    precision: float
    circuits: int
    ebits: int
    """For one shot, as are the figures down to ``duration``."""
    qubits: int
    """In all QPUs: data qubits, ancillas and communication qubits."""
    qpus: int
    controlled_swaps: int
    teleportations: int
    remote_bell_measurements: int
    duration: float
    """Simulated seconds of the longest circuit."""
    notes: list[str]
    """Why a figure is missing or is not exact."""
    observable: str
    copies: int
    scheme: str
    fixed_angle: bool
    engine: str
    samples: int | None
    """Trajectories or repeated runs behind each circuit's mean. None if one run was exact."""
    shots: int | None
    seed: int
    hardware: str
    settings: dict[str, Any]
    """Every hardware setting, overrides included."""
    duration_stderr: float = 0.0
    version: int = 1
    """That of this format."""

    def to_dict(self) -> dict[str, Any]:
        """The same as plain data."""
        return dataclasses.asdict(self)

    def __repr__(self) -> str:
        exact = self.samples is None or self.copies == 1
        estimate = "none: the denominator cannot be told from zero"
        if self.estimate is not None:
            estimate = _with_error(self.estimate, self.stderr, exact=exact)
        needed = None
        if self.shots_needed is not None:
            each = f" for each of {self.circuits} circuits" if self.circuits > 1 else ""
            needed = f"{self.shots_needed:,}{each}, for a standard error of {self.precision:g}"
        spread = f" ± {format_time(float(f'{self.duration_stderr:.2g}'))}" if self.duration_stderr else ""
        rows = {
            "Unmitigated": _with_error(self.unmitigated, self.unmitigated_stderr),
            "Estimate": estimate,
            "Ideal distillation": None if self.ideal_vd is None else f"{self.ideal_vd:.6f}",
            "Many-copy limit": None if self.dominant is None else f"{self.dominant:.6f}",
            "Noiseless": f"{self.noiseless:.6f}",
            "Denominator": _with_error(self.denominator, self.denominator_stderr, ".6g", exact=exact),
            "Shots needed": needed,
            "Ebits": str(self.ebits),
            "Qubits": f"{self.qubits} on {counted(self.qpus, 'QPU')}",
            "Duration": format_time(self.duration) + spread,
            "Engine": self.engine,
            "Seed": str(self.seed),
        }
        observable = self.observable if len(self.observable) <= 60 else f"{self.observable[:57]}..."
        copies = f"{self.copies} cop{'y' if self.copies == 1 else 'ies'}"
        lines = [f"{observable} from {copies}, {self.scheme}, {self.hardware}", ""]
        lines += [f"{label:<18}  {value}" for label, value in rows.items() if value is not None]
        return "\n".join([*lines, *[""] * bool(self.notes), *self.notes])


def _with_error(value: float, stderr: float | None, style: str = ".6f", *, exact: bool = True) -> str:
    if stderr:
        return f"{value:{style}} ± {stderr:.2g}"
    return f"{value:{style}} ({'exact' if exact else 'the same in every run'})"
