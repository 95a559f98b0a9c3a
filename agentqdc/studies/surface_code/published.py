"""What the thesis reports (chapters 2, 4 and 5, and appendix A.4), and the ranges over which it scans."""

from collections.abc import Sequence

from agentqdc.errors import InputError

THRESHOLDS = {
    ("initial", "p"): (0.00322, 0.00002),
    ("parallel", "p"): (0.00332, 0.00002),
    ("paired", "p"): (0.00361, 0.00002),
    ("hybrid", "p"): (0.00427, 0.00002),
    ("toric", "p"): (0.0292, 0.0002),
    ("planar", "p"): (0.0297, 0.0002),
    ("initial", "a0"): (43.9, 2.0),
    ("parallel", "a0"): (3870.0, 128.0),
    ("initial", "eta"): (0.0057, 0.0002),
    ("parallel", "eta"): (0.0028, 0.0002),
    ("paired", "eta"): (0.00077, 0.00007),
    ("hybrid", "eta"): (0.00047, 0.00002),
    ("initial", "combined"): (2.0, 0.4),
    ("parallel", "combined"): (1.8, 0.4),
    ("paired", "combined"): (6.4, 0.4),
    ("hybrid", "combined"): (4.2, 0.4),
}
"""Value and error. For the combined parameter they are worked back from the p that the thesis gives."""
MONOLITHIC = {0.0: 0.00693, 0.025: 0.00688, 0.05: 0.00685, 0.075: 0.00670, 0.1: 0.00658}
"""By erasure: the thresholds of figure 4.4, from the author's data, each to about 0.00005."""

_COMBINED = {
    "initial": (10, 5, 0.01, 0.0030),
    "parallel": (100, 200, 0.008, 0.0031),
    "paired": (100, 0, 0.008, 0.0032),
    "hybrid": (100, 0, 0.008, 0.0040),
    "hybrid-realisable": (100, 0, 0.008, 0.0040),
}
"""a0 at 0 and its slope; eta and p at 0."""
_VALUES: dict[tuple[str, str], Sequence[float]] = {
    ("initial", "p"): (0.0026, 0.0028, 0.0030, 0.0032, 0.0034, 0.0036),
    ("parallel", "p"): (0.0027, 0.0029, 0.0031, 0.0033, 0.0035, 0.0037),
    ("paired", "p"): (0.0027, 0.0030, 0.0033, 0.0035, 0.0037, 0.0039),
    ("hybrid", "p"): (0.0034, 0.0037, 0.0040, 0.0042, 0.0044, 0.0046),
    ("hybrid-realisable", "p"): (0.0030, 0.0033, 0.0036, 0.0039, 0.0042),
    ("monolithic", "p"): (0.0055, 0.0062, 0.0069, 0.0076, 0.0083),
    ("toric", "p"): (0.027, 0.028, 0.029, 0.030, 0.031, 0.032),
    ("planar", "p"): (0.027, 0.028, 0.029, 0.030, 0.031, 0.032),
    ("initial", "a0"): (0, 30, 60, 90),
    ("parallel", "a0"): (500, 2500, 4500, 6500),
    ("initial", "eta"): (0.0038, 0.0048, 0.0066, 0.0105),
    ("parallel", "eta"): (0.0018, 0.0023, 0.0033, 0.0057),
    ("paired", "eta"): (0.00053, 0.00067, 0.00091, 0.0014),
    ("hybrid", "eta"): (0.00036, 0.00043, 0.00053, 0.00069),
    ("initial", "combined"): (0, 1, 3, 5),
    ("parallel", "combined"): (0, 1, 3, 5),
    ("paired", "combined"): (3, 5, 7, 9),
    ("hybrid", "combined"): (0, 3, 6, 9),
}


def combined(architecture: str, tau: float) -> dict[str, float]:
    """The thesis's line through a0, eta and p, which it follows from 0 to 9."""
    if architecture not in _COMBINED:
        raise InputError(f"The {architecture} code has no combined parameter. Scan p instead.")
    a0, slope, eta, p = _COMBINED[architecture]
    if eta - 0.0005 * tau < 1e-6:
        raise InputError(f"The combined parameter must be below {eta / 0.0005:g}, where eta reaches 0.")
    return {"a0": a0 + slope * tau, "eta": round(eta - 0.0005 * tau, 12), "p": round(p + 0.00005 * tau, 12)}


def values_to_scan(architecture: str, scan: str) -> Sequence[float]:
    """A range around the thresholds of the published profile."""
    if (architecture, scan) not in _VALUES:
        raise InputError(f"The thesis has no scan of {scan} for the {architecture} architecture. Give the values.")
    return _VALUES[architecture, scan]
