"""A progress bar on standard error, which appears only when the work turns out to be long."""

import sys
import time
from types import TracebackType
from typing import Any

_APPEARS_AFTER = 1.5
_REDRAWN_AFTER = 0.1


class ProgressBar:
    """Call it with a stage, the work done and the work in all. It runs no thread, so forking stays safe."""

    def __init__(self, shown: bool = True) -> None:
        self._due = time.monotonic() + _APPEARS_AFTER if shown else float("inf")
        self._bar: Any = None
        self._stage, self._done = "", 0.0

    def __call__(self, stage: str, done: float, total: float) -> None:
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + _REDRAWN_AFTER
        if self._bar is None:
            from rich.console import Console
            from rich.progress import Progress, TextColumn

            columns = (*Progress.get_default_columns(), TextColumn("left"))
            self._bar = Progress(
                *columns,
                console=Console(file=sys.stderr),
                transient=True,
                auto_refresh=False,
                speed_estimate_period=3600,
            )
            self._task = self._bar.add_task(stage)
            self._bar.start()
        if stage != self._stage or done < self._done:
            self._bar.reset(self._task, completed=done)  # the time left follows from this stage's pace alone
        self._stage, self._done = stage, done
        self._bar.update(self._task, description=stage, completed=done, total=total or None, refresh=True)

    def __enter__(self) -> "ProgressBar":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        if self._bar is not None:
            self._bar.stop()
