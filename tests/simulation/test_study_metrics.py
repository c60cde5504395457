import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jcrr
from jcrr.simulation import metrics

REPLICATES = 1000


@pytest.fixture(scope="module")
def normal():
    def replicate(seed, sd):
        estimate = np.random.default_rng(seed).normal(2.5, sd)
        return {"estimate": estimate, "lower": estimate - 2 * sd, "upper": estimate + 2 * sd}

    return jcrr.study(replicate, {"sd": [0.5, 2]}, replicates=REPLICATES, workers=0)


def test_figures_and_their_errors_agree_with_normal_theory(normal):
    sd, offset = np.array([0.5, 2]), 0.5
    square = sd**2 + offset**2
    share = stats.norm.cdf(2 - offset / sd) - stats.norm.cdf(-2 - offset / sd)
    theory = {
        "bias": (offset, sd**2),
        "rmse": (np.sqrt(square), (2 * sd**4 + 4 * sd**2 * offset**2) / (4 * square)),
        "coverage": (share, share * (1 - share)),
    }
    for name, (value, variance) in theory.items():
        found, error = getattr(metrics, name)(normal, truth=2), np.sqrt(variance / REPLICATES)
        assert list(found) == ["scenario", "sd", name, "mcse", "used", "failed"]
        assert (abs(found[name] - value) < 3 * error).all()
        assert list(found["mcse"]) == pytest.approx(error, rel=0.15)


def test_failures_are_counted_in_every_group():
    rows = [
        (0, 0, "ok", "phi", 1.0),
        (0, 0, "ok", "p", 5.0),
        (0, 1, "ok", "phi", 3.0),
        (0, 1, "ok", "p", np.nan),
        (0, 2, "not converged", "phi", 99.0),
        (0, 2, "not converged", "p", 99.0),
        (0, 3, "error", None, np.nan),
        (1, 0, "error", None, np.nan),
    ]
    table = pd.DataFrame(rows, columns=["scenario", "replicate", "status", "term", "estimate"])
    found = metrics.bias(table.assign(truth=1), by="term")
    assert list(found["term"][:2]) == ["phi", "p"]
    np.testing.assert_array_equal(
        found[["bias", "mcse", "used", "failed"]], [[1, 1, 2, 2], [4, np.nan, 1, 3], [np.nan, np.nan, 0, 1]]
    )
    with pytest.raises(jcrr.DataError, match="several rows"):
        metrics.bias(table, truth=1)


def test_mise_agrees_with_the_integral():
    def replicate(seed):
        x, slope = np.random.permutation(np.linspace(0, 3, 301)), np.random.normal()
        return {"x": x, "estimate": np.sin(x) + slope * x, "slope": slope}

    table = jcrr.study(replicate, replicates=10, workers=0)
    integrals = 9 * table.groupby("replicate")["slope"].first() ** 2
    found = metrics.mise(table, "x", truth=np.sin)
    assert list(found.loc[0, ["mise", "mcse"]]) == pytest.approx(
        [integrals.mean(), integrals.sem()], rel=1e-4
    )
    table = table.assign(truth=np.sin(table["x"]))
    pd.testing.assert_frame_equal(metrics.mise(table, "x"), found)
    table.loc[5, "estimate"] = np.nan
    assert list(metrics.mise(table, "x").loc[0, ["used", "failed"]]) == [9, 1]
    with pytest.raises(jcrr.DataError, match="same `x` twice"):
        metrics.mise(pd.concat([table, table]), "x")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda table: metrics.bias(table, truth=1, estimate="estimat"), "Did you mean `estimate`"),
        (lambda table: metrics.bias(table), "no column `truth`"),
        (lambda table: metrics.rmse(table, truth=[1, 2]), "finite number"),
        (lambda table: metrics.rmse(table, truth="status"), "does not hold numbers"),
        (lambda table: metrics.coverage(table, truth=1, lower="upper", upper="lower"), "is above"),
        (lambda table: metrics.mise(table, "sd", truth=1), "at least two"),
        (lambda table: metrics.bias(table["estimate"], truth=1), "not a Series"),
    ],
)
def test_refusals(normal, call, message):
    with pytest.raises(jcrr.DataError, match=message):
        call(normal)
