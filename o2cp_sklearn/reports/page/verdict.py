"""The page's first lines: whether the intervals work, in plain words."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...calibration.diagnosis import RECENT_DATES, STATUSES
from .charts import percent

FEWEST_TRIALS = 20
LEAST_GAP = 0.03  # between coverage and its target, for it to matter
FAULTS, MANY = STATUSES[: STATUSES.index("biased")], 0.25


class Verdict(NamedTuple):
    mood: str  # "good", "mixed" or "bad"
    headline: str
    sentences: list[str]


NO_OUTCOME = Verdict(
    "mixed",
    "No outcome is known yet",
    [
        "No interval has met the value that it aimed at, so there is nothing to judge. Write this "
        "report again once some have."
    ],
)


def verdict_on(
    level: float,
    steps: pd.DataFrame,
    dates: pd.DataFrame,
    diagnosis: pd.DataFrame,
    rivals: pd.DataFrame,
) -> Verdict:
    """`steps` has the `count` and the `hits` of all intervals, and `dates` those of recent ones."""
    count, series = steps["count"].sum(), max((diagnosis["count"] > 0).sum(), 1)
    coverage, recent = steps["hits"].sum() / count, dates.tail(RECENT_DATES).sum()
    # The misses of one date come together, so many series are worth far fewer trials.
    trials = max(len(dates), count / series / len(steps)) * np.sqrt(series)
    recent_trials = min(len(dates), RECENT_DATES) * np.sqrt(series)
    sentences = [
        f"The {percent(level)} intervals held the outcome {percent(coverage)} of the time, over "
        f"{count:,} forecasts of {series:,} series."
    ]
    lately = recent["hits"] / recent["count"] if len(dates) > RECENT_DATES else coverage
    has_slipped = lately < min(level - _by_chance(level, recent_trials), coverage)
    if has_slipped:
        sentences.append(f"Over the last {RECENT_DATES} dates that was only {percent(lately)}.")
    faulty = int(diagnosis["status"].isin(FAULTS).sum())
    sentences += [*_of_rivals(rivals), _of_series(faulty, diagnosis)]

    if coverage < level - _by_chance(level, trials):
        return Verdict("bad", "The intervals miss too often", sentences)
    if trials < FEWEST_TRIALS:
        return Verdict("mixed", "It is too early to tell", sentences)
    if has_slipped:
        return Verdict("bad", "The intervals have missed too often of late", sentences)
    if faulty > MANY * len(diagnosis):
        return Verdict(
            "mixed", "Coverage has held so far, but there are faults to look at", sentences
        )
    if coverage > level + _by_chance(level, trials):
        sentences.insert(1, "That is usual for small counts. Otherwise they are wider than needed.")
        return Verdict("mixed", "The intervals are on the safe side", sentences)
    return Verdict("good", "The intervals are working", sentences)


def _by_chance(level: float, trials: float) -> float:
    return max(2 * np.sqrt(level * (1 - level) / max(trials, 1)), LEAST_GAP)


def _of_rivals(rivals: pd.DataFrame) -> list[str]:
    names = {"split": "a simple standard method", "own": "the model's own intervals"}
    sentences = []
    for row in rivals.itertuples():
        if row.ratio_high < 1 or row.ratio_low > 1:
            side = "better" if row.ratio < 1 else "worse"
            sentences.append(f"They score {abs(1 - row.ratio):.0%} {side} than {names[row.rival]}.")
        else:
            sentences.append(
                f"They score neither clearly better nor worse than {names[row.rival]}."
            )
    return sentences


def _of_series(faulty: int, diagnosis: pd.DataFrame) -> str:
    notes = int((diagnosis["status"] != "ok").sum()) - faulty
    sentence = "No series needs attention."
    if faulty:
        sentence = f"{faulty:,} of {len(diagnosis):,} series need{'s' * (faulty == 1)} attention."
    if notes:
        sentence += f" For {notes:,}, the forecasts are biased or the intervals too wide."
    return sentence
