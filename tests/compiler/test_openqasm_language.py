"""The meaning of OpenQASM 3, and of the dialects that other tools write."""

import cmath
import math

import numpy as np
import pytest
from qasm_programs import distribution
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit import Instruction, Parameter, ParameterVector, library
from qiskit.circuit.classical import types
from qiskit.quantum_info import Operator, Pauli
from scipy.linalg import block_diag, expm

import agentqdc
from agentqdc import InputError, LimitError
from agentqdc.compiler.openqasm import load_circuit
from agentqdc.compiler.openqasm.gate_sets import GATES

V3 = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'
HQS = 'OPENQASM 2.0;\ninclude "hqslib1.inc";\n'
TWO = V3 + "qubit[2] q; bit[2] c; "
READ = " c = measure q;"
BELL = {"00": 0.5, "11": 0.5}


def outcomes(source, **options):
    return pytest.approx(agentqdc.run(source, **{"hardware": "ideal", "seed": 1} | options).probabilities)


def notes(text):
    return " ".join(load_circuit(text).metadata.get("notes", []))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (TWO + "gate g(theta, phi) t { ry(theta) t; rz(phi) t; } g(pi, 0.0) q[0]; cx q[0], q[1];" + READ, {"11": 1}),
        (V3 + "qubit[3] q; x q[-2:-1];", {"110": 1}),
        (V3 + "qubit[3] q; let down = q[2:-1:0]; x down[0];", {"100": 1}),
        (TWO + "gate ry(a) t { U(2*a, 0, 0) t; } ry(pi/2) q[0]; ctrl @ ry(pi/2) q[0], q[1];" + READ, {"11": 1}),
        (TWO + "gate h t { x t; } h q[0]; ctrl @ h q[0], q[1];" + READ, {"11": 1}),
        (TWO + "gate f t { U(pi, 0, pi) t; gphase(-pi/2); } h q; ctrl @ f q[0], q[1]; h q;" + READ, {"00": 1}),
        (TWO + "for float t in {1} { rx(t/2*pi) q[0]; }", {"00": 0.5, "01": 0.5}),
        (TWO + "x q[0]; c = measure q; if (c[0] | c[1]) { x q[1]; }" + READ, {"11": 1}),
        (
            TWO + "int d; x q[0]; c[0] = measure q[0]; d = c; switch (d) { case 1 { x q[1]; } default { z q[1]; } }"
            "c[1] = measure q[1];",
            {"11": 1},
        ),
        (TWO + "def pair(qubit l, qubit r) { h l; cx l, r; } pair(q[0], q[1]);" + READ, BELL),
        (V3 + 'qubit[2] q; bit[2] c = "00"; x q[0]; cx q[0], q[1];' + READ, {"11": 1}),
        (TWO + "ry(2 * arccos(sqrt(0.25))) q[0]; cx q[0], q[1];" + READ, {"00": 0.25, "11": 0.75}),
        (V3 + "qubit[2] q; x q[0]; measure q;", {"01": 1}),
        (V3 + "bit[2] c; x $2; c[1] = measure_2 $2; reset_2 $2; c[0] = measure $2;", {"10": 1}),
        (HQS + "qreg q[2]; creg c[2]; h q[0]; cx q[0],q[1]; measure q -> c;", BELL),
        (HQS + "qreg q[2]; creg c[2]; c = 2; if(c>=2) U1q(1/2*2*pi,0) q[0]; measure q[0] -> c[0];", {"11": 1}),
        ("OPENQASM 3.0; qubit[2] q; h q[0]; cnot q[0], q[1];\n#pragma braket result probability\n", BELL),
        (TWO + "h q[0]; c[0] = measure q[0]; if (c[0]) end; x q[1]; c[1] = measure q[1];", {"01": 0.5, "10": 0.5}),
        (TWO + "output uint[3] n; h q;" + READ + "n = 2 * popcount(c) + 1;", {"001": 0.25, "011": 0.5, "101": 0.25}),
        (
            TWO + "int i = 0; while (i < 3 && !c[0]) { h q[0]; c[0] = measure q[0]; i += 1; }",
            {"00": 1 / 8, "01": 7 / 8},
        ),
        (
            TWO + "output bit r; c[0] = true; while (c[0]) { reset q[0]; h q[0]; cx q[0], q[1]; c[0] = measure q[0];"
            "if (c[0]) { x q[1]; } } x q[1]; r = measure q[1];",
            {"1": 1},
        ),
        (  # the number of turns is odd just when q[1] has flipped
            TWO + "def tries(qubit[2] r) -> int { int n; while (true) { n += 1; x r[1]; reset r[0]; h r[0];"
            "bit m = measure r[0]; if (m) return n; } } if (tries(q) % 2 == 1) x q[1];" + READ,
            {"01": 1},
        ),
        (
            TWO + "output uint[2] n; while (n < 3) { reset q; h q[n % 2]; c = measure q; if (c != 0) n += 1; }",
            {"11": 1},
        ),
        (  # phase estimation with one qubit
            V3 + "qubit q; qubit r; output angle[7] c; x r; for int k in [6:-1:0] { reset q; h q; c >>= 1;"
            "pow(2 ** k) @ ctrl @ phase(tau * 93 / 128) q, r; inv @ phase(c) q; h q; c[6] = measure q; }",
            {f"{93:07b}": 1},
        ),
    ],
    ids=lambda value: "",
)
def test_everyday_programs(text, expected):
    assert outcomes(text) == expected


