"""The paper's Algorithm 1, with the series of a pool side by side."""

import numpy as np

from ..common.batch import Batch, Distribution, rows_of_steps
from ..common.progress import progress
from ..common.rows import joined
from ..common.stretch import Stretch
from ..distribution.network import LEVELS
from .issuing import Issuer
from .judging import Judge
from .layer_two import layer_two_for
from .pool import Pool
from .sets import Issued, Judged, Open, Recall
from .shown_distribution import shown_distribution
from .stretches import cut_into_stretches, match_outcomes


def algorithm_1(pool: Pool, stretch: Stretch, sets: Open) -> Issuer:
    """Go through a stretch of dates t. Each line serves all series, levels and steps h at once.

    `sets` are those that wait for an outcome. The last are the stretch's own, to be filled in.
    """
    # The error distribution, which the paper does not have. It learns from the errors, and predicts
    # the quantiles of each new forecast's error from what was known at its cutoff. It takes no
    # feedback from the layers, and so runs ahead of them through all the dates.
    quantiles = pool.predict_errors(stretch, sets)

    # The quantiles give each new set its centre, scale and shape, and each error its score.
    issuer = Issuer(pool, stretch, sets, quantiles)
    judge = Judge(pool.settings, stretch, sets)

    # Second layer, as far as it needs no feedback: it stores the PITs Gamma of past cutoffs, and
    # estimates from them how the steps move together. The default objective has no units, so E[J]
    # is minimised here once, as a miscoverage that serves all series and dates of the stretch.
    layer_one = pool.layer_one
    layer_two = layer_two_for(pool, stretch, issuer.new, issuer.grid, judge.scores)

    for date in stretch.dates:
        pool.clock = max(pool.clock, date.position)

        # First layer: online updates, from the sets that were issued at t - h and aim at t.
        if due := judge.due_at(date):
            due = layer_one.mark_idle(due)  # sets that are far too wide earn no credit
            score, beta = layer_one.add_scores(due)  # the score joins S^h, and beta is its PIT
            err = judge.misses(due)  # whether y_t lies outside the set that was issued
            layer_one.update(pool.clock, due, err, score, beta)  # the method's V and z
            layer_two.observe(date, due, score, beta)  # only the paper's scenarios need beta

        if new := issuer.new_at(date):
            # First layer: the admissible sets Z_t^h.
            admissible = layer_one.admissible_sets(new)

            # Second layer: the z* in Z_t that minimises E[J].
            chosen = layer_two.minimise(date, new, admissible)

            # Output the prediction sets C_t^h(z*).
            issuer.issue(new, admissible, chosen)

    layer_two.close(pool.clock)
    pool.past_errors.remember(stretch, judge.scores.error)
    issuer.close()
    return issuer


def advance(
    pool: Pool, batch: Batch, recall: Recall, verbose: bool | None
) -> tuple[Pool, Issued, Judged]:
    """Return the next pool, the sets around the batch's cutoffs, and those that met an outcome.

    `pool` is left as it was.
    """
    pool, settings = pool.copy(), pool.settings
    issued, judged = Issued.blank(settings, batch.cutoffs), []
    if settings.whole_path:
        issued.shape = np.full((len(issued), len(LEVELS)), np.nan)
    if settings.combines:
        issued.distribution = Distribution.blank((len(issued),))
    cuts = cut_into_stretches(pool, batch)
    for cut in progress(cuts, len(cuts), "Calibrating", verbose):
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            stretch, sets, matched = match_outcomes(pool, batch, cut, recall)
            issuer = algorithm_1(pool, stretch, sets)
        pool.open_sets.file(sets, but=stretch.due.row)
        rows = rows_of_steps(cut.cutoffs, settings.horizon)
        issued.put(rows, issuer.new.issued)
        if issued.shape is not None:
            issued.shape[rows] = issuer.shape
        if issued.distribution is not None:
            own = (
                issuer.predicted.by_set()
                if issuer.predicted
                else shown_distribution(issuer.new.issued, settings)
            )
            issued.distribution.put(rows, own)
        judged.append(Judged.of(sets, matched))
    pool.close(batch)
    return pool, issued, joined(judged)
