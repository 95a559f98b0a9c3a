"""Mitigating the error of an observable by virtual distillation."""

from __future__ import annotations

import dataclasses
import functools
import os
from collections.abc import Mapping
from typing import Any

from agentqdc import limits
from agentqdc.circuits.job import flat_circuit
from agentqdc.compiler.circuit import FlatCircuit
from agentqdc.compiler.observable import format_observable, read_observable
from agentqdc.compiler.openqasm import CircuitSource, circuit_name
from agentqdc.compiler.program import Delay, Gate, Reset
from agentqdc.errors import InputError, LimitError, choose
from agentqdc.hardware.devices.ion_native import NATIVE_PAIR_GATES
from agentqdc.hardware.loading import HardwareSource, load_hardware
from agentqdc.hardware.spec import Hardware, flatten
from agentqdc.mitigation.baselines import Spectrum, noiseless_value
from agentqdc.mitigation.cost import count_cost
from agentqdc.mitigation.ratio import ONE, ratio, shots_for
from agentqdc.mitigation.result import MitigationResult
from agentqdc.mitigation.runs import ENGINES, EXACT, SAMPLING, Runs
from agentqdc.protocols.dataflow import Unmeasured, apply_circuit
from agentqdc.protocols.virtual_distillation import HARDWARE, VirtualDistillation
from agentqdc.simulation.model import Processes, chosen_seed
from agentqdc.simulation.progress import ProgressBar
from agentqdc.units import count, quantity

_FINEST_PRECISION = 1e-15


def mitigate(
    circuit: CircuitSource,
    observable: Any,
    *,
    copies: int = 2,
    scheme: str = "cr",
    hardware: HardwareSource = HARDWARE,
    overrides: Mapping[str, Any] | None = None,
    fixed_angle: bool = False,
    precision: float = 0.01,
    shots: int | None = None,
    engine: str = "auto",
    samples: int | None = None,
    repeats: int | None = None,
    seed: int | None = None,
    processes: Processes = False,
    progress: bool = False,
    parameters: Mapping[str, Any] | None = None,
) -> MitigationResult:
    """Estimate an observable in a circuit's state from ``copies`` noisy copies of it, on a network of QPUs.

    ``observable`` is text such as ``"0.5*ZZI + IXX"``, a mapping or a ``SparsePauliOp``, with qubit 0 last.
    ``scheme`` is ``cr``, ``qecr`` or ``bw``. Expectations are exact if they fit in memory, and otherwise means of
    ``samples`` trajectories. With ``shots``, they are means of that many shots, as in an experiment.
    ``parameters`` gives the circuit's own their values.
    """
    precision = _read_precision(precision)
    runs = _checked_runs(chosen_seed(seed), engine, samples, shots, repeats, processes)
    machine = load_hardware(hardware, overrides)
    machine = dataclasses.replace(machine, qpu=machine.qpu.for_circuits())
    flat = copy_circuit(circuit, machine, parameters)
    weights = read_observable(observable, flat.qubits)
    distillation = distillation_of(flat, circuit_name(circuit), copies=copies, scheme=scheme, fixed_angle=fixed_angle)
    single = dataclasses.replace(distillation, copies=1)
    network, alone = distillation.network(machine), single.network(machine)
    needed = max(spec.comm_qubits for spec in network.qpus.values())
    if needed > machine.qpu.comm_qubits and "qpu.comm_qubits" in dict(flatten(overrides or {})):
        raise InputError(f"qpu.comm_qubits is {machine.qpu.comm_qubits}, but this scheme needs {needed}.")
    cost = count_cost(distillation, network)

    identity = "I" * flat.qubits
    offset, strings = weights.get(identity, 0.0), [paulis for paulis in weights if paulis != identity]
    circuits = [*strings, identity] if distillation.copies > 1 else strings
    means, direct = {}, {}
    with ProgressBar(progress) as bar:
        for done, paulis in enumerate(circuits):
            bar("Running the circuits", done, len(circuits))
            means[paulis] = runs.mean(distillation, network, paulis)
            if paulis != identity:
                direct[paulis] = runs.mean(single, alone, paulis) if distillation.copies > 1 else means[paulis]
    denominator, terms = means.get(identity, ONE), [(weights[paulis], means[paulis]) for paulis in strings]
    unmitigated, unmitigated_stderr = ratio([(weights[paulis], direct[paulis]) for paulis in strings], ONE)
    value, stderr = ratio(terms, denominator) if denominator.differs_from_zero else (None, None)
    spectrum = Spectrum.of_copy(single, alone, weights)
    return MitigationResult(
        estimate=None if value is None else offset + value,
        stderr=stderr,
        unmitigated=offset + unmitigated,
        unmitigated_stderr=unmitigated_stderr,
        ideal_vd=spectrum.distilled(distillation.copies) if spectrum else None,
        dominant=spectrum.dominant if spectrum else None,
        noiseless=noiseless_value(flat, weights),
        denominator=denominator.value,
        denominator_stderr=denominator.stderr,
        numerators={paulis: means[paulis].value for paulis in strings},
        shots_needed=None if value is None else shots_for(precision, terms, denominator),
        precision=precision,
        circuits=len(circuits),
        ebits=cost.ebits,
        qubits=cost.qubits,
        qpus=cost.qpus,
        controlled_swaps=cost.controlled_swaps,
        teleportations=cost.teleportations,
        remote_bell_measurements=cost.remote_bell_measurements,
        duration=runs.duration,
        duration_stderr=runs.duration_stderr,
        notes=_notes(runs, value is not None, denominator.stderr > 0, spectrum),
        observable=format_observable(weights),
        copies=distillation.copies,
        scheme=distillation.scheme,
        fixed_angle=distillation.fixed_angle,
        engine=SAMPLING if runs.trajectories else EXACT,
        samples=max(runs.trajectories, 1) * runs.repeated or runs.trajectories or None,
        shots=runs.shots,
        seed=runs.seed,
        hardware=os.fspath(hardware) if isinstance(hardware, str | os.PathLike) else "custom",
        settings=machine.settings(),
    )


