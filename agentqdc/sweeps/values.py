"""The values of a sweep's settings: checked before anything runs, and spelled in one way."""

from __future__ import annotations

import glob
import inspect
import math
import os
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import stim
from qiskit import QuantumCircuit, qasm3

from agentqdc import limits, units
from agentqdc.circuits.run import run
from agentqdc.circuits.scheduling.schedule import schedule
from agentqdc.circuits.scheduling.workload import read_rate
from agentqdc.circuits.scheduling.workload_file import read_workload
from agentqdc.codes.decoding import DECODERS
from agentqdc.codes.generating import CODES
from agentqdc.codes.qec import qec
from agentqdc.compiler.expansion import flatten
from agentqdc.compiler.program import SCHEMES
from agentqdc.engines.choice import AUTO, ENGINES
from agentqdc.errors import InputError, LimitError, choose, suggest
from agentqdc.files import plain_key
from agentqdc.hardware.loading import load_hardware
from agentqdc.hardware.network import Network
from agentqdc.hardware.presets import PRESETS
from agentqdc.hardware.settings import probability
from agentqdc.hardware.spec import FIELDS, PARTS, Hardware, read_measured, read_setting
from agentqdc.hardware.topology import SHAPES
from agentqdc.protocols.protection import PROTECTIONS
from agentqdc.protocols.scheduling_policies import POLICIES
from agentqdc.runtime.faults import read_crash, read_cut
from agentqdc.simulation.protocol_file import demo_files
from agentqdc.sweeps.fingerprint import fingerprints
from agentqdc.sweeps.point import digest, plain

PARAMETER = "parameters."
_NOT_FOR_SWEEPS = ("overrides", "parameters", "compiler", "processes", "progress", "export", "workers")
CIRCUIT_KEYS = (*(name for name in inspect.signature(run).parameters if name not in _NOT_FOR_SWEEPS), "bitstrings")
PROTOCOL_KEYS = ("protocol", "hardware", "network", "engine", "seed", "outcomes", "until", "repeats", "crash", "cut")
WORKLOAD_KEYS = (
    "workload",
    *(name for name in inspect.signature(schedule).parameters if name not in (*_NOT_FOR_SWEEPS, "jobs")),
)
CODE_KEYS = tuple(name for name in inspect.signature(qec).parameters if name not in _NOT_FOR_SWEEPS)
KINDS = {"circuit": CIRCUIT_KEYS, "protocol": PROTOCOL_KEYS, "workload": WORKLOAD_KEYS, "code": CODE_KEYS}
KEYS = tuple(dict.fromkeys(CIRCUIT_KEYS + PROTOCOL_KEYS + WORKLOAD_KEYS + CODE_KEYS))
_COUNTS = {"qpus": limits.QUBITS, "shots": limits.SHOTS, "repeats": limits.REPEATS, "samples": limits.SAMPLES}
_COUNTS |= {"distance": limits.QUBITS, "rounds": limits.LOOP_TURNS}
_SWITCHES = ("optimize", "third_check", "budget", "gate_fidelity", "sensitivity", "uncertainty", "prefetch")
_NAMES_OR_FILES = ("circuit", "protocol", "workload", "hardware", "network", "topology")
_SOURCES = (".py", ".toml", ".qasm", ".inc", ".stim")
FAULTS = {"crash": read_crash, "cut": read_cut}
_LISTS = ("placement", "scheme", "bitstrings")


class Value(NamedTuple):
    shown: Any
    """In the table of results."""
    argument: Any
    identity: Any
    """Plain data that changes whenever the result might."""
    files: Mapping[str, str]


def is_hardware_key(key: str) -> bool:
    return key.startswith(tuple(f"{part}." for part in PARTS))


def is_stim(circuit: Value) -> bool:
    return isinstance(circuit.argument, stim.Circuit) or str(circuit.shown).lower().endswith(".stim")


def check_key(key: str) -> None:
    if key not in KEYS and key not in FIELDS and not key.startswith(PARAMETER):
        if is_hardware_key(key) or any(known.endswith(f".{key}") for known in FIELDS):
            read_setting(key, None)
        raise InputError(f"Unknown key {key!r}. {suggest(key, [*KEYS, *FIELDS])}")


