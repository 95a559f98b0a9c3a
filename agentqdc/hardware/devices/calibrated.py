"""A QPU that follows a calibration. Its noise is built as Qiskit Aer builds that of a backend."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable

import networkx as nx
import numpy as np

from agentqdc.errors import InputError, warn
from agentqdc.hardware.calibration.model import GateData, QubitData, Sites, described
from agentqdc.hardware.devices import physics, translation
from agentqdc.hardware.devices.couplings import Couplings, has_failed, is_dead_readout
from agentqdc.hardware.devices.device import Device, Memory, Readout, Step
from agentqdc.hardware.devices.translation import Native
from agentqdc.hardware.qpu_spec import QPUSpec
from agentqdc.quantum import channels, lindblad
from agentqdc.quantum.channel import Channel
from agentqdc.quantum.decay import Decay
from agentqdc.quantum.gates import GATES, check_gate
from agentqdc.units import PICOSECONDS, picoseconds


class CalibratedDevice(Device):
    """Each qubit and each native gate has figures of its own. Whatever is not used costs nothing."""

    all_coupled = False
    ages_in_operations = False

    def __init__(self, spec: QPUSpec) -> None:
        super().__init__(spec)
        assert spec.calibration is not None
        self.calibration = spec.calibration
        self.routes = spec.routing is not False
        self._natives: dict[Sites, dict[str, GateData]] = {}
        for entry in self.calibration.gates.values():
            if entry.name in GATES and GATES[entry.name].qubits == len(entry.sites):
                self._natives.setdefault(entry.sites, {})[entry.name] = entry
        self._decays: dict[int, Decay | None] = {}
        self._site_memories = functools.cache(self._memory)
        self._steps = functools.lru_cache(maxsize=8192)(self._translated_steps)
        self._step = functools.lru_cache(maxsize=8192)(self._native_step)
        self._failures = functools.lru_cache(maxsize=8192)(self._failed_gate)
        self._paths = functools.lru_cache(maxsize=8192)(self._cheapest_path)

    # Where things are

    @functools.cached_property
    def couplings(self) -> Couplings:
        entanglers = [entry for sites in self._natives if len(sites) == 2 if (entry := self._entangler(sites))]
        broken = {site for site in range(len(self.calibration.qubits)) if self._working_basis(site) is None}
        return Couplings(self.calibration, entanglers, broken)

    @property
    def graph(self) -> nx.Graph:
        return self.couplings.graph

    @functools.cached_property
    def comm_sites(self) -> Sites:
        """The qubits that link: as given, or else the lowest good ones that are coupled."""
        if self.spec.comm_sites is not None:
            return self.spec.comm_sites
        return self.couplings.lowest(self.spec.comm_qubits, without=self.spec.data_sites or ())

    @functools.cached_property
    def data_sites(self) -> Sites:
        """The other qubits in order of use: as given, or else a connected region that grows from those that link."""
        if self.spec.data_sites is not None:
            return self.spec.data_sites[: self.spec.data_qubits]
        start = (self.comm_sites or self.couplings.lowest(1, without=()))[0]
        return self.couplings.outwards(start, set(self.graph) - set(self.comm_sites))[: self.spec.data_qubits]

    def sites(self, *, communication: bool) -> Iterable[int]:
        return self.comm_sites if communication else self.data_sites

    def communicates(self, site: int) -> bool:
        if not 0 <= site < len(self.calibration.qubits):
            raise InputError(
                f"{self.calibration.name} has the qubits 0 to {len(self.calibration.qubits) - 1}, not {site}."
            )
        return site in self.comm_sites

    def path(self, start: int, end: int) -> Sites:
        graph = self.couplings.direct if self.routes else self.graph
        return (start, end) if graph.has_edge(start, end) else self._paths(start, end)

    def are_coupled(self, first: int, second: int) -> bool:
        self._qubit(first), self._qubit(second)
        return bool(self.graph.has_edge(first, second))

    def _cheapest_path(self, start: int, end: int) -> Sites:
        self._qubit(start), self._qubit(end)
        try:
            return tuple(nx.dijkstra_path(self.graph, start, end, weight="cost"))
        except nx.NetworkXNoPath:
            raise InputError(
                f"No chain of couplings joins qubits {start} and {end} of {self.calibration.name}."
            ) from None

    def why_not(self, sites: Sites) -> str:
        return f"qubits {sites[0]} and {sites[1]} of {self.calibration.name} are not coupled"

    # Native gates

    def is_native(self, name: str, sites: Sites) -> bool:
        return name in self._natives.get(sites, ())

    def translate(self, name: str, angles: tuple[float, ...], sites: Sites) -> tuple[Native, ...]:
        """A gate on one qubit or on two coupled ones, in native gates.

        One that is native stays as it is, unless it has failed, working ones can make it, and routing is allowed.
        """
        check_gate(name, angles, len(sites))
        entry = self._natives.get(sites, {}).get(name)
        if entry and not (has_failed(entry) and self.routes and self._can_rewrite(sites)):
            return (Native(name, angles, tuple(range(len(sites)))),)
        return self._rewrite((name, angles), sites)

    def _can_rewrite(self, sites: Sites) -> bool:
        """Whether the gates that work on these qubits can make any other."""
        if len(sites) == 2 and ((entry := self._entangler(sites)) is None or has_failed(entry)):
            return False
        return all(map(self._working_basis, sites))

    def _working_basis(self, site: int) -> str | None:
        natives = self._natives.get((site,), {})
        return translation.euler_basis(frozenset(name for name, entry in natives.items() if not has_failed(entry)))

    def _rewrite(self, gate: translation.Gate, sites: Sites) -> tuple[Native, ...]:
        if len(sites) == 1:
            return translation.one_qubit(gate, self._basis(sites[0]))
        bases, entry = (self._basis(sites[0]), self._basis(sites[1])), self._entangler(sites)
        if entry is None:
            raise InputError(f"There is no such gate: {self.why_not(sites)}.")
        return translation.two_qubit(gate, entry.name, (0, 1) if entry.sites == sites else (1, 0), bases)

    def _basis(self, site: int) -> str:
        self._qubit(site)
        natives = frozenset(self._natives.get((site,), ()))
        if basis := self._working_basis(site) or translation.euler_basis(natives):
            return basis
        raise InputError(
            f"Qubit {site} of {self.calibration.name} has the gates {', '.join(sorted(natives)) or 'none'}, "
            "from which the other one-qubit gates cannot be made."
        )

    def _entangler(self, sites: Sites) -> GateData | None:
        """The native gate from which to build others on two qubits: one that works, in their order if possible."""
        entries = [
            natives[name]
            for name in translation.ENTANGLERS
            for natives in (self._natives.get(sites, {}), self._natives.get(sites[::-1], {}))
            if name in natives
        ]
        return min(entries, key=has_failed, default=None)

    def _qubit(self, site: int) -> QubitData:
        qubit = self.calibration.qubits[site]
        if not qubit.operational:
            raise InputError(f"Qubit {site} of {self.calibration.name} is not operational.")
        return qubit

    # Noise and time

    def noise_ignores_angles(self) -> bool:
        return False

    def gate(self, name: str, angles: tuple[float, ...], sites: Sites) -> tuple[Step, ...]:
        self._warn_of(self._failures(name, angles, sites))
        return self._steps(name, angles, sites)

    def exchange(self, origin: int, destination: int, *, alone: bool) -> Step:
        self._warn_of(self._failures("cx", (), (origin, destination)))
        return super().exchange(origin, destination, alone=alone)

    def _failed_gate(self, name: str, angles: tuple[float, ...], sites: Sites) -> GateData | None:
        return self._first_failed(self.translate(name, angles, sites), sites)

    def _first_failed(self, natives: Iterable[Native], sites: Sites) -> GateData | None:
        entries = (self._natives[tuple(sites[k] for k in operands)][name] for name, _, operands in natives)
        return next(filter(has_failed, entries), None)

    def _warn_of(self, failed: GateData | None) -> None:
        if failed and self.spec.gate_noise:
            warn(
                f"The run uses {described(failed)} of {self.calibration.name}, a failed gate whose error is "
                f"{failed.error:g}, so its qubits come out random. {self._advice()}"
            )

    def _advice(self) -> str:
        chosen = [f"qpu.{key}" for key in ("data_sites", "comm_sites") if getattr(self.spec, key) is not None]
        if chosen or not self.routes:
            return f"Check your {' and '.join(chosen if self.routes else [*chosen, 'qpu.routing'])}."
        return "Unless you chose the qubits, too few working ones are coupled: use more QPUs or another calibration."

    def custom(self, channel: Channel, sites: Sites) -> tuple[Step, ...]:
        unitary = lindblad.unitary_of(channel)
        if unitary is None:
            raise InputError(
                f"{self.calibration.name} builds gates from its native ones, so a gate must be unitary. "
                "Use `qpu.noise` for any other channel."
            )
        natives = self._rewrite(tuple(map(tuple, unitary.tolist())), sites)
        self._warn_of(self._first_failed(natives, sites))
        return self._as_steps(natives, sites)

    def _translated_steps(self, name: str, angles: tuple[float, ...], sites: Sites) -> tuple[Step, ...]:
        return self._as_steps(self.translate(name, angles, sites), sites)

    def _as_steps(self, natives: Iterable[Native], sites: Sites) -> tuple[Step, ...]:
        return tuple(
            self._step(name, angles, tuple(sites[place] for place in operands))._replace(operands=operands)
            for name, angles, operands in natives
        )

    def _native_step(self, name: str, angles: tuple[float, ...], sites: Sites) -> Step:
        """The ideal gate, as much depolarizing as relaxation leaves unexplained of its error, and that relaxation."""
        entry, spec = self._natives[sites][name], self.spec
        seconds = entry.length or 0.0
        channel = channels.gate(name, angles)
        if spec.gate_noise:
            times = [physics.coherence_times(qubit.t1, qubit.t2) for qubit in map(self._qubit, sites)]
            parts = [channels.relaxation(*each, seconds, spec.thermal_population).matrix for each in times]
            relaxation = Channel.from_matrix(parts[0] if len(parts) == 1 else np.kron(*parts).astype(float))
            depolarizing = channels.depolarizing(_depolarizing_strength(entry.error, relaxation), len(sites))
            if self._driven:  # depolarizing commutes with the ideal gate, so it may as well come first
                channel = depolarizing.then(physics.driven_gate(spec, name, angles, self.decays(sites), seconds))
            else:
                channel = channel.then(depolarizing).then(relaxation)
        return Step(channel, (), picoseconds(seconds), ages=False)

    def reset(self, site: int) -> tuple[Step, ...]:
        self._qubit(site)
        entry = self.calibration.gates.get(("reset", (site,)))
        duration = picoseconds(self.kind(site)("time_reset") or (entry.length if entry else None) or 0.0)
        channel = channels.reset(self.kind(site)("error_reset"))
        if self.spec.gate_noise and (decay := self.decay(site)):
            channel = channel.then(decay.after(duration / PICOSECONDS))
        return (Step(channel, (0,), duration, ages=False),)

    def delay(self, site: int, duration: int) -> Step | None:
        """An explicit delay relaxes its qubit even where waiting does not, as in Aer."""
        decay = self.decay(site) if self.spec.delays_relax and not self.spec.idle_noise else None
        return Step(decay.after(duration / PICOSECONDS), (0,), duration, ages=False) if decay else None

    def readout(self, site: int) -> Readout:
        qubit = self._qubit(site)
        flips = (qubit.flip_0, qubit.flip_1)
        if qubit.flip_0 is None or qubit.flip_1 is None or self.spec.symmetric_readout:
            known = [flip for flip in flips if flip is not None]
            if qubit.readout_error is None and len(known) < 2 and self.spec.readout_noise:
                raise InputError(
                    f"Qubit {site} of {self.calibration.name} has no readout_error, so it cannot be measured. "
                    "Add the entry, or set qpu.readout_noise=false."
                )
            flips = (sum(known) / 2 if qubit.readout_error is None else qubit.readout_error,) * 2
        flip_0, flip_1 = (flip if flip and self.spec.readout_noise else 0.0 for flip in flips)
        if is_dead_readout(flip_0, flip_1):
            warn(
                f"The run measures qubit {site} of {self.calibration.name}, whose readout is dead: it misreads "
                f"{flip_0:.0%} of 0s and {flip_1:.0%} of 1s. {self._advice()}"
            )
        return Readout(flip_0, flip_1, picoseconds(qubit.readout_length or 0.0), ages=False)

    def decay(self, site: int) -> Decay | None:
        if site not in self._decays:
            qubit = self.calibration.qubits[site]
            self._decays[site] = physics.decay_of(self.spec, qubit.t1, qubit.t2) if qubit.operational else None
        return self._decays[site]

    def memory(self, site: int) -> Memory:
        return self._site_memories(site)

    def _memory(self, site: int) -> Memory:
        qubit = self.calibration.qubits[site]
        return Memory.of(self.spec, self.kind(site), qubit.t1, qubit.t2) if qubit.operational else Memory(None, None)

    def idle(self, site: int, duration: int) -> Channel | None:
        decay = self.decay(site) if self.spec.idle_noise else None
        return decay.after(duration / PICOSECONDS) if decay else None


def _depolarizing_strength(error: float | None, relaxation: Channel) -> float:
    """The depolarizing that, with the relaxation, makes up an average gate infidelity, within physical bounds."""
    squared = len(relaxation.matrix)
    dimension = math.isqrt(squared)
    fidelity = (float(np.trace(relaxation.matrix)) / dimension + 1) / (dimension + 1)
    if error is None or error <= 1 - fidelity or dimension * fidelity <= 1:
        return 0.0
    missing = max(min(error, dimension / (dimension + 1)) - (1 - fidelity), 0.0)
    return min(dimension * missing / (dimension * fidelity - 1), squared / (squared - 1))
