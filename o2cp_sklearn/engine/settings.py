"""The calibrator's options, checked in one place and turned into objects."""

import warnings
from copy import deepcopy
from functools import cached_property
from typing import Any

import numpy as np

from ..buffers.window import ScoreWindow
from ..common.arrays import LAG_ROWS, NEVER, Array
from ..common.checks import (
    as_typed,
    check_choice,
    check_coverage,
    check_flag,
    check_integer,
    check_number,
)
from ..common.covariates import check_names
from ..common.resize import Resize, padded
from ..methods import ACI, BCI, CPID, AdmissibleSet, DtACI, Method
from ..objectives import (
    Chain,
    DecisionCost,
    Objective,
    Pinball,
    Steady,
    Sum,
    check_objective,
    only_gives_shape,
    terms_of,
)
from ..scenarios.learned import GRID_Z
from ..scenarios.neighbours import gaussian
from ..scenarios.pit import forecast_context
from .scores import Absolute, Learned, Signed, score_named
from .support import check_support, clip, in_whole_numbers

DEFAULT_COVERAGE = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99)
METHODS = {"aci": ACI, "dtaci": DtACI, "cpid": CPID, "bci": BCI}
OBJECTIVES = {"pinball": Pinball}
OPTIONS = (
    *("horizon", "method", "objective", "coverage", "radius", "context", "kernel", "n_neighbors"),
    *("window", "sp", "conformity_score", "recenter", "support", "whole_numbers", "whole_path"),
    *("plain_errors", "lookback", "max_memory", "random_state"),
)
SAME_LEVEL = 1e-11
NOT_WHOLE = "which is no whole number. Round it, or drop whole_numbers=True."
LOOKBACK, MAX_MEMORY_GIB = 128, 16.0
# A pool remembers so many windows, over at least so many dates.
POOLED_WINDOWS, FEWEST_DATES = 5, 10
TUNED_ERRORS, ERRORS_PER_TUNING = 12_000, 600  # that one series keeps, and that are new each time


