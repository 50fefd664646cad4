"""The paper's Algorithm 1, with the series of a pool side by side."""

import numpy as np

from ..common.batch import Batch, rows_of_steps
from ..common.progress import progress
from ..common.rows import joined
from ..common.stretch import Stretch
from .issuing import Issuer
from .judging import Judge
from .layer_two import layer_two_for
from .pool import Pool
from .sets import Issued, Judged, Open
from .stretches import cut_into_stretches, meet


def algorithm_1(pool: Pool, stretch: Stretch, sets: Open, as_shown: bool) -> None:
    """Go through a stretch of dates t. Each line serves all series, levels and steps h at once.

    `sets` are those that wait for an outcome. The last are the stretch's own, to be filled in.
    """
    # What needs no feedback is done for all dates at once: the shapes of new sets, and the scores.
    issuer = Issuer(pool, stretch, sets, as_shown)
    judge = Judge(pool.settings, stretch, sets, as_shown)
    layer_one, layer_two = pool.layer_one, layer_two_for(pool, stretch, issuer.new, judge.scores)

    for turn in stretch.turns:
        t = turn.position
        pool.clock = max(pool.clock, t)

        # First layer: online updates, from the sets that were issued at t - h and aim at t.
        if due := judge.due_at(turn):
            layer_two.store_until(t - 1)  # in case dates were skipped
            score, beta = layer_one.add_scores(due)  # the score joins S^h, and beta is its PIT
            err = judge.misses(due)  # whether y_t lies outside the set that was issued
            layer_one.update(pool.clock, due, err, score, beta)  # the method's V and z
            layer_two.observe(due, score, beta)  # one more entry of that cutoff's Gamma

        if new := issuer.new_at(turn):
            # First layer: the admissible sets Z_t^h.
            admissible = layer_one.admissible_sets(new)

            # Second layer: store (c, Gamma) of the cutoff t - H, estimate P_t from the stored
            # pairs, and take the z* in Z_t that minimises E[J] under it.
            layer_two.store_until(t)
            chosen = layer_two.minimise(turn, new, admissible)

            # Output the prediction sets C_t^h(z*).
            issuer.issue(new, admissible, chosen)

    layer_two.close(pool.clock)
    pool.past_errors.remember(stretch, judge.scores.error)
    issuer.close(stretch)


def advance(
    pool: Pool, batch: Batch, *, as_shown: bool, verbose: bool | None
) -> tuple[Pool, Issued, Judged]:
    """Return the next pool, the sets around the batch's cutoffs, and those that met an outcome.

    `pool` is left as it was. With `as_shown`, a set that is made anew after a correction teaches
    by the bounds that the user saw.
    """
    pool, settings = pool.copy(), pool.settings
    issued, judged = Issued.blank(settings, batch.cutoffs), []
    cuts = cut_into_stretches(pool, batch)
    for cut in progress(cuts, len(cuts), "Calibrating", verbose):
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            stretch, sets, met = meet(pool, batch, cut)
            algorithm_1(pool, stretch, sets, as_shown)
        pool.open_sets.file(sets, but=stretch.due.row)
        new = sets.issued.tail(stretch.cutoffs.spread.size)
        issued.put(rows_of_steps(cut.cutoffs, settings.horizon), new)
        judged.append(Judged.of(sets, met))
    pool.close(batch)
    return pool, issued, joined(judged)
