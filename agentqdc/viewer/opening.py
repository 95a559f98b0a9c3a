"""Opening whatever a user gives to ``view`` or ``step``."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import numbers
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from agentqdc import limits
from agentqdc.engines.density.engine import DensityEngine
from agentqdc.engines.interface import Effort
from agentqdc.errors import InputError, suggest
from agentqdc.files import read_text
from agentqdc.simulation.host import nothing_to_force
from agentqdc.simulation.model import Simulation, chosen_seed, host_of
from agentqdc.simulation.protocol_file import demo_files, load_script, neither_demo_nor_file, plain_summary
from agentqdc.simulation.result import Result, record_of
from agentqdc.simulation.traces.file import FORMAT, parse_recording
from agentqdc.simulation.traces.recording import Recording
from agentqdc.simulation.traces.trace import Trace, recording_of
from agentqdc.units import counted, format_time
from agentqdc.viewer.page import PAGE_MARK
from agentqdc.viewer.subject import Choices, Forced, Runnable, Subject

if TYPE_CHECKING:
    from agentqdc.circuits.job import Job

_SUMMARIZED_QUBITS = 10


def open_subject(
    target: Any,
    *,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    force: Forced | None = None,
    outcomes: str | None = None,
    **circuit_options: Any,
) -> Subject:
    """Run a demo, a protocol file, a circuit or a new ``Simulation``; or open what has been run already."""
    options = {key: value for key, value in circuit_options.items() if value is not None and value is not False}
    _check_keywords(options, force)
    file = os.path.realpath(target) if isinstance(target, str | os.PathLike) and os.path.isfile(target) else None
    if isinstance(target, Simulation) and not host_of(target).started and not target.result:
        # A copy runs, so the user's own simulation stays where it is.
        setup = host_of(target).setup
        found: Recording | Runnable = Runnable("A simulation", setup.network, setup.protocols, plain_summary)
        seed, force = setup.seed if seed is None else seed, setup.forced if force is None else force
    elif isinstance(target, Simulation | Result | Trace):
        found = _finished_recording(target)
    elif (named := _open_named(target)) is not None:
        found = named
    else:
        found, options, overrides = _open_circuit(target, overrides, options), {}, None
    hardware = options.pop("hardware", None)
    if options:
        raise InputError(f"{', '.join(options)}: this applies to circuits only. Change other settings with --set.")
    if isinstance(found, Recording):
        if seed is not None or hardware is not None or overrides or force or outcomes:
            raise InputError("This run has already happened, so its seed, settings and outcomes cannot be changed.")
        return Subject(found, Choices(found.seed), None, file)
    network = found.network if hardware is None else found.network.with_hardware(hardware)
    runnable = dataclasses.replace(found, network=network, outcomes=outcomes or "sample")
    choices = Choices(chosen_seed(seed), overrides or {}, dict(force or {}))
    recording = runnable.record(choices)
    drawn = {(event.agent, event.details["sample"]) for event in recording.events if "sample" in event.details}
    if recording.finished and (unused := sorted(choices.force.keys() - drawn)):
        raise InputError(nothing_to_force(*unused[0], defers=runnable.outcomes.strip().lower() == "defer"))
    return Subject(recording, choices, runnable, file)


def _check_keywords(circuit_options: Mapping[str, Any], force: object) -> None:
    if circuit_options:
        from agentqdc.circuits.job import compile

        known = [*list(inspect.signature(compile).parameters)[1:], "seed", "force", "outcomes", "save"]
        if unknown := [name for name in circuit_options if name not in known]:
            raise InputError(f"Unknown keyword {unknown[0]!r}. {suggest(unknown[0], known)}")
    if force is not None and not (
        isinstance(force, Mapping)
        and all(isinstance(key, tuple) and len(key) == 2 and isinstance(key[1], numbers.Integral) for key in force)
    ):
        raise InputError(f'Give forced outcomes by agent and number, as in {{("alice", 0): 1}}, not {force!r}.')


def _finished_recording(target: Simulation | Result | Trace) -> Recording:
    recording = recording_of(target if isinstance(target, Trace) else target.trace)
    result = target.result if isinstance(target, Simulation) else target
    return (
        msgspec.structs.replace(recording, summary=plain_summary(result)) if isinstance(result, Result) else recording
    )


def _open_named(target: object) -> Recording | Runnable | None:
    """A demo, a protocol file or a trace file. Anything else is for the circuit reader."""
    if not isinstance(target, str | os.PathLike) or target == "-":
        return None
    name, demos = os.fspath(target), demo_files()
    if name.lower().replace("_", "-") in demos or name.lower().endswith(".py"):
        script = load_script(name)
        return Runnable(script.title, script.network, script.protocols, script.summarize)
    if not os.path.isfile(name):
        if "\n" in name or ";" in name:
            return None
        raise neither_demo_nor_file(name)
    text = read_text(name, limit=limits.TRACE_BYTES)
    if PAGE_MARK in text[:200]:
        raise InputError(f"{name} is an exported page: open it in a browser. Only a trace, from --save, opens here.")
    is_trace = name.lower().endswith((".jsonl", ".json")) or text.lstrip().startswith("{") or FORMAT in text[:40]
    return parse_recording(text, name) if is_trace else None


def _open_circuit(circuit: Any, overrides: Mapping[str, Any] | None, options: dict[str, Any]) -> Runnable:
    from qiskit import QuantumCircuit

    from agentqdc.circuits.job import Job, compile
    from agentqdc.circuits.result import RunResult

    if isinstance(circuit, RunResult):
        raise InputError("What run() returns cannot be replayed. Give the circuit itself, with the same options.")
    if not isinstance(circuit, str | os.PathLike | QuantumCircuit | Job):
        raise InputError(
            "Give a demo's name, a file, a circuit, or a Simulation, Result or Trace to look at, "
            f"not {type(circuit).__name__}."
        )
    if isinstance(circuit, Job):
        if options:
            raise InputError(f"{', '.join(options)}: this circuit is compiled already. Give the options to compile().")
        job, network = circuit, circuit.network.with_overrides(overrides)
    else:
        job = compile(circuit, overrides=overrides, **options)
        network = job.network
    name = Path(circuit).name if isinstance(circuit, str | os.PathLike) and os.path.isfile(circuit) else "A circuit"
    title = f"{name} on {counted(len(network.qpus), 'QPU')}"
    return Runnable(title, network, job.protocols, functools.partial(_circuit_summary, job))


def _circuit_summary(job: Job, result: Result) -> str:
    from agentqdc.circuits.noiseless import Noiseless
    from agentqdc.circuits.reading import read_outcome

    if job.circuit.qubits > _SUMMARIZED_QUBITS:
        return f"Finished after {format_time(result.duration)} and {counted(result.ebits, 'ebit')}."
    outcome = read_outcome(job, Noiseless(job.circuit), result, DensityEngine(record_of(result).graph(), Effort()))
    if not outcome.success_probability:
        return "This run was rejected by its checks."
    cost = f"{format_time(outcome.duration)} and {counted(result.ebits, 'ebit')}"
    return f"This run has fidelity {outcome.fidelity:.6f} with the noiseless circuit, after {cost}."
