"""Estimators saved in earlier formats. The first had a model for each series and column."""

from typing import Any

import numpy as np
import pandas as pd

from ..calendars import infer_calendar
from ..calibration.calibration import Calibration
from ..common.arrays import LATE_ROWS
from ..common.batch import Cutoffs, Reach
from ..forecaster.group import Group, Member, Unsettled
from ..forecaster.models.traits import is_seasonal
from . import format_2, format_7
from .parts import Saved, issued_of_record

ADDED_PARAMS = {"pooling": "local", "freq": None, "whole_path": False}


def estimator(state: Saved, names: list[str]) -> Saved:
    """`names` are the estimator's parameters."""
    if (version := state["format_version"]) == 1:
        state = _from_format_1(state, names)
    if version < 3:
        state = _from_format_2(state)
    state = _with_params(state, {"own_quantiles": False})
    if (panel := state["panel"]) is None:
        return state
    if version < 3:
        groups = {key: _group_of_format_2(book) for key, book in panel.pop("books").items()}
    else:
        groups = {key: _group_of_format_7(group) for key, group in panel["groups"].items()}
    # Where nothing was noted of a series' outcomes, they count as complete.
    noted, feeds = panel.pop("heard", {}), {}
    members = {
        key: member.cutoff for group in groups.values() for key, member in group.members.items()
    }
    today: dict[int, int] = {}
    for key in sorted(members, key=members.__getitem__):
        today[id(panel["calendars"].get(key[0]))] = members[key]
    for key, cutoff in members.items():
        now = today[id(panel["calendars"].get(key[0]))]
        complete, last_value, last_cutoff = noted.get(key, (now, cutoff, cutoff))
        feeds[key] = last_value, last_cutoff, complete, now
    exported = {key: group.export() for key, group in groups.items()}
    return state | {"panel": {"known": {}} | panel | {"groups": exported, "feeds": feeds}}


def _from_format_1(state: Saved, names: list[str]) -> Saved:
    """Return `state` in format 2."""
    attributes, fleet = state["attributes"] | ADDED_PARAMS, state["fleet"]
    if fleet is None:
        return {"attributes": attributes, "panel": None}
    panel: Saved = {"calendars": {}, "sources": {}, "books": {}, "warned": fleet["warned"]}
    for key, track in fleet["tracks"].items():
        source, book = _source(key, track), _book(key, track)
        panel["calendars"][key[0]] = source["data"]["calendar"]
        panel["sources"][key], panel["books"][key] = source, book
    params = {name: attributes[name] for name in names if name in attributes}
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
            runner["origins"] = tuple(range(last - 2 * LATE_ROWS, last))
        settled = {"conformity_score_": state["attributes"]["conformity_score"]}
        state = {"attributes": state["attributes"] | settled, "panel": panel}
    return _with_params(state, {"covariates": None, "whole_numbers": False, "stride": 1})


def _with_params(state: Saved, added: Saved) -> Saved:
    if (panel := state["panel"]) is not None:
        panel = panel | {"plan": panel["plan"] | {"params": added | panel["plan"]["params"]}}
    return {"attributes": added | state["attributes"], "panel": panel}


def _group_of_format_2(book: Saved) -> Group:
    engine, members = book["engine"]["state"], book["members"]
    settings = format_2.migrated_settings(
        book["engine"]["settings"], book["pooling"], engine.get("loops", [])
    )
    live_from = np.array([member["live_from"] for member in members.values()])
    calibration = format_2.migrated_calibration(
        book, engine, settings, book["dimensions"], live_from
    )
    members = {
        key: _member(old | {"record": format_2.record(**old["record"])})
        for key, old in members.items()
    }
    return Group(calibration, members)


def _group_of_format_7(old: Saved) -> Group:
    calibration = format_7.migrated_calibration(old["calibration"])
    if unsettled := old.get("unsettled"):
        cutoffs = Cutoffs(
            **{name: column for name, column in unsettled["origins"].items() if column is not None}
        )
        calibration, unsettled = (
            Calibration(calibration.state),
            Unsettled(format_7.migrated_calibration(unsettled["before"]), cutoffs),
        )
    return Group(
        calibration, {key: _member(each) for key, each in old["members"].items()}, unsettled
    )


def _member(old: Saved) -> Member:
    number, cutoff = old["number"], old["cutoff"]
    issued = issued_of_record(old["record"], number, cutoff)
    if (reach := old.get("reach")) is not None:
        issued.total, issued.band = (Reach(*kind) for kind in reach.swapaxes(2, 3))
    spread, quantiles = old.get("spread"), old.get("quantiles")
    spread = np.full(len(issued), np.nan) if spread is None else spread
    forecast = Cutoffs(np.array([number]), np.array([cutoff]), issued.forecast[None], spread[None])
    return Member(
        number,
        cutoff,
        forecast.replace(quantiles=None if quantiles is None else quantiles[None]),
        issued,
    )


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
        "wrapped": track["wrapped"] | {"seasonal": is_seasonal(track["wrapped"]["forecaster"])},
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
            "state": loops | {"expired": {"codes": np.zeros(0, np.int64)}},
        },
        "totals": track["totals"],
        "members": {key: member | {"record": track["record"]}},
    }
