"""Gathers what the page shows, and fills in its template."""

from dataclasses import replace
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from ...calibration.combining import Combined
from ...calibration.diagnosis import STATUSES, worst_first
from ...common.notices import quietly
from ..diagnosis import diagnosis_of
from ..labelled import Labelled, Part, joined
from ..ranking import ranking
from ..rivals import comparison
from ..sheets import sets_in
from . import coverage
from .charts import SIDE, percent
from .verdict import NO_OUTCOME, verdict_on
from .worst import worst_series

MOST_SETS = 4_000_000  # that are read from the ledgers. Of more, a sample of the series is taken.


def page_of(door: Labelled) -> str:
    # Ids and the names of models are the user's text, and are escaped.
    loader = jinja2.PackageLoader(__package__, ".")
    environment = jinja2.Environment(
        loader=loader,
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"percent": percent, "known": pd.notna}
    # The page shows where there is nothing to rank or to compare yet, so that needs no warning.
    contents = quietly(_contents, door)[0]
    return environment.get_template("report.html").render(contents, side=SIDE)


def _contents(door: Labelled) -> dict[str, Any]:
    series = [part for part in door.parts if not part.is_sum]
    judged = [part for part in series if part.report.totals[:, :, 0, part.settings.reference].any()]
    if not judged:
        return {"verdict": NO_OUTCOME, "has_outcomes": False}
    every = sum(map(sets_in, [*series, *door.unseen])) // MOST_SETS + 1
    models = ranking(door, every)
    model = _main_model([part for part in judged if part.is_current] or judged, models)
    own = [part for part in series if part.model == model]
    settings = own[0].settings
    quantiles = settings.quantiles.tolist()  # with those that a long table has come with
    level = settings.coverage.item(settings.reference)

    with_sums = [part for part in door.parts if part.model == model]
    diagnosis = worst_first(
        joined(diagnosis_of(part).assign(part=i) for i, part in enumerate(with_sums))
    )
    is_series = ~np.array([part.is_sum for part in with_sums])[diagnosis["part"]]
    totals = joined(
        part.report.summed(np.zeros(len(part.report.totals), int)).table(quantiles) for part in own
    )
    steps, dates = _by_step(own, door.horizon), coverage.by_date(own, every)
    rivals, caveats = quietly(comparison, replace(door, parts=own, quantiles=quantiles))
    at_level = rivals[np.isclose(rivals["level"].astype(float), level)]
    return {
        "has_outcomes": True,
        "verdict": verdict_on(level, steps, dates, diagnosis[is_series], at_level),
        "model": str(model) if len(models) > 1 else None,
        "is_mixture": isinstance(own[0].calibration, Combined),
        "backtest": _in_backtest(own),
        "level": level,
        "every": every,
        "over_time": coverage.over_time(dates, level),
        "by_step": coverage.by_step(steps, level),
        "levels": _levels(totals),
        "rivals": rivals.to_dict("records"),
        "caveats": [text for category, text in caveats if category is UserWarning],
        "models": models.to_dict("records") if len(models) > 1 else [],
        "statuses": diagnosis["status"].value_counts().reindex(STATUSES).dropna().astype(int),
        "worst": worst_series(door, with_sums, diagnosis),
    }


def _main_model(parts: list[Part], models: pd.DataFrame) -> Any:
    """The one that the page is about: the mixture, or else the best."""
    mixtures = [part.model for part in parts if isinstance(part.calibration, Combined)]
    known = {part.model for part in parts}
    return next(model for model in (*mixtures, *models["model"]) if model in known)


def _by_step(parts: list[Part], horizon: int) -> pd.DataFrame:
    sums = [
        part.report.totals[:, :, :2, part.settings.reference].sum(axis=(0, 1)).T for part in parts
    ]
    steps = pd.concat(pd.DataFrame(each, columns=["count", "hits"]) for each in sums)
    return steps.groupby(steps.index + 1).sum().astype(int).head(horizon)


def _in_backtest(parts: list[Part]) -> int:
    """How many of the intervals were of the estimator's warm-up."""
    own = (part.report.totals[:, :-1, 0, part.settings.reference] for part in parts)
    return int(sum(each.sum() for each in own))


def _levels(totals: pd.DataFrame) -> list[dict[str, Any]]:
    """Of each interval and quantile that is issued: its target, and how often it was met."""
    rows = []
    for kind, rate in (("level", "coverage"), ("quantile", "hit_rate")):
        for target, own in totals.groupby(kind) if kind in totals else ():
            if count := own["count"].sum():
                met = (own[rate] * own["count"]).sum() / count
                rows.append({"kind": kind, "target": target, "count": count, "met": met})
    return rows
