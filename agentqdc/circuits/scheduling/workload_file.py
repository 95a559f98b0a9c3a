"""A workload as a TOML file: a data centre, and its jobs."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from agentqdc import units
from agentqdc.circuits.options import CentreOptions
from agentqdc.circuits.scheduling.workload import JOB_KEYS, read_order, read_rate
from agentqdc.compiler.program import SCHEMES
from agentqdc.engines.choice import engine_or_auto
from agentqdc.errors import InputError, choose
from agentqdc.files import FilePath, TomlFile
from agentqdc.hardware.presets import PRESETS
from agentqdc.hardware.spec import PARTS, flatten, read_setting
from agentqdc.hardware.topology import shape_named
from agentqdc.protocols.scheduling_policies import POLICIES

_READERS: dict[str, Any] = {
    "qpus": lambda value: units.whole_number(value, least=1),
    "queue": units.whole_number,
    "seed": units.whole_number,
    "samples": lambda value: units.whole_number(value, least=1),
    "rate": read_rate,
    "policy": lambda value: choose("policy", value, POLICIES),
    "engine": engine_or_auto,
    "scheme": lambda value: choose("scheme", value, SCHEMES),
    "protect": str,
    "solver": lambda value: read_setting("qpu.solver", value),
    **dict.fromkeys(("optimize", "third_check", "prefetch"), units.switch),
}
_FILES = ("hardware", "network", "topology")


def read_workload(path: FilePath) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """The jobs, and the keywords of ``schedule``. Other files are found from this one's folder."""
    file = TomlFile(path, keys=["jobs", *_READERS, *_FILES, *PARTS])
    content, folder = file.content, file.path.parent
    keywords: dict[str, Any] = {}
    for key, value in content.items():
        with file.at(key):
            if key in _READERS:
                keywords[key] = _READERS[key](value)
            elif key in _FILES:
                keywords[key] = _name_or_file(key, value, folder)
    for key, value in flatten({group: content[group] for group in PARTS if group in content}):
        with file.at(*key.split(".")):
            is_path = key == "qpu.calibration" and isinstance(value, str) and os.path.isfile(folder / value)
            read_setting(key, value := str(folder / value) if is_path else value)
            keywords.setdefault("overrides", {})[key] = value
    tables = content.get("jobs")
    if not isinstance(tables, list) or not tables:
        raise file.error('write each job as a table [[jobs]], with at least circuit = "FILE.qasm".', "jobs")
    jobs = []
    for number, table in enumerate(tables, start=1):
        where = ["jobs"] * number
        job = file.table(table, [key for key in JOB_KEYS if key != "compiler"], *where)
        with file.at(*where):
            if "circuit" in job:
                job["circuit"] = _circuit(job["circuit"], folder)
            read_order(job, "", CentreOptions(), False)
        jobs.append(job)
    return jobs, keywords


def _name_or_file(key: str, value: object, folder: Path) -> str:
    if not isinstance(value, str):
        raise InputError(f"{key} is a name or a file, in quotes, not {value!r}.")
    is_name = value.strip().lower() in PRESETS if key == "hardware" else key == "topology" and shape_named(value)
    return value if is_name or not os.path.exists(folder / value) else str(folder / value)


def _circuit(value: object, folder: Path) -> str:
    if not isinstance(value, str):
        raise InputError(f"circuit is an OpenQASM file, in quotes, not {value!r}.")
    return f"{value}\n" if ";" in value and not os.path.isfile(folder / value) else str(folder / value)


def overlaid(written: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """A file's keywords under the caller's. Hardware settings are replaced one by one."""
    kept = dict(written)
    for one, others in (
        ("network", ("hardware", "topology", "qpus")),
        ("hardware", ("network",)),
        ("topology", ("network",)),
    ):
        if one in given:
            kept = {key: value for key, value in kept.items() if key not in others}
    overrides = dict(flatten(written.get("overrides", {}))) | dict(flatten(given.get("overrides", {})))
    return kept | dict(given) | {"overrides": overrides}
