"""What a family of models must offer. A subclass is all that it takes to add one."""

from typing import Any, ClassVar, NamedTuple

import pandas as pd

from ....common.arrays import Array
from ..classes import sktime_name
from .options import NotReplayableError, check_options


class Exogenous(NamedTuple):
    past: pd.DataFrame  # a row for each value of y
    future: pd.DataFrame  # H rows for each cutoff


class Replay:
    """Reads a fitted model, and never changes it.

    Where it stands in for refits, `longest` is the most rows that those would get. With None, it
    stands in for the model's own update.
    """

    models: ClassVar[tuple[str, ...]] = ()  # the names of sktime's classes
    takes_nan = False
    shared = False  # whether it serves any series from its latest rows, as a global model does

    def __init__(self, model: Any, longest: int | None = None) -> None:
        self.model, self.longest = model, longest

    @classmethod
    def check(cls, model: Any) -> None:
        check_options(model)

    def forecasts(
        self, y: Array, cutoffs: Array, horizon: int, X: Exogenous | None = None
    ) -> Array:
        """Return forecasts (cutoffs, H) of one series, each from `y[: cutoff + 1]`.

        `y` starts where the model's training data did, and the first cutoff is where that ended.
        """
        raise NotImplementedError


def family_of(model: Any) -> type[Replay]:
    """Raises `NotReplayableError` unless a replay is known to be right for these options."""
    families = (each for each in Replay.__subclasses__() if sktime_name(model) in each.models)
    if (family := next(families, None)) is None:
        raise NotReplayableError(f"there is no replay for {type(model).__name__}")
    family.check(model)
    return family


def why_not_replayable(model: Any) -> str | None:
    try:
        family_of(model)
    except NotReplayableError as error:
        return str(error)
    return None


def replay_of(fitted: Any, longest: int | None = None) -> Replay:
    return family_of(fitted)(fitted, longest)
