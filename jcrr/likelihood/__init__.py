"""Arrays in, log-probabilities out. `log_histories` is public, for models written around it."""

from jcrr.likelihood.arrays import log_histories

__all__ = ["log_histories"]
