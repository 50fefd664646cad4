"""A calibration's series under their labels."""

from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ..calibration.calibration import Calibration
from ..calibration.pooling import keys_of
from ..calibration.state import State
from ..common.arrays import Array
from ..common.batch import Batch, Dated, Origins, rows_in, rows_of_steps, updated
from ..common.resize import Resize
from ..common.rows import groups, joined
from ..common.state import exported
from ..engine.sets import Issued, Judged
from .batches import batch_of
from .covariates import Known
from .frames import Instance, Key
from .models.runner import News


class Member(NamedTuple):
    number: int  # in the calibration
    cutoff: int = 0
    origin: Origins | None = None  # the forecast that was made at the cutoff
    issued: Issued | None = None  # its sets, one for each step


class Unsettled(NamedTuple):
    """Origins whose covariates are yet to come. Each update runs them again with what it knows.

    So a set is judged as `predict_interval` showed it to a user who gave the real X.
    """

    before: Calibration
    origins: Origins


@dataclass(frozen=True)
class Group:
    """The series that are calibrated together: one, or a pool. Never changed in place."""

    calibration: Calibration
    members: dict[Key, Member] = field(default_factory=dict)  # in the order of their numbers
    unsettled: Unsettled | None = None

    @property
    def state(self) -> State:
        return self.calibration.state

    def batch_of(self, news: dict[Key, tuple[News, list[int]]]) -> Batch:
        """Take each member's news, and which of its columns to read. New members come last."""
        number = {key: i for i, key in enumerate(self.members | dict.fromkeys(news))}
        shape = self.state.settings.horizon, self.state.dimensions
        return batch_of({key: (number[key], *both) for key, both in news.items()}, shape)

    def after(
        self,
        batch: Batch,
        cutoffs: dict[Key, int],
        known: dict[Instance, Known],
        verbose: bool | None,
    ) -> tuple["Group", Judged]:
        """Run a batch that ends at these `cutoffs`. Also return the live sets that it resolved."""
        new, members = [key for key in cutoffs if key not in self.members], self.members.copy()
        members |= {key: Member(number) for number, key in enumerate(new, len(members))}
        calibration, earlier = self.unsettled or (self.calibration, None)
        live_from = np.array([cutoffs[key] for key in new], np.int64)
        calibration = calibration.with_series(keys_of(map(_name, new)), live_from)
        outcomes, origins = batch.outcomes, batch.origins
        forecast_from = set(zip(origins.series.tolist(), origins.position.tolist(), strict=True))
        for key, cutoff in cutoffs.items():
            if (members[key].number, cutoff) in forecast_from:
                members[key] = members[key]._replace(cutoff=cutoff)

        group = Group(calibration, members)
        waits = np.zeros(len(origins), bool)
        if calibration.settings.covariates:
            origins = origins if earlier is None else updated(earlier, origins)
            origins, waits = group.with_covariates(origins, known)
        group, judged = group.run(batch._replace(origins=origins.take(~waits)), verbose)
        if waits.any():
            unsettled = Unsettled(group.calibration, origins.take(waits))
            later = outcomes.take(outcomes.position > group.state.positions().max())
            group, more = group.run(Batch(later, unsettled.origins), verbose, logged=False)
            group, judged = replace(group, unsettled=unsettled), judged + more
        met = joined(judged)
        live = met.sets.origin >= group.state.report.live_from[met.sets.series]
        fresh = rows_in(outcomes, Dated(met.sets.series, met.sets.position)) >= 0
        return group, met.take(live & fresh)

    def issued_anew(self, known: dict[Instance, Known]) -> "Group":
        """Return a copy whose sets at the cutoffs of the `known` series have those covariates."""
        own = (member.origin for key, member in self.members.items() if key[0] in known)
        origins = joined([origin for origin in own if origin is not None])
        batch = self.state.no_rows()._replace(origins=self.with_covariates(origins, known)[0])
        return self.run(batch, verbose=False, logged=False)[0]

    def without(self, instances: set[Instance]) -> "Group":
        kept = np.array([instance not in instances for instance, _ in self.members])
        resize, members = Resize.keeping(kept), {}
        for number, key in enumerate(compress(self.members, kept)):
            _, cutoff, origin, issued = self.members[key]
            origin, issued = origin and origin.resized(resize), issued and issued.resized(resize)
            members[key] = Member(number, cutoff, origin, issued)
        if unsettled := self.unsettled:
            before, origins = unsettled
            unsettled = Unsettled(before.with_only(kept), origins.resized(resize))
        return Group(self.calibration.with_only(kept), members, unsettled)

    def export(self) -> dict[str, Any]:
        members = {key: exported(member._asdict()) for key, member in self.members.items()}
        state = {"calibration": self.calibration.export(), "members": members}
        if self.unsettled:
            before, origins = self.unsettled
            state["unsettled"] = {"before": before.export(), "origins": origins.export()}
        return state

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Group":
        members = {}
        for key, each in state["members"].items():
            origin, issued = Origins.restored(each["origin"]), Issued.restored(each["issued"])
            members[key] = Member(each["number"], each["cutoff"], origin, issued)
        if unsettled := state.get("unsettled"):
            unsettled = Unsettled(
                Calibration.restored(unsettled["before"]), Origins.restored(unsettled["origins"])
            )
        return cls(Calibration.restored(state["calibration"]), members, unsettled)

    def with_covariates(
        self, origins: Origins, known: dict[Instance, Known]
    ) -> tuple[Origins, Array]:
        """Also return which origins wait: all from the first whose rows of X may yet come."""
        settings, keys = self.state.settings, list(self.members)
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
        return origins.replace(covariates=covariates), origins.position >= min(
            first, default=np.inf
        )

    def run(
        self, batch: Batch, verbose: bool | None, logged: bool = True
    ) -> tuple["Group", list[Judged]]:
        """Run the calibration, and give the members the sets of their cutoffs.

        A run that nothing will be built on need not be `logged`.
        """
        calibration = self.calibration if logged else Calibration(self.state)
        calibration, issued, judged = calibration.run(batch, verbose=verbose)
        keys, members, origins = list(self.members), self.members.copy(), batch.origins
        cutoffs = np.array([member.cutoff for member in members.values()])
        for row in np.flatnonzero(cutoffs[origins.series] == origins.position)[:, None]:
            key, sets = (
                keys[origins.series[row].item()],
                rows_of_steps(row, calibration.settings.horizon),
            )
            members[key] = members[key]._replace(origin=origins.take(row), issued=issued.take(sets))
        return Group(calibration, members), judged


def _name(key: Key) -> Any:
    """What a table would call the series."""
    return key[0][0] if len(key[0]) == 1 else key
