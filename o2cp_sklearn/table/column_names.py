"""What the name of a column says: a quantile's level, a bound, a draw, or no forecast at all."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..common.checks import as_typed, check_coverage
from .columns import text_of

NUMBER, GAP = r"(\d+(?:\.\d*)?)", r"[-_. ]*"
# These say a level beyond doubt.
BOUND = re.compile(rf"(.+)-(lo|hi)-{NUMBER}")
MEDIAN = re.compile(r"(.+)-median")
QUANTILE = re.compile(rf"(.+)(?:-q-|[-_]ql){NUMBER}")
BARE = re.compile(r"(?:q_)?(0?\.\d+|1\.0+)")
# These are searched for anywhere in a name in lower case, and count only in a group.
SIDE = r"(?<![a-z])(lo|low|lower|hi|high|upper)(?![a-z])"
SIDE_FIRST = re.compile(rf"{SIDE}{GAP}(?:(?:bound|ci|pi){GAP})?{NUMBER}%?")
SIDE_LAST = re.compile(rf"{NUMBER}%?{GAP}{SIDE}")
LEVEL = re.compile(rf"(?<![a-z])(?:quantile|percentile|pct|p|q){GAP}{NUMBER}%?|{NUMBER} ?%")

USUAL_LEVELS = 40  # are multiples of one over this

NO_LEVEL = re.compile(r"(.*[-_. ])?(lower|upper)([-_ ]?bound)?|.+-(lo|hi)")
END = re.compile(rf"{SIDE}|(?<![a-z])(min|max|[lu]b|lwr|upr|[lu]c[li])(?![a-z])")
SPREAD = rf"sd|std|st{GAP}d?{GAP}dev|standard{GAP}deviation|sigma|se|std{GAP}err|variance"
DEVIATION = re.compile(rf"(?:(.*?)[-_. ]+)?({SPREAD})|({SPREAD})[-_. ]+(.+)")
NUMBERED = re.compile(rf"(.*?){GAP}\d+")
DRAW = re.compile(rf"(.*?){GAP}(?<![a-z])(s|sample|draw|path|sim|member|ens|boot)|", re.IGNORECASE)
FEWEST_DRAWS = 5
# A saved index, a count of steps, or a part of the date.
NO_FORECAST = re.compile(
    rf"unnamed: \d+|index|level_0|row{GAP}(id|number|nr)?|id|f?h|window|"
    rf"(forecast{GAP})?(horizon|steps?|lead({GAP}time)?)|(steps?|days|weeks){GAP}ahead|"
    rf"year|quarter|month|(epi)?week|day|hour|weekday|day{GAP}of{GAP}(week|year)|"
)
OUTCOMES = ("y_true", "actual", "actuals", "observed", "observation", "true_value", "truth")
POINTS = ("predictions", "mean", "pred")  # of Chronos, AutoGluon and skforecast
OUR_SUFFIXES = ("-total", "-band")


class Spelled(NamedTuple):
    stem: str  # the rest of the name, which may be that of a model
    level: float


def wanted_models(params: dict[str, Any]) -> list[Any]:
    """Those that `models` lists. With none, all are wanted."""
    models = params["models"]
    return [models] if isinstance(models, str) else [] if models is None else list(models)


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
            column: _level(check_coverage(level, "A level in quantile_cols").item())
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
    return {column: Spelled(stem, _level(level)) for column, (stem, level) in spelled.items()}


def likely_levels(columns: list[Any], beside: list[Any]) -> dict[Any, Spelled]:
    """Those in groups of names such as `P10` and `P90`, in a table with the columns `beside`."""
    groups: dict[str, dict[Any, float]] = {}
    for column in columns:
        if found := _likely_level(column):
            groups.setdefault(found.stem, {})[column] = _level(found.level)
    return {
        column: Spelled(stem, level)
        for stem, own in groups.items()
        if _are_levels([*own.values()], has_point=text_of(stem) in map(text_of, beside))
        and _sides_match(own)
        for column, level in own.items()
    }


def _are_levels(levels: list[float], has_point: bool) -> bool:
    """`arima_p1` beside `arima_p60` has orders, since nobody would choose those levels."""
    if len(set(levels)) < len(levels) or min(levels) < 0 or max(levels) > 1:
        return False
    paired = any(round(1 - level, 12) in levels for level in levels)
    usual = all(round(level * USUAL_LEVELS, 9) % 1 == 0 for level in levels)
    around_the_median = len(levels) > 1 and min(levels) <= 0.5 <= max(levels)
    return (paired or usual) and (around_the_median or (has_point and min(levels) > 0.5))


def _level(level: float) -> float:
    return round(float(as_typed(level)), 12)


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


def deviations_among(columns: list[Any], beside: list[Any]) -> dict[Any, str]:
    """Names such as `std` or `ETS_sd`, each with the rest of the name.

    `SE` may be a model, so it counts only as a part of the name of a column `beside` it.
    """
    deviations = {}
    for column in columns:
        if found := DEVIATION.fullmatch(text_of(column)):
            stem, word = found[1] or found[4] or "", found[2] or found[3]
            if word != "se" or (stem and stem in map(text_of, beside)):
                deviations[column] = stem
    return deviations


def bounds_among(columns: list[Any]) -> list[Any]:
    """Names such as `yhat_lower`, and pairs such as `lwr` and `upr`. They do not say a level."""
    stems = {c: END.sub("", text_of(c)) for c in columns if END.search(text_of(c))}
    paired = [*stems.values()].count
    return [c for c, stem in stems.items() if NO_LEVEL.fullmatch(text_of(c)) or paired(stem) > 1]


def is_extra(column: Any, columns: list[Any]) -> bool:
    """The mean in a result of ours, or a component of Prophet's forecast."""
    of_prophet = "yhat" in columns and "trend" in columns and "additive_terms" in columns
    stem = str(column).removesuffix("-mean")
    is_our_mean = stem != str(column) and any(str(c).startswith(f"{stem}-lo-") for c in columns)
    is_component = of_prophet and not str(column).startswith("yhat")
    return is_component or (is_our_mean and stem in map(str, columns))
