"""Switches in traces and on the page."""

import agentqdc
from agentqdc import Network, Simulation
from agentqdc.demos import switch
from agentqdc.simulation.traces.file import read_recording
from agentqdc.simulation.traces.layout import places
from agentqdc.simulation.traces.recording import Roster
from pages import go


def test_the_page_shows_who_is_served_and_who_waits(page, export):
    events = export("switch", seed=1).events
    go(page, next(step for step, event in enumerate(events, 1) if event.kind == "emit"))
    assert page.locator("#network .served").all_text_contents() == ["● alice–bob"]  # noqa: RUF001
    assert page.locator("#network .waiting").count() == 3
    go(page, len(events))
    assert page.locator("#network .queue text").all_text_contents() == ["idle"]


def test_a_saved_trace_keeps_its_fabric(tmp_path):
    Simulation(switch.network, switch.protocols, seed=1).run().trace.save(tmp_path / "run.jsonl")
    roster = read_recording(tmp_path / "run.jsonl").roster
    assert (roster.switches, len(roster.fibres)) == ({"switch": 1}, 4)


def test_every_agent_of_a_fabric_has_a_place_of_its_own():
    for topology, qpus in (("switch", 1), ("switch", 2), ("switch", 7), ("clos", 36), ("fat-tree", 16)):
        network = Network.switched(qpus, topology=topology, controllers=["boss"])
        assert len(set(places(Roster.of(network)).values())) == len(network.agents)
    assert len(agentqdc.plot_network(network).texts) == len(network.agents)
