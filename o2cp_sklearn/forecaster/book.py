"""The calibration of one series, or of a pool of them, under their labels."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array
from ..engine.events import Engine, Hooks, Judged, Origins, Outcomes
from ..engine.path import PanelPaths
from ..engine.pooling import check_panel_size, keys_of, start_engine
from ..engine.record import Record, Thresholds, row_of
from ..engine.settings import Settings
from ..engine.tally import no_totals, tally
from .frames import Instance
from .source import News

Key = tuple[Instance, tuple[Hashable, ...]]  # a series, and the columns that share a set


class Member(NamedTuple):
    number: int  # in the engine
    live_from: int  # the cutoff at which it joined
    cutoff: int
    record: Record | None  # the sets issued at the cutoff
    reach: Array | None = None  # of the total and the band there, (2, 2, levels, H)


@dataclass(frozen=True)
class Book:
    """Never changed in place."""

    pooling: str
    dimensions: int
    engine: Engine
    totals: Array  # for each member, of the warm-up and then of live origins
    paths: PanelPaths | None
    members: dict[Key, Member] = field(default_factory=dict)

    @classmethod
    def start(cls, pooling: str, settings: Settings, dimensions: int) -> "Book":
        engine = start_engine(pooling, settings, dimensions)
        paths = PanelPaths(settings, pooling == "global") if settings.whole_path else None
        return cls(pooling, dimensions, engine, no_totals(0, settings), paths)

    def fed(
        self, news: dict[Key, tuple[News, list[int]]], verbose: bool | None, keep: bool
    ) -> tuple["Book", list[Judged]]:
        """Take each member's news, and which of its columns to read. Can `keep` the judged sets."""
        engine, members, settings = self.engine.copy(), self.members.copy(), self.engine.settings
        new = [key for key in news if key not in members]
        for key in new:
            members[key] = Member(len(members), news[key][0].rows.last, 0, None)
        owners = [key for key, (each, _) in news.items() for _ in each.origins]
        check_panel_size(settings, self.pooling, len(members), 0, len(owners))
        engine.grow(keys_of(map(_name, new)))
        totals = np.concatenate([self.totals, no_totals(2 * len(new), settings)])
        outcomes, origins = _events(news, members, settings.horizon, self.dimensions)
        live_from = np.array([member.live_from for member in members.values()])
        latest = np.array([news[key][0].rows.last for key in owners]) == origins.position
        keys, kept = list(members), []

        def issued(rows: Array, record: Record) -> None:
            for i in np.flatnonzero(latest[rows]):
                key, cutoff = owners[rows[i]], int(origins.position[rows[i]])
                members[key] = members[key]._replace(cutoff=cutoff, record=row_of(record, i))

        def judged(sets: Judged) -> None:
            live = sets.position - sets.step >= live_from[sets.series]
            tally(totals, 2 * sets.series + live, sets, settings)
            kept.extend([sets.take(live)] * keep)

        def revised(series: Array, position: Array, step: Array) -> Array:
            forecasts = np.full((len(series), self.dimensions), np.nan)
            for i, origin in enumerate((position - step).tolist()):
                each, columns = news[keys[series[i]]]
                if origin in each.revised:
                    forecasts[i] = each.revised[origin][step[i] - 1, columns]
            return forecasts

        with_X = any(each.revised for each, _ in news.values())
        hooks, paths = Hooks(issued, judged, revised if with_X else None, verbose), self.paths
        if paths:
            paths, reach = paths.run(engine, outcomes, origins, hooks, live_from)
            for row in np.flatnonzero(latest):
                own = np.array([reach.total[row], reach.band[row]])
                members[owners[row]] = members[owners[row]]._replace(reach=own)
        else:
            engine.run(outcomes, origins, hooks)
        return Book(self.pooling, self.dimensions, engine, totals, paths, members), kept

    def export(self) -> dict[str, Any]:
        members = {key: _plain(member) for key, member in self.members.items()}
        engine = {"settings": self.engine.settings.params, "state": self.engine.export()}
        return vars(self) | {
            "engine": engine,
            "members": members,
            "paths": self.paths and self.paths.export(),
        }

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Book":
        pooling, dimensions = state["pooling"], state["dimensions"]
        engine = start_engine(pooling, Settings(state["engine"]["settings"]), dimensions)
        engine.restore(state["engine"]["state"])
        members = {}
        for key, member in state["members"].items():
            record = member["record"] | {"thresholds": Thresholds(*member["record"]["thresholds"])}
            members[key] = Member(**member | {"record": Record(**record)})
        paths = state["paths"] and PanelPaths.restored(
            state["paths"], engine.settings, pooling == "global"
        )
        return cls(pooling, dimensions, engine, state["totals"], paths, members)


def _plain(member: Member) -> dict[str, Any]:
    assert member.record
    record = member.record._asdict() | {"thresholds": np.array(member.record.thresholds)}
    return member._asdict() | {"record": record}


def _name(key: Key) -> Any:
    """What a table would call the series."""
    return key[0][0] if len(key[0]) == 1 else key


def _events(
    news: dict[Key, tuple[News, list[int]]], members: dict[Key, Member], horizon: int, d: int
) -> tuple[Outcomes, Origins]:
    count = sum(len(each.origins) for each, _ in news.values())
    series, position = np.zeros((2, count), np.int64)
    forecast, spread = np.full((count, horizon, d), np.nan), np.full((count, horizon), np.nan)
    outcomes, row = [], 0
    for key, (each, columns) in news.items():
        number, y = members[key].number, each.rows.y[each.changed - each.rows.first][:, columns]
        outcomes.append(Outcomes(np.full(len(y), number), each.changed, y))
        for origin, made in each.origins.items():
            series[row], position[row] = number, origin
            if key[0] in made.blind:
                forecast[row] = made.blind[key[0]][:, columns]
            if key[0] in made.spread:
                spread[row] = made.spread[key[0]][:, columns[0]]
            row += 1
    joined = Outcomes(*map(np.concatenate, zip(*outcomes, strict=True)))
    return joined, Origins(series, position, forecast, spread)
