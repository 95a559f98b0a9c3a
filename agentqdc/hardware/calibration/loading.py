"""Calibrations from IBM's BackendProperties JSON, and from Qiskit's backends and targets."""

from __future__ import annotations

import functools
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from agentqdc import limits, units
from agentqdc.errors import InputError, warn
from agentqdc.files import FilePath, plain_key, read_text
from agentqdc.hardware.calibration.ibm_table import looks_like_table, read_table, unknown_columns
from agentqdc.hardware.calibration.model import Calibration, GateData, QubitData, described

MELBOURNE = "melbourne"
_QUBIT_ENTRIES = {
    "t1": "time",
    "t2": "time",
    "readout_error": "probability",
    "prob_meas1_prep0": "probability",
    "prob_meas0_prep1": "probability",
    "readout_length": "time",
}
_GATE_ENTRIES = {"gate_error": "probability", "gate_length": "time"}


def load_calibration(source: Any) -> Calibration:
    """From a JSON or CSV file, BackendProperties or their dictionary, a backend, a ``Target``, or ``"melbourne"``."""
    if isinstance(source, Calibration):
        return source
    calibration = _read(source)
    _warn_of_missing_times(calibration)
    return calibration


def _warn_of_missing_times(calibration: Calibration) -> None:
    working = [(site, qubit) for site, qubit in enumerate(calibration.qubits) if qubit.operational]
    for entry, taken, sites in (
        ("T1", "infinite", [site for site, qubit in working if qubit.t1 is None]),
        ("T2", "twice T1", [site for site, qubit in working if qubit.t1 is not None and qubit.t2 is None]),
    ):
        if sites:
            listed = ", ".join(map(str, sites[:10])) + (f" and {len(sites) - 10:,} more" if sites[10:] else "")
            warn(
                f"{calibration.source or calibration.name} has no {entry} for qubit{'s' if sites[1:] else ''} "
                f"{listed}, so it is taken as {taken}. Results that use such a qubit may be too good."
            )


def _read(source: Any) -> Calibration:
    if isinstance(source, str) and source.strip().lower() == MELBOURNE:
        return _from_file(Path(__file__).parent / "melbourne.json", MELBOURNE)
    if isinstance(source, str | os.PathLike):
        return _from_file(source, os.path.abspath(source))
    try:
        if hasattr(source, "target"):
            return _from_backend(source)
        if hasattr(source, "qubit_properties") and hasattr(source, "operation_names"):
            return _from_target(source, "the target")
        if isinstance(source, Mapping):  # which a target is too
            return _from_properties(source)
        if hasattr(source, "faulty_qubits"):
            return _from_properties(source.to_dict())
    except InputError as error:
        raise InputError(f"In the calibration, {error}") from None
    raise InputError(f"Expected a preset's name, a file, or a Qiskit backend or Target, not {source!r:.80}.")


def is_calibration_file(path: Path) -> bool:
    """Whether a file holds a calibration, rather than settings in TOML."""
    if path.suffix.lower() in (".json", ".csv", ".tsv", ".toml"):
        return path.suffix.lower() != ".toml"
    text = read_text(path, limit=limits.CALIBRATION_BYTES)
    return _looks_like_json(text) or looks_like_table(text)


def _looks_like_json(text: str) -> bool:
    return text.lstrip().startswith("{")


def _from_file(path: FilePath, source: str) -> Calibration:
    calibration, unknown = _from_text(read_text(path, limit=limits.CALIBRATION_BYTES), os.fspath(path), source)
    if unknown:
        warn(
            f"{path}: no noise is simulated for the unknown column{'s' if unknown[1:] else ''} "
            f"{', '.join(repr(heading[:60]) for heading in unknown[:20])}. If a heading is misspelt, correct it."
        )
    return calibration


