"""What the name of a column says: a quantile's level, a bound, a draw, or no forecast at all."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..common.checks import check_coverage

NUMBER, GAP = r"(\d+(?:\.\d*)?)", r"[-_. ]*"
# These say a level beyond doubt.
BOUND = re.compile(rf"(.+)-(lo|hi)-{NUMBER}")
MEDIAN = re.compile(r"(.+)-median")
QUANTILE = re.compile(rf"(.+)(?:-q-|[-_]ql){NUMBER}")
BARE = re.compile(r"(?:q_)?(0?\.\d+|1\.0+)")
# These are searched for anywhere in a name in lower case, and count only if the values agree.
SIDE = r"(?<![a-z])(lo|low|lower|hi|high|upper)(?![a-z])"
SIDE_FIRST = re.compile(rf"{SIDE}{GAP}(?:(?:bound|ci|pi){GAP})?{NUMBER}%?")
SIDE_LAST = re.compile(rf"{NUMBER}%?{GAP}{SIDE}")
LEVEL = re.compile(rf"(?<![a-z])(?:quantile|percentile|pct|p|q){GAP}{NUMBER}%?|{NUMBER} ?%")

NO_LEVEL = re.compile(r"(.*[-_. ])?(lower|upper)([-_ ]?bound)?|.+-(lo|hi)", re.IGNORECASE)
MAYBE_BOUND = re.compile(rf"{SIDE}|(?<![a-z])(min|max|[lu]b|lwr|upr|[lu]c[li])(?![a-z])", re.I)
NUMBERED = re.compile(rf"(.*?){GAP}\d+")
DRAW = re.compile(rf"(.*?){GAP}(?<![a-z])(s|sample|draw|path|sim|member|ens)|", re.IGNORECASE)
FEWEST_DRAWS = 5
ROW_NUMBER = re.compile(r"Unnamed: \d+|index|level_0|")
POINTS = ("predictions", "mean", "pred")  # of Chronos, AutoGluon and skforecast
OUR_SUFFIXES = ("-total", "-band")


class Spelled(NamedTuple):
    stem: str  # the rest of the name, which may be that of a model
    level: float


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


def sure_levels(columns: list[Any]) -> dict[Any, Spelled]:
    """The names that the common tools give to quantiles. A bare level has the stem ""."""
    quantiles = {c: found for c in columns if (found := QUANTILE.fullmatch(str(c).strip()))}
    in_percent = {found[1] for found in quantiles.values() if float(found[2]) >= 1}
    in_percent |= {str(c).removesuffix("-unvouched") for c in columns if "-unvouched" in str(c)}
    spelled: dict[Any, tuple[str, float]] = {}
    for column in columns:
        if found := BOUND.fullmatch(name := str(column).strip()):
            spelled[column] = found[1], 0.5 + float(found[3]) / (200 if found[2] == "hi" else -200)
        elif found := quantiles.get(column):
            spelled[column] = found[1], float(found[2]) / (100 if found[1] in in_percent else 1)
        elif found := MEDIAN.fullmatch(name):
            spelled[column] = found[1], 0.5
        elif found := BARE.fullmatch(name):
            spelled[column] = "", float(found[1])
    return {column: Spelled(stem, round(level, 12)) for column, (stem, level) in spelled.items()}


def likely_levels(columns: list[Any]) -> list[dict[Any, Spelled]]:
    """Groups of names such as `P10` and `P90`, with levels on both sides of the median."""
    groups: dict[str, dict[Any, float]] = {}
    for column in columns:
        if found := _likely_level(column):
            groups.setdefault(found.stem, {})[column] = round(found.level, 12)
    return [
        {column: Spelled(stem, level) for column, level in own.items()}
        for stem, own in groups.items()
        if min(own.values()) < 0.5 < max(own.values()) and len({*own.values()}) == len(own)
        if _sides_match(own)
    ]


def _likely_level(column: Any) -> Spelled | None:
    if isinstance(column, tuple) and isinstance(column[-1], float):  # sktime's quantiles
        return Spelled(_text(column[:-1]), column[-1]) if 0 < column[-1] < 1 else None
    name = _text(column)
    if found := SIDE_FIRST.search(name.lower()) or SIDE_LAST.search(name.lower()):
        number, side = sorted(found.groups())
        level = 0.5 + _share(number) / (-2 if side.startswith("l") else 2)
    elif found := LEVEL.search(name.lower()):
        level = _share(found[1]) if found[1] else float(found[2]) / 100
    else:
        return None
    return Spelled((name[: found.start()] + name[found.end() :]).strip("-_. "), level)


def _text(column: Any) -> str:
    return " ".join(map(str, column)) if isinstance(column, tuple) else str(column)


def _share(number: str) -> float:
    """Read 0.1, 10, 97.5, 025 or 975."""
    if number.isdigit() and len(number) > 2 and number != "100":
        return float(f".{number}")
    return float(number) / (1 if 0 < float(number) < 1 else 100)


def _sides_match(levels: dict[Any, float]) -> bool:
    """`lower_5` beside `upper_95` gives no coverage, whatever else it may mean."""
    sided = {p for column, p in levels.items() if re.search(SIDE, _text(column).lower())}
    return sided == {round(1 - level, 12) for level in sided}


def draws_among(columns: list[Any]) -> dict[str, list[Any]]:
    """Groups of names such as `sample_1`, `y_s0` or `7`, by the rest of the name."""
    groups: dict[str, list[Any]] = {}
    for column in columns:
        if (found := NUMBERED.fullmatch(str(column))) and DRAW.fullmatch(found[1]):
            groups.setdefault(found[1], []).append(column)
    return {stem: own for stem, own in groups.items() if len(own) >= FEWEST_DRAWS}


def is_extra(column: Any, columns: list[Any]) -> bool:
    """skforecast's fold, the mean in a result of ours, or a component of Prophet's forecast."""
    of_prophet = "yhat" in columns and "trend" in columns and "additive_terms" in columns
    stem = str(column).removesuffix("-mean")
    is_our_mean = stem != str(column) and any(str(c).startswith(f"{stem}-lo-") for c in columns)
    return (
        column == "fold"
        or (is_our_mean and stem in map(str, columns))
        or (of_prophet and not str(column).startswith("yhat"))
    )
