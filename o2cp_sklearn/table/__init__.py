"""`TableCalibrator`: intervals around a table of forecasts from any tool."""

from .calibrator import TableCalibrator

__all__ = ["TableCalibrator"]
