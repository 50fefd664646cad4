"""Estimators saved in earlier formats. The first had a model for each series and column."""

from typing import Any

import numpy as np
import pandas as pd

from ..calendars import infer_calendar
from ..common.arrays import LATE_ROWS
from ..engine.journal import Journal
from ..engine.late import Expired
from ..engine.migration import migrated_calibration, migrated_record, migrated_settings
from .group import Group, Member
from .models.schedule import is_seasonal

ADDED_PARAMS = {"pooling": "local", "freq": None, "whole_path": False}


def from_format_1(state: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """Return `state` in format 2; `names` are the estimator's parameters."""
    attributes, fleet = state["attributes"] | ADDED_PARAMS, state["fleet"]
    if fleet is None:
        return {"attributes": attributes, "panel": None}
    panel: dict[str, Any] = {"calendars": {}, "sources": {}, "books": {}, "warned": fleet["warned"]}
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


def from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    """Return `state` as the third release would have read it. Every row was an origin."""
    if (panel := state["panel"]) is not None:
        groups = {key: _group(book).export() for key, book in panel.pop("books").items()}
        for runner in panel["sources"].values():
            runner["waiting"] = [
                {"origin": max(held["lasts"].values()), "held": held, "given": {}, "forecasts": {}}
                for held in runner["waiting"]
            ]
            last = max(rows["first"] + len(rows["y"]) for rows in runner["data"]["series"].values())
            runner["origins"] = tuple(range(last - 2 * LATE_ROWS, last))
        settled = {"conformity_score_": state["attributes"]["conformity_score"]}
        state = {"attributes": state["attributes"] | settled, "panel": panel | {"groups": groups}}
    return _with_params(state, {"covariates": None, "whole_numbers": False, "stride": 1})


def from_format_7(state: dict[str, Any]) -> dict[str, Any]:
    return _with_params(state, {"own_quantiles": False})


def _with_params(state: dict[str, Any], added: dict[str, Any]) -> dict[str, Any]:
    if (panel := state["panel"]) is not None:
        panel = panel | {"plan": panel["plan"] | {"params": added | panel["plan"]["params"]}}
    return {"attributes": added | state["attributes"], "panel": panel}


def _group(book: dict[str, Any]) -> Group:
    engine, members = book["engine"]["state"], book["members"]
    settings = migrated_settings(
        book["engine"]["settings"], book["pooling"], engine.get("loops", [])
    )
    live_from = np.array([member["live_from"] for member in members.values()])
    return Group(
        Journal.of(migrated_calibration(book, engine, settings, book["dimensions"], live_from)),
        {
            key: Member(
                old["number"], old["cutoff"], migrated_record(**old["record"]), old.get("reach")
            )
            for key, old in members.items()
        },
    )


def _calendar(index: pd.Index) -> Any:
    return infer_calendar(index, getattr(index, "step", None) or getattr(index, "freq", None))


def _source(key: Any, track: dict[str, Any]) -> dict[str, Any]:
    y, X = track["data"]["y"], track["data"]["X"]
    calendar = _calendar(y.index)
    first, last = calendar.positions(y.index[[0, -1]]).tolist()
    rows = {"first": first, "y": y.to_numpy(copy=True), "X": None}
    if X is not None:
        rows["X"] = X.set_axis(calendar.positions(X.index))

    def held(model: Any, origin: int) -> dict[str, Any]:
        cutoff = model.cutoff
        if cutoff.dtype.kind == "M":
            cutoff = pd.DatetimeIndex(cutoff, freq=calendar.freq)
        return {
            "model": model,
            "firsts": {key[0]: first},
            "lasts": {key[0]: origin},
            "cutoff": cutoff,
        }

    origins = range(last + 1 - len(track["waiting"]), last + 1)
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
            for pair in zip(track["waiting"], origins, strict=True)
            if pair[0] is not None
        ],
        "shown": (key[0],),
    }


def _book(key: Any, track: dict[str, Any]) -> dict[str, Any]:
    core, index = track["calibrator"].format_1_, track["data"]["y"].index
    last = int(_calendar(index).positions(index[-1:])[0])
    member = {"number": 0, "live_from": last - track["live_rows"], "cutoff": last}
    loops = {"loops": [core["loop"]], "clocks": np.array([last]), "checkpoints": {}}
    return {
        "pooling": "local",
        "paths": None,
        "dimensions": core["dimensions"],
        "engine": {"settings": core["params"], "state": loops | {"expired": Expired().export()}},
        "totals": track["totals"],
        "members": {key: member | {"record": track["record"]}},
    }
