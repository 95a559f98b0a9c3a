"""Hardware as the text of a file that reads back the same."""

import json
from typing import Any

from agentqdc.hardware.spec import FIELDS, Hardware


def as_toml(hardware: Hardware) -> str:
    """Every setting that applies, each with its meaning."""
    lines = [
        '# Times are in seconds, rates in hertz and lengths in metres, unless quoted with a unit: "135 us".',
        "version = 1",
        'hardware = "ideal"  # the preset or file that these settings change',
    ]
    tables: dict[str, list[tuple[str, str]]] = {}
    for key, value in hardware.settings(error_bars=True).items():
        part, name = key.split(".")
        tables.setdefault(part, []).append((f"{name} = {_literal(value)}", FIELDS[key].metadata["meaning"]))
    for part, rows in tables.items():
        lines += ["", f"[{part}]", *(f"{assignment:<32}  # {meaning}" for assignment, meaning in rows)]
    return "\n".join(lines)


def _literal(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_literal(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    # TOML has no null, and otherwise writes text, numbers and switches as JSON does.
    return json.dumps("none" if value is None else value, ensure_ascii=False)
