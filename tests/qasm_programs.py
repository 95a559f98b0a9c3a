"""Seeded random OpenQASM 3 programs as text, and a plain branch-by-branch evaluation of a Qiskit circuit."""

import operator
import random
from collections import Counter

from qiskit.circuit.classical import expr
from qiskit.quantum_info import Operator, Statevector

PRELUDE = """OPENQASM 3.1;
include "stdgates.inc";
const int n = 2 + 2;
const bit[3] MASK = "011";
qubit[n] q;
qubit coin;
output bit[n] out;
bit[3] c = "000";
bit flag = 0;
int k = {k};
bool b = false;
float f = {f};
angle[4] a = {a} * pi / 8;
array[int, 3] table = {{2, 0, 1}};
let pair = q[1:2];
let ends = q[0:0] ++ q[3:3];
gate turn(theta, phi) l {{ ry(theta) l; rz(phi) l; gphase(phi / 2); }}
gate mix(z, m) l, r {{ turn(m, z) l; ctrl @ U(z, m, 0.25) l, r; inv @ s r; }}
def toss(qubit l, float bias) -> bit {{ reset l; ry(bias) l; bit r = measure l; return r; }}
def first(qubit[2] r) -> int {{
  for int i in [0:1] {{ bit m = measure r[i]; if (m) {{ return i; }} }}
  return -2;
}}
def total(readonly array[int, #dim = 1] v) -> int {{ int sum = 0; for int x_ in v {{ sum += x_; }} return sum; }}
"""


class RandomProgram:
    """It keeps clear of the points at which qdk departs from the specification; docs/openqasm.md lists them."""

    def __init__(self, seed):
        self.rng, self.names = random.Random(seed), 0
        start = PRELUDE.format(k=self.rng.randint(-3, 3), f=round(self.rng.random(), 2), a=self.rng.randint(0, 15))
        body = "\n".join(self.statement(2, False) for _ in range(7))
        self.text = (
            f"{start}ry(0.9) q; c[0] = toss(coin, 1.3); c[1] = toss(coin, 1.9);\n{body}\n"
            f"ry(0.4 * k + f) q[0]; rx(a) q[1]; if ({self.condition()}) x q[2];"
            " rx(0.5 * int(c)) q[3];\nout = measure q;\n"
        )

    def pick(self, *options):
        option = self.rng.choice(options)
        return option() if callable(option) else option

    def whole(self, depth=2):
        if not depth:
            return self.pick("k", "k", "1", "3", "(-2)", "int(c)", "int(b)", "table[1]", "int(popcount(MASK))")
        left, right = self.whole(depth - 1), self.whole(depth - 1)
        return self.pick(
            left,
            f"({left} {self.pick('+', '-', '*')} {right})",
            f"({left} {self.pick('/', '%')} {self.pick(2, 3)})",
            f"({left} + total(table))",
        )

    def condition(self, depth=1):
        if depth and self.rng.random() < 0.4:
            return f"({self.condition(0)} {self.pick('&&', '||')} !({self.condition(0)}))"
        return self.pick(
            "b",
            "bool(c[0])",
            "c[-2] == 1",
            "bool(c[0] ^ c[1])",
            f"c == {self.rng.randint(0, 3)}",
            "(c << 1) == 2",
            "(c & rotl(MASK, 1)) == 2",
            "f > 0.5",
            "a < angle[4](pi)",
            f"{self.whole(1)} {self.pick('<', '<=', '==', '!=', '>', '>=')} {self.whole(1)}",
        )

    def angle(self):
        return self.pick(
            "0.7", "pi / 3", "arccos(0.3)", "sqrt(2.0) ** 3", "2 + sin(0.4)", "(2 + 0.25 * float(int(c)))", "tau / 5"
        )

    def gate(self):
        name, width = self.pick(
            *[(fixed, 1) for fixed in ("h", "x", "y", "s", "t", "sx")],
            (f"{self.pick('rx', 'ry', 'rz', 'p')}({self.angle()})", 1),
            (f"U({self.angle()}, {self.angle()}, 0.3)", 1),
            (f"turn({self.angle()}, {self.angle()})", 1),
            (f"mix({self.angle()}, {self.angle()})", 2),
            (self.pick("cx", "cz", "swap", "ch", "cp(1.1)", "crx(0.8)"), 2),
        )
        for _ in range(self.rng.randint(0, 2)):
            modifier = self.pick("inv", "pow(2)", "pow(-3)", "ctrl", "negctrl")
            if not (modifier.endswith("ctrl") and "pow" in name):
                name, width = f"{modifier} @ {name}", width + modifier.endswith("ctrl")
        return f"{name} {', '.join(f'q[{k - self.pick(0, 4)}]' for k in self.rng.sample(range(4), width))};"

    def block(self, depth, in_loop):
        return "{ " + " ".join(self.statement(depth - 1, in_loop) for _ in range(2)) + " }"

    def loop(self, depth):
        self.names += 1
        name = f"i{self.names}"
        body = self.block(depth, True)
        return self.pick(
            f"for int {name} in {self.pick('[0:1]', '[3:-2:0]', '{2, 0}')} {{ h q[{name}]; {body} }}",
            f"for float {name} in {{1.0, 2.0}} {{ rx({name} / 2) q[1]; {body} }}",
            f"int {name} = 0; while ({name} < 2 && {self.condition(0)}) {{ {name} += 1; {body} }}",
            "flag = 1; while (flag) { flag = toss(coin, 0.5); ry(0.8) q[2]; b = !b; }",
        )

    def statement(self, depth, in_loop):
        options = [
            self.gate,
            self.gate,
            self.gate,
            lambda: self.pick("h pair;", "cx pair, ends;", "sx q[0:2:3];", "cx q[0], pair;", "barrier q;"),
            lambda: f"c[{self.rng.randint(0, 2)}] = measure q[{self.rng.randint(0, 3)}];",
            lambda: f"k {self.pick('=', '+=', '-=')} {self.whole()} % 5;",
            lambda: self.pick("k = first(pair);", "f = f * 2 - 0.3;", "a += angle[4](pi / 4);", "a <<= 1;"),
            lambda: self.pick(f"b = {self.condition()};", "table[1] = k;", "x q[int(c[0]) + int(c[1])];"),
        ]
        if in_loop:
            options.append(lambda: f"if ({self.condition()}) {{ {self.pick('break', 'continue')}; }}")
        if depth:
            options += [
                lambda: f"if ({self.condition()}) {self.block(depth, in_loop)} else {self.block(depth, in_loop)}",
                lambda: self.loop(depth),
                lambda: (
                    f"switch ({self.whole(1)}) {{ case 0, 2 {self.block(depth, in_loop)} "
                    f"case 1 {{ {self.gate()} }} default {{ {self.gate()} }} }}"
                ),
            ]
        return self.pick(*options)