@pytest.mark.parametrize(
    ("setup", "claim"),
    [
        ("", "-7 / 2 == -3 && -7 % 2 == -1 && 2 ** 3 ** 2 == 512 && 2 ** -1 == 0.5 && int(-2.7) == -2"),
        ("uint[4] u = 15; u += 2; int[4] s = 7; s += 1;", "u == 1 && s == -8 && uint[4](s) == 8 && s >> 1 == -4"),
        ('bit[8] a = "10001111";', 'rotl(a, 2) == "00111110" && a << 1 == "00011110" && ~a == "01110000" && a[-1]'),
        ('uint[6] b = 37; b[1:2] = "01";', "b == 35 && popcount(b) == 3 && rotr(b, 1) == 49"),
        (
            "angle[4] a = 7 * (pi / 8); angle[4] b = pi / 8; angle[4] d = 5 * (pi / 4);",
            'a + b == pi && b - a == d && bit[4](a / 2) == "0011" && 2 * d == pi / 2 && d / b == 10 && -b > a',
        ),
        ('angle[4] a = bit[4]("0110"); angle[4] b = bit[4]("0010");', "angle[2](a) == pi && angle[2](b) == 0"),
        (
            "float[32] f = 0.1; const float g = 3;",
            "f != 0.1 && g / 2 == 1.5 && mod(7.5, 2) == 1.5 && floor(g / 2) == 1",
        ),
        ("complex z = (1 + 2im) * (3 - 1im);", "real(z) == 5 && imag(z) == 5 && imag(sqrt(-4 + 0im)) == 2"),
        ("duration d = 2 * 250ns + 0.5us;", "d == 1us && d / 1ns == 1000"),
        ("int x = 1; { int x = 2; x += 1; } for int x in [5:6] { x = 0; }", "x == 1"),
        (
            "array[int, 2, 3] m = {{1, 2, 3}, {4, 5, 6}}; array[int, 4] j = m[0, 1:2] ++ m[1][0:1];"
            "def double(mutable array[int, #dim = 1] v) { for int i in [0:sizeof(v) - 1] v[i] *= 2; } double(m[1]);",
            "m[1, -1] == 12 && m[0][2] == 3 && j[2] == 4 && sizeof(m, 1) == 3",
        ),
        ('bit[2] a; bit[2] b; let both = a ++ b; both[{0, 3}] = "11"; int n; for bit x in both n += x;', "n == b"),
        ("def f(int n) -> int { if (n < 2) return 1; return n * f(n - 1); }", "f(5) == 120"),
        ("int n; while (true) { n += 1; if (n == 2) continue; if (n > 3) break; }", "n == 4"),
    ],
)
def test_classical_values(setup, claim):
    assert distribution(load_circuit(f"{V3}qubit q; output bool holds; {setup} holds = {claim};")) == {"1": 1}


