"""A remote gate's fidelity averaged over all product inputs, from one run of the agents.

Each input is half of a perfect pair whose other half is kept as a reference. The run so leaves the gate's Choi state,
from which the output for every input follows.
"""

from __future__ import annotations

import functools
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import qutip

from agentqdc import limits
from agentqdc.circuits.centre import sets_comm_qubits
from agentqdc.compiler.program import SCHEMES
from agentqdc.errors import InputError, choose
from agentqdc.hardware.loading import DEFAULT, HardwareSource, load_hardware
from agentqdc.hardware.network import Link, Network, source_name
from agentqdc.hardware.spec import Hardware
from agentqdc.nodes import QPU, Qubit
from agentqdc.nodes.qpu import register_of
from agentqdc.protocols import Protection, cat_control, cat_target, entangle, teleport_receive, teleport_send
from agentqdc.protocols.protection import protection_plan
from agentqdc.quantum import channels, gates, pauli
from agentqdc.quantum.pauli import Real
from agentqdc.simulation.model import Simulation, chosen_seed
from agentqdc.simulation.rare_events import Unseen, alike
from agentqdc.simulation.repeats import Mean, later_seeds
from agentqdc.units import count

_CONTROL, _TARGET = "alice", "bob"
_CONTROLLED_GATES = ("cx", "cy", "cz", "cp")
_DEFAULT_REPEATS = 20


@dataclass(frozen=True)
class GateFidelity:
    """How well a remote gate works. Fidelities are those of the runs that pass their checks."""

    fidelity: float
    """The unweighted mean over independent Haar-random states of the control and the target."""
    fidelity_stderr: float
    """Each error is 0 if chance cannot change its figure, and NaN if one run cannot tell."""
    success_probability: float
    """That every check passes at its first try, averaged over the inputs."""
    duration: float
    ebits: float
    sampled: bool
    repeats: int
    seed: int
    _actual: Real = field(repr=False, compare=False)
    _ideal: Real = field(repr=False, compare=False)
    success_probability_stderr: float = 0.0
    duration_stderr: float = 0.0
    ebits_stderr: float = 0.0

    def for_input(self, control: Any, target: Any) -> float:
        """The fidelity for one input: two labels such as ``"+"``, or two kets."""
        kets = [channels.as_qobj(state) for state in (control, target)]
        if not all(ket.isket and ket.shape[0] == 2 for ket in kets):
            raise InputError('The control and the target are each a pure state of one qubit, such as "+" or a ket.')
        inputs = np.outer(*[channels.preparation(ket).tensor for ket in kets]).ravel()
        return float(_fidelities(self._actual, self._ideal, inputs[None])[0])


def remote_gate_fidelity(
    *,
    scheme: str = "1tp",
    protect: str | None = None,
    third_check: bool = False,
    gate: str = "cx",
    angles: Sequence[float] = (),
    hardware: HardwareSource = DEFAULT,
    overrides: Mapping[str, Any] | None = None,
    retry: bool = False,
    repeats: int | None = None,
    seed: int | None = None,
) -> GateFidelity:
    """The fidelity of one gate between two QPUs, averaged exactly over all product inputs.

    Distillations pass at their first try, unless ``retry`` asks for the time of failed ones too. If chance plays a
    part, as it then does and on lossy links, the figures are means over ``repeats`` runs (by default 20).
    """
    plan = protection_plan(protect, third_check)
    protection = None if plan.name is None else Protection(plan.name, third_check, retry)
    remote = _RemoteGate(choose("scheme", scheme, SCHEMES), protection, gate, tuple(map(float, angles)))
    if remote.scheme == "cat":
        plan.check_allows_cat()
    machine = load_hardware(hardware, overrides)
    if protection and not sets_comm_qubits(hardware, overrides):
        needed = plan.comm_qubits_for(remote.scheme)
        machine = machine.with_overrides({"qpu.comm_qubits": max(machine.qpu.comm_qubits, needed)})
    seed = chosen_seed(seed)
    repeats = count("repeats", _DEFAULT_REPEATS if repeats is None else repeats, most=limits.REPEATS)
    network, ideal = _two_qpus(machine), channels.gate(gate, remote.angles).matrix
    sides = {_CONTROL: remote.control_side, _TARGET: remote.target_side}
    protocols = {name: functools.partial(_with_reference, side) for name, side in sides.items()}
    maps, weights, successes, durations, ebits = [], [], [], [], []
    for each in (seed, *later_seeds(seed, repeats)):
        result = Simulation(network, protocols, seed=each, trace=False).run()
        outputs, references = zip(*(result.returns[name] for name in sides), strict=True)
        maps.append(_transfer_matrix(result.state(*outputs, references)))
        weights.append(result.acceptance)
        successes.append(result.success_probability)
        durations.append(result.duration)
        ebits.append(result.ebits)
        if not result.sampled:
            break
    actual = np.average(maps, axis=0, weights=weights)
    unseen = Unseen.among(network, durations, 2, retries=retry and alike(ebits)) if result.sampled else Unseen()

    def mean(values: Sequence[float], change: float, shares: Sequence[float] | None = None) -> Mean:
        return Mean(float(values[0]), 0.0) if alike(values) and not change else Mean.of(values, shares, unseen=change)

    success, duration = mean(successes, unseen.decay if protection else 0.0), mean(durations, unseen.wait)
    pairs = mean(ebits, ebits[0] if retry and result.sampled and protection and alike(ebits) else 0.0)
    return GateFidelity(
        fidelity=_mean_fidelity(actual, ideal),
        fidelity_stderr=mean([_mean_fidelity(each, ideal) for each in maps], unseen.decay, weights).stderr,
        success_probability=success.value,
        success_probability_stderr=success.stderr,
        duration=duration.value,
        duration_stderr=duration.stderr,
        ebits=pairs.value,
        ebits_stderr=pairs.stderr,
        sampled=result.sampled,
        repeats=len(maps),
        seed=seed,
        _actual=actual,
        _ideal=ideal,
    )


