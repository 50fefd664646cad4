"""One calibration, with the label and the latest prediction sets of each of its series."""

from collections.abc import Collection, Container
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ..calibration.calibration import Calibration
from ..calibration.combining import Ensemble, restored_calibration, side_by_side
from ..calibration.pooling import keys_of
from ..calibration.state import NONE, State
from ..common.arrays import Array
from ..common.batch import Batch, Cutoffs, Dated, Remade, rows_in, rows_of_steps, updated
from ..common.covariates import is_known
from ..common.resize import Resize
from ..common.rows import groups, joined
from ..common.state import exported
from ..engine.sets import Issued, Judged
from .batches import batch_of
from .covariates import Known
from .frames import Instance, Key
from .models.runner import NewRows

MembersRows = dict[Key, tuple[NewRows, list[int]]]  # and which of their columns are the member's


class Member(NamedTuple):
    number: int  # in the calibration
    cutoff: int = 0
    forecast: Cutoffs | None = None  # the one that was made at the cutoff
    issued: Issued | None = None  # its sets, one for each step


class Unsettled(NamedTuple):
    """Cutoffs whose covariates are yet to come. Each update runs them again with what it knows.

    So a set that no prediction showed is judged as it would have been with the real X.
    """

    before: Calibration
    cutoffs: Cutoffs


