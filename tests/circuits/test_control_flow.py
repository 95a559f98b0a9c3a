"""Qiskit's classical expressions, blocks and loops."""

import json
import math

import pytest
from branches import evaluate
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Instruction, Parameter
from qiskit.circuit.classical import expr, types
from qiskit.circuit.library import PermutationGate, WeightedSumGate
from qiskit.quantum_info import Statevector

import agentqdc
from agentqdc import limits
from agentqdc.compiler import Delay, Gate, Measure, Reset
from agentqdc.compiler.expansion import flatten
from agentqdc.errors import InputError, LimitError

OPERATORS = [
    expr.add, expr.sub, expr.mul, expr.div, expr.bit_and, expr.bit_or, expr.bit_xor, expr.shift_left, expr.shift_right,
    expr.equal, expr.not_equal, expr.less, expr.less_equal, expr.greater, expr.greater_equal, expr.index,
]  # fmt: skip


def run(circuit, **options):
    return agentqdc.run(circuit, **{"hardware": "ideal", "seed": 1, **options})


def truth_of(term, values):
    if isinstance(term, int):
        return values[term]
    terms = [truth_of(each, values) for each in term.terms]
    return {"and": all(terms), "or": any(terms), "xor": sum(terms) % 2, "not": not any(terms)}[term.operator]


@settings(max_examples=12)
@given(st.integers(1, 7), st.integers(0, 127), st.integers(0, 127))
def test_every_operator_on_measured_numbers_agrees_with_integers(width, left, right):
    first, second = ClassicalRegister(width), ClassicalRegister(width)
    circuit = QuantumCircuit(QuantumRegister(2 * width), first, second)
    circuit.measure(circuit.qubits, circuit.clbits)
    digits = [number >> place & 1 for number in (left, right) for place in range(width)]
    expected = list(digits)
    for how in OPERATORS:
        circuit.add_register(result := ClassicalRegister(width))
        circuit.store(result, value := expr.cast(how(first, second), types.Uint(width)))
        number = evaluate(value, dict(zip(circuit.clbits, digits, strict=False)))
        expected += [number >> place & 1 for place in range(width)]
    flat, values = flatten(circuit), dict(enumerate(digits))
    for bit, condition in flat.derived.items():
        values[bit] = truth_of(condition, values)
    assert [values.get(output.bit, 0) for output in flat.outputs] == expected


def test_a_sum_of_many_measurements_stays_small_and_exact():
    circuit = QuantumCircuit(2, 1)
    circuit.add_register(total := ClassicalRegister(5))
    for _ in range(24):
        circuit.h(0)
        circuit.measure(0, 0)
        with circuit.if_test((0, 1)):
            circuit.store(total, expr.add(total, 1))
    circuit.store(circuit.clbits[0], False)
    assert len(flatten(circuit).derived) < 24 * 10
    assert run(circuit).probabilities == pytest.approx({f"{k:05b}0": math.comb(24, k) / 2**24 for k in range(25)})


def test_known_loops_are_written_out():
    circuit, angle = QuantumCircuit(1), Parameter("angle")
    count = circuit.add_var("count", expr.lift(0, types.Uint(8)))
    with circuit.while_loop(expr.less(count, 3)):
        circuit.store(count, expr.add(count, 1))
        with circuit.for_loop(range(1, 9), angle):
            circuit.rx(angle, 0)
            with circuit.if_test(expr.equal(count, 2)):
                circuit.break_loop()
    result = run(circuit)
    assert not result.sampled and result.probabilities["1"] == pytest.approx(math.sin((36 + 1 + 36) / 2) ** 2)


def until_success():
    circuit = QuantumCircuit(2, 2)
    circuit.store(circuit.clbits[0], True)
    with circuit.while_loop((0, 1)):
        circuit.reset(0)
        circuit.h(0)
        circuit.cx(0, 1)
        circuit.measure(0, 0)
        with circuit.if_test((0, 1)):
            circuit.x(1)
    circuit.x(1)
    circuit.measure(1, 1)
    return circuit


@pytest.mark.parametrize("engine", ["auto", "trajectory"])
def test_repeat_until_success(engine):
    result = run(until_success(), engine=engine, repeats=6)
    assert result.sampled and result.probabilities == pytest.approx({"10": 1}) and result.fidelity == pytest.approx(1)


def test_a_noisy_loop_has_the_mean_turns_and_fidelity_of_its_closed_form():
    # A Werner pair flips the target with 2(1 - F)/3 in each turn, and a turn is the last with one half.
    noisy, kept = {"link.fidelity": 0.85}, 1 - 2 * 0.1
    for seed in range(4):
        once = run(until_success(), overrides=noisy, repeats=1, seed=seed)
        assert once.fidelity == pytest.approx((1 + kept**once.ebits) / 2)
    result = run(until_success(), overrides=noisy, repeats=40)
    assert result.ebits == pytest.approx(2, abs=3 * math.sqrt(2 / 40))
    assert result.fidelity == pytest.approx((1 + kept / (2 - kept)) / 2, abs=3 * result.fidelity_stderr)


@pytest.mark.parametrize("measured", [0, 1])
def test_a_bit_that_only_the_loops_condition_reads_reaches_every_qpu(measured):
    circuit = QuantumCircuit(2, 2)
    with circuit.while_loop((0, 0)):
        circuit.h([0, 1])
        circuit.measure(measured, 0)
    assert run(circuit, repeats=3).probabilities == pytest.approx({"01": 1})


