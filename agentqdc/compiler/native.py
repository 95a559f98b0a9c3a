"""Fitting programs to calibrated QPUs: a physical qubit for each qubit, SWAPs from Qiskit's SABRE, and native gates.

A QPU translates and routes by itself whatever is left, such as the gates that involve a communication qubit.
"""

from __future__ import annotations

import dataclasses
import heapq
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import networkx as nx

from agentqdc.compiler import program as ir
from agentqdc.compiler.compilation import Compilation, Program
from agentqdc.compiler.program import Exchange, Gate, Instruction
from agentqdc.errors import InputError
from agentqdc.hardware.calibration.model import Sites
from agentqdc.hardware.devices.calibrated import CalibratedDevice
from agentqdc.hardware.devices.couplings import Health, readout_error
from agentqdc.hardware.devices.kinds import device_for
from agentqdc.hardware.qpu_spec import QPUSpec
from agentqdc.quantum.gates import GATES

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_CONTROLLED = frozenset({"cx", "cy", "cz", "cp", "rzz"})
"""The two-qubit gates that every scheme can carry between QPUs."""
_SEED = 7
_TRIALS = 8
"""Fixed, since Qiskit's default follows the number of processors, and the layout would follow that."""
_WORTH_MOVING = 0.05
"""The gain in the chance of success for which a circuit's own qubit numbers are given up."""

Layout = dict[int, int]
"""Each qubit's site."""


def kept_gates(specs: Sequence[QPUSpec]) -> set[str]:
    """The two-qubit gates that all these QPUs have natively, by a drive or by figures, and that must stay whole."""
    natives = [{name for name, _ in (spec.calibration.gates if spec.calibration else spec.drives)} for spec in specs]
    natives = [names | spec.named_gates for names, spec in zip(natives, specs, strict=True)]
    kept = {name for name, rule in GATES.items() if rule.qubits == 2 and all(name in each for each in natives)}
    return kept if len(specs) == 1 else kept & _CONTROLLED


def fit(compilation: Compilation, specs: Mapping[str, QPUSpec]) -> Compilation:
    """The same work, with the program of each calibrated QPU laid out, routed and translated."""
    fitted = {
        name: _Fitting(name, program, device).program()
        for name, program in compilation.programs.items()
        if specs[name].calibration and isinstance(device := device_for(specs[name]), CalibratedDevice)
    }
    return dataclasses.replace(compilation, programs=compilation.programs | fitted) if fitted else compilation


