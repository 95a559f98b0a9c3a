"""What a sweep holds fixed, what it varies, and what it draws, from a file or from keywords."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from agentqdc import units
from agentqdc.errors import InputError, choose
from agentqdc.files import FilePath, TomlFile, plain_key
from agentqdc.hardware.spec import FIELDS, PARTS, check_version
from agentqdc.sweeps import evaluators
from agentqdc.sweeps.point import Point, Row
from agentqdc.sweeps.values import (
    KEYS,
    KINDS,
    PARAMETER,
    Value,
    check_grid,
    check_key,
    is_hardware_key,
    is_stim,
    read_axis,
    read_value,
)

Locator = Callable[..., AbstractContextManager[None]]
"""Gives an input error the place of the words that it is called with."""
_GROUPS = (*PARTS, "parameters")
_OWN_KEYS = ("title", "vary", "figures")


class Plot(NamedTuple):
    """One figure. What it leaves open is chosen from the grid."""

    y: str
    x: str | None = None
    panels: str | None = None
    log_x: bool | None = None
    log_y: bool = False


@dataclass(frozen=True)
class Plan:
    title: str
    fixed: dict[str, Value]
    axes: dict[str, list[Value]]
    plots: list[Plot] | None
    text: str = ""
    """The sweep file."""

    def points(self) -> Iterator[tuple[Row, Point]]:
        """Each point with its settings as the table shows them, the last axis varying fastest."""
        for combination in itertools.product(*self.axes.values()):
            values = dict(zip(self.axes, combination, strict=True)) | self.fixed
            arguments = {
                "settings": {key: value.argument for key, value in values.items()},
                "files": {path: digest for value in values.values() for path, digest in value.files.items()},
            }
            function = next(evaluator for kind, evaluator in evaluators.BY_KIND.items() if kind in values)
            if "circuit" in values and is_stim(values["circuit"]):
                function = evaluators.run_code
            identity = {key: value.identity for key, value in values.items()}
            yield {key: value.shown for key, value in values.items()}, Point(function, arguments, identity)


def read_plan(path: FilePath) -> Plan:
    keys = [*KEYS, *_GROUPS, *FIELDS, *_OWN_KEYS]
    file = TomlFile(path, keys=keys)
    return _plan(dict(file.content), file.path.parent, file.at, f"Sweep: {file.path.name}", file.text)


def plan_from(settings: Mapping[str, Any]) -> Plan:
    given = {key: value for key, value in settings.items() if value is not None}
    overrides = given.pop("overrides", {})
    if not isinstance(overrides, Mapping):
        raise InputError(f'overrides is a mapping such as {{"link.fidelity": 0.99}}, not {overrides!r}.')
    for key, value in _dotted(overrides):
        if key == "version":
            check_version(value)
            continue
        if key in (*KEYS, *_OWN_KEYS):
            raise InputError(f"overrides holds hardware settings. Give {key} as a keyword of its own.")
        if key in given:
            raise InputError(f"{key} is given twice.")
        given[key] = value
    return _plan(given, Path(), lambda *where: contextlib.nullcontext(), "Sweep", "")


def _plan(content: dict[str, Any], folder: Path, at: Locator, title: str, text: str) -> Plan:
    title, vary, figures = str(content.pop("title", title)), content.pop("vary", None), content.pop("figures", None)
    fixed: dict[str, Value] = {}
    axes: dict[str, list[Value]] = {}
    for key, value in _dotted(content):
        with at(*key.split(".")):
            _check_new(key, fixed, axes)
            fixed[key] = read_value(key, value, folder)
    with at("vary"):
        if not isinstance(vary, Mapping) or not vary:
            raise InputError('Say what to vary: a table vary, with entries such as scheme = ["cat", "tp-safe"].')
    for key, values in _dotted(vary):
        with at("vary", *key.split(".")):
            if key in (*_OWN_KEYS, "version"):
                raise InputError(f"{key} cannot be varied. In a file, write it above [vary].")
            _check_new(key, fixed, axes)
            axes[key] = read_axis(key, values, folder)
        check_grid(axes)
    if "seed" not in axes and "workload" not in {*fixed, *axes}:  # a workload may have a seed of its own
        fixed.setdefault("seed", read_value("seed", evaluators.DEFAULT_SEED, folder))
    _check_together({key: [value] for key, value in fixed.items()} | axes, at)
    return Plan(title, fixed, axes, None if figures is None else _plots(figures, list(axes), at), text)


def _dotted(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Keys in their plain spelling. A protocol's parameters keep their letter case."""
    for written, value in table.items():
        group, dot, name = str(written).partition(".")
        if (group := plain_key(group)) in _GROUPS and not dot and isinstance(value, Mapping):
            yield from _dotted({f"{group}.{name}": item for name, item in value.items()})
        else:
            yield group + dot + (name if group == "parameters" else plain_key(name)), value


def _check_new(key: str, fixed: Mapping[str, Value], axes: Mapping[str, list[Value]]) -> None:
    if key in _GROUPS:
        raise InputError(f"{key} must be a table of settings.")
    check_key(key)
    if key in fixed or key in axes:
        raise InputError(f"{key} is given twice. A setting is either fixed or varied.")


def _check_together(settings: Mapping[str, list[Value]], at: Locator) -> None:
    with at():
        if len(kinds := KINDS.keys() & settings.keys()) != 1:
            raise InputError(
                'Give either circuit = "FILE.qasm" or protocol = "FILE.py" or workload = "FILE.toml", '
                'fixed or under vary. For a code, give circuit = "FILE.stim" or code = "surface".'
            )
        for one, other in (("hardware", "network"), ("link.fidelity", "link.state")):
            if one in settings and other in settings:
                raise InputError(f"Give {one} or {other}, not both.")
    (kind,) = ["code"] if any(map(is_stim, settings.get("circuit", ()))) else kinds
    for key in settings:
        if not (
            key in KINDS[kind]
            or is_hardware_key(key)
            or (key.startswith(PARAMETER) and kind in ("circuit", "protocol"))
        ):
            with at(*key.split(".")):
                raise InputError(f"{key} does not apply to a {kind}.")


def _plots(figures: Any, axes: list[str], at: Locator) -> list[Plot]:
    with at("figures"):
        if not isinstance(figures, list | tuple) or not all(isinstance(figure, Mapping) for figure in figures):
            raise InputError('Write each figure as a table [[figures]], with at least y = "fidelity".')
    plots = []
    for number, figure in enumerate(figures, start=1):
        with at(*["figures"] * number):
            given = {choose("key of a figure", plain_key(key), Plot._fields): value for key, value in figure.items()}
            if not isinstance(given.get("y"), str):
                raise InputError('A figure needs the name of a column, as in y = "fidelity".')
            given |= {key: choose("varied setting", given[key], axes) for key in ("x", "panels") if key in given}
            given |= {key: units.switch(given[key]) for key in ("log_x", "log_y") if key in given}
            plot = Plot(**given)
            if plot.panels is not None and (plot.panels == plot.x or len(axes) == 1):
                raise InputError(f"{plot.panels} cannot be both along x and across the panels.")
            plots.append(plot)
    return plots
