"""A circuit with parameters, compiled once. Where angles change nothing but their gates, its agents run once too."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from agentqdc.circuits.centre import Centre
from agentqdc.circuits.job import Draft, Job, compile_for
from agentqdc.circuits.options import CentreOptions
from agentqdc.circuits.reading import readout_of
from agentqdc.compiler.circuit import FlatCircuit
from agentqdc.compiler.program import Gate, Repeat, within
from agentqdc.engines.choice import Choice
from agentqdc.errors import AgentQDCError
from agentqdc.hardware.devices.device import Device, Sites, Step
from agentqdc.hardware.devices.kinds import device_for
from agentqdc.protocols.jobs import CONTROLLER
from agentqdc.quantum.channel import Channel
from agentqdc.quantum.graph import Op, Wire
from agentqdc.quantum.pauli import Real
from agentqdc.simulation.model import Processes, Simulation
from agentqdc.simulation.record import Record
from agentqdc.simulation.result import record_of

Angles = tuple[float, ...]
Changes = Mapping[Angles, Angles]
"""What becomes of a template's angles at one point."""
_ROTATIONS = frozenset({"rx", "ry", "rz", "p", "u1", "cp", "rxx", "ryy", "rzz"})
_SURELY_EXACT = 10
"""So few qubits are evaluated exactly. A sampling engine's draws could turn on a channel's last digit."""


class Run(NamedTuple):
    """What one run of the agents leaves for the engines."""

    graph: list[Op]
    qubits: Mapping[int, Wire]
    record: Record
    duration: float
    ebits: int
    sampled: bool


def run_agents(job: Job, seed: int, engine: str, processes: Processes) -> Run:
    result = Simulation(job.network, job.protocols, seed=seed, engine=engine, trace=False).run(processes=processes)
    record, reports = record_of(result), result.returns[CONTROLLER].values()
    duration = round(max(each.finished for each in reports) - min(each.started for each in reports), 12)
    qubits = {} if record.rejected else readout_of(job, result).qubits
    return Run(record.graph(), qubits, record, duration, result.ebits, result.sampled)


def flat_at(circuit: QuantumCircuit, options: CentreOptions, centre: Centre) -> FlatCircuit:
    return Draft.of(circuit, options, centre, None).circuit


def probe(circuit: QuantumCircuit, options: CentreOptions, centre: Centre, number: int) -> FlatCircuit | None:
    """The circuit at unremarkable values, at which two angles are equal only if they always are."""
    values = np.random.default_rng(number).uniform(0.1, 0.9, circuit.num_parameters)
    try:
        return flat_at(circuit.assign_parameters(values), options, centre)
    except Exception:  # such values may mean nothing, as for a delay in time steps; the real ones will tell
        return None


class _Slot(NamedTuple):
    """A gate that depends on parameters, as a device carried it out."""

    device: Device
    name: str
    angles: Angles
    sites: Sites
    step: Step
    harmonics: Real | None
    """A, B and C, if its channel is A + B cos(angle) + C sin(angle), as that of a rotation with fixed noise is."""


def _harmonics(device: Device, name: str, sites: Sites) -> Real | None:
    if name not in _ROTATIONS or not device.noise_ignores_angles():
        return None
    none, quarter, half = (device.gate(name, (k * math.pi / 2,), sites)[0].channel.tensor for k in range(3))
    return np.stack([(none + half) / 2, (none - half) / 2, quarter - (none + half) / 2], axis=-1)


