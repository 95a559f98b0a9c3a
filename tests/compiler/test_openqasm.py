"""OpenQASM as people really write and save it."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit import Parameter
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Clifford, Statevector, random_unitary

import agentqdc
from agentqdc import AgentQDCError, InputError, LimitError
from support import random_circuit

V2 = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'
V3 = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'
BELL = {"00": 0.5, "11": 0.5}
BELL2 = V2 + "// caf\u00e9\nqreg q[2];\nh q[0];\ncx q[0],q[1];\n"
BELL3 = V3 + "/* caf\u00e9 */\nqubit[2] q;\nh q[0];\ncx q[0],q[1];\n"


@pytest.fixture
def outcomes(tmp_path):
    def run(content, name="circuit.qasm"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        result = agentqdc.run(tmp_path / name, hardware="ideal")
        assert result.fidelity == pytest.approx(1)
        return pytest.approx(result.probabilities)

    return run


@pytest.mark.parametrize("text", [BELL2, BELL3])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(outcomes, text, encoding):
    assert outcomes(text.replace("\n", "\r\n").encode(encoding), "circuit.txt") == BELL


@pytest.mark.parametrize("text", [BELL2, BELL3])
@pytest.mark.parametrize("left_out", [[0], [1], [0, 1]])
def test_no_version_line_or_no_include(outcomes, text, left_out):
    assert outcomes("\n".join(line for k, line in enumerate(text.split("\n")) if k not in left_out)) == BELL


@pytest.mark.parametrize("start", [V2 + "qreg q[2];", V3 + "qubit[2] q;"])
def test_later_standard_gates_and_a_files_own_definition(outcomes, start):
    gates = "sx q[0]; sx q[0]; cp(1) q[0],q[1]; rzz(2) q[0],q[1]; u(0,1,2) q[1]; swap q[0],q[1];"
    assert outcomes(start + gates) == {"10": 1}
    assert outcomes(start + "gate swap a,b { cx a,b; } x q[0]; swap q[0],q[1];") == {"11": 1}
    assert outcomes(start + "gate sx a { x a; } sx q[1];") == {"10": 1}


@pytest.mark.parametrize("start", [V2 + "qreg q[2];", V3 + "qubit[2] q;"])
def test_an_include_is_found_beside_the_circuit(outcomes, tmp_path, start):
    (tmp_path / "mine.inc").write_text("// mine\ngate bell a,b { h a; cx a,b; } // the end", encoding="utf-16")
    assert outcomes(start + 'include "mine.inc"; bell q[0],q[1];') == BELL


@pytest.mark.parametrize(
    ("condition", "flipped"),
    [
        ("c[0] == 1", {1, 3}),
        ("0 == c[1]", {0, 1}),
        ("c[0] != 1", {0, 2}),
        ("c[1]", {2, 3}),
        ("!c[1]", {0, 1}),
        ("c == 2", {2}),
        ("c != 2", {0, 1, 3}),
        ("c[0] == 1 && c[1] == 0", {1}),
        ("c[0] || !(c == 0)", {1, 2, 3}),
    ],
)
def test_version_3_conditions(outcomes, condition, flipped):
    text = V3 + "qubit[3] q; bit[2] c; bit d; h q[0]; h q[1]; c[0] = measure q[0]; c[1] = measure q[1];"
    expected = {f"{int(value in flipped)}{value:02b}": 0.25 for value in range(4)}
    assert outcomes(text + f"if ({condition}) x q[2]; d = measure q[2];") == expected


def test_a_register_condition_with_bits_from_another_qpu(outcomes):
    text = V2 + "qreg q[4]; creg c[2]; creg out[1]; h q[0]; h q[1]; measure q[0] -> c[0]; measure q[1] -> c[1];"
    text += "reset q[0]; if (c==2) x q[3]; measure q[3] -> out[0];"
    assert outcomes(text) == {"000": 0.25, "001": 0.25, "110": 0.25, "011": 0.25}
    assert "receive m1 from qpu0" in str(agentqdc.compile(text))


def test_registers_unused_things_barriers_and_loops(outcomes):
    text = V2 + "qreg a[1]; qreg idle[20]; qreg b[1]; creg unused[3]; creg c[3]; x a; barrier a,b; cx a,b;"
    assert outcomes(text + "measure a[0] -> c[0]; measure b[0] -> c[2];") == {"101": 1}
    assert outcomes(V3 + "qubit[2] q; for int i in [1:4] { rx(i*pi/10) q[1]; } delay[5ms] q[0];") == {"10": 1}


def test_constants_and_loop_variables_index_qubits(outcomes):
    text = V3 + "const int n = 4; const float turn = pi / 2; qubit[n] q; bit[n] c; ry(turn) q[0];"
    text += "for int i in [0:n-2] { cx q[i], q[i+1]; } for int i in {0, 2} { for int k in [1:-1:1] x q[i+k]; }"
    assert outcomes(text + "for uint i in [0:n-1] c[i] = measure q[i];") == {"1010": 0.5, "0101": 0.5}


def test_a_qubit_measured_twice_at_the_end_errs_twice():
    text = V2 + "qreg q[1]; creg c[2]; measure q[0] -> c[0]; measure q[0] -> c[1];"
    result = agentqdc.run(text, hardware="ideal", overrides={"qpu.error_measure": 0.1})
    assert result.probabilities == pytest.approx({"00": 0.81, "01": 0.09, "10": 0.09, "11": 0.01})
    assert result.duration == 0


@pytest.mark.parametrize("seed", range(3))
def test_what_qiskit_exports(outcomes, seed):
    dynamic, plain = random_circuit(seed, dynamic=True), random_circuit(seed)
    assert outcomes(qasm3.dumps(dynamic)) == agentqdc.run(dynamic, hardware="ideal").probabilities
    assert outcomes(qasm2.dumps(plain)) == agentqdc.run(plain, hardware="ideal").probabilities


def test_any_instruction_of_a_quantum_circuit():
    circuit = QuantumCircuit(3)
    circuit.initialize([0.6, 0, 0, 0.8j], [0, 2])
    circuit.unitary(random_unitary(4, seed=1), [1, 2])
    circuit.unitary(random_unitary(2, seed=2), [0])
    circuit.append(Clifford.from_label("HS"), [2, 0])
    circuit.mcx([0, 1], 2, ctrl_state=1)
    result = agentqdc.run(circuit, hardware="ideal")
    assert result.probabilities == pytest.approx(Statevector(circuit).probabilities_dict())


def test_switches_and_comparisons():
    circuit = QuantumCircuit(4, 4)
    circuit.h([0, 1])
    circuit.measure([0, 1], [0, 1])
    with circuit.switch(circuit.cregs[0]) as case:
        with case(0, 2):
            circuit.x(2)
        with case(case.DEFAULT):
            circuit.id(2)
    with circuit.if_test(expr.greater_equal(circuit.cregs[0], 2)):
        circuit.x(3)
    circuit.measure([2, 3], [2, 3])
    expected = dict.fromkeys(["0100", "0001", "1110", "1011"], 0.25)
    assert agentqdc.run(circuit, hardware="ideal").probabilities == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("// only this\n", "only comments"),
        (V2, "no qubits"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not a text file"),
        ("OPENQASM 4.0;\n", "versions 2 and 3"),
        (V2 + "qreg q[2];\nfoo q[0];\n", r"circuit\.qasm:4: .*'foo'"),
        (V2 + "qreg q[2];\nh q[5];\n", r"circuit\.qasm:4: .*range"),
        (V3 + "qubit[2] q;\nfoo q[0];\n", r"circuit\.qasm:4: .*'foo'"),
        (V3 + "qubit[2] q\nh q[0];\n", r"circuit\.qasm:4: "),
        (V3 + "qubit q;\nfor i in [0:3] { x q; }", r"circuit\.qasm:4: .*early draft.*for int i in"),
        (V3 + "const n = 3;\nqubit[n] q;", r"circuit\.qasm:3: .*early draft.*const int n"),
        (V3 + "qubit a[2], b[2];", r"circuit\.qasm:3: .*early draft.*size after the type"),
        (V3 + "gate g(angle[32]: t) a { rx(t) a; }", r"circuit\.qasm:3: .*early draft.*colon"),
        (V2 + 'include "absent.inc";\n', r"circuit\.qasm:3: there is no file"),
        (V2 + "qreg q[2]; opaque magic a,b; magic q[0],q[1];", "'magic' is opaque"),
        (V2 + "qreg q[2]; opaque magic a; magic q[0];", "'magic' is opaque"),
        (V2 + "qreg q[2]; gate g(t) a,b { rx(1/t) a; } g(0) q[0],q[1];", "angle"),
        (V2 + "qreg q[2]; rx(1e999) q[0];", "not finite"),
        (V3 + "input float theta; qubit q; rx(theta) q;", "unbound parameters: theta"),
    ],
)
def test_a_wrong_file_is_refused_by_name(outcomes, text, message):
    with pytest.raises(InputError, match=message):
        outcomes(text)


def test_greek_letters_tell_version_3(outcomes):
    assert outcomes("qreg q[2]; gate turn(\u03b8) a { U(\u03b8, 0, 0) a; } turn(\u03c0/2) q[0]; CX q[0], q[1];") == BELL


def test_an_unbound_quantum_circuit_is_refused():
    circuit = QuantumCircuit(2)
    circuit.rx(Parameter("theta"), 0)
    with pytest.raises(InputError, match="unbound parameters: theta"):
        agentqdc.run(circuit)


def doubling(levels, calls=2):
    return (
        "gate g0 a,b { cx a,b; }"
        + "".join(f"gate g{k} a,b {{ {f'g{k - 1} a,b; ' * calls}}}" for k in range(1, levels + 1))
        + f"g{levels} q[0],q[1];"
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (V2 + "qreg q[1000000000];", "qubits; the limit"),
        (V3 + "qubit[100000*100000] q;", "qubits; the limit"),
        (V3 + "h $999999999;", "qubits; the limit"),
        (V2 + "qreg q[1]; creg c[1000000000];", "classical bits; the limit"),
        (V2 + "qreg q[2];" + doubling(40), "gates; the limit"),
        (V3 + "qubit[2] q;" + doubling(40), "gates; the limit"),
        (V3 + "qubit q; for int i in [0:1000000000000] { h q; }", "gates; the limit"),
        (V2 + "qreg q[10000];" + "h q;" * 1000, "gates; the limit"),
        (V3 + "qubit[10000] q;" + "h q;" * 1000, "gates; the limit"),
        (V2 + "qreg q[2];" + doubling(500, calls=1), "nested"),
        (V3 + "qubit q; bit c;" + "if (c) {" * 500 + "}" * 500, "nested"),
        (V3 + "qubit q; rx(" + "(" * 5000 + "1" + ")" * 5000 + ") q;", "nested"),
        (V2 + 'include "circuit.qasm";', "include itself"),
    ],
    ids=lambda value: value[-25:],
)
def test_limits(outcomes, text, message):
    with pytest.raises(LimitError, match=message):
        outcomes(text)


WORDS = (
    "qreg q[2]; creg c[2]; qubit[2] bit q c q[0] q[1] c[0] h cx rx(pi) measure -> = if (c==1) gate { } , ; ; ; reset"
)


@given(st.sampled_from([V2, V3, ""]), st.lists(st.sampled_from(WORDS.split()) | st.text(max_size=2), max_size=14))
def test_any_text_is_compiled_or_refused(start, words):
    try:
        assert agentqdc.compile(f"{start}qreg r[2];\n{' '.join(words)}").circuit.qubits >= 2
    except AgentQDCError as error:
        assert "OpenQASM text" in str(error)
