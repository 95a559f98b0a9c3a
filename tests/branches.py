"""Seeded dynamic circuits, and what they give when followed branch by branch with plain integers and kets."""

import operator
from collections import Counter
from typing import NamedTuple

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit import circuit as qc
from qiskit.circuit.classical import expr, types
from qiskit.quantum_info import Statevector

_BINARY = {
    "ADD": operator.add, "SUB": operator.sub, "MUL": operator.mul, "DIV": lambda a, b: a // b if b else -1,
    "BIT_AND": operator.and_, "BIT_OR": operator.or_, "BIT_XOR": operator.xor, "LOGIC_AND": operator.and_,
    "LOGIC_OR": operator.or_, "SHIFT_LEFT": operator.lshift, "SHIFT_RIGHT": operator.rshift, "EQUAL": operator.eq,
    "NOT_EQUAL": operator.ne, "LESS": operator.lt, "LESS_EQUAL": operator.le, "GREATER": operator.gt,
    "GREATER_EQUAL": operator.ge,
}  # fmt: skip
_UNLIKELY = 1e-9


class Branch(NamedTuple):
    ket: Statevector
    """Its squared norm is the branch's probability."""
    values: dict
    exit: str = ""


def evaluate(node, values):
    if isinstance(node, tuple):
        return evaluate(expr.lift(node[0]), values) == node[1]
    if isinstance(node, expr.Var):
        if isinstance(node.var, ClassicalRegister):
            return sum(values.get(bit, 0) << place for place, bit in enumerate(node.var))
        return values.get(node if node.standalone else node.var, 0)
    if isinstance(node, expr.Value):
        value = node.value
    elif isinstance(node, expr.Cast):
        value = evaluate(node.operand, values)
        value = bool(value) if node.type == types.Bool() else value
    elif isinstance(node, expr.Index):
        value = evaluate(node.target, values) >> evaluate(node.index, values)
    elif isinstance(node, expr.Unary):
        value = ~evaluate(node.operand, values)
    else:
        value = _BINARY[node.op.name](evaluate(node.left, values), evaluate(node.right, values))
    return int(value) % 2 ** getattr(node.type, "width", 1)


def _assigned(target, value, values):
    if isinstance(target, expr.Index):
        place = evaluate(target.index, values)
        whole = evaluate(target.target, values) & ~(1 << place) | value << place
        return _assigned(target.target, whole % 2**target.target.type.width, values)
    if isinstance(target.var, ClassicalRegister):
        return values | {bit: value >> place & 1 for place, bit in enumerate(target.var)}
    return values | {target if target.standalone else target.var: value}


def _block(circuit, qubits, branches):
    for instruction in circuit.data:
        targets = [qubits[circuit.find_bit(qubit).index] for qubit in instruction.qubits]
        branches = [new for old in branches for new in ([old] if old.exit else _step(instruction, targets, old))]
    return branches


def _turn(body, qubits, branch, left):
    """The branches that go on. Those that break join ``left``."""
    after = _block(body, qubits, [branch])
    left += [each._replace(exit="") for each in after if each.exit == "break_loop"]
    return [each._replace(exit="") for each in after if each.exit != "break_loop"]


def _step(instruction, qubits, branch):
    operation, (ket, values, _) = instruction.operation, branch
    match operation.name:
        case "measure" | "reset":
            is_reset, found = operation.name == "reset", []
            for bit in (0, 1):
                part = ket.evolve(np.outer(np.eye(2)[0 if is_reset else bit], np.eye(2)[bit]), qubits)
                if np.linalg.norm(part.data) ** 2 > _UNLIKELY:
                    found.append(Branch(part, values if is_reset else values | {instruction.clbits[0]: bit}))
            return found
        case "store":
            return [Branch(ket, _assigned(operation.lvalue, evaluate(operation.rvalue, values), values))]
        case "barrier" | "delay":
            return [branch]
        case "break_loop" | "continue_loop":
            return [branch._replace(exit=operation.name)]
        case "box":
            return _block(operation.blocks[0], qubits, [branch])
        case "if_else":
            block = operation.params[not evaluate(operation.condition, values)]
            return [branch] if block is None else _block(block, qubits, [branch])
        case "switch_case":
            cases = operation.cases()
            block = cases.get(evaluate(expr.lift(operation.target), values), cases.get(qc.CASE_DEFAULT))
            return [branch] if block is None else _block(block, qubits, [branch])
        case "for_loop":
            going, left = [branch], []
            for _ in operation.params[0]:
                going = [new for old in going for new in _turn(operation.blocks[0], qubits, old, left)]
            return going + left
        case "while_loop":
            going, left = [branch], []
            while going:
                if evaluate(operation.condition, (old := going.pop()).values):
                    going += _turn(operation.blocks[0], qubits, old, left)
                else:
                    left.append(old)
            return left
    return [Branch(ket.evolve(operation, qubits), values)]


