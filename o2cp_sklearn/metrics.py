"""Measures of prediction sets. The functions take plain arrays and skip missing values."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sktime.performance_metrics.forecasting.probabilistic import PinballLoss

from .common.arrays import Array
from .common.checks import check_coverage, check_floats, check_integer

__all__ = [
    "IntervalScore",
    "area",
    "calibration_score",
    "coverage",
    "interval_score",
    "strongly_adaptive_regret",
    "width",
]


def coverage(y: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> float:
    """Return the share of outcomes with lower <= y <= upper.

    Parameters
    ----------
    y, lower, upper : array-like, all of one shape

    Examples
    --------
    >>> coverage([1, 2, 5, np.nan], lower=[0, 2, 0, 0], upper=[3, 3, 3, 3])
    0.6666666666666666
    """
    outcome, low, high = _known(y=y, lower=lower, upper=upper)
    return float(np.mean((low <= outcome) & (outcome <= high)))


def width(lower: ArrayLike, upper: ArrayLike) -> float:
    """Return the mean of upper - lower.

    Parameters
    ----------
    lower, upper : array-like, both of one shape

    Examples
    --------
    >>> width([0, 1], [2, 5])
    3.0
    """
    low, high = _known(lower=lower, upper=upper)
    return float(np.mean(high - low))


def area(radius: ArrayLike) -> float:
    """Return the mean area of discs, pi radius^2.

    Parameters
    ----------
    radius : array-like of any shape

    Examples
    --------
    >>> area([1, 3]) / np.pi
    5.0
    """
    (radii,) = _known(radius=radius)
    return float(np.pi * np.mean(radii**2))


def interval_score(y: ArrayLike, lower: ArrayLike, upper: ArrayLike, coverage: float) -> float:
    """Return the mean Winkler score: the width plus 2 / alpha times the distance outside.

    Parameters
    ----------
    y, lower, upper : array-like, all of one shape
    coverage : float
        The intervals' target, 1 - alpha.

    Examples
    --------
    >>> interval_score([1, 4], lower=[0, 0], upper=[2, 2], coverage=0.5)
    6.0
    """
    outcome, low, high = _known(y=y, lower=lower, upper=upper)
    return float(np.mean(_winkler(outcome, low, high, _one_level(coverage))))


def calibration_score(observed: ArrayLike, coverage: ArrayLike) -> float:
    """Return the mean of |observed coverage - target| over levels, and over steps if given.

    Parameters
    ----------
    observed : array-like of shape (levels,) or (levels, H)
    coverage : array-like of shape (levels,)
        The targets, in the same order.

    Examples
    --------
    >>> calibration_score([0.25, 0.75], coverage=[0.5, 0.75])
    0.125
    """
    check_coverage(coverage)
    seen, target = check_floats("observed", observed), check_floats("coverage", coverage)
    if seen.ndim == 0 or seen.shape[:1] != target.shape:
        raise ValueError(
            f"observed must have a row per level of coverage; got shapes {seen.shape} and "
            f"{target.shape}."
        )
    (gaps,) = _known(observed=np.abs(seen.T - target))
    return float(gaps.mean())


def strongly_adaptive_regret(
    score: ArrayLike, threshold: ArrayLike, coverage: float, window: int = 15
) -> float:
    """Return the worst excess of pinball loss over the best fixed threshold, on any stretch.

    That is the maximum, over all `window` consecutive steps, of
    sum_t rho(score_t - threshold_t) - min_q sum_t rho(score_t - q), with rho at `coverage`.

    Parameters
    ----------
    score, threshold : array-like of shape (T,)
        Such as the absolute errors and half-widths of one step of the horizon.
    coverage : float
    window : int, default=15

    Examples
    --------
    >>> strongly_adaptive_regret([1, 1, 3], threshold=[2, 2, 2], coverage=0.5, window=2)
    1.0
    """
    level, length = _one_level(coverage), check_integer("window", window)
    scores, thresholds = _known(score=score, threshold=threshold)
    if np.ndim(score) != 1 or len(scores) < length:
        raise ValueError(
            f"score must be one sequence with at least window={length} known values; got shape "
            f"{np.shape(score)} with {len(scores)}."
        )

    def loss(gap: Array) -> Array:
        return np.maximum(level * gap, (level - 1) * gap).sum(axis=1)

    rows = np.arange(len(scores) - length + 1)[:, None] + np.arange(length)
    stretches = scores[rows]
    best = np.sort(stretches, axis=1)[:, int(level * length), None]  # each stretch's quantile
    return float(np.max(loss(stretches - thresholds[rows]) - loss(stretches - best)))


# sktime has no public name for the base class of its metrics of intervals.
_ProbabilisticMetric: Any = PinballLoss.__base__


class IntervalScore(_ProbabilisticMetric):
    """`interval_score` as a sktime metric, for `evaluate` and searches. Lower is better.

    Parameters
    ----------
    coverage : float or sequence of float, optional
        The levels to score. By default all that the prediction holds; a search then asks for 0.9.
    multioutput : {"uniform_average", "raw_values"} or array-like, default="uniform_average"
        How to combine variables.
    score_average : bool, default=True
        Whether to average over levels.

    Examples
    --------
    >>> import pandas as pd
    >>> from o2cp_sklearn.metrics import IntervalScore
    >>> columns = pd.MultiIndex.from_product([["y"], [0.5], ["lower", "upper"]])
    >>> intervals = pd.DataFrame([[0.0, 2.0], [0.0, 2.0]], columns=columns)
    >>> float(IntervalScore()(pd.Series([1.0, 4.0], name="y"), intervals))
    6.0
    """

    _tags: ClassVar[dict[str, Any]] = {"scitype:y_pred": "pred_interval", "lower_is_better": True}

    def __init__(
        self,
        coverage: float | Sequence[float] | None = None,
        *,
        multioutput: Any = "uniform_average",
        score_average: bool = True,
    ) -> None:
        self.coverage = coverage
        self._levels = None if coverage is None else check_coverage(coverage).tolist()
        self.metric_args = {} if coverage is None else {"coverage": self._levels}
        super().__init__(multioutput=multioutput, score_average=score_average)

    def evaluate(self, y_true: Any, y_pred: Any, multioutput: Any = None, **kwargs: Any) -> Any:
        """Return the mean score. Scores by variable come in the order of `y_pred`'s columns."""
        scores = super().evaluate(y_true, y_pred, multioutput, **kwargs)
        return scores[y_pred.columns.unique(0)] if self._by_variable(multioutput) else scores

    def evaluate_by_index(
        self, y_true: Any, y_pred: Any, multioutput: Any = None, **kwargs: Any
    ) -> Any:
        """Return the score of each row, with variables as for `evaluate`."""
        scores = super().evaluate_by_index(y_true, y_pred, multioutput, **kwargs)
        return scores[y_pred.columns.unique(0)] if self._by_variable(multioutput) else scores

    def _by_variable(self, multioutput: Any) -> bool:
        chosen = self.multioutput if multioutput is None else multioutput
        return self.score_average and isinstance(chosen, str) and chosen == "raw_values"

    def _check_ys(self, y_true: Any, y_pred: Any, multioutput: Any) -> tuple[Any, Any, Any]:
        """Match outcomes to intervals by label, and let them be missing; sktime does neither."""
        variables = y_pred.columns.unique(0)
        if (
            isinstance(y_true, pd.DataFrame)
            and len(variables) > 1
            and not set(variables) <= set(y_true.columns)
        ):
            raise ValueError(f"y_true must have the labels {variables.tolist()} among its columns.")
        if isinstance(y_true, pd.DataFrame) and set(variables) <= set(y_true.columns):
            y_true = y_true[variables]
        labelled = isinstance(y_true, pd.Series | pd.DataFrame) and y_true.index.is_unique
        if labelled and y_pred.index.isin(y_true.index).all():
            y_true = y_true.loc[y_pred.index]
        elif isinstance(y_true, pd.Series | pd.DataFrame) and not y_true.index.equals(y_pred.index):
            raise ValueError(
                "y_true must have one row for each label in the index of y_pred, "
                f"{y_pred.index[:3].tolist()}, ...; got {y_true.index[:3].tolist()}, ... "
                "To match them by position, pass an array."
            )
        outcomes = pd.DataFrame(y_true).to_numpy(dtype=float, na_value=np.nan)
        _, intervals, multioutput = super()._check_ys(
            np.zeros(outcomes.shape), y_pred.copy(), multioutput
        )
        if self.score_average and not isinstance(multioutput, str):  # sktime sorts the variables
            multioutput = np.asarray(multioutput)[variables.argsort()]
        return pd.DataFrame(outcomes, y_pred.index, variables), intervals, multioutput

    def _evaluate_by_index(
        self, y_true: pd.DataFrame, y_pred: pd.DataFrame, multioutput: Any, **kwargs: Any
    ) -> pd.DataFrame:
        held = y_pred.columns.unique(1).to_numpy(dtype=float)
        scores = {}
        for level in held if self._levels is None else self._levels:
            matches = held[np.isclose(held, level, rtol=0, atol=1e-9)]
            if not matches.size:
                raise ValueError(f"y_pred has no interval of coverage {level}, only {held}.")
            for name, y in y_true.items():
                lower, upper = (y_pred[name, matches[0], end] for end in ("lower", "upper"))
                score = _winkler(y.to_numpy(), lower.to_numpy(), upper.to_numpy(), level)
                # A model must not gain by giving no interval where there is an outcome.
                scores[name, level] = np.where(np.isnan(score) & y.notna(), np.inf, score)
        return pd.DataFrame(scores, y_pred.index)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's `check_estimator`."""
        return [{}, {"score_average": False}]


def _winkler(y: Array, lower: Array, upper: Array, level: float) -> Array:
    outside = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
    return upper - lower + 2 / (1 - level) * outside


def _one_level(coverage: float) -> float:
    if np.ndim(coverage):
        raise ValueError(f"coverage must be a single number here, got {coverage!r}.")
    return float(check_coverage(coverage)[0])


def _known(**arrays: ArrayLike) -> list[Array]:
    """Flatten the arrays, less the positions at which any of them is NaN."""
    floats = {name: check_floats(name, values, infinite=True) for name, values in arrays.items()}
    shapes = {name: values.shape for name, values in floats.items()}
    if len(set(shapes.values())) > 1:
        raise ValueError(f"The arrays must have one shape, got {shapes}.")
    known = ~np.isnan(list(floats.values())).any(axis=0)
    if not known.any():
        raise ValueError(f"There is nothing to score: {' or '.join(arrays)} is missing throughout.")
    return [values[known] for values in floats.values()]
