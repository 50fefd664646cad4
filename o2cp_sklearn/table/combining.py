"""The model "combined" of a table: what goes into it, and which tables can have it."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..calibration.calibration import Calibration
from ..calibration.combining import COMBINED, Combined
from ..common.arrays import Array
from ..common.batch import Cutoffs, Distribution, per_cutoff
from ..engine.sets import Issued
from ..engine.shown_distribution import shown_distribution
from .call import Call
from .columns import Table
from .cutoffs import cutoffs_that_count
from .key_names import LEVEL, MODEL, MODEL_COLUMNS


class Mixing:
    """Gathers the models' forecasts and distributions at one call's cutoffs, and mixes them."""

    def __init__(self, call: Call, mixture: Combined, covariates: Array | None) -> None:
        self.call = call
        self.mixture = call.with_all_series(mixture)
        shape = len(call.rows.series), mixture.settings.horizon, len(mixture.names)
        self.distribution = Distribution.blank(shape)
        self.cutoffs = Cutoffs(
            call.rows.series,
            call.rows.position,
            forecast=np.full(shape, np.nan),
            spread=np.full(shape[:2], np.nan),
            covariates=covariates,
            distribution=self.distribution,
        )

    def add(self, model: Any, at: Array, issued: Issued) -> None:
        """Take a model's sets at the cutoffs that `at` marks."""
        assert issued.distribution is not None
        k, horizon = self.mixture.names.index(model), self.mixture.settings.horizon
        self.cutoffs.forecast[at, :, k] = per_cutoff(issued.forecast[:, 0], horizon)
        own = self.distribution.map(lambda column: column[:, :, k])
        own.put(at, issued.distribution.map(lambda column: per_cutoff(column, horizon)))

    def run(
        self,
        calibrations: dict[Any, Calibration],
        limits: Iterable[Array | None],
        levels: set[float],
    ) -> tuple[Calibration, Array]:
        """Return the next mixture, and its forecast by row. `limits` are each model's, by row."""
        call, cutoffs, horizon = self.call, self.cutoffs, self.mixture.settings.horizon
        # A model that is not in this call still counts at a cutoff that it was sent for before.
        for model in (model for model in self.mixture.names if model not in call.results):
            ledger = calibrations[model].ledger
            held, entries = ledger.entries.at(cutoffs)
            if held.any():
                issued = entries.take(held).issued()
                issued.distribution = shown_distribution(issued, ledger.settings)
                self.add(model, held, issued)
        if given := [each for each in limits if each is not None]:
            # They differ only in a hub's floor, which holds if it does for every model.
            cutoffs.limits = call.rows.by_cutoff(np.min(given, axis=0), horizon)

        # A new model's backtest is too late for the mixture, which has been shown for those dates.
        reached = self.mixture.state.positions()
        counts = cutoffs_that_count(cutoffs, reached) & (
            cutoffs.position >= reached[cutoffs.series]
        )
        mixture, issued = call.run(COMBINED, self.mixture, cutoffs, counts, levels)
        return mixture, call.rows.by_row(issued.forecast[:, 0], counts, horizon)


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