@pytest.mark.parametrize(
    "formula",
    [
        "a + b",
        "a - b",
        "a * b",
        "a / 3",
        "a % -3",
        "b ** 2",
        "a >> b",
        "a < b",
        "-a",
        "a ^ b",
        "float(a) * 1.5",
        "t[b]",
    ],
)
def test_measured_numbers_behave_as_known_ones(formula):
    def result(bits):
        text = f"{V3}qubit[5] q; bit[5] c; output bit[5] seen; output int[6] r; array[int, 4] t = {{3, -1, 4, 9}};"
        return distribution(
            load_circuit(f"{text} {bits} seen = c; int[3] a = c[0:2]; uint[2] b = c[3:4]; r = {formula};")
        )

    measured = result("h q; c = measure q;")
    assert len(measured) == 32
    assert all(result(f"c = {number};").keys() <= measured.keys() for number in (0, 7, 12, 22, 27, 29))


def matrix(statements, qubits, start=V3):
    """With its phase, which shows under a control, and with the first qubit as the highest digit."""
    operands = ", ".join(f"q[{k}]" for k in range(qubits + 1))
    whole = Operator(load_circuit(f"{start}qubit[{qubits + 1}] q; {statements.format('ctrl @')} {operands};"))
    data = whole.reverse_qargs().data
    assert np.allclose(data[: 2**qubits, : 2**qubits], data[0, 0] * np.eye(2**qubits))
    return data[2**qubits :, 2**qubits :] / data[0, 0]


def turn(angle, *labels):
    return expm(-0.5j * angle * sum(Pauli(label).to_matrix() for label in labels))


def axis(phi):
    return np.array([[0, cmath.exp(-1j * phi)], [cmath.exp(1j * phi), 0]])


QISKIT_U = library.UGate(1, 2, 3).to_matrix()


@pytest.mark.parametrize(
    ("gate", "expected"),
    [
        ("U(1, 2, 3)", cmath.exp(0.5j) * QISKIT_U),
        ("u3(1, 2, 3)", cmath.exp(-2.5j) * QISKIT_U),
        ("pow(1/2) @ z", np.diag([1, 1j])),
        ("pow(0.5) @ inv @ x", library.SXGate().to_matrix()),
        ("inv @ pow(0.5) @ x", library.SXdgGate().to_matrix()),
        ("pow(0.5) @ rz(3 * pi)", turn(-math.pi / 2, "Z")),
        ("pow(0.5) @ swap", cmath.exp(0.125j * math.pi) * turn(math.pi / 4, "XX", "YY", "ZZ")),
        ("negctrl @ pow(-2) @ gphase(1)", np.diag([cmath.exp(-2j), 1])),
        ("negctrl @ ctrl @ y", block_diag(np.eye(2), Pauli("Y").to_matrix(), np.eye(4))),
        ("U1q(1, 2)", expm(-0.5j * axis(2))),
        ("ZZ", turn(math.pi / 2, "ZZ")),
        ("Rxxyyzz(1, 2, 3)", turn(1, "XX") @ turn(2, "YY") @ turn(3, "ZZ")),
        ("gpi(1)", axis(1)),
        ("gpi2(1)", expm(-0.25j * math.pi * axis(1))),
        ("ms(1, 2, 0.6)", expm(-0.3j * np.kron(axis(1), axis(2)))),
        ("xy(1)", turn(-0.5, "XX", "YY")),
        ("pswap(1)", np.diag([1, cmath.exp(1j), cmath.exp(1j), 1])[[0, 2, 1, 3]]),
        ("cphaseshift01(1)", np.diag([1, cmath.exp(1j), 1, 1])),
    ],
)
def test_gates_have_their_exact_phases(gate, expected):
    start = V3 if gate[0] not in "gmxc" else "\n"
    assert np.allclose(matrix("{} " + gate, len(expected).bit_length() - 1, start), expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(GATES))
def test_every_gate_can_be_inverted_and_controlled(name):
    angles = [0.3, 0.7, 1.1, 1.9][: GATES[name].angles]
    gate = GATES[name].build(*angles)
    call, expected = f"{name}({', '.join(map(str, angles))})", Operator(gate.matrix).reverse_qargs().data
    assert np.allclose(matrix("{} " + call, gate.qubits), expected)
    assert np.allclose(matrix("{} inv @ " + call, gate.qubits), expected.conj().T)


