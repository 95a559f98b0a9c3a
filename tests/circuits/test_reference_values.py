"""Whole circuits against independent values: the shared reference, closed forms and published results."""

import numpy as np
import pytest
from qiskit import QuantumCircuit

import agentqdc
from support import SHARED, needs_shared, reference

MQT = SHARED / "circuits" / "mqt5"
PUBLISHED_NOISE = {"qpu.error_1q": 2e-5, "qpu.error_2q": 1e-3, "qpu.error_measure": 3e-3}


@needs_shared
@pytest.mark.parametrize("scheme", ["cat", "tp-safe"])
def test_the_22_benchmark_circuits(scheme):
    expected = reference("remote-gates")["mqt5"]
    assert len(expected) == 22
    for name, values in expected.items():
        result = agentqdc.run(MQT / f"{name}.qasm", qpus=2, scheme=scheme)
        assert result.fidelity == pytest.approx(values[scheme]["fidelity"], abs=1e-5), name
        assert result.duration == pytest.approx(values[scheme]["duration"], rel=1e-3), name
        assert (result.ebits, result.repeats, result.fidelity_stderr) == (values[scheme]["ebits"], 1, 0), name


def bell_pair():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    return circuit


def test_published_bell_pair():
    """dqc_simulator on NetSquid gives 0.89216."""
    result = agentqdc.run(bell_pair(), overrides={**PUBLISHED_NOISE, "link.fidelity": 0.9})
    assert result.fidelity == pytest.approx(0.89216, abs=0.001)
    assert result.fidelity == pytest.approx(0.89179, abs=1e-5)


@needs_shared
@pytest.mark.parametrize(
    ("name", "pair", "published", "tolerance", "model"),
    [
        ("ghz", 0.90, 0.79283, 0.001, 0.79213),
        ("ghz", 0.99, 0.95705, 0.001, 0.95619),
        ("grover-noancilla", 0.99, 0.10716, 0.015, 0.11331),
        ("qft", 0.99, 0.64705, 0.015, 0.65999),
    ],
)
def test_published_netsquid_values(name, pair, published, tolerance, model):
    result = agentqdc.run(MQT / f"{name}.qasm", qpus=3, overrides={**PUBLISHED_NOISE, "link.fidelity": pair})
    assert result.fidelity == pytest.approx(published, abs=tolerance)
    assert result.fidelity == pytest.approx(model, abs=1e-5)


def with_pair_noise(circuit, scheme, fidelity):
    return agentqdc.run(circuit, scheme=scheme, hardware="ideal", overrides={"link.fidelity": fidelity}).fidelity


@pytest.mark.parametrize("pair", [0.5, 0.9, 0.94])
@pytest.mark.parametrize("angle", [0, 0.7, np.pi / 2, 2.5])
def test_closed_forms(pair, angle):
    circuit = QuantumCircuit(2)
    circuit.u(angle, 0.3, 0, 0)
    circuit.x(1)
    circuit.cx(0, 1)
    assert with_pair_noise(circuit, "1tp", pair) == pytest.approx((1 + 2 * pair) / 3, abs=1e-12)
    assert with_pair_noise(circuit, "cat", pair) == pytest.approx(pair + (1 - pair) * np.cos(angle) ** 2 / 3, abs=1e-12)


def test_bell_pair_by_tp_safe():
    assert with_pair_noise(bell_pair(), "tp-safe", 0.94) == pytest.approx(0.9032, abs=1e-12)
