"""The shape of the source: no circles of imports, and one declaration of the data centre's keywords."""

import ast
import inspect

import networkx as nx
import pytest

import agentqdc
from agentqdc.circuits.options import CentreKeywords, CentreOptions
from agentqdc.cli import centre_flags
from support import ROOT

TOP_LEVEL = ("nodes", "protocols", "demos")


@pytest.fixture(scope="module")
def modules():
    found = {}
    for folder in ("agentqdc", *TOP_LEVEL):
        for path in (ROOT / folder).rglob("*.py"):
            parts = path.relative_to(ROOT).with_suffix("").parts
            name = ".".join(parts if folder == "agentqdc" else ("agentqdc", *parts)).removesuffix(".__init__")
            found[name] = ast.parse(path.read_text(encoding="utf-8"))
    return found


def imports_of(node, for_types):
    if isinstance(node, ast.Import):
        yield from ((alias.name, "") for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from ((node.module, alias.name) for alias in node.names)
    elif for_types or not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports_of(child, for_types)


def circles(modules, for_types):
    graph = nx.DiGraph(
        (name, f"{module}.{member}" if f"{module}.{member}" in modules else module)
        for name, tree in modules.items()
        for module, member in imports_of(tree, for_types)
    )
    assert graph.has_edge("agentqdc.cli.sweep", "agentqdc.sweeps.sweep")  # an import inside a function
    return [sorted(group) for group in nx.strongly_connected_components(graph) if len(group) > 1]


def test_no_files_import_each_other_in_a_circle(modules):
    assert circles(modules, for_types=False) == []


def test_circles_for_types_alone_stay_within_the_runtime(modules):
    within = [name for group in circles(modules, for_types=True) for name in group]
    assert [name for name in within if not name.startswith("agentqdc.runtime.")] == []


def test_each_folder_of_tests_is_a_package():
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")}
    assert [folder for folder in folders if not (ROOT / "agentqdc" / folder).exists()] == []


def test_keywords_flags_and_types_describe_the_same_centre():
    names = list(CentreOptions.__annotations__)
    assert list(CentreKeywords.__annotations__) == names
    assert [name for name in names if name != "compiler"] == list(inspect.signature(centre_flags._flags).parameters)


def test_a_misspelt_keyword_gets_a_hint():
    with pytest.raises(TypeError, match=r"run\(\) got an unexpected keyword argument 'qpu'. Did you mean 'qpus'"):
        agentqdc.run("any.qasm", qpu=2)


def test_the_import_paths_of_copied_demos_keep_working():
    from agentqdc.nodes.thesis_nv import ThesisNV
    from agentqdc.protocols.nv_ghz import four_pairs
    from agentqdc.studies.surface_code import nv_ghz

    assert (ThesisNV, four_pairs) == (nv_ghz.ThesisNV, nv_ghz.four_pairs)
