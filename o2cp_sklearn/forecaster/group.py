"""A calibration's series under their labels."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.stretch import Origins, Outcomes, date_code, joined, updated
from ..distribution.network import LEVELS
from ..engine.calibration import Calibration
from ..engine.events import SILENT, Hooks, Judged, groups
from ..engine.journal import Journal
from ..engine.pooling import check_panel_size, keys_of
from ..engine.record import Record, row_of
from .covariates import Known
from .events import corrected, origins_of, outcomes_of
from .frames import Instance, Key
from .models.runner import News


class Member(NamedTuple):
    number: int  # in the calibration
    cutoff: int
    record: Record | None  # the sets issued at the cutoff
    reach: Array | None = None  # of the total and the band there, (2, 2, levels, H)
    spread: Array | None = None  # the model's own there, (H,)
    quantiles: Array | None = None  # the same, (H, 9)


class Unsettled(NamedTuple):
    """Origins whose covariates are yet to come. Each update runs them again with what it knows.

    So a set is judged as `predict_interval` showed it to a user who gave the real X.
    """

    before: Journal
    origins: Origins


@dataclass(frozen=True)
class Group:
    """The series that are calibrated together: one, or a pool. Never changed in place."""

    journal: Journal
    members: dict[Key, Member] = field(default_factory=dict)
    unsettled: Unsettled | None = None

    @property
    def calibration(self) -> Calibration:
        return self.journal.current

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
        settings, shape = self.calibration.settings, self.journal.origins.forecast.shape[1:]
        own = {key: (members[key].number, *both) for key, both in news.items()}
        outcomes = joined(*(outcomes_of(*each, each[1].changed, shape) for each in own.values()))
        origins = origins_of({key: (n, e.origins, c) for key, (n, e, c) in own.items()}, shape)
        check_panel_size(settings, len(members), 0, len(origins.series))
        journal, earlier = self.unsettled or (self.journal, None)
        live_from = np.array([news[key][0].rows.last for key in new], np.int64)
        journal = corrected(journal.grown(keys_of(map(_name, new)), live_from), own, shape)
        for key, (each, _) in news.items():
            if each.rows.last in each.origins:
                members[key] = members[key]._replace(cutoff=each.rows.last)
        kept: list[Judged] = []
        fresh = date_code(outcomes.series, outcomes.position)

        def judged(sets: Judged) -> None:
            live = sets.position - sets.step >= journal.current.live_from[sets.series]
            kept.append(sets.take(live & np.isin(date_code(sets.series, sets.position), fresh)))

        hooks = Hooks(SILENT.issued, judged if keep else None, verbose)
        group = Group(journal, members)
        if not settings.covariates:
            return group.after(outcomes, origins, hooks), kept

        origins = updated(earlier, origins) if earlier else origins
        origins, first = group.with_covariates(origins, known)
        waiting = origins.take(origins.position >= first)
        group = group.after(outcomes, origins.take(origins.position < first), hooks)
        if len(waiting.series):
            later = outcomes.take(outcomes.position > group.calibration.positions().max())
            ahead = group.unrecorded().after(later, waiting, hooks)
            group = replace(ahead.unrecorded(), unsettled=Unsettled(group.journal, waiting))
        return group, kept

    def unrecorded(self) -> "Group":
        """A copy with an empty journal, for a run that nothing will be built on."""
        return Group(Journal.of(self.calibration), self.members)

    def issued_anew(self, known: dict[Instance, Known]) -> "Group":
        """Return a copy whose sets at the cutoffs of the `known` series have those covariates."""
        own = [m for key, m in self.members.items() if key[0] in known and m.record]
        forecast = np.array([member.record and member.record.forecast for member in own])
        none = np.full((forecast.shape[1], len(LEVELS)), np.nan)
        origins = Origins(
            np.array([member.number for member in own]),
            np.array([member.cutoff for member in own]),
            forecast,
            np.array([member.spread for member in own]),
            np.array([none if member.quantiles is None else member.quantiles for member in own]),
        )
        nothing, origins = (
            self.calibration.waiting.take(slice(0)),
            self.with_covariates(origins, known)[0],
        )
        return self.unrecorded().after(nothing, origins, SILENT)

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
                own = origins.take(rows[[i]])
                key, quantiles = (
                    keys[own.series[0]],
                    None if own.quantiles is None else own.quantiles[0],
                )
                members[key] = members[key]._replace(
                    record=row_of(record, i), spread=own.spread[0], quantiles=quantiles
                )

        journal, reach = self.journal.run(outcomes, origins, hooks._replace(issued=issued))
        for row in np.flatnonzero(latest) if reach else ():
            assert reach
            key, own = keys[origins.series[row]], np.array([reach.total[row], reach.band[row]])
            members[key] = members[key]._replace(reach=own)
        return Group(journal, members)

    def export(self) -> dict[str, Any]:
        members = {
            key: member._asdict() | {"record": member.record and member.record.export()}
            for key, member in self.members.items()
        }
        state = {"calibration": self.journal.export(), "members": members}
        if self.unsettled:
            before, origins = self.unsettled
            state["calibration"] = self.calibration.export()
            state["unsettled"] = {"before": before.export(), "origins": origins._asdict()}
        return state

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Group":
        members = {
            key: Member(**member | {"record": Record.restored(member["record"])})
            for key, member in state["members"].items()
        }
        if unsettled := state.get("unsettled"):
            before = Journal.restored(unsettled["before"])
            unsettled = Unsettled(before, Origins(**unsettled["origins"]))
        return cls(Journal.restored(state["calibration"]), members, unsettled)


def _name(key: Key) -> Any:
    """What a table would call the series."""
    return key[0][0] if len(key[0]) == 1 else key
