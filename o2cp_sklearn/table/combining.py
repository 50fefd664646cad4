"""The model "combined" of a table: what goes into it, and how its results come out."""

from typing import Any

import numpy as np

from ..calibration.calibration import Calibration
from ..calibration.combining import COMBINED, Combined
from ..common.arrays import Array
from ..common.batch import Cutoffs, Distribution, per_cutoff
from ..engine.sets import Issued
from ..engine.shown_distribution import shown_distribution
from .columns import Table
from .cutoffs import cutoffs_that_count
from .key_names import LEVEL, MODEL, MODEL_COLUMNS
from .layout import ForecastRows


class SideBySide:
    """Gathers the models' forecasts and distributions at the cutoffs of one call."""

    def __init__(
        self, names: tuple[Any, ...], rows: ForecastRows, horizon: int, covariates: Array | None
    ) -> None:
        shape = len(rows.series), horizon, len(names)
        self.names, self.rows = names, rows
        self.cutoffs = Cutoffs(
            rows.series,
            rows.position,
            forecast=np.full(shape, np.nan),
            spread=np.full(shape[:2], np.nan),
            covariates=covariates,
            distribution=Distribution.blank(shape),
        )

    def add(
        self, name: Any, rows: Array, issued: Issued, distribution: Distribution | None
    ) -> None:
        """Take a model's sets at these `rows` of the cutoffs."""
        cutoffs, horizon = self.cutoffs, self.cutoffs.spread.shape[1]
        assert distribution is not None
        assert cutoffs.distribution is not None
        k = self.names.index(name)
        cutoffs.forecast[rows, :, k] = per_cutoff(issued.forecast[:, 0], horizon)
        own = cutoffs.distribution.map(lambda column: column[:, :, k])
        own.put(rows, distribution.map(lambda column: per_cutoff(column, horizon)))

    def add_earlier(self, name: Any, calibration: Calibration) -> None:
        """A model that is not in this call still counts at a cutoff that it has been sent for."""
        cutoffs, ledger = self.cutoffs, calibration.ledger
        held, entries = ledger.entries.at(cutoffs)
        if held.any():
            issued = entries.take(held).issued()
            self.add(
                name, np.flatnonzero(held), issued, shown_distribution(issued, ledger.settings)
            )

    def to_mix(self, mixture: Combined, limits: list[Array | None]) -> tuple[Cutoffs, Array]:
        """Return the cutoffs, and which count. `limits` are each model's, by row."""
        cutoffs, reached = self.cutoffs, mixture.state.positions()
        if given := [each for each in limits if each is not None]:
            # They differ only in a hub's floor, which holds if it does for every model.
            cutoffs.limits = self.rows.by_cutoff(np.min(given, axis=0), mixture.settings.horizon)
        # A new model's backtest is too late for the mixture, which has been shown for those dates.
        in_time = cutoffs.position >= reached[cutoffs.series]
        return cutoffs, cutoffs_that_count(cutoffs, reached) & in_time


def mixture_of(calibrations: dict[Any, Calibration], blank: Calibration) -> Combined:
    """The one so far or else a new one, with a place for each of the other `calibrations`."""
    known = calibrations.get(COMBINED)
    mixture = known if isinstance(known, Combined) else Combined.starting_as(blank)
    return mixture.with_models([model for model in calibrations if model != COMBINED])


def check_combining(
    forecasts: Table, models: list[Any], calibrations: dict[Any, Calibration], combine: bool
) -> None:
    """Refuse a table that has no room for the mixture, or that has taken its name."""
    if combine and LEVEL in forecasts and MODEL not in forecasts:
        raise ValueError(
            "combine=True needs to know whose each row of a long table is. Add a column "
            f"{MODEL_COLUMNS[0]!r} with the names of the models."
        )
    known = calibrations.get(COMBINED)
    is_ours = isinstance(known, Combined)
    is_sent = COMBINED in models or COMBINED in forecasts
    if (is_sent and (combine or is_ours)) or (combine and known and not is_ours):
        raise ValueError(
            f"There is a model or a column {COMBINED!r} already, and that is the name which "
            "combine=True gives to the mixture. Send the forecasts without an earlier result, or "
            f"rename that model. forget(models={COMBINED!r}) drops what has been learned of it."
        )
