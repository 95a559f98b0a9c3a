"""From whatever a user names as hardware to its description."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

from agentqdc.errors import InputError, suggest
from agentqdc.files import FilePath, TomlFile, read_text
from agentqdc.hardware.calibration.loading import MELBOURNE, is_calibration_file, load_calibration
from agentqdc.hardware.formats import naming_other_formats
from agentqdc.hardware.presets import PRESETS, calibrated
from agentqdc.hardware.spec import PARTS, Hardware, flatten, read_setting


class QiskitDevice(Protocol):
    """A Qiskit backend or ``Target``."""

    @property
    def operation_names(self) -> Any: ...


HardwareSource = Hardware | FilePath | QiskitDevice
DEFAULT = "ion-trap"
_NAMES_NODES = re.compile(r"^[ \t]*\[?nodes[ \t]*[.=\]]", re.IGNORECASE | re.MULTILINE)


def load_hardware(source: HardwareSource = DEFAULT, overrides: Mapping[str, Any] | None = None) -> Hardware:
    """A preset's name, a TOML file, IBM's JSON or CSV, a Qiskit backend or ``Target``, with ``overrides`` applied."""
    return _resolve(source, Path()).with_overrides(overrides)


def _resolve(source: object, folder: Path, visited: tuple[Path, ...] = ()) -> Hardware:
    if isinstance(source, Hardware):
        return source
    if not isinstance(source, str | os.PathLike):
        if isinstance(source, dict) and "gates" not in source:
            raise InputError("Hardware is a preset's name, a file or a Qiskit backend. Give settings as overrides.")
        return calibrated(load_calibration(source))
    if isinstance(source, str) and source.strip().lower() in PRESETS:
        return PRESETS[source.strip().lower()].build()
    path = folder / source
    if not str(source).strip() or not os.path.exists(path):
        raise InputError(f"{str(source)!r} is neither a hardware preset nor a file. {suggest(source, PRESETS)}")
    with naming_other_formats(path):
        if is_calibration_file(path):
            return calibrated(load_calibration(path))
        if path.resolve() in visited:
            raise InputError(f"{path} is based on itself.")
        if _NAMES_NODES.search(read_text(path)):
            raise InputError(f"{path} names nodes, so it is a network and not hardware. Give it with --network.")
        file = TomlFile(path, keys=["hardware", *PARTS])
    return hardware_in(file, file.content, visited=(*visited, path.resolve()))


def hardware_in(
    file: TomlFile, table: Mapping[str, Any], where: tuple[str, ...] = (), visited: tuple[Path, ...] = ()
) -> Hardware:
    """The hardware that a table's ``hardware`` key names, changed by its tables of settings."""
    with file.at(*where, "hardware"):
        base = _resolve(table.get("hardware", DEFAULT), file.path.parent, visited)
    return apply_tables(base, file, table, where)


def apply_tables(base: Hardware, file: TomlFile, table: Mapping[str, Any], where: tuple[str, ...]) -> Hardware:
    """Apply a table's settings, so that a wrong one is reported with its line."""
    settings = {part: table[part] for part in PARTS if part in table}
    values: dict[str, Any] = {}
    for key, value in flatten(settings):
        with file.at(*where, *key.split(".")):
            if key in values:
                raise InputError(f"{key} is given twice.")
            is_path = key == "qpu.calibration" and isinstance(value, str) and value.lower() not in (MELBOURNE, "none")
            values[key] = load_calibration(file.path.parent / value) if is_path else value
            read_setting(key, values[key])
    try:
        return base.with_overrides(values)
    except InputError as error:  # settings that contradict each other: point at the first that the message names
        named = [key for key in re.findall(r"\w+\.\w+", str(error)) if key in values]
        raise file.error(str(error), *where, *(named[0].split(".") if named else ())) from None


def parse_overrides(assignments: list[str]) -> dict[str, Any]:
    """Read ``KEY=VALUE`` arguments. A value is a quantity, or a TOML list."""
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, value = (part.strip() for part in assignment.partition("="))
        if not key or not equals or not value:
            raise InputError(f"A setting is written KEY=VALUE, as in link.fidelity=0.99, not {assignment!r}.")
        if key in overrides:
            raise InputError(f"{key} is given twice.")
        try:
            overrides[key] = tomllib.loads(f"value = {value}")["value"] if value.startswith("[") else value.strip("\"'")
        except (ValueError, RecursionError):
            raise InputError(f"{key}: {value!r} is not a valid list.") from None
    return overrides