def test_brakets_files_have_qiskits_phase_and_unitary_pragmas():
    pragma = "#pragma braket verbatim\n"
    assert np.allclose(matrix("{} U(1, 2, 3)", 1, pragma), QISKIT_U)
    assert "Braket's and Qiskit's was taken" in notes(pragma + "qubit[2] q; ctrl @ U(1, 2, 3) q[0], q[1];")
    assert "OpenQASM 3's was taken" in notes(TWO + "gate g a { U(1, 2, 3) a; } ctrl @ g q[0], q[1];")
    assert not notes(TWO + "U(1, 2, 3) q[0]; ctrl @ U(0, 2, 3) q[0], q[1];")
    flip = "[[1.0, 0, 0, 0], [0, 1.0, 0, 0], [0, 0, 0, -1.0im], [0, 0, 0.0 + 1.0im, 0]]"
    assert outcomes(f"qubit[2] q;\nx q[1];\n#pragma braket unitary({flip}) q[1], q[0]\n") == {"11": 1}


@pytest.mark.parametrize(
    ("statements", "note"),
    [
        ("rx(1/2 * pi) q;", "divides two integers"),
        (READ + "if (int[2](c) == 2) x q;", "never equals 2"),
        (READ + "if (c + 1 == 0) x q;", "does not wrap around"),
        ("\n@vendor.fast\nx q;", ":4: the annotation `@vendor.fast`"),
        ("\npragma user alice\n", "the pragma `user alice`"),
    ],
)
def test_what_may_surprise_gets_a_note(statements, note):
    assert note in " ".join(agentqdc.run(TWO + statements, hardware="ideal").notes)


@pytest.mark.parametrize(
    ("statements", "seconds", "chance"),
    [
        ("x q[1]; c[0] = measure q[0]; if (c[0]) { delay[1s] q[1]; }", 0, 1),
        ("x q; delay[1s] q;", 1, 1 / math.e),
        ("delay[1s] q[0]; barrier q; x q[1];", 1, 1),
        ("delay[0.5s] q[0]; x q[1]; delay[1000dt] q;", 1.5, math.exp(-1.5)),
        ("box[1s] { x q[1]; }", 1, 1 / math.e),
    ],
)
def test_time(statements, seconds, chance):
    overrides = {"qpu.t1": 1, "qpu.parallel": True, "qpu.dt": "1ms"}
    text = f"{TWO}output bit d; {statements} d = measure q[1];"
    result = agentqdc.run(text, qpus=1, hardware="ideal", overrides=overrides)
    assert (result.duration, result.probabilities["1"]) == pytest.approx((seconds, chance), abs=0.02)


@pytest.mark.parametrize("export", [qasm2.dumps, qasm3.dumps])
def test_qiskits_delays_and_permutations(export):
    circuit = QuantumCircuit(3)
    circuit.x(0)
    circuit.delay(160, 0)
    circuit.delay(40, 0)
    circuit.append(library.PermutationGate([1, 2, 0]), range(3))
    delays = [step.operation.duration for step in load_circuit(export(circuit), dt=1e-3).data if step.name == "delay"]
    assert delays == pytest.approx([0.16, 0.04])
    assert outcomes(export(circuit), overrides={"qpu.dt": "1ns"}) == {"100": 1}
    with pytest.raises(InputError, match=r"text:\d+: .*qpu\.dt"):
        agentqdc.run(export(circuit), hardware="ideal")


def test_ibms_resets_in_version_2():
    circuit = QuantumCircuit(2)
    circuit.x([0, 1])
    circuit.append(Instruction("reset_2", 1, 0, []), [1])
    assert outcomes(qasm2.dumps(circuit)) == {"01": 1}