def test_a_loop_gives_the_same_in_many_processes():
    one, many = (run(until_success(), repeats=2, seed=4, processes=processes) for processes in (False, 3))
    assert (one.duration, one.ebits, one.probabilities) == (many.duration, many.ebits, many.probabilities)


def test_turns_that_only_noise_causes_are_followed_by_the_noiseless_circuit():
    circuit = QuantumCircuit(1, 1)
    circuit.measure(0, 0)
    with circuit.while_loop((0, 1)):
        circuit.measure(0, 0)
    result = run(circuit, overrides={"qpu.error_measure": 0.4})
    assert result.duration_stderr > 0 and result.fidelity == pytest.approx(1)


def test_loops_that_do_not_end_or_do_not_suit_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "LOOP_TURNS", 30)
    for measures in (False, True):
        circuit = QuantumCircuit(1, 1)
        with circuit.while_loop((0, 0)):
            circuit.measure(0, 0) if measures else circuit.x(0)
        with pytest.raises(agentqdc.AgentQDCError, match="not ended after 30 turns"):
            run(circuit)
    with pytest.raises(LimitError, match="a loop or a delay that depends on a measurement"):
        run(until_success(), engine="stabilizer")


def test_a_compiled_loop_can_be_read():
    job = agentqdc.compile(until_success())
    programs = json.loads(json.dumps(job.to_dict()))["programs"]
    (loop,) = [step for step in programs["qpu1"]["instructions"] if step["kind"] == "Repeat"]
    assert [step["kind"] for step in loop["body"]][:4] == ["CatJoin", "Gate", "CatLeave", "ReceiveBit"]
    assert "repeat while m0:\n    reset q0" in repr(job)


def test_a_compiler_that_knows_four_kinds_of_operation_keeps_working():
    def by_kind(circuit, builder):
        for operation in circuit.operations:
            assert isinstance(operation, Gate | Measure | Reset | Delay)
            if len(operation.qubits) > 1:
                control, target = operation.qubits
                with builder.cat(control, builder.location(target)):
                    builder.apply(operation)
            else:
                builder.apply(operation)

    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.barrier()
    circuit.cx(0, 1)
    circuit.measure_all()
    result = run(circuit, compiler=by_kind)
    assert result.ebits == 1 and result.probabilities == pytest.approx({"00": 0.5, "11": 0.5})


def test_a_permutation():
    circuit = QuantumCircuit(4)
    for qubit in range(4):
        circuit.ry(0.5 + qubit, qubit)
    circuit.append(PermutationGate([2, 0, 3, 1]), range(4))
    assert run(circuit).probabilities == pytest.approx(Statevector(circuit).probabilities_dict())


def test_a_weighted_sum():
    circuit = QuantumCircuit(5)
    circuit.h([0, 1])
    circuit.append(WeightedSumGate(2, [3, 1]), range(5))
    expected = {f"{3 * a + b:03b}{b}{a}": 0.25 for a in (0, 1) for b in (0, 1)}
    assert run(circuit, qpus=1).probabilities == pytest.approx(expected)


def test_ibms_named_measurements_and_resets():
    circuit = QuantumCircuit(1, 4)
    for place, name in enumerate(("measure_2", "measure_reset")):
        circuit.x(0)
        circuit.append(Instruction(name, 1, 1, []), [0], [2 * place])
        if not place:
            circuit.append(Instruction("reset_2", 1, 0, []), [0])
        circuit.measure(0, 2 * place + 1)
    assert run(circuit).probabilities == pytest.approx({"0101": 1})


def test_metadata_chooses_the_outputs_and_brings_notes():
    circuit = QuantumCircuit(2, 3, metadata={"outputs": [2, 0], "notes": ["A note."]})
    circuit.x(0)
    circuit.measure([0, 1], [0, 1])
    assert run(circuit).probabilities == {"10": 1} and flatten(circuit).notes == ("A note.",)


def test_what_has_no_value_is_refused_by_name():
    circuit = QuantumCircuit(1, 1)
    circuit.add_input("depth", types.Uint(4))
    with pytest.raises(InputError, match="no value: depth"):
        flatten(circuit)
    circuit = QuantumCircuit(1, 2)
    circuit.measure(0, 0)
    circuit.add_var("level", expr.cast(circuit.cregs[0], types.Float()))
    with pytest.raises(InputError, match="float or a duration depends on a measurement"):
        flatten(circuit)


def test_a_noiseless_course_that_is_too_large_to_follow_costs_the_fidelity_alone(monkeypatch):
    circuit = QuantumCircuit(11, 2)
    circuit.h(0)
    circuit.measure(0, 0)
    with circuit.while_loop((0, 1)):
        circuit.h(0)
        circuit.measure(0, 0)
    circuit.x(10)
    circuit.measure(10, 1)
    options = {"qpus": 1, "hardware": "ideal", "seed": 1, "repeats": 3}
    assert agentqdc.run(circuit, **options).fidelity == pytest.approx(1)
    monkeypatch.setattr("agentqdc.circuits.noiseless._MOST_WORK", 0)
    result = agentqdc.run(circuit, **options)
    assert math.isnan(result.fidelity) and "too large to follow" in str(result)
    assert result.probabilities == pytest.approx({"10": 1})
