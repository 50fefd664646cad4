"""A calibration's series under their labels, and the news of each as the engine's events."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.stretch import Origins, Outcomes
from ..engine.calibration import Calibration
from ..engine.events import Hooks, Judged
from ..engine.pooling import check_panel_size, keys_of
from ..engine.record import Record, row_of
from .frames import Instance
from .source import News

Key = tuple[Instance, tuple[Hashable, ...]]  # a series, and the columns that share a set


class Member(NamedTuple):
    number: int  # in the calibration
    cutoff: int
    record: Record | None  # the sets issued at the cutoff
    reach: Array | None = None  # of the total and the band there, (2, 2, levels, H)


@dataclass(frozen=True)
class Group:
    """The series that are calibrated together: one, or a pool. Never changed in place."""

    calibration: Calibration
    members: dict[Key, Member] = field(default_factory=dict)

    def fed(
        self, news: dict[Key, tuple[News, list[int]]], verbose: bool | None, keep: bool
    ) -> tuple["Group", list[Judged]]:
        """Take each member's news, and which of its columns to read. Can `keep` the judged sets."""
        new = [key for key in news if key not in self.members]
        numbered = enumerate(new, len(self.members))
        members = self.members | {key: Member(number, 0, None) for number, key in numbered}
        owners = [key for key, (each, _) in news.items() for _ in each.origins]
        settings, dimensions = self.calibration.settings, self.calibration.dimensions
        check_panel_size(settings, len(members), 0, len(owners))
        live_from = np.array([news[key][0].rows.last for key in new], np.int64)
        calibration = self.calibration.grown(keys_of(map(_name, new)), live_from)
        outcomes, origins = _events(news, members, settings.horizon, dimensions)
        latest = np.array([news[key][0].rows.last for key in owners]) == origins.position
        keys, kept = list(members), []

        def issued(rows: Array, record: Record) -> None:
            for i in np.flatnonzero(latest[rows]):
                key, cutoff = owners[rows[i]], int(origins.position[rows[i]])
                members[key] = members[key]._replace(cutoff=cutoff, record=row_of(record, i))

        def judged(sets: Judged) -> None:
            kept.append(sets.take(sets.position - sets.step >= calibration.live_from[sets.series]))

        def revised(series: Array, position: Array, step: Array) -> Array:
            forecasts = np.full((len(series), dimensions), np.nan)
            for i, origin in enumerate((position - step).tolist()):
                each, columns = news[keys[series[i]]]
                if origin in each.revised:
                    forecasts[i] = each.revised[origin][step[i] - 1, columns]
            return forecasts

        with_X = any(each.revised for each, _ in news.values())
        hooks = Hooks(issued, judged if keep else None, revised if with_X else None, verbose)
        after, reach = calibration.run(outcomes, origins, hooks)
        if reach:
            for row in np.flatnonzero(latest):
                own = np.array([reach.total[row], reach.band[row]])
                members[owners[row]] = members[owners[row]]._replace(reach=own)
        return Group(after, members), kept

    def export(self) -> dict[str, Any]:
        members = {
            key: member._asdict() | {"record": member.record and member.record.export()}
            for key, member in self.members.items()
        }
        return {"calibration": self.calibration.export(), "members": members}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Group":
        members = {
            key: Member(**member | {"record": Record.restored(member["record"])})
            for key, member in state["members"].items()
        }
        return cls(Calibration.restored(state["calibration"]), members)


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
