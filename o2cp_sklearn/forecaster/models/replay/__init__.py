"""Replays: forecasts from many cutoffs with one fit's parameters, each from its own past only."""

from . import arima, composites, naive, pipeline, reduction, regression, smoothing
from .base import Exogenous, Replay, family_of, replay_of, why_not_replayable
from .options import NotReplayableError

__all__ = [
    "Exogenous",
    "NotReplayableError",
    "Replay",
    "arima",
    "composites",
    "family_of",
    "naive",
    "pipeline",
    "reduction",
    "regression",
    "replay_of",
    "smoothing",
    "why_not_replayable",
]
