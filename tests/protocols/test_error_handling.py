"""Protected remote gates against the exact tables for chapter 6 of Campbell (2025), and against closed forms."""

import itertools

import numpy as np
import pytest
import qutip

import agentqdc
from agentqdc import InputError
from agentqdc.circuits import gate_fidelity
from agentqdc.circuits.gate_fidelity import remote_gate_fidelity
from agentqdc.protocols import Protection, coded_receive, coded_send, remote_cx_control, remote_cx_target
from agentqdc.protocols.protection import protection_plan
from agentqdc.quantum import channels
from support import simulate

LOCAL_NOISE = {"qpu.error_1q": 1.8e-5, "qpu.error_2q": 9.7e-4, "qpu.error_measure": 2.33e-3}
WERNER = (0.90, 0.94, 0.99)
# Fidelity and success at each of WERNER, computed independently of this project from the thesis's circuits.
ONE_ROUND = (0.950931, 0.875556), (0.971693, 0.923200), (0.995511, 0.986756)
REPETITION = (0.933333, 0.813333), (0.960000, 0.884800), (0.993333, 0.980133)
FOUR_QUBITS = (0.986844, 0.673126), (0.995681, 0.787295), (0.999894, 0.960793)
EBIT_NOISE_ONLY = {
    None: ((0.933333, 1), (0.96, 1), (0.993333, 1)),
    "bbpssw": ONE_ROUND,
    "dejmps2": ONE_ROUND,
    "dejmps4": ((0.992509, 0.665383), (0.997544, 0.784346), (0.999939, 0.960705)),
    "fcrc": REPETITION,
    "pcrc": REPETITION,
    "4qed": FOUR_QUBITS,
    "ss": FOUR_QUBITS,
}
WITH_LOCAL_NOISE = {
    None: ((0.929554, 1), (0.956003, 1), (0.989064, 1)),
    "bbpssw": ((0.946247, 0.871342), (0.966945, 0.918452), (0.990711, 0.981294)),
    "dejmps2": ((0.946235, 0.871315), (0.966933, 0.918422), (0.990699, 0.981260)),
    "dejmps4": ((0.986517, 0.654797), (0.991901, 0.771207), (0.994715, 0.943736)),
    "fcrc": ((0.923067, 0.791386), (0.948962, 0.860457), (0.981329, 0.952595)),
    "pcrc": ((0.927645, 0.801749), (0.953982, 0.871746), (0.986904, 0.965119)),
    "4qed": ((0.980869, 0.654156), (0.990550, 0.763206), (0.995715, 0.928926)),
    "ss": ((0.981594, 0.654808), (0.991248, 0.764035), (0.996373, 0.930022)),
}
PROTECTED = list(EBIT_NOISE_ONLY)[1:]
CNOT = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; h q[0]; cx q[0],q[1];'


def gate(protect, werner, noise=(), **options):
    overrides = {"link.fidelity": werner, **dict(noise)}
    return remote_gate_fidelity(protect=protect, hardware="ideal", overrides=overrides, seed=1, **options)


@pytest.mark.parametrize("protect", EBIT_NOISE_ONLY)
@pytest.mark.parametrize(
    ("table", "noise"), [(EBIT_NOISE_ONLY, {}), (WITH_LOCAL_NOISE, LOCAL_NOISE)], ids=["", "local"]
)
def test_both_tables(protect, table, noise):
    for werner, expected in zip(WERNER, table[protect], strict=True):
        found = gate(protect, werner, noise)
        assert (found.fidelity, found.success_probability) == pytest.approx(expected, abs=1e-6)
        assert (found.sampled, found.ebits) == (False, protection_plan(protect).ebits)


@pytest.mark.parametrize("protect", ["bbpssw", "dejmps4"])
def test_retrying_gives_the_same_state_and_the_first_try_probability(protect):
    found = gate(protect, 0.9, LOCAL_NOISE, retry=True, repeats=30)
    assert (found.fidelity, found.success_probability) == pytest.approx(WITH_LOCAL_NOISE[protect][0], abs=1e-6)
    assert found.sampled and found.ebits > protection_plan(protect).ebits


def test_failed_tries_cost_fidelity_when_memories_decay():
    first_try, retried = (gate("dejmps2", 0.7, {"qpu.memory_rate": 2}, retry=retry) for retry in (False, True))
    assert retried.fidelity < first_try.fidelity - 2 * retried.fidelity_stderr < first_try.fidelity


@pytest.mark.parametrize("code", ["4qed", "ss"])
def test_the_third_check_equals_dejmps4(code):
    found = gate(code, 0.9, third_check=True)
    assert (found.fidelity, found.success_probability) == pytest.approx(EBIT_NOISE_ONLY["dejmps4"][0], abs=1e-6)


def test_the_third_check_with_local_noise():
    found = [gate("ss", werner, LOCAL_NOISE, third_check=True).fidelity for werner in WERNER]
    assert found == pytest.approx([0.988332, 0.993945, 0.996973], abs=1e-6)


def test_the_repetition_code_depends_on_the_control_alone():
    found, q = gate("pcrc", 0.9), 0.1 / 3
    s = 4 * q**3 / found.success_probability
    for seed in range(4):
        control, target = qutip.rand_ket(2, seed=seed), qutip.rand_ket(2, seed=10 + seed)
        z = qutip.expect(qutip.sigmaz(), control)
        assert found.for_input(control, target) == pytest.approx(0.9 + s + (0.1 - 3 * s) * z**2, abs=1e-9)


