"""What running a circuit gives."""

import dataclasses
import heapq
import math
from dataclasses import dataclass, field
from typing import Any

from agentqdc.simulation import display
from agentqdc.units import counted, format_time

_SHOWN_OUTCOMES = 8
_SHOWN_BITS = 64
_OPTIONAL = (
    "ebits_stderr",
    "truncation",
    "expectation",
    "expectation_stderr",
    "expectation_engine",
    "error_free_probability",
    "error_free_probability_stderr",
)
"""Keys that plain data has only where they apply."""


@dataclass(frozen=True, repr=False)
class RunResult:
    """The attributes are the keys of ``agentqdc run --json``."""

    fidelity: float
    """Of the data qubits before the final measurements, against the noiseless circuit, in accepted runs.

    NaN (null in JSON) if a sampling engine cannot compare with the noiseless state: ``notes`` then says why.
    """
    fidelity_stderr: float
    """0 when exact. Every error is NaN (null in JSON) if it is unknown, as after one run with chance in it."""
    duration: float
    """Simulated seconds, up to the final measurements."""
    duration_stderr: float
    ebits: float
    """A whole number, unless it is a mean over repeats."""
    remote_gates: int
    probabilities: dict[str, float]
    """By bit string, in Qiskit's order, with readout error. From a sampling engine, the observed frequencies."""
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
    success_probability_stderr: float = 0.0
    budget_stderr: dict[str, float] | None = None
    samples: int | None = None
    """How many a sampling engine took, in all repeats together."""
    notes: list[str] = field(default_factory=list)
    """Why ``auto`` passed over other engines, and whatever else qualifies the figures."""
    shots: int | None = None
    overrides: dict[str, Any] = field(default_factory=dict)
    topology: str | None = None
    optimize: bool = False
    protect: str | None = None
    third_check: bool = False
    solver: str | None = None
    ebits_stderr: float | None = None
    """None in a stored result that has none."""
    version: int = 1
    """That of this format."""
    truncation: float | None = None
    """The weight that an engine with bonds has discarded, on average over its samples."""
    expectation: float | None = None
    """Of the observable, on the data qubits before the final measurements, in accepted runs."""
    expectation_stderr: float | None = None
    expectation_engine: str | None = None
    """It can be an exact one where ``engine`` is not."""
    error_free_probability: float | None = None
    """The chance that no error occurs, where no state was held. ``notes`` says whether it bounds the fidelity."""
    error_free_probability_stderr: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The same as plain data."""
        data = _nan_as_none(dataclasses.asdict(self))
        data = {key: value for key, value in data.items() if key not in _OPTIONAL or getattr(self, key) is not None}
        return data | {"budget_stderr": self.budget_stderr and _nan_as_none(self.budget_stderr)}

    def _rows(self) -> list[tuple[str, str]]:
        """The headline figures, labelled and formatted."""
        spread = f" ± {format_time(float(f'{self.duration_stderr:.2g}'))}" if self.duration_stderr > 0 else ""
        rows = []
        if self.expectation is not None:
            error = _error(self.expectation_stderr or 0.0) or (
                " (the same in all runs)" if self.sampled else " (exact)"
            )
            rows.append(("Expectation", f"{self.expectation:.6g}{error}"))
        if self.error_free_probability is None:
            rows.append(
                ("Fidelity", "unknown" if math.isnan(self.fidelity) else f"{self.fidelity:.6f} {self._exactness()}")
            )
        else:
            error = _error(self.error_free_probability_stderr or 0.0)
            rows.append(("Error-free probability", f"{self.error_free_probability:.6g}{error}"))
        rows += [
            ("Duration", format_time(self.duration) + (spread or _error(self.duration_stderr))),
            ("Ebits", f"{self.ebits:g}" + _error(self.ebits_stderr or 0.0)),
            ("Remote gates", str(self.remote_gates)),
        ]
        if self.success_probability < 1 or (self.success_probability == 1 and self.success_probability_stderr):
            error = _error(self.success_probability_stderr)
            rows.append(("Success probability", f"{self.success_probability:.6g}{error}"))
        if self.truncation is not None:
            rows.append(("Truncation", f"{self.truncation:.2g}"))
        other = self.expectation_engine not in (None, self.engine)
        engine = self.engine + (f" ({self.expectation_engine} for the expectation)" if other else "")
        return [*rows, ("Engine", engine), ("Seed", str(self.seed))]

    def _exactness(self) -> str:
        if math.isnan(self.fidelity_stderr):
            return "(one sampled run)"
        if self.repeats > 1 and not self.fidelity_stderr:
            return f"(the same in all {self.repeats} runs)"
        over = [f"{self.samples:,} samples"] if self.samples and self.fidelity_stderr else []
        over += [f"{self.repeats} runs"] if self.repeats > 1 else []
        words = [f"± {self.fidelity_stderr:.2g} over {' in '.join(over)}"] if over else []
        words += ["(one sampled run)"] if self.sampled and self.repeats == 1 else []
        return " ".join(words) or "(exact)"

    def _shots_of(self, outcome: str) -> str:
        return "" if self.counts is None else counted(self.counts.get(outcome, 0), "shot")

    def _repr_html_(self) -> str:
        likeliest = heapq.nlargest(8, self.probabilities.items(), key=lambda item: round(item[1], 12))
        bar = f'<div style="background:{display.BLUE};height:0.8em;width:{{:.0f}}px"></div>'
        outcomes = [
            [*display.texts((bits, f"{chance:.6f}", self._shots_of(bits))), bar.format(160 * chance)]
            for bits, chance in likeliest
        ]
        budget = [display.texts((f"Lost to {kind} alone", f"{loss:.6f}")) for kind, loss in (self.budget or {}).items()]
        tables = [*map(display.texts, self._rows()), *budget], outcomes, [display.texts([note]) for note in self.notes]
        return display.box(self._heading(), *map(display.table, filter(None, tables)))

    def _heading(self) -> str:
        """What was run, leaving out the defaults that need no mention."""
        words = [
            f"{counted(self.qubits, 'qubit')} on {counted(self.qpus, 'QPU')}",
            self.topology,
            self.scheme if not self.optimize or self.scheme != "cat" else None,
            "optimised" if self.optimize else None,
            self.protect and f"protected by {self.protect}",
            self.hardware,
            self.solver if self.solver != "kraus" else None,
        ]
        return ", ".join(filter(None, words))

    def __repr__(self) -> str:
        lines = [self._heading(), ""]
        width = max(len(label) for label, _ in self._rows())
        lines += [f"{label:<{width}}  {value}" for label, value in self._rows()]
        lines += ["", *self.notes] if self.notes else []
        likeliest = sorted(self.probabilities.items(), key=lambda item: (-round(item[1], 12), item[0]))[
            :_SHOWN_OUTCOMES
        ]
        lines += ["", f"Likeliest outcomes ({len(likeliest)} of {len(self.probabilities)})"] if likeliest else []
        for outcome, probability in likeliest:
            lines.append(f"  {_shortened(outcome)}  {probability:.6f}  {self._shots_of(outcome)}".rstrip())
        if self.budget is not None:
            figure = "Fidelity" if self.error_free_probability is None else "Error-free probability"
            lines += ["", f"{figure} lost to each kind of noise alone"]
            for kind, loss in self.budget.items():
                stderr = (self.budget_stderr or {}).get(kind)
                lines.append(f"  {kind:<12} {loss:.6f}" + _error(stderr or 0.0))
        return "\n".join(lines)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run that has an estimate already."""

    def __init__(self, result: RunResult) -> None:
        super().__init__(result)
        self.result = result


def _error(stderr: float) -> str:
    return " (one sampled run)" if math.isnan(stderr) else f" ± {stderr:.2g}" if stderr else ""


def _nan_as_none(data: dict[str, Any]) -> dict[str, Any]:
    return {key: None if isinstance(value, float) and math.isnan(value) else value for key, value in data.items()}


def _shortened(bits: str) -> str:
    if len(bits) <= _SHOWN_BITS:
        return bits
    return f"{bits[: _SHOWN_BITS // 3]}...{bits[-(_SHOWN_BITS // 3) :]} ({bits.count('1'):>{len(str(len(bits)))}} ones)"
