"""Estimators saved in earlier formats. The first had a model for each series and column."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..calendars import infer_calendar
from . import format_2, format_7, format_12
from .columns import Saved, only, renamed
from .parts import issued_of_record

ADDED_PARAMS = {"pooling": "local", "freq": None, "whole_path": False}
CORRECTABLE_CUTOFFS = 60
CUTOFF_COLUMNS = (
    "series",
    "position",
    "forecast",
    "spread",
    "quantiles",
    "covariates",
    "intervals",
)


def estimator(state: Saved) -> Saved:
    if (version := state["format_version"]) == 1:
        state = _from_format_1(state)
    if version < 3:
        state = _from_format_2(state)
    state = _with_params(state, {"own_quantiles": False}) | {"guesses": {}}
    if (panel := state["panel"]) is None:
        return state
    if version < 3:
        groups = {key: _group_of_format_2(book) for key, book in panel.pop("books").items()}
    else:
        read = _group_of_format_7 if version == 7 else _group_of_format_12
        groups = {key: read(group) for key, group in panel["groups"].items()}
    if version < 12:
        panel["feeds"] = _feeds(panel, groups)
    plan = panel["plan"].copy()
    model = {name: plan.pop(name) for name in ("X_columns", "by_series", "model_columns")}
    model["forecaster"] = plan["params"]["forecaster"]
    model["by_key"] = {key: _runner(each) for key, each in panel["sources"].items()}
    parts = {"plan": plan, "groups": groups, "models": {type(model["forecaster"]).__name__: model}}
    return state | {"panel": {"known": {}, "categories": {}} | panel | parts}


def _runner(old: Saved) -> Saved:
    """Only its own keys are renamed: deeper ones are the user's labels."""
    runner = {"cutoffs" if key == "origins" else key: part for key, part in old.items()}
    waiting = [
        {"cutoff": each["origin"]} | only(each, "held", "given", "forecasts")
        for each in old["waiting"]
    ]
    return runner | {"waiting": waiting}


def _feeds(panel: Saved, groups: dict[Any, Saved]) -> dict[Any, Any]:
    # Where nothing was noted of a series' outcomes, they count as complete.
    noted, feeds = panel.pop("heard", {}), {}
    members = {
        key: member["cutoff"]
        for group in groups.values()
        for key, member in group["members"].items()
    }
    today: dict[int, int] = {}
    for key in sorted(members, key=members.__getitem__):
        today[id(panel["calendars"].get(key[0]))] = members[key]
    for key, cutoff in members.items():
        now = today[id(panel["calendars"].get(key[0]))]
        complete, last_value, last_cutoff = noted.get(key, (now, cutoff, cutoff))
        feeds[key] = last_value, last_cutoff, complete, now
    return feeds


def _from_format_1(state: Saved) -> Saved:
    """Return `state` in format 2."""
    attributes, fleet = state["attributes"] | ADDED_PARAMS, state["fleet"]
    if fleet is None:
        return {"attributes": attributes, "panel": None}
    panel: Saved = {"calendars": {}, "sources": {}, "books": {}, "warned": fleet["warned"]}
    for key, track in fleet["tracks"].items():
        source, book = _source(key, track), _book(key, track)
        panel["calendars"][key[0]] = source["data"]["calendar"]
        panel["sources"][key], panel["books"][key] = source, book
    params = {name: value for name, value in attributes.items() if "_" not in (name[0], name[-1])}
    panel["plan"] = {
        "params": params
        | {"horizon": attributes["horizon_"], "forecaster": track["wrapped"]["forecaster"]},
        "names": (*fleet["instance_names"], *source["data"]["names"]),
        "columns": fleet["columns"],
        "X_columns": source["data"]["X_columns"],
        "by_series": True,
        "model_columns": list(dict.fromkeys(key[1] for key in fleet["tracks"])),
        "pooling": "local",
        "pooled_series": 0,
    }
    return {"attributes": attributes | {"pooling_": "local"}, "panel": panel}


def _from_format_2(state: Saved) -> Saved:
    """Bring the models and the parameters to format 7. Every row was a cutoff."""
    if (panel := state["panel"]) is not None:
        for runner in panel["sources"].values():
            runner["waiting"] = [
                {"origin": max(held["lasts"].values()), "held": held, "given": {}, "forecasts": {}}
                for held in runner["waiting"]
            ]
            last = max(rows["first"] + len(rows["y"]) for rows in runner["data"]["series"].values())
            runner["origins"] = tuple(range(last - CORRECTABLE_CUTOFFS, last))
        settled = {"conformity_score_": state["attributes"]["conformity_score"]}
        state = {"attributes": state["attributes"] | settled, "panel": panel}
    return _with_params(state, {"covariates": None, "whole_numbers": False, "stride": 1})


