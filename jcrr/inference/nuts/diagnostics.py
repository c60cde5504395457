"""Rank-normalised split R-hat and effective sample sizes (Vehtari et al. 2021), and advice from them."""

from collections.abc import Iterator

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri

from jcrr.inference.nuts import grids
from jcrr.results.posterior import LEAST_ESS, MOST_R_HAT, Posterior


def diagnose(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """R-hat, bulk ESS and tail ESS of each quantity in [chain, draw, quantity]."""
    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, -half:]])
    low, middle, high = np.quantile(split, [0.05, 0.5, 0.95], axis=(0, 1))
    bulk, count = _normal_scores(split), split.shape[0] * half
    with np.errstate(invalid="ignore", divide="ignore"):
        r_hat = np.maximum(gelman_rubin(bulk), gelman_rubin(_normal_scores(np.abs(split - middle))))
        ess, *tails = (effective_sample_size(x) for x in (bulk, 1.0 * (split <= low), 1.0 * (split <= high)))
    # Draws that alternate about the mean can make the estimate of the autocorrelation time 0 or negative.
    most = count * np.log10(count)
    ess, *tails = (np.where((x < 0) | (x > most), most, np.nan_to_num(x)) for x in (ess, *tails))
    return np.where(np.isnan(r_hat), np.inf, r_hat), ess, np.minimum(*tails)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    pooled = draws.reshape(-1, draws.shape[2]).T
    ranks = [
        (ordered.searchsorted(row, "left") + ordered.searchsorted(row, "right") + 1) / 2
        for row, ordered in zip(pooled, np.sort(pooled, axis=1), strict=True)
    ]
    return ndtri((np.transpose(ranks) - 0.375) / (pooled.shape[1] + 0.25)).reshape(draws.shape)


def doubts(posterior: Posterior, target_accept: float, max_depth: int) -> Iterator[str]:
    names = [*posterior.model.parameter_names, *(f"sd({label})" for label in posterior.smoothing.index)]
    r_hat = posterior.r_hat
    ess = np.minimum(posterior.ess, posterior.ess_tail)
    total = posterior.diverging.size
    if not posterior.converged:
        yield (
            f"Not converged: R-hat is above {MOST_R_HAT} for {(r_hat > MOST_R_HAT).sum()} of {len(r_hat)} "
            f"parameters, and {r_hat.max():.3f} for `{names[r_hat.argmax()]}`. Raise `draws` and `warmup`. "
            "If it stays high, the data may not determine that parameter: give it a firmer prior."
        )
    if ess.min() < LEAST_ESS:
        yield (
            f"`{names[ess.argmin()]}` has only {ess.min():.0f} effective draws, and intervals need about "
            f"{LEAST_ESS}. Raise `draws`."
        )
    if posterior.divergences:
        yield (
            f"{posterior.divergences} of {total} draws diverged, so part of the posterior may be missed. "
            f"Raise `target_accept` to {1 - (1 - target_accept) / 5:.4g}, or make very vague priors firmer."
        )
    if (cut := int((posterior.steps >= 2**max_depth - 1).sum())) > 0.05 * total:
        yield (
            f"{cut} of {total} trajectories were cut short at `max_depth={max_depth}`. Raise it, or give "
            "firmer priors to what the data do not determine."
        )
    if not posterior.grid_error < 2 * grids.TOLERANCE:
        yield (
            f"At some draws a finer grid moves the log-likelihood by {posterior.grid_error:.2g}. Give the "
            "process a larger `grid`, or its SD a prior that keeps it from 0."
        )
