"""One series in format 1 or 2, which held what was open in delay lines."""

import numpy as np
from scipy.special import ndtri

from ..common.arrays import NEVER, Array
from ..distribution import averages as av
from ..distribution import profiles as pr
from ..engine.settings import Settings
from .columns import Saved, ring
from .parts import Numbering, numbered, open_of_format_2
from .summaries import blank_profiles

REPLAYED_ROWS = 500


def migrated_series(old: Saved, settings: Settings, dimensions: int, clock: int) -> Saved:
    """Return a pool. `clock` is the position of its latest row."""
    horizon, window = settings.horizon, old["window"]
    largest = np.maximum(window["largest"], -window["smallest"])
    ceiling = old.get("ceiling", {"columns": np.c_[largest, window["size"], 0 * largest]})
    layer_one = {"state": old["state"], "window": window, "ceiling": ceiling, "seed": old["rng"]}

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
    pool, numbers = numbered(settings, 1, [*due.values()], known, window["size"][:horizon])
    pool |= {"layer_one": layer_one, "positions": np.array([clock]), "clock": clock}
    if old.get("started", True):
        pool["sample"]["first"] = clock + 1  # its generator's next draw is for that date
    if settings.objective is not None:
        pool["scenarios"] |= _scenarios(old, settings, dimensions, pool, numbers)
    if settings.learns:
        pool["distribution"] = _distribution(old, settings, clock, errors, due[clock + 1])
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


def _scenarios(
    old: Saved, settings: Settings, dimensions: int, pool: Saved, numbers: Numbering
) -> Saved:
    joint, horizon, tails, clock = (
        old["joint"],
        settings.horizon,
        settings.score.tails,
        pool["clock"],
    )
    learned, shift = settings.context is None, clock - old.get("now", 0)
    width = horizon * dimensions if learned else None  # "auto" began with the forecast
    archive = joint["archive"] | {"contexts": joint["archive"]["contexts"][:, :width]}
    if learned:  # which keeps normal scores
        stored = archive["outcomes"][: archive["count"]]
        stored[:] = _normal(1 - (stored.argsort(0).argsort(0) + 0.5) / max(len(stored), 1), tails)

    lines = _ahead(archive["open_contexts"])[..., 0], _ahead(joint["open_outcomes"])
    cutoffs = {shift + row - horizon: each for row, each in joint.get("gappy", {}).items()}
    for cutoff, (context, outcomes) in enumerate(zip(*lines, strict=True), clock + 1 - horizon):
        cutoffs[cutoff] = {"context": context, "outcomes": outcomes, "number": None}

    count = passed = pool["sample"]["count"]
    waiting = {"cutoff": np.full(count, NEVER), "stored": np.full(count, -1)}
    waiting["context"] = np.full((count, lines[0][:, :width].shape[1]), np.nan)
    waiting["score"], waiting["pit"] = np.full((2, count, tails, horizon), np.nan)
    dates = np.array(list(cutoffs))
    for (cutoff, each), number in zip(cutoffs.items(), numbers(dates, 0 * dates), strict=True):
        if number >= 0 and len(each["context"]) and not np.isnan(each["context"]).any():
            score, pit = each["outcomes"].reshape(2, -1, horizon)
            waiting["cutoff"][number], waiting["context"][number] = cutoff, each["context"][:width]
            waiting["score"][number] = score
            waiting["pit"][number] = _normal(pit, tails) if learned else pit
            waiting["stored"][number] = -1 if each["number"] is None else each["number"]
            if cutoff > clock - horizon:
                passed = min(passed, int(number))

    last = old["history"]["recent"]["mean"][0]
    scenarios = {"archive": archive, "passed": passed, "reached": clock}
    scenarios["last"] = None if np.isnan(last).any() else last
    if "share" in joint and not learned:  # the neighbours' scores were blended with the window's
        scenarios |= {"share": joint["share"], "gradients": joint["gradients"]}
        views = {shift + row: due["joint"]["views"] for row, due in old["overdue"].items()}
        views |= dict(enumerate(_ahead(joint["pending"]), clock + 1))
        waiting["views"], steps = np.full((count, 2, tails, horizon), np.nan), np.arange(horizon)
        for date, view in views.items():
            rows = numbers(date - 1 - steps, 0 * steps)
            by_step = view.reshape(2, -1, horizon).transpose(2, 0, 1)
            waiting["views"][rows[rows >= 0], :, :, steps[rows >= 0]] = by_step[rows >= 0]
    return scenarios | {"waiting": ring(**waiting)}


def _normal(pit: Array, tails: int) -> Array:
    return -ndtri(pit.clip(1e-6, 1 - 1e-6) * tails / 2)


def _distribution(
    old: Saved, settings: Settings, clock: int, errors: Array, next_due: Saved
) -> Saved:
    """Replay the latest errors, or their scores where only those were kept, and set the levels."""
    window, score, d = old["window"], settings.score, errors.shape[2]
    horizon, room = settings.horizon, max(window["arrivals"].shape[1], 1)
    age = np.arange(min(window["size"].max(), REPLAYED_ROWS))[:, None]
    columns = np.arange(len(window["size"]))[-horizon:]
    scores = window["arrivals"][columns, (window["seen"][columns] - 1 - age) % room]
    scores = np.where(age < window["size"][columns], scores, np.nan)
    scores *= 1 if score.tails == 2 else (-1) ** age / np.sqrt(d)
    if score.scaled and len(scale := next_due["issued"]["scale"]):
        scores *= scale.mean()
    replayed = scores[..., None].repeat(d, axis=2)
    if np.count_nonzero(~np.isnan(errors[..., 0])) >= np.count_nonzero(~np.isnan(scores)) / 2:
        replayed = errors[:REPLAYED_ROWS]
    if old["recentring"]:  # those errors were left after its correction
        replayed = replayed + np.nan_to_num(old["recentring"]["errors"]["mean"][-1]).reshape(-1, d)

    profiles = blank_profiles(settings, d)
    arrays = (*profiles.values(), np.empty(av.N_STREAMS), av.RATE, False, pr.NO_CLOCK)
    for rows_ago, page in list(enumerate(replayed))[::-1]:
        step, dimension = map(np.ascontiguousarray, np.nonzero(~np.isnan(page)))
        error = page[step, dimension]
        pr.add_errors(
            arrays, clock - rows_ago, dimension, step, error, np.nan * error, np.nan * error
        )
    history = old["history"]
    if not np.isnan(last := history["recent"]["mean"][0]).any():
        pr.add_values(arrays, np.full(d, clock), np.arange(d), last.copy())
        recent, seasonal = (
            np.array([history[name]["mean"], history[name]["count"]]).T
            for name in ("recent", "seasonal")
        )
        profiles["overall"][:, [pr.LEVEL, pr.SLOW_LEVEL]] = recent[:, 1:]
        seasonal = np.roll(seasonal, clock - history["phase"], axis=1)
        profiles["by_phase"][:, :, [pr.PHASE_LAST, pr.PHASE_LEVEL]] = seasonal[:, :, None]
    return {"profiles": profiles}
