"""Placement, schemes, a user's own compiler, and the command that shows the programs."""

import json
import sys

import pytest
from qiskit import QuantumCircuit
from sample_circuits import cnots, ghz, kinds, run_without_noise

import agentqdc
from agentqdc import InputError, cli
from agentqdc.compiler import Gate
from support import ROOT

FAN = cnots(4, (0, 2), (0, 3), (1, 2))
BELL = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[3];\nh q[0];\ncx q[0], q[2];\n'


@pytest.mark.parametrize(
    ("qubits", "qpus", "expected"), [(5, 2, "00011"), (5, 3, "00112"), (4, 4, "0123"), (1, None, "0")]
)
def test_qubits_go_in_blocks_and_the_first_qpus_take_the_remainder(qubits, qpus, expected):
    assert agentqdc.compile(QuantumCircuit(qubits), qpus=qpus).placement == tuple(f"qpu{k}" for k in expected)


@pytest.mark.parametrize("placement", [[0, 1, 0, 0], ["qpu0", "qpu1", "0", 0], {3: 0, 2: 0, 1: "qpu1", 0: 0}])
def test_a_placement_by_number_or_name(placement):
    result = run_without_noise(FAN, placement=placement)
    assert (result.placement, result.ebits) == (["qpu0", "qpu1", "qpu0", "qpu0"], 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"placement": [0, 1]}, "each of the qubits 0 to 3"),
        ({"placement": [0, 1, 2, 0]}, "qubit 2 on QPU 2"),
        ({"qpus": 5}, r"more QPUs \(5\) than qubits \(4\)"),
        ({"overrides": {"qpu.data_qubits": 1}}, "qpu0 needs more than its 1 data qubits"),
        ({"scheme": "tp"}, "Unknown scheme 'tp'"),
        ({"scheme": ["cat", "1tp"]}, "3 remote gates"),
        ({"scheme": {3: "2tp"}}, "3 remote gates"),
        ({"scheme": 7}, "A scheme is one of"),
        ({"scheme": "1tp", "compiler": print}, "not both"),
        ({"compiler": "mine.py"}, "A compiler is a function"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(InputError, match=message):
        agentqdc.compile(FAN, **options)


@pytest.mark.parametrize(
    "scheme",
    [["cat", "tp-safe", "1tp"], {1: "tp-safe", 2: "1TP"}, lambda number, gate: ["cat", "tp-safe", "1tp"][number]],
)
def test_a_scheme_for_each_gate(scheme):
    steps = [kind for kind in kinds(agentqdc.compile(FAN, scheme=scheme), "qpu0") if kind != "Gate"]
    assert steps == ["CatShare", "CatClose", "TeleportOut", "TeleportIn", "Store", "TeleportOut"]
    result = run_without_noise(FAN, scheme=scheme)
    assert (result.ebits, result.remote_gates) == (4, 3)


def test_later_gates_follow_a_teleported_qubit():
    result = run_without_noise(FAN, scheme="1tp")
    assert (result.ebits, result.remote_gates) == (2, 2)


@pytest.mark.parametrize(("scheme", "full"), [("1tp", "qpu1"), ("2tp", "qpu0")])
def test_running_out_of_communication_qubits_names_the_schemes_that_fit(scheme, full):
    circuit = cnots(6, (0, 3), (1, 4), (2, 5))
    with pytest.raises(InputError, match=rf"{full} has no free communication qubit.*fits \(cat, tp-safe\)"):
        agentqdc.compile(circuit, scheme=scheme)
    run_without_noise(circuit, scheme=scheme, overrides={"qpu.comm_qubits": 3})


def test_with_no_communication_qubit_no_scheme_fits():
    with pytest.raises(InputError, match="No scheme fits"):
        agentqdc.compile(FAN, overrides={"qpu.comm_qubits": 0})


@pytest.mark.parametrize(("how", "ebits"), [("cat", 2), ("visit", 3)])
def test_a_users_compiler_puts_several_gates_under_one_cat_state_or_visit(how, ebits):
    def compiler(circuit, builder):
        *start, first, second, last = circuit.operations
        for operation in start:
            builder.apply(operation)
        with getattr(builder, how)(0, builder.location(2)):
            assert not builder.is_remote(first)
            builder.apply(first)
            builder.apply(second)
        builder.apply(last)

    result = run_without_noise(FAN, compiler=compiler)
    assert (result.ebits, result.remote_gates, result.scheme) == (ebits, 3, "custom")


def test_a_compiler_that_drops_a_gate_loses_fidelity():
    def compiler(circuit, builder):
        for operation in circuit.operations[:-1]:
            builder.apply(operation)

    assert agentqdc.run(FAN, compiler=compiler, hardware="ideal").fidelity < 0.99


@pytest.mark.parametrize(
    ("calls", "message"),
    [
        ([("open_cat", 0, "qpu1")], "left the cat state of q0 open"),
        ([("open_cat", 0, "qpu1"), ("apply", Gate("h", (0,)))], "would change q0"),
        ([("open_cat", 0, "qpu1"), ("teleport", 0, "qpu1")], "cannot be teleported"),
        ([("open_cat", 0, "qpu1"), ("open_cat", 0, "qpu1")], "already shared"),
        ([("close_cat", 0, "qpu1")], "not shared"),
        ([("teleport", 0, "qpu0")], "not another QPU"),
        ([("teleport", 9, "qpu1")], "no qubit 9"),
        ([("store", 0)], "already in a data qubit"),
        ([("apply", Gate("swap", (0, 2)))], "a cat state cannot carry it"),
        ([("apply", Gate("rx", (0,)))], "takes 1 qubit"),
    ],
)
def test_the_builder_refuses_what_the_qpus_could_not_do(calls, message):
    def compiler(circuit, builder):
        for name, *arguments in calls:
            getattr(builder, name)(*arguments)

    with pytest.raises(InputError, match=message):
        agentqdc.compile(FAN, compiler=compiler)


def test_a_thousand_qubits_on_a_hundred_qpus_get_only_the_links_that_they_use():
    job = agentqdc.compile(ghz(list(range(1000))), qpus=100)
    assert job.ebits == len(job.network.links) == 99


@pytest.fixture
def compile_command(tmp_path, monkeypatch, capsys):
    """The command's exit status, output and errors for the Bell circuit."""

    def run(*flags):
        (tmp_path / "bell.qasm").write_text(BELL)
        monkeypatch.setattr(sys, "argv", ["agentqdc", "compile", str(tmp_path / "bell.qasm"), *flags])
        with pytest.raises(SystemExit) as stopped:
            cli.main()
        return stopped.value.code, *capsys.readouterr()

    return run


def test_the_command_lists_each_program(compile_command):
    status, output, _ = compile_command()
    assert status == 0
    assert output.splitlines() == [
        "qpu0 holds q0, q1",
        "  h q0",
        "  share q0 with qpu1 as a cat state",
        "  close the cat state of q0 with qpu1",
        "qpu1 holds q2",
        "  join the cat state of q0 from qpu0",
        "  cx q0, q2",
        "  leave the cat state of q0 from qpu0",
        "1 remote gate, 1 ebit",
    ]


def test_the_commands_json_keeps_its_format(compile_command):
    _, output, _ = compile_command("--json", "--qpus", "3", "--topology", "line", "--scheme", "tp-safe")
    assert json.loads(output) == json.loads((ROOT / "tests" / "formats" / "compilation-1.json").read_text())


@pytest.mark.parametrize(
    ("flags", "ebits"),
    [("--optimize", 0), ("--placement 0,1,0", 0), ("--scheme 2tp", 2), ("--protect dejmps4", 4), ("--qpus 1", 0)],
)
def test_the_commands_flags_reach_the_compiler(compile_command, flags, ebits):
    assert json.loads(compile_command("--json", *flags.split())[1])["ebits"] == ebits


def test_the_command_refuses_in_one_message(compile_command):
    message = "Error: The topology 'rign' is neither a shape nor a file. Did you mean 'ring'?\n"
    assert compile_command("--topology", "rign") == (2, "", message)
