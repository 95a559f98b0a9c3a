"""Error bars in settings: read, kept with their figures, and written back."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agentqdc import InputError, load_hardware
from agentqdc.hardware.network_file import read_network_file
from agentqdc.hardware.spec import read_measured
from agentqdc.hardware.writing import as_toml


@pytest.mark.parametrize(
    ("key", "text", "value", "errors"),
    [
        ("link.fidelity", "0.9689(8)", 0.9689, {None: 0.0008}),
        ("link.fidelity", "0.9790(12)", 0.979, {None: 0.0012}),
        ("link.fidelity", "96.89(8)%", 0.9689, {None: 0.0008}),
        ("link.fidelity", "0.97 ± 0.01", 0.97, {None: 0.01}),
        ("link.fidelity", "97 +/- 1 %", 0.97, {None: 0.01}),
        ("link.fidelity", "0.97(0)", 0.97, {}),
        ("qpu.t2", "1.2(3) ms", 1.2e-3, {None: 3e-4}),
        ("qpu.t2", "290(20)ms", 0.29, {None: 0.02}),
        ("qpu.t2", "12.3(1.4) µs", 12.3e-6, {None: 1.4e-6}),
        ("qpu.t2", "1.2 ms +- 30 us", 1.2e-3, {None: 3e-5}),
        ("qpu.t2", "(1.2 ± 0.3) ms", 1.2e-3, {None: 3e-4}),
        ("qpu.error_1q", "1.8(2)e-5", 1.8e-5, {None: 2e-6}),
        ("qpu.error_1q", "1.8e-5 ± 2e-6", 1.8e-5, {None: 2e-6}),
        ("qpu.detuning", "-5(1) kHz", -5e3, {None: 1e3}),
        ("link.phase_noise", "15(1) deg", math.radians(15), {None: math.radians(1)}),
        ("link.efficiency", "0.6(1), 0.3", (0.6, 0.3), {0: 0.1}),
        ("link.efficiency", [0.6, "0.30(5)"], (0.6, 0.3), {1: 0.05}),
        ("qpu.gate_errors", "cz=0.024(2),h=0", (("cz", 0.024), ("h", 0.0)), {"cz": 0.002}),
        ("qpu.gate_times", {"cz": "60(5) us"}, (("cz", 60e-6),), {"cz": 5e-6}),
    ],
)
def test_notations(key, text, value, errors):
    assert read_measured(key, text) == (value, errors)


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("link.fidelity", "0.97(", "not a figure with an error bar"),
        ("link.fidelity", "0.97 ± -0.01", "not a figure with an error bar"),
        ("link.fidelity", "0.97 ± 1%", "two ways"),
        ("link.fidelity", "1.2(1)", "between 0 and 1"),
        ("link.fidelity", "0.9 ± 3", "in the error bar"),
        ("qpu.t2", "1 ms ± 3 Hz", "in the error bar"),
        ("qpu.comm_qubits", "2(1)", "takes no error bar"),
        ("link.state", ["0.9(1)", 0.1, 0, 0], "takes no error bar"),
    ],
)
def test_refusals(key, text, message):
    with pytest.raises(InputError, match=f"{key}.*{message}"):
        load_hardware("ideal", {key: text})


def test_a_bar_goes_with_its_figure():
    def keys(overrides):
        return {bar.key for bar in load_hardware("oxford-2025", overrides).all_error_bars}

    assert keys({"link.rate": 20}) == {"link.fidelity", "qpu.infidelity_2q", "qpu.t2"}
    assert keys({"link.fidelity": 0.9689, "qpu.error_2q": 0.01}) == {"qpu.t2"}
    assert load_hardware("ideal", {"link.fidelity": "0.97(1)"}) == load_hardware("ideal", {"link.fidelity": 0.97})


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.floats(1e-12, 1), st.floats(1e-12, 1))
def test_a_written_file_reads_back_the_same(tmp_path_factory, value, error):
    text = f"{value} ± {error}"
    keys = ("qpu.t2", "interrack.fidelity", "switch.loss")
    overrides = dict.fromkeys(keys, text) | {"link.efficiency": [text, value], "qpu.gate_errors": {"h": text, "x": 0}}
    hardware, path = load_hardware("oxford-2025", overrides), tmp_path_factory.mktemp("bars") / "mine.toml"
    path.write_text(as_toml(hardware))
    assert 'fidelity = "0.9689(8)"' in path.read_text()
    assert load_hardware(path) == hardware
    assert load_hardware(path).all_error_bars == hardware.all_error_bars
    assert len(hardware.all_error_bars) == 7


def test_links_with_equal_figures_keep_their_own_bars(tmp_path):
    links = (f'[[links]]\nbetween = ["a", "{end}"]\nlink.fidelity = "0.97({bar})"' for end, bar in ("b1", "c2"))
    (tmp_path / "net.toml").write_text("\n".join(['nodes = ["a", "b", "c"]', *links]))
    network = read_network_file(tmp_path / "net.toml").network.with_overrides({"link.rate": 5})
    assert [link.spec.error_bars[0].error for link in network.links] == [0.01, 0.02]
