"""Dynamic circuits by scheme, optimiser, topology, protection and hardware, against their branches."""

import math

import numpy as np
import pytest
from branches import distribution, dynamic_circuit

import agentqdc

QUIET = {"qpu.gate_noise": False, "qpu.readout_noise": False, "qpu.idle_noise": False, "link.state": (1, 0, 0, 0)}
MACHINES = [
    ("ideal", {}),
    ("ideal", {"qpu.parallel": True}),
    ("ion-trap-native", QUIET),
    ("melbourne", QUIET),
    ("ideal", {"qpu.model": "nv"}),
]


def setting(seed):
    rng = np.random.default_rng([seed, 1])

    def pick(*options):
        return options[rng.integers(len(options))]

    hardware, overrides = pick(*MACHINES)
    scheme = pick("cat", "cat", "1tp", "2tp", "tp-safe")
    codes = () if scheme == "cat" or hardware == "melbourne" else ("pcrc",)
    return {
        "hardware": hardware,
        "overrides": overrides | {"qpu.comm_qubits": 6},
        "qpus": pick(1, 2, 2, 3, 3),
        "topology": pick("all", "line"),
        "scheme": scheme,
        "optimize": pick(False, True),
        "protect": pick(None, None, None, "dejmps2", *codes),
    }


def check(seed, sampled, repeats):
    circuit, options = dynamic_circuit(seed, steps=4 if sampled else 6, sampled=sampled), setting(seed)
    expected = distribution(circuit)
    decides = agentqdc.compile(circuit, **options).circuit.decides
    result = agentqdc.run(circuit, seed=seed, repeats=repeats if decides else 1, **options)
    assert result.fidelity == pytest.approx(1, abs=1e-6)
    for bits in expected.keys() | result.probabilities.keys():
        chance = expected.get(bits, 0)
        # A repeat gives a string a share between 0 and 1, which bounds the scatter as Bernstein's inequality does.
        scatter = 4.5 * math.sqrt(chance * abs(1 - chance) / repeats) + 3 / repeats if decides and chance else 0
        assert result.probabilities.get(bits, 0) == pytest.approx(chance, abs=1e-6 + scatter)


@pytest.mark.parametrize("seed", range(10))
def test_blocks_and_arithmetic_are_exact(seed):
    check(seed, False, 1)


@pytest.mark.parametrize("seed", range(6))
def test_loops_and_conditional_waits(seed):
    check(seed, True, 5)


def test_a_derived_bit_that_starts_a_loop_and_is_read_within_it():
    check(32, True, 10)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10, 150))
def test_many_exact_circuits(seed):
    check(seed, False, 1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10, 50))
def test_many_sampled_circuits(seed):
    check(seed, True, 40)
