"""What running a circuit gives."""

from __future__ import annotations

import dataclasses
import heapq
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from agentqdc.circuits import ranking
from agentqdc.errors import InputError
from agentqdc.files import FilePath
from agentqdc.simulation import display
from agentqdc.units import counted, format_time

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SHOWN_OUTCOMES = 8
_SHOWN_BITS = 64
_OPTIONAL = (
    "ebits_stderr",
    "ebits_alike",
    "truncation",
    "expectation",
    "expectation_stderr",
    "expectation_engine",
    "error_free_probability",
    "error_free_probability_stderr",
    "average_gate_fidelity",
    "average_gate_fidelity_stderr",
    "process_fidelity",
    "process_fidelity_stderr",
    "sensitivity",
    "uncertainty",
    "uncertainty_sources",
    "varied_figure",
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
    average_gate_fidelity: float | None = None
    """The whole circuit's mean fidelity over all pure inputs."""
    average_gate_fidelity_stderr: float | None = None
    process_fidelity: float | None = None
    """That of its Choi state."""
    process_fidelity_stderr: float | None = None
    sensitivity: list[dict[str, Any]] | None = None
    """For each ``setting``: its ``value``, the ``slope`` there, and the ``gain`` at an ``improved`` one. Best first."""
    uncertainty: dict[str, float] | None = None
    """By figure, the standard deviation that the hardware's error bars give it. Sampling error is not in it."""
    uncertainty_sources: dict[str, float] | None = None
    """By setting, what its error bar alone gives."""
    varied_figure: str | None = None
    """The figure that ``sensitivity`` and ``uncertainty_sources`` are about."""
    ebits_alike: bool | None = None
    """True if all the runs took the same ebits, so that their error is only the allowance for a rarer run."""

    def sensitivity_table(self) -> pd.DataFrame:
        """``sensitivity`` as a pandas table."""
        import pandas as pd

        columns = ["setting", "value", "slope", "slope_stderr", "improved", "gain", "gain_stderr"]
        return pd.DataFrame(self._ranked(), columns=columns).set_index("setting").astype(float)

    def plot_sensitivity(self, path: FilePath | None = None) -> Figure:
        """``sensitivity`` as a Matplotlib figure, which is also saved if an SVG, PNG or PDF file is named."""
        return ranking.draw(self._ranked(), self._varied(), f"What to improve first: {self._heading()}", path)

    def _ranked(self) -> list[dict[str, Any]]:
        if self.sensitivity is None:
            raise InputError("This result has no sensitivities. Run with sensitivity=True.")
        return self.sensitivity

    def _varied(self) -> str:
        return (self.varied_figure or "").replace("_free", "-free").replace("_", " ")

    def _from_hardware(self, figure: str) -> str:
        spread = float(f"{(self.uncertainty or {}).get(figure, 0.0):.2g}")
        return f", ± {format_time(spread) if figure == 'duration' else spread} from error bars" if spread else ""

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
            rows.append(("Expectation", f"{self.expectation:.6g}{error}" + self._from_hardware("expectation")))
        if self.error_free_probability is None:
            fidelity = "unknown" if math.isnan(self.fidelity) else f"{self.fidelity:.6f} {self._exactness()}"
            rows.append(("Fidelity", fidelity + self._from_hardware("fidelity")))
        else:
            error = _error(self.error_free_probability_stderr or 0.0) + self._from_hardware("error_free_probability")
            rows.append(("Error-free probability", f"{self.error_free_probability:.6g}{error}"))
        for name in ("average_gate_fidelity", "process_fidelity"):
            if (value := getattr(self, name)) is not None:
                error = _error(getattr(self, f"{name}_stderr") or 0.0) + self._from_hardware(name)
                rows.append((name.replace("_", " ").capitalize(), f"{value:.6f}{error}"))
        rows += [
            (
                "Duration",
                format_time(self.duration) + (spread or _error(self.duration_stderr)) + self._from_hardware("duration"),
            ),
            ("Ebits", f"{self.ebits:g}" + (" in every run" if self.ebits_alike else _error(self.ebits_stderr or 0.0))),
            ("Remote gates", str(self.remote_gates)),
        ]
        if self.success_probability < 1 or (self.success_probability == 1 and self.success_probability_stderr):
            error = _error(self.success_probability_stderr) + self._from_hardware("success_probability")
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

    def _outcomes_heading(self, shown: int) -> str:
        heading = f"Likeliest outcomes ({shown} of {len(self.probabilities)})"
        if self.samples:
            return f"{heading}, estimated from {counted(self.samples, 'sample')}"
        return f"{heading}, from {counted(self.repeats, 'sampled run')}" if self.sampled else heading

    def _shots_of(self, outcome: str) -> str:
        return "" if self.counts is None else counted(self.counts.get(outcome, 0), "shot")

    def _repr_html_(self) -> str:
        likeliest = heapq.nlargest(8, self.probabilities.items(), key=lambda item: round(item[1], 12))
        bar = f'<div style="background:{display.BLUE};height:0.8em;width:{{:.0f}}px"></div>'
        outcomes = [
            [*display.texts((bits, f"{chance:.6f}", self._shots_of(bits))), bar.format(160 * chance)]
            for bits, chance in likeliest
        ]
        outcomes = outcomes and [display.texts([self._outcomes_heading(len(outcomes))]), *outcomes]
        budget = [display.texts((f"Lost to {kind} alone", f"{loss:.6f}")) for kind, loss in (self.budget or {}).items()]
        sources = [
            display.texts((f"Error bar of {key} alone", f"± {part:.2g}"))
            for key, part in (self.uncertainty_sources or {}).items()
        ]
        ranked = [display.texts(row) for row in ranking.cells(self.sensitivity)] if self.sensitivity else []
        notes = [display.texts([note]) for note in self.notes]
        tables = [*map(display.texts, self._rows()), *budget, *sources], outcomes, ranked, notes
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
        lines += ["", self._outcomes_heading(len(likeliest))] if likeliest else []
        for outcome, probability in likeliest:
            lines.append(f"  {_shortened(outcome)}  {probability:.6f}  {self._shots_of(outcome)}".rstrip())
        if self.budget is not None:
            figure = "Fidelity" if self.error_free_probability is None else "Error-free probability"
            lines += ["", f"{figure} lost to each kind of noise alone"]
            for kind, loss in self.budget.items():
                stderr = (self.budget_stderr or {}).get(kind)
                lines.append(f"  {kind:<12} {loss:.6f}" + _error(stderr or 0.0))
        if self.uncertainty_sources:
            width = max(map(len, self.uncertainty_sources))
            lines += ["", f"Uncertainty of the {self._varied()} from each error bar alone"]
            lines += [f"  {key:<{width}}  {part:.2g}" for key, part in self.uncertainty_sources.items()]
        if self.sensitivity:
            lines += [
                "",
                f"Gain in {self._varied()} if one setting alone is improved",
                *ranking.lines(self.sensitivity),
            ]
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