@dataclass(frozen=True)
class _RemoteGate:
    scheme: str
    protection: Protection | None
    gate: str
    angles: tuple[float, ...]

    def __post_init__(self) -> None:
        gates.check_gate(self.gate, self.angles, 2)
        if self.scheme == "cat" and self.gate not in _CONTROLLED_GATES:
            raise InputError(f"A cat state serves only {', '.join(_CONTROLLED_GATES)}. Use 1tp, 2tp or tp-safe.")

    async def control_side(self, qpu: QPU, control: Qubit) -> list[Qubit]:
        if self.scheme == "cat":
            await cat_control(qpu, control, _TARGET, half=await self._pair(qpu, _TARGET))
            return [control]
        await self._send(qpu, control, _TARGET)
        if self.scheme == "1tp":
            return []
        control = await self._receive(qpu, _TARGET)
        return [await qpu.store(control) if self.scheme == "tp-safe" and control.communication else control]

    async def target_side(self, qpu: QPU, target: Qubit) -> list[Qubit]:
        if self.scheme == "cat":
            async with cat_target(qpu, _CONTROL, half=await self._pair(qpu, _CONTROL)) as copy:
                await qpu.gate(self.gate, copy, target, angles=self.angles)
            return [target]
        control = await self._receive(qpu, _CONTROL)
        await qpu.gate(self.gate, control, target, angles=self.angles)
        if self.scheme == "1tp":
            return [control, target]
        await self._send(qpu, control, _CONTROL)
        return [target]

    async def _pair(self, qpu: QPU, peer: str) -> Qubit:
        return await (self.protection.pair if self.protection else entangle)(qpu, peer)

    async def _send(self, qpu: QPU, qubit: Qubit, to: str) -> None:
        await (self.protection.send if self.protection else teleport_send)(qpu, qubit, to)

    async def _receive(self, qpu: QPU, sender: str) -> Qubit:
        return await (self.protection.receive if self.protection else teleport_receive)(qpu, sender)


def _two_qpus(machine: Hardware) -> Network:
    ends = (_CONTROL, _TARGET)
    return Network(
        dict.fromkeys(ends, machine.qpu.for_circuits()), (Link(source_name(*ends), ends, machine.link),), (), machine
    )


async def _with_reference(side: Callable[[QPU, Qubit], Awaitable[list[Qubit]]], qpu: QPU) -> tuple[list[Qubit], Qubit]:
    qubit, reference = register_of(qpu).prepare_with_reference()
    return await side(qpu, qubit), reference


def _transfer_matrix(choi: qutip.Qobj) -> Real:
    """The Pauli transfer matrix whose Choi state this is, outputs first. Transposing an input negates its Y."""
    transposed = np.array([1, 1, -1, 1])
    return pauli.from_density(choi.full(), (4,) * 4).reshape(16, 16) * np.kron(transposed, transposed)


def _fidelities(actual: Real, ideal: Real, inputs: Real) -> Real:
    outputs = inputs @ actual.T
    if outputs[:, 0].min() < 1e-12:
        raise InputError("An input never passes the checks, so it has no fidelity.")
    fidelities: Real = np.einsum("ip,ip->i", outputs, inputs @ ideal.T) / (4 * outputs[:, 0])
    return fidelities


def _mean_fidelity(actual: Real, ideal: Real) -> float:
    # If every input passes equally often, the fidelity is quadratic on each Bloch sphere, and two rings are exact.
    # Otherwise it is a smooth ratio, on which the error of the quadrature falls exponentially.
    inputs, weights = _product_states(2 if np.abs(actual[0, 1:]).max() < 1e-12 else 14)
    return float(weights @ _fidelities(actual, ideal, inputs))


@functools.cache
def _product_states(rings: int) -> tuple[Real, Real]:
    """Pauli vectors and weights that integrate polynomials of degree below 2 * rings on each of two spheres."""
    heights, weights = np.polynomial.legendre.leggauss(rings)
    z, azimuth = (grid.ravel() for grid in np.meshgrid(heights, np.arange(2 * rings) * np.pi / rings, indexing="ij"))
    radius = np.sqrt(1 - z**2)
    states = np.stack([np.ones_like(z), radius * np.cos(azimuth), radius * np.sin(azimuth), z], axis=1)
    weights = np.repeat(weights, 2 * rings) / (4 * rings)
    return np.kron(states, states), np.outer(weights, weights).ravel()
