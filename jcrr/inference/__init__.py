"""Optimisation, smoothness selection, batched refits and NUTS."""
