"""A view of the ledger: rolling split conformal on its errors.

It is the rival that `compare` shows, and the plain candidate of the distribution.
"""

from typing import NamedTuple

import numpy as np

from ...common.arrays import NEVER, Array
from ...common.batch import Cutoffs, Dated, Outcomes, rows_in
from ...common.compiling import compiled
from ...common.rows import joined
from ...distribution.network import LEVELS
from ...distribution.plain import plain_coverage, plain_quantiles
from ...engine.settings import Settings
from .entries import Entries, Forecasts
from .ledger import Ledger
from .sheet import Made, Sheet, blocks


class Split(NamedTuple):
    radius: Array  # (n, H, levels) NaN before the first error
    errors: Array  # (n, H) how many it rests on
    signed: Array  # (n, H, 9) their quantiles, with each side on its own


def with_split_conformal(cutoffs: Cutoffs, ledger: Ledger) -> Cutoffs:
    """Add it to new cutoffs. The ledger has their outcomes, but not them yet."""
    settings, shape = ledger.settings, cutoffs.spread.shape
    levels = len(settings.coverage)
    coverage = np.r_[settings.coverage, plain_coverage(settings.learns_lengths)]
    radius, plain = np.full((*shape, levels), np.nan), np.full((*shape, len(LEVELS)), np.nan)
    count = np.zeros(shape, np.uint16)
    for block in blocks(np.unique(cutoffs.series), settings):
        own = np.flatnonzero((block[0] <= cutoffs.series) & (cutoffs.series <= block[-1]))
        new = Forecasts(cutoffs.series[own], cutoffs.position[own], cutoffs.forecast[own], None)
        sheet = _sheet_before(new, ledger)
        rows = rows_in(sheet.made, new)
        own = own[rows.argsort()]
        split = split_conformal(sheet, np.sort(rows), settings, coverage)
        radius[own], count[own] = split.radius[..., :levels], split.errors
        signed = None if settings.learns_lengths else split.signed
        plain[own] = plain_quantiles(split.radius[..., levels:], signed, split.errors)
    return cutoffs.replace(split=radius, split_errors=count, plain=plain)


def split_conformal(sheet: Sheet[Made], asked: Array, settings: Settings, coverage: Array) -> Split:
    """At the `asked` rows, which are ascending.

    It rests on the errors that were known at the cutoff, of the `lookback` cutoffs up to it.
    """
    series, position, errors = sheet.made.series, sheet.made.position, sheet.errors()
    oldest = np.empty(len(asked), np.int64)
    _find_oldest(series, position, asked, settings.lookback, _rows_back(settings), oldest)

    # Each series' first window is sorted whole, and then slides on from cutoff to cutoff.
    starts = np.flatnonzero(np.diff(series[asked], prepend=-1))
    longest = int((asked - oldest).max(initial=0)) + 1
    windows = np.full((len(starts), settings.horizon, longest), np.inf)
    filled = np.zeros(windows.shape[:2], np.int64)
    _fill(errors, position, oldest[starts], asked[starts], windows, filled)
    windows.sort()
    shape = len(asked), settings.horizon
    split = Split(
        radius=np.full((*shape, len(coverage)), np.nan),
        errors=np.zeros(shape, np.uint16),
        signed=np.full((*shape, len(LEVELS)), np.nan),
    )
    queries = np.r_[starts, len(asked)], asked, oldest
    _slide(errors, position, queries, windows, filled, coverage, *split)
    return split


def _rows_back(settings: Settings) -> int:
    """Cutoffs of so many rows count too, so that the last step of a long horizon has errors."""
    return min(settings.lookback_rows, 2 * settings.horizon)


def _sheet_before(new: Forecasts, ledger: Ledger) -> Sheet[Forecasts]:
    """The `new` forecasts, and those of their series that the first of them looks back on."""
    settings, spans = ledger.settings, ledger.spans
    first = np.full(len(spans), NEVER)
    first[new.series] = new.position.max()
    np.minimum.at(first, new.series, new.position)
    lowest, highest = new.series.min(), new.series.max()
    counted_from, dated_from = spans.count - settings.lookback - 1, first - _rows_back(settings)

    def forecasts_of(page: Entries) -> Forecasts:
        rows = _rows_of(page, lowest, highest)
        series, position = page.series[rows], page.position[rows]
        recent = (page.number[rows] >= counted_from[series]) | (position >= dated_from[series])
        rows = rows[recent & (position < first[series])]
        return Forecasts(page.series, page.position, page.forecast, page.remade).take(rows)

    made = joined([*map(forecasts_of, ledger.entries.pages), new])
    since = made.position.min()
    outcomes: list[Outcomes] = [
        page.take(_rows_of(page, lowest, highest))
        for page in ledger.outcomes.pages
        if page.position[-1] > since
    ]
    return Sheet(made, joined([ledger.outcomes.no_rows, *outcomes]))


