"""The prior, the tuned network and the model's own spread each count as far as they have done well.

All is in units. `members` (..., 2, 9) holds the networks' quantiles, and `own` (...) the deviation
that the model's own spread stands for, or NaN.
"""

from itertools import product

import numpy as np

from ..buffers.dated import FadingSums
from ..common.arrays import Array, compiled
from .network import LARGEST_ERROR, LEVELS, LOSS_WEIGHT, NORMAL

PRIOR, TUNED = range(2)
# The mixes tried: the tuned network's share beside the prior, then the model's own beside both.
MIXES = np.array(list(product(np.linspace(0, 1, 5), repeat=2)))
# After the pinball loss of each mix, these are summed: dates, and of the errors that came with a
# spread their deviation, the model's own, and their dates.
DATES, DEVIATION, OWN, OWN_DATES, N_SUMS = range(len(MIXES), len(MIXES) + 5)
# A mix's weight falls by EAGERNESS for each date's worth of loss that it has more than the best.
MEMORY, EAGERNESS = 0.995, 5.0
CAREFUL_HORIZONS = 3.0  # of dates, after which half of what tuning would narrow is allowed
NARROWEST = 0.01  # added per normal score, so that no two quantiles meet


def add_losses(
    sums: FadingSums, dates: Array, members: Array, own: Array, error: Array, date: Array
) -> None:
    """Add the means over the errors of each of `dates`, which `date` indexes."""
    terms = np.zeros((len(dates), N_SUMS))
    _losses(members, own, error, date, sums.sums[-1, DEVIATION:].copy(), terms)
    sums.add(dates, terms / terms[:, DATES, None])


def mix(members: Array, own: Array, sums: Array, horizon: int) -> Array:
    """Return ascending quantiles (m, ..., 9), given the sums (m, N_SUMS) known at each origin."""
    loss = sums[:, :DATES]
    least = loss.min(axis=1, keepdims=True)
    weight = np.exp(EAGERNESS * sums[:, DATES, None] / (least + 1e-3) * (least - loss))
    tuned, of_own = ((weight * each).sum(axis=1) / weight.sum(axis=1) for each in MIXES.T)

    def per_origin(values: Array) -> Array:
        return values.reshape(-1, *[1] * own.ndim)

    prior = members[..., PRIOR, :]
    quantiles = prior + per_origin(tuned) * (members[..., TUNED, :] - prior)
    care = 1 / (1 + (sums[:, DATES] / (CAREFUL_HORIZONS * horizon)) ** 2)
    quantiles += (
        per_origin(care) * np.sign(NORMAL) * np.maximum(np.sign(NORMAL) * (prior - quantiles), 0)
    )
    if not np.isnan(own).all():
        stretch = np.array([_stretch(each) for each in sums[:, DEVIATION:].copy()])
        normal = np.minimum(per_origin(stretch) * own[..., None], LARGEST_ERROR) * NORMAL
        quantiles += per_origin(of_own) * np.nan_to_num(normal - quantiles)
    return np.sort(quantiles) + NARROWEST * NORMAL


@compiled
def _stretch(sizes: Array) -> float:
    """What brings the model's own spread to the size of the errors, as far as that is known."""
    deviation, own, dates = sizes[0], sizes[1], sizes[2]
    return max(deviation / own, 1e-9) ** (dates / (dates + 1)) if own > 0 else 1.0


@compiled
def _losses(
    members: Array, own: Array, error: Array, date: Array, sizes: Array, terms: Array
) -> None:
    """The model's own spread is stretched by `sizes`, which follow the dates before each."""
    stretch = _stretch(sizes)
    for i in range(len(error)):
        if i and date[i] > date[i - 1]:
            before = terms[date[i - 1]]
            for k in range(len(sizes)):
                sizes[k] = before[DEVIATION + k] / before[DATES] + MEMORY * sizes[k]
            stretch = _stretch(sizes)
        total, size = terms[date[i]], np.minimum(stretch * own[i], LARGEST_ERROR)
        total[DATES] += 1
        if np.isfinite(own[i]):
            total[DEVIATION] += min(abs(error[i]), 10.0) * np.sqrt(np.pi / 2)
            total[OWN], total[OWN_DATES] = total[OWN] + own[i], total[OWN_DATES] + 1
        for j in range(len(LEVELS)):
            prior, tuned = members[i, PRIOR, j], members[i, TUNED, j]
            for m in range(len(MIXES)):
                value = prior + MIXES[m, 0] * (tuned - prior)
                if np.isfinite(own[i]):
                    value += MIXES[m, 1] * (size * NORMAL[j] - value)
                miss = error[i] - value
                total[m] += LOSS_WEIGHT[j] * max(LEVELS[j] * miss, (LEVELS[j] - 1) * miss)
