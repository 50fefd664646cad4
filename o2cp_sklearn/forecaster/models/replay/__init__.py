"""Forecasts from many origins with a fitted model's parameters held, each from its own past."""

from . import arima, naive, pipeline, reduction, regression, smoothing
from .base import Exogenous, Replay, replay_of, why_not_replayable
from .options import NotReplayableError

__all__ = [
    "Exogenous",
    "NotReplayableError",
    "Replay",
    "arima",
    "naive",
    "pipeline",
    "reduction",
    "regression",
    "replay_of",
    "smoothing",
    "why_not_replayable",
]
