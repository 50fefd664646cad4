"""Several models that are all sent the same rows, each calibrated, and their mixture."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...common.arrays import NEVER, Array
from ...common.batch import Batch, Cutoffs, Dated, Events, per_cutoff, rows_in
from ...common.rows import stacked
from ..calibration import Calibration, Result
from ..state import NONE
from .combined import Combined

BY_MODEL = ("spread", "quantiles", "intervals")  # the columns that get an axis, after the steps
AS_DIMENSIONS = ("forecast", "remade", "revised", "before")  # and those that have one to use


@dataclass(frozen=True)
class Ensemble(Combined):
    """It takes the models' forecasts as they were made, side by side, and issues the mixture's."""

    models: tuple[Calibration, ...]

    @classmethod
    def of(cls, blank: Calibration, names: Sequence[str], provisional: bool) -> "Ensemble":
        combined = Combined.starting_as(blank, provisional).with_models(names)
        return cls(**vars(combined), models=(blank,) * len(names))

    def run(self, batch: Batch, *, verbose: bool | None = False, guessed: Array = NONE) -> Result:
        models, distributions, cutoffs = [], [], batch.cutoffs
        for k, model in enumerate(self.models):
            remade = None if batch.remade is None else _of_model(batch.remade, k)
            own = Batch(_of_model(batch.outcomes, k), _of_model(cutoffs, k), remade)
            model, issued, _ = model.run(own, verbose=verbose, guessed=guessed)
            assert issued.distribution is not None
            models.append(model)
            distributions.append(
                issued.distribution.map(lambda c: per_cutoff(c, self.settings.horizon))
            )
        cutoffs = Cutoffs(
            cutoffs.series,
            cutoffs.position,
            cutoffs.forecast,
            np.full(cutoffs.forecast.shape[:2], np.nan),
            covariates=cutoffs.covariates,
            distribution=stacked(distributions, axis=2),
        )
        after = replace(self, models=tuple(models))
        return Combined.run(
            after, batch._replace(cutoffs=cutoffs), verbose=verbose, guessed=guessed
        )

    def with_series(self, keys: Array, live_from: Array | int = -NEVER) -> Self:
        models = tuple(model.with_series(keys, live_from) for model in self.models)
        return replace(super().with_series(keys, live_from), models=models)

    def with_only(self, kept: Array) -> Self:
        models = tuple(model.with_only(kept) for model in self.models)
        return replace(super().with_only(kept), models=models)

    def export(self) -> dict[str, Any]:
        return super().export() | {"models": [model.export() for model in self.models]}

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Ensemble":
        models = tuple(map(Calibration.restored, saved["models"]))
        return cls(**vars(Combined.restored(saved)), models=models)


def restored_calibration(saved: dict[str, Any]) -> Calibration:
    """Of whichever kind was saved."""
    kind = Ensemble if "models" in saved else Combined if "record" in saved else Calibration
    return kind.restored(saved)


def side_by_side(batches: list[Batch]) -> Batch:
    """Each model's rows in one batch. It is NaN at the dates that only others have."""
    remade = [batch.remade for batch in batches]
    return Batch(
        _side_by_side([batch.outcomes for batch in batches]),
        _side_by_side([batch.cutoffs for batch in batches]),
        _side_by_side(remade) if any(remade) else None,
    )


def _side_by_side(parts: Sequence[Events | None]) -> Events:
    given = {k: part for k, part in enumerate(parts) if part is not None}
    pairs = np.hstack([[part.series, part.position] for part in given.values()])
    dates = Dated(*map(np.array, np.unique(pairs, axis=1)))
    columns: dict[str, Any] = {}
    for k, part in given.items():
        rows = rows_in(dates, part)
        for name, own in vars(part).items():
            if own is None or name in ("series", "position"):
                columns.setdefault(name, None)
                continue
            if name in BY_MODEL:
                own = own[:, :, None]
            by_model = name in (*BY_MODEL, *AS_DIMENSIONS)
            shape = (own.shape[1], len(parts), *own.shape[3:]) if by_model else own.shape[1:]
            if columns.get(name) is None:
                columns[name] = np.full((len(dates), *shape), np.nan)
            (columns[name][:, :, k, None] if by_model else columns[name])[rows] = own
    return type(part)(**columns | vars(dates))


def _of_model(rows: Events, k: int) -> Events:
    """A column is None where the model has nothing in it, as if it had been sent alone."""
    columns: dict[str, Array | None] = {}
    for name, column in vars(rows).items():
        if column is not None and name in (*BY_MODEL, *AS_DIMENSIONS):
            own = column[:, :, k] if name in BY_MODEL else column[:, :, k, None]
            is_optional = name not in ("forecast", "before", "spread")
            columns[name] = None if is_optional and np.isnan(own).all() else own.copy()
    return rows.replace(**columns)