def read_value(key: str, value: Any, folder: Path) -> Value:
    """One value of a setting. Files are found from ``folder``."""
    if key in _NAMES_OR_FILES and isinstance(value, str | os.PathLike):
        return _read_name_or_file(key, os.fspath(value), folder)
    if key == "circuit" and isinstance(value, QuantumCircuit):
        return Value(re.sub(r"^circuit-\d+.*", "circuit", value.name), value, digest(_description(value)), {})
    if key == "circuit" and isinstance(value, stim.Circuit):
        return Value("circuit", value, digest(str(value)), {})
    if key == "hardware" and (isinstance(value, Hardware) or hasattr(value, "operation_names")):
        hardware = load_hardware(value)
        return Value("custom", hardware, digest(repr(hardware)), {})
    if key == "topology" and isinstance(value, nx.Graph):
        return Value("custom", value, digest(repr([list(value.nodes(data=True)), list(value.edges(data=True))])), {})
    if key == "network" and isinstance(value, Network):
        bars = [spec.error_bars for spec in value.qpus.values()] + [link.spec.error_bars for link in value.links]
        parts = [value.qpus, value.links, value.controllers, value.hardware, *(bars if any(bars) else ())]
        return Value("custom", value, digest(repr(parts)), {})
    if key in FIELDS:
        return _read_hardware_setting(key, value, folder)
    if isinstance(value, list | tuple) and key not in (*_LISTS, *FAULTS) and not key.startswith(PARAMETER):
        raise InputError(f"{key} takes one value. To try several, list them under vary.")
    if key == "protocol":
        raise InputError(
            "protocol is a demo's name or a file, by whose text a sweep knows its stored points. Save the functions in "
            "a file that defines `network` and `protocols`; in a notebook, start their cell with %%writefile mine.py."
        )
    if key in _NAMES_OR_FILES:
        raise InputError(f"{key} is a name or a file, not {value!r}.")
    try:
        read = plain(_read_option(key, value))
    except InputError as error:
        raise InputError(f"{key}: {str(error).rstrip('.')}.") from None
    shown = ",".join(map(str, read)) if isinstance(read, list) else "none" if read is None else read
    return Value(shown, read, read, {})


def _description(circuit: QuantumCircuit) -> str:
    """Text that changes whenever the circuit does. One with parameters or with times in dt cannot be flattened yet."""
    try:
        return repr(flatten(circuit))
    except InputError:
        try:
            return str(qasm3.dumps(circuit))
        except qasm3.QASM3ExporterError as error:
            raise InputError(f"This circuit cannot be swept, since it has no form in OpenQASM: {error}") from None


def _read_option(key: str, value: Any) -> Any:
    if key.startswith(PARAMETER):
        return value
    if key == "seed":
        return units.whole_number(value)
    if value is None or (key in ("protect", *FAULTS) and str(value).strip().lower() == "none"):
        return None
    if key in FAULTS:
        texts = list(value) if isinstance(value, list | tuple) else [value]
        for text in texts:
            if not isinstance(text, str):
                raise InputError(f'write it as text, as in crash = "r1@30ms" or cut = "r1,bob@30ms", not {text!r}')
            FAULTS[key](text)
        return texts or None
    if key in _COUNTS:
        return units.whole_number(value, least=1, most=_COUNTS[key])
    if key in _SWITCHES:
        return units.switch(value)
    if key == "queue":
        return units.whole_number(value)
    if key == "rate":
        return read_rate(value)
    if key == "noise":
        return probability(value)
    if key == "until":
        return units.quantity(value, "time")
    if key in _LISTS:
        items = list(value) if isinstance(value, list | tuple) else [item.strip() for item in str(value).split(",")]
        if key == "bitstrings" and not all(isinstance(bits, str) and re.fullmatch("[01]+", bits) for bits in items):
            raise InputError('write each in quotes, as in ["00", "11"]')
        if key == "scheme" and isinstance(value, list | tuple):
            raise InputError('to try several, list them under vary; for one per remote gate, write "cat,tp-safe"')
        if key == "scheme":
            items = [choose("scheme", item, SCHEMES) for item in items]
            return items[0] if len(items) == 1 else items
        return items
    if not isinstance(value, str):
        raise InputError(f"{value!r} is not a name")
    choices = {"engine": (AUTO, *ENGINES), "outcomes": ("defer", "sample"), "protect": PROTECTIONS}
    choices["policy"] = tuple(POLICIES)
    choices |= {"code": CODES, "decoder": DECODERS, "basis": ("x", "z")}
    if key == "solver":
        return FIELDS["qpu.solver"].metadata["read"](value)
    return choose(key, value, choices[key]) if key in choices else value.strip().lower()


def _read_name_or_file(key: str, written: str, folder: Path) -> Value:
    name, path = written.strip().lower(), folder / written
    if key == "hardware" and name in PRESETS:
        return Value(name, name, digest(repr(load_hardware(name))), {})
    if key == "topology" and not os.path.isfile(path):
        name = choose("topology", name, SHAPES)
        return Value(name, name, name, {})
    if key == "protocol":
        path = demo_files().get(name.replace("_", "-"), path)
    if key == "circuit" and ";" in written and not os.path.isfile(path):
        return Value("circuit", f"{written}\n", digest(written), {})
    if not os.path.isfile(path):
        known = {"hardware": list(PRESETS), "protocol": list(demo_files())}.get(key)
        raise InputError(f"There is no file {path}. {suggest(written, known) if known else ''}".strip())
    if key == "hardware":
        load_hardware(path)
    if key == "workload":
        read_workload(path)
    return _file_value(written, path)


def _file_value(written: str, path: Path) -> Value:
    files = fingerprints([path])
    # A protocol may write to a data file that it names, which must not fail the points that follow.
    watched = {name: files[name] for name in files if name.endswith(_SOURCES) or name == os.path.abspath(path)}
    return Value(written, os.path.abspath(path), list(files.values()), watched)


