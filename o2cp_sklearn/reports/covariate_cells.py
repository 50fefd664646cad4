"""Sorts a covariate's values into the few cells that a report is grouped by."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..common.arrays import Array
from ..common.covariates import CATEGORY, VALUE, as_numbers, is_known
from .labelled import Labelled

MOST_VALUES, RANGES = 12, 5  # numbers with more distinct values are cut into so many ranges


class Cells(NamedTuple):
    place: int  # among the covariates
    values: Array  # ascending: the numbers or hashes that are cells, or else the edges of ranges
    labels: pd.Index

    @classmethod
    def of(cls, door: Labelled, name: object) -> "Cells":
        place, found = door.covariates.index(name), [np.zeros((0, 2))]
        for part in (part for part in door.parts if not part.is_sum):
            for page in part.calibration.ledger.entries.pages:
                if page.covariates is not None:
                    coded = page.covariates[:, :, place]
                    found.append(coded[is_known(coded)])
        coded = np.concatenate(found)
        values = np.sort(pd.unique(as_numbers(coded)))
        if len(values) <= MOST_VALUES or coded[:, CATEGORY].any():
            labels = [door.categories.get(value, value) for value in values.tolist()]
            return cls(place, values, pd.Index(labels, tupleize_cols=False))
        ranges, edges = pd.qcut(coded[:, VALUE], RANGES, retbins=True, duplicates="drop")
        return cls(place, edges[1:], ranges.categories)

    def numbers(self, covariates: Array) -> Array:
        """From (k, covariates, 2) to the cell of each set. A gap has the one after the last."""
        return self.values.searchsorted(as_numbers(covariates[:, self.place]))

    def named(self, numbers: Array) -> pd.Series:
        return pd.Series(self.labels).reindex(numbers).reset_index(drop=True)