@functools.lru_cache(maxsize=8)
def _from_text(text: str, path: str, source: str) -> tuple[Calibration, list[str]]:
    """With a table's unknown columns. Remembered, because a sweep reads the same file for every point."""
    try:
        if not _looks_like_json(text) and (Path(path).suffix.lower() != ".json" or looks_like_table(text)):
            return Calibration(Path(path).stem, *read_table(text), source), unknown_columns(text)
        try:
            content = json.loads(text, object_pairs_hook=_without_repeats)
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            raise InputError(f"this is not valid JSON: {error}.") from None
        return _from_properties(content, source), []
    except InputError as error:
        line = re.match(r"line (\d+): ", str(error))
        raise InputError(f"{path}:{line[1]}: {str(error)[line.end() :]}" if line else f"{path}: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if table.setdefault(key, value) is not value and table[key] != value:
            raise InputError(f"the key {key!r} is given twice, with different values.")
    return table


def _from_properties(content: Any, source: str = "") -> Calibration:
    table = _keyed(content)
    if not isinstance(table.get("qubits"), list) or not isinstance(table.get("gates"), list):
        raise InputError(
            'this is not IBM\'s BackendProperties, which has the lists "qubits" and "gates". '
            "Save `backend.properties().to_dict()` as JSON."
        )
    qubits = []
    for site, entries in enumerate(table["qubits"]):
        values, operational = _values(entries, _QUBIT_ENTRIES, f"qubit {site}")
        qubits.append(QubitData(*values, operational))  # type: ignore[arg-type, call-arg]
    gates = []
    for number, entry in enumerate(map(_keyed, table["gates"]), start=1):
        name, sites = entry.get("gate"), entry.get("qubits")
        if not isinstance(name, str) or not isinstance(sites, list | tuple) or not sites:
            raise InputError(f'entry {number} of "gates" needs a name under "gate" and a list of "qubits".')
        sites = tuple(units.count(f"a qubit of entry {number} of gates", site, least=0) for site in sites)
        gate = GateData(name.strip().lower(), sites)
        (error, length), operational = _values(entry.get("parameters"), _GATE_ENTRIES, described(gate))
        if gate.name == "measure" and sites[0] < len(qubits):
            qubits[sites[0]] = _with_measurement(qubits[sites[0]], error, length)
        elif operational:
            gates.append(gate._replace(error=error, length=length))
    general = table["general"] if isinstance(table.get("general"), list) else []
    (dt,), _ = _values([entry for entry in general if "name" in _keyed(entry)], {"dt": "time"}, "the machine")
    return Calibration(str(table.get("backend_name") or "the device"), qubits, gates, source, dt=dt)


def _keyed(value: Any) -> dict[str, Any]:
    return {plain_key(key): item for key, item in value.items()} if isinstance(value, Mapping) else {}


def _values(entries: Any, dimensions: Mapping[str, str], owner: str) -> tuple[list[float | None], bool]:
    """The wanted values in SI units, and whether their owner is operational."""
    if not isinstance(entries, list) or not all("name" in _keyed(entry) for entry in entries):
        raise InputError(f'{owner} needs a list of entries, each with a "name", a "value" and a "unit".')
    found: dict[str, float] = {}
    for entry in map(_keyed, entries):
        name, value, unit = plain_key(entry["name"]), entry.get("value"), entry.get("unit") or ""
        if (name != "operational" and name not in dimensions) or value in (None, ""):
            continue
        try:
            if name == "operational":
                number = float(units.switch(int(value) if value in (0, 1) else value))
            else:
                number = units.quantity(f"{value} {unit}".strip(), dimensions[name])
                if dimensions[name] == "time" and number and not unit:
                    raise InputError('it has no "unit"')
            if found.setdefault(name, number) != number:
                raise InputError("it is given twice, with different values")
        except InputError as error:
            raise InputError(f"{entry['name']} of {owner}: {str(error).rstrip('.')}.") from None
    return [found.get(name) for name in dimensions], bool(found.get("operational", 1))


def _with_measurement(qubit: QubitData, error: float | None, length: float | None) -> QubitData:
    return qubit._replace(
        readout_error=error if qubit.readout_error is None else qubit.readout_error,
        readout_length=length if qubit.readout_length is None else qubit.readout_length,
    )


def _from_backend(backend: Any) -> Calibration:
    """A target knows one readout error for each qubit. IBM's backends also tell the two flips apart."""
    target = _from_target(backend.target, str(backend.name))
    properties = backend.properties() if callable(getattr(backend, "properties", None)) else None
    if properties is None:
        return target
    qubits = list(target.qubits)
    for site, entries in enumerate(properties.to_dict()["qubits"][: len(qubits)]):
        (flip_0, flip_1), _ = _values(
            entries, dict.fromkeys(("prob_meas1_prep0", "prob_meas0_prep1"), "probability"), f"qubit {site}"
        )
        qubits[site] = qubits[site]._replace(flip_0=flip_0, flip_1=flip_1)
    return Calibration(target.name, qubits, target.gates.values(), dt=target.dt)


def _from_target(target: Any, name: str) -> Calibration:
    def checked(value: Any, dimension: str, what: str) -> float | None:
        try:
            return None if value in (None, float("inf")) else units.quantity(value, dimension)
        except InputError as error:
            raise InputError(f"{what}: {error}.") from None

    entries = []
    for operation in target.operation_names:
        has_fixed_angle = any(isinstance(angle, int | float) for angle in _angles(target, operation))
        for sites, known in target[operation].items():
            if sites is not None and not has_fixed_angle and operation != "delay":
                gate = GateData(operation, tuple(sites))
                error = checked(known and known.error, "probability", f"the error of {described(gate)}")
                length = checked(known and known.duration, "time", f"the duration of {described(gate)}")
                entries.append(gate._replace(error=error, length=length))
    if not entries:
        raise InputError(f"{name} lists no gate on particular qubits, so it describes no machine. Try 'ideal'.")
    working = {site for entry in entries for site in entry.sites}
    qubits = []
    for site in range(target.num_qubits):
        known = target.qubit_properties[site] if target.qubit_properties else None
        t1, t2 = (
            checked(getattr(known, time, None), "time", f"{time.upper()} of qubit {site}") for time in ("t1", "t2")
        )
        qubits.append(QubitData(t1, t2, operational=site in working))
    for entry in entries:
        if entry.name == "measure":
            qubits[entry.sites[0]] = _with_measurement(qubits[entry.sites[0]], entry.error or 0.0, entry.length)
    gates = [entry for entry in entries if entry.name != "measure"]
    return Calibration(name, qubits, gates, dt=checked(getattr(target, "dt", None), "time", "dt"))


def _angles(target: Any, operation: str) -> list[Any]:
    instruction = target.operation_from_name(operation)
    return [] if isinstance(instruction, type) else list(instruction.params)