def _read_hardware_setting(key: str, value: Any, folder: Path) -> Value:
    if isinstance(value, str | os.PathLike):
        for path in (folder / value, Path(value)):
            if path.suffix[1:2].isalpha() and os.path.isfile(path):
                return _file_value(os.fspath(value), path)
    try:
        read, errors = read_measured(key, value)
    except InputError as error:
        hint = " To try several values, list them under vary." if isinstance(value, list | dict) else ""
        raise InputError(f"{error}{hint}") from None
    if errors:
        return Value(read if isinstance(read, float) else str(value), value, digest(repr((read, errors))), {})
    if read is None or isinstance(read, int | float | str):
        return Value(read, read, read, {})
    return Value(
        " ".join(str(value if isinstance(value, str | list | dict) else read).split()), value, digest(repr(read)), {}
    )


def read_axis(key: str, values: Any, folder: Path) -> list[Value]:
    """The values that a setting takes in turn: a list, a range, or for circuits a folder or a pattern."""
    if isinstance(values, Mapping):
        values = _range(key, values)
    elif (
        isinstance(values, str | os.PathLike) or not isinstance(values, Iterable) or isinstance(values, QuantumCircuit)
    ):
        values = [values]
    listed = []
    for value in values:
        listed += circuit_files(value, folder) if key == "circuit" else [value]
        _check_points(len(listed))
    if not listed:
        raise InputError(f"{key} has no values.")
    axis = [read_value(key, value, folder) for value in listed]
    seen: set[str] = set()
    for place, value in enumerate(axis):
        if repr(value.shown) in seen:
            if isinstance(value.argument, QuantumCircuit) or value.shown in ("circuit", "custom"):
                axis[place] = value._replace(shown=f"{value.shown} {place + 1}")
            else:
                raise InputError(f"{key} has the value {value.shown!r} twice.")
        seen.add(repr(value.shown))
    return axis


def circuit_files(source: Any, folder: Path) -> list[Any]:
    """The files of a folder or a pattern, in order of name; anything else as it is."""
    if not isinstance(source, str | os.PathLike) or os.path.isfile(folder / source) or ";" in os.fspath(source):
        return [source]
    if os.path.isdir(folder / source):
        pattern = os.path.join(glob.escape(os.fspath(source)), "*.[qQ][aA][sS][mM]")
    elif re.search(r"[*?\[]", os.fspath(source)):
        pattern = os.fspath(source)
    else:
        return [source]
    if found := sorted(glob.glob(pattern, root_dir=folder, recursive=True)):
        return found
    raise InputError(f"There are no OpenQASM files in {folder / source}.")


def _range(key: str, written: Mapping[str, Any]) -> list[Any]:
    table = {plain_key(name): value for name, value in written.items()}
    for name in table:
        choose(f"key of the range of {key},", name, ("from", "to", "points", "step", "scale"))
    if not {"from", "to"} <= table.keys() or {"points", "step"} <= table.keys():
        raise InputError(f"A range of {key} has from, to, and points or step: {{ from = 0.9, to = 1, points = 11 }}.")
    first, last = (_number(key, table[end]) for end in ("from", "to"))
    logarithmic = choose("scale", table.get("scale", "linear"), ("linear", "log")) == "log"
    if "points" in table:
        points = units.count(f"points of {key}", table["points"], least=2, most=limits.SWEEP_POINTS)
        if logarithmic and min(first, last) <= 0:
            raise InputError(f"A logarithmic range of {key} must lie above zero.")
        shares = [Decimal(place) / (points - 1) for place in range(points)]
        numbers = [first * (last / first) ** x if logarithmic else first + (last - first) * x for x in shares]
    else:
        if logarithmic or ("step" not in table and not all(type(table[end]) is int for end in ("from", "to"))):
            raise InputError(f"Give the range of {key} a number of points.")
        step = _number(key, table.get("step", 1))
        if step <= 0 or last < first:
            raise InputError(f"A range of {key} by steps goes upwards, with a step above zero.")
        _check_points(points := int((last - first) / step) + 1)
        numbers = [first + step * place for place in range(points)]
    is_whole = all(number == int(number) for number in numbers)
    return [int(number) if is_whole else float(f"{number:.15g}") for number in numbers]


def _number(key: str, value: Any) -> Decimal:
    """An end or a step of a range, which may have a unit. Decimals keep 0.9 + 0.01 from gaining a tail."""
    number = read_value(key, value, Path()).argument if isinstance(value, str) else plain(value)
    if type(number) not in (int, float) or (type(number) is float and not math.isfinite(number)):
        raise InputError(f"A range of {key} is made of finite numbers, not of {value!r}.")
    return Decimal(repr(number))


def _check_points(points: int) -> None:
    if points > limits.SWEEP_POINTS:
        raise LimitError(
            f"The sweep has more than the limit of {limits.SWEEP_POINTS:,} points. Use fewer values, or split it."
        )


def check_grid(axes: Mapping[str, list[Value]]) -> None:
    _check_points(math.prod(map(len, axes.values())))
