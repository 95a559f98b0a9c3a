"""Each job's fidelity, from its own part of the run's graph and by the engine that fits it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from agentqdc.circuits.job import Job
from agentqdc.circuits.noiseless import Noiseless
from agentqdc.circuits.reading import readout_of
from agentqdc.circuits.repetition import Repetition
from agentqdc.circuits.scheduling.fitting import Fitting
from agentqdc.engines.choice import STATELESS, Choice
from agentqdc.engines.history.history import History
from agentqdc.engines.interface import Effort
from agentqdc.errors import LimitError, ProtocolError
from agentqdc.nodes import Controller
from agentqdc.protocols.jobs import CONTROLLER
from agentqdc.protocols.scheduling import Entry, Share
from agentqdc.quantum.components import Components
from agentqdc.simulation.host import Report, Setup
from agentqdc.simulation.progress import ProgressBar
from agentqdc.simulation.result import Observer, Result, record_of


class _Recorded(Repetition):
    """Reads a run that has already been made."""

    result: Result

    def __init__(self, fitting: Fitting, engine: str, effort: Effort, noiseless: Noiseless | None = None) -> None:
        super().__init__(fitting.trial, Choice(engine), effort, 0, False, ProgressBar(False))
        self._noiseless = noiseless or self._noiseless

    def _do_without_state(self, refusal: LimitError) -> None:
        if not self.choice.is_automatic:
            raise refusal
        self.notes += ["No fidelity: no engine can hold its state.", *self.choice.reasons]
        self.choice = Choice(STATELESS)

    def _simulate(self, job: Job, seed: int, *, shown: bool) -> Result:
        return self.result


def expected_engine(fitting: Fitting, engine: str) -> str:
    """Refuses a named engine that is certain not to suit."""
    try:
        return _Recorded(fitting, engine, Effort()).choice.engine.name
    except LimitError as error:
        raise LimitError(f"{fitting.order.label}: {error}") from None


class Assessor:
    def __init__(self, result: Result, setup: Setup, engine: str, samples: int | None) -> None:
        self._setup, self._engine, self._samples = setup, engine, samples
        self._observer = Observer(setup)
        self._noiseless: Noiseless | None = None
        """Only the latest job's, as one may be large."""
        self._components = Components()
        self._components.add(record_of(result).ops)

    def figures(self, fitting: Fitting, entry: Entry, shares: Mapping[str, Share], seed: int) -> dict[str, Any]:
        """Those of a job that has finished."""
        job = dataclasses.replace(fitting.trial, network=fitting.network_of(entry.qpus))
        if self._noiseless is None or self._noiseless.circuit is not job.circuit:
            self._noiseless = Noiseless(job.circuit)
        recorded = _Recorded(fitting, self._engine, Effort(self._samples, seed), self._noiseless)
        recorded.result = self._alone(job, entry, shares)
        try:
            pool = recorded.pool(job)
        except (LimitError, ProtocolError) as error:
            return {"notes": [f"No fidelity: {error}"]}
        if recorded.interrupted:
            raise KeyboardInterrupt
        # The scatter between histories cannot be told from one of them.
        stderr = math.nan if recorded.result.carried else pool.fidelity.stderr
        figures = {
            "fidelity": pool.fidelity.value,
            "fidelity_stderr": stderr,
            "success_probability": pool.success.value,
            "error_free_probability": pool.error_free.value if pool.error_free else math.nan,
        }
        return {name: None if math.isnan(value) else float(value) for name, value in figures.items()} | {
            "engine": recorded.choice.engine.name,
            "notes": [*job.circuit.notes, *recorded.notes, *pool.notes],
        }

    def _alone(self, job: Job, entry: Entry, shares: Mapping[str, Share]) -> Result:
        """The result that a run of this job alone would have left."""
        reports = {qpu: entry.reports[qpu] for qpu in entry.qpus}
        report = Report(
            returns={qpu: share.qubits for qpu, share in shares.items()} | {CONTROLLER: reports},
            log_weights=[share.log_weight for share in shares.values()],
            log_first_tries=[share.log_first_try for share in shares.values()],
        )
        network = dataclasses.replace(job.network, controllers=(CONTROLLER,))
        setup = dataclasses.replace(self._setup, network=network, protocols={CONTROLLER: Controller})
        readout = readout_of(job, Result(setup, [report], self._observer, None))
        report.ops = self._components.around(readout.wires)
        report.carried = any(isinstance(op.channel, History) for op in report.ops)
        return Result(setup, [report], self._observer, None)
