"""Rows by series and date, kept in pages so that a call copies only those that it changes."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Generic, Self

import numpy as np

from ...common.arrays import NEVER, Array
from ...common.batch import Dated, Events, rows_in
from ...common.resize import Resize
from ...common.rows import blank_like, joined

# Smaller pages would cost more in calls of NumPy than they save in copying.
PAGE_BYTES = 2**18


@dataclass(frozen=True)
class Pages(Generic[Events]):
    """A page is in order of date and series, and is never edited. No two rows have the same two."""

    no_rows: Events
    pages: tuple[Events, ...] = ()

    def locate(self, wanted: Dated) -> Iterator[tuple[Array, Events, Array]]:
        """Yield, for each page that holds some of `wanted`, their rows, the page, and its rows."""
        wanted = Dated(wanted.series, wanted.position)
        order = wanted.position.argsort(kind="stable")
        dates = wanted.position[order]
        for page in self.pages:
            first, stop = dates.searchsorted([page.position[0], page.position[-1] + 1])
            if first < stop:
                rows = rows_in(page, wanted.take(order[first:stop]))
                if (held := rows >= 0).any():
                    yield order[first:stop][held], page, rows[held]

    def at(self, wanted: Dated) -> tuple[Array, Events]:
        """Return which of `wanted` are held, and a row for each. The others' rows are blank."""
        found = list(self.locate(wanted))
        rows = joined([self.no_rows, *(page.take(own) for _, page, own in found)])
        places = np.concatenate([wanted.position[:0], *(place for place, _, _ in found)])
        held, whole = np.zeros(len(wanted), bool), blank_like(rows, len(wanted))
        held[places] = True
        whole.put(places, rows)
        return held, whole

    def select(self, wanted: Callable[[Events], Array], first: int = NEVER) -> Events:
        """The rows where `wanted` is true. Pages that end before `first` are not asked."""
        pages = (page for page in self.pages if page.position[-1] >= first)
        return joined([self.no_rows, *(page.take(wanted(page)) for page in pages)])

    def whole(self) -> Events:
        return joined([self.no_rows, *self.pages])

    def with_rows(self, new: Events) -> Self:
        """Add rows, in place of any of the same series and date."""
        if not len(new):
            return self
        replaced = {id(page): rows for _, page, rows in self.locate(new)}
        old = (
            page.take(np.delete(np.arange(len(page)), replaced[id(page)]))
            if id(page) in replaced
            else page
            for page in self.pages
        )
        return self._of([*old, *_cut(new)])

    def without(self, unwanted: Callable[[Events], Array], last: int) -> tuple[Self, Dated]:
        """Drop rows that are `unwanted`, and return them too. None is dated after `last`."""
        pages, dropped = [], [Dated(self.no_rows.series, self.no_rows.position)]
        for page in self.pages:
            if page.position[0] <= last and (gone := unwanted(page)).any():
                dropped.append(Dated(page.series[gone], page.position[gone]))
                page = page.take(~gone)
            pages.append(page)
        return self._of(pages) if len(dropped) > 1 else self, joined(dropped)

    def resized(self, resize: Resize) -> Self:
        pages = self._of(page.resized(resize) for page in self.pages).pages
        return type(self)(self.no_rows.resized(resize), pages)

    def export(self) -> list[dict[str, Any]]:
        return [page.export() for page in self.pages]

    def restored(self, saved: list[dict[str, Any]]) -> Self:
        return type(self)(self.no_rows, tuple(map(self.no_rows.restored, saved)))

    def _of(self, pages: Iterable[Events]) -> Self:
        """Leave out empty pages, and join small neighbours."""
        kept: list[Events] = []
        for page in filter(len, pages):
            if kept and _is_small(kept[-1], page):
                kept[-1] = _in_order(joined([kept[-1], page]))
            else:
                kept.append(page)
        return type(self)(self.no_rows, tuple(kept))


def _is_small(one: Dated, other: Dated) -> bool:
    return one.nbytes + other.nbytes <= PAGE_BYTES


def _in_order(rows: Events) -> Events:
    later, next_series = np.diff(rows.position), np.diff(rows.series)
    if ((later > 0) | ((later == 0) & (next_series > 0))).all():
        return rows
    return rows.take(np.lexsort((rows.series, rows.position)))


def _cut(rows: Events) -> list[Events]:
    """Copy rows into pages of whole dates."""
    order = np.lexsort((rows.series, rows.position))
    dates, per_page = rows.position[order], max(PAGE_BYTES * len(rows) // rows.nbytes, 1)
    starts = np.unique(dates.searchsorted(dates[::per_page])).tolist()
    return [rows.take(order[first:stop]) for first, stop in pairwise([*starts, None])]
