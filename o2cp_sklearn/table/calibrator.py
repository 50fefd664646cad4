"""The public class for tables."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import pandas as pd
from sktime.base import BaseObject

from ..calibrator import settings_of
from ..engine.pooling import settle_pooling
from ..engine.saving import FORMAT_VERSION, check_format
from ..engine.settings import with_parts_to_tune
from ..methods import Method
from .columns import Table
from .run import TableState, run_tables
from .spellings import check_quantile_cols
from .split import is_dask, run_split


class TableCalibrator(BaseObject):
    """Intervals for a long table of forecasts of many series, made by any tool.

    Parameters
    ----------
    coverage : float or sequence of float, default=0.9
        The levels to issue.
    quantiles : sequence of float, optional
        Quantiles to issue too, in columns such as `<model>-q-10`. Each keeps its own long-run
        rate, and none cross. The score is then "signed".
    covariates : list of str, optional
        Columns of `forecasts` that tell of each date in advance: numbers, flags, or categories as
        text or a categorical. They may have gaps.
    quantile_cols : dict, optional
        A model's own quantiles whose names do not say their level, as in
        `{"yhat": {0.1: "yhat_lower", 0.9: "yhat_upper"}}`.
    pooling : {"auto", "global", "local"}, default="auto"
        "global" learns from all series together, and "local" from each alone. "auto" pools from
        ten series on, and is settled at the first call.
    models : list of str, optional
        The columns to calibrate. By default every column of numbers that is no key, covariate or
        quantile.
    id_col, time_col, target_col, cutoff_col : str
        The columns' names; by default "unique_id", "ds", "y" and "cutoff".
    freq : str, pandas offset or int, optional
        The spacing of the dates. By default it is inferred.
    sp : int, optional
        Seasonal period, in rows. By default that of the dates, and 1 for integers.
    horizon : int, optional
        Steps calibrated. By default the most in the first call.
    method, objective, radius, context, kernel, n_neighbors, window : optional
        As for `O2CPCalibrator`. A `context` or `kernel` of your own has no pooled meaning.
    conformity_score : {"auto", "learned", "signed", "absolute", "scaled"}, default="auto"
        As for `O2CPCalibrator`. "scaled" needs the model's own quantiles, which the others use too
        if they are there.
    whole_path : bool, default=False
        Also calibrate totals over the lead time and bands for the whole path, in the
        columns `<model>-total-lo-90`, `<model>-band-lo-90` and so on.
    recenter, support, whole_numbers, random_state, verbose : optional
        As for `O2CPCalibrator`.

    Attributes
    ----------
    pooling_ : {"global", "local"}
    conformity_score_ : str
    horizon_, sp_ : int

    Examples
    --------
    >>> import numpy as np
    >>> walks = np.random.default_rng(0).normal(size=(200, 30)).cumsum(axis=1)
    >>> series, dates = np.indices(walks.shape).reshape(2, -1)
    >>> y = pd.DataFrame({"unique_id": series, "ds": dates, "y": walks.ravel()})
    >>> forecasts = y.assign(cutoff=y.ds, ds=y.ds + 1).rename(columns={"y": "naive"})
    >>> calibrator = TableCalibrator(coverage=0.9)
    >>> calibrator.run(y, forecasts).columns[-2:].tolist()
    ['naive-lo-90', 'naive-hi-90']
    >>> float(calibrator.calibration_report()["coverage"].mean().round(1))
    0.9
    """

    def __init__(
        self,
        coverage: float | Sequence[float] = 0.9,
        *,
        quantiles: Sequence[float] | None = None,
        covariates: Sequence[str] | None = None,
        quantile_cols: Mapping[Any, Mapping[float, Any]] | None = None,
        pooling: str = "auto",
        models: Sequence[str] | None = None,
        id_col: str = "unique_id",
        time_col: str = "ds",
        target_col: str = "y",
        cutoff_col: str = "cutoff",
        freq: Any = None,
        sp: int | None = None,
        horizon: int | None = None,
        method: str | Method = "cpid",
        objective: str | Callable[..., Any] | None = "pinball",
        radius: float | None = None,
        context: str | Callable[..., Any] = "auto",
        kernel: str | Callable[..., Any] = "gaussian",
        n_neighbors: int = 100,
        window: int = 2000,
        conformity_score: str = "auto",
        recenter: bool = False,
        support: tuple[float | None, float | None] | None = None,
        whole_numbers: bool = False,
        whole_path: bool = False,
        random_state: Any = 0,
        verbose: bool | None = None,
    ) -> None:
        self.coverage = coverage
        self.quantiles = quantiles
        self.covariates = covariates
        self.quantile_cols = quantile_cols
        self.pooling = pooling
        self.models = models
        self.id_col = id_col
        self.time_col = time_col
        self.target_col = target_col
        self.cutoff_col = cutoff_col
        self.freq = freq
        self.sp = sp
        self.horizon = horizon
        self.method = method
        self.objective = objective
        self.radius = radius
        self.context = context
        self.kernel = kernel
        self.n_neighbors = n_neighbors
        self.window = window
        self.conformity_score = conformity_score
        self.recenter = recenter
        self.support = support
        self.whole_numbers = whole_numbers
        self.whole_path = whole_path
        self.random_state = random_state
        self.verbose = verbose
        super().__init__()
        unknown = {} if horizon else {"objective": None}  # it is checked against the horizon
        settings = settings_of(self.get_params(deep=False) | unknown, horizon=1, sp=1)
        settle_pooling(pooling, settings, series=0)
        check_quantile_cols(quantile_cols)
        if settings.score.vector:
            raise ValueError("conformity_score='euclidean' is for vectors, and a table has none.")
        self._states: list[TableState] = []  # one, or one per partition on Dask

    def run(self, y: Any, forecasts: Any) -> Any:
        """Judge what has come due, adapt, and put bounds around `forecasts`.

        A row's bounds use only outcomes dated up to its cutoff. If the call fails, nothing changes.

        Parameters
        ----------
        y : pandas, polars or Dask DataFrame
            The columns `unique_id`, `ds` and `y`: the whole history, or only its new rows.
        forecasts : pandas, polars or Dask DataFrame
            The columns `unique_id`, `ds`, `cutoff` and one per model. With no `cutoff`, it is each
            series' last date in `y`. The latest cutoff may be sent again, and no earlier one.
            A model's own quantiles are used, under the names that the common tools give them.

        Returns
        -------
        DataFrame of the kind of `forecasts`
            Its rows and columns, with `<model>-lo-<level>` and `<model>-hi-<level>`. A bound is
            NaN where the forecast is, and until its series has two values. `<model>-unvouched` is
            True where no error of the step was known. Symmetric bounds are NaN there instead.
            An input column at a level that was asked for holds the calibrated values too.
        """
        params = self.get_params(deep=False)
        if is_dask(forecasts):
            states, result = run_split(self._states, params, y, forecasts)
        elif len(self._states) > 1:
            raise TypeError("This calibrator is split on Dask, so forecasts must be a Dask frame.")
        else:
            table = Table("forecasts", forecasts)
            state, bounds = run_tables(next(iter(self._states), None), params, Table("y", y), table)
            states, result = [state], table.with_columns(bounds)
        self._adopt(states)
        return result

    def calibration_report(self) -> pd.DataFrame:
        """Return how the intervals have done against all the outcomes given so far.

        Returns
        -------
        pd.DataFrame
            A row per series, `model`, `level` and `step`. The other columns are `count`, and the
            means `coverage`, `width`, `interval_score` and `extrapolated`. `whole_path` adds
            `total_count`, `total_coverage`, `band_count` and `band_coverage`.
        """
        return self._joined(lambda state: state.report(self.id_col))

    def past_errors(self) -> pd.DataFrame:
        """Return a copy of the errors that the intervals rest on.

        Returns
        -------
        pd.DataFrame
            The series, `model`, the cutoff, the date, `step`, and `error`, which is the outcome
            less the centre of its interval. Of a large pool, only a sample is kept.
        """
        return self._joined(lambda state: state.errors(self.id_col, self.cutoff_col, self.time_col))

    def set_params(self, **params: Any) -> Self:
        """Set parameters, `method__...` and `objective__...` too, and start afresh.

        Returns
        -------
        self
        """
        return super().set_params(**with_parts_to_tune(self, params))

    def _joined(self, table: Callable[[TableState], pd.DataFrame]) -> pd.DataFrame:
        if not self._states:
            raise ValueError("There is nothing to report before the first call of run.")
        return pd.concat(map(table, self._states), ignore_index=True)

    def _adopt(self, states: list[TableState]) -> None:
        self._states = states
        if states:
            self.pooling_ = min(state.pooling for state in states)
            self.conformity_score_ = states[0].settings.score.name
            self.horizon_, self.sp_ = states[0].settings.horizon, states[0].settings.sp

    def __getstate__(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "params": self.get_params(deep=False),
            "states": [state.export() for state in self._states],
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format(state)
        TableCalibrator.__init__(self, **state["params"])
        self._adopt([TableState.restored(saved) for saved in state["states"]])
