"""What a family of models must offer. A subclass is all that it takes to add one."""

from typing import Any, ClassVar, NamedTuple

import pandas as pd

from ....common.arrays import Array


class Exogenous(NamedTuple):
    past: pd.DataFrame  # a row for each value of y
    future: pd.DataFrame  # H rows for each origin


class Replay:
    """Reads a fitted model, and never changes it."""

    models: ClassVar[tuple[type, ...]] = ()  # these exactly, since a subclass may do anything
    takes_nan = False
    shared = False  # whether it serves any series from its latest rows, as a global model does

    def __init__(self, model: Any) -> None:
        self.model = model

    def forecasts(
        self, y: Array, origins: Array, horizon: int, X: Exogenous | None = None
    ) -> Array:
        """Return forecasts (origins, H) of one series, each from `y[: origin + 1]`.

        `y` starts where the model's training data did, and the first origin is where that ended.
        """
        raise NotImplementedError


def family_of(model: Any) -> type[Replay] | None:
    return next((each for each in Replay.__subclasses__() if type(model) in each.models), None)


def replay_of(fitted: Any) -> Replay | None:
    family = family_of(fitted)
    return family(fitted) if family else None
