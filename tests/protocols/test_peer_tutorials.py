"""Protocols that other simulators teach with, written with the manual's calls alone, against their closed forms."""

import functools
import itertools
import math
import operator

import pytest

from agentqdc import Network, Simulation, Source
from agentqdc.protocols import entangle, measure_pauli, measure_x, receive_qubit, send_qubit


def werner(fidelity):
    return (4 * fidelity - 1) / 3


def pair_of(first, second, fidelity, **more):
    return Network.line([first, second], "ideal", {"link.fidelity": fidelity}, **more)


def peer_of(qpu):
    return "bob" if qpu.name == "alice" else "alice"


async def receive_and_store(qpu, sender):
    return await qpu.store(await receive_qubit(qpu, sender))


# Wiesner's money, as in examples/quantum_money/man_in_the_middle.py of QuNetSim (github.com/tqsd/QuNetSim)

NOTE = "0+1--"


async def bank(qpu):
    for label in NOTE:
        await send_qubit(qpu, await qpu.prepare(label), "customer")
    valid = 1
    for label in NOTE:
        qubit = await receive_qubit(qpu, "customer")
        found = await (measure_x(qpu, qubit) if label in "+-" else qpu.measure(qubit, defer=True))
        valid &= ~(found ^ (label in "1-"))
    return valid


async def customer(qpu):
    for qubit in [await receive_and_store(qpu, "bank") for _ in NOTE]:
        await send_qubit(qpu, qubit, "bank")


class Forger(Source):
    async def intercept(self, qubit):
        if qubit.sender == "bank":
            await qubit.measure("Z")


@pytest.mark.parametrize(("link", "processes"), [(Source, False), (Forger, False), (Forger, True)])
def test_a_bank_note_that_was_read_is_refused(link, processes):
    protocols = {"bank": bank, "customer": customer, "source(bank,customer)": link}
    result = Simulation(pair_of("bank", "customer", 0.95), protocols, seed=1).run(processes=processes)
    # A qubit crosses the link twice. Reading it in Z leaves nothing of the three in the other basis.
    survives = (1 + werner(0.95) ** 2) / 2
    expected = survives**2 / 8 if link is Forger else survives**5
    assert result.probability(result.returns["bank"]) == pytest.approx(expected, abs=1e-12)


# The magic square game, as in examples/applications/magic_square of SquidASM (github.com/QuTech-Delft/squidasm)

SQUARE = [["ZI", "IZ", "ZZ"], ["IX", "XI", "XX"], ["-ZX", "-XZ", "YY"]]
"""Each row multiplies to +1, and each column to -1."""


async def referee(controller, row, column):
    controller.send("alice", row)
    controller.send("bob", column)
    across, down = await controller.gather(controller.receive("alice"), controller.receive("bob"))
    even, odd = ~functools.reduce(operator.xor, across), functools.reduce(operator.xor, down)
    return even & odd & ~(across[column] ^ down[row])


async def player(qpu):
    halves = [await entangle(qpu, peer_of(qpu)) for _ in range(2)]
    line = await qpu.receive("referee")
    cells = SQUARE[line] if qpu.name == "alice" else [row[line] for row in SQUARE]
    qpu.send("referee", [await measure_pauli(qpu, cell, halves) for cell in cells])


@pytest.mark.parametrize(
    ("row", "column", "processes"), [*itertools.product(range(3), range(3), [False]), (2, 1, True)]
)
def test_the_magic_square_is_lost_only_to_noise(row, column, processes):
    protocols = {"alice": player, "bob": player, "referee": functools.partial(referee, row=row, column=column)}
    result = Simulation(pair_of("alice", "bob", 0.9, controllers=["referee"]), protocols).run(processes=processes)
    pairs_read = sum(letter in "XYZ" for letter in SQUARE[row][column])
    expected = (1 + werner(0.9) ** pairs_read) / 2
    assert result.probability(result.returns["referee"]) == pytest.approx(expected, abs=1e-12)


# Coin flipping, as in examples/coin_flipping/coin_flipping.py of QuNetSim, with one bit from each party

COPIES, TILT = 3, math.pi / 9


def tilt(bit):
    return -TILT if bit else TILT


async def flipper(qpu, lies=False):
    peer, mine, masks = peer_of(qpu), qpu.rng.integers(2), qpu.rng.integers(2, size=COPIES)
    held = []
    for mask in masks:
        for bit in (mask, 1 - mask):
            qubit = await qpu.prepare("0")
            await qpu.ry(tilt(bit), qubit)
            await send_qubit(qpu, qubit, peer)
        held.append([await receive_and_store(qpu, peer) for _ in range(2)])
    qpu.send(peer, masks ^ mine)
    checks = []
    kept = []
    for qubits, place in zip(held, await qpu.receive(peer), strict=True):
        kept.append(qubits[place])
        await send_qubit(qpu, qubits[1 - place], peer)
        checks.append((await receive_and_store(qpu, peer), 1 - mine))
    qpu.send(peer, mine ^ lies)
    theirs = await qpu.receive(peer)
    alarm = 0
    for qubit, bit in checks + [(qubit, theirs) for qubit in kept]:
        await qpu.ry(-tilt(bit), qubit)
        alarm |= await qpu.measure(qubit, defer=True)
    return mine ^ theirs, alarm


@pytest.mark.parametrize(("lies", "processes"), [(False, False), (True, False), (True, True)])
def test_a_coin_flipper_who_changes_her_bit_risks_being_caught(lies, processes):
    protocols = {"alice": functools.partial(flipper, lies=lies), "bob": flipper}
    result = Simulation(pair_of("alice", "bob", 1), protocols, seed=1).run(processes=processes)
    (her_coin, her_alarm), (his_coin, his_alarm) = result.returns["alice"], result.returns["bob"]
    assert her_coin ^ his_coin == lies
    assert result.probability(her_alarm) == pytest.approx(0, abs=1e-12)
    # The two states overlap by cos(TILT), and each copy must pass for the other one.
    assert result.probability(his_alarm) == pytest.approx(lies * (1 - math.cos(TILT) ** (2 * COPIES)), abs=1e-12)
