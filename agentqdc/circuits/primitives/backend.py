"""A data centre as a Qiskit backend."""

from __future__ import annotations

import uuid
from collections.abc import Iterable, Mapping
from typing import Any

from qiskit import QuantumCircuit
from qiskit import circuit as qc
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2, Options
from qiskit.result import Result
from qiskit.transpiler import Target

from agentqdc import limits
from agentqdc.circuits.primitives.jobs import BackendJob
from agentqdc.circuits.primitives.keywords import BINDING, Keywords
from agentqdc.circuits.primitives.shots import DEFAULT_SHOTS, SHOT_FIGURES, take_shots
from agentqdc.compiler.native import kept_gates
from agentqdc.errors import InputError
from agentqdc.quantum.gates import GATES
from agentqdc.units import count
from agentqdc.version import __version__

_CONTROL_FLOW = {
    "if_else": qc.IfElseOp,
    "while_loop": qc.WhileLoopOp,
    "for_loop": qc.ForLoopOp,
    "switch_case": qc.SwitchCaseOp,
    "break_loop": qc.BreakLoopOp,
    "continue_loop": qc.ContinueLoopOp,
    "box": qc.BoxOp,
}


class Backend(BackendV2):  # type: ignore[misc]
    """A data centre for circuits of up to so many ``qubits``, as Qiskit's ``BackendV2``.

    The keywords are those of :func:`run`. The transpiler sees all qubits as coupled, since the data centre
    carries a gate between any two.
    """

    def __init__(self, qubits: int, **keywords: Any) -> None:
        qubits = count("qubits", qubits, most=limits.QUBITS)
        self._keywords = Keywords("Backend", keywords, qubits)
        super().__init__(name="agentqdc", description="A simulated quantum data centre", backend_version=__version__)
        self.set_options(shots=self._keywords.given.get("shots", DEFAULT_SHOTS), seed_simulator=keywords.get("seed"))
        specs = list(self._keywords.centre.sized_for(qubits).qpus.values())
        steps = {spec.time_step for spec in specs}
        self._target = Target(num_qubits=qubits, dt=steps.pop() if len(steps) == 1 else None)
        single = [name for name, rule in GATES.items() if rule.qubits == 1]
        double = sorted({"cx", *kept_gates(specs)}) if qubits > 1 else []
        standard = get_standard_gate_name_mapping()
        for name in (*single, *double, "measure", "reset", "delay"):
            self._target.add_instruction(standard[name])
        for name, kind in _CONTROL_FLOW.items():
            self._target.add_instruction(kind, name=name)

    @property
    def target(self) -> Target:
        return self._target

    @property
    def max_circuits(self) -> None:
        return None

    @classmethod
    def _default_options(cls) -> Options:
        return Options(shots=DEFAULT_SHOTS, memory=False, seed_simulator=None)

    def run(self, run_input: QuantumCircuit | Iterable[QuantumCircuit], **options: Any) -> BackendJob:
        """Run circuits. The options are ``shots``, ``memory``, ``seed_simulator``, and the keywords of :func:`run`."""
        memory = options.pop("memory", self.options.memory)
        if (seed := options.pop("seed_simulator", None)) is not None:
            options["seed"] = seed
        keywords = keywords_of("Backend.run", self, options)
        shots, seeds = count("shots", keywords.given.get("shots", DEFAULT_SHOTS), most=limits.SHOTS), keywords.seeds()
        is_many = isinstance(run_input, Iterable) and not isinstance(run_input, QuantumCircuit | str)
        experiments = [
            _experiment(circuit, keywords.for_circuit(circuit), shots, next(seeds), memory)
            for circuit in (run_input if is_many else [run_input])
        ]
        about = {"backend_name": self.name, "backend_version": __version__, "job_id": str(uuid.uuid4())}
        return BackendJob(self, Result.from_dict({**about, "success": True, "results": experiments}))


def keywords_of(owner: str, backend: Backend | None, own: Mapping[str, Any]) -> Keywords:
    """Those of a backend, if there is one, and then those that are given here."""
    if backend is None:
        return Keywords(owner, own)
    if not isinstance(backend, Backend):
        raise InputError(
            f"{owner} takes an agentqdc.Backend or the keywords of run, not {type(backend).__name__}. "
            "For QPUs like a device of Qiskit's, give hardware=device."
        )
    inherited = backend._keywords.given | {"shots": backend.options.shots, "seed": backend.options.seed_simulator}  # noqa: SLF001
    return Keywords(owner, inherited | {k: value for k, value in own.items() if value is not None}, backend.num_qubits)


def _experiment(
    circuit: QuantumCircuit, keywords: Mapping[str, Any], shots: int, seed: int, memory: bool
) -> dict[str, Any]:
    if circuit.parameters:
        names = ", ".join(each.name for each in circuit.parameters[:8]) + ", ..." * (circuit.num_parameters > 8)
        raise InputError(f"The circuit has unbound parameters: {names}. {BINDING}")
    result, strings, order = take_shots(circuit, keywords, shots, seed)
    data: dict[str, Any] = {}
    if circuit.num_clbits and result.counts:
        codes = [hex(int(string, 2)) for string in strings]
        data["counts"] = dict(zip(codes, result.counts.values(), strict=True))
        if memory:
            data["memory"] = [codes[place] for place in order]
    header = {"name": circuit.name, "memory_slots": circuit.num_clbits, "metadata": circuit.metadata}
    if [bit for register in circuit.cregs for bit in register] == list(circuit.clbits):
        header["creg_sizes"] = [[register.name, register.size] for register in circuit.cregs]
    metadata = {name: getattr(result, name) for name in (*SHOT_FIGURES, "engine", "notes")}
    return {"shots": shots, "success": True, "data": data, "header": header, "seed": seed, "metadata": metadata}
