"""The future X that predictions were made with, kept until the next update judges them."""

from typing import NamedTuple

import pandas as pd

from .frames import split
from .models.data import Parts, laid_over
from .panel import CalibratedPanel


class Guesses(NamedTuple):
    """By series, the rows within the horizon after its cutoff. The latest for a date counts.

    `note` edits `rows` in place, since sktime lets no predict method replace an attribute. Only
    `update` reads them, so no prediction changes another from the same cutoff.
    """

    rows: Parts

    def note(self, panel: CalibratedPanel, X: pd.DataFrame | None) -> None:
        plan = panel.plan
        if not panel.takes_X and not plan.params["covariates"]:
            return
        for instance, part in split(X).items():
            if instance not in panel.calendars:
                continue
            dates = panel.calendar(instance).span(panel.last(instance) + 1, plan.params["horizon"])
            if len(ahead := part[part.index.isin(dates)]):
                before = self.rows.get(instance)
                alike = before is not None and set(before.columns) == set(ahead.columns)
                self.rows[instance] = laid_over(before if alike else None, ahead.copy())

    def after(
        self, old: CalibratedPanel, new: CalibratedPanel, X: pd.DataFrame | None
    ) -> "Guesses":
        """Keep those of series that are still at their cutoff, unless `X` brings newer ones."""
        kept, newer = {}, split(X)
        for instance, part in self.rows.items():
            if instance in new.calendars and new.last(instance) == old.last(instance):
                if instance in newer:
                    part = part[~part.index.isin(newer[instance].index)]
                if len(part):
                    kept[instance] = part
        return Guesses(kept)
