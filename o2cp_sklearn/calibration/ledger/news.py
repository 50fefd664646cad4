"""Decides whether a value is new, a repeat, a correction, an old version, or comes too late."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import NEVER, Array
from ...common.batch import Outcomes
from .pages import Pages
from .spans import Spans


class News(NamedTuple):
    """What some outcomes add to the ledger."""

    new: Outcomes  # of dates that had none
    corrected: Outcomes  # in place of another value, or of another flag. NaN withdraws one.
    confirmed: Outcomes  # the same value in a later version, or with more steps revised
    too_late: Array  # for each of `new`: whether sets that aimed at it have left the ledger
    lost: int  # how many of all come too late to count in full


def news_in(
    given: Outcomes, held: Pages[Outcomes], spans: Spans, horizon: int, restates: bool
) -> News:
    """See `Batch` for `restates`."""
    is_held, old = held.at(given)
    same = is_held & _repeats(old, given)
    newer, older = _by_version(old, given)
    if restates:
        old, differs = _restated(old, given)
        same, newer = same & ~differs, same
    changed = is_held & ~same & ~older & (given.known | old.known)

    # Values that have left the ledger cannot be compared. Beside repeats they are the rest of a
    # history that is sent again, and else they are taken for corrections.
    forgotten = ~is_held & (given.position <= spans.forgotten[given.series])
    lost = forgotten & given.known & ~np.isin(given.series, given.series[same])

    dropped, first = spans.dropped[given.series], spans.first[given.series]
    too_late = (dropped > NEVER) & (first < given.position) & (given.position <= dropped + horizon)
    new = ~is_held & ~forgotten & given.known
    return News(
        new=given.take(new),
        corrected=_corrected(old.take(changed), given.take(changed), spans),
        confirmed=old.take(same & newer).replace(version=_version(given)[same & newer]),
        too_late=too_late[new],
        lost=int(np.count_nonzero(lost | (too_late & (new | changed)))),
    )


def newest(versions: Outcomes) -> Outcomes:
    """Keep the latest version of each series and date."""
    if versions.version is None:
        return versions
    rows = versions.take(np.lexsort((versions.version, versions.position, versions.series)))
    is_last = np.r_[(np.diff(rows.series) != 0) | (np.diff(rows.position) != 0), True]
    return rows.take(is_last[: len(rows)])


def _repeats(old: Outcomes, given: Outcomes) -> Array:
    """Which values are the old ones again. A file may have held them in single precision."""
    with np.errstate(over="ignore"):
        rounded = (old.y.astype(np.float32) == given.y) | (given.y.astype(np.float32) == old.y)
    same = (rounded | (np.abs(old.y - given.y) <= 1e-12 * np.abs(given.y))).all(axis=1)
    if given.censored is not None:
        same &= given.censored == (False if old.censored is None else old.censored)
    return same


def _restated(old: Outcomes, given: Outcomes) -> tuple[Outcomes, Array]:
    """The old rows with the new `revised`, and which of them had another at some step."""
    assert given.revised is not None
    before = np.nan * given.revised if old.revised is None else old.revised
    now = np.where(np.isnan(given.revised), before, given.revised)
    same = np.isnan(before) | np.isclose(before, now, rtol=1e-9, atol=0)
    return old.replace(revised=now), ~same.all(axis=(1, 2))


def _version(outcomes: Outcomes) -> Array:
    return np.full(len(outcomes), np.nan) if outcomes.version is None else outcomes.version


def _by_version(old: Outcomes, given: Outcomes) -> tuple[Array, Array]:
    """Which of the `given` are of a later version than the old, and which of an earlier one."""
    before, now = _version(old), _version(given)
    return ~np.isnan(now) & ~(now <= before), now < before


def _corrected(old: Outcomes, given: Outcomes, spans: Spans) -> Outcomes:
    """The old rows with their new values. Each remembers what was first reported, and when."""
    first_report, corrected_at = old.y, np.maximum(spans.last, spans.last_value)[old.series] * 1.0
    if old.corrected_at is not None and old.first_report is not None:
        before = ~np.isnan(old.corrected_at)
        first_report = np.where(before[:, None], old.first_report, first_report)
        corrected_at = np.where(before, old.corrected_at, corrected_at)
    return given.replace(revised=old.revised, first_report=first_report, corrected_at=corrected_at)
