"""Giving one part of a protocol file to a person."""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Sequence

from agentqdc.errors import AgentQDCError
from agentqdc.files import FilePath
from agentqdc.simulation.playing.player import Player
from agentqdc.simulation.playing.saving import Transcript
from agentqdc.simulation.protocol_file import Script, plain_summary
from agentqdc.simulation.result import Result


def cast(script: Script, agent: str, save: FilePath | None, settings: Sequence[str] = ()) -> Script:
    """The script with a person as ``agent``. ``save`` and ``settings`` are those of a :class:`Transcript`."""
    names = vars(sys.modules[f"agentqdc_script_{script.path.stem}"])
    transcript = None if save is None else Transcript(save, script.path, agent, settings)
    player = Player(agent, script.network, names, transcript)

    def summarize(result: Result) -> str:
        try:
            return script.summarize(result)
        except AgentQDCError as error:
            cause = f"The file's summary may expect {agent} to return something else: {error}"
            return f"{plain_summary(result)}\n{cause}"

    return dataclasses.replace(script, protocols={**script.protocols, agent: player}, own_summary=summarize)
