"""Online conformal prediction intervals for multi-step forecasts (O2CP)."""

from .calibrator import O2CPCalibrator
from .sets import PredictionSets

__all__ = ["O2CPCalibrator", "PredictionSets"]
