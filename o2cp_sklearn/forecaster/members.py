"""A calibration's series under their labels, and the news of each as the engine's events."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.stretch import Origins, Outcomes
from ..engine.calibration import Calibration
from ..engine.events import Hooks, Judged, groups
from ..engine.late import date_code
from ..engine.pooling import check_panel_size, keys_of
from ..engine.record import Record, row_of
from .covariates import Known
from .frames import Instance
from .source import News

Key = tuple[Instance, tuple[Hashable, ...]]  # a series, and the columns that share a set


class Member(NamedTuple):
    number: int  # in the calibration
    cutoff: int
    record: Record | None  # the sets issued at the cutoff
    reach: Array | None = None  # of the total and the band there, (2, 2, levels, H)
    spread: Array | None = None  # the model's own there, (H,)


class Unsettled(NamedTuple):
    """Origins whose covariates are yet to come. Each update runs them again with what it knows.

    So a set is judged as `predict_interval` showed it to a user who gave the real X.
    """

    before: Calibration
    origins: Origins
    revised: dict[tuple[int, int], Array]  # by series and origin, the forecast with the real X


@dataclass(frozen=True)
class Group:
    """The series that are calibrated together: one, or a pool. Never changed in place."""

    calibration: Calibration
    members: dict[Key, Member] = field(default_factory=dict)
    unsettled: Unsettled | None = None

    def fed(
        self,
        news: dict[Key, tuple[News, list[int]]],
        known: dict[Instance, Known],
        verbose: bool | None,
        keep: bool,
    ) -> tuple["Group", list[Judged]]:
        """Take each member's news, and which of its columns to read. Can `keep` the judged sets."""
        new = [key for key in news if key not in self.members]
        numbered = enumerate(new, len(self.members))
        members = self.members | {key: Member(number, 0, None) for number, key in numbered}
        settings, dimensions = self.calibration.settings, self.calibration.dimensions
        outcomes, origins = _events(news, members, settings.horizon, dimensions)
        check_panel_size(settings, len(members), 0, len(origins.series))
        calibration, earlier, revised = self.unsettled or (self.calibration, None, {})
        revised = revised.copy()
        live_from = np.array([news[key][0].rows.last for key in new], np.int64)
        calibration = calibration.grown(keys_of(map(_name, new)), live_from)
        for key, (each, columns) in news.items():
            if each.rows.last in each.origins:
                members[key] = members[key]._replace(cutoff=each.rows.last)
            revised |= {(members[key].number, at): f[:, columns] for at, f in each.revised.items()}
        kept: list[Judged] = []
        fresh = date_code(outcomes.series, outcomes.position)

        def judged(sets: Judged) -> None:
            live = sets.position - sets.step >= calibration.live_from[sets.series]
            kept.append(sets.take(live & np.isin(date_code(sets.series, sets.position), fresh)))

        def revise(series: Array, position: Array, step: Array) -> Array:
            forecasts = np.full((len(series), dimensions), np.nan)
            for i, key in enumerate(zip(series.tolist(), (position - step).tolist(), strict=True)):
                if key in revised:
                    forecasts[i] = revised[key][step[i] - 1]
            return forecasts

        hooks = Hooks(
            lambda *_: None, judged if keep else None, revise if revised else None, verbose
        )
        group = Group(calibration, members)
        if not settings.covariates:
            return group.after(outcomes, origins, hooks), kept

        origins, first = group.with_covariates(_merged(earlier, origins), known)
        waiting = origins.take(origins.position >= first)
        group = group.after(outcomes, origins.take(origins.position < first), hooks)
        if len(waiting.series):
            later = outcomes.take(outcomes.position > group.calibration.positions().max())
            oldest = first - settings.horizon  # whose last outcome waits with them
            revised = {key: forecast for key, forecast in revised.items() if key[1] >= oldest}
            unsettled = Unsettled(group.calibration, waiting, revised)
            group = replace(group.after(later, waiting, hooks), unsettled=unsettled)
        return group, kept

    def issued_anew(self, known: dict[Instance, Known]) -> "Group":
        """Return a copy whose sets at the cutoffs of the `known` series have those covariates."""
        own = [m for key, m in self.members.items() if key[0] in known and m.record]
        forecast = np.array([member.record and member.record.forecast for member in own])
        origins = Origins(
            np.array([member.number for member in own]),
            np.array([member.cutoff for member in own]),
            forecast,
            np.array([member.spread for member in own]),
        )
        nothing, origins = (
            self.calibration.waiting.take(slice(0)),
            self.with_covariates(origins, known)[0],
        )
        return self.after(nothing, origins, Hooks(lambda *_: None))

    def with_covariates(
        self, origins: Origins, known: dict[Instance, Known]
    ) -> tuple[Origins, float]:
        """Also return the first origin, within a horizon of the last, whose rows may yet come."""
        settings, keys = self.calibration.settings, list(self.members)
        targets = origins.position[:, None] + np.arange(1, settings.horizon + 1)
        covariates, to_come = (
            np.empty((*targets.shape, settings.covariates, 2)),
            np.zeros(targets.shape, bool),
        )
        for series, rows in groups(origins.series):
            own = known.get(keys[series][0], Known.nothing(settings.covariates))
            covariates[rows], lacking = own.at(targets[rows])
            to_come[rows] = lacking & (targets[rows] > self.members[keys[series]].cutoff)
        front = max(member.cutoff for member in self.members.values())
        first = origins.position[to_come.any(axis=1) & (targets[:, -1] > front)]
        return origins._replace(covariates=covariates), min(first, default=np.inf)

    def after(self, outcomes: Outcomes, origins: Origins, hooks: Hooks) -> "Group":
        """Run the calibration, and give the members the sets of their cutoffs."""
        keys, members = list(self.members), self.members.copy()
        latest = np.array([m.cutoff for m in members.values()])[origins.series] == origins.position

        def issued(rows: Array, record: Record) -> None:
            for i in np.flatnonzero(latest[rows]):
                key, spread = keys[origins.series[rows[i]]], origins.spread[rows[i]].copy()
                members[key] = members[key]._replace(record=row_of(record, i), spread=spread)

        calibration, reach = self.calibration.run(outcomes, origins, hooks._replace(issued=issued))
        for row in np.flatnonzero(latest) if reach else ():
            assert reach
            key, own = keys[origins.series[row]], np.array([reach.total[row], reach.band[row]])
            members[key] = members[key]._replace(reach=own)
        return Group(calibration, members)

    def export(self) -> dict[str, Any]:
        members = {
            key: member._asdict() | {"record": member.record and member.record.export()}
            for key, member in self.members.items()
        }
        state = {"calibration": self.calibration.export(), "members": members}
        if self.unsettled:
            before, origins, revised = self.unsettled
            state["unsettled"] = {
                "before": before.export(),
                "origins": origins._asdict(),
                "revised": revised,
            }
        return state

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Group":
        members = {
            key: Member(**member | {"record": Record.restored(member["record"])})
            for key, member in state["members"].items()
        }
        if unsettled := state.get("unsettled"):
            before, origins = (
                Calibration.restored(unsettled["before"]),
                Origins(**unsettled["origins"]),
            )
            unsettled = Unsettled(before, origins, unsettled["revised"])
        return cls(Calibration.restored(state["calibration"]), members, unsettled)


def _name(key: Key) -> Any:
    """What a table would call the series."""
    return key[0][0] if len(key[0]) == 1 else key


def _merged(old: Origins | None, new: Origins) -> Origins:
    """The origins of both, with no covariates. Of two for one date, the new one holds."""
    if old is None:
        return new
    old = old.take(
        ~np.isin(date_code(old.series, old.position), date_code(new.series, new.position))
    )
    return Origins(*map(np.concatenate, zip(old[:4], new[:4], strict=True)))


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