@pytest.mark.parametrize("scheme", ["cat", "1tp", "2tp", "tp-safe"])
def test_the_average_is_that_of_36_separate_runs(scheme):
    """With memory noise, and a pair that is neither real nor Bell-diagonal."""
    pair = 0.8 * qutip.bell_state("00").proj() + 0.2 * qutip.rand_dm([2, 2], seed=3)
    overrides = {"link.state": pair, "qpu.memory_rate": 1.0}
    found = remote_gate_fidelity(scheme=scheme, overrides=overrides)

    def run_on(control, target):
        async def alice(qpu):
            return await remote_cx_control(qpu, await qpu.prepare(control), "bob", scheme=scheme)

        async def bob(qpu):
            qubit = await qpu.prepare(target)
            return await remote_cx_target(qpu, qubit, "alice", scheme=scheme), qubit

        result = simulate({"alice": alice, "bob": bob}, overrides, "ion-trap", trace=False)
        ideal = qutip.gates.cnot() * qutip.tensor(channels.as_qobj(control), channels.as_qobj(target))
        return result.fidelity([result.returns["alice"] or result.returns["bob"][0], result.returns["bob"][1]], ideal)

    runs = {inputs: run_on(*inputs) for inputs in itertools.product(channels.KETS, repeat=2)}
    assert found.fidelity == pytest.approx(np.mean(list(runs.values())), abs=1e-9)
    assert [found.for_input(*inputs) for inputs in runs] == pytest.approx(list(runs.values()), abs=1e-9)


def test_the_average_when_passing_depends_on_the_input():
    """A filter diag(1, k) on the control has the conditional fidelity (a + k b)^2 / (a + k^2 b), with a uniform."""
    from scipy.integrate import quad

    k = 0.6
    actual = channels.from_kraus([qutip.tensor(qutip.qdiags([1, k], 0), qutip.qeye(2))]).matrix
    exact = quad(lambda a: (a + k * (1 - a)) ** 2 / (a + k**2 * (1 - a)), 0, 1)[0]
    assert gate_fidelity._mean_fidelity(actual, np.eye(16)) == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize("code", ["fcrc", "pcrc", "4qed", "ss"])
@pytest.mark.parametrize("outcomes", ["defer", "sample"])
def test_codes_carry_any_state_through_one_communication_qubit(code, outcomes):
    state = qutip.rand_ket(2, seed=5)

    async def alice(qpu):
        await coded_send(qpu, await qpu.prepare(state), "bob", code=code)
        return len(qpu.qubits)

    async def bob(qpu):
        return await coded_receive(qpu, "alice", code=code), len(qpu.qubits)

    result = simulate({"alice": alice, "bob": bob}, {"qpu.comm_qubits": 1}, outcomes=outcomes)
    assert (result.fidelity(result.returns["bob"][0], state), result.success_probability) == pytest.approx((1, 1))
    assert (result.returns["alice"], result.returns["bob"][1]) == (0, 1)


@pytest.mark.parametrize("name", PROTECTED)
def test_a_protection_needs_the_qubits_that_it_states(name):
    protection, plan = Protection(name), protection_plan(name)

    async def alice(qpu):
        await protection.send(qpu, await qpu.prepare("+"), "bob")

    async def bob(qpu):
        return await protection.receive(qpu, "alice")

    room = {"qpu.comm_qubits": plan.comm_qubits, "qpu.data_qubits": plan.data_qubits + 1}
    tight, roomy = (simulate({"alice": alice, "bob": bob}, qubits) for qubits in (room, {"qpu.comm_qubits": 9}))
    assert tight.duration == roomy.duration
    assert tight.returns["bob"].communication != plan.lands_in_data


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"protect": "dejmps"}, "Did you mean 'dejmps[24]'"),
        ({"protect": "ss", "scheme": "cat"}, "Use the scheme 1tp"),
        ({"protect": "pcrc", "third_check": True}, "Only 4qed and ss"),
        ({"third_check": True}, "belongs to a code: protect with 4qed or ss"),
        ({"scheme": "cat", "gate": "swap"}, "A cat state serves only"),
        ({"gate": "h"}, "takes 1 qubit"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        remote_gate_fidelity(**options)


@pytest.mark.parametrize("protect", PROTECTED)
def test_a_protected_circuit(protect, tmp_path):
    (circuit := tmp_path / "cnot.qasm").write_text(CNOT)
    overrides = {"link.fidelity": 0.9, **LOCAL_NOISE, "qpu.error_1q": 0}
    run = agentqdc.run(circuit, scheme="1tp", protect=protect, hardware="ideal", overrides=overrides, seed=1, repeats=3)
    alone = gate(protect, 0.9, overrides)
    assert run.fidelity == pytest.approx(alone.for_input("+", "0"), abs=1e-9)
    assert run.success_probability == pytest.approx(alone.success_probability, abs=1e-9)


@pytest.mark.parametrize(("protect", "scheme"), [("dejmps4", "cat"), ("fcrc", "tp-safe")])
def test_a_protected_circuit_through_a_repeater_in_processes(protect, scheme, tmp_path):
    (circuit := tmp_path / "cnot.qasm").write_text(CNOT.replace("q[2]", "q[3]").replace("q[1]", "q[2]"))
    options = {"qpus": 3, "topology": "line", "scheme": scheme, "protect": protect, "seed": 1, "repeats": 2}
    one, many = (agentqdc.run(circuit, **options, processes=processes) for processes in (False, True))
    assert one == many and 0 < one.success_probability < 1
    assert agentqdc.run(circuit, **options, hardware="ideal").fidelity == pytest.approx(1)


@pytest.mark.parametrize("protect", [None, "dejmps2"])
def test_on_nv_centres_swaps_are_added(protect):
    quiet = {"qpu.gate_noise": False, "qpu.readout_noise": False, "qpu.idle_noise": False, "link.kind": "barrett-kok"}
    assert remote_gate_fidelity(
        protect=protect, hardware="nv", overrides=quiet, repeats=2, seed=1
    ).fidelity == pytest.approx(1)
