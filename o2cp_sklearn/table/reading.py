"""Which columns of a wide table are models, which their quantiles or draws, and which neither.

Names decide. Values only check that a point forecast lies among its own quantiles. That is done
when those first come, so that tonight's few rows cannot overturn what a backtest showed.
"""

import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from . import column_names
from .column_names import MEDIAN, NO_FORECAST, OUR_SUFFIXES, OUTCOMES, POINTS, Spelled
from .columns import Table, text_of
from .forecasts import Model
from .key_names import MODEL_COLUMNS

MODEL, QUANTILE, DRAW, DEVIATION, UNUSED = "model", "quantile", "draw", "deviation", "not used"
MODEL_NAMES, OUTCOME = "the model's name", f"{UNUSED}: the outcome"
COUNTER = f"{UNUSED}: counts rows or steps"
LIKE_OUTCOME = f"{UNUSED}: named like the outcome"
NO_OWNER = f"{UNUSED}: does not say its model or level"
MANY_MODELS = 10  # so many that differ only in a number may be draws


class Reading(NamedTuple):
    models: dict[Any, Model]
    columns: dict[Any, str]  # how each was read
    model_col: Any = None  # if each row names its model. `models` then has the one set of columns.

    def levels(self) -> set[float]:
        """Of the input's quantiles that come back calibrated."""
        return {level for model in self.models.values() for level in model.replaced.values()}

    def unused_outcomes(self) -> list[Any]:
        return [column for column, how in self.columns.items() if how == OUTCOME]