def copy_circuit(
    circuit: CircuitSource, hardware: Hardware, parameters: Mapping[str, Any] | None = None
) -> FlatCircuit:
    """The circuit in the gates that the hardware takes."""
    native = NATIVE_PAIR_GATES if hardware.qpu.model == "ion-native" else ()
    flat = flat_circuit(circuit, native, parameters=parameters, dt=hardware.qpu.time_step)
    if flat.qubits > limits.COPY_QUBITS:
        name, most = circuit_name(circuit), limits.COPY_QUBITS
        raise LimitError(f"{name} has {flat.qubits} qubits; the limit for one copy is {most}.")
    return flat


def distillation_of(circuit: FlatCircuit, name: str = "the circuit", **options: Any) -> VirtualDistillation:
    """The agents that distil the state which a circuit leaves before its final measurements."""
    operations: list[Unmeasured] = []
    for operation in circuit.operations:
        if not isinstance(operation, Gate | Reset | Delay):
            raise InputError(
                f"There is a mid-circuit measurement of qubit {operation.qubits[0]} in {name}. Virtual distillation "
                "needs copies of one state, so remove it. Measurements at the end may stay."
            )
        operations.append(operation)
    return VirtualDistillation(functools.partial(apply_circuit, operations=operations), circuit.qubits, **options)


def _read_precision(precision: object) -> float:
    try:
        value = quantity(precision, "number")
    except InputError as error:
        raise InputError(f"precision: {error}.") from None
    if not _FINEST_PRECISION <= value <= 1 / _FINEST_PRECISION:
        raise InputError(f"precision: {precision!r} is not between 1e-15 and 1e15.")
    return value


def _checked_runs(
    seed: int, engine: str, samples: int | None, shots: int | None, repeats: int | None, processes: Processes
) -> Runs:
    engine = choose("engine", engine, ENGINES)
    if samples is not None and shots is not None:
        raise InputError("Give samples or shots, not both: with trajectories, each shot is one sample.")
    if samples is not None and not Runs(seed, engine).may_sample:
        raise InputError("The density engine is exact and takes no samples. Choose the engine trajectory, or auto.")
    return Runs(
        seed,
        engine,
        None if samples is None else count("samples", samples, least=2, most=limits.SAMPLES),
        None if shots is None else count("shots", shots, least=2, most=limits.SHOTS),
        None if repeats is None else count("repeats", repeats, least=2, most=limits.REPEATS),
        processes,
    )


def _notes(runs: Runs, resolved: bool, sampled: bool, spectrum: Spectrum | None) -> list[str]:
    notes = []
    if not resolved:
        more = "shots" if runs.shots else "samples" if runs.trajectories else "repeats"
        remedy = f"more {more} or fewer copies" if sampled else "fewer copies or less noise"
        notes.append(f"The denominator cannot be told from zero, so there is no estimate. Use {remedy}.")
    if runs.trajectories:
        why = "The exact state would not fit in memory, so means" if runs.engine == "auto" else "Means"
        notes.append(f"{why} are over {runs.trajectories:,} trajectories.")
    if runs.repeated:
        notes.append(f"Chance plays a part in the links, so means are over {runs.repeated} runs.")
    if runs.unseen.wait:
        notes.append(runs.unseen.note(runs.repeated))
    if spectrum is None:
        notes.append("One copy is too large to diagonalise, so ideal distillation is left out.")
    elif spectrum.dominant is None:
        notes.append("The noisy state has no single dominant eigenvector, so more copies do not purify it.")
    return notes
