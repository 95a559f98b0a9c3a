"""A data centre's hardware: the settings of its QPUs and links, under dotted keys."""

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from agentqdc.errors import InputError, suggest
from agentqdc.files import plain_key
from agentqdc.hardware.calibration.model import Calibration
from agentqdc.hardware.link_spec import LinkSpec
from agentqdc.hardware.qpu_spec import QPUSpec


@dataclass(frozen=True)
class Hardware:
    """The QPUs and links of a data centre."""

    qpu: QPUSpec = dataclasses.field(default_factory=QPUSpec)
    link: LinkSpec = dataclasses.field(default_factory=LinkSpec)

    def with_overrides(self, overrides: Mapping[str, Any] | None, *, part: str | None = None) -> "Hardware":
        """A copy with some settings changed: ``{"link.fidelity": 0.99, "qpu.time_1q": "10 us"}``.

        With ``part``, the settings of only ``"qpu"`` or of only ``"link"`` are applied.
        """
        changes: dict[str, dict[str, Any]] = {"qpu": {}, "link": {}}
        seen: set[str] = set()
        for key, value in flatten(overrides or {}):
            read = read_setting(key, value)
            if key in seen or (read is not None and {key, *seen} >= {"link.fidelity", "link.state"}):
                raise InputError(
                    f"{key} is given twice." if key in seen else "Give link.fidelity or link.state, not both."
                )
            if read is not None:
                seen.add(key)
            owner, name = key.split(".")
            if part in (None, owner):
                # A fidelity replaces an earlier state, which would otherwise silently win.
                changes[owner] |= {name: read, "state": None} if key == "link.fidelity" else {name: read}
        return Hardware(
            self.qpu.changed(changes["qpu"]) if changes["qpu"] else self.qpu,
            self.link.changed(changes["link"]) if changes["link"] else self.link,
        )

    def settings(self) -> dict[str, Any]:
        """Every setting that applies, under its dotted key, as plain data that :meth:`with_overrides` reads back."""
        values = {
            key: _plain(getattr(getattr(self, key.partition(".")[0]), field.name))
            for key, field in FIELDS.items()
            if key.startswith("link.") or self.qpu.uses(field.name)
        }
        if "qpu.drives" in values:
            values["qpu.drives"] = dict(values["qpu.drives"])
        if self.link.state is not None:
            del values["link.fidelity"]
        return values


FIELDS = {
    f"{part}.{field.name}": field
    for part, spec in (("qpu", QPUSpec), ("link", LinkSpec))
    for field in dataclasses.fields(spec)
    if "read" in field.metadata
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
    return suggest(exact[0] if exact else key, FIELDS)


def _plain(value: Any) -> Any:
    if isinstance(value, Calibration):
        return value.source or value.to_dict()
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return str(value) if value.imag else value.real
    return "inf" if value == float("inf") else value
