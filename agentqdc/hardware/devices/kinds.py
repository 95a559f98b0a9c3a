"""Which device a QPU's settings describe."""

import functools

from agentqdc.hardware.devices.calibrated import CalibratedDevice
from agentqdc.hardware.devices.device import Device
from agentqdc.hardware.devices.ion_native import IonNativeDevice
from agentqdc.hardware.devices.nv import NVDevice
from agentqdc.hardware.qpu_spec import QPUSpec

_MODELS: dict[str, type[Device]] = {"ion-native": IonNativeDevice, "calibrated": CalibratedDevice, "nv": NVDevice}


def device_for(spec: QPUSpec) -> Device:
    """QPUs that are alike share one device, and with it every channel that has been built."""
    return _device(spec, spec.calibration.name if spec.calibration else "")


@functools.lru_cache(maxsize=64)
def _device(spec: QPUSpec, name: str) -> Device:
    """The name is part of the key because messages use it, while calibrations compare by their numbers alone."""
    spec = spec.effective()
    return _MODELS.get(spec.model, Device)(spec)
