"""The circuits of the study ``circuits``: MQT Bench's, a few from Qiskit's library, or a folder of OpenQASM files."""

import functools
import importlib.metadata
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import library

from agentqdc.compiler.openqasm import CircuitSource, load_circuit
from agentqdc.errors import InputError
from agentqdc.files import FilePath
from agentqdc.sweeps import extras
from agentqdc.sweeps.fingerprint import fingerprints
from agentqdc.sweeps.point import Row, digest
from agentqdc.sweeps.values import circuit_files

THESIS_QUBITS = 5
_MQT = (
    "ae", "dj", "ghz", "graphstate", "grover", "qaoa", "qft", "qftentangled", "qnn", "qpeexact", "qpeinexact", "qwalk",
    "randomcircuit", "vqe_real_amp", "vqe_su2", "vqe_two_local", "wstate",
)  # fmt: skip
_MQT_SCALED = ("dj", "qnn", "qft", "qaoa", "vqe_real_amp", "vqe_two_local")
_LIBRARY = ("ghz", "su2-linear", "su2-full", "qft")


class CircuitSet(NamedTuple):
    circuits: list[Row]
    origin: str
    from_user: bool = False


def circuit_set(folder: FilePath | None, quick: bool) -> CircuitSet:
    if folder is not None:
        return CircuitSet(_from_folder(folder), f"the files in {folder}", from_user=True)
    if quick:
        return CircuitSet(_from_library(), "a few built with Qiskit's library, in place of MQT Bench's")
    circuits = _from_mqt_bench()
    origin = f"those of {circuits[0]['source']}; the thesis used 22 from an older release, which differ in detail"
    return CircuitSet(circuits, origin)


def _from_mqt_bench() -> list[Row]:
    """The thesis's kinds of circuit that MQT Bench still has, and some of them in other sizes."""
    extras.require("mqt", "Without --quick or --circuits, this study")
    source = f"mqt.bench {importlib.metadata.version('mqt.bench')}"
    return _described(source, _MQT, [THESIS_QUBITS]) + _described(source, _MQT_SCALED, [3, 4, 6, 7, 8])


def _from_library() -> list[Row]:
    return _described("qiskit", _LIBRARY, [THESIS_QUBITS]) + _described("qiskit", ["qft"], [3])


def _described(source: str, names: Iterable[str], sizes: list[int]) -> list[Row]:
    return [{"circuit": name, "qubits": size, "source": source} for name in names for size in sizes]


def _from_folder(folder: FilePath) -> list[Row]:
    """Files whose names differ only in a last number are one circuit in several sizes."""
    if not os.path.isdir(folder):
        raise InputError(f"There is no folder {os.fspath(folder)}. Give a folder of .qasm files.")
    found = []
    for path in map(Path, circuit_files(folder, Path())):
        name = re.sub(r"(?<=[^\W\d_])[-_]?n?\d+$", "", path.stem)
        contents = digest(list(fingerprints([path]).values()))[:16]
        qubits = load_circuit(path).num_qubits
        if qubits < 2:
            raise InputError(
                f"{path} has fewer than two qubits, so two QPUs cannot share it. Take it out of the folder."
            )
        found.append({"circuit": name, "qubits": qubits, "source": os.path.abspath(path), "contents": contents})
    return found


def build(circuit: str, qubits: int, source: str) -> CircuitSource:
    if os.path.isabs(source):
        return Path(source)
    return _library_circuit(circuit, qubits) if source == "qiskit" else _mqt_circuit(circuit, qubits)


@functools.lru_cache(maxsize=8)
def _mqt_circuit(name: str, qubits: int) -> QuantumCircuit:
    from mqt.bench import BenchmarkLevel, get_benchmark

    # Of these, only the graph state is drawn afresh unless it has a seed.
    return get_benchmark(name, BenchmarkLevel.INDEP, qubits, **({"seed": 10} if name == "graphstate" else {}))


def _library_circuit(name: str, qubits: int) -> QuantumCircuit:
    circuit = QuantumCircuit(qubits)
    if name.startswith("su2"):
        ansatz = library.efficient_su2(qubits, entanglement=name.removeprefix("su2-"), reps=3)
        return ansatz.assign_parameters(np.random.default_rng(0).uniform(0, 2 * np.pi, ansatz.num_parameters))
    if name == "qft":
        circuit.append(library.QFTGate(qubits), range(qubits))
        return circuit
    circuit.h(0)
    circuit.cx(range(qubits - 1), range(1, qubits))
    return circuit
