"""Forecasts from many origins with a fitted model's parameters held, each from its own past."""

from . import arima, naive, pipeline, reduction, smoothing
from .base import Replay, replay_of

__all__ = ["Replay", "arima", "naive", "pipeline", "reduction", "replay_of", "smoothing"]
