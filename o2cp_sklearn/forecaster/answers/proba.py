"""What `predict_proba` returns. Importing it needs skpro."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from skpro.distributions.base import BaseDistribution

from ...common.arrays import Array
from .quantile_function import QuantileFunction


class CalibratedDistribution(BaseDistribution):
    """A `QuantileFunction` for each row and column, as a skpro distribution."""

    _tags: ClassVar[dict[str, Any]] = {
        "distr:measuretype": "mixed",
        "distr:paramtype": "nonparametric",
        "capabilities:exact": ["pdf", "log_pdf", "pmf", "cdf", "ppf"],
        "capabilities:approx": ["mean", "var", "energy", "pdfnorm"],
    }

    def __init__(
        self,
        z: Array,
        knots: Array,
        anchor: Array,
        lowest: float = -np.inf,
        highest: float = np.inf,
        index: pd.Index | None = None,
        columns: pd.Index | None = None,
    ) -> None:
        """`knots` is (rows, columns, k) and `anchor` (rows, columns); or (k,) and () for one."""
        self.z = z
        self.knots = knots
        self.anchor = anchor
        self.lowest = lowest
        self.highest = highest
        super().__init__(index=index, columns=columns)

    def _ppf(self, p: Array) -> Array:
        return self._function().quantile(_as_column(p)).reshape(self.shape)

    def _cdf(self, x: Array) -> Array:
        return self._function().cdf(_as_column(x)).reshape(self.shape)

    def _pmf(self, x: Array) -> Array:
        return self._function().mass(_as_column(x)).reshape(self.shape)

    def _log_pdf(self, x: Array) -> Array:
        return self._function().log_density(_as_column(x)).reshape(self.shape)

    def _pdf(self, x: Array) -> Array:
        return np.exp(self._log_pdf(x))

    def _mean(self) -> Array:
        return self._function().mean().reshape(self.shape)

    def _var(self) -> Array:
        return self._function().variance().reshape(self.shape)

    def _energy_self(self) -> Array:
        return self._summed_by_row(self._function().mean_distance())

    def _energy_x(self, x: Array) -> Array:
        return self._summed_by_row(self._function().mean_distance(_as_column(x)))

    def _subset_params(self, rowidx: Any, colidx: Any, coerce_scalar: bool = False) -> Any:
        """skpro's own would take `z` for a value per column, and `knots` for one per cell."""
        rows, columns = (slice(None) if each is None else each for each in (rowidx, colidx))
        cells = {name: getattr(self, name)[:, columns][rows] for name in ("knots", "anchor")}
        return self._get_dist_params() | cells

    def _summed_by_row(self, values: Array) -> Array:
        return values.reshape(self.shape).sum(axis=1) if self.ndim else values[0]

    def _function(self) -> QuantileFunction:
        knots, anchor = self.knots.reshape(-1, len(self.z)), np.ravel(self.anchor)
        return QuantileFunction(self.z, knots, anchor, self.lowest, self.highest)


def _as_column(values: Array) -> Array:
    return np.array(values, float).reshape(-1, 1)
