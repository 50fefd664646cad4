"""Online conformal prediction intervals for multi-step forecasts (O2CP)."""

from . import methods, metrics, objectives
from .calibrator import O2CPCalibrator
from .forecaster import ConformalMultiStepForecaster, ConformalPipeline
from .paper import paper_settings
from .sets import PredictionSets
from .table import TableCalibrator

__version__ = "0.4.0"
__all__ = [
    "ConformalMultiStepForecaster",
    "ConformalPipeline",
    "O2CPCalibrator",
    "PredictionSets",
    "TableCalibrator",
    "methods",
    "metrics",
    "objectives",
    "paper_settings",
]
