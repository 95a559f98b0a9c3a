"""The backend, the sampler and the estimator, against Qiskit's own and against ``run``."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit.library import efficient_su2, qaoa_ansatz, real_amplitudes
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2, StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.transpiler import generate_preset_pass_manager
from scipy.optimize import minimize

import agentqdc
from agentqdc import Backend, Estimator, InputError, Sampler
from agentqdc.circuits.primitives import expectations, template
from agentqdc.hardware.presets import PRESETS

ENERGY = SparsePauliOp.from_list([("YZ", 0.398), ("ZI", -0.398), ("ZZ", -0.0113), ("XX", 0.181)])
THREE = SparsePauliOp(["ZZI", "XIY", "IIZ"], [1, 0.5, -0.3])


def mixed_ansatz():
    a, b, c = ParameterVector("t", 3)
    circuit = QuantumCircuit(3)
    circuit.ry(a, 0)
    circuit.rx(2 * b + 0.1, 1)
    circuit.cx(1, 2)
    circuit.u(c, a, 0.3, 1)
    circuit.cp(b, 1, 2)
    circuit.rzz(a * c, 0, 2)
    circuit.ry(a, 2)
    return circuit


POINTS = np.array([[0.3, -1.2, 2.9], [0, 0, 0], [np.pi, np.pi / 2, 0]])


def assert_equals_run(circuit, points=POINTS, **keywords):
    result = Estimator(seed=3, **keywords).run([(circuit, [[THREE], ["IZX"]], points)]).result()[0]
    for place, point in enumerate(points):
        expected = agentqdc.run(circuit.assign_parameters(point), observable=THREE, seed=3, **keywords)
        assert result.data.evs[0, place] == pytest.approx(expected.expectation, abs=1e-10)
        assert result.data.stds[0, place] == pytest.approx(expected.expectation_stderr, abs=1e-10)
        for name in ("ebits", "duration", "success_probability"):
            assert result.metadata[name][0, place] == pytest.approx(getattr(expected, name), rel=1e-10)


def test_vqe_follows_the_same_path_as_on_qiskits_estimator():
    ansatz = real_amplitudes(2, reps=1)

    def energies(estimator):
        seen = []

        def cost(values):
            seen.append(estimator.run([(ansatz, [ENERGY], [values])]).result()[0].data.evs[0])
            return seen[-1]

        minimize(cost, [0.1, 0.5, 1, 2], method="cobyla", options={"maxiter": 15})
        return seen

    assert energies(Estimator(hardware="ideal")) == pytest.approx(energies(StatevectorEstimator()), abs=1e-7)


def test_broadcasting_is_qiskits():
    circuit, qaoa = mixed_ansatz(), qaoa_ansatz(SparsePauliOp(["ZZI", "IZZ"]))
    values = np.random.default_rng(1).uniform(-4, 4, (2, 1, 3))
    pubs = [
        (circuit, [THREE, "III", {"XXI": 2.0}], values),
        (circuit, ["ZZZ", "XYZ", "IIX"], POINTS),
        (circuit, THREE, POINTS[0]),
        (circuit.assign_parameters(POINTS[0]), [["ZII"], ["IYI"]]),
        (qaoa, THREE, [[0.2, 0.7], [0, 0]]),
    ]
    ours = pickle.loads(pickle.dumps(Estimator(hardware="ideal", qpus=3))).run(pubs).result()
    for mine, theirs in zip(ours, StatevectorEstimator().run(pubs).result(), strict=True):
        assert mine.data.evs.shape == theirs.data.evs.shape
        np.testing.assert_allclose(mine.data.evs, theirs.data.evs, atol=1e-10)
        assert not mine.data.stds.any()


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"optimize": True},
        {"engine": "trajectory", "samples": 50},
        {"overrides": {"qpu.comm_error_1q": 0.05}, "scheme": "1tp"},
        {"scheme": "tp-safe", "qpus": 3, "topology": "line"},
        {"overrides": {"qpu.model": "ion-native"}},
        {"solver": "master-equation"},
        {"overrides": {"link.message_jitter": "1 ms"}, "repeats": 3},
    ],
    ids=str,
)
def test_the_estimator_equals_run(keywords):
    assert_equals_run(mixed_ansatz(), **keywords)


@pytest.mark.slow
@pytest.mark.parametrize("keywords", [*({"hardware": name} for name in PRESETS), {"protect": "dejmps4"}], ids=str)
def test_the_estimator_equals_run_on_every_preset(keywords):
    assert_equals_run(mixed_ansatz(), POINTS[:2], repeats=2, **keywords)


@pytest.mark.slow
def test_the_estimator_equals_run_on_a_calibrated_device_and_in_many_processes():
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    assert_equals_run(mixed_ansatz(), hardware=FakeManilaV2())
    assert_equals_run(mixed_ansatz(), POINTS[:1], processes=2)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(
    st.lists(
        st.tuples(st.sampled_from(["rx", "ry", "p", "crx", "cp", "rxx"]), st.permutations(range(3)), st.integers(0, 2)),
        min_size=1,
        max_size=6,
    ),
    st.lists(st.sampled_from([0, np.pi, -np.pi / 2]) | st.floats(-9, 9), min_size=3, max_size=3),
    st.booleans(),
)
def test_any_ansatz_equals_run(gates, values, optimize):
    circuit, angles = QuantumCircuit(3), ParameterVector("t", 3)
    circuit.h([0, 1])
    for name, qubits, which in gates:
        getattr(circuit, name)(angles[which], *qubits[: 1 if name in ("rx", "ry", "p") else 2])
    assert_equals_run(circuit, [values[: circuit.num_parameters]], optimize=optimize)


def test_an_angle_under_a_condition():
    circuit = mixed_ansatz()
    circuit.add_register(bits := ClassicalRegister(1))
    circuit.measure(0, 0)
    with circuit.if_test((bits, 1)):
        circuit.ry(circuit.parameters[1], 2)
    assert_equals_run(circuit, POINTS[:2])


def test_the_compiler_and_the_agents_do_not_work_for_each_point(monkeypatch):
    calls = []
    for module, name in ((template, "compile_for"), (template, "run_agents"), (expectations, "run_agents")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, real=real, name=name: calls.append(name) or real(*given))
    estimator = Estimator()
    for _ in range(2):
        estimator.run([(mixed_ansatz(), THREE, POINTS)])
    assert calls == ["compile_for", "run_agents", "run_agents"]


def test_a_sampling_engine_reaches_the_precision_with_honest_errors():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    pub, noise = (circuit, ["ZZ", "XX"]), {"link.fidelity": 0.8}
    exact = Estimator(overrides=noise).run([pub], precision=0.004).result()[0].data
    rough = Estimator(overrides=noise, engine="stabilizer", seed=1).run([pub], precision=0.004).result()[0].data
    assert not exact.stds.any()
    assert np.all((rough.stds > 0.001) & (rough.stds <= 0.004) & (abs(rough.evs - exact.evs) < 4 * rough.stds))


def test_registers_and_parameter_arrays_are_as_in_qiskits_sampler():
    first, unused, wide = ClassicalRegister(2, "first"), ClassicalRegister(3, "unused"), ClassicalRegister(10, "wide")
    circuit = QuantumCircuit(QuantumRegister(3), first, unused, wide)
    circuit.rx(Parameter("a"), 0)
    circuit.x(1)
    circuit.cx(0, 2)
    circuit.measure([0, 1, 2], [first[1], wide[0], wide[9]])
    pub = (circuit, [[[0]], [[np.pi]]], 7)
    ours, theirs = (each.run([pub]).result()[0] for each in (Sampler(hardware="ideal"), StatevectorSampler()))
    assert dict(ours.data.items()) == dict(theirs.data.items())
    assert ours.metadata["ebits"].tolist() == [[1], [1]]


def bell():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.measure_all()
    return circuit


def test_shots_come_in_random_order_and_differ_between_pubs():
    first, second = Sampler(hardware="ideal", seed=5).run([bell(), bell()], shots=2000).result()
    shots = first.data.meas.array.ravel()
    assert set(shots) == {0, 3}
    assert np.count_nonzero(np.diff(shots)) == pytest.approx(1000, abs=100)
    assert first.data.meas != second.data.meas
    noisy = Sampler(Backend(2, seed=5), default_shots=300).run([bell()]).result()[0]
    expected = agentqdc.run(bell(), seed=5, shots=300)
    assert (noisy.data.meas.get_counts(), noisy.metadata["duration"]) == (expected.counts, expected.duration)


@pytest.mark.slow
@pytest.mark.parametrize("level", range(4))
def test_pass_managers_keep_a_circuits_meaning(level):
    backend, ansatz = Backend(4, hardware="ideal", placement=[0, 1, 0, 1]), efficient_su2(3, reps=1)
    ansatz.swap(0, 2)
    ansatz.ccx(0, 1, 2)
    values = np.linspace(0, 3, ansatz.num_parameters)
    isa = generate_preset_pass_manager(level, backend).run(ansatz)
    assert set(isa.count_ops()) <= set(backend.operation_names)
    assert Operator.from_circuit(isa.assign_parameters(values)).equiv(Operator(ansatz.assign_parameters(values)))
    ours = Estimator(mode=backend).run([(isa, THREE.apply_layout(isa.layout), values)]).result()[0]
    assert ours.data.evs == pytest.approx(StatevectorEstimator().run([(ansatz, THREE, values)]).result()[0].data.evs)


@pytest.mark.slow
def test_a_dynamic_circuit_on_the_backend():
    coin, copy = ClassicalRegister(1, "coin"), ClassicalRegister(2, "copy")
    circuit = QuantumCircuit(QuantumRegister(2), coin, copy)
    circuit.h(0)
    circuit.measure(0, coin[0])
    with circuit.if_test((coin, 1)):
        circuit.x(1)
    circuit.measure(1, copy[1])
    backend = Backend(2, hardware="ideal")
    result = backend.run(transpile(circuit, backend), shots=100, memory=True, seed_simulator=1).result()
    assert result.get_counts().keys() == set(result.get_memory()) == {"00 0", "10 1"}
    assert result.results[0].metadata["ebits"] == 0


@pytest.mark.slow
def test_qiskits_own_primitives_accept_the_backend():
    backend = Backend(2, hardware="ideal", seed=1)
    assert BackendSamplerV2(backend=backend).run([bell()]).result()[0].data.meas.get_counts().keys() == {"00", "11"}
    pub = (bell().remove_final_measurements(inplace=False), ["XX", "YY"])
    assert BackendEstimatorV2(backend=backend).run([pub]).result()[0].data.evs.tolist() == [1, -1]


@pytest.mark.parametrize(
    ("slip", "error", "words"),
    [
        (lambda: Sampler(qpu=2), TypeError, "qpus"),
        (lambda: Sampler(observable="ZZ"), InputError, "Estimator"),
        (lambda: Sampler("ideal"), InputError, "agentqdc.Backend"),
        (lambda: Estimator(shots=10), InputError, "precision"),
        (lambda: Estimator(engine="timing"), InputError, "no state"),
        (lambda: Backend(3).run(mixed_ansatz()), InputError, "assign_parameters"),
        (lambda: Backend(3).run(mixed_ansatz(), parameter_binds=[{}]), InputError, "assign_parameters"),
        (lambda: Sampler(options={"default_shots": 10}), InputError, "default_shots=100"),
        (lambda: Backend(0), InputError, "qubits"),
        (lambda: Backend(1).run(bell()), InputError, r"Backend\(2\)"),
        (lambda: Backend(3).run(mixed_ansatz()), InputError, r"t\[0\]"),
    ],
)
def test_slips(slip, error, words):
    with pytest.raises(error, match=words):
        slip()
