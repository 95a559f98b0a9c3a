"""The time step dt, from a setting or a calibration."""

import pytest
from qiskit.providers.fake_provider import GenericBackendV2

from agentqdc.errors import InputError
from agentqdc.hardware.loading import load_hardware
from agentqdc.hardware.presets import PRESETS


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_has_a_time_step_only_when_given_one(preset):
    assert load_hardware(preset).qpu.time_step is None
    assert load_hardware(preset, {"qpu.dt": "4 ns"}).qpu.time_step == pytest.approx(4e-9, abs=0)


def test_a_backend_brings_its_time_step_and_keeps_it_when_stored():
    backend = GenericBackendV2(2, seed=1, dt=5e-10)
    hardware = load_hardware(backend)
    assert hardware.qpu.time_step == load_hardware(backend.target).qpu.time_step == 5e-10
    assert load_hardware("ideal", hardware.settings()).qpu.time_step == 5e-10
    assert hardware.with_overrides({"qpu.dt": 1e-9}).qpu.time_step == 1e-9


def test_a_time_step_of_zero_is_refused():
    with pytest.raises(InputError, match=r"qpu\.dt: it must be above zero"):
        load_hardware("ideal", {"qpu.dt": 0})
