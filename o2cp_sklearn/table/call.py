"""Runs one call's rows through each model's calibration, and collects the bounds by row."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from ..calibration.calibration import Calibration
from ..calibration.pooling import keys_of
from ..common.arrays import Array
from ..common.batch import Batch, Cutoffs, Outcomes, per_set
from ..engine.sets import Issued
from ..reports.bounds import ModelBounds, bound_columns
from .issue_dates import run_in_order
from .layout import ForecastRows, Layout
from .sent import Summands

Kind = TypeVar("Kind", bound=Calibration)


@dataclass
class Call:
    params: dict[str, Any]
    layout: Layout
    rows: ForecastRows
    outcomes: Outcomes
    results: dict[Any, ModelBounds] = field(default_factory=dict)
    summands: dict[Any, Summands] = field(default_factory=dict)  # if there are sums

    def with_all_series(self, calibration: Kind) -> Kind:
        return calibration.with_series(keys_of(self.layout.ids[len(calibration.state.keys) :]))

    def run(
        self,
        model: Any,
        calibration: Calibration,
        cutoffs: Cutoffs,
        counts: Array,
        levels: Iterable[float],
    ) -> tuple[Calibration, Issued]:
        """Issue sets at the cutoffs that `counts` marks. `levels` are of the input's quantiles."""
        params, settings = self.params, calibration.settings
        batch, issued_at = Batch(self.outcomes, cutoffs.take(counts)), self.rows.issued_at[counts]
        calibration, issued = run_in_order(calibration, batch, issued_at, params["verbose"])
        mean = None
        if params["sums"]:
            self.summands[model] = Summands.of_sets(batch.cutoffs, issued, settings)
            mean = per_set(self.summands[model].mean)
        bounds = bound_columns(issued, settings, params["whole_path"], mean, levels)
        self.results[model] = _by_row(bounds, self.rows, counts, settings.horizon)
        return calibration, issued


def _by_row(bounds: ModelBounds, rows: ForecastRows, made: Array, horizon: int) -> ModelBounds:
    """Take a value for each set of the cutoffs that were `made`."""
    return ModelBounds(
        {ending: rows.by_row(own, made, horizon) for ending, own in bounds.by_ending.items()},
        {level: rows.by_row(own, made, horizon) for level, own in bounds.by_level.items()},
    )
