"""Covariates as the inputs of a regression."""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.covariates import CATEGORY, VALUE
from ..common.state import Stateful


class SparseRows(NamedTuple):
    """The inputs that need not be 0. Each array is (n, 3 x covariates)."""

    places: Array
    values: Array

    def dense(self, rows: Array, width: int) -> Array:
        inputs = np.zeros((len(rows), width))
        np.put_along_axis(inputs, self.places[rows], self.values[rows], axis=1)
        return inputs

    def within(self, lowest: Array, highest: Array, mean: Array) -> "SparseRows":
        """Clip the inputs that have a range, and give gaps the mean."""
        lowest, highest = lowest[self.places], highest[self.places]
        values = np.where(highest > lowest, self.values.clip(lowest, highest), self.values)
        return SparseRows(self.places, np.where(np.isnan(values), mean[self.places], values))


class Inputs(Stateful):
    """Input 0 is always 0. Then come each covariate and its square, and then the categories."""

    saved = ("categories", "zero", "extremes")

    def __init__(self, covariates: int) -> None:
        self.squared = np.arange(1, 2 * covariates, 2)
        self.categories: dict[tuple[int, float], int] = {}  # by covariate and hash
        self.zero = np.full(covariates, np.nan)  # each one's first value
        self.extremes = np.zeros((2, 1 + 2 * covariates))

    @property
    def count(self) -> int:
        return self.extremes.shape[1]

    def meet(self, covariates: Array) -> SparseRows:
        """As `read`, but number new categories. That goes by their order, so no name matters."""
        for column, (category, value) in enumerate(covariates.transpose(1, 2, 0)):
            if np.isnan(self.zero[column]) and not np.isnan(value).all():
                self.zero[column] = value[~np.isnan(value)][0]
            for key in dict.fromkeys(category[category > 0].tolist()):
                if (column, key) not in self.categories:
                    self.categories[column, key] = self.count
                    self.extremes = np.pad(self.extremes, ((0, 0), (0, 1)))
        rows = self.read(covariates)
        np.fmin.at(self.extremes[0], *rows)
        np.fmax.at(self.extremes[1], *rows)
        return rows

    def read(self, covariates: Array) -> SparseRows:
        """Take covariates (n, k, 2). A category that is new has no input."""
        number = covariates[..., VALUE] - self.zero
        categories = np.zeros(number.shape, np.int64)
        for column in np.flatnonzero(covariates[..., CATEGORY].any(axis=0)).tolist():
            keys, row = np.unique(covariates[:, column, CATEGORY], return_inverse=True)
            known = [self.categories.get((column, key), 0) for key in keys.tolist()]
            categories[:, column] = np.array(known)[row]
        plain = np.broadcast_to(self.squared, number.shape)
        places = np.hstack([plain, plain + 1, categories])
        return SparseRows(places, np.hstack([number, number**2, categories > 0]))
