"""Fits, scans, the command and the studies."""

import json

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

from agentqdc import InputError
from agentqdc.studies.catalogue import study
from agentqdc.studies.surface_code import fit_threshold, surface_code, threshold_scan
from agentqdc.studies.surface_code.parameters import SWITCHES, Profile
from support import command

VALUES, DISTANCES = (each.ravel() for each in np.meshgrid(np.linspace(0.0028, 0.0036, 5), [10, 12, 14, 16]))


def scaling_law(threshold, values=VALUES):
    x = (values - threshold) * DISTANCES**0.7
    return 0.2 + 45 * x + 2000 * x**2


def test_a_fit_finds_the_threshold_of_a_scaling_law():
    exact = 10**7 * scaling_law(0.00317)
    assert fit_threshold(VALUES, DISTANCES, exact, 10**7).value == pytest.approx(0.00317, abs=1e-8)
    per_round = fit_threshold(VALUES, DISTANCES, exact * DISTANCES / 16, 10**7, per_round=True)
    assert per_round.value == pytest.approx(0.00317, abs=1e-8)
    assert fit_threshold(1 / VALUES, DISTANCES, exact, 10**7, reciprocal=True).value == pytest.approx(1 / 0.00317)


def test_the_error_bar_is_the_spread_of_repeated_experiments():
    rng = np.random.default_rng(1)
    fits = [fit_threshold(VALUES, DISTANCES, rng.binomial(20_000, scaling_law(0.0032)), 20_000) for _ in range(8)]
    assert 0.4 < np.sqrt(np.mean([((fit.value - 0.0032) / fit.stderr) ** 2 for fit in fits])) < 1.8


@pytest.mark.parametrize(
    ("rates", "remark"),
    [
        (scaling_law(0.0025), "fails more often"),
        (scaling_law(0.0037) + 0.05, "fails less often"),
        (0 * VALUES, "told apart"),
    ],
)
def test_curves_that_do_not_cross_give_no_threshold(rates, remark):
    fit = fit_threshold(VALUES, DISTANCES, (10_000 * rates).round(), 10_000)
    assert fit.value is fit.stderr is None
    assert "no crossing" in str(fit) and remark in str(fit)


@pytest.mark.parametrize("reciprocal", [False, True])
def test_the_second_crossing_of_saturating_curves_is_no_threshold(reciprocal):
    def fit(scanned):
        values, distances = (each.ravel() for each in np.meshgrid(scanned, [10, 16]))
        rates = -15 / 16 * np.expm1(-0.09 * (values / 2.8) ** (0.42 * distances))  # P/d crosses at 3.48 and at 4.9
        axis = 1 / values if reciprocal else values
        return fit_threshold(axis, distances, 10**4 * rates, 10**4, per_round=True, reciprocal=reciprocal)

    found = fit([3, 3.2, 3.4, 3.6, 4, 4.5, 5, 5.5, 6]).value
    assert (1 / found if reciprocal else found) == pytest.approx(3.48, abs=0.05)
    assert "saturate" in fit([4, 4.5, 5, 5.5, 6]).remark


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(st.sampled_from([0, 1, 2, 3.5, float("nan")]), st.integers(2, 4), st.integers(-1, 100)), max_size=25
    )
)
def test_any_points_give_a_fit_in_their_range_or_our_error(points):
    values, distances, failures = np.reshape(points, (-1, 3)).T
    try:
        fit = fit_threshold(values, distances, failures, 100)
    except InputError:
        return
    assert fit.remark if fit.value is None else values.min() <= fit.value <= values.max()


@settings(max_examples=50, derandomize=True)
@given(st.frozensets(st.sampled_from(SWITCHES)))
def test_a_profile_is_read_back_from_its_name(switches):
    assert Profile.named(Profile(switches).name.upper()) == Profile(switches)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"distance": 11}, "multiple of 2.*Use 10 or 12"),
        ({"architecture": "hybrid", "distance": 10}, "multiple of 3.*Use 9 or 12"),
        ({"architecture": "paired", "distance": 2}, "Use 3"),
        ({"distance": 10**9}, "Use 60"),
        ({"architecture": "hybird"}, "Did you mean 'hybrid'"),
        ({"profile": "published+swop"}, "Did you mean 'swap'"),
        ({"p": 0.7}, "p must be at most 0.5"),
        ({"p": float("nan")}, "p: "),
        ({"eta": 0}, "eta must be at least"),
        ({"a0": -1}, "a0: "),
        ({"shots": 0}, "shots"),
        ({"decoder": "best"}, "Unknown decoder"),
        ({"architecture": "toric", "eta": 0.1}, "no use for eta"),
        ({"architecture": "hybrid", "protocol": "ghz3"}, "3 and 2 nodes"),
    ],
)
def test_wrong_settings_are_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        surface_code(**keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"values": [0.003, 0.004]}, "three different values"),
        ({"distance": 10}, "is a list"),
        ({"p": 0.003}, "The scan sets p"),
        ({"scan": "combined", "values": [0, 1, 20]}, "below 20"),
        ({"architecture": "paired", "scan": "a0"}, "Give the values"),
        ({"architecture": "toric", "scan": "eta", "values": [0.1, 0.2, 0.3]}, "no use for eta"),
        ({"distnace": [4, 6]}, "Did you mean 'distance'"),
    ],
)
def test_wrong_scans_are_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        threshold_scan(**keywords)


