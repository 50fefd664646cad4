"""The sktime estimator."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from ..common.checks import check_coverage
from ..engine.saving import FORMAT_VERSION, check_format
from ..engine.settings import with_parts_to_tune
from ..methods import Method
from ..sets import warn_if_untracked
from . import outputs
from .frames import checked
from .options import check_options, resources, start_track
from .panel import Fleet, Key
from .report import report_frame

FRAMES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]
Coverage = float | Sequence[float]


class ConformalMultiStepForecaster(BaseForecaster):
    """Intervals that keep their coverage as a series drifts, around any sktime forecaster.

    `fit` warms the calibration up with a rolling backtest. `update` judges the intervals that have
    come due, adapts, and issues new ones. Predicting changes nothing. Each series of a panel, and
    each column, is calibrated on its own.

    Parameters
    ----------
    forecaster : sktime forecaster
        The model to wrap. It is cloned, never changed.
    method : {"cpid", "aci", "dtaci"} or Method, default="cpid"
        Layer one, which holds the long-run coverage of each level and step.
    objective : "pinball", Objective, callable or None, default="pinball"
        What layer two minimises. None runs the method alone.
    horizon : int, optional
        Steps calibrated. By default the largest step of the `fh` given to `fit`, or else 12, or
        as many as a short series allows.
    coverage : float or sequence of float, optional
        The levels to track. By default 0.1, 0.2, ..., 0.9, 0.95, 0.98 and 0.99. Others are
        interpolated.
    radius, context, kernel, n_neighbors, window : optional
        Layer two's search, as for `O2CPCalibrator`.
    sp : int, optional
        Seasonal period. By default that of the wrapped model, or else of the index.
    conformity_score : {"absolute", "signed", "scaled", "euclidean"}, default="absolute"
        "signed" calibrates each tail on its own. "scaled" divides errors by the wrapped model's
        own spread. "euclidean" puts one ball around all columns of y.
    recenter : bool, default=False
        Correct the forecast by its predicted error.
    support : (float or None, float or None), optional
        The values that y can take, such as (0, None). Bounds are clipped to it.
    random_state : int, NumPy generator or None, default=0
        Seeds DtACI's draws.
    warmup : int, optional
        Backtest origins in `fit`. By default the later half of the data and at most 500; more
        when the data are short or the horizon is long.
    refit_every : int or None, default=1
        Fit a fresh clone every so many rows, and use its own `update` in between. With None,
        `update` never refits.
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
        The steps calibrated; in a panel, the fewest of any series.
    forecaster_ : sktime forecaster or None
        The wrapped model at the cutoff; None when there are several series.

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
        "capability:missing_values": True,  # checked per series, with advice
        "capability:random_state": True,
        "property:randomness": "derandomized",
        "requires-fh-in-fit": False,
        "X-y-must-have-same-index": False,
    }

    def __init__(
        self,
        forecaster: BaseForecaster,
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
        conformity_score: str = "absolute",
        recenter: bool = False,
        support: tuple[float | None, float | None] | None = None,
        random_state: Any = 0,
        warmup: int | None = None,
        refit_every: int | None = 1,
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
        self.recenter = recenter
        self.support = support
        self.random_state = random_state
        self.warmup = warmup
        self.refit_every = refit_every
        self.max_train_size = max_train_size
        self.memory = memory
        self.n_jobs = n_jobs
        self.verbose = verbose
        super().__init__()

    def __dynamic_tags__(self) -> None:
        if isinstance(self.forecaster, BaseForecaster):
            names = ("exogenous", "categorical_in_X", "non_contiguous_X")
            self.clone_tags(self.forecaster, [f"capability:{name}" for name in names])

    def set_params(self, **params: Any) -> Self:
        """Set parameters. `method__...` and `objective__...` also work where those are names.

        Returns
        -------
        self
        """
        return super().set_params(**with_parts_to_tune(self, params))

    def update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        """Judge the intervals that the new rows resolve, adapt, and issue new ones.

        If it fails, the model is as it was before.

        Parameters
        ----------
        y : time series in a sktime format
            Rows after the cutoff are taken one by one. Earlier ones only revise the history that
            the wrapped model is refitted on. A NumPy array is taken to follow the cutoff.
        X : time series in a sktime format, optional
            Rows for y, and any future rows that are known.
        update_params : bool, default=True
            If False, the wrapped model is never refitted. The intervals adapt either way.

        Returns
        -------
        self
        """
        with self._all_or_nothing():
            return super().update(y, X, update_params)

    def update_predict(
        self,
        y: Any,
        cv: Any = None,
        X: Any = None,
        update_params: bool = True,
        reset_forecaster: bool = True,
    ) -> pd.Series | pd.DataFrame:
        """Return the point forecasts from a walk through `y`, as any sktime forecaster does.

        For the intervals, use `update_predict_interval`. If it fails, the model is as it was.

        Returns
        -------
        pd.Series or pd.DataFrame
        """
        with self._all_or_nothing():
            if isinstance(y, np.ndarray):  # sktime can tabulate only pandas objects
                X, y, *_ = self._check_X_y(X=X, y=y)
            return super().update_predict(y, cv, X, update_params, reset_forecaster)

    def update_predict_single(
        self, y: Any = None, fh: Any = None, X: Any = None, update_params: bool = True
    ) -> Any:
        """Call `update`, then `predict`, with an X that covers both.

        Returns
        -------
        time series in the format of y
        """
        with self._all_or_nothing():
            self.update(y, X, update_params)
            return self.predict(fh, X[len(y) :] if isinstance(X, np.ndarray) else X)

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
        warn_if_untracked(levels, next(iter(self._fleet.tracks.values())).settings.coverage)
        with self._all_or_nothing():
            X, y, *_ = self._check_X_y(X=X, y=y)
            self._update_y_X(y, X)
            tables = self._feed(y, X, update_params=True, coverage=levels)
            if not tables:
                raise ValueError(f"y has no row after the cutoff, {self.cutoff[0]}.")
            return self._fleet.stack(tables)

    def predict_interval(
        self, fh: Any = None, X: Any = None, coverage: Coverage = 0.9
    ) -> pd.DataFrame:
        """Return the intervals issued at the cutoff.

        Parameters
        ----------
        fh : int, list or ForecastingHorizon, optional
            Steps from 1 to `horizon_`. By default the last `fh` given.
        X : time series in a sktime format, optional
            Future rows, unless `fit` or `update` has had them.
        coverage : float or list of float, default=0.9

        Returns
        -------
        pd.DataFrame
            A row per step, and columns (variable, coverage, "lower" or "upper").
        """
        check_coverage(coverage)
        return super().predict_interval(fh, X, np.ravel(coverage).tolist())

    def predict_quantiles(self, fh: Any = None, X: Any = None, alpha: Any = None) -> pd.DataFrame:
        """Return the bounds of the central intervals as quantiles.

        On skewed errors, one bound alone is calibrated only with `conformity_score="signed"`.

        Parameters
        ----------
        fh, X
            As for `predict_interval`.
        alpha : float or list of float, default=[0.05, 0.95]

        Returns
        -------
        pd.DataFrame
            A row per step, and columns (variable, alpha).
        """
        if alpha is not None:
            check_coverage(alpha, "alpha")
            alpha = np.ravel(alpha).tolist()
        return super().predict_quantiles(fh, X, alpha)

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
        if self.conformity_score != "euclidean":
            raise ValueError(
                "predict_region needs conformity_score='euclidean', got "
                f"{self.conformity_score!r}. Use predict_interval."
            )
        levels = check_coverage(coverage)
        columns = [("center", name) for name in self._fleet.columns]
        columns += [("radius", level) for level in levels.tolist()]
        fh, (X, _) = self._check_fh(fh, pred_int=True), self._check_X(X)
        table = partial(outputs.region, coverage=levels)
        return self._fleet.predict(fh, X, pd.MultiIndex.from_tuples(columns), table)

    def calibration_report(self) -> pd.DataFrame:
        """Return how the intervals have done so far.

        Returns
        -------
        pd.DataFrame
            A row per series, `variable`, `phase`, `level` and `step`. The phase is "warmup" for
            intervals of the backtest and "live" for those issued since. The other columns are
            `count`, and the means `coverage`, `width`, `interval_score` and `extrapolated`.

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
        self.check_is_fitted()
        tables = {}
        for key, track in self._fleet.tracks.items():
            tables[key] = report_frame(track.totals, track.settings.coverage)
            name = ", ".join(map(str, key[1])) if len(key[1]) > 1 else key[1][0]
            tables[key].insert(0, "variable", name)
        return self._fleet.stack(tables)

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: ForecastingHorizon | None) -> Self:
        params = self.get_params(deep=False)
        check_options(params)
        together, start = self.conformity_score == "euclidean", partial(start_track, params, fh)
        self._adopt(Fleet.fit(y, X, together, start, resources(params), self.get_config()))
        return self

    def _update(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> Self:
        self._feed(y, X, update_params=update_params)
        return self

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.DataFrame:
        return self._fleet.predict(fh, X, self._fleet.columns, outputs.point)

    def _predict_interval(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, coverage: list[float]
    ) -> pd.DataFrame:
        columns = outputs.columns(self._fleet.columns, coverage, ["lower", "upper"])
        return self._fleet.predict(
            fh, X, columns, partial(outputs.interval, coverage=np.array(coverage))
        )

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, alpha: list[float]
    ) -> pd.DataFrame:
        columns = outputs.columns(self._fleet.columns, alpha)
        return self._fleet.predict(
            fh, X, columns, partial(outputs.quantiles, alpha=np.array(alpha))
        )

    def _predict_var(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None = None, cov: bool = False
    ) -> pd.DataFrame:
        if cov:
            raise NotImplementedError("Steps are calibrated one by one, so cov must be False.")
        return self._fleet.predict(fh, X, self._fleet.columns, outputs.variance)

    def _predict_proba(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, marginal: bool = True
    ) -> Any:
        columns = outputs.columns(self._fleet.columns, range(len(outputs.PROBABILITIES)))
        return outputs.distribution(
            self._fleet.predict(fh, X, columns, outputs.atoms), self._fleet.columns
        )

    def _feed(
        self, y: pd.DataFrame, X: pd.DataFrame | None, **options: Any
    ) -> dict[Key, pd.DataFrame]:
        fleet, numbers = self._fleet, list(range(y.shape[1]))
        unnamed = (
            self._y_metadata["mtype"] in ("pd.Series", "numpy3D") or y.columns.tolist() == numbers
        )
        if unnamed and y.shape[1] == len(fleet.columns) and set(y.columns) != set(fleet.columns):
            y = y.set_axis(fleet.columns, axis=1)
        tools = resources(self.get_params(deep=False))
        fleet, tables = fleet.update(y, X, tools, self.get_config(), **options)
        self._adopt(fleet)
        return tables

    def _adopt(self, fleet: Fleet) -> None:
        tracks = list(fleet.tracks.values())
        self._fleet = fleet
        self._set_cutoff(fleet.cutoff())
        self.horizon_ = min(track.wrapped.horizon for track in tracks)
        self.forecaster_ = tracks[0].model if len(tracks) == 1 else None

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Undo a failed update. Either way, go on predicting in the format that `fit` saw."""
        self.check_is_fitted()
        before = self.__dict__.copy()
        before["_converter_store_y"] = before["_converter_store_y"].copy()
        try:
            yield
        except BaseException:
            self.__dict__.update(before)
            raise
        self._y_metadata = before["_y_metadata"]
        self._converter_store_y = before["_converter_store_y"]

    def _check_X_y(self, X: Any = None, y: Any = None, **options: Any) -> Any:
        X_frame, y_frame, *rest = super()._check_X_y(checked("X", X), checked("y", y), **options)
        if y is not None and self._y_metadata["mtype"] not in ("pd.Series", *FRAMES):
            X_frame, y_frame = checked("X", X_frame), checked("y", y_frame)
        if self.is_fitted and isinstance(X, np.ndarray):
            X_frame = self._fleet.numbered_on(X_frame)
        if self.is_fitted and isinstance(y, np.ndarray):
            y_frame = self._fleet.numbered_on(y_frame)
        return X_frame, y_frame, *rest

    def __getstate__(self) -> dict[str, Any]:
        attributes = vars(self).copy()
        fleet = attributes.pop("_fleet", None)
        return {
            "format_version": FORMAT_VERSION,
            "attributes": attributes,
            "fleet": fleet.export() if fleet else None,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format(state)
        self.__dict__.update(state["attributes"])
        if state["fleet"] is not None:
            self._fleet = Fleet.restored(state["fleet"])

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return small settings for sktime's `check_estimator`."""
        from sktime.forecasting.compose import YfromX
        from sktime.forecasting.naive import NaiveForecaster

        from ..objectives import Pinball

        common = {"horizon": 5, "warmup": 6, "n_neighbors": 1}
        return [
            {"forecaster": NaiveForecaster("mean"), **common},
            {
                "forecaster": YfromX.create_test_instance(),
                "method": "dtaci",
                "objective": Pinball(penalty=0.02),
                "conformity_score": "signed",
                **common,
            },
        ]
