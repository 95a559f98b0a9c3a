"""The error table from the agents' state, against the propagation of Pauli faults."""

import itertools

import numpy as np
import pytest
import qutip
import stim

from agentqdc import InputError, Simulation
from agentqdc.studies.surface_code import ErrorTable, error_table, ghz_statistics, nv_ghz
from agentqdc.studies.surface_code.lattice import X, Z
from agentqdc.studies.surface_code.parameters import Parameters
from agentqdc.studies.surface_code.thesis_nv import ThesisNV


def sampled_by_stim(size, p, shots):
    """Helpers are qubits 4 onwards. The state has an X on its first qubit with chance 0.1, and a Z with chance 0.2."""
    helpers = [4 + k for k in range(size)]
    lines = ["X_ERROR(0.1) 4", "Z_ERROR(0.2) 4"] if size > 1 else [f"DEPOLARIZE1({p}) 4"]
    for helper in helpers if size > 1 else []:
        fresh = helper + 4
        for pair in ((fresh, helper), (helper, fresh), (fresh, helper)):
            lines += ["CX {} {}".format(*pair), "DEPOLARIZE2({}) {} {}".format(p, *pair)]
        lines.append(f"SWAP {helper} {fresh}")
    for data in range(4):
        helper = helpers[min(data, size - 1)]
        lines += [f"CZ {helper} {data}", f"DEPOLARIZE2({p}) {helper} {data}"]
    lines += [f"H {helper}\nDEPOLARIZE1({p}) {helper}\nM({p}) {helper}" for helper in helpers]
    frames = stim.FlipSimulator(batch_size=shots, disable_stabilizer_randomization=True, seed=1)
    frames.do(stim.Circuit("\n".join(lines)))
    xs, zs, flips, *_ = frames.to_numpy(output_xs=True, output_zs=True, output_measure_flips=True)
    counts = np.zeros((4, 4, 4, 4, 2))
    np.add.at(counts, (*(X * xs[:4] + Z * zs[:4]), flips.sum(axis=0) % 2), 1)
    return ErrorTable(counts / shots).twirled()


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_the_table_agrees_with_stim(size):
    state, shots = None, 400_000
    if size > 1:
        state = qutip.ghz_state(size).proj()
        for pauli, chance in ((qutip.sigmax(), 0.1), (qutip.sigmaz(), 0.2)):
            flip = qutip.expand_operator(pauli, [2] * size, 0)
            state = (1 - chance) * state + chance * flip * state * flip
    ours, theirs = error_table(state, profile="text", p=0.03).classes(), sampled_by_stim(size, 0.03, shots).classes()
    assert sum(ours.values()) == pytest.approx(1, abs=1e-9)
    assert len(ours) == 38
    for kind, chance in ours.items():
        assert theirs.get(kind, 0) == pytest.approx(chance, abs=4.5 * np.sqrt(chance / shots) + 3 / shots), kind


def test_the_plaquette_of_the_thesis():
    """The values are those of the author's stored data."""
    table = error_table(ghz_statistics(runs=100, seed=1).state)
    classes = table.classes()
    assert classes["IIII", False] == pytest.approx(0.917463, abs=0.001)
    assert classes["IIII", True] == pytest.approx(0.056837, rel=0.02)
    for (error, chance), wrong in itertools.product(
        {"IIIZ": 0.009331, "IIIX": 0.001569, "IIIY": 0.001569}.items(), (0, 1)
    ):
        assert classes[error, wrong] == pytest.approx(chance, rel=0.02)
    assert ErrorTable.unpacked(table.packed()).chances == pytest.approx(table.chances, rel=1e-7)


def test_a_flawless_measurement_has_one_entry():
    assert error_table(qutip.ghz_state(3), p=0).classes() == pytest.approx({("IIII", False): 1})
    with pytest.raises(InputError, match="2 to 4 qubits"):
        error_table(qutip.ghz_state(5))


@pytest.mark.parametrize(("states", "parity"), [("++++", 0), ("+-++", 1), ("-+-+", 0)])
def test_a_star_reads_the_parity_in_x(states, parity):
    async def protocol(node):
        data = await node.prepare(states["ABCD".index(node.name)])
        share = await nv_ghz.four_pairs(node, "ABCD", nv_ghz.barrett_kok)
        return await nv_ghz.measure_stabilizer(node, "ABCD", share, [data], star=True)

    parameters = Parameters.read(p=0, a0=0, a1=0)
    network = parameters.network("ABCD", [(0, 1), (2, 3), (1, 3), (0, 2)], kind="barrett-kok")
    result = Simulation(network, dict.fromkeys("ABCD", ThesisNV.running(protocol, parameters.habits)), seed=1).run()
    assert [result.probability(result.returns[name]) for name in "ABCD"] == pytest.approx([parity] * 4, abs=1e-12)
