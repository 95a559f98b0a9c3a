"""A distributed surface code on NV centres, after E. Villaseñor (TU Delft, 2018)."""

from agentqdc.codes.threshold import Threshold, fit_threshold
from agentqdc.studies.surface_code.experiment import SurfaceCodeResult, surface_code
from agentqdc.studies.surface_code.ghz import GhzProtocol, GhzStatistics, ghz_statistics
from agentqdc.studies.surface_code.scan import ScanResult, threshold_scan
from agentqdc.studies.surface_code.table import ErrorTable
from agentqdc.studies.surface_code.thesis_nv import ThesisNV
from agentqdc.studies.surface_code.tomography import error_table

__all__ = [
    "ErrorTable",
    "GhzProtocol",
    "GhzStatistics",
    "ScanResult",
    "SurfaceCodeResult",
    "ThesisNV",
    "Threshold",
    "error_table",
    "fit_threshold",
    "ghz_statistics",
    "surface_code",
    "threshold_scan",
]
