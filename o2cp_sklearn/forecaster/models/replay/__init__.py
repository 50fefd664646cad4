"""Forecasts from many origins with a fitted model's parameters held, each from its own past."""

from . import arima, naive, pipeline, reduction, regression, smoothing
from .base import Exogenous, Replay, family_of, replay_of

__all__ = [
    "Exogenous",
    "Replay",
    "arima",
    "family_of",
    "naive",
    "pipeline",
    "reduction",
    "regression",
    "replay_of",
    "smoothing",
]