class Reader:
    """Reads a sample of a table's rows. `earlier` is how columns were read before."""

    def __init__(self, table: Table, known: list[Any], earlier: dict[Any, str]) -> None:
        self.table = table
        self.earlier = {text_of(name): how for name, how in earlier.items()}
        self.known = [] if MODEL_NAMES in earlier.values() else known
        self.reading: dict[Any, str] = {}

    def read(self, keys: list[Any], outcome: Any, params: dict[str, Any]) -> Reading:
        """`keys` are the columns that are spoken for, and `outcome` is that of y."""
        table, wanted = self.table, column_names.wanted_models(params)
        labels = table.first_of(MODEL_COLUMNS)
        has_names = labels is not None and not table.holds_numbers(labels) and labels not in keys
        if not has_names or params["sums"] or (len(table) and table.is_blank(labels).all()):
            return Reading(self._models(keys, outcome, params, wanted), self.reading)
        # `models` may name columns, or else labels.
        stems = (each.stem for each in column_names.sure_levels(table.columns).values())
        columns = {*map(text_of, (*table.columns, *stems))}
        was_stacked = self._was(labels, MODEL_NAMES)
        if not was_stacked and any(text_of(name) in columns for name in (*self.known, *wanted)):
            return Reading(self._models(keys, outcome, params, wanted), self.reading)
        models = self._models(keys, outcome, params, [])
        if len(models) > 1 and (was_stacked or wanted):
            raise ValueError(
                f"forecasts names its models in {labels!r}, so it can have one forecast in a row. "
                f"Keep one of {[*models]}."
            )
        if len(models) != 1:
            return Reading(models, self.reading)
        return Reading(models, self.reading | {labels: MODEL_NAMES}, labels)

    def _models(
        self, keys: list[Any], outcome: Any, params: dict[str, Any], wanted: list[Any]
    ) -> dict[Any, Model]:
        """Return the models that are asked for, or else all, those known first."""
        table, named = self.table, self._named(params)
        taken = {*keys, *(c for own in named.values() for c in (*own.quantiles, *own.draws))}
        free = [c for c in table.columns if c in named or c not in taken]
        free = [c for c in free if not column_names.is_extra(c, table.columns)]
        spelled = column_names.sure_levels([c for c in free if c not in named])
        rest = [c for c in free if c not in spelled]
        numeric = [*filter(table.holds_numbers, rest)] if wanted else table.numeric(rest)
        known = {*map(text_of, self.known)}
        certain = [c for c in rest if c in (*named, *wanted) or self._was(c, MODEL)]
        certain += [c for c in rest if text_of(c) in known]

        # Each kind of name takes its columns, and those that are left are point forecasts.
        left = [c for c in numeric if c not in certain]
        spelled |= (likely := column_names.likely_levels(left, rest))
        left = [c for c in left if c not in spelled]
        draws = column_names.draws_among(left)
        deviations = column_names.deviations_among(left, rest)
        grouped = {*deviations, *(column for own in draws.values() for column in own)}
        left = [c for c in left if c not in grouped]
        self.reading |= dict.fromkeys(column_names.bounds_among(left), NO_OWNER)
        stems = {text_of(each.stem) for each in spelled.values()}
        self._set_aside(left, outcome, stems, alone=not (certain or spelled or draws or named))
        points = [c for c in rest if c in (*certain, *left) and c not in self.reading]

        found = {point: Model(point) for point in points}
        self._add_quantiles(found, spelled, wanted)
        for stem, own in draws.items():
            owner = column_names.DRAW.fullmatch(stem)[1]  # type: ignore[index]
            found.setdefault(owner if owner in found else stem or "draws", Model()).draws = own
        for column, stem in deviations.items():
            if (owner := self._owner(stem, [column], points, lambda _: True)) is None:
                self.reading[column] = NO_OWNER
            else:
                found[owner].deviation = column
        for name, told in named.items():
            model = found.setdefault(name, Model(told.point))
            model.quantiles |= told.quantiles
            model.replaced |= told.quantiles
            model.draws = told.draws or model.draws
        models = self._chosen(found, wanted)
        for name, model in models.items():
            self._check_quantiles(name, model, likely)
            self._note(name, model)
        self._warn(models, [c for c in points if c not in certain and c in models])
        return models

    def _was(self, column: Any, how: str) -> bool:
        return self.earlier.get(text_of(column), "").startswith(how)

    def _named(self, params: dict[str, Any]) -> dict[Any, Model]:
        """The models whose columns the user has named."""
        named = {}
        for name, columns in column_names.check_quantile_cols(params["quantile_cols"]).items():
            for column in (name, *columns):
                self.table.require(column, "quantile_cols")
            named[name] = Model(name, columns)
        if isinstance(draws := params["sample_col"], list | tuple) and len(self.table):
            for column in draws:
                self.table.require(column, "sample_col")
            named["draws"] = Model(draws=list(draws))
        return named

    def _set_aside(self, columns: list[Any], outcome: Any, stems: set[str], alone: bool) -> None:
        """Note the `columns` whose names say that they are no forecasts.

        If they are `alone`, and no other is a forecast, the one with the outcome's name must be.
        """
        for column in columns:
            if (name := text_of(column)) == text_of(outcome):
                self.reading[column] = OUTCOME
            elif name in OUTCOMES:
                self.reading[column] = LIKE_OUTCOME
                if not self._was(column, LIKE_OUTCOME):
                    _say(
                        f"The column {column!r} is named like the outcome, which would be a leak, "
                        "and is not used. If it is a forecast, name it in models."
                    )
            elif NO_FORECAST.fullmatch(name) and not (name and name in stems):
                self.reading[column] = COUNTER
        if alone and not self.known and all(column in self.reading for column in columns):
            self.reading.pop(self.table.spelled_as(outcome), None)

    def _add_quantiles(
        self, found: dict[Any, Model], spelled: dict[Any, Spelled], wanted: list[Any]
    ) -> None:
        """Quantiles belong to the point that they are of, and else make a model of their own."""
        points = [p for p in found if p in POINTS or p in (wanted or [p])]
        for stem in dict.fromkeys(each.stem for each in spelled.values()):
            own = {column: each.level for column, each in spelled.items() if each.stem == stem}
            median = next((column for column, level in own.items() if level == 0.5), None)
            # These are quantiles by their names, and are also calibrated as models themselves.
            alone = [c for c in own if MEDIAN.fullmatch(str(c)) or c in wanted]
            alone += [c for c in own if c not in alone and text_of(c) in map(text_of, self.known)]
            owner = self._owner(stem, own, points, lambda p, own=own: self._lies_among(p, own))
            unasked = wanted and not alone and (stem or "median") not in wanted
            if owner is None and (unasked or stem.endswith(OUR_SUFFIXES)):
                continue
            if owner is None and alone:
                owner = alone[0]
            elif owner is None and min(own.values()) <= 0.5 <= max(own.values()):
                owner = (stem or "median") if median is None else median
                found[owner] = Model(median)
                if median is None and points and not self._was(next(iter(own)), QUANTILE):
                    _say(
                        f"The columns {[*own]} do not say of which model they are, so they are "
                        "calibrated around their own median. If they are of one, name them in "
                        "quantile_cols."
                    )
            found |= {column: Model(column, own.copy()) for column in alone}
            if owner is None:
                self.reading |= dict.fromkeys(own, NO_OWNER)
            else:
                found[owner].quantiles |= own
                # A median that is the only forecast is a level like the others, unless its name is
                # that of a model.
                kept = [c for c in alone if c != median or MEDIAN.fullmatch(str(c))]
                found[owner].replaced |= {c: p for c, p in own.items() if c not in kept}

    def _owner(self, stem: str, own: Iterable[Any], points: list[Any], fits: Any) -> Any:
        """The point of that name, or else the only one of a like name that `fits` the columns."""
        if same := [point for point in points if text_of(point) == text_of(stem)]:
            return next((point for point in same if str(point) == stem), same[0])
        alike = [point for point in points if text_of(point).startswith(text_of(stem))]
        if (said := self.earlier.get(text_of(next(iter(own))), "")).startswith(
            (QUANTILE, DEVIATION)
        ):
            return next((p for p in alike if text_of(said).endswith(f" of {text_of(p)}")), None)
        # A usual name for a point, or a model met before, settles it if there is just one.
        sole = [point for point in alike if point in POINTS or point in self.known]
        sole = sole if len(sole) == 1 else [*filter(fits, alike)]
        return sole[0] if len(sole) == 1 else None

    def _ends(self, levels: dict[Any, float]) -> list[Any]:
        ordered = sorted(levels, key=levels.__getitem__)
        return [self.table.as_floats(column) for column in (ordered[0], ordered[-1])]

    def _lies_among(self, point: Any, levels: dict[Any, float]) -> bool:
        """In most rows. Those of a slow seller whose quantiles are all 0 say nothing."""
        if not min(levels.values()) < 0.5 < max(levels.values()):
            return True
        (low, high), own = np.sort(self._ends(levels), axis=0), self.table.as_floats(point)
        telling = (low < high) & ~np.isnan(own)
        return bool(2 * ((own < low) | (own > high))[telling].sum() <= telling.sum())

    def _check_quantiles(self, name: Any, model: Model, likely: dict[Any, Spelled]) -> None:
        own = model.quantiles
        if all(self._was(column, QUANTILE) for column in own):
            return
        low, high = self._ends(own)
        if likely.keys() & own and (low > high).sum() > (low < high).sum():
            raise ValueError(
                f"The columns {[*own]} are named like quantiles, but fall as the level rises, as "
                "when P90 is the value that is passed 90% of the time. Give their levels in "
                "quantile_cols, or if they are separate forecasts, name them in models."
            )
        if model.point not in (None, *own) and not self._lies_among(model.point, own):
            _say(
                f"{name!r} mostly lies outside its own quantiles, {[*own]}. Check that they are "
                "of that model, and in its units."
            )

    def _chosen(self, found: dict[Any, Model], wanted: list[Any]) -> dict[Any, Model]:
        """A known model keeps its name, though a file has changed its case or made it text."""
        for name in (*self.known, *wanted):
            twins = [c for c in found if text_of(c) == text_of(name) and c not in self.known]
            if name not in found and twins:
                found[name] = found.pop(twins[0])
        order = {column: i for i, column in enumerate(self.table.columns)}
        given = wanted or sorted(found, key=lambda name: order.get(found[name].point, len(order)))
        for name in (name for name in given if name not in found):
            self.table.require(
                name, "models" + ", or change that with reconfigure" * bool(self.known)
            )
            found[name] = Model(name)
        if not given and len(self.table):
            lacking = f"{self.known[0]!r}, nor any other" if self.known else "of point forecasts"
            raise ValueError(
                f"forecasts has no column {lacking} to calibrate among {self.table.columns}. "
                "Convert text with pd.to_numeric, or name the column in models."
            )
        return {name: found[name] for name in (*self.known, *given) if name in given}

    def _note(self, name: Any, model: Model) -> None:
        if model.point is not None and model.point not in model.quantiles:
            self.reading[model.point] = MODEL
        self.reading |= {c: f"{QUANTILE} {p:g} of {name}" for c, p in model.quantiles.items()}
        self.reading |= dict.fromkeys(model.draws, f"{DRAW} of {name}")
        if model.deviation is not None:
            self.reading[model.deviation] = f"{DEVIATION} of {name}"

    def _warn(self, models: dict[Any, Model], new: list[Any]) -> None:
        """Bounds that go unused are named every time."""
        if models and (bounds := [c for c, how in self.reading.items() if how == NO_OWNER]):
            name = next(iter(models))
            example = {name: dict(zip((0.1, 0.9), bounds, strict=False))}
            _say(
                f"The columns {bounds} look like bounds or deviations, but do not say of which "
                "model or at which level. They are not used, and come back as they are, "
                f"uncalibrated. Name bounds as in quantile_cols={example}, and call a deviation "
                f"'{name}-std'."
            )
        stems = [found[1] for c in new if (found := column_names.NUMBERED.fullmatch(str(c)))]
        if max(map(stems.count, stems), default=0) >= MANY_MODELS:
            _say(
                f"The columns {new[0]!r} to {new[-1]!r} are calibrated as separate models. If they "
                "are draws of one forecast, list them in sample_col. If not, name them in models."
            )


def _say(text: str) -> None:
    warnings.warn(text, stacklevel=3)
