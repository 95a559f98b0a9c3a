"""Lattices, the sampler against Stim, and the decoders."""

import collections
import tracemalloc

import numpy as np
import pymatching
import pytest
import stim

from agentqdc.studies.surface_code import ErrorTable
from agentqdc.studies.surface_code.architectures import ARCHITECTURES, build_schedule
from agentqdc.studies.surface_code.decoders import DECODERS, Decoder
from agentqdc.studies.surface_code.lattice import X, Z, square_lattice
from agentqdc.studies.surface_code.memory import count_failures
from agentqdc.studies.surface_code.parameters import Parameters
from agentqdc.studies.surface_code.sampler import Sampler, Syndromes
from agentqdc.studies.surface_code.schedule import Checks, Idle
from agentqdc.studies.surface_code.table import LETTERS


def rough_table():
    """The leading entries of the author's table."""
    chances = np.zeros((4, 4, 4, 4, 2))
    chances[0, 0, 0, 0], chances[Z, 0, 0, 0], chances[Z, Z, 0, 0] = (0.9176, 0.0568), 0.00931, 0.00035
    chances[X, 0, 0, 0] = chances[X | Z, 0, 0, 0] = 0.00157
    return ErrorTable(chances).twirled()


def schedule_of(name, distance, profile="published", p=0.02, cutoff=0.08, erasure=0.05):
    tables = [rough_table(), ErrorTable.of_wrong_reports(0.01)][: max(len(ARCHITECTURES[name].protocols), 1)]
    return build_schedule(ARCHITECTURES[name], distance, Parameters.read(profile, p), tables, cutoff, erasure)


@pytest.mark.parametrize("periodic", [True, False])
def test_the_operators_commute_as_those_of_a_code(periodic):
    lattice = square_lattice(5, periodic=periodic)

    def overlaps(first, second):
        return np.array([[len({*a} & {*b} - {len(lattice.data)}) % 2 for b in second] for a in first])

    stars, plaquettes = lattice.stars, lattice.plaquettes
    assert len(lattice.data) == (50 if periodic else 41)
    assert not overlaps(stars.support, plaquettes.support).any()
    assert not overlaps(stars.logicals, plaquettes.support).any()
    assert not overlaps(plaquettes.logicals, stars.support).any()
    assert (overlaps(stars.logicals, plaquettes.logicals) == np.eye(1 + periodic)).all()
    assert stars.logicals.shape == (1 + periodic, 5)


