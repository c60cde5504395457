"""Joins designs to likelihoods: a model is arrays plus a pure function."""
