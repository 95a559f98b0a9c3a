"""An engine that the package knows nothing of answers through `run` and `Result`."""

import functools

import numpy as np
import pytest

import agentqdc
from agentqdc import LimitError, Simulation
from agentqdc.demos.teleport import network, protocols
from agentqdc.engines.blocks import Block, compose
from agentqdc.engines.choice import ENGINES
from agentqdc.engines.exact import ExactEngine
from agentqdc.quantum.graph import light_cone
from support import QFT5

BELL = "OPENQASM 2.0; qreg q[2]; h q[0]; cx q[0], q[1];"


class Toy(ExactEngine):
    """Multiplies everything into one tensor, and traces out at the very end."""

    name = "toy"
    calls = 0

    @classmethod
    def check_outline(cls, outline):
        if outline.width > 2:
            raise LimitError("It is a toy.")

    def evaluate(self, ops, wires):
        Toy.calls += 1
        blocks = [Block(op.channel.tensor, op.ins, op.outs) for op in light_cone(ops, wires)]
        state = functools.reduce(compose, blocks, Block(np.ones(()), (), ()))
        for wire in set(state.outs) - set(wires):
            state = compose(state, Block(np.ones(2) if wire & 1 else np.eye(4)[0], (wire,), ()))
        return [state]


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(ENGINES, "toy", Toy)
    monkeypatch.setattr(Toy, "calls", 0)


@pytest.mark.parametrize("processes", [False, 2])
def test_run_takes_its_answers(processes):
    result = agentqdc.run(BELL, hardware="ideal", overrides={"link.fidelity": 0.94}, engine="toy", processes=processes)
    assert (result.engine, Toy.calls) == ("toy", 1)
    assert result.fidelity == pytest.approx(0.94)
    assert result.probabilities == pytest.approx({"00": 0.48, "01": 0.02, "10": 0.02, "11": 0.48})


def test_a_result_takes_its_answers():
    noisy = network.with_hardware("ideal").with_overrides({"link.fidelity": 0.94})
    result = Simulation(noisy, protocols, engine="toy", seed=1).run()
    qubit = result.returns["bob"]
    assert result.state(qubit).purity() == pytest.approx(0.96**2 + 0.04**2)
    assert (result.estimate_fidelity(qubit, "0").engine, Toy.calls) == ("toy", 2)
    assert result.fits(qubit, engine="toy")


def test_its_refusal_names_an_engine_that_fits():
    with pytest.raises(LimitError, match=r"The toy engine cannot evaluate this run\. It is a toy\. The density engine"):
        agentqdc.run(QFT5, engine="toy")
