"""A view of the ledger: rolling split conformal on its errors.

It is the rival that `compare` shows, and the plain candidate of the distribution.
"""

import numpy as np

from ...common.arrays import NEVER, Array
from ...common.batch import Cutoffs, Dated, Outcomes, rows_in
from ...common.compiling import compiled
from ...common.rows import joined
from ...distribution.plain import plain_coverage
from ...engine.settings import Settings
from .entries import Entries, Forecasts
from .ledger import Ledger
from .sheet import Made, Sheet, blocks


def with_split_conformal(cutoffs: Cutoffs, ledger: Ledger) -> Cutoffs:
    """Add its radii to new cutoffs. The ledger has their outcomes, but not them yet."""
    settings, shape = ledger.settings, cutoffs.spread.shape
    coverage = np.r_[settings.coverage, plain_coverage(settings.learns_lengths)]
    radius = np.full((*shape, len(coverage)), np.nan)
    count = np.zeros(shape, np.uint16)
    for block in blocks(np.unique(cutoffs.series), settings):
        own = np.flatnonzero((block[0] <= cutoffs.series) & (cutoffs.series <= block[-1]))
        new = Forecasts(cutoffs.series[own], cutoffs.position[own], cutoffs.forecast[own], None)
        sheet = _sheet_before(new, ledger)
        rows = rows_in(sheet.made, new)
        order = rows.argsort()
        radius[own[order]], count[own[order]] = split_radii(sheet, rows[order], settings, coverage)
    tracked, plain = np.split(radius, [len(settings.coverage)], axis=2)
    return cutoffs.replace(split=tracked, split_errors=count, plain=plain)


def split_radii(
    sheet: Sheet[Made], asked: Array, settings: Settings, coverage: Array
) -> tuple[Array, Array]:
    """The radius (n, H, levels) at the `asked` rows, ascending, and how many errors (n, H) it has.

    Those are the errors that were known at the cutoff, of the `lookback` cutoffs up to it.
    """
    series, position, sizes = sheet.made.series, sheet.made.position, sheet.error_sizes()
    oldest = np.empty(len(asked), np.int64)
    _find_oldest(series, position, asked, settings.lookback, _rows_back(settings), oldest)

    # Each series' first window is sorted whole, and then slides on from cutoff to cutoff.
    starts = np.flatnonzero(np.diff(series[asked], prepend=-1))
    longest = int((asked - oldest).max(initial=0)) + 1
    windows = np.full((len(starts), settings.horizon, longest), np.inf)
    filled = np.zeros(windows.shape[:2], np.int64)
    _fill(sizes, position, oldest[starts], asked[starts], windows, filled)
    windows.sort()
    radius = np.full((len(asked), settings.horizon, len(coverage)), np.nan)
    count = np.zeros(radius.shape[:2], np.uint16)
    queries = np.r_[starts, len(asked)], asked, oldest
    _slide(sizes, position, queries, windows, filled, coverage, radius, count)
    return radius, count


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
    sizes: Array, position: Array, oldest: Array, asked: Array, windows: Array, filled: Array
) -> None:
    for s in range(len(asked)):
        for j in range(oldest[s], asked[s]):
            for h in range(min(position[asked[s]] - position[j], sizes.shape[1])):
                if not np.isnan(sizes[j, h]):
                    windows[s, h, filled[s, h]] = sizes[j, h]
                    filled[s, h] += 1


@compiled
def _slide(
    sizes: Array,
    position: Array,
    queries: tuple[Array, Array, Array],
    windows: Array,
    filled: Array,
    coverage: Array,
    radius: Array,
    count: Array,
) -> None:
    """A step's window holds the errors of the rows from `left` up to `right`, sorted."""
    starts, asked, oldest = queries
    for s in range(len(windows)):
        for h in range(sizes.shape[1]):
            window, n, first = windows[s, h], filled[s, h], asked[starts[s]]
            left, right = oldest[starts[s]], first
            while right > left and position[right - 1] + h >= position[first]:
                right -= 1
            for k in range(starts[s], starts[s + 1]):
                for j in range(left, min(oldest[k], right)):
                    n = _remove(window, n, sizes[j, h])
                left, right = oldest[k], max(right, oldest[k])
                while position[right] + h < position[asked[k]]:
                    n = _insert(window, n, sizes[right, h])
                    right += 1
                count[k, h] = min(n, 2**16 - 2)
                for level in range(len(coverage) if n else 0):
                    rank = int(np.ceil(coverage[level] * (n + 1) - 1e-9))
                    radius[k, h, level] = window[min(max(rank, 1), n) - 1]


@compiled
def _remove(window: Array, n: int, size: float) -> int:
    if np.isnan(size):
        return n
    for i in range(n - 1):  # with no branch on the data, it is done several at a time
        window[i] = window[i + 1] if window[i] >= size else window[i]
    return n - 1


@compiled
def _insert(window: Array, n: int, size: float) -> int:
    if np.isnan(size):
        return n
    place = n
    while place > 0 and window[place - 1] > size:
        window[place] = window[place - 1]
        place -= 1
    window[place] = size
    return n + 1