class _Fitting:
    """One program on one device."""

    def __init__(self, name: str, program: Program, device: CalibratedDevice) -> None:
        self._name = name
        self._program = program
        self._device = device
        self._is_linked = any(map(ir.uses_link, program.instructions))
        # A gate can be planned until one of its qubits has left: nobody knows to which site that will return.
        present = set(program.qubits)
        self._planned: dict[int, Gate] = {}
        self._used: dict[int, None] = {}
        for place, step in enumerate(ir.within(program.instructions)):
            self._used |= dict.fromkeys(qubit for qubit in step.qubits if qubit in present)
            if isinstance(step, ir.TeleportOut):
                present.discard(step.qubit)
            elif isinstance(step, Gate) and present.issuperset(step.qubits):
                self._planned[place] = step
        self._pairs = {place: gate.qubits for place, gate in self._planned.items() if len(gate.qubits) == 2}
        # Each turn of a loop must find the qubits where the last did, so the QPU routes its gates there and back.
        sizes = (sum(1 for _ in ir.within([step])) for step in program.instructions)
        self._places = list(itertools.accumulate(sizes, initial=0))[:-1]
        self._routed = {place: self._pairs[place] for place in self._places if place in self._pairs}

    def program(self) -> Program:
        layout, region = self._lay_out()
        swaps = self._swaps(layout, region) if self._device.routes else {}
        sites = tuple(layout[qubit] for qubit in self._program.qubits)
        return dataclasses.replace(self._program, instructions=tuple(self._rewritten(layout, swaps)), sites=sites)

    def _lay_out(self) -> tuple[Layout, set[int]]:
        """Where the qubits start, and the sites within which they may be moved."""
        device, spec, qubits = self._device, self._device.spec, self._program.qubits
        if self._is_linked or spec.data_sites is not None:
            sites = list(device.data_sites)
        else:
            sites = list(range(len(device.calibration.qubits)))
        if len(qubits) > len(sites):
            aside = f", besides {len(device.comm_sites)} that link" if self._is_linked else ""
            raise InputError(
                f"{self._name} needs {len(qubits)} data qubits, but has {len(sites)} on {device.calibration.name}"
                f"{aside}. Add QPUs{', or list more qpu.data_sites' if spec.data_sites else ''}."
            )
        layout = dict(zip(qubits, sites, strict=False))
        if spec.data_sites is not None:
            listed = set(sites)
            if listed and nx.is_connected(device.couplings.direct.subgraph(listed)):
                return layout, listed
            return layout, listed | self._readable(device.graph) - set(device.comm_sites if self._is_linked else ())
        if self._is_linked:  # stay beside the qubits that link, and put nearest those that use them most
            visits = [
                qubit
                for step in ir.within(self._program.instructions)
                if self._meets_link(step)
                for qubit in step.qubits
            ]
            counts = dict.fromkeys(qubits, 0)
            for qubit in filter(counts.__contains__, visits):
                counts[qubit] += 1
            return dict(zip(sorted(qubits, key=lambda qubit: -counts[qubit]), sites, strict=False)), set(
                layout.values()
            )
        if not device.routes:
            return layout, set()
        if not self._can_keep(layout):
            return self._chosen_layout(sites)
        if not self._is_native(layout) and (error := self._error(layout)) > _WORTH_MOVING:
            chosen, region = self._chosen_layout(sites)
            if self._error(chosen) < error - _WORTH_MOVING:
                return chosen, region
        return layout, set()

    def _placed(self, layout: Layout) -> list[tuple[str, Sites]]:
        return [(gate.name, tuple(layout[qubit] for qubit in gate.qubits)) for gate in self._planned.values()]

    def _is_native(self, layout: Layout) -> bool:
        return all(self._device.is_native(*gate) for gate in self._placed(layout))

    def _error(self, layout: Layout) -> float:
        """Roughly the chance that a readout or a two-qubit gate goes wrong. It is 1 if SWAPs are needed."""
        graph, qubits = self._device.graph, self._device.calibration.qubits
        errors = [readout_error(qubits[layout[qubit]]) or 0.0 for qubit in self._used]
        for first, second in self._pairs.values():
            errors.append(graph.get_edge_data(layout[first], layout[second], {"error": 1.0})["error"])
        return 1 - math.prod(1 - error for error in errors)

    def _readable(self, sites: Iterable[int]) -> set[int]:
        return {site for site in sites if self._device.couplings.health(site) < Health.UNREADABLE}

    def _meets_link(self, step: Instruction) -> bool:
        if isinstance(step, Gate):
            return len(step.qubits) == 2 and not set(step.qubits) <= self._used.keys()
        return not isinstance(step, ir.Repeat) and ir.uses_link(step)

    def _can_keep(self, layout: Layout) -> bool:
        """Whether the circuit's own numbers will do: it needs no SWAP and nothing broken, or was transpiled."""
        device, health = self._device, self._device.couplings.health
        if not all(layout[qubit] in device.graph for qubit in self._used):
            return False
        fills_machine = len(layout) == len(device.calibration.qubits)
        if fills_machine and self._is_native(layout):
            return True
        places = {sites for _, sites in self._placed(layout)}
        places |= {(layout[qubit],) for qubit in (self._used if fills_machine else layout)}
        return all(health(*sites) <= Health.POOR for sites in places)

    def _chosen_layout(self, sites: list[int]) -> tuple[Layout, set[int]]:
        """The best place that needs no SWAP, or else SABRE's choice. Qubits with no partner take what is left."""
        from qiskit.transpiler import passes

        device, partners = self._device, nx.Graph(list(self._pairs.values()))
        joined = sorted(partners)
        part = device.couplings.best_part(len(joined), Health.POOR)
        if len(joined) > len(part):
            raise InputError(
                f"{self._name} needs {len(joined)} coupled qubits, but the most that {device.calibration.name} "
                f"connects is {len(part)}. Add QPUs."
            )
        layout: Layout = {}
        readable = self._readable(part)
        if 0 < len(joined) <= len(readable) < len(part):  # dead readouts lie between, so the QPU swaps across and back
            start = min(device.couplings.best_part(1, Health.POOR, without=set(sites) - part))
            layout = dict(zip(joined, device.couplings.outwards(start, readable), strict=False))
        elif joined:
            circuit = self._skeleton({qubit: k for k, qubit in enumerate(joined)}, len(joined))
            order, found = sorted(part), dict[str, Any]()
            if max(dict(partners.degree).values()) <= max(dict(device.graph.degree).values()):
                perfect = passes.VF2Layout(target=self._target(order), seed=_SEED, call_limit=10**5, max_trials=2500)
                perfect(circuit, found)
            if found.get("layout") is None:
                # SABRE counts SWAPs and knows nothing of errors, so it is given good qubits only.
                order = _best_region(device, part, len(joined), len(self._pairs))
                trials = {"swap_trials": _TRIALS, "layout_trials": _TRIALS}
                passes.SabreLayout(self._target(order), seed=_SEED, skip_routing=True, **trials)(circuit, found)
            layout = {qubit: order[found["layout"][circuit.qubits[k]]] for k, qubit in enumerate(joined)}
        others = [qubit for qubit in dict.fromkeys([*self._used, *self._program.qubits]) if qubit not in layout]
        spare = sorted(set(sites) - set(layout.values()), key=lambda site: (device.couplings.health(site), site))
        return layout | dict(zip(others, spare, strict=False)), set(layout.values())

    def _swaps(self, layout: Layout, region: set[int]) -> dict[int, list[tuple[int, int]]]:
        """The pairs of sites to swap before each instruction that needs any."""
        graph = self._device.couplings.direct
        if all(graph.has_edge(layout[first], layout[second]) for first, second in self._routed.values()):
            return {}
        joined = {qubit for pair in self._routed.values() for qubit in pair}
        held = {layout[qubit] for qubit in joined}
        region = next((part for part in nx.connected_components(graph.subgraph(region)) if held <= part), set())
        if not region:
            return {}
        from qiskit.transpiler import passes

        order = sorted(region)
        circuit = self._skeleton({qubit: order.index(layout[qubit]) for qubit in joined}, len(order), in_order=True)
        routed = passes.SabreSwap(self._target(order), heuristic="decay", seed=_SEED, trials=_TRIALS)(circuit)
        swaps: dict[int, list[tuple[int, int]]] = {}
        places = iter(self._routed)
        place = next(places)
        for step in routed.data:
            if step.name == "swap":
                first, second = (order[routed.find_bit(qubit).index] for qubit in step.qubits)
                swaps.setdefault(place, []).append((first, second))
            else:
                place = next(places, -1)
        return swaps

    def _skeleton(self, numbers: Mapping[int, int], width: int, *, in_order: bool = False) -> QuantumCircuit:
        """The two-qubit gates alone. A bit that they all share keeps their order, on which other QPUs rely."""
        from qiskit import QuantumCircuit
        from qiskit.circuit import Instruction as Opaque

        circuit, gate = QuantumCircuit(width, 1), Opaque("pair", 2, 1, [])
        for first, second in (self._routed if in_order else self._pairs).values():
            if in_order:
                circuit.append(gate, [numbers[first], numbers[second]], [0], copy=False)
            else:
                circuit.cx(numbers[first], numbers[second])
        if not in_order:
            for qubit in range(width):
                circuit.id(qubit)  # stands for the readout, so that a good one counts
        return circuit

    def _target(self, sites: Sequence[int]) -> Any:
        """These sites, numbered from 0, with the errors by which Qiskit scores a layout."""
        from qiskit.circuit.library import CXGate, IGate
        from qiskit.transpiler import InstructionProperties, Target

        graph, numbers = self._device.graph.subgraph(sites), {site: k for k, site in enumerate(sites)}
        sound = [edge for edge in graph.edges if self._device.couplings.health(*edge) < Health.BROKEN]
        for edges in (sound, list(self._device.couplings.direct.subgraph(sites).edges), list(graph.edges)):
            if len({site for edge in edges for site in edge}) == len(sites) and nx.is_connected(nx.Graph(edges)):
                break
        target = Target(num_qubits=len(sites))
        couplings = {
            (numbers[first], numbers[second]): InstructionProperties(error=min(graph[first][second]["error"], 0.8))
            for edge in edges
            for first, second in (edge, edge[::-1])
        }
        target.add_instruction(CXGate(), couplings)
        errors = [readout_error(self._device.calibration.qubits[site]) for site in sites]
        readouts = {
            (k,): InstructionProperties(error=0.5 if error is None else min(error, 0.5))
            for k, error in enumerate(errors)
        }
        target.add_instruction(IGate(), readouts)
        return target

    def _rewritten(self, layout: Layout, swaps: Mapping[int, Sequence[tuple[int, int]]]) -> Iterator[Instruction]:
        device, site_of = self._device, dict(layout)
        holder = {site: qubit for qubit, site in layout.items()}
        last = dict(holder)  # whoever left a site must be gone before another comes, also when gates overlap
        for place, step in zip(self._places, self._program.instructions, strict=True):
            for first, second in swaps.get(place, ()):
                if moves := {first + second - site: holder.pop(site) for site in (first, second) if site in holder}:
                    yield Exchange((first, second), tuple(dict.fromkeys(last[s] for s in (first, second) if s in last)))
                    holder |= moves
                    last |= moves
                    site_of |= {qubit: site for site, qubit in moves.items()}
            gate = self._planned.get(place)
            sites = tuple(site_of[qubit] for qubit in gate.qubits) if gate else ()
            if gate is None or (len(sites) == 2 and not device.couplings.direct.has_edge(*sites) and device.routes):
                yield step
                continue
            if len(sites) == 2 and len(device.path(*sites)) > 2:
                raise InputError(f"{self._name} cannot do `{gate}`: {device.why_not(sites)}, and qpu.routing is false.")
            for name, angles, operands in device.translate(gate.name, gate.angles, sites):
                yield Gate(name, tuple(gate.qubits[k] for k in operands), angles, gate.when)


def _best_region(device: CalibratedDevice, part: set[int], size: int, gates: int) -> list[int]:
    """Connected sites of little error for so many gates: the best of the regions grown greedily from each site."""
    costs = {
        site: {other: edge["cost"] for other, edge in device.graph[site].items() if other in part} for site in part
    }
    readouts = {  # a short memory shows in no gate's error, so any flaw of a qubit counts extra
        site: (readout_error(device.calibration.qubits[site]) or 0.0) + _WORTH_MOVING * device.couplings.health(site)
        for site in part
    }
    uses = 2 * gates / size  # of each coupling, SWAPs included

    def grown(start: int) -> tuple[float, list[int]]:
        total, region, border = 0.0, set[int](), [(readouts[start], start)]
        while len(region) < size:
            cost, site = heapq.heappop(border)
            if site not in region:
                total += cost
                region.add(site)
                for other, error in costs[site].items():
                    heapq.heappush(border, (uses * error + readouts[other], other))
        return total, sorted(region)

    return min(map(grown, sorted(part)[:: 1 + len(part) // 200]))[1]
