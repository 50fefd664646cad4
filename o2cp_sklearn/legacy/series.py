"""One series in format 1 or 2, which held what was open in delay lines."""

import numpy as np
from scipy.special import ndtri

from ..common.arrays import Array
from ..distribution.profiles import (
    LEVEL,
    PHASE_LAST,
    PHASE_LEVEL,
    SLOW_LEVEL,
    add_errors,
    add_values,
)
from ..engine.pool import Pool
from ..engine.sets import Open
from ..engine.settings import Settings
from ..scenarios.blended import ForecastScenarios
from ..scenarios.learned import LearnedScenarios
from ..scenarios.pit import PitScenarios
from .parts import Numbering, Saved, lean_on_plain, open_of_format_2, restore_layer_one, take_over

REPLAYED_ROWS = 500


def migrated_series(old: Saved, settings: Settings, dimensions: int, clock: int) -> Pool:
    """`clock` is the position of its latest row."""
    pool, horizon = Pool(settings, dimensions, np.zeros(1, np.uint64)), settings.horizon
    pool.clock = pool.positions[0] = clock
    window, one = old["window"], pool.layer_one
    peaks = np.c_[
        np.maximum(window["largest"], -window["smallest"]),
        window["size"],
        one.ceiling.columns[:, 0],
    ]
    kept = {"ceiling": old.get("ceiling", {"columns": peaks}), "seed": old["rng"]}
    restore_layer_one(pool, {"state": old["state"], "window": window} | kept)
    if old.get("started", True):
        pool.sample.first = clock + 1  # its generator's next draw is for that date

    # Rows were numbered from 1, up to `now`. Format 1 kept nothing for late outcomes.
    shift, lines = clock - old.get("now", 0), (old[n] for n in ("forecasts", "thresholds", "memos"))
    late = old.get("overdue", {})
    waiting = {shift + row: (d["forecasts"], d["thresholds"], d["memo"]) for row, d in late.items()}
    waiting |= dict(enumerate(zip(*map(_ahead, lines), strict=True), start=clock + 1))
    steps, due = np.arange(horizon), {}
    for date, (forecasts, thresholds, memo) in waiting.items():
        by_tail = thresholds.reshape(-1, len(settings.alpha), settings.score.tails, horizon)
        due[date] = open_of_format_2(
            settings, [0 * steps, date - steps - 1, steps], forecasts, by_tail, memo
        )

    errors = _errors(old, settings, dimensions)
    age, step = np.nonzero(~np.isnan(errors).any(axis=2))
    known = [0 * age, clock - age - step - 1, step, errors[age, step]]
    numbers = take_over(pool, [*due.values()], known, window["size"][:horizon])
    if pool.scenarios:
        _scenarios(pool, old, shift, numbers)
    if pool.distribution:
        _profile(pool, old, errors, due[clock + 1])
    return pool


def _ahead(line: Saved) -> Array:
    """What a delay line holds, in the order in which it would come out."""
    return np.roll(line["slots"], -line["now"], axis=0)


def _errors(old: Saved, settings: Settings, dimensions: int) -> Array:
    """The errors (rows, H, d) that aimed at the latest rows, newest first. Format 1 kept none."""
    if "diary" not in old:
        return np.zeros((0, settings.horizon, dimensions))
    pages, now = old["diary"]["pages"], old["now"]
    return pages[(now - np.arange(min(now, len(pages)))) % settings.window]


