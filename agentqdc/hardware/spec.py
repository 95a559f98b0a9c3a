"""A data centre's hardware: the settings of its QPUs and links, under dotted keys."""

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from agentqdc.errors import InputError, suggest
from agentqdc.files import plain_key
from agentqdc.hardware.calibration.model import Calibration
from agentqdc.hardware.link_spec import LinkSpec
from agentqdc.hardware.qpu_spec import GATE_TABLES, QPUSpec
from agentqdc.hardware.switch_spec import SwitchSpec

PARTS = ("qpu", "link", "switch", "interrack")
"""What the keys of settings begin with."""
_OF_PAIRS = (
    "fidelity", "state", "rate", "kind", "efficiency", "attenuation", "transduction", "theta", "visibility",
    "max_attempts", "cutoff", "detectors", "dark_count", "phase_noise", "phase_offset", "double_excitation",
    "double_excitation_convention", "emitter_fidelity", "pause", "pause_after",
)  # fmt: skip


@dataclass(frozen=True, repr=False)
class Hardware:
    """The QPUs, links and switches of a data centre."""

    qpu: QPUSpec = dataclasses.field(default_factory=QPUSpec)
    link: LinkSpec = dataclasses.field(default_factory=LinkSpec)
    switch: SwitchSpec | None = None
    """None unless a switch has been described."""
    interrack: tuple[tuple[str, Any], ...] = ()
    """The settings of ``link`` that differ for pairs which cross more than one switch."""

    @property
    def interrack_link(self) -> LinkSpec:
        return self.link.changed(dict(self.interrack)) if self.interrack else self.link

    def __repr__(self) -> str:
        # Sweeps know their stored points by this text, so it names only what is described.
        parts = (f"{part}={getattr(self, part)!r}" for part in PARTS if getattr(self, part))
        return f"Hardware({', '.join(parts)})"

    def with_overrides(self, overrides: Mapping[str, Any] | None, *, part: str | None = None) -> "Hardware":
        """A copy with some settings changed: ``{"link.fidelity": 0.99, "qpu.time_1q": "10 us"}``.

        With ``part``, the settings of only ``"qpu"``, ``"link"``, ``"switch"`` or ``"interrack"`` are applied.
        """
        changes: dict[str, dict[str, Any]] = {owner: {} for owner in PARTS}
        seen: set[str] = set()
        for key, value in flatten(overrides or {}):
            read = read_setting(key, value)
            owner, name = key.split(".")
            if key in seen or (read is not None and {key, *seen} >= {f"{owner}.fidelity", f"{owner}.state"}):
                raise InputError(
                    f"{key} is given twice." if key in seen else f"Give {owner}.fidelity or {owner}.state, not both."
                )
            if read is not None:
                seen.add(key)
            if part in (None, owner):
                # A fidelity replaces an earlier state, which would otherwise silently win.
                changes[owner] |= {name: read, "state": None} if name == "fidelity" else {name: read}
        return Hardware(
            self.qpu.changed(changes["qpu"]) if changes["qpu"] else self.qpu,
            self.link.changed(changes["link"]) if changes["link"] else self.link,
            dataclasses.replace(self.switch or SwitchSpec(), **changes["switch"]) if changes["switch"] else self.switch,
            tuple(sorted((dict(self.interrack) | changes["interrack"]).items())),
        )

    def settings(self) -> dict[str, Any]:
        """Every setting that applies, under its dotted key, as plain data that :meth:`with_overrides` reads back."""
        values = {
            key: _plain(getattr(getattr(self, key.partition(".")[0]), field.name))
            for key, field in FIELDS.items()
            if key.startswith("link.")
            or (key.startswith("qpu.") and self.qpu.uses(field.name))
            or (key.startswith("switch.") and self.switch)
        }
        values |= {f"interrack.{name}": _plain(value) for name, value in self.interrack}
        if values.get("interrack.state") is not None:
            values.pop("interrack.fidelity", None)
        tables = (f"qpu.{name}" for name in ("drives", *GATE_TABLES))
        values |= {key: dict(values[key]) for key in tables if key in values}
        if self.link.state is not None:
            del values["link.fidelity"]
        return values


FIELDS = {
    f"{part}.{field.name}": field
    for part, spec in zip(PARTS, (QPUSpec, LinkSpec, SwitchSpec, LinkSpec), strict=True)
    for field in dataclasses.fields(spec)
    if "read" in field.metadata and (part != "interrack" or field.name in _OF_PAIRS)
}


def read_setting(key: str, value: Any) -> Any:
    """One setting's value, from what a user has written."""
    if key not in FIELDS:
        raise InputError(f"Unknown setting {key!r}. {_nearest(key)}")
    try:
        return FIELDS[key].metadata["read"](value)
    except InputError as error:
        raise InputError(f"{key}: {error}{'' if str(error).endswith(('.', '?')) else '.'}") from None


def flatten(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Dotted keys with their values, from nested tables or from keys that are dotted already."""
    if not isinstance(settings, Mapping):
        raise InputError(f'Settings are a mapping such as {{"link.fidelity": 0.99}}, not {settings!r}.')
    for written, value in settings.items():
        key = prefix + plain_key(written)
        if isinstance(value, Mapping) and key not in FIELDS:
            yield from flatten(value, key + ".")
        else:
            yield key, value


def _nearest(key: str) -> str:
    exact = [known for known in FIELDS if known.partition(".")[2] == key.rpartition(".")[2]]
    exact.sort(key=lambda known: known[0] != key[:1])
    return suggest(exact[0] if exact else key, FIELDS)


def _plain(value: Any) -> Any:
    if isinstance(value, Calibration):
        return value.source or value.to_dict()
    if isinstance(value, type):
        return value.__name__
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return str(value) if value.imag else value.real
    return "inf" if value == float("inf") else value
