"""One point of a sweep: a circuit, a code, a workload, or a user's file of protocols."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from agentqdc.circuits.run import run
from agentqdc.circuits.scheduling.schedule import schedule
from agentqdc.circuits.scheduling.workload_file import read_workload
from agentqdc.codes.qec import qec
from agentqdc.errors import InputError
from agentqdc.hardware.network_file import read_network_file
from agentqdc.quantum.bits import Bit
from agentqdc.simulation.model import Simulation
from agentqdc.simulation.protocol_file import load_script
from agentqdc.simulation.repeats import repeat
from agentqdc.simulation.result import Result, record_of
from agentqdc.simulation.streams import by_stream, means_of
from agentqdc.sweeps.fingerprint import check_unchanged
from agentqdc.sweeps.point import Record, Row, versions
from agentqdc.sweeps.values import CIRCUIT_KEYS, CODE_KEYS, FAULTS, PARAMETER, WORKLOAD_KEYS, is_hardware_key

DEFAULT_SEED = 1
_NOT_COLUMNS = (
    "probabilities",
    "settings",
    "overrides",
    "budget",
    "version",
    "sensitivity",
    "uncertainty",
    "uncertainty_sources",
)


def run_circuit(settings: Mapping[str, Any], files: Mapping[str, str]) -> Row:
    check_unchanged(files)
    options = {key: value for key, value in settings.items() if key in CIRCUIT_KEYS and value is not None}
    bitstrings = options.pop("bitstrings", ())
    result = run(**options, overrides=_overrides(settings), parameters=_parameters(settings) or None)
    row = {key: value for key, value in result.to_dict().items() if key not in _NOT_COLUMNS and value is not None}
    for bits in bitstrings:
        if not result.probabilities:
            raise InputError("bitstrings: this run holds no state, and so has no outcomes.")
        if len(bits) != (width := len(next(iter(result.probabilities)))):
            raise InputError(f"bitstrings: this circuit gives {width} bits, and {bits!r} has {len(bits)}.")
        row[f"probability_{bits}"] = result.probabilities.get(bits, 0.0)
    row |= {f"loss_{kind}": loss for kind, loss in (result.budget or {}).items()}
    row |= {f"{figure}_uncertainty": spread for figure, spread in (result.uncertainty or {}).items()}
    for each in result.sensitivity or ():
        for name in ("slope", "gain"):
            row[f"{name}_{each['setting']}"] = each[name]
            if each[f"{name}_stderr"]:
                row[f"{name}_{each['setting']}_stderr"] = each[f"{name}_stderr"]
    return row | _columns(result.settings)


def run_workload(settings: Mapping[str, Any], files: Mapping[str, str]) -> Row:
    check_unchanged(files)
    options = {key: value for key, value in settings.items() if key in WORKLOAD_KEYS}
    if options.get("protect", "") is None:
        options["protect"] = "none"  # which replaces the file's
    path = options.pop("workload")
    options.setdefault("seed", read_workload(path)[1].get("seed", DEFAULT_SEED))
    result = schedule(path, **options, overrides=_overrides(settings))
    row = {key: value for key, value in result.figures().items() if value is not None}
    return row | {"sampled": result.sampled, "seed": result.seed} | _columns(result.settings)


def run_code(settings: Mapping[str, Any], files: Mapping[str, str]) -> Row:
    check_unchanged(files)
    options = {key: value for key, value in settings.items() if key in CODE_KEYS and value is not None}
    result = qec(**options, overrides=_overrides(settings), workers=1)
    left_out = (*_NOT_COLUMNS, "placement")
    row = {key: value for key, value in result.to_dict().items() if key not in left_out and value is not None}
    # Figures find an error bar by this name.
    return {"failure_rate": result.failure_rate, "failure_rate_stderr": result.stderr} | row | _columns(result.settings)


def run_protocol(settings: Mapping[str, Any], files: Mapping[str, str]) -> Row:
    check_unchanged(files)
    _forget_modules(files)
    given = settings.get("network")
    script = load_script(settings["protocol"], read_network_file(given).network if isinstance(given, str) else given)
    network = script.network.with_hardware(settings["hardware"]) if settings.get("hardware") else script.network
    network = network.with_overrides(_overrides(settings))
    script = script.with_parameters(_parameters(settings), reads_text=False)
    protocols, measure = script.protocols, script.measure
    options = {key: settings[key] for key in ("engine", "outcomes") if settings.get(key)}
    faults = [read(text) for key, read in FAULTS.items() for text in settings.get(key) or ()]
    options["faults"] = faults if FAULTS.keys() & settings.keys() else script.faults
    until = settings.get("until")
    if repeats := settings.get("repeats"):
        means = repeat(
            network, protocols, measure or _numbers, repeats=repeats, seed=settings["seed"], until=until, **options
        )
        measured: Any = {}
        for name, mean in means.items():
            measured |= {name: mean.value, f"{name}_stderr": mean.stderr}
            if (runs := len(means.samples[name])) < means.repeats:
                measured[f"{name}_runs"] = runs
        usual: Row = {"sampled": means.sampled}
    else:
        result = Simulation(network, protocols, seed=settings["seed"], **options).run(until=until)
        measured = measure(result) if measure else _returned(result) | {"summary": str(script.summarize(result))}
        usual = {name: getattr(result, name) for name in ("duration", "ebits", "success_probability", "sampled")}
    if not isinstance(measured, Mapping):
        raise InputError(f'{script.path.name}: measure must return a dict, as in {{"fidelity": ...}}.')
    reserved = {*Record([], "", "", versions()).provenance, *settings}
    if taken := [name for name in measured if name in reserved]:
        raise InputError(f"{script.path.name}: the table has a column {taken[0]!r} already. Choose another name.")
    usual |= _columns(network.hardware.settings())
    return {**measured, **{key: value for key, value in usual.items() if key not in measured}}


BY_KIND = {"circuit": run_circuit, "protocol": run_protocol, "workload": run_workload, "code": run_code}


def _overrides(settings: Mapping[str, Any]) -> Row:
    return {key: value for key, value in settings.items() if is_hardware_key(key)}


def _parameters(settings: Mapping[str, Any]) -> Row:
    return {key.removeprefix(PARAMETER): value for key, value in settings.items() if key.startswith(PARAMETER)}


def _columns(hardware: Mapping[str, Any]) -> Row:
    return {key: float(value) if value == "inf" else value for key, value in hardware.items() if value is not None}


def _forget_modules(files: Mapping[str, str]) -> None:
    """A long-lived process must not keep an older version of a module that the protocols import."""
    own = {Path(path).resolve() for path in files if path.endswith(".py")}
    if len(own) > 1:
        stems = {path.parent.name if path.stem == "__init__" else path.stem for path in own}
        for name in [name for name in list(sys.modules) if name.rpartition(".")[2] in stems]:
            if (
                not name.startswith("agentqdc")
                and Path(getattr(sys.modules[name], "__file__", "") or "").resolve() in own
            ):
                del sys.modules[name]


def _returned(result: Result) -> Row:
    """The numbers that agents returned, alone or in a dict. A bit counts as its probability of being 1.

    Each stream of records gives its count, and its mean if it holds numbers.
    """
    notes = record_of(result).notes
    row: Row = {f"{name}.count": len(values) for name, values in by_stream(notes).items()}
    row |= {f"{name}.mean": mean for name, mean in means_of(notes).items()}
    for agent, returned in result.returns.items():
        named = {f"{agent}.{k}": v for k, v in returned.items()} if isinstance(returned, Mapping) else {agent: returned}
        for name, value in named.items():
            if isinstance(value, Bit | numbers.Real | str):
                row[name] = result.probability(value) if isinstance(value, Bit) else value
    return row


def _numbers(result: Result) -> Row:
    return {name: value for name, value in _returned(result).items() if not isinstance(value, str)}
