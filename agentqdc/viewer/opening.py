"""Opening whatever a user gives to ``view`` or ``step``."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from agentqdc import limits
from agentqdc.errors import InputError, suggest
from agentqdc.files import read_text
from agentqdc.runtime.faults import Fault, checked_faults
from agentqdc.simulation.host import nothing_to_force
from agentqdc.simulation.model import Simulation, chosen_seed, host_of
from agentqdc.simulation.protocol_file import Script, demo_files, load_script, neither_demo_nor_file, plain_summary
from agentqdc.simulation.result import Result
from agentqdc.simulation.traces.file import FORMAT, parse_recording
from agentqdc.simulation.traces.recording import Recording
from agentqdc.simulation.traces.trace import Trace, recording_of
from agentqdc.units import counted
from agentqdc.viewer.page import PAGE_MARK
from agentqdc.viewer.subject import Choices, Forced, Maker, Runnable, Subject

if TYPE_CHECKING:
    from agentqdc.viewer.circuit import Follower

_Load = Callable[[Choices], Runnable]
_TYPED = (str, int, float, complex, list, tuple, type(None))
"""The kinds of value that can be typed into a field."""


def open_subject(
    target: Any,
    *,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    force: Forced | None = None,
    outcomes: str | None = None,
    faults: Sequence[Fault] | None = None,
    recorder: Callable[[Runnable, Choices], Recording] | None = None,
    **circuit_options: Any,
) -> Subject:
    """Run a demo, a protocol file, a circuit or a new ``Simulation``; or open what has been run already."""
    options = {key: value for key, value in circuit_options.items() if value is not None and value is not False}
    _check_keywords(options, force)
    file = os.path.realpath(target) if isinstance(target, str | os.PathLike) and os.path.isfile(target) else None
    if isinstance(target, Simulation) and not host_of(target).started and not target.result:
        # A copy runs, so the user's own simulation stays where it is.
        setup = host_of(target).setup
        copy = Runnable("A simulation", setup.network, setup.protocols, plain_summary, faults=setup.faults)
        found: Recording | _Load | None = functools.partial(_as_it_is, copy)
        seed, force = setup.seed if seed is None else seed, setup.forced if force is None else force
    elif isinstance(target, Simulation | Result | Trace):
        found = _finished_recording(target)
    else:
        found = _open_named(target)
    parameters = options.pop("parameters", None) or {}
    hardware = None if found is None else options.pop("hardware", None)
    if found is not None and options:
        raise InputError(f"{', '.join(options)}: this applies to circuits only. Change other settings with --set.")
    if isinstance(found, Recording):
        if seed is not None or hardware is not None or any((overrides, force, outcomes, parameters, faults, recorder)):
            raise InputError("This run has already happened, so its seed, settings and outcomes cannot be changed.")
        return Subject(found, Choices(found.seed), None, file)
    if isinstance(target, str) and target == "-":
        target = read_text("-")  # it is compiled more than once

    def make(choices: Choices) -> Runnable:
        runnable = _open_circuit(target, choices) if found is None else found(choices)
        network = runnable.network if hardware is None else runnable.network.with_hardware(hardware)
        if found is not None and choices.overrides:
            network = network.with_overrides(choices.overrides)
        if found is not None and runnable.follower:
            runnable.follower.job = dataclasses.replace(runnable.follower.job, network=network)
        own = runnable.faults if faults is None else checked_faults(faults, network.agents)
        return dataclasses.replace(
            runnable, network=network, outcomes=outcomes or "sample", faults=own, recorder=recorder
        )

    maker = Maker(make, file)
    choices = Choices(chosen_seed(seed), overrides or {}, dict(force or {}), parameters, options)
    runnable, stamp = maker.make(choices)
    recording = runnable.record(choices)
    drawn = {(event.agent, event.details["sample"]) for event in recording.events if "sample" in event.details}
    if recording.finished and (unused := sorted(choices.force.keys() - drawn)):
        raise InputError(nothing_to_force(*unused[0], defers=runnable.outcomes.strip().lower() == "defer"))
    return Subject(recording, choices, runnable, file, maker, stamp)


def _check_keywords(circuit_options: Mapping[str, Any], force: object) -> None:
    if circuit_options:
        from agentqdc.circuits.job import compile

        known = [*list(inspect.signature(compile).parameters)[1:], "seed", "force", "outcomes", "save", "faults"]
        known.remove("draw")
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


def _as_it_is(runnable: Runnable, choices: Choices) -> Runnable:
    if choices.parameters:
        raise InputError("A Simulation has its protocols already. Give parameters with a demo or a protocol file.")
    return runnable


def _load_protocols(name: str, choices: Choices) -> Runnable:
    script = load_script(name).with_parameters(choices.parameters)
    offered = {key: str(value) for key, value in script.parameters.items() if isinstance(value, _TYPED)}
    follower = _follower_of(script, choices.seed)
    protocols = follower.protocols if follower else script.protocols
    return Runnable(
        script.title,
        script.network,
        protocols,
        script.summarize,
        follower=follower,
        parameters=offered,
        faults=script.faults,
    )


def _follower_of(script: Script, seed: int) -> Follower | None:
    """A file whose protocols are just those of its ``job`` is shown as that circuit."""
    if script.job is None:
        return None
    from agentqdc.circuits.job import Job
    from agentqdc.viewer.circuit import Follower

    def calls(protocols: Mapping[str, Any]) -> dict[str, tuple[Any, Any]]:
        return {
            name: (getattr(each, "func", each), getattr(each, "keywords", None)) for name, each in protocols.items()
        }

    job = script.job
    return Follower(job, seed) if isinstance(job, Job) and calls(script.protocols) == calls(job.protocols) else None


def _open_named(target: object) -> Recording | _Load | None:
    """A demo, a protocol file or a trace file. Anything else is for the circuit reader."""
    if not isinstance(target, str | os.PathLike) or target == "-":
        return None
    name, demos = os.fspath(target), demo_files()
    if name.lower().replace("_", "-") in demos or name.lower().endswith(".py"):
        return functools.partial(_load_protocols, name)
    if not os.path.isfile(name):
        if "\n" in name or ";" in name:
            return None
        raise neither_demo_nor_file(name)
    if name.lower().endswith((".toml", ".stim")):
        raise InputError(f"{name} cannot be stepped through. Give a demo, a protocol file, OpenQASM or a trace.")
    text = read_text(name, limit=limits.TRACE_BYTES)
    if PAGE_MARK in text[:200]:
        raise InputError(f"{name} is an exported page: open it in a browser. Only a trace, from --save, opens here.")
    is_trace = name.lower().endswith((".jsonl", ".json")) or text.lstrip().startswith("{") or FORMAT in text[:40]
    return parse_recording(text, name) if is_trace else None


def _open_circuit(circuit: Any, choices: Choices) -> Runnable:
    from qiskit import QuantumCircuit

    from agentqdc.circuits.job import Job, compile
    from agentqdc.circuits.result import RunResult
    from agentqdc.viewer.circuit import Follower

    if isinstance(circuit, RunResult):
        raise InputError("What run() returns cannot be replayed. Give the circuit itself, with the same options.")
    if not isinstance(circuit, str | os.PathLike | QuantumCircuit | Job):
        raise InputError(
            "Give a demo's name, a file, a circuit, or a Simulation, Result or Trace to look at, "
            f"not {type(circuit).__name__}."
        )
    options, offered = dict(choices.options), {}
    if choices.parameters:
        options["parameters"] = choices.parameters
    if isinstance(circuit, Job):
        if options:
            raise InputError(f"{', '.join(options)}: this circuit is compiled already. Give the options to compile().")
        job = dataclasses.replace(circuit, network=circuit.network.with_overrides(choices.overrides))
    else:
        job = compile(circuit, overrides=choices.overrides or None, **options)
        if "compiler" not in options and isinstance(scheme := options.get("scheme", "cat"), str):
            offered["scheme"] = scheme.strip().lower()
        if "network" not in options and "placement" not in options:
            offered["qpus"] = str(len(job.network.qpus))
    name = Path(circuit).name if isinstance(circuit, str | os.PathLike) and os.path.isfile(circuit) else "A circuit"
    title, follower = f"{name} on {counted(len(job.network.qpus), 'QPU')}", Follower(job, choices.seed)
    parameters = {name: str(value) for name, value in choices.parameters.items() if isinstance(value, str | float)}
    return Runnable(
        title,
        job.network,
        follower.protocols,
        follower.summarize,
        follower=follower,
        parameters=parameters,
        options=offered,
    )
