"""Forecasts that depend on future X, kept until that X is known and they can be judged."""

from typing import Any, NamedTuple

import numpy as np

from ...common.batch import UNJUDGED
from . import between_refits
from .data import Data, Parts
from .wrapped import Forecasts, Held, Wrapped


class Waiting(NamedTuple):
    """A row of X that was given ahead of its date counts as given. Any other counts as it comes."""

    cutoff: int
    held: Held | None  # dropped once all its X is known, and `forecasts` are final
    given: Parts  # by position
    forecasts: Forecasts

    def asked(self, wrapped: Wrapped, data: Data, only_given: bool) -> "Waiting":
        """Return a copy with the forecasts for the X that is known by now, or `only_given`."""
        if (held := self.held) is None:
            return self
        ahead, cutoffs = data.with_rows_of_X(self.given), np.array([self.cutoff])
        if held.last == self.cutoff:
            made = wrapped.predict(held, data, wrapped.future_X(held, ahead, peek=True))
        elif replayed := between_refits.replay(held, data, cutoffs, wrapped.horizon, ahead)[0]:
            made = replayed[0][1]
        else:  # values have changed under the replay
            held = wrapped.fit(data, self.cutoff)[0]
            if held.last != self.cutoff:
                return self
            return self._replace(held=held).asked(wrapped, data, only_given)
        if only_given:
            made = unjudged_beyond(self.given, self.cutoff, made)
        if ahead.has_X(self.cutoff + np.arange(1, wrapped.horizon + 1)):
            return Waiting(self.cutoff, None, {}, made)
        return self._replace(forecasts=made)

    def export(self) -> dict[str, Any]:
        return self._asdict() | {"held": self.held and self.held._asdict()}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Waiting":
        held = state["held"] and Held(**state["held"])
        return cls(**state)._replace(held=held)


def unjudged_beyond(given: Parts, cutoff: int, forecasts: Forecasts) -> Forecasts:
    """Keep only the steps whose rows of X were `given` ahead."""
    dates = np.unique([date for rows in given.values() for date in rows.index])
    kept = {}
    for instance, own in forecasts.items():
        had_X = np.isin(cutoff + 1 + np.arange(len(own)), dates)
        kept[instance] = np.where(had_X[:, None], own, UNJUDGED)
    return kept
