"""The study of switched centres, against the published Clos centre and closed forms."""

import pytest

from agentqdc import study


@pytest.mark.slow
def test_the_quick_study(tmp_path):
    found = study("switched-centres", out=tmp_path, quick=True, workers=0)
    assert found.report.read_text().count("<img") == 2
    alone, together = found.tables["clos"].duration
    assert 1.8 <= alone <= 2.4
    assert together == pytest.approx(5.1, rel=0.05)
    load = found.results[found.results.stage == "load"].groupby(["analysers", "rate"])
    throughput, fidelity = load.throughput.mean(), load.mean_fidelity.mean()
    # One analyser serves a job's four pairs in 4 x 11 ms.
    assert throughput[1, 160] == pytest.approx(1 / 0.044, rel=0.25)
    assert fidelity[1, 160] < fidelity[4, 160] < fidelity[4, 5]
    better = found.tables["service"].set_index(["traffic", "memory_time", "qpus"]).better
    assert better["distant", 30, 6] == "switch"