def distribution(circuit):
    """The probability of each string of all the circuit's bits. Its blocks must come from Qiskit's builders."""
    total = Counter()
    start = Branch(Statevector.from_int(0, 2**circuit.num_qubits), {})
    for ket, values, _ in _block(circuit, range(circuit.num_qubits), [start]):
        total["".join(str(values.get(bit, 0)) for bit in reversed(circuit.clbits))] += np.linalg.norm(ket.data) ** 2
    return dict(total)


def dynamic_circuit(seed, qubits=3, steps=7, sampled=False):
    """Blocks, arithmetic and barriers. If ``sampled``, also loops and delays that depend on measurements."""
    rng = np.random.default_rng(seed)
    early, late = ClassicalRegister(2, "early"), ClassicalRegister(qubits, "late")
    circuit = QuantumCircuit(QuantumRegister(qubits), early, late)
    number = circuit.add_var("number", expr.lift(int(rng.integers(8)), types.Uint(3)))

    def pick(*options):
        return options[rng.integers(len(options))]

    def whole(depth=1):
        if not depth:
            return pick(number, expr.cast(early, types.Uint(3)), expr.lift(int(rng.integers(8)), types.Uint(3)))
        how = pick(expr.add, expr.sub, expr.mul, expr.bit_xor, expr.bit_and, expr.shift_left, expr.shift_right)
        return how(whole(depth - 1), whole(depth - 1))

    def truth():
        compare = pick(expr.less, expr.equal, expr.greater_equal, expr.not_equal)
        bit = expr.lift(pick(*early))
        return pick(bit, expr.logic_not(bit), compare(whole(), whole(0)), expr.index(number, pick(0, 1, early)))

    def block(length, depth, may_leave=False):
        for _ in range(length):
            a, b = (int(k) for k in rng.choice(qubits, 2, replace=False))
            kinds = ["gate", "cx", "cx", "measure", "store", "reset", "barrier"]
            kinds += ["if", "if", "switch", "for", "box", *["while"] * 2 * sampled] * (depth < 2)
            kinds += ["leave"] * 2 * may_leave + ["delay"] * (sampled or not depth)
            if not depth and not sampled and rng.integers(2):
                kinds.remove("delay")
            match pick(*kinds):
                case "gate":
                    circuit.u(*rng.uniform(0, 6, 3), a)
                case "cx":
                    circuit.ry(rng.uniform(0, 6), a)
                    pick(circuit.cx, circuit.cx, circuit.cz, circuit.swap)(a, b)
                case "measure":
                    circuit.ry(rng.uniform(1, 2), a)
                    circuit.measure(a, pick(*early))
                case "store":
                    circuit.store(
                        *pick((number, whole()), (pick(*early), truth()), (expr.index(number, early), truth()))
                    )
                case "reset":
                    circuit.reset(a)
                case "barrier" if sampled or not depth:
                    circuit.barrier(a, b)
                case "delay":
                    circuit.delay(3, a, "us")
                case "box" if sampled or not depth:
                    with circuit.box(**pick({}, {"duration": 2, "unit": "ms"})):
                        block(2, depth + 1)
                case "if":
                    with circuit.if_test(truth()) as otherwise:
                        block(2, depth + 1, may_leave)
                    with otherwise:
                        block(rng.integers(2), depth + 1, may_leave)
                case "switch":
                    with circuit.switch(early) as case:
                        for labels in ((0, 3), (pick(1, case.DEFAULT),)):
                            with case(*labels):
                                block(1, depth + 1, may_leave)
                case "for":
                    with circuit.for_loop(range(2)):
                        block(3, depth + 1, True)
                case "while":
                    turns = circuit.add_var(f"turns{rng.integers(2**62)}", expr.lift(0, types.Uint(2)))
                    with circuit.while_loop(expr.logic_and(expr.less(turns, 2), pick(True, early[0], truth()))):
                        circuit.store(turns, expr.add(turns, 1))
                        circuit.ry(rng.uniform(1, 2), a)
                        circuit.cx(a, b)
                        circuit.measure(a, early[0])
                        block(2, depth + 1, True)
                case "leave":
                    with circuit.if_test(truth()):
                        pick(circuit.break_loop, circuit.continue_loop)()

    for place in range(2):
        circuit.ry(rng.uniform(1, 2), place)
        circuit.measure(place, early[place])
    block(steps, 0)
    with circuit.if_test(expr.index(number, 1)):
        circuit.x(0)
    circuit.measure(range(qubits), late)
    return circuit
