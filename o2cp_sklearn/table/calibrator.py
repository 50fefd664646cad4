"""The public class for tables."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import pandas as pd

from ..calibration.explanation import check_level, explanation, joined_explanations
from ..calibration.limits import Job, check_memory
from ..calibration.pooling import settle_pooling
from ..calibration.reconfigurable import Reconfigurable
from ..common.checks import check_flag, check_known
from ..common.covariates import check_names
from ..common.notices import quietly, show_new
from ..engine.settings import MAX_MEMORY_GIB, check_quantiles, settings_of
from ..methods import Method
from ..reports.diagnosis import diagnosis
from ..reports.door import Reporting
from ..reports.labelled import Labelled, joined
from ..reports.ranking import ranking
from ..reports.rivals import comparison
from ..reports.totals import calibration_report
from ..sets import WholePathError
from .added_rows import with_rows
from .appending import appended
from .column_names import check_quantile_cols
from .columns import Table, is_dask
from .key_names import Names
from .keys import find_keys, settle_ids
from .on_dask import run_on_dask
from .outline import outline
from .paths import paths_table
from .planning import planned
from .reconfiguring import reconfigured
from .run import run_tables
from .state import TableState, with_id_apart
from .sums.groups import groups_of
from .sums.run import reconfigured_sums, run_sums


class TableCalibrator(Reconfigurable, Reporting):
    """Intervals for a long table of forecasts of many series, made by any tool.

    Parameters
    ----------
    coverage : float or sequence of float, default=0.9
        The levels to issue.
    quantiles : sequence of float, optional
        Quantiles to issue too, in columns such as `<model>-q-10`. Each keeps its own long-run
        rate, and none cross. They need "signed" scores, the default.
    covariates : list of str, optional
        Columns of `forecasts` that tell of each date in advance: numbers, flags, or categories as
        text or a categorical. They may have gaps.
    quantile_cols : dict, optional
        A model's own quantiles whose names do not say their level, as in
        `{"yhat": {0.1: "yhat_lower", 0.9: "yhat_upper"}}`.
    pooling : {"auto", "global", "local"}, default="auto"
        "global" learns from all series together, and "local" from each alone. "auto" pools from
        ten series on, also in a table that grows to that size.
    models : list of str, optional
        The columns to calibrate, or the models if a column names them. By default every column of
        numbers whose name does not say that it is something else. `columns_` shows the reading.
    combine : bool, default=False
        Add the model "combined": a mixture of all the others, whose weights are learned as the
        outcomes come, and which is calibrated as they are. Where rows name their model, it gets
        rows of its own, at the end of the result.
    id_col : str or list of str, default="unique_id"
        The column that names the series, or several that do so together.
    time_col, target_col, cutoff_col : str
        The columns' names; by default "ds", "y" and "cutoff".
    level_col, value_col, sample_col : str, optional
        For a long table, with a row per quantile or per draw: the columns of the level, the value
        and the draw's label. Those of hubverse and scoringutils need no naming. For a wide table,
        `sample_col` may list columns that are draws of one forecast.
    censored_col : str, optional
        A column of `y` that is true where the real value was more than the one given, as when
        sales stop at the stock. A likely larger value then stands in for it, in the reports too.
        A missing flag is false, and a flag can be corrected as a value can.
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
        columns `<model>-total-lo-90`, `<model>-band-lo-90` and so on, and keep what
        `sample_paths` needs. With `quantiles`, the total's come as `<model>-total-q-95`.
    sums : list of lists of str, optional
        Sums over series to calibrate too. Each inner list holds the id columns that it keeps, so
        `[["store"], []]` is each store, and the whole. Their rows come last in the result, with
        "__total" in the other id columns. Every row then has `<model>-mean`, and those add up.
    support : pair of float, str or None, optional
        The values that the target can take, such as (0, None). Either end may name a column of
        `forecasts`, as in `(0, "capacity")`. Bounds are clipped to it, and a value outside it
        counts as on the limit, with a warning.
    plain_errors, recenter, whole_numbers : optional
        As for `O2CPCalibrator`.
    lookback, max_memory, random_state, verbose : optional
        As for `O2CPCalibrator`. On Dask, `max_memory` is for each task.

    Attributes
    ----------
    pooling_, conformity_score_ : str
        What "auto" was settled to.
    horizon_, sp_ : int
        The steps calibrated, and the seasonal period in use.
    columns_ : dict
        How each column of `forecasts` was read, such as "model" or "quantile 0.1 of yhat".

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
        combine: bool = False,
        id_col: str | Sequence[str] = "unique_id",
        time_col: str = "ds",
        target_col: str = "y",
        cutoff_col: str = "cutoff",
        level_col: str | None = None,
        value_col: str | None = None,
        sample_col: str | Sequence[Any] | None = None,
        censored_col: str | None = None,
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
        plain_errors: bool = False,
        recenter: bool = False,
        support: tuple[float | str | None, float | str | None] | None = None,
        whole_numbers: bool = False,
        whole_path: bool = False,
        sums: Sequence[Sequence[str]] | None = None,
        lookback: int | None = None,
        max_memory: float = MAX_MEMORY_GIB,
        random_state: Any = 0,
        verbose: bool | None = None,
    ) -> None:
        self.coverage = coverage
        self.quantiles = quantiles
        self.covariates = covariates
        self.quantile_cols = quantile_cols
        self.pooling = pooling
        self.models = models
        self.combine = combine
        self.id_col = id_col
        self.time_col = time_col
        self.target_col = target_col
        self.cutoff_col = cutoff_col
        self.level_col = level_col
        self.value_col = value_col
        self.sample_col = sample_col
        self.censored_col = censored_col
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
        self.plain_errors = plain_errors
        self.recenter = recenter
        self.support = support
        self.whole_numbers = whole_numbers
        self.whole_path = whole_path
        self.sums = sums
        self.lookback = lookback
        self.max_memory = max_memory
        self.random_state = random_state
        self.verbose = verbose
        super().__init__()
        unknown = {} if horizon else {"objective": None}  # it is checked against the horizon
        settings = settings_of(self.get_params(deep=False) | unknown, horizon=1, sp=1)
        check_memory([Job(settings)])
        settle_pooling(pooling, settings, series=0)
        check_quantile_cols(quantile_cols)
        self._names()
        groups_of(self.get_params(deep=False))
        check_flag("whole_path", whole_path)
        if settings.score.vector:
            raise ValueError("conformity_score='euclidean' is for vectors, and a table has none.")
        self._states: list[TableState] = []  # one, or one per task on Dask
        self._sums: TableState | None = None

    def run(self, y: Any, forecasts: Any) -> Any:
        """Judge what has come due, adapt, and put bounds around `forecasts`.

        A row's bounds use only outcomes dated up to its cutoff. If the call fails, nothing changes.

        Parameters
        ----------
        y : pandas, polars or Dask DataFrame
            The columns `unique_id`, `ds` and `y`: the whole history, or only its new rows. A value
            that differs from the one before corrects it, and NaN withdraws it, for as long as
            `lookback` reaches. With a column `as_of`, each forecast sees the versions of its time.
        forecasts : pandas, polars or Dask DataFrame
            The columns `unique_id`, `ds`, `cutoff` and one per model. With no `cutoff`, it is each
            series' last date in `y`. The latest cutoff may be sent again, and no earlier one.
            A model's own quantiles are used, under the names that the common tools give them.
            Series and models may come and go.

        Returns
        -------
        DataFrame of the kind of `forecasts`
            Its rows and columns, with `<model>-lo-<level>` and `<model>-hi-<level>`. A bound is
            NaN where the forecast is, and until its series has two values or can borrow from others
            of its size. `<model>-unvouched` is True where no error of the step was known, or the
            series has hardly any past. Symmetric bounds are NaN until the step has an error.
            The input's own quantiles come back calibrated, at all their levels. A long
            table of quantiles gets no new column: its values are replaced by calibrated ones.
        """
        (states, sums, result), notices = quietly(self._after, y, forecasts)
        show_new(notices)  # each model would say the same
        self._adopt(states, sums)
        return result

    def sample_paths(self, n_paths: int = 1000, *, independent: bool = False) -> pd.DataFrame:
        """Draw futures from each series' latest cutoff. It needs `whole_path=True`.

        Path k of every series moves as the errors of one past cutoff did, so paths can be summed
        over series. Each series' draws agree with its intervals. Drawing changes nothing.

        Parameters
        ----------
        n_paths : int, default=1000
        independent : bool, default=False
            Draw each series on its own. Sums of such paths are usually too narrow.

        Returns
        -------
        pd.DataFrame
            A row per series, cutoff, date and `path`, with a column per model. A series that has
            ended has an earlier cutoff. With `sums`, each sum of the others comes last.

        Examples
        --------
        >>> import numpy as np
        >>> series, dates = np.indices((2, 30)).reshape(2, -1)
        >>> y = pd.DataFrame({"unique_id": series, "ds": dates, "y": np.sin(dates + series)})
        >>> calibrator = TableCalibrator(whole_path=True)
        >>> _ = calibrator.run(y, y.assign(cutoff=y.ds, ds=y.ds + 1, naive=y.y).drop(columns="y"))
        >>> paths = calibrator.sample_paths(100)
        >>> paths.columns.tolist(), paths.groupby(["ds", "path"])["naive"].sum().shape
        (['unique_id', 'cutoff', 'ds', 'path', 'naive'], (100,))
        """
        if not self.whole_path:
            raise WholePathError
        if not self._states:
            raise WholePathError("There is no forecast to draw around. Call run first.")
        names = self._names()
        independent = check_flag("independent", independent)
        paths = paths_table(self._states, n_paths, independent, names, self._sums)
        return with_id_apart(paths, names.id_col, names.id_parts)

    def forget(self, ids: Any = (), *, models: Any = ()) -> Self:
        """Drop series, or models, for good. What a series has taught its pool stays.

        Parameters
        ----------
        ids, models : one or a list of them, optional
            If one comes again, it starts anew.

        Returns
        -------
        self

        Examples
        --------
        >>> y = pd.DataFrame({"unique_id": ["a", "b"], "ds": 0, "y": 1.0})
        >>> calibrator = TableCalibrator()
        >>> _ = calibrator.run(y, y.assign(ds=1, naive=1.0))
        >>> calibrator.forget(["a"]).diagnose()["unique_id"].tolist()
        ['b']
        """
        known = {name for state in self._all_states() for name in state.layout.ids}
        ids = check_known("series", ids, known)
        models = check_known(
            "model", models, {m for state in self._states for m in state.calibrations}
        )
        states = [state.without(ids, models) for state in self._states]
        self._adopt(states, self._sums and self._sums.without(ids, models))
        return self

    def diagnose(self) -> pd.DataFrame:
        """Return which series are not working, worst first.

        Returns
        -------
        pd.DataFrame
            A row per series and `model`. `count` is of the intervals judged so far, at all steps
            and the level that was nearest to 90% at the first call. `coverage`, `below` and `above`
            are the shares of their outcomes. `status` is "values come too late", "no outcomes",
            "stops at the upper bound", "errors have grown", "missing too often", "biased", "too
            wide" or "ok". A model that has sent no forecast for ten rows is left out.

        Examples
        --------
        >>> y = pd.DataFrame({"ds": range(5), "y": [1.0, 3, 2, 4, 3]})
        >>> calibrator = TableCalibrator()
        >>> _ = calibrator.run(y, pd.DataFrame({"cutoff": [3], "ds": [4], "mean": [2.5]}))
        >>> calibrator.diagnose()[["count", "coverage", "status"]].values.tolist()
        [[1, 1.0, 'ok']]
        """
        return diagnosis(self._labelled())

    def compare(self) -> pd.DataFrame:
        """Return how the intervals have done beside split conformal, and beside the model's own.

        Returns
        -------
        pd.DataFrame
            A row per `model`, `rival` and `level`, over all series and steps, but no sums. The
            rival "split" is rolling split conformal, and "own" the model's own quantiles.
            `count` is of the intervals that both sides issued. `coverage`, `width` and
            `interval_score` are our means, and `rival_coverage` and so on theirs. `ratio` is our
            score over theirs, so below 1 is better. `ratio_low` and `ratio_high` are its 90% range.
            Each of the `quantiles` has rows too, with `quantile` in place of `level`, and with
            `hit_rate` and `pinball` as in `calibration_report`.

        Examples
        --------
        >>> import numpy as np
        >>> y = pd.DataFrame({"ds": range(200), "y": np.random.default_rng(0).normal(size=200)})
        >>> forecasts = pd.DataFrame({"cutoff": y.ds, "ds": y.ds + 1, "m": 0.0})
        >>> calibrator = TableCalibrator()
        >>> _ = calibrator.run(y, forecasts.assign(**{"m-lo-90": -0.5, "m-hi-90": 0.5}))
        >>> calibrator.compare().query("ratio_high < 0.9")["rival"].tolist()
        ['own']
        """
        return comparison(self._labelled())

    def compare_models(self) -> pd.DataFrame:
        """Return the models' ranking, on the rows of the last `lookback` cutoffs that all forecast.

        Returns
        -------
        pd.DataFrame
            A row per `model`, best first. `loss` is the mean pinball loss of its calibrated bounds
            over `count` rows, with each series divided by its mean change from row to row. `ratio`
            is that over the best, and `ratio_low` and `ratio_high` are its 90% range. `weight` is
            the model's share in "combined" at the latest cutoff, as a mean of the series. A model
            that stopped long ago, or has met no outcome yet, has no loss.

        Examples
        --------
        >>> import numpy as np
        >>> y = pd.DataFrame({"ds": range(99), "y": np.random.default_rng(0).normal(size=99)})
        >>> forecasts = pd.DataFrame({"cutoff": y.ds, "ds": y.ds + 1, "last": y.y, "zero": 0.0})
        >>> calibrator = TableCalibrator()
        >>> _ = calibrator.run(y, forecasts)
        >>> calibrator.compare_models()["model"].tolist()
        ['zero', 'last']
        """
        return ranking(self._labelled())

    def explain(self, coverage: float = 0.9) -> pd.DataFrame:
        """Return why each interval of a series' latest cutoff is as wide as it is.

        Parameters
        ----------
        coverage : float, default=0.9

        Returns
        -------
        pd.DataFrame
            A row per series, `model`, date and `step`. `usual` is the width that the series' past
            errors alone would give. Times the factors `conditions`, `covariates`, `feedback` and
            `objective`, it is the `width` that was issued. `reason` says the same in words.
            `share_plain`, `share_prior`, `share_tuned` and `share_own` say how far the series
            trusts each source of its errors' distribution. They are NaN if none is learned, as with
            `paper_settings`.

        Examples
        --------
        >>> import numpy as np
        >>> y = pd.DataFrame({"ds": range(200), "y": np.random.default_rng(0).normal(size=200)})
        >>> calibrator = TableCalibrator()
        >>> _ = calibrator.run(y, pd.DataFrame({"cutoff": y.ds, "ds": y.ds + 1, "m": 0.0}))
        >>> why = calibrator.explain()
        >>> product = why.eval("usual * conditions * covariates * feedback * objective")
        >>> np.allclose(product, why["width"])
        True
        """
        level = check_level(coverage, self._states[0].settings if self._states else None)
        door = self._labelled()
        parts = (part for part in door.parts if part.is_current)
        return joined_explanations(
            [door.table(p, explanation(p.calibration, level)) for p in parts]
        )

    def calibration_report(self, since: Any = None, by: Any = None) -> pd.DataFrame:
        """Return how the intervals have done against all the outcomes given so far.

        Parameters
        ----------
        since : date, optional
            Count only outcomes from this date on. It must lie within the last `lookback` cutoffs.
        by : str or list of str, optional
            Id columns or covariates to group by, in place of the series. `[]` puts all together.
            Covariates are known for the last `lookback` cutoffs, and numbers with more than twelve
            values are cut into fifths. Sums are left out.

        Returns
        -------
        pd.DataFrame
            A row per series, `model`, `level` and `step`. The other columns are `count`, and the
            means `coverage`, `width`, `interval_score` and `extrapolated`. `whole_path` adds
            `total_count`, `total_coverage`, `band_count` and `band_coverage`. A key of yours that
            has one of these names gets the prefix `series_` or `date_`, in all reports.

            Each of the `quantiles` has rows too, with `quantile` in place of `level`. `hit_rate` is
            the share of outcomes at or below it, and `pinball` its mean loss.

        Examples
        --------
        >>> import numpy as np
        >>> y = pd.DataFrame({"ds": range(99), "y": np.random.default_rng(0).normal(size=99)})
        >>> calibrator = TableCalibrator(quantiles=[0.5])
        >>> _ = calibrator.run(y, pd.DataFrame({"cutoff": y.ds, "ds": y.ds + 1, "m": 0.0}))
        >>> report = calibrator.calibration_report(since=49, by=[])
        >>> report[["level", "quantile", "count"]].values.tolist()
        [[0.9, nan, 50.0], [nan, 0.5, 50.0]]
        """
        return calibration_report(self._labelled(), since, by)

    def past_errors(self) -> pd.DataFrame:
        """Return a copy of the errors that the intervals rest on.

        Returns
        -------
        pd.DataFrame
            The series, `model`, the cutoff, the date, `step`, and `error`, which is the outcome
            less the centre of its interval. Of a large pool, only a sample is kept.
        """
        door, tables = self._labelled(), []
        door.check_has_run()
        for part in door.parts:
            series, time, step, error = part.calibration.state.errors()
            dates = {"cutoff": time - step, "time": time, "step": step}
            table = pd.DataFrame({"series": series} | dates | {"error": error[:, 0]})
            tables.append(door.table(part, table.sort_values(["series", "time", "step"])))
        return joined(tables)

    def _after(self, y: Any, forecasts: Any) -> tuple[list[TableState], TableState | None, Any]:
        """The next states of the series and of their sums, and the result."""
        params = self.get_params(deep=False)
        split = is_dask(y) or is_dask(forecasts) or len(self._states) > 1
        run = run_on_dask if split else _run_here
        states, result, sent = run(self._states, params, y, forecasts)
        if not self.sums:
            return states, None, result
        sums, rows = run_sums(self._sums, states, sent, params)
        return states, sums, appended(result, rows)

    def _all_states(self) -> list[TableState]:
        return [*self._states, self._sums] if self._sums else self._states

    def _has_learned(self) -> bool:
        return bool(self._states)

    def _carry_over_to(self, asked: Self, changed: set[str]) -> None:
        old, new = self.get_params(deep=False), asked.get_params(deep=False)
        states = reconfigured(self._states, old, new, changed)
        sums = self._sums and reconfigured_sums(self._sums, states[0].settings, new)
        self._adopt(states, sums, new)

    def _names(self) -> Names:
        return Names.of(self.get_params(deep=False))

    def _labelled(self) -> Labelled:
        names, states = self._names(), self._all_states()
        return Labelled(
            [p for i, each in enumerate(states) for p in each.parts(names, i, each is self._sums)],
            horizon=self.horizon_ if states else 0,
            paths=self.whole_path,
            quantiles=self._reported_quantiles(),
            covariates=check_names(self.covariates),
            categories={code: name for each in states for code, name in each.categories.items()},
            has_models=True,
            names={"cutoff": self.cutoff_col, "time": self.time_col, "y": self.target_col},
        )

    def _reported_quantiles(self) -> list[float]:
        """The quantiles that get rows in the reports.

        A report that was begun before they were counted stays as it is until one has been judged.
        """
        reports = [each.state.report for s in self._states for each in s.calibrations.values()]
        is_begun = any(report.totals.any() for report in reports)
        if is_begun and not any(report.tail_totals.any() for report in reports):
            return []
        return check_quantiles(self.quantiles).tolist()

    def _adopt(
        self,
        states: list[TableState],
        sums: TableState | None,
        params: dict[str, Any] | None = None,
    ) -> None:
        """Change all attributes in one step, which nothing can interrupt."""
        settled: dict[str, Any] = dict(params or {})
        if states:
            first, longest = states[0].settings, max(state.settings.horizon for state in states)
            settled |= {"conformity_score_": first.score.name, "sp_": first.sp}
            settled["horizon_"] = settled.get("horizon", self.horizon) or longest
            settled["columns_"] = {c: how for each in states for c, how in each.columns.items()}
            settled["pooling_"] = min(state.pooling for state in states)
        self.__dict__.update(settled, _states=states, _sums=sums)

    def _export(self) -> dict[str, Any]:
        return {
            "params": self.get_params(deep=False),
            "states": [state.export() for state in self._states],
            "sums": self._sums and self._sums.export(),
        }

    def _restore(self, state: dict[str, Any]) -> None:
        TableCalibrator.__init__(self, **state["params"])
        states = [TableState.restored(saved) for saved in state["states"]]
        self._adopt(states, state["sums"] and TableState.restored(state["sums"]))


def _run_here(
    states: list[TableState], params: dict[str, Any], y: Any, forecasts: Any
) -> tuple[list[TableState], Any, list[Any]]:
    y, whole = Table("y", y), Table("forecasts", forecasts)
    names = Names.of(params).for_tables(y.columns, whole.columns, params["covariates"])
    y, forecasts = find_keys(y, names), find_keys(whole, names)
    settle_ids(y, forecasts, names, [name for state in states for name in state.layout.ids])
    outlines = {table.name: [outline(table, names)] for table in (y, forecasts)}
    (state,), reading, _ = planned(states, params, names, outlines, split=False)
    state, bounds, added, sent = run_tables(state, params, names, reading, y, forecasts)
    return [state], with_rows(whole.with_columns(bounds, forecasts.numbering), added), [sent]
