"""Reading OpenQASM 2 with Qiskit's loader."""

import re
from typing import Any

from qiskit import QuantumCircuit, qasm2
from qiskit.circuit import Delay, Gate, Reset, library

from agentqdc.compiler.openqasm.sizes import registers
from agentqdc.compiler.openqasm.source import Source, blank
from agentqdc.compiler.openqasm.timing import seconds
from agentqdc.errors import InputError

_DEFINED = re.compile(r"\bgate\s+(\w+)")
_OPAQUE = re.compile(r"\bopaque\s+(\w+)[^;]*;")


def load_version_2(source: Source, dt: float | None) -> QuantumCircuit:
    own = set(_DEFINED.findall(source.code)) | {name for _, name, _ in registers(source.code)}
    code, opaque = source.code, set(_OPAQUE.findall(source.code))

    # Every standard gate is there with or without an include, unless the file gives the name a meaning of its own.
    known: dict[str, tuple[int, int, Any]] = {
        name: (len(gate.params), gate.num_qubits, gate.base_class)
        for name, gate in library.get_standard_gate_name_mapping().items()
        if isinstance(gate, Gate) and gate.num_qubits
    }
    known |= {
        gate.name: (gate.num_params, gate.num_qubits, gate.constructor) for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS
    }
    # Qiskit exports each further length of delay under a new name.
    delays = {"delay", *(name for name in opaque if re.fullmatch(r"delay_\d+", name))}
    known |= dict.fromkeys(delays, (1, 1, lambda steps: Delay(seconds(steps, "dt", dt), "s")))
    known |= {name: (0, 1, Reset) for name in opaque if name.startswith("reset_")}
    # The loader mistakes later gates for each other if a built-in one is also declared opaque.
    code = _OPAQUE.sub(lambda declared: blank(declared) if declared[1] in known else declared[0], code)
    standard = [qasm2.CustomInstruction(name, *rule, builtin=True) for name, rule in known.items() if name not in own]
    try:
        circuit = qasm2.loads(
            code, include_path=(), custom_instructions=standard, custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL
        )
    except InputError as error:
        raise source.error(_line_of(r"delay\w*\s*\(\s*[\d.]", code), str(error)) from None
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # the loader is in Rust, whose panics are not Exceptions
        text = str(getattr(error, "message", error))
        place = re.match(r"<input>:(\d+),\d+: (.*)", text, re.DOTALL)
        line, cause = (int(place[1]), place[2]) if place else (None, text)
        raise source.error(line, f"not valid OpenQASM 2: {cause}.") from None
    if "delay" in code and "delay" in circuit.count_ops() and "delay" not in own:
        circuit.metadata["notes"] = [f"{source.name}: OpenQASM 2's delays have no unit. They were taken to be in dt."]
    return circuit


def _line_of(pattern: str, code: str) -> int | None:
    found = re.search(pattern, code)
    return code.count("\n", 0, found.start()) + 1 if found else None
