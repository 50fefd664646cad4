"""Objectives J: what layer two minimises across the horizon. They add up with `+`."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sktime.base import BaseObject

from .common.arrays import Array
from .common.candidates import Candidates
from .common.checks import check_floats, check_number, check_per_step

__all__ = [
    "Candidates",
    "DecisionCost",
    "IncreasingLevels",
    "MonotoneWidths",
    "Objective",
    "Pinball",
    "SmoothWidths",
    "Steady",
    "Sum",
]

Cost = Callable[[Candidates], Any]


class Objective(BaseObject):
    """Base class of objectives: a callable whose parameters can be searched.

    It takes `Candidates`, and returns a cost for each. `inf` rules a candidate out. NaN is an
    error, except at a cutoff whose covariates have a gap: there the term is left out.

    Examples
    --------
    >>> class WidestStep(Objective):
    ...     def __init__(self, price=1.0):
    ...         self.price = price
    ...         super().__init__()
    ...
    ...     def __call__(self, candidates):
    ...         return self.price * candidates.width.max(axis=1)
    >>> (Pinball() + WidestStep()).get_params()["wideststep__price"]
    1.0
    """

    def __call__(self, candidates: Candidates) -> Array:
        """Return the expected cost of each candidate, of shape (candidates,)."""
        raise NotImplementedError(f"{type(self).__name__} must implement __call__.")

    def __add__(self, other: Cost) -> "Sum":
        return Sum([*terms_of(self), *terms_of(other)]) if callable(other) else NotImplemented

    def __radd__(self, other: Cost) -> "Sum":
        return Sum([*terms_of(other), *terms_of(self)]) if callable(other) else NotImplemented

    def _check(self, horizon: int) -> None:
        """Raise if a parameter is out of range."""


class Sum(Objective):
    """The sum of objectives and callables, as made by `+`.

    A term's parameters go by its class name in lower case, with `_2` for the second of a kind.

    Parameters
    ----------
    terms : sequence of Objective or callable

    Examples
    --------
    >>> total = Pinball() + MonotoneWidths()
    >>> total.set_params(monotonewidths__strength=10).terms[1]
    MonotoneWidths(strength=10)
    """

    def __init__(self, terms: Sequence[Cost]) -> None:
        self.terms = terms
        super().__init__()

    def __call__(self, candidates: Candidates) -> Array:
        total: Array = np.add.reduce([_evaluate(term, candidates) for term in terms_of(self)])
        return total

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return `terms` and, if `deep`, each term and its parameters by name."""
        params: dict[str, Any] = {"terms": self.terms}
        for name, term in self._named().items() if deep else ():
            inner = term.get_params() if isinstance(term, Objective) else {}
            params |= {name: term} | {f"{name}__{key}": value for key, value in inner.items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters by the names of `get_params`, leaving the original terms unchanged."""
        self.terms = params.pop("terms", self.terms)
        named: dict[str, Any] = self._named()
        for key, value in sorted(params.items()):
            name, _, inner = key.partition("__")
            if name not in named:
                raise ValueError(f"This sum has no term {name!r}; its terms are {list(named)}.")
            named[name] = named[name].clone().set_params(**{inner: value}) if inner else value
        if params:
            self.terms = list(named.values())
        return self

    def _named(self) -> dict[str, Cost]:
        seen: Counter[str] = Counter()
        named = {}
        for term in self.terms:
            kind = type(term).__name__.lower()
            seen[kind] += 1
            named[kind if seen[kind] == 1 else f"{kind}_{seen[kind]}"] = term
        return named

    def _check(self, horizon: int) -> None:
        if not self.terms or not all(map(callable, self.terms)):
            raise ValueError(f"terms must list objectives or callables, got {self.terms!r}.")
        for term in self.terms:
            if isinstance(term, Objective):
                check_objective(term, horizon)


class Chain(Objective):
    """Costs per step, costs between neighbouring steps, and the paper's coupling penalty.

    The solver exploits that form, and treats any other objective as a black box.
    """

    linked = False

    def __call__(self, candidates: Candidates) -> Array:
        cost: Array = self.step_cost(candidates).sum(axis=1)
        if self.linked:
            quantity = self._quantity(candidates)
            cost += self._link_cost(quantity[:, :-1], quantity[:, 1:]).sum(axis=1)
        if self.coupling():
            miss_rate = (candidates.level[:, None] > candidates.pit).mean(axis=2)
            excess = np.maximum(miss_rate - candidates.tails * candidates.alpha, 0)
            penalty = self.coupling() * candidates.tails * candidates.scenarios.penalty_share
            cost += penalty * excess @ candidates.weight
        return cost

    def step_cost(self, candidates: Candidates) -> Array:
        return np.zeros(candidates.level.shape)

    def coupling(self) -> float:
        return 0.0

    def _quantity(self, candidates: Candidates) -> Array:
        raise NotImplementedError

    def _link_cost(self, before: Array, after: Array) -> Array:
        raise NotImplementedError

    def link_table(self, candidates: Candidates) -> Array:
        """The cost of every pair of candidates at neighbouring steps, (H - 1, m, m)."""
        quantity = np.ascontiguousarray(self._quantity(candidates).T)
        return self._link_cost(quantity[:-1, :, None], quantity[1:, None, :])


class Pinball(Chain):
    """The paper's J: sharp intervals, with a penalty on trajectories that are missed too often.

    J = mean_h rho_alpha(pit_h - level_h) + penalty * max(mean_h 1[level_h > pit_h] - alpha, 0)

    Parameters
    ----------
    penalty : float, default=0.001
        The paper's lambda. Keep it small against alpha: it trades sharpness for fewer
        trajectories that are missed at many steps. Under the default `context` it comes in
        gradually: after n dates with errors, n / (n + 200) of it applies.
    horizon_weights : array-like of shape (H,), optional
        Weights of the first term, scaled to a mean of 1. A heavy step gives way less to the
        penalty and to other terms of a sum. With neither, the weights change nothing.

    Examples
    --------
    >>> from o2cp_sklearn import O2CPCalibrator
    >>> objective = Pinball(penalty=0.02, horizon_weights=[4, 1, 1])
    >>> calibrator = O2CPCalibrator(horizon=3, objective=objective)
    """

    def __init__(self, penalty: float = 0.001, horizon_weights: ArrayLike | None = None) -> None:
        self.penalty = penalty
        self.horizon_weights = horizon_weights
        super().__init__()

    def _check(self, horizon: int) -> None:
        check_number("penalty", self.penalty)
        weights = self.horizon_weights
        if weights is not None and not check_per_step("horizon_weights", weights, horizon).any():
            raise ValueError(f"horizon_weights must not all be zero, got {weights!r}.")

    def step_cost(self, candidates: Candidates) -> Array:
        horizon = candidates.level.shape[-1]
        weights = candidates.tails**2 * self.step_weights(horizon) / horizon
        return candidates.expected_pinball() * weights

    def step_weights(self, horizon: int) -> Array:
        if self.horizon_weights is None:
            return np.ones(horizon)
        weights = np.asarray(self.horizon_weights, dtype=float) * np.ones(horizon)
        return weights / weights.mean()

    def coupling(self) -> float:
        return self.penalty


class DecisionCost(Chain):
    """The expected cost of width plus that of overshooting the bounds, at your prices.

    J = sum_h width_price_h * width_h + overshoot_price_h * E[distance from y_h to the interval]

    The method still holds the coverage. The prices decide when the misses fall, not how many.

    Parameters
    ----------
    width_price : float or array-like of shape (H,), default=1.0
        Cost per unit of width.
    overshoot_price : float or array-like of shape (H,), optional
        Cost per unit by which the outcome lies outside. By default that of the interval score,
        2 / alpha times `width_price`.

    Examples
    --------
    >>> from o2cp_sklearn import O2CPCalibrator
    >>> objective = DecisionCost(width_price=1.0, overshoot_price=[40, 20, 10])
    >>> calibrator = O2CPCalibrator(horizon=3, objective=objective)
    """

    def __init__(
        self, width_price: ArrayLike = 1.0, overshoot_price: ArrayLike | None = None
    ) -> None:
        self.width_price = width_price
        self.overshoot_price = overshoot_price
        super().__init__()

    def _check(self, horizon: int) -> None:
        check_per_step("width_price", self.width_price, horizon)
        if self.overshoot_price is not None:
            check_per_step("overshoot_price", self.overshoot_price, horizon)

    def step_cost(self, candidates: Candidates) -> Array:
        # Priced without the method's offset, which the choice would otherwise cancel.
        width = candidates.sides * candidates.scale * candidates.threshold
        width_price = np.asarray(self.width_price, dtype=float)
        if self.overshoot_price is None:
            overshoot_price = candidates.sides / candidates.alpha * width_price
        else:
            overshoot_price = np.asarray(self.overshoot_price, dtype=float)
        cost: Array = width_price * width + overshoot_price * candidates.expected_overshoot()
        return candidates.tails * cost


class Steady(Chain):
    """The price of moving a bound from where it was last issued, for plans that must not jump.

    A bound is measured by its distance from the forecast, at the same step. Beside `Pinball`, it
    stays where it is while its odds of a miss are within a factor of 1 + 0.4 x `strength` of the
    target's. Then it moves just far enough to be within that factor again. Without a term that asks
    for sharpness, `Pinball()` is added.

    Parameters
    ----------
    strength : float, default=1.0
        0 has no effect. At 1, a 90% interval stays put while it covers between 86.3% and 92.8%.

    Examples
    --------
    >>> from o2cp_sklearn import O2CPCalibrator
    >>> y = np.random.default_rng(0).normal(size=500).cumsum()
    >>> calibrator = O2CPCalibrator(1, objective=Pinball() + Steady(), coverage=0.9)
    >>> stock = (calibrator.run(y, y[:, None]).upper[:, 0, 0] - y)[100:]
    >>> float(np.isclose(stock[1:], stock[:-1]).mean().round(1))  # the share that stay
    0.9
    """

    def __init__(self, strength: float = 1.0) -> None:
        self.strength = strength
        super().__init__()

    def _check(self, horizon: int) -> None:
        check_number("strength", self.strength)

    def tolerated(self, alpha: Array) -> tuple[Array, Array]:
        """The highest and lowest chance of a miss at which a bound stays, for a target alpha."""
        odds = 1 + 0.4 * self.strength
        return alpha / (alpha + (1 - alpha) / odds), alpha / (alpha + (1 - alpha) * odds)

    def step_cost(self, candidates: Candidates) -> Array:
        # Pinball's slope is the chance of a miss less alpha, so these prices balance it just there.
        alpha, (highest, lowest) = candidates.alpha, self.tolerated(candidates.alpha)
        rise = candidates.level - candidates.scenarios.level_of(candidates.previous_threshold())
        cost: Array = np.maximum((alpha - lowest) * rise, (alpha - highest) * rise)
        return candidates.tails**2 * cost / rise.shape[-1]


class _Link(Chain):
    """A cost between neighbouring steps, by default on their widths in typical widths."""

    linked = True

    def __init__(self, strength: float = 1.0) -> None:
        self.strength = strength
        super().__init__()

    def _check(self, horizon: int) -> None:
        check_number("strength", self.strength)

    def _quantity(self, candidates: Candidates) -> Array:
        return candidates.width / candidates.typical_width()


class IncreasingLevels(_Link):
    """The paper's J_inc = sum_h max(0, strength * level_h - level_(h-1)).

    It asks for a nominal coverage that rises along the horizon. For widths that do, see
    `MonotoneWidths`.

    Parameters
    ----------
    strength : float, default=1.0
        The paper's lambda_J. It is a ratio of levels, not a weight: 0 has no effect, and 1 asks
        that miscoverage never rises.

    Examples
    --------
    >>> objective = Pinball() + IncreasingLevels(strength=1.0)
    """

    def _quantity(self, candidates: Candidates) -> Array:
        return candidates.tails * candidates.level

    def _link_cost(self, before: Array, after: Array) -> Array:
        return np.maximum(self.strength * after - before, 0)


class MonotoneWidths(_Link):
    """Widths that do not shrink: strength * sum_h max(0, width_(h-1) - width_h).

    Parameters
    ----------
    strength : float, default=1.0
        Free of the data's units, since widths count in multiples of a typical one.

    Examples
    --------
    >>> objective = Pinball() + MonotoneWidths(strength=100)
    """

    def _link_cost(self, before: Array, after: Array) -> Array:
        return np.maximum(self.strength * before - self.strength * after, 0)


class SmoothWidths(_Link):
    """Widths that change gently: strength * sum_h (width_h - width_(h-1))^2.

    Parameters
    ----------
    strength : float, default=1.0
        Free of the data's units, since widths count in multiples of a typical one.

    Examples
    --------
    >>> objective = Pinball() + SmoothWidths(strength=0.1)
    """

    def _link_cost(self, before: Array, after: Array) -> Array:
        cost: Array = self.strength * (after - before) ** 2
        return cost


def check_objective(objective: Objective, horizon: int) -> None:
    """Raise if a parameter is out of range."""
    objective._check(horizon)  # noqa: SLF001


def only_gives_shape(term: Cost) -> bool:
    """Whether a term says nothing of how wide a set should be."""
    return isinstance(term, Steady | _Link)


def terms_of(cost: Cost) -> list[Cost]:
    """The terms of a sum, or else the cost itself."""
    return (
        [term for part in cost.terms for term in terms_of(part)]
        if isinstance(cost, Sum)
        else [cost]
    )


def _evaluate(term: Cost, candidates: Candidates) -> Array:
    name = f"objective {getattr(term, '__name__', type(term).__name__)}"
    cost = check_floats(f"The result of {name}", term(candidates), infinite=True)
    expected = candidates.level.shape[:1]
    if cost.shape != expected:
        raise ValueError(
            f"The {name} must return one cost per candidate, of shape {expected}; "
            f"got shape {cost.shape}."
        )
    if np.isnan(cost).any():
        # The estimator issues before it is given X, and a table may have gaps.
        if candidates.covariates is not None and np.isnan(candidates.covariates).any():
            return np.zeros(expected)
        raise ValueError(f"The {name} returned NaN; return inf to rule a candidate out.")
    return cost
