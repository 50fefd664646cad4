"""The sktime side: time indexes, exogenous data, panels and the backtest."""

from .estimator import ConformalMultiStepForecaster

__all__ = ["ConformalMultiStepForecaster"]
