"""What the engine keeps of the sets that it issues."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..buffers.window import ScoreWindow
from ..common.arrays import Array, compiled
from ..methods import Method


class Thresholds(NamedTuple):
    """Each is (levels, columns). The first four include the method's offset."""

    low: Array
    nominal: Array
    high: Array
    issued: Array  # after nesting
    chosen: Array  # by layer two, before the offset
    level: Array  # the nominal miscoverage of `chosen`; NaN where no finite set was issued
    extrapolated: Array  # 1 past the largest score, or with too few for the level


LOW, NOMINAL, HIGH, ISSUED, CHOSEN, LEVEL, EXTRAPOLATED, N_THRESHOLDS = range(8)
FEEDBACK = slice(ISSUED, LEVEL + 1)


class Record(NamedTuple):
    """The sets of one origin, or, with a leading axis on every array, of several."""

    forecast: Array  # (H, d) as it was given
    correction: Array  # (H, d)
    scale: Array  # (H,) the data's units per unit of score
    reach: Array  # (2, levels, H) how far the sets go below the centre, and above
    unvouched: Array  # (H,) whether no error of the step was known
    thresholds: Thresholds

    def export(self) -> dict[str, Array]:
        return self._asdict() | {"thresholds": np.array(self.thresholds)}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Record":
        return cls(**state)._replace(thresholds=Thresholds(*state["thresholds"]))


def stack(records: Sequence[Record]) -> Record:
    *arrays, thresholds = map(np.array, zip(*records, strict=True))
    return Record._make([*arrays, Thresholds(*thresholds.swapaxes(0, 1))])


def row_of(records: Record, index: Any) -> Record:
    """Index the leading axis, and keep no view of the rest."""
    thresholds = Thresholds(*(np.array(part[index]) for part in records.thresholds))
    return Record._make([*(np.array(part[index]) for part in records[:-1]), thresholds])


def check_admissible(method: Method, ends: Array) -> None:
    if not (ends[:-1] <= ends[1:]).all():
        raise ValueError(
            f"{type(method).__name__}.admissible_set must give low <= nominal <= high, with no "
            "NaN. Only the columns that are `judged` in a feedback hold numbers."
        )


def uncrossed(issued: Array, window: ScoreWindow) -> Array:
    """Nest signed thresholds outwards from the narrowest upper one, as quantiles have to be.

    An empty set has no place among them, so it is shown below the smallest score.
    """
    finite = np.where(issued == -np.inf, window.smallest - window.spread, issued)
    down, up = np.split(np.maximum.accumulate(finite), 2, axis=1)
    return np.hstack([np.maximum(down, -up[0]), up])


@compiled
def finish(
    out: Array, finite: Array, largest: Array, seen: Array, made_up: float, alpha: Array
) -> None:
    """Add the method's offset, which follows the thresholds in `out`, and nest the levels."""
    for c in range(len(largest)):
        issued = -np.inf
        for s in range(out.shape[1]):
            # A running maximum. Sorting would nest them too, but void the guarantee.
            issued = max(issued, out[CHOSEN, s, c] + out[-1, s, c])
            too_few = (seen[c] - made_up + 1) * alpha[s] < 1 - 1e-9
            out[ISSUED, s, c], out[EXTRAPOLATED, s, c] = issued, too_few or issued > largest[c]
            for end in range(ISSUED):
                out[end, s, c] += out[-1, s, c]
            if not finite.flat[c % finite.size]:  # the whole line has no level and no feedback
                for part in range(LEVEL):
                    out[part, s, c] = np.inf
                out[LEVEL, s, c], out[EXTRAPOLATED, s, c] = np.nan, 1.0
