"""Which columns of a wide table are models, which their quantiles or draws, and which neither.

A name makes a claim, and the values check it. A column is read when it first comes, and then stays
what it was, so that tonight's few rows cannot overturn what a backtest showed.
"""

import warnings
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from . import column_names
from .column_names import MAYBE_BOUND, MEDIAN, NO_LEVEL, OUR_SUFFIXES, POINTS, Spelled
from .columns import Table, text_of
from .evidence import Evidence
from .forecasts import Forecast

MODEL, QUANTILE, DRAW, UNUSED = "model", "quantile", "draw", "not used"
COUNTER = f"{UNUSED}: counts rows or steps"
NO_LEVEL_BOUND = f"{UNUSED}: a bound that does not say its model or level"
LEAK, STRAY = f"{UNUSED}: equals the outcome", f"{UNUSED}: does not track the outcome"
MANY_MODELS = 10  # so many that differ only in a number may be draws


@dataclass
class Model:
    """The columns of one model."""

    point: Any = None  # with none, the median stands in
    quantiles: dict[Any, float] = field(default_factory=dict)
    draws: list[Any] = field(default_factory=list)
    replaced: dict[Any, float] = field(default_factory=dict)  # the quantiles that take its results

    def forecast(self, table: Table) -> Forecast:
        given = {p: table.numbers(c, infinite=True) for c, p in self.quantiles.items() if 0 < p < 1}
        if self.draws:
            own = Forecast.of_draws(np.array([table.numbers(column) for column in self.draws]))
            own = own._replace(quantiles=own.quantiles | given)
        elif self.point is None or self.point in self.quantiles:
            own = Forecast.of_quantiles(given)
        else:
            return Forecast(table.numbers(self.point), given)
        if self.point is None:
            return own
        point = table.numbers(self.point)
        return own._replace(point=np.where(np.isnan(point), own.point, point))


