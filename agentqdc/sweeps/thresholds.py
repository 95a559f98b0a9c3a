"""The thresholds in a sweep of a code over its distance."""

import math

import pandas as pd

from agentqdc.codes.threshold import Threshold, fit_threshold
from agentqdc.errors import InputError
from agentqdc.sweeps.plan import Plan
from agentqdc.sweeps.point import Row

_COUNTS = ("distance", "rounds", "qpus", "shots", "repeats", "seed")


def thresholds(plan: Plan, results: pd.DataFrame) -> list[Row]:
    """Where the distances cross, along the numerical setting with most values, for each choice of the others."""
    values = {key: [value.shown for value in axis] for key, axis in plan.axes.items() if key not in _COUNTS}
    scales = [key for key, axis in values.items() if all(type(x) in (int, float) and math.isfinite(x) for x in axis)]
    if "distance" not in plan.axes or not scales or "failure_rate" not in results:
        return []
    along, done = max(scales, key=lambda key: len(values[key])), results[results["failure_rate"].notna()]
    others = [key for key in plan.axes if key not in (along, "distance", "seed")]
    rows = []
    for choice, part in done.groupby(others, sort=False, dropna=False) if others else [((), done)]:
        try:
            found = fit_threshold(part[along], part["distance"], part["failures"], part["shots"] - part["discards"])
        except InputError as error:
            found = Threshold(None, None, str(error))
        fitted = {"setting": along, "threshold": found.value, "stderr": found.stderr, "remark": found.remark}
        rows.append(dict(zip(others, choice, strict=True)) | fitted)
    return rows
