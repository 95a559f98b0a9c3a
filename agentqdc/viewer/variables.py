"""A protocol's variables at one event. A trace holds none, so the run is made again up to there."""

from __future__ import annotations

import inspect
import os

from agentqdc.errors import InputError
from agentqdc.runtime.agent import Agent
from agentqdc.runtime.diagnosis import running_lines
from agentqdc.runtime.trace import Event, describe
from agentqdc.simulation.model import host_of
from agentqdc.simulation.traces.recording import LIBRARY
from agentqdc.viewer.subject import Subject


def variables(subject: Subject, step: int, agent: str) -> list[str]:
    """Those of the user's own calls at the agent's latest line, or else those of the library's innermost."""
    if subject.runnable is None:
        raise InputError("This is a recording, which holds no variables. Open its demo or file.")
    own = [(number, event) for number, event in enumerate(subject.recording.events[:step], 1) if event.agent == agent]
    while own and not own[-1][1].source:
        own.pop()
    if not own:
        return [f"{agent} has run no line of a protocol yet."]
    last, source = own[-1][0], own[-1][1].source
    shown = [depth for depth, (name, _) in enumerate(source) if not name.startswith(LIBRARY)] or [len(source) - 1]
    lines: list[str] = []
    left = len(own)

    def watch(event: Event) -> None:
        nonlocal left
        left -= event.agent == agent
        if event.agent == agent and not left:
            lines.extend(line for depth, call in enumerate(_calls()) if depth in shown for line in call)

    simulation = subject.runnable.simulation(subject.choices, watch)
    while simulation.running and left > 0 and len(simulation.trace) < last:
        simulation.step()
    host_of(simulation).kernel.close()
    return lines


def _calls() -> list[list[str]]:
    """For each protocol function on the stack, outermost first: a heading, and its variables."""
    wanted = [line for line in running_lines() if line[0] != __file__]
    calls, frame = [], inspect.currentframe()
    while frame is not None and wanted:
        if (frame.f_code.co_filename, frame.f_lineno) == wanted[-1]:
            path, line = wanted.pop()
            values = [
                f"  {name} = {describe(each)}" for name, each in frame.f_locals.items() if not isinstance(each, Agent)
            ]
            calls.append(
                [f"{frame.f_code.co_name} ({os.path.basename(path)}:{line})", *(values or ["  no variables yet"])]
            )
        frame = frame.f_back
    return calls[::-1]
