"""The shares of a population that arrive just before each session, in NumPy or JAX.

Each function takes its rate and the chance of surviving as [..., interval], and the intervals' lengths. It
returns [..., session], where the first share is that of the animals that were there from the start.
"""

from typing import Any

from jcrr.likelihood.links import TINY


def by_odds(xp: Any, odds: Any, survival: Any, lengths: Any) -> Any:
    """From the odds of each later arrival against being there at the start (Schwarz and Arnason 1996)."""
    return _as_shares(xp, xp.ones_like(odds[..., :1]), odds)


def by_recruits(xp: Any, recruits: Any, survival: Any, lengths: Any) -> Any:
    """An interval t brings (phi + f)^t - phi^t recruits for each animal at its start (Pradel 1996)."""
    log_phi = xp.log(xp.maximum(survival, TINY)) / lengths
    log_gain = xp.log1p(recruits * xp.exp(-xp.maximum(log_phi, -300.0)))
    log_size = xp.cumsum(lengths * (xp.maximum(log_phi, -300.0) + log_gain), axis=-1)
    top = xp.maximum(log_size.max(axis=-1, keepdims=True), 0.0)
    return _as_shares(xp, xp.exp(-top), -xp.exp(log_size - top) * xp.expm1(-lengths * log_gain))


def _as_shares(xp: Any, first: Any, later: Any) -> Any:
    numbers = xp.concatenate([first, later], axis=-1)
    return numbers / numbers.sum(axis=-1, keepdims=True)