class Reader:
    """Reads one table. `earlier` is how columns were read before, by `text_of` their names."""

    def __init__(
        self, table: Table, evidence: Evidence, known: list[Any], earlier: dict[Any, str]
    ) -> None:
        self.table, self.evidence, self.known = table, evidence, known
        self.earlier = {text_of(name): how for name, how in earlier.items()}
        self.earlier |= {text_of(name): self.earlier.get(text_of(name), MODEL) for name in known}
        self.reading: dict[Any, str] = {}

    def models(self, others: list[Any], params: dict[str, Any]) -> dict[Any, Model]:
        """Return the models that are asked for, or else all, those known first."""
        table, wanted, named = self.table, params["models"], self._named(params)
        taken = {*others, *(c for own in named.values() for c in (*own.quantiles, *own.draws))}
        taken -= named.keys()
        free = [c for c in table.columns if c not in taken]
        free = [c for c in free if not column_names.is_extra(c, table.columns)]
        spelled = column_names.sure_levels([c for c in free if c not in named])
        rest = [c for c in free if c not in spelled]
        numeric = table.numeric(rest) if wanted is None else [*filter(table.holds_numbers, rest)]
        certain = [c for c in rest if c in (*named, *(wanted or ())) or self._was(c, MODEL)]

        doubtful = [c for c in numeric if c not in certain]
        spelled |= self._likely_quantiles(doubtful)
        draws = column_names.draws_among([c for c in doubtful if c not in spelled])
        grouped = {*spelled, *(column for own in draws.values() for column in own)}
        doubtful = [c for c in doubtful if c not in grouped]
        self._set_aside(doubtful, [*certain, *grouped, *(c for c in taken if c not in others)])
        points = [c for c in rest if c in (*certain, *doubtful) and c not in self.reading]

        found = {point: Model(point) for point in points}
        self._add_quantiles(found, spelled, wanted)
        for stem, own in draws.items():
            owner = column_names.DRAW.fullmatch(stem)[1]  # type: ignore[index]
            found.setdefault(owner if owner in found else stem or "draws", Model()).draws = own
        for name, told in named.items():
            model = found.setdefault(name, Model(told.point))
            model.quantiles |= told.quantiles
            model.replaced |= told.quantiles
            model.draws = told.draws or model.draws
        models = self._chosen(found, wanted)
        self._note(models)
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

    def _likely_quantiles(self, columns: list[Any]) -> dict[Any, Spelled]:
        spelled: dict[Any, Spelled] = {}
        for group in column_names.likely_levels(columns):
            ordered = sorted(group, key=group.__getitem__)
            if self._was(ordered[0], QUANTILE) or self.evidence.ascend(ordered):
                spelled |= group
        return spelled

    def _set_aside(self, columns: list[Any], forecasts: list[Any]) -> None:
        """Note those of the `columns` that are no models. `forecasts` are sure to be forecasts."""
        evidence, reading = self.evidence, self.reading
        for column in columns:
            if NO_LEVEL.fullmatch(str(column)):
                reading[column] = NO_LEVEL_BOUND
            elif self._was(column, f"{UNUSED}:"):
                reading[column] = self.earlier[text_of(column)]
            elif len(columns) + len(forecasts) == 1:
                break  # there is nothing else to calibrate
            elif column_names.ROW_NUMBER.fullmatch(str(column)):
                if not (evidence.values(column) % 1 > 0).any():
                    reading[column] = COUNTER
            elif evidence.counts_steps(column):
                reading[column] = COUNTER
            elif evidence.equals_outcome(column):
                reading[column] = LEAK
        left = [column for column in columns if column not in reading]
        if not left and not forecasts:  # a perfect forecast is still the only one
            self.reading = {c: how for c, how in reading.items() if how != LEAK}
        if left and len(left) + len(forecasts) > 1:
            reading |= dict.fromkeys(evidence.strays(left, forecasts), STRAY)
            plain = [c for c in (*left, *forecasts) if not MAYBE_BOUND.search(str(c))]
            for column in (c for c in left if c not in (*plain, *reading)):
                if any(evidence.one_sided(column, c) for c in plain if c not in reading):
                    reading[column] = NO_LEVEL_BOUND

    def _add_quantiles(
        self, found: dict[Any, Model], spelled: dict[Any, Spelled], wanted: list[Any] | None
    ) -> None:
        """Quantiles belong to the point that they are of, and else make a model of their own."""
        points = list(found)
        for stem in dict.fromkeys(each.stem for each in spelled.values()):
            own = {column: each.level for column, each in spelled.items() if each.stem == stem}
            median = next((column for column, level in own.items() if level == 0.5), None)
            # These are quantiles by their names, and are also calibrated as models themselves.
            alone = [c for c in own if MEDIAN.fullmatch(str(c)) or c in (wanted or ())]
            alone += [c for c in own if c not in alone and text_of(c) in map(text_of, self.known)]
            owner = self._owner(
                stem, own, [p for p in points if p in POINTS or p in (wanted or [p])]
            )
            unasked = wanted is not None and not alone and (stem or "median") not in wanted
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
                self.reading |= dict.fromkeys(own, NO_LEVEL_BOUND)
            else:
                found[owner].quantiles |= own
                found[owner].replaced |= {c: p for c, p in own.items() if c not in alone}

    def _owner(self, stem: str, own: dict[Any, float], points: list[Any]) -> Any:
        """The point of that name, or else the only one of a like name that lies among them."""
        if same := [point for point in points if text_of(point) == text_of(stem)]:
            return next((point for point in same if str(point) == stem), same[0])
        alike = [point for point in points if text_of(point).startswith(text_of(stem))]
        said = self.earlier.get(text_of(next(iter(own))), "")
        if said.startswith(QUANTILE):
            return next((point for point in alike if said.endswith(f" of {point}")), None)
        ends = min(own, key=own.__getitem__), max(own, key=own.__getitem__)
        inside = [p for p in alike if len(own) == 1 or self.evidence.lies_between(p, *ends)]
        # A usual name for a point, or a model met before, settles it if there is just one.
        sole = [p for p in alike if p in POINTS or p in self.known] or inside
        sole = sole if len(sole) == 1 else inside
        return sole[0] if len(sole) == 1 else None

    def _chosen(self, found: dict[Any, Model], wanted: list[Any] | None) -> dict[Any, Model]:
        """A known model keeps its name, though a file has changed its case or made it text."""
        for name in (*self.known, *(wanted or ())):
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
                "Convert text with pd.to_numeric."
            )
        return {name: found[name] for name in (*self.known, *given) if name in given}

    def _note(self, models: dict[Any, Model]) -> None:
        for name, model in models.items():
            self.reading |= {c: f"{QUANTILE} {p:g} of {name}" for c, p in model.quantiles.items()}
            self.reading |= dict.fromkeys(model.draws, f"{DRAW} of {name}")
        points = [model.point for model in models.values() if model.point is not None]
        self.reading |= {c: MODEL for c in points if c not in self.reading}

    def _warn(self, models: dict[Any, Model], new: list[Any]) -> None:
        """Name each guess that could be wrong. Bounds that go unused are named every time."""
        if models and (bounds := [c for c, how in self.reading.items() if how == NO_LEVEL_BOUND]):
            example = {next(iter(models)): dict(zip((0.1, 0.9), bounds, strict=False))}
            _say(
                f"The columns {bounds} look like bounds, but do not say of which model or at which "
                "level. They are not used, and come back as they are, uncalibrated. Name them, as "
                f"in quantile_cols={example}."
            )
        for reason in (LEAK, STRAY):
            aside = [c for c, how in self.reading.items() if how == reason]
            if aside := [column for column in aside if not self._was(column, reason)]:
                _say(f"The columns {aside} are {reason}. If one is a forecast, name it in models.")
        if perfect := [column for column in new if self.evidence.equals_outcome(column)]:
            _say(
                f"The columns {perfect} equal the outcome, and are calibrated all the same. If "
                "they have seen it, their intervals will be far too narrow."
            )
        points = [m.point for m in models.values() if m.point not in (None, *m.quantiles)]
        stems = [found[1] for c in new if (found := column_names.NUMBERED.fullmatch(str(c)))]
        pairs = (pair for pair in combinations(points, 2) if pair[0] in new or pair[1] in new)
        if max(map(stems.count, stems), default=0) >= MANY_MODELS:
            _say(
                f"The columns {new[0]!r} to {new[-1]!r} are calibrated as separate models. If they "
                "are draws of one forecast, list them in sample_col. If not, name them in models."
            )
        elif pair := next((pair for pair in pairs if self.evidence.one_sided(*pair)), None):
            _say(
                f"{pair[0]!r} always lies on one side of {pair[1]!r}, as bounds and quantiles do. "
                "Both are calibrated as models. Name a bound in quantile_cols, or else both in "
                "models."
            )


def _say(text: str) -> None:
    warnings.warn(text, stacklevel=3)
