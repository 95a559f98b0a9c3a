"""Repeats on many cores."""

import contextlib
import os
import warnings

import psutil
import pytest

import agentqdc
from agentqdc import Network, ProtocolError, repeat
from agentqdc.runtime.forking import can_fork
from agentqdc.simulation import spreading
from agentqdc.simulation.repeats import later_seeds
from support import QFT5

NETWORK = Network.line(["alice", "bob"], hardware="ideal")


@pytest.fixture(params=["fork", pytest.param("interpreter", marks=pytest.mark.slow)], autouse=True)
def eager(request, monkeypatch):
    """Workers start at once, and none may be left."""
    if request.param == "interpreter":
        monkeypatch.setattr(spreading, "can_fork", lambda: False)
    elif not can_fork():
        pytest.skip("Other tests have left threads in this process.")
    for name, value in (("WORTH_FORKING", 0), ("WORTH_INTERPRETERS", 0), ("_TRIAL_SECONDS", 1e-4)):
        monkeypatch.setattr(spreading, name, value)
    monkeypatch.setattr(spreading, "_ALREADY_PARALLEL", 1e9)
    monkeypatch.setattr(spreading, "_peak_memory", lambda: 1)
    before = psutil.Process().children()
    yield
    assert set(psutil.Process().children()) <= set(before)


def test_any_number_of_cores_gives_the_same(capsys):
    offset = 3

    async def alice(qpu):
        print(value := qpu.rng.random() + offset)
        return value

    def measure(result):
        return {"value": result.returns["alice"], "pid": os.getpid()}

    one = repeat(NETWORK, {"alice": alice}, measure, repeats=20, seed=1, cores=1)
    printed = capsys.readouterr().out
    three = repeat(NETWORK, {"alice": alice}, measure, repeats=20, seed=1, cores=3)
    assert one.samples["value"] == three.samples["value"] and one["value"] == three["value"]
    assert len(set(three.samples["pid"])) == 4 and capsys.readouterr().out == printed


def test_side_effects_errors_and_warnings_reach_the_caller():
    seen, last = [], later_seeds(1, 12)[-1]

    async def alice(qpu):
        return qpu.rng.random()

    def keeping(result):
        seen.append(result.seed)
        return {}

    def warning(result):
        if result.seed == last:
            warnings.warn("the last", stacklevel=1)
        return {}

    def failing(result):
        if result.seed == last:
            raise ProtocolError("the last")
        return {}

    options = {"repeats": 12, "seed": 1, "cores": 2}
    repeat(NETWORK, {"alice": alice}, keeping, **options)
    assert seen == [1, *later_seeds(1, 12)]
    with pytest.warns(UserWarning, match="the last"):
        repeat(NETWORK, {"alice": alice}, warning, **options)
    with pytest.raises(ProtocolError, match="the last"):
        repeat(NETWORK, {"alice": alice}, failing, **options)


def test_an_interrupted_caller_leaves_no_worker():
    values = spreading.spread(lambda seed: (sum(range(10**5)), os.getpid()), range(10**5), cores=2)
    with pytest.raises(KeyboardInterrupt), contextlib.closing(values):
        for _, pid in values:
            if pid != os.getpid():
                values.throw(KeyboardInterrupt())


def test_a_circuits_repeats(monkeypatch):
    given, by_workers = [], spreading._by_workers

    def counting(*arguments):
        for value in by_workers(*arguments):
            given.append(value)
            yield value

    monkeypatch.setattr(spreading, "_by_workers", counting)
    results = []
    for cores in (1, 2):
        monkeypatch.setattr(spreading, "_room", lambda _, cores=cores: cores)
        result = agentqdc.run(QFT5, qpus=2, overrides={"link.efficiency": 0.5}, repeats=6, shots=60, seed=1)
        results.append(result.to_dict())
    assert results[0] == results[1] and len(given) == 4
