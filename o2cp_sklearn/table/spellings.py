"""Which columns of a table are forecasts, and which their quantiles, as the tools spell them."""

import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ..common.checks import check_coverage
from .columns import Table

NUMBER = r"(\d+(?:\.\d*)?)"
BOUND = re.compile(rf"(.+)-(lo|hi)-{NUMBER}")
MEDIAN = re.compile(r"(.+)-median")
QUANTILE = re.compile(rf"(.+)(?:-q-|[-_]ql){NUMBER}")
BARE = re.compile(r"(?:q_)?(0?\.\d+)")
NO_LEVEL = re.compile(r"(.*[-_. ])?(lower|upper)([-_ ]?bound)?|.+-(lo|hi)", re.IGNORECASE)
POINTS = ("predictions", "mean", "pred")  # of Chronos, AutoGluon and skforecast
OUR_SUFFIXES = ("-total", "-band")


class Model(NamedTuple):
    """The columns of a model's own quantiles, with their levels."""

    quantiles: dict[Any, float]
    replaced: dict[Any, float]  # those of them that take its results


def check_quantile_cols(named: Any) -> dict[Any, dict[Any, float]]:
    """Return, for each model, its columns and their levels."""
    parts = list(named.values()) if isinstance(named, Mapping) else [named] * (named is not None)
    if not all(isinstance(part, Mapping) and part is not named for part in parts):
        raise ValueError(
            "quantile_cols must give each model's columns by level, as in "
            f"{{'yhat': {{0.1: 'yhat_lower', 0.9: 'yhat_upper'}}}}; got {named!r}."
        )
    return {
        model: {
            column: check_coverage(level, "A level in quantile_cols").item()
            for level, column in columns.items()
        }
        for model, columns in (named or {}).items()
    }


def find_models(
    table: Table, others: Iterable[Any], wanted: list[Any] | None, known: list[Any], named: Any
) -> dict[Any, Model]:
    """Return the `wanted` models, or else all, the `known` first. `others` are no forecasts."""
    named = check_quantile_cols(named)
    for column in (*named, *(column for own in named.values() for column in own)):
        table.require(column, "quantile_cols")
    taken = {*others, *(column for own in named.values() for column in own if column not in named)}
    free = [c for c in table.columns if c not in taken and not _is_extra(c, table.columns)]
    spelled = _spelled([column for column in free if column not in named])
    unnamed = [c for c in free if NO_LEVEL.fullmatch(str(c)) and table.holds_numbers(c)]
    points = [c for c in free if c not in (*spelled, *unnamed)]
    points = table.numeric(points) if wanted is None else list(filter(table.holds_numbers, points))

    # Quantiles belong to the column that they are named after, or else to their own median.
    stems = {str(point): point for point in points}
    sole = [p for p in points if p in POINTS] or [p for p in points if p in (wanted or points)]
    stems |= {"": sole[0]} if len(sole) == 1 else {}
    for column, (stem, level) in spelled.items():
        orphan = level == 0.5 and stem not in stems and (stem or not sole)
        if orphan or MEDIAN.fullmatch(str(column)):
            stems = {stem: column, str(column): column} | stems
            points.append(column)
    points.sort(key=table.columns.index)

    present = [model for model in known if model in free and model not in (*spelled, *points)]
    given = [*points, *present] if wanted is None else wanted
    models = dict.fromkeys([*(model for model in known if model in given), *given])
    for model in models:
        table.require(model, "models" + ", or change that with reconfigure" * bool(known))
    if not models and len(table):
        lacking = f"{known[0]!r}, nor any other" if known else "of point forecasts"
        raise ValueError(
            f"forecasts has no column {lacking} to calibrate among {table.columns}. "
            "Convert text with pd.to_numeric."
        )
    lost = [
        c for c, (stem, _) in spelled.items() if not (stem in stems or stem.endswith(OUR_SUFFIXES))
    ]
    _warn_of([c for c in (*unnamed, *lost) if models and c not in models], [*models])

    def columns_of(model: Any) -> Model:
        owned = {c: level for c, (stem, level) in spelled.items() if stems.get(stem) == model}
        stem = spelled[model][0] if model in spelled else None
        beside = {c: level for c, (own, level) in spelled.items() if own == stem}
        owned |= named.get(model, {})
        replaced = {c: level for c, level in owned.items() if c not in (*models, *points)}
        return Model({c: p for c, p in (beside | owned).items() if 0 < p < 1}, replaced)

    return {model: columns_of(model) for model in models}


def _spelled(columns: list[Any]) -> dict[Any, tuple[str, float]]:
    """The stem and the level of each name that carries one. A bare level has the stem ""."""
    quantiles = {c: found for c in columns if (found := QUANTILE.fullmatch(str(c)))}
    in_percent = {found[1] for found in quantiles.values() if float(found[2]) >= 1}
    spelled: dict[Any, tuple[str, float]] = {}
    for column in columns:
        if found := BOUND.fullmatch(str(column)):
            spelled[column] = found[1], 0.5 + float(found[3]) / (200 if found[2] == "hi" else -200)
        elif found := quantiles.get(column):
            spelled[column] = found[1], float(found[2]) / (100 if found[1] in in_percent else 1)
        elif found := MEDIAN.fullmatch(str(column)):
            spelled[column] = found[1], 0.5
        elif found := BARE.fullmatch(str(column)):
            spelled[column] = "", float(found[1])
    return {column: (stem, round(level, 12)) for column, (stem, level) in spelled.items()}


def _is_extra(column: Any, columns: list[Any]) -> bool:
    """skforecast's fold, or a component of Prophet's forecast."""
    of_prophet = "yhat" in columns and "trend" in columns and "additive_terms" in columns
    return column == "fold" or (of_prophet and not str(column).startswith("yhat"))


def _warn_of(columns: list[Any], models: list[Any]) -> None:
    if columns:
        example = {models[0]: dict(zip((0.1, 0.9), columns, strict=False))}
        warnings.warn(
            f"The columns {columns} look like bounds, but do not say of which model or at which "
            "level. They are not used, and come back as they are, uncalibrated. Name them, as in "
            f"quantile_cols={example}.",
            stacklevel=2,
        )
