"""Delays, barriers and boxes."""

import math

import pytest
from qiskit import QuantumCircuit

import agentqdc
from agentqdc.compiler.expansion import flatten
from agentqdc.errors import InputError

INSTANT = {"qpu.t1": 1, "qpu.time_1q": 0, "qpu.time_measure": 0}
everywhere = pytest.mark.parametrize(
    "options",
    [
        {"qpus": 1},
        {"qpus": 1, "overrides": {"qpu.parallel": True}},
        {"qpus": 2},
        {"qpus": 2, "optimize": True},
    ],
)


def run(circuit, overrides=None, **options):
    return agentqdc.run(circuit, **{"hardware": "ideal", "seed": 1, **options}, overrides=INSTANT | (overrides or {}))


@everywhere
def test_delays_on_different_qubits_overlap(options):
    circuit = QuantumCircuit(4, 1)
    for qubit in range(4):
        circuit.x(qubit)
        circuit.delay(1, qubit, "s")
        circuit.z(qubit)
    circuit.measure(0, 0)
    result = run(circuit, **options)
    assert (result.duration, result.probabilities["1"]) == pytest.approx((1, 1 / math.e), abs=1e-5)


@everywhere
@pytest.mark.parametrize("taken", [0, 1])
def test_a_delay_obeys_its_condition(options, taken):
    circuit = QuantumCircuit(3, 2)
    circuit.x(2)
    circuit.rx(taken * math.pi, 0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.delay(1, [1, 2], "s")
    circuit.measure(2, 1)
    result = run(circuit, **options)
    assert (result.duration, result.probabilities[f"1{taken}"]) == pytest.approx((taken, math.exp(-taken)), abs=1e-5)


def test_a_delay_on_a_random_bit_is_sampled():
    circuit = QuantumCircuit(2, 1)
    circuit.h(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.delay(1, 1, "s")
    result = run(circuit, {"qpu.t1": 1e12})
    assert 0 < result.probabilities["1"] < 1 and result.fidelity == pytest.approx(1)
    assert result.duration == pytest.approx(result.probabilities["1"], abs=1e-5)


@everywhere
@pytest.mark.parametrize(("held", "survives"), [([0, 2], 1), ([0, 1], 1 / math.e)])
def test_a_barrier_holds_its_own_qubits(options, held, survives):
    circuit = QuantumCircuit(3, 1)
    circuit.delay(1, 0, "s")
    circuit.barrier(held)
    circuit.x([1, 2])
    circuit.barrier()
    circuit.measure(2, 0)
    assert run(circuit, **options).probabilities["1"] == pytest.approx(survives, abs=1e-5)


@everywhere
@pytest.mark.parametrize("together", [False, True])
def test_a_measurement_waits_for_the_delays_of_others_only_behind_a_barrier(options, together):
    circuit = QuantumCircuit(2, 2)
    circuit.x([0, 1])
    circuit.delay(1, 0, "s")
    circuit.delay(2, 1, "s")
    if together:
        circuit.barrier()
    circuit.measure([0, 1], [0, 1])
    assert run(circuit, **options).probabilities["11"] == pytest.approx(math.exp(-3 - together), abs=1e-5)


@everywhere
def test_a_box_lasts_as_long_as_it_says(options):
    circuit = QuantumCircuit(2)
    with circuit.box(duration=1, unit="ms"):
        circuit.delay(100, [0, 1], "us")
    result = run(circuit, **options)
    assert result.duration == pytest.approx(1e-3, abs=1e-6) and not result.notes


def test_a_box_that_is_too_short_is_noted():
    circuit = QuantumCircuit(1)
    with circuit.box(duration=1, unit="ms"):
        circuit.delay(3, 0, "ms")
    result = run(circuit)
    assert result.duration == pytest.approx(3e-3) and "box of 1 ms was too short" in result.notes[0]


def test_barriers_that_hold_nothing_up_change_nothing():
    plain, fenced = QuantumCircuit(3, 3), QuantumCircuit(3, 3)
    fenced.barrier()
    for circuit in (plain, fenced):
        circuit.h(range(3))
    for qubit in range(3):
        fenced.barrier()
        for circuit in (plain, fenced):
            circuit.measure(qubit, qubit)
    assert flatten(fenced) == flatten(plain)


def test_the_copies_of_virtual_distillation_keep_the_same_time():
    circuit = QuantumCircuit(2)
    circuit.delay(1, 0, "s")
    circuit.barrier()
    circuit.x(1)
    circuit.delay(1, [0, 1], "s")
    result = agentqdc.mitigate(circuit, "ZI", hardware="ideal", overrides=INSTANT)
    assert result.unmitigated == pytest.approx(1 - 2 / math.e, abs=1e-5)


def test_dt_is_the_hardwares():
    circuit = QuantumCircuit(1)
    circuit.delay(500, 0, "dt")
    assert flatten(circuit, dt=2e-9).operations[0].seconds == pytest.approx(1e-6)
    assert run(circuit, {"qpu.dt": "2 ns"}).duration == pytest.approx(1e-6)
    with pytest.raises(InputError, match=r"qpu\.dt"):
        flatten(circuit)
