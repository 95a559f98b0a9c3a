"""A data centre's hardware: the settings of its QPUs and links, under dotted keys."""

import dataclasses
import difflib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from agentqdc.errors import InputError, suggest
from agentqdc.files import plain_key
from agentqdc.hardware.calibration.model import Calibration
from agentqdc.hardware.error_bars import (
    Entry,
    ErrorBar,
    ErrorBars,
    has_error_bar,
    read_with_errors,
    with_errors,
)
from agentqdc.hardware.link_spec import LinkSpec
from agentqdc.hardware.qpu_spec import GATE_TABLES, QPUSpec
from agentqdc.hardware.switch_spec import SwitchSpec

VERSION = 1
"""Of the settings as JSON."""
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
    error_bars: ErrorBars = dataclasses.field(default=(), repr=False, compare=False)
    """Those of ``switch`` and ``interrack``. A QPU and a link each carry their own."""

    @property
    def interrack_link(self) -> LinkSpec:
        return self.link.changed(dict(self.interrack)) if self.interrack else self.link

    def __repr__(self) -> str:
        # Sweeps know their stored points by this text, so it names only what is described.
        parts = (f"{part}={getattr(self, part)!r}" for part in PARTS if getattr(self, part))
        bars = f", error_bars={self.all_error_bars!r}" if self.all_error_bars else ""
        return f"Hardware({', '.join(parts)}{bars})"

    @property
    def all_error_bars(self) -> ErrorBars:
        return (*self.qpu.error_bars, *self.link.error_bars, *self.error_bars)

    def with_overrides(self, overrides: Mapping[str, Any] | None, *, part: str | None = None) -> "Hardware":
        """A copy with some settings changed: ``{"link.fidelity": 0.99, "qpu.time_1q": "10 us"}``.

        With ``part``, the settings of only ``"qpu"``, ``"link"``, ``"switch"`` or ``"interrack"`` are applied.
        """
        changes: dict[str, dict[str, Any]] = {owner: {} for owner in PARTS}
        seen: set[str] = set()
        bars: list[ErrorBar] = []
        for key, value in flatten(overrides or {}):
            read, errors = read_measured(key, value)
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
                bars += [ErrorBar(key, entry, error) for entry, error in errors.items()]
        changed = Hardware(
            self.qpu.changed(changes["qpu"]) if changes["qpu"] else self.qpu,
            self.link.changed(changes["link"]) if changes["link"] else self.link,
            dataclasses.replace(self.switch or SwitchSpec(), **changes["switch"]) if changes["switch"] else self.switch,
            tuple(sorted((dict(self.interrack) | changes["interrack"]).items())),
        )
        # An error bar goes with its figure, whether that is replaced or gives way to another setting.
        for bar in self.all_error_bars:
            owner, name = bar.key.split(".")
            if name not in changes[owner] and _entry(self, bar) == _entry(changed, bar):
                bars.append(bar)
        return _carrying(changed, bars) if bars or self.all_error_bars else changed

    def settings(self, *, error_bars: bool = False) -> dict[str, Any]:
        """Every setting that applies, under its dotted key, as plain data that :meth:`with_overrides` reads back.

        With ``error_bars``, a figure that has one is text, such as ``"0.9689(8)"``.
        """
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
        errors: dict[str, dict[Entry, float]] = {}
        for bar in self.all_error_bars if error_bars else ():
            errors.setdefault(bar.key, {})[bar.entry] = bar.error
        return values | {key: with_errors(values[key], each) for key, each in errors.items() if key in values}


def _entry(hardware: Hardware, bar: ErrorBar) -> Any:
    part, name = bar.key.split(".")
    value = dict(hardware.interrack).get(name) if part == "interrack" else getattr(getattr(hardware, part), name)
    return dict(value or ()).get(bar.entry) if isinstance(bar.entry, str) else value


def _carrying(hardware: Hardware, bars: list[ErrorBar]) -> Hardware:
    def of(*parts: str) -> ErrorBars:
        return tuple(sorted((bar for bar in bars if bar.key.startswith(parts)), key=repr))

    return dataclasses.replace(
        hardware,
        qpu=dataclasses.replace(hardware.qpu, error_bars=of("qpu")),
        link=dataclasses.replace(hardware.link, error_bars=of("link")),
        error_bars=of("switch", "interrack"),
    )


FIELDS = {
    f"{part}.{field.name}": field
    for part, spec in zip(PARTS, (QPUSpec, LinkSpec, SwitchSpec, LinkSpec), strict=True)
    for field in dataclasses.fields(spec)
    if "read" in field.metadata and (part != "interrack" or field.name in _OF_PAIRS)
}
CONTINUOUS = {
    key: by_gate
    for key, field in FIELDS.items()
    if (by_gate := key.removeprefix("qpu.") in GATE_TABLES) or "float" in str(field.type)
}
"""The settings that can have error bars, and whether each is a table by gate."""


def read_setting(key: str, value: Any) -> Any:
    """One setting's value, from what a user has written."""
    return read_measured(key, value)[0]


def read_measured(key: str, value: Any) -> tuple[Any, dict[Entry, float]]:
    """The same, and its error bars."""
    if key not in FIELDS:
        raise InputError(f"Unknown setting {key!r}. {_nearest(key)}")
    try:
        read = FIELDS[key].metadata["read"]
        if key == "qpu.calibration" or not has_error_bar(value):
            return read(value), {}
        if key not in CONTINUOUS:
            raise InputError("it takes no error bar. Only a number that can vary freely does")
        figure, errors = read_with_errors(value, read, by_gate=CONTINUOUS[key])
        return figure, errors
    except InputError as error:
        raise InputError(f"{key}: {error}{'' if str(error).endswith(('.', '?')) else '.'}") from None


def flatten(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Dotted keys with their values, from nested tables or from keys that are dotted already."""
    if not isinstance(settings, Mapping):
        raise InputError(f'Settings are a mapping such as {{"link.fidelity": 0.99}}, not {settings!r}.')
    for written, value in settings.items():
        key = prefix + plain_key(written)
        if key == "version":
            check_version(value)
        elif isinstance(value, Mapping) and key not in FIELDS:
            yield from flatten(value, key + ".")
        else:
            yield key, value


def check_version(found: object) -> None:
    """What ``agentqdc hardware NAME --json`` prints has a version among its settings, and is read back as overrides."""
    if str(found) != str(VERSION):
        raise InputError(f"These settings have format version {found}; this release reads up to {VERSION}.")


def _nearest(key: str) -> str:
    exact = [known for known in FIELDS if known.partition(".")[2] == key.rpartition(".")[2]]
    exact.sort(key=lambda known: known[0] != key[:1])
    if near := exact or difflib.get_close_matches(key, FIELDS, n=1, cutoff=0.85):
        return suggest(near[0], FIELDS)
    return f"{suggest(key, FIELDS)} `agentqdc hardware ion-trap` shows a preset's settings with their meanings."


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