@pytest.mark.parametrize(("name", "held", "sizes"), [("initial", 1, {4}), ("paired", 2, {3}), ("hybrid", 3, {2, 3})])
def test_nodes_tile_the_torus(name, held, sizes):
    architecture, lattice = ARCHITECTURES[name], square_lattice(6, periodic=True)
    assert set(collections.Counter(architecture.node_of(site, 12) for site in lattice.data).values()) == {held}
    for sector, bell_column in ((lattice.stars, 0), (lattice.plaquettes, 2)):
        nodes = architecture.nodes_per_check(lattice, sector)
        assert set(nodes) == sizes
        assert name != "hybrid" or ((nodes == 2) == (sector.sites[:, 1] // 2 % 3 == bell_column)).all()


@pytest.mark.parametrize(
    ("name", "profile", "bell_checks"),
    [("hybrid", "published", 24), ("hybrid", "text", 12), ("hybrid-realisable", "published", 12)],
)
def test_the_published_hybrid_has_twice_the_bell_checks(name, profile, bell_checks):
    counts = [len(step.stabilizers) for step in schedule_of(name, 6, profile).steps if isinstance(step, Checks)]
    assert counts == [36 - bell_checks, bell_checks] * 2


def test_a_staggered_sub_round_uses_each_node_once():
    for step in schedule_of("initial", 6).steps[1::2]:
        assert len(set(step.sector.support[step.stabilizers].ravel())) == 72


def sampled_by_stim(schedule, shots):
    """The same experiment as a circuit, with an extra qubit for a wrong report and one for an erasure."""
    size, lines, slots = len(schedule.lattice.data), [], []

    def read(sector, stabilizer):
        lines.append("MPP " + "*".join(f"{'Z' if sector.sees == X else 'X'}{q}" for q in sector.support[stabilizer]))

    def strike(step):
        for k, stabilizer in enumerate(step.stabilizers):
            lines.append(f"E({schedule.erasure}) X{size + 2 * k + 1}")
            left = 1.0
            for error, wrong, chance in step.table.faults(step.sector.sees):
                paulis = [f"{LETTERS[e]}{q}" for e, q in zip(error, step.sector.support[stabilizer], strict=True) if e]
                if targets := paulis + [f"X{size + 2 * k}"] * wrong:
                    lines.append(f"ELSE_CORRELATED_ERROR({chance / left}) {' '.join(targets)}")
                    left -= chance

    for step in schedule.steps * schedule.rounds:
        if isinstance(step, Idle):
            lines.append(f"PAULI_CHANNEL_1({step.x}, {step.y}, {step.z}) {' '.join(map(str, range(size)))}")
            continue
        if step.errors_first:
            strike(step)
        for stabilizer in step.stabilizers:
            read(step.sector, stabilizer)
        if not step.errors_first:
            strike(step)
        lines.append("MR " + " ".join(map(str, range(size, size + 2 * len(step.stabilizers)))))
        slots.append(step)
    frames = stim.FlipSimulator(batch_size=shots, disable_stabilizer_randomization=True, seed=1)
    frames.do(stim.Circuit("\n".join(lines)))
    xs, zs, flips, *_ = frames.to_numpy(output_xs=True, output_zs=True, output_measure_flips=True)
    history, at = collections.defaultdict(lambda: [np.zeros(shots, bool)]), 0
    for step in slots:
        count = len(step.stabilizers)
        for k, stabilizer in enumerate(step.stabilizers):
            past, (wrong, lost) = history[step.sector, stabilizer], flips[at + count + 2 * k :][:2]
            past.append(np.where(lost, past[-1], flips[at + k] ^ wrong))
        at += 3 * count
    found = {}
    for sector in schedule.sectors:
        errors = xs if sector.sees == X else zs
        reports = [[*history[sector, k], errors[support].sum(axis=0) % 2] for k, support in enumerate(sector.support)]
        detectors = np.diff(np.array(reports, bool), axis=1).transpose(1, 0, 2).astype(np.uint8)
        found[sector] = Syndromes(detectors, None, errors[sector.logicals].sum(axis=1) % 2)
    return found


@pytest.mark.parametrize(
    ("name", "distance", "profile"), [("initial", 4, "published"), ("initial", 4, "text"), ("hybrid", 3, "published")]
)
def test_the_sampler_agrees_with_stim(name, distance, profile):
    schedule, shots = schedule_of(name, distance, profile, cutoff=0.5, erasure=0.2), 40_000
    ours, theirs = Sampler(schedule).sample(shots, np.random.default_rng(1)), sampled_by_stim(schedule, shots)
    for sector in schedule.sectors:
        moments = []
        for syndromes in (ours[sector], theirs[sector]):
            nodes = np.concatenate([syndromes.detectors.reshape(-1, shots), syndromes.logicals]).astype(np.float32)
            moments.append(nodes @ nodes.T / shots)
        assert (abs(moments[0] - moments[1]) <= 5.5 * np.sqrt((moments[0] + moments[1]) / shots)).all()


def test_the_thesis_decoder_is_matching_with_weights_two_and_one():
    schedule = schedule_of("initial", 6)
    for sector, syndromes in Sampler(schedule).sample(200, np.random.default_rng(1)).items():
        checks = np.zeros((36, 72), np.uint8)
        checks[np.arange(36)[:, None], sector.support] = 1
        plain = pymatching.Matching.from_check_matrix(checks, weights=2, timelike_weights=1, repetitions=7)
        decoder = Decoder(schedule, sector, "thesis")
        ours, theirs = (
            each.decode_batch(decoder.events(syndromes), return_weights=True)[1] for each in (decoder.matching, plain)
        )
        assert (ours == theirs).all()  # exactly: rounded weights would break ties, and lower the failure rate


def test_midpoints_equal_a_graph_rebuilt_for_each_shot():
    schedule = schedule_of("initial", 4, erasure=0.2)
    sector = schedule.lattice.stars
    syndromes = Sampler(schedule).sample(40, np.random.default_rng(1))[sector]
    aware, plain = Decoder(schedule, sector, "erasure-aware"), Decoder(schedule, sector, "table")
    _, weights = aware.matching.decode_batch(aware.events(syndromes), return_weights=True)
    for shot, events in enumerate(plain.events(syndromes)):
        rebuilt, constant, erased = pymatching.Matching(), 0.0, syndromes.erased[..., shot].ravel()
        for first, second, edge in plain.matching.edges():
            free = abs(first - second) == 16 and erased[min(first, second)]
            constant += free * edge["weight"] / 2
            rebuilt.add_edge(first, second, weight=0 if free else edge["weight"])
        assert weights[shot] - constant == pytest.approx(rebuilt.decode(events, return_weight=True)[1], abs=1e-4)


@pytest.mark.parametrize("profile", ["published", "text"])
def test_the_tables_weights_predict_how_often_detectors_fire(profile):
    schedule, shots = schedule_of("initial", 4, profile, erasure=0), 100_000
    for sector, syndromes in Sampler(schedule).sample(shots, np.random.default_rng(1)).items():
        fired = syndromes.detectors.reshape(-1, shots).astype(np.float32)
        signs = 1 - 2 * fired
        mean, both = signs.mean(axis=1), signs @ signs.T / shots
        seen = collections.defaultdict(list)
        for first, second, edge in Decoder(schedule, sector, "table").matching.edges():
            if min(first, second) >= 16 and max(first, second) < 64:  # away from the first and the last round
                shared = (1 - np.sqrt(mean[first] * mean[second] / both[first, second])) / 2
                seen[round(1 / (1 + np.exp(edge["weight"])), 5)].append(shared)
        assert len(seen) >= 4
        # Two errors on opposite qubits flip four detectors. They are 0.0005, and count for one pair of edges only.
        assert [np.mean(each) for each in seen.values()] == pytest.approx(list(seen), abs=0.0005 + 0.0005)


@pytest.mark.parametrize("decoder", DECODERS)
@pytest.mark.parametrize("name", ["toric", "planar"])
def test_larger_codes_win_below_threshold_and_lose_above(name, decoder):
    def failures(distance, p):
        return count_failures(schedule_of(name, distance, p=p, erasure=0), decoder, 2000, seed=1)

    assert failures(5, 0) == 0
    assert failures(7, 0.015) < 0.6 * failures(3, 0.015)
    assert failures(7, 0.045) > 1.2 * failures(3, 0.045)


def test_knowing_the_erasures_helps():
    schedule = schedule_of("initial", 8, erasure=0.1)
    thesis, table, aware = (count_failures(schedule, decoder, 2000, seed=1) for decoder in DECODERS)
    assert aware < 0.7 * min(thesis, table)


def test_memory_does_not_grow_with_shots():
    schedule, peaks = schedule_of("toric", 12, p=0.001, erasure=0), []
    for shots in (1500, 15_000):
        tracemalloc.start()
        count_failures(schedule, "thesis", shots, seed=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]