_BINARY = {"LOGIC_AND": operator.and_, "LOGIC_OR": operator.or_, "BIT_XOR": operator.xor}


def _holds(node, ones):
    if isinstance(node, tuple):
        return (node[0] in ones) == node[1]
    if isinstance(node, expr.Var):
        return node.var in ones
    if isinstance(node, expr.Value):
        return bool(node.value)
    if isinstance(node, expr.Unary):
        return not _holds(node.operand, ones)
    return _BINARY[node.op.name](_holds(node.left, ones), _holds(node.right, ones))


def _branches(circuit, branches, index):
    """Each branch is an unnormalised state, with the set of clbits that are 1."""
    for step in circuit.data:
        operation, qubits = step.operation, [index[qubit] for qubit in step.qubits]
        if not branches:
            break
        if step.name in ("if_else", "while_loop"):
            done = []
            while branches:
                done += [branch for branch in branches if not _holds(operation.condition, branch[1])]
                entering = [branch for branch in branches if _holds(operation.condition, branch[1])]
                branches = _branches(operation.blocks[0], entering, index)
                if step.name == "if_else":
                    done, branches = done + branches, []
            branches = done
        elif step.name == "box":
            branches = _branches(operation.blocks[0], branches, index)
        elif step.name == "store":
            bit = {operation.lvalue.var}
            branches = [(s, ones | bit if _holds(operation.rvalue, ones) else ones - bit) for s, ones in branches]
        elif step.name in ("measure", "reset"):
            bit, zero = set(step.clbits), Operator([[1, 0], [0, 0]])
            one = Operator([[0, 0], [0, 1]] if bit else [[0, 1], [0, 0]])
            split = [(s.evolve(zero, qubits), ones - bit) for s, ones in branches]
            split += [(s.evolve(one, qubits), ones | bit) for s, ones in branches]
            branches = [(s, ones) for s, ones in split if s.inner(s).real > 1e-8]
        elif step.name not in ("barrier", "delay"):
            matrix = Operator(operation)
            branches = [(state.evolve(matrix, qubits), ones) for state, ones in branches]
    return branches


def distribution(circuit):
    """Of a circuit that was read from OpenQASM 3. Branches rarer than 1e-8 are dropped."""
    index = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    shown = [circuit.clbits[place] for place in reversed(circuit.metadata["outputs"])]
    total = Counter()
    for state, ones in _branches(circuit, [(Statevector.from_int(0, (2,) * len(index)), set())], index):
        total["".join(str(int(bit in ones)) for bit in shown)] += state.inner(state).real
    return dict(total)
