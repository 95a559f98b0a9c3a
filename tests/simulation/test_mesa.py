"""A simulation as a Mesa user meets it, in whichever version of Mesa is installed."""

import mesa
import numpy as np
import pytest

from agentqdc import InputError, Network, Simulation


async def ticking(qpu):
    for _ in range(3):
        await qpu.sleep(1)
        qpu.log("ticks")
        qpu.log("tocks")
    return qpu.unique_id, float(qpu.rng.random())


def clocks(**keywords):
    return Simulation(Network.line(["alice", "bob"]), {"alice": ticking, "bob": ticking}, **keywords)


@pytest.mark.parametrize("trace", [True, False])
def test_run_for_and_run_until_take_simulated_time_and_can_go_on(trace):
    model, whole = clocks(seed=1, trace=trace), clocks(seed=1, trace=trace).run()
    model.run_for("1500 ms")
    assert (model.time, model.now, model.running) == (1.5, 1, True)
    assert list(model.trace) == [event for event in whole.trace if event.time <= 1.5]
    model.run_until(2)
    assert list(model.trace) == [event for event in whole.trace if event.time <= 2]
    with pytest.warns(Warning, match="already"):
        model.run_until(1)
    model.run_for(5)
    assert (model.time, model.running, model.result.returns) == (7, False, whole.returns)


@pytest.mark.parametrize("finish", [Simulation.run, Simulation.run_model])
def test_time_and_steps_follow_the_events(finish):
    model = clocks()
    finish(model)
    assert (model.time, model.steps) == (3, len(model.trace))


def test_rng_is_a_seed_or_gives_one():
    assert clocks(rng=4).run().returns == clocks(seed=4).run().returns
    first, second = (clocks(rng=np.random.default_rng(2)).run() for _ in range(2))
    assert first.returns == second.returns == clocks(seed=first.seed).run().returns
    for slip in ({"seed": 1, "rng": 1}, {"rng": "one"}, {"rng": -1}):
        with pytest.raises(InputError, match=r"rng|seed"):
            clocks(**slip)


def test_mesas_own_events_are_refused():
    with pytest.raises(InputError, match="sleep_until"):
        clocks().schedule_event(print, at=1)


class Clocks(Simulation):
    def __init__(self, seed=None, rng=None):
        super().__init__(
            Network.line(["alice", "bob"]),
            {"alice": ticking},
            seed=seed,
            rng=rng,
            model_reporters={"time": "time", "done": lambda model: not model.running},
            agent_reporters={"name": "name", "seen": lambda agent: agent.model.time},
        )


def test_events_at_one_time_keep_their_own_rows():
    model = Clocks()
    model.run()
    times = [event.time for event in model.trace]
    assert model.datacollector.get_model_vars_dataframe()["time"].tolist() == times
    assert model.datacollector.get_agent_vars_dataframe().xs(1, level="AgentID")["seen"].tolist() == times
    rows = mesa.batch_run(Clocks, {}, display_progress=False)
    assert {(row["time"], row["done"]) for row in rows} == {(3, True)}


def test_unique_ids_are_the_same_in_many_processes():
    model = clocks(seed=1)
    assert model.run(processes=True).returns == clocks(seed=1).run().returns
    assert (model.time, model.steps) == (3, len(model.trace))