def _with_params(state: Saved, added: Saved) -> Saved:
    if (panel := state["panel"]) is not None:
        panel = panel | {"plan": panel["plan"] | {"params": added | panel["plan"]["params"]}}
    return {"attributes": added | state["attributes"], "panel": panel}


def _group_of_format_2(book: Saved) -> Saved:
    engine, members = book["engine"]["state"], book["members"]
    settings = format_2.migrated_settings(
        book["engine"]["settings"], book["pooling"], engine.get("loops", [])
    )
    live_from = np.array([member["live_from"] for member in members.values()])
    calibration = format_2.calibration(book, engine, settings, book["dimensions"], live_from)
    members = {
        key: _member(old | {"record": format_2.record(**old["record"])})
        for key, old in members.items()
    }
    return {"calibration": calibration, "members": members}


def _group_of_format_7(old: Saved) -> Saved:
    members = {key: _member(each) for key, each in old["members"].items()}
    return _group(old, format_7.calibration, members)


def _group_of_format_12(old: Saved) -> Saved:
    members = {
        key: only(each, "number", "cutoff")
        | {"forecast": only(each["origin"], *CUTOFF_COLUMNS), "issued": renamed(each["issued"])}
        for key, each in old["members"].items()
    }
    return _group(old, format_12.calibration, members)


def _group(old: Saved, read: Callable[[Saved], Saved], members: Saved) -> Saved:
    group = {"calibration": read(old["calibration"]), "members": members}
    if unsettled := old.get("unsettled"):
        cutoffs = only(unsettled["origins"], *CUTOFF_COLUMNS)
        group["unsettled"] = {"before": read(unsettled["before"]), "cutoffs": cutoffs}
    return group


def _member(old: Saved) -> Saved:
    number, cutoff = old["number"], old["cutoff"]
    issued = issued_of_record(old["record"], number, cutoff)
    kinds = () if old.get("reach") is None else old["reach"].swapaxes(2, 3)
    for name, (below, above) in zip(("total", "band"), kinds, strict=False):
        issued[name] = {"below": below, "above": above}
    spread, quantiles = old.get("spread"), old.get("quantiles")
    forecast = {
        "series": np.array([number]),
        "position": np.array([cutoff]),
        "forecast": issued["forecast"][None],
        "spread": (np.nan * issued["scale"] if spread is None else spread)[None],
        "quantiles": None if quantiles is None else quantiles[None],
    }
    return {"number": number, "cutoff": cutoff, "forecast": forecast, "issued": issued}


def _calendar(index: pd.Index) -> Any:
    return infer_calendar(index, getattr(index, "step", None) or getattr(index, "freq", None))


def _source(key: Any, track: Saved) -> Saved:
    y, X = track["data"]["y"], track["data"]["X"]
    calendar = _calendar(y.index)
    first, last = calendar.positions(y.index[[0, -1]]).tolist()
    rows = {"first": first, "y": y.to_numpy(copy=True), "X": None}
    if X is not None:
        rows["X"] = X.set_axis(calendar.positions(X.index))

    def held(model: Any, position: int) -> Saved:
        cutoff = model.cutoff
        if cutoff.dtype.kind == "M":
            cutoff = pd.DatetimeIndex(cutoff, freq=calendar.freq)
        return {
            "model": model,
            "firsts": {key[0]: first},
            "lasts": {key[0]: position},
            "cutoff": cutoff,
        }

    cutoffs = range(last + 1 - len(track["waiting"]), last + 1)
    return {
        "wrapped": track["wrapped"],
        "data": {
            "calendar": calendar.export(),
            "names": (y.index.name,),
            "columns": key[1],
            "X_columns": None if X is None else tuple(X.columns),
            "series": {key[0]: rows},
        },
        "held": held(track["model"], last),
        "since_refit": track["since_refit"],
        "waiting": [
            held(*pair)
            for pair in zip(track["waiting"], cutoffs, strict=True)
            if pair[0] is not None
        ],
        "shown": (key[0],),
    }


def _book(key: Any, track: Saved) -> Saved:
    core, index = track["calibrator"].format_1_, track["data"]["y"].index
    last = int(_calendar(index).positions(index[-1:])[0])
    member = {"number": 0, "live_from": last - track["live_rows"], "cutoff": last}
    loops = {"loops": [core["loop"]], "clocks": np.array([last]), "checkpoints": {}}
    return {
        "pooling": "local",
        "paths": None,
        "dimensions": core["dimensions"],
        "engine": {
            "settings": core["params"],
            "state": loops,
        },
        "totals": track["totals"],
        "members": {key: member | {"record": track["record"]}},
    }
