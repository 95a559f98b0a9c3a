"""The viewer's page: one file that holds its style, its scripts and a run."""

from __future__ import annotations

import base64
import hashlib
import html
import importlib.resources
from string import Template

from agentqdc.compiler.program import SCHEMES
from agentqdc.hardware.link_spec import HERALDED_KINDS
from agentqdc.hardware.spec import FIELDS
from agentqdc.simulation.traces.file import encodable, to_json
from agentqdc.simulation.traces.layout import lanes, places
from agentqdc.simulation.traces.recording import LIBRARY
from agentqdc.viewer.replay import Replay
from agentqdc.viewer.subject import Subject

PAGE_MARK = 'content="agentqdc-viewer"'
CONTROLS = {key: field.metadata["meaning"] for key, field in FIELDS.items() if key != "qpu.calibration"}
"""The settings that a page may change. A calibration names a file, which a page has no business to open."""
_SCRIPTS = (
    "draw",
    "tensors",
    "measures",
    "viewpoint",
    "run",
    "photons",
    "switches",
    "network",
    "sequence",
    "timeline",
    "code",
    "pictures",
    "qubits",
    "circuit",
    "outcomes",
    "controls",
    "main",
)


def run_json(subject: Subject, *, live: bool) -> bytes:
    """All that the page needs of one run. A ``live`` page can ask its server for another."""
    recording, choices, replay = subject.recording, subject.choices, Replay(subject.recording)
    return to_json(
        {
            "recording": recording,
            "seed": str(choices.seed),  # JavaScript would round a large one
            "force": [(*key, value) for key, value in choices.force.items()],
            "live": live and subject.runnable is not None,
            "stamp": subject.stamp if live else None,
            "controls": subject.runnable
            and live
            and {
                "parameters": subject.runnable.parameters,
                "options": subject.runnable.options,
                "schemes": SCHEMES,
                "meanings": CONTROLS,
            },
            "heralded": recording.settings.get("link.kind") in HERALDED_KINDS,
            "library": LIBRARY,
            "places": places(recording.roster),
            "lanes": lanes(recording.roster),
            "messages": replay.messages,
            "qubits": replay.qubits,
            "sentQubits": replay.flights,
            "waits": replay.waits,
            "causes": replay.causes,
            "agedUntil": replay.aged_until,
        }
    )


def page_html(subject: Subject, *, live: bool, following: bool = False) -> str:
    script = '"use strict";\n' + "\n".join(_static(f"{name}.js") for name in (*_SCRIPTS, *["live"] * following))
    style = _static("style.css") + (_static("live.css") if following else "")
    runs = [run_json(each, live=live) for each in ([subject] if live else subject.branches())]
    # The browser itself then refuses any other script, and any request but one to the page's own server.
    policy = f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; img-src data:"
    return Template(_static("index.html")).substitute(
        title=html.escape(encodable(subject.recording.title)),
        policy=policy + ("; connect-src 'self'" if live else ""),
        style=style,
        script=script,
        run=f"[{b','.join(runs).decode()}]".replace("<", "\\u003c"),
    )


def _static(name: str) -> str:
    return (importlib.resources.files("agentqdc.viewer") / "static" / name).read_text("utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
