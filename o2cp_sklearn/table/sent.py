"""What a call brought, as far as the sums need to know and the ledgers do not say."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..calibration.ledger import Entries, Ledger
from ..common.arrays import NEVER, Array
from ..common.batch import Cutoffs, Dated, Outcomes, per_cutoff
from ..engine.sets import Issued
from ..engine.settings import Settings
from ..engine.support import for_each_set, narrowed
from ..paths import means_of
from .columns import Table
from .forecasts import Model
from .key_names import FOLD, LEVEL, VERSION, Names
from .layout import ForecastRows
from .state import TableState


@dataclass
class Summands(Dated):
    """What adds up over series: the forecasts of some cutoffs, and their means."""

    forecast: Array  # (m, H, 1)
    mean: Array  # (m, H)
    limits: Array | None = None  # (m, H, 2) if `support` names a column

    @classmethod
    def of(cls, part: "Summands | Entries", settings: Settings) -> "Summands":
        return part if isinstance(part, Summands) else cls.of_sets(part, part.issued(), settings)

    @classmethod
    def of_sets(cls, cutoffs: Cutoffs | Entries, issued: Issued, settings: Settings) -> "Summands":
        mean = per_cutoff(means_of(issued, settings), settings.horizon)
        limits = None
        if any(settings.limit_columns):
            limits = for_each_set(narrowed(settings.support, cutoffs.limits), mean.shape)
        forecast = per_cutoff(issued.forecast, settings.horizon)
        return cls(cutoffs.series, cutoffs.position, forecast, mean, limits)


class Spelling(NamedTuple):
    """How a table of forecasts has its keys."""

    dates: pd.DataFrame  # its columns of time, by cutoff and step
    id_columns: dict[Any, Any]  # by our name for each
    target: Any  # its column of outcomes, or None
    has_cutoffs: bool

    @classmethod
    def of(cls, forecasts: Table, rows: ForecastRows, names: Names) -> "Spelling":
        def spelled(*keys: str) -> dict[Any, Any]:
            found = {key: forecasts.stand_ins.get(key, key) for key in keys if key in forecasts}
            users = [*forecasts.users_columns, *forecasts.index_names]
            return {key: name for key, name in found.items() if name in users}

        clocks = spelled(names.cutoff_col, names.time_col, FOLD)
        steps = pd.DataFrame({"cutoff": rows.position[rows.cutoff_number], "step": rows.step})
        steps = steps.drop_duplicates()
        dates = forecasts.rows_of(steps.index.to_numpy(), clocks).rename(columns=clocks)
        return cls(
            dates.set_axis(pd.MultiIndex.from_frame(steps)),
            spelled(*names.id_parts or [names.id_col]),
            forecasts.spelled_as(names.target_col),
            names.cutoff_col in forecasts or FOLD in forecasts,
        )


class Sent(NamedTuple):
    changed: Array  # the dates of the values that were new, or corrected
    outcomes: Outcomes  # those that have left the ledger already
    summands: dict[Any, Summands]  # the same of each model's forecasts
    cutoffs: dict[Any, Array]  # each model's distinct cutoffs
    models: dict[Any, Model]
    spelling: Spelling

    @classmethod
    def of(
        cls,
        before: Ledger,
        after: TableState,
        outcomes: Outcomes,
        summands: dict[Any, Summands],
        models: dict[Any, Model],
        spelling: Spelling,
    ) -> "Sent":
        news = before.with_series(len(after.layout.ids)).news_in(outcomes)
        changed = np.unique(np.r_[news.new.position, news.corrected.position])
        cutoffs = {model: np.unique(own.position) for model, own in summands.items()}
        dropped = {}
        for model, own in summands.items():
            stands = ~pd.MultiIndex.from_arrays([own.series, own.position]).duplicated("last")
            gone = own.position <= after.calibrations[model].ledger.spans.dropped[own.series]
            dropped[model] = own.take(stands & gone)
        spans = [each.ledger.spans for each in after.calibrations.values()]
        forgotten = max((each.forgotten.max(initial=NEVER) for each in spans), default=NEVER)
        old = news.new.take(news.new.position <= forgotten)
        return cls(changed, old, dropped, cutoffs, models, spelling)


def check_summable(y: Table, forecasts: Table) -> None:
    if LEVEL in forecasts:
        raise ValueError(
            "sums needs a column for each model, and forecasts has a row for each quantile or "
            "draw, which do not add up. Pivot it."
        )
    if VERSION in y:
        raise ValueError(
            f"sums cannot tell which versions of its members' values a forecast saw. Drop the "
            f"column {VERSION!r}, and send each correction in the call in which it became known."
        )
