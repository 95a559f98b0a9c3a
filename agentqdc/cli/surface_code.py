"""agentqdc surface-code"""

import re
import sys
from typing import Annotated, Any

import typer

from agentqdc.cli import batch_options, options
from agentqdc.cli.output import show, show_json
from agentqdc.errors import InputError


def _optional(meaning: str, default: str | bool = False) -> Any:
    return typer.Option(help=meaning, show_default=default)


def surface_code(
    architecture: Annotated[
        str, typer.Option(help="initial, parallel, paired, hybrid, hybrid-realisable, monolithic, toric or planar.")
    ] = "initial",
    profile: Annotated[
        str, typer.Option(help="published (the author's code) or text (the equations); +SWITCH flips one choice.")
    ] = "published",
    distance: Annotated[str | None, _optional("For a scan, several joined by commas.", "as in the thesis")] = None,
    p: Annotated[str | None, _optional("The error of each gate and readout.", "0.003")] = None,
    a0: Annotated[str | None, _optional("Memory decay during link attempts.", "5; text: 8")] = None,
    a1: Annotated[str | None, _optional("Memory decay at all times.", "1/30")] = None,
    eta: Annotated[str | None, _optional("The chance that a photon is detected.", "0.01")] = None,
    erasure: Annotated[str | None, _optional("The share of checks left out.", "0.05 if distributed")] = None,
    shots: Annotated[int, typer.Option(help="Shots for each distance and value.")] = 10_000,
    decoder: Annotated[str, typer.Option(help="thesis, table or erasure-aware.")] = "thesis",
    protocol: Annotated[str | None, _optional("Another GHZ protocol, such as three-pairs.")] = None,
    pairs: Annotated[str | None, _optional("epl, barrett-kok, single-selection or double-selection.", "epl")] = None,
    runs: Annotated[int | None, _optional("Runs of the GHZ protocol.", "2000")] = None,
    scan: Annotated[str | None, _optional("Find the threshold in p, a0, eta or combined.")] = None,
    values: Annotated[str | None, _optional("The scan's values, joined by commas.", "around the thesis's")] = None,
    out: Annotated[str | None, _optional("A folder for the scan's points and report.")] = None,
    workers: batch_options.Workers = None,
    scheduler: batch_options.Scheduler = None,
    wait_for_workers: batch_options.WaitForWorkers = None,
    fresh: batch_options.Fresh = False,
    seed: options.Seed = None,
    json: options.Json = False,
) -> None:
    """Find how often a surface code on NV centres fails, or its threshold."""
    settings: dict[str, Any] = {"profile": profile, "p": p, "a0": a0, "a1": a1, "eta": eta, "erasure": erasure}
    settings |= {"shots": shots, "decoder": decoder, "pairs": pairs, "runs": runs, "seed": seed}
    settings |= {"protocol": options.listed(protocol), "progress": sys.stderr.isatty()}
    of_scans: dict[str, Any] = {
        "values": options.listed(values),
        "out": out,
        "workers": workers,
        "scheduler": scheduler,
        "wait_for_workers": wait_for_workers,
    }
    stray = [
        f"--{name.replace('_', '-')}"
        for name, value in (of_scans | {"fresh": fresh or None}).items()
        if value is not None
    ]
    stray += ["several distances"] * ("," in (distance or ""))
    for name in ("p", "a0", "eta"):
        if re.fullmatch(r"[^,]*\.[^,]*(,[^,]+)+", settings[name] or ""):
            raise InputError(f"--{name} takes one value. For several, use --scan {name} --values {settings[name]}.")
    if scan is None and stray:
        raise InputError(f"Only a scan takes {' and '.join(stray)}. Add --scan p, or a0, eta or combined.")

    from agentqdc.studies import surface_code as codes

    result: codes.SurfaceCodeResult | codes.ScanResult
    if scan is None:
        settings["distance"] = distance
        result = codes.surface_code(architecture, **settings)
    else:
        settings |= of_scans | {"distance": options.listed(distance)}
        result = codes.threshold_scan(architecture, scan, fresh=fresh, **settings)
    if json:
        show_json(result.as_dict())
    else:
        show(result)
