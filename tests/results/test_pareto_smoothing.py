"""LOO needs no ArviZ, and agrees with it."""

import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from jcrr.results.pareto_smoothing import leave_one_out


def normal_mean(outlier, draws):
    """The log-density of one value at draws of a normal mean, and its exact density given 19 others at 0."""
    means = np.random.default_rng(0).normal(outlier / 20, np.sqrt(1 / 20), draws)
    return stats.norm.logpdf(outlier, means), stats.norm.logpdf(outlier, 0, np.sqrt(1 + 1 / 19))


@pytest.mark.parametrize("outlier", [0.0, 1.0, 3.0])
def test_leaving_one_out_of_a_normal_mean_gives_the_closed_form(outlier):
    logs, exact = normal_mean(outlier, 100_000)
    found, k = leave_one_out(logs)
    assert found == pytest.approx(exact, abs=0.01)
    assert k < 0.5


@pytest.mark.parametrize(("outlier", "draws"), [(1.0, 4000), (12.0, 4000), (3.0, 100), (3.0, 12)])
def test_the_figures_are_those_of_arviz(outlier, draws):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

        if not hasattr(arviz, "psislw"):
            pytest.skip("ArviZ 1.x does not expose the smoothing")
        logs = np.repeat(normal_mean(outlier, draws // 2)[0], 2)  # a chain repeats its draws
        weights, k = arviz.psislw(-logs)
    assert leave_one_out(logs) == pytest.approx((np.logaddexp.reduce(weights + logs), float(k)), rel=1e-9)


def test_criteria_and_export_need_no_cache_folder_and_criteria_no_pyplot(tmp_path):
    (tmp_path / "cache").write_text("a file, so that not even root can make a folder in it")
    script = f"""
import os, sys, jcrr
jcrr.enable_cache(os.environ.get("JCRR_TEST_CACHE"), max_bytes=2**31)
posterior = jcrr.load({str(Path(__file__).parents[1] / "fixtures" / "posterior-v1.jcrr")!r})
print(*posterior.criteria.index, "matplotlib.pyplot" in sys.modules)
print(posterior.to_arviz().posterior.sizes["chain"] == len(posterior.draws), os.environ["XDG_CACHE_HOME"])
"""
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    run = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert run.stdout == f"DIC WAIC LOO False\nTrue {tmp_path / 'cache'}\n", run.stderr