def test_a_scan_keeps_its_shots_and_takes_more(tmp_path):
    keywords = {"values": [0.02, 0.03, 0.04], "distance": [3, 5], "out": tmp_path, "workers": 0}
    first, second = (threshold_scan("toric", shots=shots, **keywords) for shots in (2500, 5000))
    added = second.points.failures - first.points.failures
    assert (added != first.points.failures).any()
    assert (abs(added - first.points.failures) < 5 * np.sqrt(second.points.failures)).all()
    assert 0.02 < second.threshold.value < 0.04
    assert json.loads(json.dumps(second.as_dict()))["profile"] == "published"
    with pytest.raises(InputError, match="Unknown decoder"):
        threshold_scan("toric", decoder="best", **keywords)
    assert (tmp_path / "threshold.png").exists()


def test_the_command():
    words = ["surface-code", "--architecture", "hybrid", "--distance", 3, "--p", "0.4%", "--shots", 500, "--runs", 8]
    found = json.loads(command(*words, "--seed", 5, "--decoder", "erasure-aware", "--json").stdout)
    same = surface_code("hybrid", distance=3, p=0.004, shots=500, runs=8, seed=5, decoder="erasure-aware")
    assert found == same.as_dict()
    assert found["profile"] == "published" and 0 < found["stderr"] < found["failure_rate"]
    refused = command("surface-code", "--distance", "10,12")
    assert refused.returncode == 2 and "Add --scan" in refused.stderr


@pytest.mark.slow
@pytest.mark.timeout(3000)
@pytest.mark.parametrize(
    ("keywords", "rate", "tolerance"),
    [
        ({"p": 0.0032, "runs": 2000}, 0.137, 0.01),
        ({"architecture": "parallel", "eta": 0.002}, 0.193, 0.015),
        ({"architecture": "paired", "p": 0.0036}, 0.175, 0.015),
        ({"architecture": "hybrid", "p": 0.0043}, 0.18, 0.015),
        ({"architecture": "hybrid-realisable", "p": 0.0043}, 0.315, 0.02),
    ],
)
def test_failure_rates_of_an_independent_model(keywords, rate, tolerance):
    assert surface_code(**{"runs": 1000, "seed": 1} | keywords).failure_rate == pytest.approx(rate, abs=tolerance)


@pytest.mark.slow
@pytest.mark.timeout(3000)
def test_the_erasure_aware_decoder_cuts_failures_by_three_tenths():
    keywords = {"distance": 12, "p": 0.0032, "runs": 500, "seed": 1}
    assert surface_code(decoder="erasure-aware", **keywords).failures <= 0.7 * surface_code(**keywords).failures


@pytest.mark.slow
@pytest.mark.timeout(3000)
@pytest.mark.parametrize(("name", "table"), [("ghz-protocols", "error_table"), ("surface-code", "thresholds")])
def test_the_quick_studies(name, table, tmp_path):
    found = study(name, out=tmp_path, quick=True, workers=0)
    assert len(found.tables[table]) > 10
    assert all(path.stat().st_size for path in found.figures.values())
    assert (found.comparison.agrees | (found.comparison.why != "")).all()
    assert "A quick run" in str(found)
    assert not found.comparison.claim.str.contains("Threshold in|to within").any()


@pytest.mark.parametrize("scanned", [(0.1, 0.5, 0.7), (0.05, 0.2, 0.45, 0.6), (0.1, 0.25, 0.55, 0.7)])
def test_a_coarse_scan_says_so_and_its_error_covers_the_crossing(scanned):
    values, distances = (each.ravel() for each in np.meshgrid(scanned, [3, 7]))
    rates = scipy.stats.binom.sf(distances // 2, distances, values / 0.8)  # majority votes all cross at one half
    fit = fit_threshold(values, distances, (10**6 * rates).round(), 10**6)
    assert abs(fit.value - 0.4) <= 2 * fit.stderr < 0.4 and "coarse" in str(fit)
