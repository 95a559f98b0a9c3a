"""Which switches and fibres there are, and the fabrics that have a name."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from agentqdc import limits
from agentqdc.errors import InputError
from agentqdc.hardware.switch_spec import SwitchSpec

FABRICS = ("switch", "clos", "fat-tree")


@dataclass(frozen=True)
class Fibre:
    """Joins a switch to a QPU or to another switch. What is not given follows from the network's settings."""

    ends: tuple[str, str]
    length: float | None = None
    channels: int | None = None

    @property
    def name(self) -> str:
        return f"fibre({self.ends[0]},{self.ends[1]})"


@dataclass(frozen=True)
class Fabric:
    """Each switch comes with the settings in which it differs from the network's, such as ``{"analysers": 0}``."""

    switches: Mapping[str, Mapping[str, Any]]
    fibres: tuple[Fibre, ...]

    def following(self, keys: set[str]) -> Fabric:
        """A copy in which no switch or fibre has its own value of these settings. One with no analyser gets none."""
        switches = {
            switch: {
                name: value
                for name, value in own.items()
                if f"switch.{name}" not in keys or (name == "analysers" and not value)
            }
            for switch, own in self.switches.items()
        }

        def changed(fibre: Fibre) -> Fibre:
            sets_length = "switch.spacing" if all(end in switches for end in fibre.ends) else "link.length"
            return dataclasses.replace(
                fibre,
                length=None if sets_length in keys else fibre.length,
                channels=None if "switch.channels" in keys else fibre.channels,
            )

        return Fabric(switches, tuple(map(changed, self.fibres)))


def fabric_named(shape: str, qpus: Sequence[str], spec: SwitchSpec) -> Fabric:
    """One of ``FABRICS``. The QPUs fill its racks in order."""
    if shape == "switch":
        if spec.rack is not None:
            raise InputError("switch.rack has no effect on a single switch. Leave it out, or use clos or fat-tree.")
        if spec.ports and len(qpus) > spec.ports:
            raise InputError(
                f"A switch of {spec.ports} ports cannot join {len(qpus)} QPUs. The nearest size that works is "
                f"{spec.ports}. For more, raise switch.ports, or use clos or fat-tree."
            )
        return Fabric({"switch": {}}, tuple(Fibre((qpu, "switch")) for qpu in qpus))
    radix = _radix(shape, len(qpus), spec.rack)
    half = radix // 2
    pods, width = (half, 2) if shape == "clos" else (radix, half)
    racks = [f"rack{number}" for number in range(pods * half)]
    spines = [f"agg{number}" for number in range(pods * width)]
    cores = [f"core{number}" for number in range(half if shape == "clos" else half * half)]
    ends = [(qpu, racks[place * len(racks) // len(qpus)]) for place, qpu in enumerate(qpus)]
    ends += [(rack, spines[place // half * width + up]) for place, rack in enumerate(racks) for up in range(width)]
    if shape == "clos":
        ends += itertools.product(spines, cores)
    else:
        ends += [(spine, cores[place % half * half + up]) for place, spine in enumerate(spines) for up in range(half)]
    switches: dict[str, dict[str, Any]] = {name: {} for name in racks + spines}
    switches |= {core: {"analysers": 0} if shape == "clos" else {} for core in cores}
    return Fabric(switches, tuple(map(Fibre, ends)))


def smallest_size(shape: str, spec: SwitchSpec | None) -> int:
    """The fewest QPUs of a clos or a fat-tree."""
    return next(_sizes(shape, spec.rack if spec else None))[0]


def _sizes(shape: str, rack: int | None) -> Iterator[tuple[int, int]]:
    """The numbers of QPUs that a fabric can have, each with its radix, the lowest radix first."""
    for radix in itertools.count(4 if shape == "clos" else 2, 2):
        racks = radix**2 // (4 if shape == "clos" else 2)
        if racks > limits.AGENTS:
            return
        for each in [rack] if rack else range(1, radix + 1) if shape == "clos" else [radix // 2]:
            yield racks * each, radix


def _radix(shape: str, qpus: int, rack: int | None) -> int:
    size, radix = min(_sizes(shape, rack), key=lambda option: (abs(option[0] - qpus), -option[0]))
    if size != qpus:
        racks, usual = (
            ("n²/4 racks, n = 4, 6, ...", "1 to n") if shape == "clos" else ("n²/2 racks, n = 2, 4, ...", "n/2")
        )
        raise InputError(
            f"A {shape} cannot have {qpus} QPUs: it has {racks}, of {rack or usual} QPUs each (see switch.rack). "
            f"The nearest size that works is {size}."
        )
    return radix
