"""The sktime side: time indexes, exogenous data, panels and the backtest."""

from .estimator import ConformalMultiStepForecaster
from .pipeline import ConformalPipeline

__all__ = ["ConformalMultiStepForecaster", "ConformalPipeline"]
