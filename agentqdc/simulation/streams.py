"""What agents recorded while they ran: as a table, and as figures."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from agentqdc.nodes.notes import Note
from agentqdc.units import PICOSECONDS


def table_of(notes: Sequence[Note]) -> Any:
    import pandas as pd

    # Filled one by one, or NumPy would unpack the values that are lists.
    values = np.fromiter((note.value for note in notes), object, len(notes))
    is_uniform = {type(note.value) for note in notes} in ({int}, {float}, {bool})
    column = pd.Series(values, dtype=object)
    return pd.DataFrame(
        {
            "time": pd.Series([note.time / PICOSECONDS for note in notes], dtype=float),
            "agent": pd.Series([note.agent for note in notes], dtype=str),
            "name": pd.Series([note.name for note in notes], dtype=str),
            "value": column.infer_objects() if is_uniform else column,
        }
    )


def by_stream(notes: Sequence[Note]) -> dict[str, list[Any]]:
    """The values that each agent recorded under each name, as ``agent.name``."""
    streams: dict[str, list[Any]] = {}
    for note in notes:
        streams.setdefault(f"{note.agent}.{note.name}", []).append(note.value)
    return streams


def means_of(notes: Sequence[Note]) -> dict[str, float]:
    """The mean of each stream that holds nothing but finite numbers."""
    return {
        name: math.fsum(values) / len(values)
        for name, values in by_stream(notes).items()
        if all(isinstance(value, numbers.Real) and math.isfinite(value) for value in values)
    }
