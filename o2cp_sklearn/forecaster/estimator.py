"""The sktime estimator."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from ..calibration.explanation import check_level
from ..calibration.ids import SUMMED
from ..common.checks import check_coverage, check_flag, check_integer, check_known
from ..common.notices import quietly
from ..engine.bounds import warn_if_untracked
from ..engine.scores import score_named
from ..engine.settings import MAX_MEMORY_GIB
from ..methods import Method
from ..paths import BAND, TOTAL, Draws
from ..reports.diagnosis import diagnosis
from ..reports.door import Reporting
from ..reports.labelled import Labelled
from ..reports.ranking import ranking
from ..reports.rivals import comparison
from ..reports.totals import calibration_report
from ..sets import WholePathError
from .answers import outputs, report
from .answers.predictions import predict
from .answers.summed import with_totals_summed
from .entry_points import AllOrNothingForecaster, Coverage
from .frames import checked, join, split, unlabelled
from .guesses import Guesses
from .named_models import mapped, named, params_of_models, with_models_set
from .outer_pipelines import check_outer_pipelines
from .panel import CalibratedPanel
from .pipeline import as_conformal
from .plan import make_plan, resources

FRAMES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]


class ConformalMultiStepForecaster(Reporting, AllOrNothingForecaster):
    """Intervals that keep their coverage as a series drifts, around any sktime forecaster.

    `fit` warms the calibration up with a rolling backtest. `update` judges the intervals that have
    come due, adapts, and issues new ones. The wrapped model stays
    what it is: local, global or multivariate.

    Parameters
    ----------
    forecaster : sktime forecaster, or list of (str, sktime forecaster)
        The model to wrap. It is cloned, never changed. Those of a list are combined into one
        distribution, by weights that are learned as the outcomes come, and `predict` gives their
        weighted forecast. Their parameters go by name, as in `ets__trend`.
    method : {"cpid", "aci", "dtaci", "bci"} or Method, default="cpid"
        The rule that widens intervals after misses and narrows them after hits. It holds the
        long-run coverage of each level and step.
    objective : "pinball", Objective, callable or None, default="pinball"
        The cost by which the bounds are chosen, among all that keep that coverage. None takes the
        method's own.
    horizon : int, optional
        Steps calibrated. By default the largest step of the `fh` given to `fit`, or else 12, or
        as many as a short series allows.
    coverage : float or sequence of float, optional
        The levels to track. By default 0.1, 0.2, ..., 0.9, 0.95, 0.98 and 0.99. Others are
        interpolated.
    radius, context, kernel, n_neighbors, window : optional
        How the best bounds are searched for, as for `O2CPCalibrator`.
    sp : int, optional
        Seasonal period. By default that of the wrapped model, or else of the index.
    conformity_score : str, default="auto"
        By default each tail keeps its own rate, so an interval can leave out a biased forecast.
        "learned" gives intervals that hold the forecast, for error bars, and "absolute" symmetric
        ones. "scaled" divides errors by the wrapped model's own spread, and "euclidean" puts one
        ball around all columns of y.
    plain_errors : bool, default=False
        As for `O2CPCalibrator`.
    own_quantiles : bool, default=True
        Ask a wrapped model that has intervals for them, and trust them as far as they do well.
        False saves that time, and calibrates its point forecasts alone. If the model simulates its
        intervals, seed it, or results will not repeat.
    recenter : bool, default=False
        Move the forecast to the median of the learned distribution.
    support : (float or None, float or None), optional
        The values that y can take, such as (0, None). Bounds are clipped to it, and a value outside
        it counts as on the limit, with a warning.
    covariates : list of str, optional
        Columns of X that tell how hard a date will be: numbers, flags or categories, with gaps
        allowed. The wrapped model gets X as it would without them.
    whole_numbers : bool, default=False
        For counts: move the bounds inwards to integers. The point forecast is not rounded.
    whole_path : bool, default=False
        Also calibrate totals over the lead time and bands for the whole path, for
        `predict_total`, `predict_band` and `predict_paths`.
    lookback, max_memory : optional
        As for `O2CPCalibrator`.
    random_state : int, NumPy generator or None, default=0
        Seeds DtACI's draws and the sample paths.
    pooling : {"auto", "global", "local"}, default="auto"
        Whether the calibration learns from all series together, or from each alone. "auto" pools
        from ten series on. It never changes how the wrapped model is fitted.
    freq : str, pandas offset or int, optional
        The spacing of the index. By default its own, or else inferred.
    warmup : int or "full", optional
        Backtest cutoffs in `fit`, and 0 for none. By default, a model that is quick or can be
        replayed gets the later half of the data, up to 4,000 / H cutoffs, and any other a few fits.
        "full" gives every model the later half. Both stop at 500 cutoffs, and a pool needs fewer.
    stride : int, default=1
        Forecast from every so many rows, counted from the cutoff of `fit`, and from the last row of
        each `update`. For one forecast a day of hourly rows, 24.
    refit_every : "auto", int or None, default="auto"
        Fit a fresh clone once so many rows have come, and hold its parameters in between. With
        None, `update` never refits. "auto" refits at every cutoff, except in the warm-up.
    max_train_size : int, optional
        The latest rows kept for refitting. By default all.
    memory : str, path or joblib.Memory, optional
        Caches backtests, so that a search over calibration settings runs each one once.
    n_jobs : int, optional
        Processes for the backtest.
    verbose : bool, optional
        Whether long work shows a progress bar. By default, only on a terminal or in a notebook.

    Attributes
    ----------
    horizon_ : int
        The steps calibrated.
    pooling_, conformity_score_ : str
        What "auto" was settled to.
    replay_ : str
        "replayed" if forecasts between fits came from the fast replay, or "not replayed: " and why.
    forecaster_ : sktime forecaster or None
        The wrapped model at the cutoff; None when there are several.
    forecasters_ : list of (str, sktime forecaster or None)
        The same for each model of a list.

    Examples
    --------
    >>> from o2cp_sklearn import ConformalMultiStepForecaster
    >>> from sktime.datasets import load_airline
    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> y = load_airline()
    >>> model = ConformalMultiStepForecaster(NaiveForecaster(sp=12))
    >>> model = model.fit(y[:-12], fh=[1, 2, 3])
    >>> model.predict_interval(coverage=[0.8, 0.9]).shape
    (3, 4)
    >>> model.update(y[-12:]).predict().index[0]
    Period('1961-01', 'M')
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "the o2cp-sklearn developers",
        "maintainers": "the o2cp-sklearn developers",
        # Panels are split here: sktime's own broadcasting matches series by position.
        "y_inner_mtype": FRAMES,
        "X_inner_mtype": FRAMES,
        "capability:multivariate": True,
        "capability:pred_int": True,
        "capability:pred_int:insample": False,
        "capability:insample": False,
        "capability:update": True,
        "capability:pretrain": True,
        "capability:missing_values": True,  # checked per series, with advice
        "capability:random_state": True,
        "property:randomness": "derandomized",
        "requires-fh-in-fit": False,
        "X-y-must-have-same-index": False,
    }

    def __init__(
        self,
        forecaster: BaseForecaster | Sequence[tuple[str, BaseForecaster]],
        *,
        method: str | Method = "cpid",
        objective: str | Callable[..., Any] | None = "pinball",
        horizon: int | None = None,
        coverage: Coverage | None = None,
        radius: float | None = None,
        context: str | Callable[..., Any] = "auto",
        kernel: str | Callable[..., Any] = "gaussian",
        n_neighbors: int = 100,
        window: int = 2000,
        sp: int | None = None,
        conformity_score: str = "auto",
        plain_errors: bool = False,
        own_quantiles: bool = True,
        recenter: bool = False,
        support: tuple[float | None, float | None] | None = None,
        covariates: Sequence[Any] | None = None,
        whole_numbers: bool = False,
        whole_path: bool = False,
        lookback: int | None = None,
        max_memory: float = MAX_MEMORY_GIB,
        random_state: Any = 0,
        pooling: str = "auto",
        freq: Any = None,
        warmup: int | str | None = None,
        stride: int = 1,
        refit_every: int | str | None = "auto",
        max_train_size: int | None = None,
        memory: Any = None,
        n_jobs: int | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.forecaster = forecaster
        self.method = method
        self.objective = objective
        self.horizon = horizon
        self.coverage = coverage
        self.radius = radius
        self.context = context
        self.kernel = kernel
        self.n_neighbors = n_neighbors
        self.window = window
        self.sp = sp
        self.conformity_score = conformity_score
        self.plain_errors = plain_errors
        self.own_quantiles = own_quantiles
        self.recenter = recenter
        self.support = support
        self.covariates = covariates
        self.whole_numbers = whole_numbers
        self.whole_path = whole_path
        self.lookback = lookback
        self.max_memory = max_memory
        self.random_state = random_state
        self.pooling = pooling
        self.freq = freq
        self.warmup = warmup
        self.stride = stride
        self.refit_every = refit_every
        self.max_train_size = max_train_size
        self.memory = memory
        self.n_jobs = n_jobs
        self.verbose = verbose
        super().__init__()

    def __dynamic_tags__(self) -> None:
        models = [each for _, each in named(self.forecaster) if isinstance(each, BaseForecaster)]
        with_X = [model for model in models if model.get_tag("capability:exogenous")]
        only_covariates = self.covariates is not None and not with_X
        for name in ("exogenous", "categorical_in_X", "non_contiguous_X") if models else ():
            tag = f"capability:{name}"
            self.set_tags(**{tag: only_covariates or all(m.get_tag(tag) for m in with_X or models)})

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters. If `deep`, those of each model in a list come under its name.

        Returns
        -------
        dict
        """
        return (params_of_models(self.forecaster) if deep else {}) | super().get_params(deep)

    def set_params(self, **params: Any) -> Self:
        """Set parameters, and start afresh. Those of a model in a list go by its name.

        Returns
        -------
        self

        Examples
        --------
        >>> from sktime.forecasting.naive import NaiveForecaster
        >>> model = ConformalMultiStepForecaster([("last", NaiveForecaster())])
        >>> model.set_params(last__sp=12).get_params()["last__sp"]
        12
        """
        return super().set_params(**with_models_set(self.get_params(deep=False), params))

    def __mul__(self, other: Any) -> Any:
        return as_conformal(super().__mul__(other))

    def __rmul__(self, other: Any) -> Any:
        return as_conformal(super().__rmul__(other))

    def forget(self, ids: Any) -> Self:
        """Drop series of a panel for good. What they have taught their pool stays.

        A wrapped model that serves all series is fitted again without them.

        Parameters
        ----------
        ids : one label or a list of them
            In a hierarchy, a label is a tuple. If one comes again, it starts anew.

        Returns
        -------
        self

        Examples
        --------
        >>> from sktime.forecasting.naive import NaiveForecaster
        >>> y = pd.DataFrame({"a": np.sin(range(30)), "b": np.cos(range(30))}).unstack()
        >>> model = ConformalMultiStepForecaster(NaiveForecaster()).fit(y.to_frame("y"), fh=1)
        >>> model.forget("a").predict_interval().index.tolist()
        [('b', 30)]
        """
        self.check_is_fitted()
        known = {i[0] if len(i) == 1 else i: i for i in self._panel.calendars if i}
        instances = {known[name] for name in check_known("series", ids, set(known))}
        if not (self._panel.calendars.keys() - instances) & {key[0] for key in self._panel.feeds}:
            raise ValueError("forget cannot drop every series that has a forecast. Call fit anew.")
        if instances:
            with self._undoing():
                self._adopt(quietly(self._panel.without, instances)[0])
        return self

    def update_predict_interval(
        self, y: Any, X: Any = None, coverage: Coverage = 0.9
    ) -> pd.DataFrame:
        """Call `update` on a test set, and return each interval beside the outcome it aimed at.

        Parameters
        ----------
        y, X : time series in a sktime format
            As for `update`.
        coverage : float or sequence of float, default=0.9

        Returns
        -------
        pd.DataFrame
            A row for each new row of y, level and step, for the intervals issued since `fit`. The
            columns are a panel's labels, then `variable`, `cutoff`, `time`, `step`, `level`,
            `forecast`, `lower`, `upper`, `y`, `covered` (missing where y is), and, as in
            `PredictionSets`, `extrapolated`, `radius`, `narrowest`, `nominal` and `widest`.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from sktime.forecasting.naive import NaiveForecaster
        >>> y = load_airline()
        >>> model = ConformalMultiStepForecaster(NaiveForecaster()).fit(y[:-12], fh=[1, 2])
        >>> model.update_predict_interval(y[-12:]).groupby("step").size().tolist()
        [12, 11]
        """
        self.check_is_fitted()
        levels = check_coverage(coverage)
        warn_if_untracked(levels, self._panel.settings().coverage)
        with self._all_or_nothing():
            X, y, *_ = self._check_X_y(X=X, y=y)
            self._update_y_X(y, X)
            judged = self._feed(y, X, every_cutoff=True)
            if not judged:
                raise ValueError(f"y has no row after the cutoff, {self.cutoff[0]}.")
            return report.issued_frame(self._panel, judged, levels)

    def predict_region(
        self, fh: Any = None, X: Any = None, coverage: Coverage = 0.9
    ) -> pd.DataFrame:
        """Return the balls around a vector forecast, for `conformity_score="euclidean"`.

        Parameters
        ----------
        fh, X, coverage
            As for `predict_interval`.

        Returns
        -------
        pd.DataFrame
            A row per step. `["center"]` has y's columns, and `["radius"]` one per level.

        Examples
        --------
        >>> from sktime.forecasting.trend import TrendForecaster
        >>> y = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)), columns=["x", "z"])
        >>> model = ConformalMultiStepForecaster(TrendForecaster(), conformity_score="euclidean")
        >>> model.fit(y, fh=[1, 2]).predict_region().columns.tolist()
        [('center', 'x'), ('center', 'z'), ('radius', 0.9)]
        """
        self.check_is_fitted()
        if not score_named(self.conformity_score).vector:
            raise ValueError(
                "predict_region needs conformity_score='euclidean', got "
                f"{self.conformity_score!r}. Use predict_interval."
            )
        levels = check_coverage(coverage)
        columns = [("center", name) for name in self._panel.plan.columns]
        columns += [("radius", level) for level in levels.tolist()]
        table = partial(outputs.region, coverage=levels)
        return self._frame(fh, X, pd.MultiIndex.from_tuples(columns), table)

    def predict_total(
        self, fh: Any = None, X: Any = None, coverage: Coverage = 0.9
    ) -> pd.DataFrame:
        """Return, at each step h, an interval for the sum of steps 1 to h.

        It needs `whole_path=True`. A missing outcome leaves the totals that include it unjudged.

        Parameters
        ----------
        fh, X, coverage
            As for `predict_interval`. The levels must be tracked ones.

        Returns
        -------
        pd.DataFrame
            In the format of `predict_interval`.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from sktime.forecasting.naive import NaiveForecaster
        >>> model = ConformalMultiStepForecaster(NaiveForecaster(sp=12), whole_path=True)
        >>> model = model.fit(load_airline(), fh=[1, 2, 3])
        >>> model.predict_total().shape, model.predict_band().shape, model.predict_paths(5).shape
        ((3, 2), (3, 2), (3, 5))
        """
        return self._bounds(TOTAL, fh, X, coverage)

    def predict_band(self, fh: Any = None, X: Any = None, coverage: Coverage = 0.9) -> pd.DataFrame:
        """Return bounds that hold all `horizon_` steps at once; `fh` only selects rows.

        It needs `whole_path=True`. A band always contains the intervals of its level.

        Parameters
        ----------
        fh, X, coverage
            As for `predict_total`, which has an example.

        Returns
        -------
        pd.DataFrame
            In the format of `predict_interval`.
        """
        return self._bounds(BAND, fh, X, coverage)

    def predict_paths(
        self, n_paths: int = 1000, fh: Any = None, X: Any = None, *, independent: bool = False
    ) -> pd.DataFrame:
        """Draw futures whose steps move together as past errors did, and agree with the intervals.

        Path k of every series and column follows one past cutoff, so paths can be summed. Around
        a reconciler, the paths of each total are the sums of its members'.

        Parameters
        ----------
        n_paths : int, default=1000
        fh, X
            As for `predict_total`, which has an example.
        independent : bool, default=False
            Draw each series and column on its own. Sums of such paths are usually too narrow.

        Returns
        -------
        pd.DataFrame
            A row per step, and columns (variable, path).
        """
        variables = self._variables()
        columns = outputs.columns(variables, range(check_integer("n_paths", n_paths)))
        groups = self._panel.groups
        pools = {key: each.paths for key in groups for each in groups[key].state.paths.values()}
        copies = 2 * sum(len(group.members) for group in groups.values())
        independent = check_flag("independent", independent)
        draws = Draws(pools, self._panel.settings(), n_paths, copies, independent)
        paths = self._frame(fh, X, columns, partial(outputs.paths, draws=draws))
        if not any(SUMMED in instance for instance in self._panel.instances()):
            return paths
        forecasts = quietly(self._frame, fh, X, variables, lambda series: series.forecast)[0]
        return with_totals_summed(paths, forecasts)

    def calibration_report(self, since: Any = None, by: Any = None) -> pd.DataFrame:
        """Return how the intervals have done so far.

        Parameters
        ----------
        since, by : optional
            As for `TableCalibrator.calibration_report`. `by` names levels of the index, or
            covariates.

        Returns
        -------
        pd.DataFrame
            A row per series, `variable`, `phase`, `level` and `step`. The phase is "warmup" for
            intervals of the backtest and "live" for those issued since. The other columns are
            `count`, and the means `coverage`, `width`, `interval_score` and `extrapolated`.
            `whole_path` adds `total_count`, `total_coverage`, `band_count` and `band_coverage`.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from sktime.forecasting.naive import NaiveForecaster
        >>> y = load_airline()
        >>> model = ConformalMultiStepForecaster(NaiveForecaster()).fit(y[:-12], fh=[1, 2])
        >>> report = model.update(y[-12:]).calibration_report()
        >>> report.query("phase == 'live' and level == 0.9")["count"].tolist()
        [12, 11]
        """
        return calibration_report(self._fitted_and_labelled(), since, by)

    def diagnose(self) -> pd.DataFrame:
        """Return which series are not working, worst first.

        Returns
        -------
        pd.DataFrame
            A row per series and `variable`, with the columns of `TableCalibrator.diagnose`. The
            warm-up counts too.

        Examples
        --------
        >>> from sktime.forecasting.naive import NaiveForecaster
        >>> noise = np.random.default_rng(0).normal(size=75) * np.repeat([1, 5], [60, 15])
        >>> model = ConformalMultiStepForecaster(NaiveForecaster("mean"), horizon=2)
        >>> model.fit(noise[:60]).diagnose()["status"].item()
        'ok'
        >>> model.update(noise[60:]).diagnose()["status"].item()
        'errors have grown'
        """
        return diagnosis(self._fitted_and_labelled())

    def compare(self) -> pd.DataFrame:
        """Return how the intervals have done beside split conformal, and beside the model's own.

        Returns
        -------
        pd.DataFrame
            A row per `rival` and `level`, with the columns of `TableCalibrator.compare`. The
            warm-up counts too. The model's own intervals count where it gave them.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from sktime.forecasting.naive import NaiveForecaster
        >>> model = ConformalMultiStepForecaster(NaiveForecaster(), coverage=0.9)
        >>> model.fit(load_airline(), fh=[1, 2]).compare()["rival"].tolist()
        ['split', 'own']
        """
        return comparison(self._fitted_and_labelled())

    def compare_models(self) -> pd.DataFrame:
        """Return the ranking of a list's models and of their combination, best first.

        Returns
        -------
        pd.DataFrame
            A row per `model`, with the columns of `TableCalibrator.compare_models`. The warm-up
            counts too, at the cutoffs that all models have.

        Examples
        --------
        >>> from sktime.forecasting.naive import NaiveForecaster
        >>> models = [("mean", NaiveForecaster("mean")), ("last", NaiveForecaster())]
        >>> y = np.random.default_rng(0).normal(size=100)
        >>> model = ConformalMultiStepForecaster(models, own_quantiles=False).fit(y, fh=[1, 2])
        >>> model.compare_models().set_index("model")["weight"].idxmax()
        'mean'
        """
        return ranking(self._fitted_and_labelled())

    def explain(self, coverage: float = 0.9, X: Any = None) -> pd.DataFrame:
        """Return why each interval from the cutoff is as wide as it is.

        Parameters
        ----------
        coverage : float, default=0.9
        X : time series in a sktime format, optional
            The future rows, as for `predict_interval`. Only the steps that it reaches get a row.

        Returns
        -------
        pd.DataFrame
            A panel's labels, then `variable`, `time`, `step`, and the other columns of
            `TableCalibrator.explain`.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from sktime.forecasting.naive import NaiveForecaster
        >>> model = ConformalMultiStepForecaster(NaiveForecaster()).fit(load_airline(), fh=[1, 2])
        >>> np.allclose(model.explain()[["width"]], np.diff(model.predict_interval()))
        True
        """
        self.check_is_fitted()
        level = check_level(coverage, self._panel.settings())
        with self._undoing():
            return report.explanation_frame(self._panel, level, self._check_X(X)[0])

    def past_errors(self) -> pd.DataFrame:
        """Return a copy of the errors that the intervals rest on, those of the warm-up included.

        Returns
        -------
        pd.DataFrame
            A panel's labels, then `variable`, `cutoff`, `time`, `step` and `error`, which is the
            outcome less the centre of its interval.

        Examples
        --------
        >>> from sktime.forecasting.naive import NaiveForecaster
        >>> model = ConformalMultiStepForecaster(NaiveForecaster(), warmup=3)
        >>> model.fit(pd.Series([0.0, 1, 3, 6, 10]), fh=1).past_errors()["error"].tolist()
        [2.0, 3.0, 4.0]
        """
        self.check_is_fitted()
        return report.errors_frame(self._panel)

    def _labelled(self) -> Labelled:
        return report.labelled(self._panel) if self.is_fitted else Labelled([])

    def _fitted_and_labelled(self) -> Labelled:
        self.check_is_fitted()
        return self._labelled()

    def _pretrain(self, y: pd.DataFrame, X: pd.DataFrame | None = None, fh: Any = None) -> Self:
        so_far = getattr(self, "pretrained_", self.forecaster)
        self.pretrained_ = mapped(so_far, lambda model: model.clone().pretrain(y, X, fh))
        return self

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: ForecastingHorizon | None) -> Self:
        check_outer_pipelines(self)
        params = self.get_params(deep=False)
        params["forecaster"] = getattr(self, "pretrained_", self.forecaster)
        self._panel = CalibratedPanel.blank(*make_plan(params, y, X, fh), X)
        self._guesses = Guesses({})
        self._feed(y, X)
        return self

    def _update(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> Self:
        self._feed(y, X, update_params=update_params)
        return self

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.DataFrame:
        plan = self._panel.plan
        # The weights of a list follow the models' intervals, and so the covariates too.
        return self._shown(fh, X, plan.columns, outputs.point, self.recenter or plan.combines)

    def _predict_interval(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, coverage: list[float]
    ) -> pd.DataFrame:
        columns = outputs.columns(self._panel.plan.columns, coverage, ["lower", "upper"])
        return self._shown(fh, X, columns, partial(outputs.interval, coverage=np.array(coverage)))

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, alpha: list[float]
    ) -> pd.DataFrame:
        columns = outputs.columns(self._panel.plan.columns, alpha)
        return self._shown(fh, X, columns, partial(outputs.quantiles, alpha=np.array(alpha)))

    def _predict_var(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None = None, cov: bool = False
    ) -> pd.DataFrame:
        if cov:
            raise NotImplementedError("Steps are calibrated one by one, so cov must be False.")
        return self._shown(fh, X, self._panel.plan.columns, outputs.variance)

    def _predict_proba(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, marginal: bool = True
    ) -> Any:
        variables, settings = self._panel.plan.columns, self._panel.settings()
        columns = outputs.columns(variables, [*outputs.knot_scores(settings), "anchor"])
        return outputs.distribution(self._shown(fh, X, columns, outputs.knots), variables, settings)

    def _shown(self, fh: ForecastingHorizon, X: pd.DataFrame | None, *table: Any) -> pd.DataFrame:
        """Every prediction ends here, so that it is judged with the X that it was made with."""
        frame = predict(self._panel, fh, X, *table)
        self._guesses.note(self._panel, X)
        return frame

    def _bounds(self, kind: int, fh: Any, X: Any, coverage: Coverage) -> pd.DataFrame:
        check_coverage(coverage)
        levels = np.ravel(coverage)
        columns = outputs.columns(self._variables(), levels.tolist(), ["lower", "upper"])
        return self._frame(fh, X, columns, partial(outputs.whole_path, kind=kind, coverage=levels))

    def _variables(self) -> pd.Index:
        self.check_is_fitted()
        if not self._panel.plan.params["whole_path"]:
            raise WholePathError
        return self._panel.plan.columns

    def _frame(self, fh: Any, X: Any, columns: pd.Index, values: Any) -> pd.DataFrame:
        """Predict for a method that sktime does not have."""
        with self._undoing():
            fh, (X, _) = self._check_fh(fh, pred_int=True), self._check_X(X)
            return self._shown(fh, X, columns, values)

    def _feed(self, y: pd.DataFrame, X: pd.DataFrame | None, **options: bool) -> Any:
        plan, numbers = self._panel.plan, list(range(y.shape[1]))
        unnamed = (
            self._y_metadata["mtype"] in ("pd.Series", "numpy3D") or y.columns.tolist() == numbers
        )
        if unnamed and y.shape[1] == len(plan.columns) and set(y.columns) != set(plan.columns):
            y = y.set_axis(plan.columns, axis=1)
        tools = resources(self.get_params(deep=False))
        panel, judged = self._panel.update(
            y, X, self._guesses.rows, tools, self.get_config(), **options
        )
        self._adopt(panel, X)
        return judged

    def _adopt(self, panel: CalibratedPanel, X: pd.DataFrame | None = None) -> None:
        self._guesses = self._guesses.after(self._panel, panel, X)
        self._panel = panel
        self._set_cutoff(panel.cutoff())
        self.horizon_, self.pooling_ = panel.plan.params["horizon"], panel.plan.pooling
        self.conformity_score_ = panel.settings().score.name
        self.replay_ = panel.replay_status()
        fitted = [(name, model.fitted()) for name, model in panel.models.items()]
        self.forecaster_ = None if panel.plan.combines else fitted[0][1]
        if panel.plan.combines:
            self.forecasters_ = fitted

    def _numbered_on(self, given: Any, frame: pd.DataFrame | None) -> pd.DataFrame | None:
        """If rows were `given` with no index, label their `frame` to follow each series' cutoff."""
        if not (self.is_fitted and unlabelled(given)):
            return frame
        panel, parts = self._panel, split(frame)
        for i in parts.keys() & panel.calendars.keys():
            parts[i] = parts[i].set_axis(panel.calendar(i).span(panel.last(i) + 1, len(parts[i])))
        return join(parts, panel.plan.names[:-1]) if parts else None

    def _check_X_y(self, X: Any = None, y: Any = None, **options: Any) -> Any:
        X_frame, y_frame, *rest = super()._check_X_y(checked("X", X), checked("y", y), **options)
        if y is not None and self._y_metadata["mtype"] not in ("pd.Series", *FRAMES):
            X_frame, y_frame = checked("X", X_frame), checked("y", y_frame)
        return self._numbered_on(X, X_frame), self._numbered_on(y, y_frame), *rest

    def _export(self) -> dict[str, Any]:
        attributes = vars(self).copy()
        panel = attributes.pop("_panel", None)
        guesses = attributes.pop("_guesses", Guesses({})).rows.copy()
        return {"attributes": attributes, "panel": panel and panel.export(), "guesses": guesses}

    def _restore(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state["attributes"])
        if state["panel"] is not None:
            self._panel = CalibratedPanel.restored(state["panel"])
            self._guesses = Guesses(state["guesses"])
            self.replay_ = self._panel.replay_status()

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return small settings for sktime's `check_estimator`."""
        from sktime.forecasting.compose import YfromX
        from sktime.forecasting.naive import NaiveForecaster

        from ..objectives import Pinball

        common = {"horizon": 5, "warmup": 5, "n_neighbors": 1, "own_quantiles": False}
        return [
            {"forecaster": NaiveForecaster("mean"), "pooling": "global", **common},
            {
                "forecaster": YfromX.create_test_instance(),
                "method": "dtaci",
                "objective": Pinball(penalty=0.02),
                "conformity_score": "learned",
                **common,
            },
        ]
