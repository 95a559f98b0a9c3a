"""What a Mesa user expects of a model, where a step is one event and time is in simulated seconds."""

from __future__ import annotations

import contextlib
import functools
import types
from collections.abc import Mapping
from typing import Any, NoReturn

from agentqdc.errors import InputError, warn
from agentqdc.runtime.quick_mesa import mesa
from agentqdc.units import PICOSECONDS, format_time, picoseconds


class EventModel(mesa.Model):  # type: ignore[misc]
    """Mesa would step once in each unit of time. Here the agents' events move the clock, in every version of Mesa."""

    def __init__(self, seed: int) -> None:
        super().__init__(rng=seed)
        self.time = 0.0
        """Simulated seconds: those of the latest event, or those that the model was run until."""
        self.steps = 0
        """The events so far."""
        self.__dict__.update(step=self._counted_step)

    def _counted_step(self) -> None:
        self.steps += 1
        type(self).step(self)

    def run_for(self, duration: float | str) -> None:
        """Take the events of so many simulated seconds more, or of a time such as ``"5 ms"``."""
        self._run_to(picoseconds(self.time) + picoseconds(duration))

    def run_until(self, end_time: float | str) -> None:
        """Take the events up to a simulated time. Unlike after ``run(until=)``, the simulation can go on."""
        if (last := picoseconds(end_time)) < picoseconds(self.time):
            warn(f"run_until({end_time!r}) does nothing: the time is {format_time(self.time)} already.")
        else:
            self._run_to(last)

    def _run_to(self, last: int) -> None:
        self._step_through(last)
        self.time = last / PICOSECONDS

    def _step_through(self, last: int) -> None:
        raise NotImplementedError

    def schedule_event(self, *given: Any, **keywords: Any) -> NoReturn:
        """Refused: nothing but a message may reach an agent."""
        raise InputError(
            "Only agents act in a simulation, so that it is the same in one process and in many. To act at a time, "
            "`await agent.sleep_until(time)` in a protocol. To look at a time, call run_until(time)."
        )

    schedule_recurring = schedule_event


class EventCollector(mesa.DataCollector):  # type: ignore[misc]
    """Has a row for each event. Mesa 3.5 files rows by the model's time, which many events can share."""

    def __init__(self, model_reporters: Mapping[str, Any] | None, agent_reporters: Mapping[str, Any] | None) -> None:
        super().__init__(
            {name: self._of_model(reporter) for name, reporter in (model_reporters or {}).items()},
            {name: self._of_agent(reporter) for name, reporter in (agent_reporters or {}).items()},
        )

    def collect(self, model: EventModel) -> None:
        """Mesa is shown the number of the event as the time, and reporters the true one."""
        self._model, self._time = model, model.time
        self._show(model.steps)
        try:
            super().collect(model)
        finally:
            self._show(self._time)

    def _show(self, time: float) -> None:
        with getattr(self._model, "suppress", contextlib.nullcontext)():  # those who observe the time see no change
            self._model.time = time

    def _report(self, reporter: Any, *arguments: Any) -> Any:
        self._show(self._time)
        try:
            return reporter(*arguments)
        finally:
            self._show(self._model.steps)

    def _of_model(self, reporter: Any) -> Any:
        if isinstance(reporter, str):
            return lambda model: self._report(getattr, model, reporter)
        if isinstance(reporter, list):
            return lambda model: self._report(reporter[0], *reporter[1])
        if isinstance(reporter, types.FunctionType | functools.partial):
            return lambda model: self._report(reporter, model)
        return (lambda model: self._report(reporter)) if callable(reporter) else reporter

    def _of_agent(self, reporter: Any) -> Any:
        if isinstance(reporter, list):
            return lambda agent: self._report(reporter[0], agent, *reporter[1])
        return (lambda agent: self._report(reporter, agent)) if callable(reporter) else reporter
