"""Every public name is a promise, so adding one is a decision, and each is in the manual."""

import re

import pytest

import agentqdc
from agentqdc import Controller, Network, Simulation, compiler, nodes, protocols
from agentqdc.compiler.target import Target
from agentqdc.runtime.agent import Agent
from support import ROOT

NODE = "check network postselect retrying run"
QPU = f"""{NODE} apply cx cy cz delay discard evolve exchange free_comm_qubits gate h measure noise prepare
    prepare_joint qubits reset rx ry rz rzz s sdg spec store swap t tdg x y z"""
SOURCE = f"{NODE} deliver give_up link pair_state serve success_probability"
NAMES = {
    "Controller": NODE,
    "QPU": QPU,
    "NVNode": f"{QPU} centre fetch nucleus time_attempting",
    "Source": SOURCE,
    "FreeRunningSource": SOURCE,
    "HeraldingStation": SOURCE,
    "Qubit": "attempting attempts communication name owner",
    "Network": "agents all controllers from_graph graph grid hardware latency line link links qpus ring star "
    "with_hardware with_overrides",
    "Link": "ends name spec",
    "ProgramBuilder": "apply cat close_cat is_remote location open_cat qpus store teleport visit",
    "Protection": "name pair receive retry send third_check",
}
MANUAL = " ".join(path.read_text(encoding="utf-8") for path in sorted((ROOT / "docs").glob("*.md")))
CODE_WORDS = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", MANUAL))))


@pytest.fixture(scope="module")
def examples():
    found = []
    for hardware, kind in (("ideal", "source"), ("ideal", "free-running"), ("nv", "single-click")):
        network = Network.line(2, hardware, {"link.kind": kind}, controllers=["boss"])

        async def look(qpu):
            found.extend([*qpu.model.agents, await qpu.prepare()])

        Simulation(network, {"qpu0": look, "boss": Controller}).run()
    builder = compiler.ProgramBuilder(Target(network.qpus), [])
    return {
        type(each).__name__: each for each in (*found, network, network.links[0], builder, protocols.Protection("ss"))
    }


@pytest.mark.parametrize("kind", NAMES)
def test_the_public_attributes(examples, kind):
    example = examples[kind]
    of_any_agent = {*dir(Agent), "model", "name", "pos", "unique_id"} if isinstance(example, Agent) else set()
    public = {name for name in dir(example) if not name.startswith("_")} - of_any_agent
    assert public == set(NAMES[kind].split())
    assert public - CODE_WORDS == set()


@pytest.mark.parametrize("package", [compiler, nodes, protocols])
def test_the_exported_names_are_in_the_manual(package):
    assert set(package.__all__) - CODE_WORDS - set(agentqdc.__all__) == set()
