"""Every public name is a promise, so adding one is a decision, and each is in the manual."""

import importlib
import inspect
import re

import pytest
import typer.main

import agentqdc
from agentqdc import Controller, Network, Simulation, cli, compiler, nodes, protocols
from agentqdc.compiler.target import Target
from agentqdc.runtime.agent import Agent
from support import ROOT

NODE = "check network postselect record retrying run"
QPU = f"""{NODE} apply cx cy cz delay discard evolve exchange free_comm_qubits gate h measure noise prepare
    prepare_joint qubits reset rx ry rz rzz s sdg set_aside spec store swap t tdg x y z"""
SOURCE = f"{NODE} deliver give_up intercept link pair_state serve success_probability"
NAMES = {
    "Controller": NODE,
    "QPU": QPU,
    "NVNode": f"{QPU} centre fetch nucleus time_attempting",
    "Source": SOURCE,
    "FreeRunningSource": SOURCE,
    "HeraldingStation": SOURCE,
    "Qubit": "arrived attempting attempts communication name owner",
    "Network": "agents all controllers from_graph graph grid hardware latency line link links qpus ring star "
    "with_hardware with_overrides all_linked fabric light_paths link_specs message_link switched switches",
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


def parameters(function):
    marks = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    found = inspect.signature(function).parameters.values()
    return ", ".join(marks.get(each.kind, "") + each.name for each in found if each.name not in ("self", "cls"))


def describe(label, value):
    if not inspect.isclass(value):
        yield f"{label}({parameters(value)})" if callable(value) else label
        return
    yield label
    ours = [kind for kind in value.__mro__ if kind.__module__.startswith("agentqdc")]
    for name in sorted({name for kind in ours for name in (*vars(kind), *inspect.get_annotations(kind))}):
        member = getattr(value, name, None)
        if name == "observables":  # Mesa 3.5 adds this to every subclass of Model
            continue
        if not name.startswith("_") or (name, value) == ("__init__", agentqdc.Simulation):
            yield (
                f"{label}.{name}({parameters(member)})"
                if inspect.isroutine(member) and not inspect.ismethoddescriptor(member)
                else f"{label}.{name}"
            )


def public_surface():
    for package in ("agentqdc", "agentqdc.compiler", "agentqdc.protocols", "agentqdc.studies.surface_code"):
        module = importlib.import_module(package)
        for name in sorted(module.__all__):
            yield from describe(f"{package}.{name}", getattr(module, name))
    for name, command in sorted(typer.main.get_command(cli.app).commands.items()):
        yield " ".join(["agentqdc", name, *(flag for option in command.params for flag in option.opts)])


def test_the_public_surface_is_the_one_we_promised():
    """Programs written against a release keep working, so add to public_surface.txt but take nothing away."""
    assert list(public_surface()) == (ROOT / "tests" / "public_surface.txt").read_text().splitlines()


def test_the_interface_page_names_everything_public():
    words = set(re.findall(r"[\w-]+", (ROOT / "docs" / "interface.md").read_text(encoding="utf-8")))
    assert {*agentqdc.__all__, *typer.main.get_command(cli.app).commands} <= words
