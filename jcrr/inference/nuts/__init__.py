"""Bayesian inference by the No-U-Turn sampler."""