class Template:
    """Compiled at one probe, and checked at another. Whatever it cannot vouch for, it leaves to be done afresh."""

    def __init__(
        self, first: FlatCircuit, second: FlatCircuit, options: CentreOptions, engine: str, processes: Processes
    ) -> None:
        self.circuit = first
        self._second, self._options, self._engine, self._processes = second, options, engine, processes
        self._job = compile_for(first, options)
        self._varying = set(_changes(first, second) or ())

    @staticmethod
    def suits(options: CentreOptions, centre: Centre) -> bool:
        """A user's function may look at angles, and so does the translation for a calibrated device."""
        calibrated = any(spec.calibration for spec in centre.qpus.values())
        return not (options.compiler or callable(options.scheme) or calibrated)

    def job_at(self, circuit: FlatCircuit) -> Job:
        if (changes := self._changes_to(circuit)) is None:
            return compile_for(circuit, self._options)
        compilation = self._job.compilation
        programs = {
            name: dataclasses.replace(program, instructions=_changed(program.instructions, changes))
            for name, program in compilation.programs.items()
        }
        compilation = dataclasses.replace(compilation, programs=programs)
        return dataclasses.replace(self._job, circuit=circuit, compilation=compilation)

    def replay(self, circuit: FlatCircuit) -> tuple[Job, Run] | None:
        """What the agents would record for this circuit, if that is certain, and the job that they did run."""
        changes = self._changes_to(circuit)
        run = None if changes is None or self._recorded is None else _replayed(*self._recorded, changes)
        return None if run is None else (self._job, run)

    def _changes_to(self, circuit: FlatCircuit) -> Changes | None:
        changes = _changes(self.circuit, circuit)
        if changes is None or not self._varying.issuperset(changes):
            return None
        # The optimiser makes use of a gate that a first angle of 0 leaves diagonal.
        if self._options.optimize and any(len(new) > 1 and not new[0] and old[0] for old, new in changes.items()):
            return None
        return changes

    @functools.cached_property
    def _recorded(self) -> tuple[Run, list[_Slot]] | None:
        """The first probe's run, if putting the second's gates into it gives the second's run."""
        if (changes := self._changes_to(self._second)) is None:
            return None
        try:
            run = run_agents(self._job, 0, self._engine, self._processes)
            if run.sampled or run.record.rejected or run.record.selects:
                return None
            slots = list(self._slots({op.channel for op in run.graph}))
            expected = _replayed(run, slots, changes)
            actual = run_agents(self.job_at(self._second), 1, self._engine, self._processes)
        except AgentQDCError:  # if it is more than the probe's doing, the real run will say so
            return None
        return (run, slots) if expected is not None and _alike(expected, actual) else None

    def _slots(self, recorded: set[Channel]) -> Iterator[_Slot]:
        is_exact = self.circuit.qubits <= _SURELY_EXACT and Choice(self._engine).engine.is_exact
        for qpu, program in self._job.compilation.programs.items():
            device = device_for(self._job.network.qpus[qpu])
            kinds = [site for kind in (False, True) for site in itertools.islice(device.sites(communication=kind), 1)]
            for gate in within(program.instructions):
                if isinstance(gate, Gate) and gate.angles in self._varying:
                    for sites in itertools.product(kinds, repeat=len(gate.qubits)):
                        steps = device.gate(gate.name, gate.angles, sites)
                        if len(steps) == 1 and steps[0].channel in recorded:
                            recorded.remove(steps[0].channel)
                            harmonics = _harmonics(device, gate.name, sites) if is_exact else None
                            yield _Slot(device, gate.name, gate.angles, sites, steps[0], harmonics)


def _changes(old: FlatCircuit, new: FlatCircuit) -> Changes | None:
    """The angles that differ, or None if anything else does."""
    found: dict[Angles, Angles] = {}
    for first, second in zip(within(old.operations), within(new.operations), strict=False):
        if isinstance(first, Gate) and isinstance(second, Gate) and first.angles != second.angles:
            found[first.angles] = second.angles
    return found if dataclasses.replace(old, operations=_changed(old.operations, found)) == new else None


def _changed(steps: Iterable[Any], changes: Changes) -> tuple[Any, ...]:
    def changed(step: Any) -> Any:
        if isinstance(step, Repeat):
            return dataclasses.replace(step, body=_changed(step.body, changes))
        if isinstance(step, Gate) and step.angles in changes:
            return Gate(step.name, step.qubits, changes[step.angles], step.when)
        return step

    return tuple(map(changed, steps))


def _replayed(run: Run, slots: Iterable[_Slot], changes: Changes) -> Run | None:
    """None if a gate's new angles change more than its channel, such as its duration."""
    channels: dict[Channel, Channel] = {}
    for device, name, angles, sites, old, harmonics in slots:
        new = changes.get(angles, angles)
        if harmonics is not None:
            channels[old.channel] = Channel(old.channel.kind, harmonics @ (1.0, math.cos(new[0]), math.sin(new[0])))
            continue
        steps = device.gate(name, new, sites)
        if len(steps) != 1 or steps[0][1:] != old[1:]:
            return None
        channels[old.channel] = steps[0].channel
    graph = [
        Op(op.time, op.agent, op.number, channels[op.channel], op.ins, op.outs) if op.channel in channels else op
        for op in run.graph
    ]
    return run._replace(graph=graph)


def _alike(first: Run, second: Run) -> bool:
    def outline(run: Run) -> tuple[object, ...]:
        ops = [(op.time, op.channel.kind, op.ins, op.outs) for op in run.graph]
        return ops, run.qubits, run.duration, run.ebits, run.sampled, run.record.first_try

    return outline(first) == outline(second) and all(
        one.channel is other.channel or np.allclose(one.channel.tensor, other.channel.tensor, rtol=0, atol=1e-14)
        for one, other in zip(first.graph, second.graph, strict=True)
    )
