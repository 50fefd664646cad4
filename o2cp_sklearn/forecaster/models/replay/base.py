"""What a family of models must offer. A subclass is all that it takes to add one."""

from typing import Any, ClassVar, NamedTuple

import pandas as pd

from ....common.arrays import Array
from ....common.batch import rows_of_steps
from ...frames import Instance
from ..classes import selected, sktime_name
from .options import NotReplayableError, check_options


class Exogenous(NamedTuple):
    past: pd.DataFrame  # a row for each value of y
    future: pd.DataFrame  # H rows for each cutoff

    def of_cutoffs(self, rows: Array, horizon: int, length: int) -> "Exogenous":
        """For these rows of the cutoffs, and the first `length` values of y."""
        return Exogenous(self.past.iloc[:length], self.future.iloc[rows_of_steps(rows, horizon)])


class Replay:
    """Reads a fitted model, and never changes it.

    Where it stands in for refits, `longest` is the most rows that those would get. With None, it
    stands in for the model's own update. `instance` is the series, if the model has a panel.
    """

    models: ClassVar[tuple[str, ...]] = ()  # the names of sktime's classes
    takes_nan = False
    shared = False  # whether one fit of it can serve all series of a panel, as a global model does

    def __init__(self, model: Any, longest: int | None = None, instance: Instance = ()) -> None:
        self.model, self.longest, self.instance = model, longest, instance

    def of_part(self, forecaster: Any) -> "Replay":
        """The replay of a forecaster inside this one."""
        return replay_of(forecaster, self.longest, self.instance)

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
    model = selected(model)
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


def replay_of(fitted: Any, longest: int | None = None, instance: Instance = ()) -> Replay:
    family, own = family_of(fitted), fitted_on(instance, fitted)
    if own is not selected(fitted):
        return family(own, longest)
    if instance and not family.shared:
        raise NotReplayableError("the model takes several series at once")
    return family(own, longest, instance)


def fitted_on(instance: Instance, fitted: Any) -> Any:
    """The copy of an estimator that sktime made for one series of a panel, if it made any."""
    fitted = selected(fitted)
    copies = getattr(fitted, "forecasters_", getattr(fitted, "transformers_", None))
    if not (instance and isinstance(copies, pd.DataFrame)):
        return fitted
    return copies.iat[copies.index.get_loc(instance if len(instance) > 1 else instance[0]), 0]
