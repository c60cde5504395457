"""Results in format 2, all of simulated data, open whole and predict as they did when they were saved."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
from conftest import ROOT

import jcrr

FOLDER = ROOT / "tests" / "fixtures" / "version-2"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
OWN = jcrr.Family(
    states=["alive", "dead"],
    events=["0", "1"],
    parameters={"phi": "logit", "p": "logit"},
    start=lambda event: jnp.array([1.0, 0.0]),
    move=lambda phi: jnp.array([[phi, 1 - phi], [0, 1]]),
    see=lambda p: jnp.array([[1 - p, p], [1, 0]]),
)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_result_is_as_it_was_saved(name):
    fit = jcrr.load(FOLDER / f"{name}.jcrr", family=OWN if name == "family" else None)
    expected = EXPECTED[name]
    assert fit.aic == pytest.approx(expected["aic"], rel=1e-9)
    for rate, figures in expected["predictions"].items():
        found = fit.predict(rate)[["estimate", "lower", "upper"]].to_numpy()[: len(figures)]
        np.testing.assert_allclose(found, figures, rtol=1e-6, atol=1e-9)
    if "numbers" in expected:
        np.testing.assert_allclose(jcrr.abundance(fit)["estimate"], expected["numbers"], rtol=1e-6)
