"""`O2CPCalibrator`: intervals around forecasts that come as arrays."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .calibration.calibration import Calibration
from .calibration.explanation import check_level, explanation, joined_explanations
from .calibration.limits import Job, check_memory
from .calibration.reconfigurable import Reconfigurable, changed_settings
from .calibration.silence import Feeds
from .calibration.state import State
from .common.arrays import HUGE, NEVER, Array
from .common.batch import Batch, Cutoffs, Outcomes, per_cutoff
from .common.checks import check_coverage, check_floats
from .common.covariates import GAP, categories_in, encode_array
from .distribution.own import given_intervals, own_quantiles, spread_of
from .engine.bounds import by_cutoff, prediction_sets, select
from .engine.settings import MAX_MEMORY_GIB, settings_of
from .methods import Method
from .paths import Draws, path_bounds
from .reports.diagnosis import diagnosis
from .reports.door import Reporting
from .reports.labelled import Labelled, Part
from .reports.rivals import comparison
from .reports.totals import calibration_report
from .sets import PredictionSets, WholePathError, WholePathSets


class O2CPCalibrator(Reconfigurable, Reporting):
    """Online prediction sets for every step of a multi-step forecast.

    Parameters
    ----------
    horizon : int
        H, the number of steps in each forecast.
    method : {"cpid", "aci", "dtaci", "bci"} or Method, default="cpid"
        The rule that widens sets after misses and narrows them after hits. It holds the long-run
        coverage of each level and step.
    objective : "pinball", Objective, callable or None, default="pinball"
        The cost by which the sets are chosen, among all that keep that coverage. None takes the
        method's own.
    coverage : float or sequence of float, optional
        The levels to track. By default 0.1, 0.2, ..., 0.9, 0.95, 0.98 and 0.99.
    radius : float in [0, 1], optional
        The paper's mu: how far the objective may move from the method's own value. By default the
        method's `default_radius`, which is 1. 0 acts as `objective=None`.
    context : "auto", "forecast" or callable, default="auto"
        Where the scenarios come from. "auto" takes the learned distribution of the errors, and
        "forecast" the errors after similar forecasts. A callable takes the latest outcome and the
        forecast, and the (H, k) `covariates` if it has a third argument of that name. It returns a
        vector, and gets the paper's scenarios, the neighbours' PITs.
    kernel : "gaussian" or callable, default="gaussian"
        Turns the neighbours' distances, as shares of the largest, into weights.
    n_neighbors : int, default=100
        The most scenarios used.
    window : int, default=2000
        Past cutoffs remembered.
    sp : int, optional
        Seasonal period, in steps.
    conformity_score : str, default="auto"
        "auto" is "signed": the bounds are quantiles of the learned distribution, and each tail
        keeps its own rate. Such an interval can leave out a biased forecast. For error bars,
        "learned" gives the most central interval that holds the forecast, and "absolute" a
        symmetric one. "scaled" divides errors by `scale`, and "euclidean" gives balls around
        vector forecasts.
    plain_errors : bool, default=False
        Score the errors as they are, as the paper does, and not against their learned
        distribution. That is far less sharp, and "auto" then means "absolute". "learned" scores,
        covariates and pools need the distribution, and keep it.
    recenter : bool, default=False
        Move the forecast to the median of the learned distribution.
    support : (float or None, float or None), optional
        The values that the target can take, such as (0, None). Bounds are clipped to it, and a
        value outside it counts as on the limit, with a warning.
    whole_numbers : bool, default=False
        For counts: move the bounds inwards to integers. A set that would hold none takes the one
        nearest the forecast.
    whole_path : bool, default=False
        Also calibrate totals over the lead time and bands for the whole path, and keep
        what `sample_paths` needs.
    lookback : int, optional
        The latest cutoffs whose forecasts and bounds are kept. Values that come late or are
        corrected count for so long, and a change of settings learns from these. By default 128, or
        those of two horizons or of seven days, if that is more.
    max_memory : float, default=16
        GiB that the state may take once it has stopped growing. A larger job is refused at once.
    random_state : int, NumPy generator or None, default=0
        Seeds DtACI's draws and the sample paths.
    verbose : bool, optional
        Whether `run` shows a progress bar. By default, only on a terminal or in a notebook.

    Attributes
    ----------
    conformity_score_ : str
        What "auto" was settled to.

    Examples
    --------
    >>> y = np.random.default_rng(0).normal(size=2000).cumsum()
    >>> forecasts = np.c_[y, y, y]  # the last value, for three steps
    >>> calibrator = O2CPCalibrator(horizon=3, coverage=[0.9])
    >>> sets = calibrator.run(y, forecasts)
    >>> covered = (sets.lower[:-3, 0, 2] <= y[3:]) & (y[3:] <= sets.upper[:-3, 0, 2])
    >>> float(covered.mean().round(2))
    0.9
    >>> calibrator.step(y[-1] + 1, [y[-1] + 1] * 3).upper.shape
    (1, 3)
    """

    def __init__(
        self,
        horizon: int,
        *,
        method: str | Method = "cpid",
        objective: str | Callable[..., Any] | None = "pinball",
        coverage: float | Sequence[float] | None = None,
        radius: float | None = None,
        context: str | Callable[..., Any] = "auto",
        kernel: str | Callable[..., Any] = "gaussian",
        n_neighbors: int = 100,
        window: int = 2000,
        sp: int | None = None,
        conformity_score: str = "auto",
        plain_errors: bool = False,
        recenter: bool = False,
        support: tuple[float | None, float | None] | None = None,
        whole_numbers: bool = False,
        whole_path: bool = False,
        lookback: int | None = None,
        max_memory: float = MAX_MEMORY_GIB,
        random_state: Any = 0,
        verbose: bool | None = None,
    ) -> None:
        self.horizon = horizon
        self.method = method
        self.objective = objective
        self.coverage = coverage
        self.radius = radius
        self.context = context
        self.kernel = kernel
        self.n_neighbors = n_neighbors
        self.window = window
        self.sp = sp
        self.conformity_score = conformity_score
        self.plain_errors = plain_errors
        self.recenter = recenter
        self.support = support
        self.whole_numbers = whole_numbers
        self.whole_path = whole_path
        self.lookback = lookback
        self.max_memory = max_memory
        self.random_state = random_state
        self.verbose = verbose
        super().__init__()
        self._settings = settings_of(self.get_params(deep=False))
        self._settings.refuse_limit_columns()
        check_memory([Job(self._settings)])
        self._settings.start_method()  # checks the method's parameters
        self._calibration: Calibration | None = None  # the first data give the dimensions
        self._feeds = Feeds.blank()
        self._categories: dict[float, Any] = {}  # of the covariates, by hash
        self.conformity_score_ = self._settings.score.name

    def step(
        self,
        y: ArrayLike,
        forecast: ArrayLike,
        scale: ArrayLike | None = None,
        *,
        quantiles: Mapping[float, ArrayLike] | None = None,
        covariates: ArrayLike | None = None,
    ) -> PredictionSets:
        """Take the outcome just seen and the forecast made after it, and issue the sets.

        If it fails or is interrupted, nothing changes.

        Parameters
        ----------
        y : float, or array-like of shape (d,)
            NaN is neither a hit nor a miss.
        forecast : array-like of shape (H,), or (H, d)
            `forecast[j]` aims j + 1 steps past `y`. NaN issues no set for that step.
        scale : array-like of shape (H,), optional
            The forecast's own spread, for `conformity_score="scaled"`. By default, from
            `quantiles`.
        quantiles : dict of float to array-like of shape (H,), optional
            The model's own, as in `{0.1: low, 0.9: high}`. They count as far as they have done
            well, and may be crossed, missing or infinite.
        covariates : array-like of shape (H, k), optional
            What is known of each date aimed at: numbers, flags, or text for categories, with NaN
            for a gap. The first call settles k.

        Returns
        -------
        PredictionSets
            With `lower` and `upper` of shape (levels, H), or (levels, H, d).
        """
        batch = self._batch(y, forecast, scale, quantiles, covariates, many=False)
        with self._undoing():
            return select(self._issue(batch, covariates), 0)

    def run(
        self,
        y: ArrayLike,
        forecasts: ArrayLike,
        scale: ArrayLike | None = None,
        *,
        quantiles: Mapping[float, ArrayLike] | None = None,
        covariates: ArrayLike | None = None,
    ) -> PredictionSets:
        """Call `step` for T steps. If one fails, the state is as it was before the first.

        Parameters
        ----------
        y : array-like of shape (T,), or (T, d)
        forecasts : array-like of shape (T, H), or (T, H, d)
            `forecasts[t, j]` is made knowing `y[: t + 1]` and aims at `y[t + j + 1]`.
        scale : array-like of shape (T, H), optional
        quantiles : dict of float to array-like of shape (T, H), optional
        covariates : array-like of shape (T, H, k), optional

        Returns
        -------
        PredictionSets
            With `lower` and `upper` of shape (T, levels, H), or (T, levels, H, d).
        """
        batch = self._batch(y, forecasts, scale, quantiles, covariates, many=True)
        with self._undoing():
            return self._issue(batch, covariates)

    def new_sequence(self) -> Self:
        """Start another track: drop the forecasts still waiting, and keep what was learned.

        Returns
        -------
        self
        """
        if self._calibration:
            self._calibration = self._calibration.in_new_sequence()
        return self

    def sample_paths(self, n_paths: int = 1000) -> Array:
        """Draw futures from the latest cutoff. It needs `whole_path=True`, and changes nothing.

        The steps move together as past errors did, and each agrees with the intervals issued.

        Parameters
        ----------
        n_paths : int, default=1000

        Returns
        -------
        ndarray of shape (n_paths, H)

        Examples
        --------
        >>> y = np.random.default_rng(0).normal(size=200).cumsum()
        >>> calibrator = O2CPCalibrator(horizon=2, coverage=0.9, whole_path=True)
        >>> calibrator.run(y, np.c_[y, y]).total.upper.shape, calibrator.sample_paths(50).shape
        ((200, 1, 2), (50, 2))
        """
        if not self._settings.whole_path:
            raise WholePathError
        if self._calibration is None or not self._calibration.state.paths:
            raise WholePathError("There is no forecast to draw around. Call step or run first.")
        ledger = self._calibration.ledger
        draws = Draws({0: self._state().paths[0].paths}, self._settings, n_paths)
        latest = self._state().with_shape(ledger.sets_at(ledger.spans.last), series=0)
        return draws.around(latest, pool=0, series=0, key=0)

    def calibration_report(self, since: int | None = None, by: Any = None) -> pd.DataFrame:
        """Return how the sets have done so far.

        Parameters
        ----------
        since : int, optional
            Count only outcomes from this row on, where the first `y` ever given is row 0.
        by : int or list of int, optional
            The places of covariates to group by, as for `TableCalibrator.calibration_report`.

        Returns
        -------
        pd.DataFrame
            A row per `level` and `step`, with the other columns of
            `TableCalibrator.calibration_report`. A ball's width is its diameter.

        Examples
        --------
        >>> y = np.random.default_rng(0).normal(size=200).cumsum()
        >>> calibrator = O2CPCalibrator(horizon=2, coverage=0.9)
        >>> _ = calibrator.run(y, np.c_[y, y])
        >>> calibrator.calibration_report()[["level", "step", "count"]].values.tolist()
        [[0.9, 1.0, 198.0], [0.9, 2.0, 197.0]]
        """
        return calibration_report(self._labelled(), since, by)

    def diagnose(self) -> pd.DataFrame:
        """Return whether the series is working.

        Returns
        -------
        pd.DataFrame
            One row, with the columns of `TableCalibrator.diagnose`. For a ball, `below` and
            `above` are NaN.

        Examples
        --------
        >>> y = np.random.default_rng(0).normal(size=75) * np.repeat([1, 5], [60, 15])
        >>> calibrator = O2CPCalibrator(horizon=1)
        >>> _ = calibrator.run(y, np.zeros((75, 1)))
        >>> calibrator.diagnose()["status"].item()
        'errors have grown'
        """
        return diagnosis(self._labelled())

    def compare(self) -> pd.DataFrame:
        """Return how the sets have done beside split conformal, and beside the model's own.

        Returns
        -------
        pd.DataFrame
            A row per `rival` and `level`, with the columns of `TableCalibrator.compare`.

        Examples
        --------
        >>> y = np.random.default_rng(0).normal(size=1000) * np.tile(np.repeat([1, 5], 50), 10)
        >>> calibrator = O2CPCalibrator(horizon=1, coverage=0.9)
        >>> _ = calibrator.run(y, np.zeros((1000, 1)))
        >>> calibrator.compare().ratio.round(1).item()
        0.9
        """
        return comparison(self._labelled())

    def explain(self, coverage: float = 0.9) -> pd.DataFrame:
        """Return why each of the latest sets is as wide as it is.

        Parameters
        ----------
        coverage : float, default=0.9

        Returns
        -------
        pd.DataFrame
            A row per `step`, with the columns of `TableCalibrator.explain`. A ball's width is its
            diameter.

        Examples
        --------
        >>> y = np.random.default_rng(0).normal(size=500) * np.repeat([1, 5], [494, 6])
        >>> calibrator = O2CPCalibrator(horizon=1)
        >>> _ = calibrator.run(y, np.zeros((500, 1)))
        >>> calibrator.explain().eval("conditions > 1.5").item()
        True
        """
        level = check_level(coverage, self._settings)
        tables = [explanation(self._calibration, level)] if self._calibration else []
        return joined_explanations([table.drop(columns=["series", "time"]) for table in tables])

    def past_errors(self) -> pd.DataFrame:
        """Return a copy of the errors of the last `window` outcomes, which the sets rest on.

        Returns
        -------
        pd.DataFrame
            `age` (0 for the latest outcome), `step`, and `error`, which is the outcome less the
            centre of its set. A vector has the columns `error_0`, `error_1` and so on.
        """
        _, position, step, error = self._state().errors()
        age = self._state().positions()[0] - position
        names = (
            [f"error_{i}" for i in range(error.shape[1])]
            if self._settings.score.vector
            else ["error"]
        )
        return pd.DataFrame({"age": age, "step": step} | dict(zip(names, error.T, strict=True)))

    def _state(self) -> State:
        if self._calibration is None:
            raise ValueError("There are no errors before the first call of step or run.")
        return self._calibration.state

    def _labelled(self) -> Labelled:
        if self._calibration is None:
            return Labelled([])
        settings, no_keys = self._settings, pd.DataFrame(index=range(1))
        part = Part("forecast", self._calibration, no_keys, None, self._feeds.silent())
        covariates = range(settings.covariates)
        return Labelled(
            [part],
            settings.horizon,
            settings.whole_path,
            covariates=covariates,
            categories=self._categories,
        )

    def _has_learned(self) -> bool:
        return self._calibration is not None

    def _carry_over_to(self, asked: Self, changed: set[str]) -> None:
        assert self._calibration
        params = asked.get_params(deep=False)
        settings = changed_settings(self._settings, params, changed)
        check_memory([Job(settings, dimensions=self._state().dimensions)])
        self._calibration = self._calibration.with_settings(settings)
        self.__dict__.update(params, _settings=settings, conformity_score_=settings.score.name)

    def _issue(self, batch: Batch, covariates: ArrayLike | None) -> PredictionSets:
        dimensions, length = batch.outcomes.y.shape[1], len(batch.cutoffs)
        if self._calibration is None and (known := batch.cutoffs.covariates) is not None:
            self._settings = self._settings.but(covariates=known.shape[2])
        if (
            self._calibration is None or length > 1
        ):  # one more step adds nothing to what was checked
            own = batch.cutoffs.quantiles is not None
            check_memory([Job(self._settings, 1, dimensions, own_quantiles=own, cutoffs=length)])
        if self._calibration is None:
            key = np.zeros(1, np.uint64)
            self._calibration = Calibration.blank(self._settings, dimensions, keys=key)
        self._calibration, issued = self._calibration.run(batch, verbose=self.verbose)[:2]
        self._feeds = self._feeds.after_rows(batch.outcomes, batch.cutoffs, count=1)
        if covariates is not None and getattr(covariates, "dtype", np.dtype(object)).kind in "OU":
            labels = pd.Series(np.array(covariates, object).ravel())
            self._categories = self._categories | categories_in([labels])

        settings, horizon = self._settings, self._settings.horizon
        sets = by_cutoff(prediction_sets(issued, settings), horizon)
        if settings.score.vector:
            return sets
        sets = replace(
            sets, **{name: getattr(sets, name)[..., 0] for name in ("center", "lower", "upper")}
        )
        if not settings.whole_path:
            return sets
        ends = {
            f"{kind}_{side}": per_cutoff(bound, horizon).swapaxes(1, 2)
            for kind, bounds in zip(("total", "band"), path_bounds(issued, settings), strict=True)
            for side, bound in bounds._asdict().items()
        }
        return WholePathSets(**vars(sets) | ends)

    def _batch(
        self, y: Any, forecasts: Any, scale: Any, quantiles: Any, covariates: Any, *, many: bool
    ) -> Batch:
        settings, name = self._settings, "forecasts" if many else "forecast"
        state = self._calibration and self._calibration.state
        y, forecasts = check_floats("y", y), check_floats(name, forecasts)
        time, space = y.shape[:many], y.shape[many:]
        if state and settings.score.vector:
            space = (state.dimensions,)
        per_step = (*time, settings.horizon)
        shapes = (y.ndim, y.shape, forecasts.shape)
        if shapes != (many + settings.score.vector, time + space, per_step + space) or 0 in space:
            t, d = ["T"] * many, [str(state.dimensions) if state else "d"]
            d *= settings.score.vector
            raise ValueError(
                f"y must have shape ({', '.join(t + d)}) and {name} shape "
                f"({', '.join([*t, str(settings.horizon), *d])}) with horizon={settings.horizon} "
                f"and conformity_score={settings.score.name!r}; got {y.shape} and "
                f"{forecasts.shape}. Vector targets go with 'euclidean'."
            )
        y = settings.within_support(y)
        length, d_size = time[0] if many else 1, space[0] if space else 1
        own = intervals = None
        if quantiles is not None:
            given = self._check_quantiles(quantiles, forecasts)
            own = own_quantiles(forecasts, given)
            intervals = given_intervals(forecasts, given, settings.coverage)
        if scale is None and own is not None and settings.score.scaled:
            scale = spread_of(own)
        spread, known = self._check_scale(scale, per_step), self._check_known(covariates, per_step)
        besides = spread, own, known, intervals

        series, clock = np.zeros(length, np.int64), state.positions()[0] if state else NEVER
        position = np.arange(length) + (0 if clock == NEVER else clock + 1)
        made = forecasts.reshape(length, settings.horizon, d_size)
        more: Any = (each if many or each is None else each[None] for each in besides)
        outcomes = Outcomes(series, position, y.reshape(length, d_size))
        return Batch(outcomes, Cutoffs(series, position, made, *more))

    def _check_quantiles(self, quantiles: Any, forecasts: Array) -> dict[float, Array]:
        if not isinstance(quantiles, Mapping) or self._settings.score.vector:
            raise ValueError(
                "quantiles must be a dict from levels to arrays, as in {0.1: low, 0.9: high}, and "
                f"the target a single number; got {type(quantiles).__name__}."
            )
        given = {}
        for level, values in quantiles.items():
            name, level = (
                f"quantiles[{level!r}]",
                check_coverage(level, "A key of quantiles").item(),
            )
            given[level] = check_floats(name, values, infinite=True)
            if given[level].shape != forecasts.shape:
                raise ValueError(
                    f"{name} must have shape {forecasts.shape}, got {given[level].shape}."
                )
        return given

    def _check_known(self, covariates: Any, shape: tuple[int, ...]) -> Array | None:
        count = self._settings.covariates
        if covariates is None:
            return np.full((*shape, count, 2), GAP) if count else None
        known = encode_array(covariates, shape)
        if self._calibration and known.shape[-2] != count:
            raise ValueError(
                f"The first call had {count} covariates, and this one has {known.shape[-2]}. Give "
                "them all from the first call on, with NaN where they are not known."
            )
        return known if known.shape[-2] else None

    def _check_scale(self, scale: Any, shape: tuple[int, ...]) -> Array:
        score = self._settings.score
        if (scale is not None) != score.scaled:
            raise ValueError(
                "scale must be given exactly when conformity_score is 'scaled'; got "
                f"conformity_score={score.name!r} and {'no' if scale is None else 'a'} scale."
            )
        checked = np.full(shape, np.nan) if scale is None else check_floats("scale", scale)
        if checked.shape != shape:
            raise ValueError(f"scale must have shape {shape}, got {checked.shape}.")
        if (checked < 1 / HUGE).any():
            raise ValueError(
                f"scale must be positive, or NaN for no set; got {np.nanmin(checked):g}. "
                "Give it a floor with np.maximum."
            )
        return checked

    def _export(self) -> dict[str, Any]:
        return {
            "params": self.get_params(deep=False),
            "calibration": self._calibration and self._calibration.export(),
            "feeds": self._feeds.export(),
            "categories": self._categories,
        }

    def _restore(self, state: dict[str, Any]) -> None:
        O2CPCalibrator.__init__(self, **state["params"])
        self._feeds = Feeds.restored(state["feeds"])
        self._categories = state["categories"]
        if state["calibration"]:
            self._calibration = Calibration.restored(state["calibration"])
            self._settings = self._calibration.settings
            self.conformity_score_ = self._settings.score.name
