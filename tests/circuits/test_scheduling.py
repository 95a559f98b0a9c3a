"""Jobs that share a data centre."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from typer.testing import CliRunner

import agentqdc
from agentqdc import InputError, LimitError, Network, ProtocolError, SchedulingPolicy, schedule
from agentqdc.circuits.scheduling.schedule import Workload
from agentqdc.cli import app
from agentqdc.simulation.progress import ProgressBar

SAMPLE = Path(__file__).parents[1] / "formats" / "workload-1.toml"
LOSSY = {"link.efficiency": 0.5}


def ghz(qubits):
    circuit = QuantumCircuit(qubits, name=f"ghz{qubits}")
    circuit.h(0)
    for qubit in range(1, qubits):
        circuit.cx(qubit - 1, qubit)
    return circuit


def tangled():
    circuit = QuantumCircuit(3, 2)
    circuit.ry(0.7, 0)
    circuit.cx(0, 2)
    circuit.t(2)
    circuit.measure(2, 0)
    with circuit.if_test((0, 1)):
        circuit.h(1)
    circuit.cx(1, 0)
    circuit.rx(0.3, 0)
    circuit.measure(0, 1)
    return circuit


def until_zero():
    circuit = QuantumCircuit(2, 1)
    circuit.x(1)
    circuit.measure(1, 0)
    with circuit.while_loop((0, 1)):
        circuit.h(0)
        circuit.cx(0, 1)
        circuit.measure(1, 0)
    return circuit


def figures(job):
    return job.arrival, job.start, job.finish, job.ebits, job.fidelity, job.fidelity_stderr


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("circuit", "options"),
    [
        (tangled(), {"qpus": 3}),
        (tangled(), {"qpus": 3, "topology": "line", "scheme": "tp-safe", "overrides": LOSSY}),
        (tangled(), {"qpus": 3, "topology": "switch", "overrides": LOSSY}),
        (ghz(2), {"qpus": 2, "protect": "dejmps2"}),
        (ghz(30), {"qpus": 3, "samples": 500}),
        (until_zero(), {"qpus": 2}),
        slow(ghz(2), {"qpus": 2, "protect": "4qed", "scheme": "1tp"}),
        slow(tangled(), {"qpus": 2, "optimize": True}),
        slow(tangled(), {"qpus": 2, "placement": [1, 0, 0], "engine": "trajectory", "samples": 200}),
        slow(tangled(), {"qpus": 2, "hardware": "nv"}),
        slow(tangled(), {"qpus": 2, "hardware": "melbourne"}),
        slow(tangled(), {"qpus": 3, "hardware": "ion-trap-native"}),
        slow(ghz(8), {"qpus": 4, "topology": "clos"}),
    ],
)
def test_a_job_alone_gives_what_run_gives(circuit, options):
    alone = agentqdc.run(circuit, seed=3, repeats=1, **options)
    (job,) = schedule([{"circuit": circuit, "qpus": options["qpus"], "arrival": "5 ms"}], seed=3, **options).jobs
    assert (job.engine, job.ebits) == (alone.engine, alone.ebits)
    assert (job.fidelity, job.duration, job.success_probability) == pytest.approx(
        (alone.fidelity, alone.duration, alone.success_probability), abs=1e-10
    )
    assert job.start == pytest.approx(5e-3, abs=1e-7)


def test_a_finished_job_stops_ageing_and_frees_its_places():
    overrides = {"qpu.memory_rate": 5, "qpu.data_qubits": 1}
    first, second, late = schedule([{"circuit": ghz(2), "arrival": [0, 0, "1 h"]}], overrides=overrides).jobs
    expected = agentqdc.run(ghz(2), overrides=overrides).fidelity
    assert [job.fidelity for job in (first, second, late)] == pytest.approx([expected] * 3, abs=1e-10)
    assert second.start == pytest.approx(first.finish, abs=1e-7)


def test_a_bell_pair_has_the_fidelity_of_its_link():
    result = schedule([{"circuit": ghz(2), "count": 3}], qpus=4, hardware="ideal", overrides={"link.fidelity": 0.91})
    # The pair's X error leaves an X on the target, and its Z error a Z on the control.
    assert result.mean_fidelity == pytest.approx(0.91)
    each = result.jobs[0].duration
    assert (result.duration, result.throughput, result.qpu_use) == pytest.approx((2 * each, 1.5 / each, 0.75), 1e-4)
    assert (result.ebits, result.analyser_use) == (3, None)


def test_jobs_that_share_nothing_do_not_affect_each_other():
    class ByName(SchedulingPolicy):
        def place(self, job, free):
            return free[:2] if job.name == "ghz30" else free[-3:]

    wide, deep = {"circuit": ghz(30), "arrival": "1 ms"}, {"circuit": tangled(), "qpus": 3}
    options = {"qpus": 5, "overrides": LOSSY, "policy": ByName, "seed": 2, "samples": 500}
    together = schedule([deep, wide], **options).jobs
    assert [job.engine for job in together] == ["density", "stabilizer"]
    assert together[1].fidelity_stderr > together[0].fidelity_stderr == 0
    for job, order in zip(together, (deep, wide), strict=True):
        assert figures(job) == pytest.approx(figures(schedule([order], **options).jobs[0]), abs=1e-12)


def test_a_shared_analyser_costs_time_and_fidelity():
    def last(analysers):
        overrides = {"switch.analysers": analysers, "qpu.memory_rate": 2}
        return schedule([{"circuit": ghz(2), "count": 3}], qpus=6, topology="switch", overrides=overrides)

    scarce, plenty = last(1), last(3)
    hold = 1e-3 + 1 / 182
    assert sorted(job.duration - plenty.mean_duration for job in scarce.jobs) == pytest.approx(
        [0, hold, 2 * hold], abs=1e-6
    )
    assert scarce.mean_fidelity < plenty.mean_fidelity - 0.01
    assert scarce.analyser_use == pytest.approx(3 * hold / scarce.duration, 1e-4)


@pytest.mark.parametrize(
    ("policy", "order"), [("first-fit", "acb"), ("fifo", "abc"), ("shortest-first", "acb"), ("spread", "acb")]
)
def test_a_job_that_fits_may_pass(policy, order):
    sizes = {"a": 2, "b": 4, "c": 2}
    jobs = [{"circuit": ghz(n), "qpus": n, "name": k, "arrival": t * 1e-3} for t, (k, n) in enumerate(sizes.items())]
    result = schedule(jobs, qpus=4, policy=policy, engine="timing")
    assert "".join(job.name for job in sorted(result.jobs, key=lambda job: job.start)) == order


def test_a_full_queue_rejects_and_priority_goes_first():
    jobs = [{"circuit": ghz(2), "arrival": k * 1e-3, "priority": k} for k in range(4)]
    result = schedule(jobs, queue=2)
    assert [job.rejected for job in result.jobs] == [False, False, False, True]
    assert result.jobs[2].start < result.jobs[1].start
    assert figures(result.jobs[3]) == (3e-3, None, None, 0, None, None)
    assert result.to_pandas().finish.isna().tolist() == [False, False, False, True]


def test_jobs_keep_to_a_rack_unless_spread():
    def racks(policy):
        jobs = [{"circuit": ghz(n), "qpus": n} for n in (2, 3)]
        result = schedule(jobs, qpus=12, topology="clos", policy=policy, engine="timing")
        return [len({int(qpu[3:]) // 3 for qpu in job.qpus}) for job in result.jobs]

    assert (racks("first-fit"), racks("spread")) == ([1, 1], [2, 3])


def test_a_large_job_finds_the_large_qpus():
    graph = Network.all(4).graph.copy()
    for qpu, room in zip(graph, (1, 3, 1, 3), strict=True):
        graph.nodes[qpu]["overrides"] = {"qpu.data_qubits": room}
    assert schedule([{"circuit": ghz(6)}], network=Network.from_graph(graph)).jobs[0].qpus == ["qpu1", "qpu3"]


@pytest.mark.slow
def test_rejections_follow_erlangs_formula():
    circuit = QuantumCircuit(1)
    circuit.delay(1, 0, unit="s")
    jobs = [{"circuit": circuit, "count": 4000, "rate": 3}]
    result = schedule(jobs, qpus=4, queue=0, hardware="ideal", engine="timing", seed=1)
    assert result.rejected / 4000 == pytest.approx(0.2061, abs=0.025)
    assert result.qpu_use == pytest.approx(3 * (1 - 0.2061) / 4, abs=0.025)


@pytest.mark.parametrize("options", [{}, slow({"topology": "switch"}), {"topology": "line", "prefetch": True}])
@pytest.mark.parametrize("parallel", [False, True])
def test_a_job_that_fails_is_reported_and_the_others_go_on(options, parallel):
    overrides = {"link.efficiency": 0.8, "link.max_attempts": 1, "qpu.parallel": parallel, "qpu.data_qubits": 2}
    circuit = ghz(3)
    circuit.cx(0, 2)
    result = schedule([{"circuit": circuit, "qpus": 3, "count": 24}], qpus=3, overrides=overrides, seed=1, **options)
    assert result.failed
    assert result.finished > 1
    assert result.finished + result.failed == 24
    assert all("made no pair" in job.error and job.fidelity is None for job in result.jobs if job.error)
    fidelities = [job.fidelity for job in result.jobs if not job.error]
    assert np.ptp(fidelities) < 1e-9
    assert "Failed." in repr(result)


def test_an_endless_loop_fails_its_own_job_alone(monkeypatch):
    monkeypatch.setattr("agentqdc.limits.LOOP_TURNS", 5)
    endless = QuantumCircuit(2, 1)
    with endless.while_loop((0, 0)):
        endless.cx(0, 1)
        endless.measure(0, 0)
    failed, later = schedule([{"circuit": endless}, {"circuit": ghz(2)}], seed=1).jobs
    assert "has not ended" in failed.error
    assert later.fidelity == pytest.approx(agentqdc.run(ghz(2)).fidelity, abs=1e-10)


def test_jobs_keep_clear_of_a_dead_link():
    graph = Network.line(3).graph.copy()
    graph.edges["qpu0", "qpu1"]["overrides"] = {"link.efficiency": 0}
    network = Network.from_graph(graph)
    assert schedule([{"circuit": ghz(2)}], network=network).jobs[0].qpus == ["qpu1", "qpu2"]
    with pytest.raises(InputError, match=r"qpu0 and qpu1 can never make a pair.* qpus = 2"):
        schedule([{"circuit": ghz(3), "qpus": 3}], network=network)


def test_a_job_that_no_engine_holds_keeps_its_times(monkeypatch):
    monkeypatch.setattr("agentqdc.engines.choice.PREFERRED", ("stabilizer",))
    jobs = [{"circuit": tangled()}, {"circuit": ghz(2)}]
    stateless, other = schedule(jobs).jobs
    assert (stateless.engine, stateless.fidelity, other.engine) == ("timing", None, "stabilizer")
    assert 0 < stateless.error_free_probability < 1
    assert "no engine can hold" in stateless.notes[0]
    with pytest.raises(LimitError, match=r"(?s)Job 1: .*only Clifford"):
        schedule(jobs, engine="stabilizer")


@pytest.mark.parametrize(
    ("job", "options", "message"),
    [
        ({"qpus": 6}, {"qpus": 4}, "Job 1 .ghz6.: it can never run on 6 QPUs.*nearest size .* qpus = 4"),
        ({"qpus": 2}, {"qpus": 4, "overrides": {"qpu.data_qubits": 2}}, "data qubits.*nearest size .* qpus = 3"),
        ({"qpus": 2}, {"qpus": 2, "overrides": {"qpu.data_qubits": 2}}, "need at least 3 QPUs"),
        ({"qpus": 7}, {"qpus": 8}, "more QPUs .* nearest size .* qpus = 6"),
        ({}, {"qpus": 7, "topology": "clos"}, "nearest size that works is 8"),
        ({"arival": 0}, {}, "Did you mean 'arrival'"),
        ({"arrival": "-1 ms"}, {}, "Job 1: arrival: .* negative"),
        ({"arrival": [0, 1], "count": 3}, {}, "one time for each job"),
        ({"rate": 0}, {}, "above 0"),
        ({"arrival": 0}, {"rate": 5}, "rate has no effect"),
        ({}, {"queue": -1}, "queue"),
        ({}, {"policy": "fofi"}, "Unknown policy"),
    ],
)
def test_mistakes_are_refused_at_the_start(job, options, message):
    with pytest.raises(InputError, match=message):
        schedule([{"circuit": ghz(6), **job}], **options)


def test_a_policy_cannot_hang_the_run_or_hand_out_a_qpu_twice():
    class Never(SchedulingPolicy):
        def place(self, job, free):
            return None

    class Greedy(SchedulingPolicy):
        def place(self, job, free):
            return ["qpu0", "qpu1"]

    jobs = [{"circuit": ghz(2), "count": 2}]
    assert schedule(jobs, policy=Never()).jobs[0].error == "The policy Never never started it."
    with pytest.raises((InputError, ProtocolError), match="2 different free QPUs for ghz2 2"):
        schedule(jobs, qpus=4, policy=Greedy)


class LastFirst(SchedulingPolicy):
    def order(self, waiting):
        return reversed(waiting)


@pytest.mark.parametrize("processes", [2, slow(True)])
def test_processes_change_nothing(processes):
    jobs = [{"circuit": tangled(), "count": 4}, {"circuit": until_zero(), "count": 2, "protect": "bbpssw"}]
    overrides = {"switch.analysers": 1, "link.max_attempts": 8} | LOSSY
    options = {"qpus": 4, "topology": "switch", "overrides": overrides, "rate": 30, "seed": 5, "policy": LastFirst}
    assert schedule(jobs, processes=processes, **options).to_dict() == schedule(jobs, **options).to_dict()


def check_random_workload(seed, fabric, switching):
    rng = np.random.default_rng(seed)
    jobs = []
    for size in rng.integers(2, 5, 6).tolist():
        circuit = QuantumCircuit(size)
        for _ in range(4):
            circuit.cx(*rng.choice(size, 2, replace=False).tolist())
        jobs.append({"circuit": circuit, "qpus": size, "prefetch": bool(rng.integers(2))})
    analysers, channels = rng.integers(1, 3, 2).tolist()
    overrides = {"switch": {"analysers": analysers, "channels": channels, "policy": switching}} | LOSSY
    topology, qpus = fabric
    options = {"topology": topology, "qpus": qpus, "overrides": overrides, "policy": "spread", "engine": "timing"}
    workload = Workload(jobs, rate=100, queue=2, seed=seed, **options)
    simulation = workload.simulation(trace=True)
    run = simulation.run()
    result = workload.results(simulation, run, ProgressBar(False))
    assert result.finished + result.rejected == 6
    assert result.ebits == run.ebits
    accepted = [job for job in result.jobs if not job.rejected]
    for one, other in itertools.combinations(accepted, 2):
        assert one.finish <= other.start or other.finish <= one.start or not {*one.qpus} & {*other.qpus}
    holders = {}
    for event in run.trace:
        if event.kind in ("reserve", "release"):
            stock, unit = event.details["stock"], event.details["unit"]
            assert unit < (analysers if stock == "analysers" else channels)
            if event.kind == "reserve":
                assert (event.agent, stock, unit) not in holders
                holders[event.agent, stock, unit] = event.details["ends"]
            else:
                assert holders.pop((event.agent, stock, unit)) == event.details["ends"]
        elif event.kind == "emit":
            assert any(stock == "analysers" for _, stock, _ in holders)
    assert not holders
    assert 0 < result.analyser_use <= 1


FABRICS = st.sampled_from([("switch", 6), ("clos", 8), ("fat-tree", 16)])


@pytest.mark.parametrize("examples", [2, slow(60)])
def test_random_workloads_end_and_use_nothing_twice(examples):
    cases = given(st.integers(0, 2**30), FABRICS, st.sampled_from(["on-demand", "rounds"]))
    settings(max_examples=examples, deadline=None, derandomize=True, phases=[Phase.generate])(
        cases(check_random_workload)
    )()


def test_a_workload_file_runs_from_the_command_line(tmp_path):
    chart = tmp_path / "jobs.svg"
    printed = CliRunner().invoke(app, ["schedule", str(SAMPLE), "--json", "--gantt", str(chart), "--queue", "5"])
    data = json.loads(printed.stdout)
    assert data == schedule(SAMPLE, queue=5).to_dict()
    assert data["sampled"], "The arrivals are drawn."
    assert (data["finished"], data["seed"], data["settings"]["switch.analysers"]) == (5, 7, 1)
    assert [job["name"] for job in data["jobs"]] == ["bell 1", "bell 2", "bell 3", "bell 4", "ghz"]
    assert "<svg" in chart.read_text()


def test_a_mistake_in_a_file_names_its_line(tmp_path):
    path = tmp_path / "jobs.toml"
    path.write_text(SAMPLE.read_text().replace("count = 4", "cuont = 4"))
    with pytest.raises(InputError, match=r"jobs.toml:16: unknown key 'cuont'"):
        schedule(path)
    path.write_text(SAMPLE.read_text().replace("version = 1", "version = 2"))
    with pytest.raises(InputError, match="format version 2"):
        schedule(path)


def test_a_workload_can_be_swept():
    table = agentqdc.sweep(workload=SAMPLE, vary={"switch.analysers": [1, 2], "rate": ["1 kHz"]}, workers=0)
    direct = schedule(SAMPLE, rate=1000, overrides={"switch.analysers": 2})
    assert (table.mean_fidelity[1], table.throughput[1], table.seed[1]) == (direct.mean_fidelity, direct.throughput, 7)
    assert table.analyser_use[0] > table.analyser_use[1]