def _rows_of(page: Dated, lowest: int, highest: int) -> Array:
    """The rows of a range of series. A page of one date, as a large pool's, is in their order."""
    if page.position[0] == page.position[-1]:
        return np.arange(*page.series.searchsorted([lowest, highest + 1]))
    return np.flatnonzero((lowest <= page.series) & (page.series <= highest))


@compiled
def _find_oldest(
    series: Array, position: Array, asked: Array, lookback: int, rows_back: int, oldest: Array
) -> None:
    j = 0
    for k in range(len(asked)):
        i = asked[k]
        while series[j] != series[i] or (
            i - j >= lookback and position[j] < position[i] - rows_back
        ):
            j += 1
        oldest[k] = j


@compiled
def _fill(
    errors: Array, position: Array, oldest: Array, asked: Array, windows: Array, filled: Array
) -> None:
    for s in range(len(asked)):
        for j in range(oldest[s], asked[s]):
            for h in range(min(position[asked[s]] - position[j], errors.shape[1])):
                if not np.isnan(errors[j, h]):
                    windows[s, h, filled[s, h]] = errors[j, h]
                    filled[s, h] += 1


@compiled
def _slide(
    errors: Array,
    position: Array,
    queries: tuple[Array, Array, Array],
    windows: Array,
    filled: Array,
    coverage: Array,
    radius: Array,
    count: Array,
    signed: Array,
) -> None:
    """A step's window holds the errors of the rows from `left` up to `right`, sorted."""
    starts, asked, oldest = queries
    for s in range(len(windows)):
        for h in range(errors.shape[1]):
            window, n, first = windows[s, h], filled[s, h], asked[starts[s]]
            left, right = oldest[starts[s]], first
            while right > left and position[right - 1] + h >= position[first]:
                right -= 1
            for k in range(starts[s], starts[s + 1]):
                for j in range(left, min(oldest[k], right)):
                    n = _remove(window, n, errors[j, h])
                left, right = oldest[k], max(right, oldest[k])
                while position[right] + h < position[asked[k]]:
                    n = _insert(window, n, errors[right, h])
                    right += 1
                count[k, h] = min(n, 2**16 - 2)
                if n == 0:
                    continue
                for level in range(len(coverage)):
                    radius[k, h, level] = _nearest_to_zero(window, n, _rank(coverage[level], n))
                for j in range(len(LEVELS)):
                    from_below = LEVELS[j] >= 0.5
                    rank = _rank(LEVELS[j] if from_below else 1 - LEVELS[j], n)
                    signed[k, h, j] = window[rank - 1 if from_below else n - rank]


@compiled
def _rank(level: float, n: int) -> int:
    """The rank, from 1 to n, of the conformal quantile at this level."""
    return min(max(int(np.ceil(level * (n + 1) - 1e-9)), 1), n)


@compiled
def _nearest_to_zero(window: Array, n: int, rank: int) -> float:
    """The `rank`-th smallest absolute value of n signed errors, which are sorted.

    The errors that are nearest to zero lie side by side, so it bisects for where they start.
    """
    first, last = 0, n - rank
    while first < last:
        middle = (first + last) // 2
        if -window[middle] > window[middle + rank]:
            first = middle + 1
        else:
            last = middle
    return float(max(abs(window[first]), abs(window[first + rank - 1])))


@compiled
def _remove(window: Array, n: int, error: float) -> int:
    if np.isnan(error):
        return n
    for i in range(n - 1):  # with no branch on the data, it is done several at a time
        window[i] = window[i + 1] if window[i] >= error else window[i]
    return n - 1


@compiled
def _insert(window: Array, n: int, error: float) -> int:
    if np.isnan(error):
        return n
    place = n
    while place > 0 and window[place - 1] > error:
        window[place] = window[place - 1]
        place -= 1
    window[place] = error
    return n + 1
