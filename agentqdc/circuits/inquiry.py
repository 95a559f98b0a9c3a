"""What ``run`` finds out by running a job again: its gate fidelity, its sensitivities and its uncertainty."""

from __future__ import annotations

import dataclasses
from typing import Any

from agentqdc.circuits.job import Job
from agentqdc.circuits.pooling import Pool
from agentqdc.circuits.process import ProcessJob
from agentqdc.circuits.repetition import Repetition
from agentqdc.circuits.sensitivity import Reading, Variation, chosen_dials, gate_readings, readings_of
from agentqdc.engines.choice import Choice
from agentqdc.errors import InputError, LimitError
from agentqdc.hardware.network import Network
from agentqdc.simulation.progress import ProgressBar


class Inquiry:
    """Refuses at once what cannot be answered. ``found`` and ``notes`` keep what there is so far, for Ctrl-C."""

    def __init__(self, job: Job, engine: str, *, gate_fidelity: bool, sensitivity: object, uncertainty: bool) -> None:
        for name, value in (("gate_fidelity", gate_fidelity), ("uncertainty", uncertainty)):
            if value not in (True, False):
                raise InputError(f"{name} is True or False, not {value!r}.")
        self._job, self._choice, self._uncertainty = job, Choice(engine), uncertainty
        if gate_fidelity and not self._choice.engine.holds_state:
            raise InputError(f"The {self._choice.engine.name} engine holds no state, and so has no gate fidelity.")
        self._process = ProcessJob.of(job) if gate_fidelity else None
        self._dials, self._sensitivity = chosen_dials(job.network, sensitivity), sensitivity
        self._of_process: Repetition | None = None
        self.found: dict[str, Any] = {}
        """By their names in a result."""
        self.notes: list[str] = []

    def answer(self, repetition: Repetition, pool: Pool, bar: ProgressBar) -> None:
        """``pool`` is what ``repetition`` gave for the job itself."""
        if self._process is None and not self._sensitivity and not self._uncertainty:
            return
        base = readings_of(pool, is_exact=repetition.choice.engine.is_exact)
        if self._process:
            try:
                self._of_process = repetition.like(self._process, self._choice)
                gate = self._as_gate(self._job.network)
            except LimitError as error:
                raise LimitError(
                    f"A gate fidelity takes a reference for each qubit, which doubles them. {error}"
                ) from None
            base |= gate
            for name, (mean, _) in gate.items():
                self.found |= {name: mean.value, f"{name}_stderr": mean.stderr}
            if self._choice.engine is not repetition.choice.engine:
                self.notes.append(f"The gate fidelity is from the {self._choice.engine.name} engine.")
        if self._sensitivity:
            ranked = (
                {name: base[name] for name in ("average_gate_fidelity", "process_fidelity")} if self._process else base
            )
            measure = self._as_gate if self._process else lambda network: _read(repetition, self._job, network)
            variation = Variation(self._job, measure, ranked, sampled=pool.sampled, bar=bar)
            rows = variation.sensitivities(self._dials, were_named=isinstance(self._sensitivity, str | list | tuple))
            self.found |= {"sensitivity": rows, "varied_figure": variation.figure}
            if rows and rows[0]["gain"] < 2 * (rows[0]["gain_stderr"] or 0.0):
                self.notes.append("The best gain is within its sampling error. Rank with more repeats or samples.")
        if self._uncertainty:
            self._follow_error_bars(repetition, base, pool.sampled, bar)

    def _follow_error_bars(
        self, repetition: Repetition, base: dict[str, Reading], sampled: bool, bar: ProgressBar
    ) -> None:
        def measure(network: Network) -> dict[str, Reading]:
            return _read(repetition, self._job, network) | self._as_gate(network)

        variation = Variation(self._job, measure, base, sampled=sampled, bar=bar)
        totals, sources, doubt = variation.uncertainties()
        self.found |= {"uncertainty": totals, "uncertainty_sources": sources, "varied_figure": variation.figure}
        if not sources:
            self.notes.append('No setting in use has an error bar. Give one as in link.fidelity="0.9689(8)".')
        elif doubt > 0.1 * totals[variation.figure]:
            self.notes.append(
                f"Chance leaves the uncertainty itself unsure by {doubt:.2g}. More repeats or samples narrow that."
            )

    def _as_gate(self, network: Network) -> dict[str, Reading]:
        if self._process is None or self._of_process is None:
            return {}
        readings = _read(self._of_process, self._process, network)
        if "fidelity" not in readings:
            raise LimitError(f"The {self._choice.engine.name} engine cannot compare so large a state.")
        return gate_readings(readings["fidelity"], self._job.circuit.qubits)


def _read(repetition: Repetition, job: Job, network: Network) -> dict[str, Reading]:
    pool = repetition.pool(dataclasses.replace(job, network=network))
    if repetition.interrupted:
        raise KeyboardInterrupt
    return readings_of(pool, is_exact=repetition.choice.engine.is_exact)
