"""Protecting every remote gate of a circuit, also over routes and when optimised."""

import pytest
from sample_circuits import cnots, ghz, kinds, run_without_noise

import agentqdc
from agentqdc import InputError

PAIRS = {"bbpssw": 2, "dejmps2": 2, "dejmps4": 4, "fcrc": 3, "pcrc": 3, "4qed": 4, "ss": 4}
CODES = ["fcrc", "pcrc", "4qed", "ss"]


def one_round(fidelity):
    """The chance that two Werner pairs pass one round of distillation, and the fidelity then."""
    other = (1 - fidelity) / 3
    success = (fidelity + other) ** 2 + 4 * other**2
    return success, (fidelity**2 + other**2) / success


@pytest.mark.parametrize("optimize", [False, True])
@pytest.mark.parametrize("protect", PAIRS)
def test_each_protection_over_a_route_leaves_the_circuit_as_it_is(protect, optimize):
    options = {"qpus": 3, "topology": "line", "placement": [0, 2], "protect": protect, "optimize": optimize}
    options["scheme"] = "tp-safe" if protect in CODES and not optimize else "cat"
    result = run_without_noise(cnots(2, (0, 1)), repeats=1, **options)
    uses = 2 if options["scheme"] == "tp-safe" else 1
    assert result.ebits == agentqdc.compile(cnots(2, (0, 1)), **options).ebits == 2 * uses * PAIRS[protect]
    assert result.success_probability == pytest.approx(1)


@pytest.mark.parametrize("qpus", [2, 3])
def test_a_pair_is_distilled_between_the_ends_of_its_route(qpus):
    options = {"qpus": qpus, "topology": "line", "placement": [0, qpus - 1], "hardware": "ideal", "seed": 1}
    result = agentqdc.run(ghz([0, 1]), protect="bbpssw", overrides={"link.fidelity": 0.9}, repeats=3, **options)
    success, fidelity = one_round((1 + 3 * ((4 * 0.9 - 1) / 3) ** (qpus - 1)) / 4)
    assert (result.success_probability, result.fidelity) == pytest.approx((success, fidelity), abs=1e-9)


def test_distillations_side_by_side_each_count_towards_success():
    circuit, overrides = cnots(3, (0, 1), (0, 2)), {"link.fidelity": 0.8, "qpu.comm_qubits": 4}
    options = {"qpus": 3, "placement": range(3), "protect": "dejmps2", "optimize": True, "overrides": overrides}
    assert kinds(agentqdc.compile(circuit, **options), "qpu0").count("RequestPair") == 2
    result = agentqdc.run(circuit, hardware="ideal", seed=1, repeats=4, **options)
    assert result.success_probability == pytest.approx(one_round(0.8)[0] ** 2, abs=1e-9)


def test_the_third_check_reaches_the_code():
    options = {"protect": "4qed", "scheme": "1tp", "hardware": "ideal", "overrides": {"link.fidelity": 0.9}}
    two, three = (agentqdc.run(ghz([0, 1]), third_check=flag, **options).success_probability for flag in (False, True))
    assert two == pytest.approx((1 + 3 * ((4 * 0.9 - 1) / 3) ** 4) / 4, abs=1e-9)
    assert three < two - 0.005


def test_the_default_number_of_communication_qubits_is_raised_but_not_the_users(tmp_path):
    job = agentqdc.compile(ghz([0, 1]), protect="dejmps4")
    assert {spec.comm_qubits for spec in job.network.qpus.values()} == {job.network.hardware.qpu.comm_qubits} == {4}
    (tmp_path / "mine.toml").write_text("[qpu]\ncomm_qubits = 2\n")
    for options in ({"overrides": {"qpu.comm_qubits": 2}}, {"hardware": tmp_path / "mine.toml"}):
        with pytest.raises(InputError, match=r"needs 3 communication qubits for dejmps4.*raise qpu\.comm_qubits"):
            agentqdc.compile(ghz([0, 1]), protect="dejmps4", **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"protect": "ss"}, "The code ss .* cannot be used with the scheme cat"),
        ({"protect": "pcrc", "scheme": ["cat"]}, "The code pcrc .* scheme cat"),
        ({"protect": "dejmps"}, "Unknown protection"),
        ({"third_check": True}, "4qed or ss"),
        ({"protect": "bbpssw", "third_check": True}, "4qed"),
        ({"protect": "4qed", "scheme": "1tp", "overrides": {"qpu.data_qubits": 1}}, "spare data qubits for 4qed"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(InputError, match=message):
        agentqdc.compile(ghz([0, 1]), **options)


@pytest.mark.parametrize(("scheme", "centres"), [("1tp", 4), ("tp-safe", 5)])
@pytest.mark.parametrize("hardware", ["nv-improved", agentqdc.load_hardware("nv-improved")], ids=["name", "object"])
def test_a_preset_with_one_communication_qubit_is_raised_to_fit(hardware, scheme, centres):
    job = agentqdc.compile(cnots(2, (0, 1)), hardware=hardware, scheme=scheme, protect="4qed")
    assert {spec.comm_qubits for spec in job.network.qpus.values()} == {centres}


def test_communication_qubits_chosen_in_any_file_are_kept(tmp_path):
    (tmp_path / "base.toml").write_text("[qpu]\ncomm_qubits = 1\n")
    (tmp_path / "mine.toml").write_text('hardware = "base.toml"\n')
    with pytest.raises(InputError, match="needs 2 communication qubits for bbpssw"):
        agentqdc.compile(cnots(2, (0, 1)), hardware=tmp_path / "mine.toml", protect="bbpssw")
    options = {"protect": "bbpssw", "scheme": "cat"}
    from_file = agentqdc.remote_gate_fidelity(hardware=tmp_path / "mine.toml", **options)
    assert from_file.duration == agentqdc.remote_gate_fidelity(overrides={"qpu.comm_qubits": 1}, **options).duration
    assert from_file.duration > agentqdc.remote_gate_fidelity(**options).duration
