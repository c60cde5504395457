"""Bands from draws, against their definition and against fresh normal draws."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jcrr.results import percentiles


@given(st.integers(5, 40), st.floats(0.5, 0.99), st.sampled_from(["linear", "weibull"]), st.integers(0, 99))
def test_each_row_is_measured_against_the_band_of_the_others(count, level, rule, seed):
    draws, ratios = np.random.default_rng(seed).gamma(2, size=(count, 4)), []
    for at, row in enumerate(draws):
        lower, middle, upper = percentiles.central(np.delete(draws, at, axis=0), level, rule)
        ratios.append(np.maximum((row - middle) / (upper - middle), (middle - row) / (middle - lower)).max())
    expected = max(1, np.quantile(ratios, level, method="weibull"))
    assert percentiles.stretch(draws, level, rule) == pytest.approx(expected)


def test_bands_from_200_draws_hold_95_percent_of_further_ones():
    rng = np.random.default_rng(0)
    bumps = np.exp(-(((np.linspace(0, 1, 41) - np.linspace(0, 1, 8)[:, None]) / 0.18) ** 2))
    fresh, held = rng.normal(size=(5000, 8)) @ bumps, []
    for _ in range(300):
        draws = rng.normal(size=(200, 8)) @ bumps
        lower, middle, upper = percentiles.central(draws, 0.95, "weibull")
        ratios = np.maximum((fresh - middle) / (upper - middle), (middle - fresh) / (middle - lower))
        whole = ratios.max(axis=1) < percentiles.stretch(draws, 0.95, "weibull")
        held.append([(ratios < 1).mean(), whole.mean()])
    np.testing.assert_allclose(np.mean(held, axis=0), 0.95, atol=0.006)


@pytest.mark.parametrize("draws", [[[0.0], [1.0]], [[0.0], [0.0], [1.0], [2.0], [2.0]]])
def test_ties_and_few_draws_give_a_finite_band(draws):
    assert 1 <= percentiles.stretch(np.array(draws), 0.95, "weibull") < np.inf
