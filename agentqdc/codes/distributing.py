"""A code compiled for a data centre, and the noisy circuit that one run of its agents leaves."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import statistics
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import stim

from agentqdc.circuits.centre import Centre
from agentqdc.circuits.job import Job, compile_for
from agentqdc.circuits.options import CentreOptions
from agentqdc.codes.following import Report, follow_code
from agentqdc.codes.lowering import Lowered
from agentqdc.codes.placing import placed
from agentqdc.compiler import program as ir
from agentqdc.compiler.compilation import Program
from agentqdc.engines.stabilizer.export import Export, Place
from agentqdc.engines.stabilizer.twirling import Twirler
from agentqdc.errors import LimitError
from agentqdc.quantum.bits import bit_wire
from agentqdc.quantum.channel import Kind
from agentqdc.quantum.graph import Op, Wire
from agentqdc.simulation.model import Processes, Simulation
from agentqdc.simulation.result import record_of
from agentqdc.units import PICOSECONDS

_SPARE_COMM_QUBITS = 8
_JOINED = (
    "Routing has joined a pair to the code's qubits before its check, which a Stim circuit cannot say. "
    "Leave out the protection, set qpu.parallel=false, or use QPUs whose qubits are all coupled."
)


class Run(NamedTuple):
    circuit: stim.Circuit
    records: list[int]
    """For each measurement of the original circuit, its number in this one."""
    checks: int
    """How many of the last detectors are post-selected."""
    duration: float
    rounds: int
    round_time: float
    ebits: int
    sampled: bool
    notes: list[str]


class Distributed:
    def __init__(self, lowered: Lowered, options: CentreOptions) -> None:
        self.lowered = lowered
        self.notes: list[str] = []
        centre = Centre.described_by(options).sized_for(len(lowered.numbers))
        places = placed(lowered, centre, options.placement, optimize=options.optimize)
        options = dataclasses.replace(options, qpus=len(centre.qpus), placement=places, optimize=False)
        self.job = self._compiled(options, centre)
        programs = _with_numbered_pairs(self.job.compilation.programs)
        self._protocols = {qpu: functools.partial(follow_code, program=each) for qpu, each in programs.items()}

    def _compiled(self, options: CentreOptions, centre: Centre) -> Job:
        """1tp and 2tp leave a qubit in a communication qubit, so a code needs more of those than a preset has."""
        circuit, scheme = self.lowered.circuit, options.scheme
        is_tidy = isinstance(scheme, str) and scheme.strip().lower() in ("cat", "tp-safe")
        if is_tidy or centre.fixes_comm_qubits or centre.hardware.qpu.calibration:
            return compile_for(circuit, options)

        def having(number: int) -> Job:
            overrides = {**(options.overrides or {}), "qpu.comm_qubits": number}
            return compile_for(circuit, dataclasses.replace(options, overrides=overrides))

        needed = max(
            each.comm_qubits() for each in having(circuit.qubits + _SPARE_COMM_QUBITS).compilation.programs.values()
        )
        if needed <= centre.hardware.qpu.comm_qubits:
            return compile_for(circuit, options)
        self.notes.append(
            f"This scheme leaves qubits in communication qubits, so each QPU was given {needed} of those."
        )
        return having(needed)

    def run(self, seed: int, processes: Processes = False) -> Run:
        simulation = Simulation(self.job.network, self._protocols, seed=seed, engine="stabilizer", trace=False)
        try:
            result = simulation.run(processes=processes)
        except LimitError as error:
            routes = any(spec.model in ("calibrated", "nv") for spec in self.job.network.qpus.values())
            raise (LimitError(_JOINED) if routes and self.job.is_protected else error) from None
        reports = [Report(*result.returns[qpu]) for qpu in self._protocols]
        ops = record_of(result).graph()
        bits = {number: bit_wire(bit) or 0 for report in reports for number, bit in report.bits.items()}
        twirler = Twirler(coherent=True, pairs=True)
        text, records, checks = self._exported(ops, reports, bits, twirler)
        rounds, round_time = self._rounds(ops, bits)
        return Run(
            stim.Circuit(text),
            records,
            checks,
            result.duration,
            rounds,
            result.duration if round_time is None else round_time,
            result.ebits,
            result.sampled,
            list(twirler.notes),
        )

    def _exported(
        self, ops: list[Op], reports: list[Report], bits: Mapping[int, Wire], twirler: Twirler
    ) -> tuple[str, list[int], int]:
        lowered = self.lowered
        places: dict[int, list[Place]] = {}
        for report in reports:
            for number, points in report.points.items():
                places.setdefault(number, []).extend((wire, (int(time), agent, k)) for wire, time, agent, k in points)
        numbers = [*lowered.numbers, *itertools.islice(itertools.count(self._unused()), len(lowered.ancillas))]
        slots = {wire: numbers[qubit] for report in reports for qubit, wire in report.starts.items()}
        _check_unfolded(ops, slots)
        measured = [each for each in lowered.readings if each.bit is not None]
        export = Export(
            ops,
            twirler,
            slots,
            first_free=self._unused() + len(lowered.ancillas),
            inserts=[(each.text, [places[mark][0] for mark in each.marks]) for each in lowered.inserts],
            misread={bits[each.bit]: each.misread for each in measured if each.bit is not None},
            inverted=[bits[each.bit] for each in measured if each.bit is not None and each.inverted],
        )
        records: list[int] = []
        for cue in lowered.cues:
            if cue.barrier is not None:
                export.write_up_to(places[cue.barrier])
            if cue.inserts:
                export.write([export.inserted[insert] for insert in cue.inserts])
            readings = [lowered.readings[number] for number in cue.readings]
            parities = iter(export.parities([bits[each.bit] for each in readings if each.bit is not None]))
            for reading in readings:
                if reading.bit is not None:
                    records += next(parities).records
                elif reading.insert is not None:
                    records.append(export.inserted[reading.insert].records)
                else:
                    records.append(export.records)
                    export.lines.append(f"MPAD({reading.misread!r}) {int(reading.inverted)}")
                    export.records += 1
            if cue.text:
                export.lines.append(f"{cue.text} {export.targets(records[number] for number in cue.records)}")
        return export.finish(), records, len(export.checks)

    def _unused(self) -> int:
        """The lowest number above those of the circuit's qubits, also of those that only have coordinates."""
        return max(self.lowered.numbers[-1] + 1, int(self.lowered.source.circuit.num_qubits))

    def _rounds(self, ops: list[Op], bits: Mapping[int, Wire]) -> tuple[int, float | None]:
        """How often the most measured qubits are measured, and the mean time from one of those to the next."""
        when = {op.outs[-1]: op.time for op in ops if op.channel.kind == Kind.MEASURE}
        times: dict[int, list[int]] = {}
        for step in self.lowered.circuit.operations:
            if isinstance(step, ir.Measure):
                times.setdefault(step.qubit, []).append(when[bits[step.bit]])
        rounds = max(map(len, times.values()), default=1)
        if rounds == 1:
            return 1, None
        spans = [each[-1] - each[0] for each in times.values() if len(each) == rounds]
        return rounds, statistics.fmean(spans) / (rounds - 1) / PICOSECONDS


