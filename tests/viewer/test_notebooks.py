import asyncio
import itertools
import math
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import mesa
import networkx as nx
import pytest

import agentqdc
from agentqdc import AgentQDCError, Network, Simulation, Trace
from agentqdc.demos.teleport import network, protocols
from agentqdc.simulation.traces.layout import places
from agentqdc.simulation.traces.recording import Roster
from support import QFT5


def simulation(**options):
    return Simulation(network, protocols, **{"seed": 1, "outcomes": "sample", **options})


def test_stepping_and_looking_inside_a_running_event_loop_change_nothing():
    async def cell():
        watched = simulation(history=True)
        while watched.running:
            assert (f"{len(watched.trace)} event" if watched.trace else "Ready") in watched._repr_html_()
            agentqdc.step(watched, commands=["end", "qubits"])
            watched.step()
            await asyncio.sleep(0)
        return watched.result

    with ThreadPoolExecutor(1) as thread:
        result = thread.submit(asyncio.run, cell()).result()
    plain = simulation().run()
    assert result.trace == plain.trace
    assert result.state(result.returns["bob"]) == plain.state(plain.returns["bob"])


def test_everything_displays_itself_and_names_stay_text():
    name = "<b>$x$"

    async def talk(qpu):
        qpu.log("<script>")
        return "<script>"

    model = Simulation(Network.line([name, "other"]), {name: talk})
    result = model.run()
    for shown in (model, result, result.trace):
        assert "&lt;script&gt;" in (page := shown._repr_html_()) and "<script>" not in page and name not in page
    circuit = agentqdc.run(QFT5, seed=1)
    assert f"{circuit.fidelity:.6f}" in circuit._repr_html_()


def test_each_example_of_the_teaching_page_runs_in_a_fresh_notebook(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "teaching.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, {"__name__": "__main__"})
    plt.close("all")


@pytest.mark.parametrize(
    ("line", "words"),
    [("await qpu.receive()", "(In[3]:2)"), ("qpu.sleep(1)", "(In[3]:2)"), ("1 / 0", "Cell In[3], line 2, in a")],
)
def test_errors_name_a_cell_as_jupyter_does(monkeypatch, line, words):
    path, cell = "/tmp/ipykernel_7/1661443282.py", {"__name__": "__main__"}
    shell = SimpleNamespace(compile=SimpleNamespace(format_code_name={path: ("Cell", "In[3]")}.get))
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    exec(compile(f"async def a(qpu):\n    {line}", path, "exec"), cell)
    with pytest.raises(AgentQDCError, match=re.escape(words)):
        Simulation(Network.line(["a"]), {"a": cell["a"]}).run()
    viewed = agentqdc.view(Simulation(Network.line(["a"]), {"a": cell["a"]}))._subject.recording
    assert set(viewed.sources) <= {"In[3]"}


def test_a_trace_becomes_a_table():
    trace = simulation(force={("alice", 0): 1, ("alice", 1): 0}).run().trace
    table = trace.to_pandas()
    assert list(table.text) == [event.text for event in trace] and table.index[0] == 1
    assert list(table[table.kind == "measure"].outcome) == [1, 0]
    assert list(Trace().to_pandas().columns) == ["time", "agent", "kind", "text", "task"]


def test_plots_show_every_node_and_message(tmp_path):
    result = simulation(force={("alice", 0): 1, ("alice", 1): 0}).run()
    result.trace.save(tmp_path / "run.jsonl")
    for drawn in (result, result.trace, Trace.load(tmp_path / "run.jsonl")):
        assert [text.get_text() for text in agentqdc.plot_network(drawn).texts] == ["alice", "bob"]
    chart = agentqdc.plot_sequence(result)
    sent = [event.details["message"] for event in result.trace if event.kind == "send"]
    assert [text.get_text() for text in chart.texts if text.get_text()] == sent and sent[-1] == "(1, 0)"
    chart.figure.canvas.draw()
    agentqdc.plot_network(Network.line([r"$\nonsense$", "b"], controllers=["c"])).figure.canvas.draw()
    plt.close("all")


@pytest.mark.parametrize("shape", ["line", "ring", "star", "grid", "all"])
@pytest.mark.parametrize("count", [1, 2, 3, 4, 5, 7, 16])
def test_no_link_runs_through_a_node(shape, count):
    drawn = getattr(Network, shape)(count, controllers=["controller"])
    at, nodes = places(Roster.of(drawn)), [*drawn.qpus, "controller"]
    assert all(0 <= value <= 1 for point in at.values() for value in point)
    assert all(math.dist(at[a], at[b]) > 0.1 for a, b in itertools.combinations(nodes, 2))
    for (a, b), other in itertools.product(nx.edges(drawn.graph), nodes):
        detour = math.dist(at[a], at[other]) + math.dist(at[other], at[b]) - math.dist(at[a], at[b])
        assert other in (a, b) or detour > 1e-3


def test_a_data_collector_gets_a_row_for_each_event():
    model = simulation(model_reporters={"time": "now"}, agent_reporters={"name": "name"})
    trace = model.run().trace
    assert list(model.datacollector.get_model_vars_dataframe().time) == [event.time for event in trace]
    assert set(model.datacollector.get_agent_vars_dataframe().name) == set(network.agents)


def test_batch_run_takes_a_simulation_as_it_is():
    reporters = {"fidelity": lambda model: model.result and model.result.fidelity(model.result.returns["bob"], "+")}
    networks = [network.with_overrides({"link.fidelity": value}) for value in (0.7, 0.85)]
    parameters = {"network": networks, "protocols": [protocols], "model_reporters": [reporters]}
    rows = mesa.batch_run(Simulation, parameters, display_progress=False)
    assert [row["fidelity"] for row in rows] == pytest.approx([0.8, 0.9])
