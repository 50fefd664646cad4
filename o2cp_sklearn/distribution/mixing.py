"""The prior, the tuned network and the model's own quantiles count as far as they have done well.

All is in units. `members` (..., 3, 9) holds the quantiles of the three; the last may be NaN.
"""

from itertools import product

import numpy as np

from ..buffers.dated import FadingSums
from ..common.arrays import Array, compiled
from .network import LARGEST_ERROR, LEVELS, LOSS_WEIGHT, NORMAL
from .own import HIGH, LOW, MEDIAN

PRIOR, TUNED, OWN, N_MEMBERS = range(4)
# The mixes tried: the tuned network's share beside the prior, the model's own beside both, and
# whether those are first stretched to the size of the errors.
MIXES = np.array(list(product(np.linspace(0, 1, 5), np.linspace(0, 1, 5), (0, 1))))
# After the pinball loss of each mix, these are summed: dates, and of the errors that came with
# quantiles their deviation, the one that those stand for, and their dates.
DATES, DEVIATION, OWN_DEVIATION, OWN_DATES, N_SUMS = range(len(MIXES), len(MIXES) + 5)
# A mix's weight falls by EAGERNESS for each date's worth of loss that it has more than the best.
# Errors overlap, so as in tuning it takes the root of the horizon to make one such date.
MEMORY, EAGERNESS = 0.995, 5.0
CAREFUL_HORIZONS = 3.0  # of dates, after which half of what tuning would narrow is allowed
NARROWEST = 0.01  # added per normal score, so that no two quantiles meet


def add_losses(sums: FadingSums, dates: Array, members: Array, error: Array, date: Array) -> None:
    """Add the means over the errors of each of `dates`, which `date` indexes."""
    terms = np.zeros((len(dates), N_SUMS))
    _losses(members, error, date, sums.sums[-1, DEVIATION:].copy(), terms)
    sums.add(dates, terms / terms[:, DATES, None])


def mix(members: Array, sums: Array, horizon: int) -> Array:
    """Return ascending quantiles (m, ..., 9), given the sums (m, N_SUMS) known at each origin."""
    loss = sums[:, :DATES]
    least = loss.min(axis=1, keepdims=True)
    weight = np.exp(
        EAGERNESS / np.sqrt(horizon) * sums[:, DATES, None] / (least + 1e-3) * (least - loss)
    )
    shares = ((weight * each).sum(axis=1) / weight.sum(axis=1) for each in MIXES.T)
    tuned, of_own, stretched = shares

    def per_origin(values: Array) -> Array:
        return values.reshape(-1, *[1] * (members.ndim - 2))

    prior, own = members[..., PRIOR, :], members[..., OWN, :]
    quantiles = prior + per_origin(tuned) * (members[..., TUNED, :] - prior)
    care = 1 / (1 + (sums[:, DATES] / (CAREFUL_HORIZONS * horizon)) ** 2)
    quantiles += (
        per_origin(care) * np.sign(NORMAL) * np.maximum(np.sign(NORMAL) * (prior - quantiles), 0)
    )
    if not np.isnan(own[..., 0]).all():
        stretch = np.array([_stretch(each) for each in sums[:, DEVIATION:].copy()])
        own = own + per_origin(stretched * (stretch - 1)) * (own - own[..., MEDIAN, None])
        own = own.clip(-LARGEST_ERROR, LARGEST_ERROR)
        quantiles += per_origin(of_own) * np.nan_to_num(own - quantiles)
    return np.sort(quantiles) + NARROWEST * NORMAL


@compiled
def _stretch(sizes: Array) -> float:
    """What brings the model's own quantiles to the size of the errors, as far as that is known."""
    deviation, own, dates = sizes[0], sizes[1], sizes[2]
    return max(deviation / own, 1e-9) ** (dates / (dates + 1)) if own > 0 else 1.0


@compiled
def _losses(members: Array, error: Array, date: Array, sizes: Array, terms: Array) -> None:
    """The model's own quantiles are stretched by `sizes`, which follow the dates before each."""
    stretch = _stretch(sizes)
    for i in range(len(error)):
        if i and date[i] > date[i - 1]:
            before = terms[date[i - 1]]
            for k in range(len(sizes)):
                sizes[k] = before[DEVIATION + k] / before[DATES] + MEMORY * sizes[k]
            stretch = _stretch(sizes)
        total, own = terms[date[i]], members[i, OWN]
        total[DATES] += 1
        given = np.isfinite(own[MEDIAN])
        if given:
            total[DEVIATION] += min(abs(error[i] - own[MEDIAN]), 10.0) * np.sqrt(np.pi / 2)
            total[OWN_DEVIATION] += min((own[HIGH] - own[LOW]) / (2 * NORMAL[HIGH]), 10.0)
            total[OWN_DATES] += 1
        for j in range(len(LEVELS)):
            prior, tuned = members[i, PRIOR, j], members[i, TUNED, j]
            far = own[MEDIAN] + stretch * (own[j] - own[MEDIAN])
            more = min(max(far, -LARGEST_ERROR), LARGEST_ERROR) - own[j]
            for m in range(len(MIXES)):
                value = prior + MIXES[m, 0] * (tuned - prior)
                if given:
                    value += MIXES[m, 1] * (own[j] + MIXES[m, 2] * more - value)
                miss = error[i] - value
                total[m] += LOSS_WEIGHT[j] * max(LEVELS[j] * miss, (LEVELS[j] - 1) * miss)
