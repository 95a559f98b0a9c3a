"""Qiskit's jobs, for work that is done already: in the caller's thread, errors and Ctrl-C reach the caller."""

from __future__ import annotations

import uuid
from typing import Any

from qiskit.primitives import BasePrimitiveJob
from qiskit.providers import JobStatus, JobV1


class _Finished:
    _outcome: Any

    def result(self, timeout: float | None = None) -> Any:
        return self._outcome

    def status(self) -> Any:
        return JobStatus.DONE

    def done(self) -> bool:
        return True

    def in_final_state(self) -> bool:
        return True

    def running(self) -> bool:
        return False

    def cancelled(self) -> bool:
        return False

    def cancel(self) -> bool:
        return False


class PrimitiveJob(_Finished, BasePrimitiveJob):  # type: ignore[misc]
    def __init__(self, outcome: Any) -> None:
        super().__init__(str(uuid.uuid4()))
        self._outcome = outcome


class BackendJob(_Finished, JobV1):  # type: ignore[misc]
    def __init__(self, backend: Any, outcome: Any) -> None:
        super().__init__(backend, outcome.job_id)
        self._outcome = outcome

    def submit(self) -> None:
        """There is nothing left to do."""