@dataclass(frozen=True)
class Group:
    """The series that are calibrated together: one, or a pool. Never changed in place."""

    calibration: Calibration
    members: dict[Key, Member] = field(default_factory=dict)  # in the order of their numbers
    unsettled: Unsettled | None = None

    @property
    def state(self) -> State:
        return self.calibration.state

    def calibrations(self) -> list[Calibration]:
        """With those of the models that it combines, if it does."""
        own = self.calibration
        return [*own.models, own] if isinstance(own, Ensemble) else [own]

    def batch_of(self, by_model: list[MembersRows]) -> Batch:
        """New members are numbered last."""
        keys = dict.fromkeys([*self.members, *(key for own in by_model for key in own)])
        number = {key: i for i, key in enumerate(keys)}
        shape = self.state.settings.horizon, self.state.dimensions
        batches = [
            batch_of({key: (number[key], *both) for key, both in own.items()}, shape)
            if own
            else self.state.no_rows()
            for own in by_model
        ]
        if not isinstance(self.calibration, Ensemble):
            return batches[0]
        # A model that comes late to a series brings a backtest of dates that have been shown.
        batch, reached = side_by_side(batches), self.state.positions(len(number))
        cutoffs = batch.cutoffs
        return batch._replace(cutoffs=cutoffs.take(cutoffs.position >= reached[cutoffs.series]))

    def after(
        self,
        batch: Batch,
        ends: dict[Key, int],
        known: dict[Instance, Known],
        verbose: bool | None,
        guessed: Collection[Key] = (),
    ) -> tuple["Group", Judged]:
        """Run a batch whose series end at `ends`. Also return the live sets that it resolved.

        `guessed` are the members whose guesses of X have turned out otherwise.
        """
        new, members = [key for key in ends if key not in self.members], self.members.copy()
        members |= {key: Member(number) for number, key in enumerate(new, len(members))}
        calibration, earlier = self.unsettled or (self.calibration, None)
        live_from = np.array([ends[key] for key in new], np.int64)
        calibration = calibration.with_series(keys_of(map(_name, new)), live_from)
        outcomes, cutoffs = batch.outcomes, batch.cutoffs
        forecast_from = set(zip(cutoffs.series.tolist(), cutoffs.position.tolist(), strict=True))
        for key, cutoff in ends.items():
            if (members[key].number, cutoff) in forecast_from:
                members[key] = members[key]._replace(cutoff=cutoff)

        group = Group(calibration, members)
        waits = np.zeros(len(cutoffs), bool)
        if calibration.settings.covariates:
            if earlier is not None:
                cutoffs = updated(_with_remade(earlier, batch.remade), cutoffs)
            cutoffs, waits = group.with_covariates(cutoffs, known)
        numbers = np.sort(np.array([members[key].number for key in guessed], np.int64))
        group, met = group.run(batch._replace(cutoffs=cutoffs.take(~waits)), verbose, numbers)
        if waits.any():
            unsettled = Unsettled(group.calibration, cutoffs.take(waits))
            later = outcomes.take(outcomes.position > group.state.positions().max())
            group, more = group.run(Batch(later, unsettled.cutoffs), verbose)
            group, met = replace(group, unsettled=unsettled), joined([met, more])
        live = met.sets.cutoff >= group.state.report.live_from[met.sets.series]
        fresh = rows_in(outcomes, Dated(met.sets.series, met.sets.position)) >= 0
        return group, met.take(live & fresh)

    def issued_anew(self, known: dict[Instance, Known]) -> "Group":
        """Return a copy whose sets at the cutoffs of the `known` series have those covariates."""
        cutoffs = joined(self._latest_forecasts(known))
        batch = self.state.no_rows()._replace(cutoffs=self.with_covariates(cutoffs, known)[0])
        return self.run(batch, verbose=False)[0]

    def as_shown(self, guessed: dict[Instance, Known], known: dict[Instance, Known]) -> "Group":
        """As `issued_anew`, but for good: these are the sets that will be judged."""
        if not (forecasts := self._latest_forecasts(guessed)):
            return self
        batch = self.state.no_rows()._replace(cutoffs=joined(forecasts))
        return self.after(batch, {}, known | guessed, verbose=False)[0]

    def without(self, instances: set[Instance]) -> "Group":
        kept = np.array([instance not in instances for instance, _ in self.members])
        resize, members = Resize.keeping(kept), {}
        for number, key in enumerate(compress(self.members, kept)):
            _, cutoff, forecast, issued = self.members[key]
            forecast = forecast and forecast.resized(resize)
            members[key] = Member(number, cutoff, forecast, issued and issued.resized(resize))
        if unsettled := self.unsettled:
            before, cutoffs = unsettled
            unsettled = Unsettled(before.with_only(kept), cutoffs.resized(resize))
        return Group(self.calibration.with_only(kept), members, unsettled)

    def export(self) -> dict[str, Any]:
        members = {key: exported(member._asdict()) for key, member in self.members.items()}
        state = {"calibration": self.calibration.export(), "members": members}
        if self.unsettled:
            before, cutoffs = self.unsettled
            state["unsettled"] = {"before": before.export(), "cutoffs": cutoffs.export()}
        return state

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Group":
        members = {}
        for key, each in state["members"].items():
            number, cutoff, forecast, issued = (each[name] for name in Member._fields)
            members[key] = Member(
                number, cutoff, Cutoffs.restored(forecast), Issued.restored(issued)
            )
        if unsettled := state.get("unsettled"):
            unsettled = Unsettled(
                restored_calibration(unsettled["before"]), Cutoffs.restored(unsettled["cutoffs"])
            )
        return cls(restored_calibration(state["calibration"]), members, unsettled)

    def with_covariates(
        self, cutoffs: Cutoffs, known: dict[Instance, Known]
    ) -> tuple[Cutoffs, Array]:
        """Also return which cutoffs wait: all from the first whose rows of X may yet come."""
        settings, keys = self.state.settings, list(self.members)
        targets = cutoffs.position[:, None] + np.arange(1, settings.horizon + 1)
        covariates, to_come = (
            np.empty((*targets.shape, settings.covariates, 2)),
            np.zeros(targets.shape, bool),
        )
        for series, rows in groups(cutoffs.series):
            own = known.get(keys[series][0], Known.nothing(settings.covariates))
            covariates[rows], lacking = own.at(targets[rows])
            to_come[rows] = lacking & (targets[rows] > self.members[keys[series]].cutoff)
        latest = np.array([member.cutoff for member in self.members.values()])
        if cutoffs.covariates is not None:  # a cutoff that has passed keeps what it was given
            passed = cutoffs.position < latest[cutoffs.series]
            kept = passed[:, None, None] & is_known(cutoffs.covariates)
            covariates[kept] = cutoffs.covariates[kept]
        front = latest.max()
        first = cutoffs.position[to_come.any(axis=1) & (targets[:, -1] > front)]
        return cutoffs.replace(covariates=covariates), cutoffs.position >= min(
            first, default=np.inf
        )

    def run(
        self, batch: Batch, verbose: bool | None, guessed: Array = NONE
    ) -> tuple["Group", Judged]:
        """Run the calibration, and give the members the sets of their cutoffs."""
        calibration, issued, judged = self.calibration.run(batch, verbose=verbose, guessed=guessed)
        keys, members, cutoffs = list(self.members), self.members.copy(), batch.cutoffs
        latest = np.array([member.cutoff for member in members.values()])
        for row in np.flatnonzero(latest[cutoffs.series] == cutoffs.position)[:, None]:
            key = keys[cutoffs.series[row].item()]
            sets = issued.take(rows_of_steps(row, calibration.settings.horizon))
            members[key] = members[key]._replace(forecast=cutoffs.take(row), issued=sets)
        return Group(calibration, members), judged

    def _latest_forecasts(self, instances: Container[Instance]) -> list[Cutoffs]:
        own = (member.forecast for key, member in self.members.items() if key[0] in instances)
        return [forecast for forecast in own if forecast is not None]


def _with_remade(cutoffs: Cutoffs, remade: Remade | None) -> Cutoffs:
    """Cutoffs that wait are in no ledger yet, and so take their remade forecasts along."""
    if remade is None:
        return cutoffs
    rows = rows_in(remade, cutoffs)
    forecast = np.nan * cutoffs.forecast if cutoffs.remade is None else cutoffs.remade.copy()
    forecast[rows >= 0] = remade.forecast[rows[rows >= 0]]
    return cutoffs.replace(remade=forecast)


def _name(key: Key) -> Any:
    """What a table would call the series."""
    return key[0][0] if len(key[0]) == 1 else key
