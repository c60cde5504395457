"""Histories that a fit finds all but impossible, which most often hold a tag that was given again.

What gives such a tag away is a gap between two captures that no animal could have. But a few dozen of them
pull survival up and recapture down until the fit finds them ordinary, so they are judged by the other
histories. First, by counting: the occasions missed in a gap have a geometric tail, and a gap is suspect if
the shorter ones leave no room for it. Second, by the model, which may know why some animals stay away: it is
refitted with each suspect gap as the start of a new animal, and that must explain the data far better, even
after paying for the chance that a tag is given again at just that time.
"""

from collections.abc import Iterator

import numpy as np

from jcrr.data.encounters import Encounters
from jcrr.data.gaps import Gaps, gaps_of, split_at
from jcrr.data.history_text import describe_history
from jcrr.data.rows import is_array
from jcrr.display import counted
from jcrr.errors import ModelError
from jcrr.inference.optimiser.refit import Refitter, Replicate
from jcrr.results.fit import Fit

# Real animals differ in how easily they are caught, and so have longer gaps than a simple model expects.
EXPECTED = 1e-5
LEAST_GAIN = 7.0  # in the log-likelihood: odds of about 1,000 to 1
NAMED = 3


def doubts(fit: Fit) -> Iterator[str]:
    data = fit.model.data
    if is_array(data) or fit.model.family.census is not None or not fit.converged:
        return
    every = gaps_of(data)
    suspect = _suspect(data, every)
    gaps = every.where(suspect)
    if not suspect.any() or not _gain(fit, gaps) > LEAST_GAIN:
        return
    named = [
        f"{describe_history(data, gaps.history[at])}, unseen from {data.labels[gaps.start[at]]} to "
        f"{data.labels[gaps.end[at]]}"
        for at in np.argsort(-gaps.length, kind="stable")[:NAMED]
    ]
    histories = counted(len(np.unique(gaps.history)), "history", "histories")
    shortest = gaps.length.min()
    longest_other = every.length[every.length < shortest].max(initial=0)
    yield (
        f"Judged by the others, this fit finds {histories} all but impossible: {'; '.join(named)}"
        f"{'; and more' * (len(gaps.length) > NAMED)}. A tag that is misread, or given to a second animal, "
        f"raises the estimate of survival. To split such histories, read the data with "
        f"max_gap={(longest_other + shortest) / 2:.4g}, or with any time that no animal stays unseen for."
    )


def _suspect(data: Encounters, gaps: Gaps) -> np.ndarray:
    """bool [gap]."""
    shared = not data.unsampled.strides[0]
    sampled = np.cumsum(~(data.unsampled[:1] if shared else data.unsampled), axis=1, dtype=np.int16)
    row = 0 if shared else gaps.history
    missed = sampled[row, gaps.end - 1] - sampled[row, gaps.start]
    animals = np.bincount(missed, data.counts[gaps.history])
    lengths = np.arange(len(animals))
    shorter, misses = (np.cumsum(each) - each for each in (animals, animals * lengths))
    missed_again = (misses + 1) / (misses + shorter + 2)
    beyond = (shorter * missed_again**lengths < EXPECTED) & (shorter > animals.sum() / 2)
    return missed >= lengths[beyond].min(initial=len(animals))


def _gain(fit: Fit, gaps: Gaps) -> float:
    data = fit.model.data
    try:
        (refit,) = Refitter.of(fit).run([Replicate(data=split_at(data, gaps)[0])], 1, progress=False)
    except ModelError:  # the new animals may lack a value that this model needs at a first capture
        return np.nan
    reused = data.counts[gaps.history].sum()
    price = reused * np.log(data.n_releases * data.n_occasions / reused)
    return refit.problem.loglik(refit.problem.scaled(refit.theta)) - price - fit.loglik