def _scenarios(pool: Pool, old: Saved, shift: int, numbers: Numbering) -> None:
    model, joint, horizon = pool.scenarios, old["joint"], pool.settings.horizon
    assert model
    learned, archive = isinstance(model, LearnedScenarios), joint["archive"]
    width = horizon * pool.dimensions if learned else None  # "auto" began with the forecast
    model.archive.restore(archive | {"contexts": archive["contexts"][:, :width]})
    if learned:  # which keeps normal scores
        stored = model.archive.outcomes[: archive["count"]]
        stored[:] = _normal(1 - (stored.argsort(0).argsort(0) + 0.5) / max(len(stored), 1), model)
    last, model.reached = old["history"]["recent"]["mean"][0], pool.clock
    model.last = None if np.isnan(last).any() else last

    lines = _ahead(archive["open_contexts"])[..., 0], _ahead(joint["open_outcomes"])
    cutoffs = {shift + row - horizon: each for row, each in joint.get("gappy", {}).items()}
    for cutoff, (context, outcomes) in enumerate(
        zip(*lines, strict=True), pool.clock + 1 - horizon
    ):
        cutoffs[cutoff] = {"context": context, "outcomes": outcomes, "number": None}
    dates = np.array(list(cutoffs))
    for (cutoff, each), number in zip(cutoffs.items(), numbers(dates, 0 * dates), strict=True):
        if number >= 0 and len(each["context"]) and not np.isnan(each["context"]).any():
            score, pit = each["outcomes"].reshape(2, -1, horizon)
            place = -1 if each["number"] is None else each["number"]
            known = {"origin": cutoff, "score": score, "stored": place}
            known["pit"] = _normal(pit, model) if learned else pit
            model.hold(np.array([number]), [each["context"][:width]], **known)
            if cutoff > pool.clock - horizon:
                model.passed = min(model.passed, int(number))

    if isinstance(model, ForecastScenarios):
        model.share, model.gradients = joint["share"], joint["gradients"]
        views = {shift + row: due["joint"]["views"] for row, due in old["overdue"].items()}
        views |= dict(enumerate(_ahead(joint["pending"]), pool.clock + 1))
        steps = np.arange(horizon)
        for date, view in views.items():
            held, rows = model.waiting.find(numbers(date - 1 - steps, 0 * steps))
            by_step = view.reshape(2, -1, horizon).transpose(2, 0, 1)
            model.waiting["views"][rows, :, :, np.flatnonzero(held)] = by_step[held]


def _normal(pit: Array, model: PitScenarios) -> Array:
    return -ndtri(pit.clip(1e-6, 1 - 1e-6) * model.tails / 2)


def _profile(pool: Pool, old: Saved, errors: Array, next_due: Open) -> None:
    """Replay the latest errors, or their scores where only those were kept, and set the levels."""
    assert pool.distribution
    window, score, d = old["window"], pool.settings.score, pool.dimensions
    horizon, room = pool.settings.horizon, max(window["arrivals"].shape[1], 1)
    age = np.arange(min(window["size"].max(), REPLAYED_ROWS))[:, None]
    columns = np.arange(len(window["size"]))[-horizon:]
    scores = window["arrivals"][columns, (window["seen"][columns] - 1 - age) % room]
    scores = np.where(age < window["size"][columns], scores, np.nan)
    scores *= 1 if score.tails == 2 else (-1) ** age / np.sqrt(d)
    if score.scaled and len(next_due):
        scores *= next_due.issued.scale.mean()
    replayed = scores[..., None].repeat(d, axis=2)
    if np.count_nonzero(~np.isnan(errors[..., 0])) >= np.count_nonzero(~np.isnan(scores)) / 2:
        replayed = errors[:REPLAYED_ROWS]
    if old["recentring"]:  # those errors were left after its correction
        replayed = replayed + np.nan_to_num(old["recentring"]["errors"]["mean"][-1]).reshape(-1, d)

    profiles = pool.distribution.profiles
    for rows_ago, page in list(enumerate(replayed))[::-1]:
        step, dimension = map(np.ascontiguousarray, np.nonzero(~np.isnan(page)))
        error = page[step, dimension]
        add_errors(profiles.arrays(), pool.clock - rows_ago, dimension, step, error, np.nan * error)
    age, step = np.nonzero(~np.isnan(replayed).any(axis=2))
    lean_on_plain(pool, 0 * age, step, replayed[age, step])
    history = old["history"]
    if not np.isnan(last := history["recent"]["mean"][0]).any():
        add_values(profiles.arrays(), np.full(d, pool.clock), np.arange(d), last.copy())
        recent, seasonal = (
            np.array([history[name]["mean"], history[name]["count"]]).T
            for name in ("recent", "seasonal")
        )
        profiles.overall[:, [LEVEL, SLOW_LEVEL]] = recent[:, 1:]
        seasonal = np.roll(seasonal, pool.clock - history["phase"], axis=1)
        profiles.by_phase[:, :, [PHASE_LAST, PHASE_LEVEL]] = seasonal[:, :, None]
