"""Networks, and settings that would otherwise be lost without a word."""

import itertools
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from sample_circuits import cnots

import agentqdc
from agentqdc import InputError, Network, Simulation, load_hardware
from agentqdc.hardware.loading import parse_overrides
from agentqdc.protocols import cluster_state, entangle_along, ghz, graph_state
from support import ROOT


def test_latencies_do_not_depend_on_what_was_asked_before():
    graph, rng = nx.cycle_graph(9), np.random.default_rng(1)
    graph.add_node(9)
    for edge in graph.edges:
        graph.edges[edge]["overrides"] = {"link.length": 1000 * rng.random()}
    used = Network.from_graph(graph)
    for first, second in itertools.permutations(used.qpus, 2):
        fresh = Network(used.qpus, used.links, (), used.hardware)
        assert used.latency(first, second) == fresh.latency(second, first)
        if not used.link(first, second) and "qpu9" not in (first, second):
            expected = nx.shortest_path_length(used.graph, first, second, weight="latency")
            assert used.latency(first, second) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize(
    "protocol", [ghz, graph_state, cluster_state, lambda qpu: entangle_along(qpu, tuple(qpu.network.qpus))]
)
def test_the_network_is_consulted_in_proportion_to_its_size(monkeypatch, protocol):
    link, search, calls = Network.link, nx.bidirectional_dijkstra, []
    monkeypatch.setattr(Network, "link", lambda *arguments: calls.append("link") or link(*arguments))
    monkeypatch.setattr(nx, "bidirectional_dijkstra", lambda *arguments: calls.append("search") or search(*arguments))
    counts = []
    for size in (16, 64):
        network = Network.line(size, "ideal")
        Simulation(network, dict.fromkeys(network.qpus, protocol), trace=False).run()
        counts.append(Counter(calls))
        calls.clear()
    assert counts[1]["link"] < 4.5 * counts[0]["link"] and counts[1]["search"] <= 8


def test_a_set_of_names_has_one_order():
    assert list(Network.line(set("qwertyuiop")).qpus) == sorted("qwertyuiop")


def test_a_node_takes_no_settings_of_links_nor_an_edge_those_of_qpus():
    for part, key in ((lambda graph: graph.nodes[0], "link.fidelity"), (lambda graph: graph.edges[0, 1], "qpu.t1")):
        graph = nx.path_graph(2)
        part(graph)["overrides"] = {key: 0.9}
        with pytest.raises(InputError, match=f"{key} has no effect"):
            Network.from_graph(graph)


def test_an_angle_needs_a_single_click():
    with pytest.raises(InputError, match=r"link\.theta has no effect on a source link"):
        load_hardware("ideal", {"link.theta": 0.3})
    changed = load_hardware("nv", {"link.theta": 0.3}).with_overrides({"link.kind": "two-photon"})
    assert load_hardware("ideal", changed.settings()) == changed


def test_a_setting_is_given_once():
    with pytest.raises(InputError, match="given twice"):
        parse_overrides(["link.fidelity=0.9", "link.fidelity=0.8"])
    with pytest.raises(InputError, match="Give one"):
        agentqdc.compile(cnots(2), solver="kraus", overrides={"qpu.solver": "master-equation"})
    job = agentqdc.compile(cnots(2), solver="master equation", overrides={"qpu": {"solver": "master-equation"}})
    assert job.network.hardware.qpu.solver == "master-equation"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"placement": 1}, "A placement lists"),
        ({"placement": {0, 1}}, "A placement lists"),
        ({"solver": "kraus", "overrides": ["qpu.t1=1"]}, "Settings are a mapping"),
        ({"compiler": lambda circuit, builder: builder.apply("h q0")}, "An operation is a Gate"),
    ],
)
def test_options_of_the_wrong_type_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        agentqdc.compile(cnots(2), **options)


def test_a_placement_goes_by_the_numbers_of_a_topology_file(tmp_path):
    (tmp_path / "links.txt").write_text("1 2\n2 3\n")
    assert agentqdc.compile(cnots(2), topology=tmp_path / "links.txt", placement=[1, 3]).placement == ("qpu1", "qpu3")
    with pytest.raises(InputError, match="the QPUs are 1, 2, 3"):
        agentqdc.compile(cnots(2), topology=tmp_path / "links.txt", placement=[0, 1])


def test_errors_about_a_network_file_say_where():
    mixed = ROOT / "tests" / "formats" / "network-mixed-v1.toml"
    with pytest.raises(InputError, match="Give it with --network"):
        load_hardware(mixed)
    with pytest.raises(InputError, match=r"At chip: qpu\.error_2q has no effect"):
        agentqdc.compile(cnots(3), network=mixed, overrides={"qpu.error_2q": 0.1})


def test_weights_with_commas_and_no_protection_by_name():
    assert load_hardware("ideal", {"link.state": "0.9,0.1,0,0"}) == load_hardware(
        "ideal", {"link.state": [0.9, 0.1, 0, 0]}
    )
    assert agentqdc.compile(cnots(2, (0, 1)), protect="None").ebits == 1
