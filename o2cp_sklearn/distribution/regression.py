"""Least squares on running sums, which keeps only the slopes that chance cannot explain."""

import numpy as np

from ..common.arrays import Array
from ..common.state import Stateful

CHANCE = 5.0  # a slope is kept beyond this squared z-value, and shrunk by it
RIDGE = 4.0  # rows' worth of belief in no slope
RECENT_RATE = 0.3
FIRST_CORRELATION, FIRST_DATES = 0.3, 5  # between the series' residuals of one date
DEPENDENT = 1e-12  # an input with only this share of its variance left is a mix of others


class Regression(Stateful):
    """Column 0 is the response, and the inputs follow. Dates count in proportion to their number.

    Two things would feign evidence, and are discounted: series that move together, and inputs that
    change slowly, as the residuals may.
    """

    saved = ("products", "means", "squares", "weight", "dates", "correlation")

    def __init__(self) -> None:
        self.products = np.zeros((1, 1))
        # The means of all dates and of recent ones, and the sums of squares around each.
        self.means, self.squares = np.zeros((2, 1)), np.zeros((2, 1))
        self.weight, self.dates, self.correlation = 0.0, 0, FIRST_CORRELATION

    def add(
        self, inputs: Array, guess: Array, residual: Array, precision: Array, series: int
    ) -> None:
        """Take the rows of one date. There may be more inputs than before."""
        if more := inputs.shape[1] + 1 - len(self.products):
            self.products = np.pad(self.products, (0, more))
            self.means = np.pad(self.means, ((0, 0), (0, more)))
            self.squares = np.pad(self.squares, ((0, 0), (0, more)))
        total, self.dates = precision.sum(), self.dates + 1
        if series > 1:
            shared = ((precision @ residual) ** 2 / total - 1) / (series - 1)
            self.correlation += (shared - self.correlation) / (self.dates + FIRST_DATES)
        worth = total / (1 + max(self.correlation, 0) * (series - 1))  # of the date's mean

        rows = np.column_stack([guess + residual, inputs])
        mean = rows[0] + precision @ (rows - rows[0]) / total  # exact where all rows agree
        within = (precision * (rows - mean).T) @ (rows - mean)
        deviation, memory = (mean - self.means) * (self.dates > 1), 1 - 1 / self.dates
        self.products = (
            memory * self.products + within + worth * np.outer(deviation[0], deviation[0])
        )
        self.squares = memory * self.squares + within.diagonal() + worth * deviation**2
        self.weight = memory * self.weight + worth
        rate = 2 / (self.dates + 1)
        self.means += np.array([[rate], [max(rate, RECENT_RATE)]]) * (mean - self.means)

    def slopes(self, squared: Array) -> Array:
        """Forward selection. The input after each of `squared` is first freed of that one."""
        variance = self.products.diagonal()
        products = self.products + np.diag(RIDGE / self.weight * variance)
        directions, slopes = np.eye(len(products)), np.zeros(len(products))
        changing = np.minimum(self.squares[1] / self.squares[0], 1)

        def take_out(taken: int, of: int | slice = slice(None)) -> None:
            share = np.zeros(len(products))
            share[of] = products[of, taken] / products[taken, taken]
            directions[:] -= np.outer(share, directions[taken])
            products[:] -= np.outer(share, products[taken])
            products[:] -= np.outer(products[:, taken], share)

        for column in 1 + squared[variance[1 + squared] > 0]:
            take_out(column, column + 1)
        for _ in slopes:
            left = products.diagonal()
            slope = np.where(left > DEPENDENT * variance, products[0] / left, 0)
            evidence = np.nan_to_num(slope * products[0] * changing)
            if evidence[best := 1 + int(evidence[1:].argmax())] <= CHANCE:
                break
            slopes += (1 - CHANCE / evidence[best]) * slope[best] * directions[best]
            take_out(best)
        return np.nan_to_num(slopes[1:])