class Settings:
    """The checked form of `O2CPCalibrator`'s parameters.

    `params` may also say that the series are `pooled`, how many `covariates` they have, how many
    rows make a `week`, where their `clock` changes, which `quantiles` are wanted, which other
    levels are `tracked`, and which one is `watched`. Unless `detailed`, sets keep no `thresholds`,
    and those that are judged are not handed back. Without `learns_lengths`, each dimension of a
    vector is learned alone. A model that is to `combine` with others hands out its distribution,
    and their mixture, which is `mixed`, is given one.
    """

    def __init__(self, params: dict[str, Any]) -> None:
        self.params = params
        self.horizon = check_integer("horizon", params["horizon"])
        coverage = params["coverage"]
        self.intervals = check_coverage(DEFAULT_COVERAGE if coverage is None else coverage)
        self.quantiles = check_quantiles(params.get("quantiles"))
        self.coverage = _tracked(self.intervals, self.quantiles, params.get("tracked", ()))
        nearest = params.get("watched", self.intervals[np.abs(self.intervals - 0.9).argmin()])
        self.reference = int(np.abs(self.coverage - nearest).argmin())  # the level to diagnose
        self.reports_tails: bool = params.get("reports_tails", False) or len(self.quantiles) > 0
        self.covariates: int = params.get("covariates") or 0
        self.window = check_integer("window", params["window"])
        self.n_neighbors = check_integer("n_neighbors", params["n_neighbors"])
        self.sp = 1 if params["sp"] is None else check_integer("sp", params["sp"])
        self.recenter = check_flag("recenter", params["recenter"])
        self.support, self.limit_columns = check_support(params["support"])
        # A season of whole days follows the local clock.
        day, changes, shifts = params.get("clock") or (0, (), ())
        self.clock = np.array([[NEVER, *changes], shifts]) if day and self.sp % day == 0 else None
        self.seed = _seed(params["random_state"])
        self.max_memory = check_number("max_memory", params["max_memory"], zero=False)

        # The ledger holds a series' latest `lookback` cutoffs, and all of its `lookback_rows`.
        # Those of one horizon are still open. By default, even the last step has some errors.
        if params["lookback"] is None:
            self.lookback = LOOKBACK
            self.lookback_rows = max(params.get("week", 0), 2 * self.horizon)
        else:
            self.lookback = check_integer("lookback", params["lookback"])
            self.lookback_rows = self.horizon

        self.method = _method(params["method"])
        self.own_method = type(self.method) not in METHODS.values()
        self.draws = self.own_method or isinstance(self.method, DtACI)
        radius = self.method.default_radius if params["radius"] is None else params["radius"]
        self.radius = check_number("radius", radius, 1)
        objective = _objective(params["objective"], self.horizon)
        self.objective = objective if self.radius > 0 else None
        self.terms = terms_of(self.objective) if self.objective else []
        strength = sum(term.strength for term in self.terms if isinstance(term, Steady))
        self.steady = Steady(strength) if strength else None
        self.sees_situation = any(
            isinstance(term, Steady) or not isinstance(term, Chain) for term in self.terms
        )
        self.context = _callable("context", params["context"], auto=None, forecast=forecast_context)
        self.kernel = _callable("kernel", params["kernel"], gaussian=gaussian)
        self.pooled, self.detailed = params.get("pooled", False), params.get("detailed", True)
        self.score = self._score(params["conformity_score"], params["plain_errors"])
        self.whole_path = check_flag("whole_path", params.get("whole_path", False))
        if self.whole_path and (self.score.vector or getattr(self.method, "infinite", False)):
            option = "conformity_score='euclidean'" if self.score.vector else "infinite=True"
            raise ValueError(f"whole_path=True needs finite intervals, and {option} gives none.")
        self.whole_numbers = check_flag("whole_numbers", params.get("whole_numbers", False))
        if self.whole_numbers and self.score.vector:
            raise ValueError("whole_numbers=True rounds bounds, and a 'euclidean' ball has none.")

        # Whether the errors' distribution is learned, and gives sets before any error is known.
        auto = self.objective is not None and self.context is None
        self.learns = self.score.relative or self.recenter or auto or self.covariates > 0
        self.mixed = params.get("mixed", False)
        self.combines = check_flag("combine", params.get("combine", False)) and not self.mixed
        self.has_network = self.learns and not self.mixed
        self.starts_at_once = self.score.relative and isinstance(self.score, Learned | Signed)
        # A ball's radius is learned from the lengths of errors, unless their direction is wanted.
        directed = self.recenter or self.covariates > 0 or not params.get("learns_lengths")
        self.learns_lengths = self.learns and self.score.vector and not directed
        self.solved_once = self._solved_once()

        # How many cutoffs are remembered, sampled at a date, open at once, and tuned on.
        self.remembered = self.window * (POOLED_WINDOWS if self.pooled else 1)
        self.cutoffs_per_tuning = -(-ERRORS_PER_TUNING // self.horizon)
        in_flight = self.horizon + 1 + 2 * self.cutoffs_per_tuning
        self.sampled, self.dates_kept = 1, 1
        self.open_cutoffs = in_flight + self.lookback
        self.tuned_cutoffs = max(
            min(self.window, TUNED_ERRORS // self.horizon), in_flight + LAG_ROWS
        )
        if self.pooled:
            self.sampled = max(self.remembered // max(2 * self.horizon + 2, FEWEST_DATES), 1)
            self.dates_kept = LAG_ROWS
            self.tuned_cutoffs = self.open_cutoffs = self.remembered + in_flight + LAG_ROWS

        # A pool has many sets open, so they keep single precision, and half for what only steers
        # the learning. Of its quantile grid a set keeps only the first point, the median, unless
        # its score is read from the whole grid.
        self.precision = np.float32 if self.pooled else np.float64
        self.rough = np.float16 if self.pooled else np.float64
        whole_grid = not self.pooled or isinstance(self.score, Learned)
        self.grid_points = (len(GRID_Z) if whole_grid else 1) * self.learns
        self.alpha = (1 - self.coverage) / self.score.tails

    @cached_property
    def steps(self) -> Array:
        """The step h of each column."""
        return np.tile(np.arange(1, self.horizon + 1), self.score.tails)

    def start_method(self) -> dict[str, Array]:
        return self.method.start(self.alpha[:, None].repeat(len(self.steps), axis=1), self.steps)

    def first_admissible_set(self, window: ScoreWindow) -> AdmissibleSet:
        rng = np.random.default_rng(0)
        return self.method.admissible_set(self.start_method(), window, self.radius, rng)

    def place_of(self, quantile: float) -> tuple[int, int]:
        """The side (1 for the upper) and the tracked level of the bound that is this quantile."""
        return int(quantile >= 0.5), int(np.abs(self.coverage - abs(1 - 2 * quantile)).argmin())

    def columns_of(self, step: Array) -> Array:
        """The columns (tails x k,) of k sets: those of the first tail, then those of the second."""
        return (self.horizon * np.arange(self.score.tails)[:, None] + step).ravel()

    def but(self, **params: Any) -> "Settings":
        return Settings(self.params | params)

    def also_tracking(self, levels: list[float]) -> "Settings":
        """Return these, with the intervals whose bounds are the quantiles at `levels`."""
        coverage = _tracked(self.intervals, np.array(levels, float), self.coverage)
        return self if len(coverage) == len(self.coverage) else self.but(tracked=coverage.tolist())

    def still_tracking(self, old: "Settings") -> "Settings":
        """Return these, with the levels and steps of `old` that are no longer asked for."""
        return self.but(
            horizon=max(self.horizon, old.horizon),
            tracked=old.coverage.tolist(),
            watched=old.coverage.item(old.reference),
        )

    def resize_to(self, new: "Settings") -> Resize:
        """Where the levels and steps of `new` stand among these. It has as many tails."""
        distance = np.abs(new.coverage[:, None] - self.coverage)
        level = np.where(distance.min(axis=1) < SAME_LEVEL, distance.argmin(axis=1), -1)
        step = padded(self.horizon, new.horizon)
        tail = np.arange(self.score.tails)[:, None]
        column = np.where(step < 0, -1, self.horizon * tail + step).ravel()
        places = {"level": level, "column": column}
        return Resize(places if new.horizon == self.horizon else places | {"step": step})

    def with_pooling(self, pooling: str) -> "Settings":
        return self.but(pooled=pooling == "global")

    def local_option(self) -> str | None:
        """Name an option that has no pooled meaning, if there is one."""
        twice = self.method.start(
            np.tile(self.alpha[:, None], 2 * len(self.steps)), np.tile(self.steps, 2)
        )
        by_column = all(
            np.shape(part)[-1:] == (2 * len(self.steps),)
            and np.shape(self.start_method()[name])[-1:] == (len(self.steps),)
            for name, part in twice.items()
        )
        options = {
            "conformity_score='euclidean'": self.score.vector,
            "A context other than 'auto'": self.context is not None,
            "A kernel of your own": self.kernel is not gaussian,
            "A method whose state is not kept per column": not by_column,
            "CPID's tan_gain, which is in the data's units,": getattr(
                self.method, "tan_gain", None
            ),
        }
        return next((option for option, given in options.items() if given), None)

    @cached_property
    def memo_shape(self) -> tuple[int, ...]:
        """The shape of the method's memo, less its axis of columns."""
        memo = self.first_admissible_set(ScoreWindow(len(self.steps), 1)).memo
        return (0,) if memo is None else np.shape(memo)[:-1]

    def on_the_limits(self, y: Array) -> Array:
        return clip(y, in_whole_numbers(self.support) if self.whole_numbers else self.support)

    def within_support(self, y: Array) -> Array:
        """Return the values, with any that no interval could cover put on the limit."""
        within = self.on_the_limits(y)
        if (outside := np.abs(y - within) > 0).any():
            warnings.warn(
                f"y holds {y[outside][0]:.15g}, which is outside support={self.params['support']}. "
                "Such values count as on the limit.",
                stacklevel=3,
            )
        if self.whole_numbers and (fractions := y % 1 > 0).any():
            raise ValueError(f"y holds {y[fractions][0]:.15g}, {NOT_WHOLE}")
        return within

    def refuse_limit_columns(self) -> None:
        if any(self.limit_columns):
            raise ValueError(
                f"support must be a pair of numbers or None, got {self.params['support']!r}. Only "
                "TableCalibrator takes the name of a column."
            )

    def _score(self, name: str, plain_errors: Any) -> Absolute:
        # CPID's tan_gain is a constant in the data's units, so the scores have to be in them too.
        gain_in_data_units = getattr(self.method, "tan_gain", None) is not None
        plain = check_flag("plain_errors", plain_errors) or gain_in_data_units
        kind = score_named(name)
        if name == "auto" and plain and not len(self.quantiles):
            kind = Absolute  # the paper's
        if len(self.quantiles) and kind is not Signed:
            raise ValueError(
                f"quantiles need each tail calibrated on its own, which conformity_score={name!r} "
                "does not do. Use 'signed' or 'auto'."
            )
        needs_distribution = self.pooled or self.covariates > 0 or kind is Learned
        return kind(relative=needs_distribution or not (plain or kind.scaled))

    def _solved_once(self) -> bool:
        """Whether one solution of layer two, as a miscoverage, serves all series and many cutoffs.

        The objective must have no units. A lone series is solved at each cutoff if its neighbours
        matter, as they do under a penalty above the default. `Steady` makes a range of that
        solution, as long as all steps give way to it alike.
        """
        terms = [term for term in self.terms if type(term) is not Steady]
        if {type(term) for term in terms} not in ({Pinball}, {DecisionCost}):
            return False
        if self.steady and any(getattr(t, "horizon_weights", None) is not None for t in terms):
            return False
        penalty = sum(term.coupling() for term in terms if isinstance(term, Chain))
        return self.pooled or (self.kernel is gaussian and penalty <= Pinball().penalty)


def settings_of(params: dict[str, Any], **inferred: Any) -> Settings:
    """The engine's share of a door's parameters, with `inferred` in place of any that is None."""
    return Settings(engine_params(params, **inferred) | {"learns_lengths": True})


def engine_params(params: dict[str, Any], **inferred: Any) -> dict[str, Any]:
    own = {name: params[name] for name in OPTIONS} | {"quantiles": params.get("quantiles")}
    own["combine"] = params.get("combine", False)
    if params.get("sums"):  # they need each set's mean, which is learned along with the paths
        own["whole_path"] = True
    own["covariates"] = len(check_names(params.get("covariates")))
    return own | {name: value for name, value in inferred.items() if own.get(name) is None}


def check_quantiles(quantiles: Any) -> Array:
    if quantiles is None:
        return np.zeros(0)
    return np.unique(as_typed(check_coverage(quantiles, "quantiles")))


def _tracked(intervals: Array, quantiles: Array, before: Any) -> Array:
    """Add the levels of `intervals`, and those whose bounds are `quantiles`, to those `before`.

    The median's is near 0.
    """
    tracked = np.array(before, float)
    for more in (intervals, np.maximum(np.abs(1 - 2 * quantiles).round(12), 1e-9)):
        new = np.abs(more[:, None] - tracked).min(axis=1, initial=1) > SAME_LEVEL
        tracked = np.union1d(tracked, more[new])
    return tracked


def _method(method: Any) -> Method:
    if isinstance(method, Method):
        return deepcopy(method)
    check_choice("method", method, METHODS, "an instance of o2cp_sklearn.methods.Method")
    return METHODS[method]()


def _objective(objective: Any, horizon: int) -> Objective | None:
    if isinstance(objective, type) or not callable(objective):
        check_choice("objective", objective, (*OBJECTIVES, None), "an objective or a function")
        if objective is None:
            return None
        objective = OBJECTIVES[objective]()
    total = Sum([deepcopy(objective) if isinstance(objective, Objective) else objective])
    check_objective(total, horizon)
    terms = terms_of(total)
    if any(isinstance(term, Steady) for term in terms) and all(map(only_gives_shape, terms)):
        return Pinball() + total  # or the first width would stay for ever
    return terms[0] if len(terms) == 1 and type(terms[0]) is Pinball else total


def _callable(name: str, value: Any, **named: Any) -> Any:
    if callable(value):
        return value
    check_choice(name, value, named, "a function")
    return named[value]


def _seed(random_state: Any) -> int | None:
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(deepcopy(random_state).bytes(8))
    return None if random_state is None else check_integer("random_state", random_state, 0)
