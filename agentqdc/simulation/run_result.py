"""What running a circuit gives."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from agentqdc.units import format_time

_SHOWN_OUTCOMES = 8


@dataclass(frozen=True, repr=False)
class RunResult:
    """The attributes are the keys of ``agentqdc run --json``."""

    fidelity: float
    """Of the data qubits before the final measurements, against the noiseless circuit, in accepted runs."""
    fidelity_stderr: float
    """0 when exact."""
    duration: float
    """Simulated seconds, up to the final measurements."""
    duration_stderr: float
    ebits: float
    """A whole number, unless it is a mean over repeats."""
    remote_gates: int
    probabilities: dict[str, float]
    """By bit string, in Qiskit's order, with readout error."""
    counts: dict[str, int] | None
    success_probability: float
    budget: dict[str, float] | None
    """The loss of fidelity with each kind of noise alone."""
    sampled: bool
    """Whether chance played a part, so that the figures are means over ``repeats`` runs."""
    repeats: int
    engine: str
    seed: int
    qubits: int
    qpus: int
    scheme: str
    hardware: str
    placement: list[str]
    settings: dict[str, Any]
    """Every hardware setting, overrides included."""
    version: int = 1
    """That of this format."""

    def to_dict(self) -> dict[str, Any]:
        """The same as plain data."""
        return dataclasses.asdict(self)

    def rows(self) -> list[tuple[str, str]]:
        """The headline figures, labelled and formatted."""
        exactness = f"± {self.fidelity_stderr:.2g} over {self.repeats} runs" if self.repeats > 1 else "(exact)"
        if self.sampled and self.repeats == 1:
            exactness = "(one sampled run)"
        rows = [
            ("Fidelity", f"{self.fidelity:.6f} {exactness}"),
            ("Duration", format_time(self.duration)),
            ("Ebits", f"{self.ebits:g}"),
            ("Remote gates", str(self.remote_gates)),
        ]
        if self.success_probability < 1:
            rows.append(("Success probability", f"{self.success_probability:.6g}"))
        return [*rows, ("Engine", self.engine), ("Seed", str(self.seed))]

    def __repr__(self) -> str:
        qpus = f"{self.qpus} QPU{'s' * (self.qpus != 1)}"
        lines = [f"{self.qubits} qubits on {qpus}, {self.scheme}, {self.hardware}", ""]
        width = max(len(label) for label, _ in self.rows())
        lines += [f"{label:<{width}}  {value}" for label, value in self.rows()]
        likeliest = sorted(self.probabilities.items(), key=lambda item: (-round(item[1], 12), item[0]))[
            :_SHOWN_OUTCOMES
        ]
        lines += ["", f"Likeliest outcomes ({len(likeliest)} of {len(self.probabilities)})"]
        for outcome, probability in likeliest:
            shots = "" if self.counts is None else f"  {self.counts.get(outcome, 0)} shots"
            lines.append(f"  {outcome}  {probability:.6f}{shots}")
        if self.budget is not None:
            lines += ["", "Fidelity lost to each kind of noise alone"]
            lines += [f"  {kind:<12} {loss:.6f}" for kind, loss in self.budget.items()]
        return "\n".join(lines)