def _check_unfolded(ops: list[Op], slots: Mapping[Wire, int]) -> None:
    """Sampling a check replaces the past of all that it touches by a state. That must be of pairs alone."""
    made = {op.outs[0] for op in ops if op.channel.kind == Kind.STATE and len(op.outs) == 1}
    if not made.issuperset(slots):
        raise LimitError(_JOINED)


def _with_numbered_pairs(programs: Mapping[str, Program]) -> dict[str, Program]:
    """Remote gates that overlap cannot just take a link's next pair. Both ends count their uses of it alike."""
    numbers: dict[tuple[tuple[str, ...], int], int] = {}
    numbered = {}
    for qpu, program in programs.items():
        uses, steps = Counter[str](), list(program.instructions)
        for place, step in enumerate(steps):
            if isinstance(step, ir.CatShare | ir.CatJoin | ir.TeleportOut | ir.TeleportIn) and step.pair is None:
                uses[step.peer] += 1
                route = tuple(sorted((qpu, step.peer)))
                number = numbers.setdefault((route, uses[step.peer]), -1 - len(numbers))
                steps[place] = dataclasses.replace(step, pair=ir.Pair(number, route))
            elif isinstance(step, ir.Meet):  # each QPU keeps its own clock, and waits for others only at remote gates
                steps[place] = dataclasses.replace(step, peers=())
        numbered[qpu] = dataclasses.replace(program, instructions=tuple(steps))
    return numbered
