"""The door for long tables of forecasts, from any tool."""

from .calibrator import TableCalibrator

__all__ = ["TableCalibrator"]