def test_inputs_take_numbers_and_text():
    text = TWO + "input angle[8] t; input bool go; input bit[2] m; input array[int, 2] k; input duration d;"
    text += "if (go && m[1] && k[1] == -3 && d > 1us) ry(t) q[0];"
    given = {"t": "pi/2", "go": "true", "m": "10", "k": [1, -3], "d": "2us"}
    assert outcomes(text, parameters=given) == {"00": 0.5, "01": 0.5}
    assert outcomes(text, parameters=given | {"t": math.pi, "m": 2, "k": "{0, -3}"}) == {"01": 1}
    for change, message in [({"tt": 1}, "no parameter 'tt'"), ({"m": 4}, "does not hold"), ({"t": "1 +"}, "no number")]:
        with pytest.raises(InputError, match=message):
            load_circuit(text, parameters=given | change)
    with pytest.raises(InputError, match=r"unbound parameters: go, m, k, d.*--param NAME=VALUE"):
        load_circuit(text, parameters={"t": 1})


@pytest.mark.parametrize("form", [lambda circuit: circuit, qasm3.dumps])
def test_parameters_of_a_circuit_and_of_its_export(form):
    circuit, angles = QuantumCircuit(2), ParameterVector("θ", 2)
    circuit.rx(angles[0] + angles[1], 0)
    with circuit.if_test(circuit.add_input("go", types.Bool())):
        circuit.ry(2 * Parameter("a"), 1)
    assert outcomes(form(circuit), parameters={"θ[0]": "pi/4", "θ[1]": "3*pi/4", "a": "pi/2", "go": True}) == {"11": 1}
    assert outcomes(form(circuit), parameters={"θ": [0, math.pi], "a": 1, "go": "false"}) == {"01": 1}


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        ("extern vote(bit[3]) -> bit;", "`extern` 'vote'"),
        ("defcal x $0 { play(d0, w); }", "`defcal` is pulse-level"),
        ('defcalgrammar "openpulse";', "pulse-level"),
        ("stretch s;", "`stretch`"),
        ("delay[durationof({x q[0];})] q;", "`durationof`"),
        ("#pragma braket noise bit_flip(0.1) q[0]", "noise pragma"),
        ("x q[2];", "out of range"),
        ("cx q[0], q[0];", "same qubit twice"),
        ("rx q;", "takes 1 parameter"),
        ("ctrl @ x q[0];", "acts on 2 qubits"),
        ("rx(theta) q;", "'theta' is not declared"),
        ("{ int k; } k = 1;", "'k' is not declared"),
        ("const int k = 1; k = 2;", "constant"),
        ("int c;", "declared twice"),
        ("rx(1 / 0) q;", "cannot be computed"),
        ("c = measure q[0];", "does not fit"),
        ("delay[-1ns] q;", "not negative"),
        ("def f() -> int { } int k = f();", "without a result"),
        ("float f; while (!c[0]) { f += 1; h q; c = measure q; }", "'f' is a float that changes"),
    ],
)
def test_a_mistake_is_named_with_its_line(statements, message):
    with pytest.raises(InputError, match=f"text:4: .*{message}"):
        load_circuit(f"{TWO}\n{statements}\n")


def test_a_mistake_in_an_included_file_names_that_file(tmp_path):
    (tmp_path / "mine.inc").write_text("// mine\ngate g a {\n  nothing a;\n}\n")
    for last, place in [("g q;", r"mine\.inc:3"), ("f q;", r"main\.qasm:5")]:
        (tmp_path / "main.qasm").write_text(f'{TWO}\ninclude "mine.inc";\n{last}')
        with pytest.raises(InputError, match=place):
            load_circuit(tmp_path / "main.qasm")


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        ("while (true) { h q; }", "never ends"),
        ("def f() { f(); } f();", "nested"),
        ("pow(10 ** 9) @ cx q[0], q[1];", "gates; the limit"),
        ("for int i in [0:9999] for int k in [0:9999] h q;", "gates; the limit"),
        ("array[int, 100000, 100000] a;", "the limit"),
        ("def f0() { h q; }" + "".join(f"def f{k + 1}() {{ f{k}(); f{k}(); }}" for k in range(40)) + "f40();", "gates"),
    ],
    ids=lambda value: value[:20],
)
def test_endless_programs_are_refused(statements, message):
    with pytest.raises(LimitError, match=message):
        load_circuit(TWO + statements)
