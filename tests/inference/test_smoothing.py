import numpy as np
import pandas as pd
import pytest
from histories import encounters
from scipy.special import logit

import jcrr
from jcrr.inference.optimiser.refit import Refitter, Replicate
from jcrr.inference.smoothing.grid_search import held_out
from jcrr.model.problem import Problem
from jcrr.results.selection import Selection

POINTS = {
    "mass": [11, 15, 20, 25, 29],
    "Time": [0, 3, 5, 8, 10],
    "sex": list("fmfmf"),
    "time": [1, 4, 6, 9, 11],
}

# mgcv 1.8-41: gam(binomial, method = "REML") on one row for each animal and interval of the simulated
# known-fate data, with the same knots, and np = FALSE in te. Total edf, deviance, and survival at POINTS.
MGCV = {
    "te(mass, Time, k=[6, 5], range=[[10, 30], [0, 10]])": (
        9.099,
        4577.466,
        0.86564,
        0.88827,
        0.70343,
        0.50856,
        0.73418,
    ),
    "s(mass, bs='cc', range=[10, 30])": (6.131, 4581.603, 0.82004, 0.88167, 0.68772, 0.53058, 0.73275),
    "s(mass, bs='tp')": (7.235, 4581.147, 0.81435, 0.88222, 0.68587, 0.53016, 0.74156),
    "s(mass, k=8, by=sex, range=[10, 30])": (10.937, 4577.482, 0.8231, 0.89552, 0.70821, 0.54051, 0.71822),
    "s(mass, k=8, by=Time, range=[10, 30])": (6.733, 4648.718, 0.75605, 0.81694, 0.70973, 0.49004, 0.7308),
    "s(mass, k=12, range=[10, 30]) + (1 | time)": (
        14.263,
        4542.262,
        0.81531,
        0.85513,
        0.713,
        0.52857,
        0.73572,
    ),
}


@pytest.fixture(scope="module")
def known(simulated):
    return jcrr.read(simulated / "known-fate.csv")


def fitted(data, phi, **options):
    return jcrr.fit(jcrr.Model(data, phi=phi, p=1, r=1), **options)


@pytest.mark.filterwarnings("ignore:.*larger `k`")
@pytest.mark.parametrize("phi", MGCV)
def test_reml_agrees_with_mgcv(known, phi):
    fit, (edf, deviance, *survival) = fitted(known, phi), MGCV[phi]
    assert fit.converged and fit.edf == pytest.approx(edf, abs=0.03)
    assert -2 * fit.loglik == pytest.approx(deviance, abs=0.05)
    np.testing.assert_allclose(fit.predict("phi", POINTS)["estimate"], survival, atol=1e-4)


def test_a_random_effect_has_mgcvs_sd_and_errors(known):
    fit = fitted(known, "s(mass, k=12, range=[10, 30]) + (1 | time)")
    row, phi = fit.smoothing.loc["phi[(1 | time)]"], fit.predict("phi", POINTS)
    # mgcv's interval is a Wald interval and ours a profile, so the ends agree only roughly.
    assert row["sd"] == pytest.approx(0.22, abs=0.002)
    assert (row["lower"], row["upper"]) == pytest.approx((0.1229, 0.3937), abs=0.01)
    se = phi["se"] / phi["estimate"] / (1 - phi["estimate"])
    np.testing.assert_allclose(se, [0.18255, 0.13784, 0.12709, 0.12771, 0.13479], rtol=3e-3)
    mean = fit.predict("phi", {"mass": POINTS["mass"]}, random=False)["estimate"]
    effects = fit.coef["estimate"][[f"phi[(1 | time).{time}]" for time in POINTS["time"]]]
    np.testing.assert_allclose(logit(phi["estimate"]) - logit(mean), effects)


@pytest.mark.parametrize(
    ("smooth", "line"),
    [
        ("s(mass, sp=1e12)", "mass"),
        ("s(mass, bs='tp', sp=1e12)", "mass"),
        ("s(mass, bs='trunc', sp=1e14)", "mass"),
        ("s(mass, order=3, sp=1e12)", "mass + I(mass^2)"),
        ("te(mass, Time, sp=1e12)", "mass * Time"),
    ],
)
def test_a_very_large_sp_gives_the_parametric_model(known, smooth, line):
    stiff, parametric = fitted(known, smooth), fitted(known, line)
    assert (stiff.loglik, stiff.edf) == pytest.approx((parametric.loglik, parametric.edf), abs=1e-5)
    np.testing.assert_allclose(*(fit.predict("phi", POINTS)["se"] for fit in (stiff, parametric)), rtol=1e-5)


def test_too_small_a_basis_is_pointed_out(known):
    with pytest.warns(jcrr.JcrrWarning, match="larger `k`"):
        assert "larger `k`" in fitted(known, "s(mass, k=5)").summary()


def test_aic_scores_are_those_of_separate_fits(known):
    fit = fitted(known, "s(mass)", smoothing="aic", sp_grid=[0.01, 1, 100])
    separate = {sp: fitted(known, f"s(mass, sp={sp})").aic for sp in (0.01, 1, 100)}
    assert dict(zip(fit.scores["phi[s(mass)]"], fit.scores["score"], strict=True)) == pytest.approx(
        separate, abs=2e-3
    )
    assert fit.aic == pytest.approx(min(separate.values()))


def test_cv_scores_are_those_of_separate_fits(known):
    fit = fitted(known, "s(mass, range=[10, 30])", smoothing="cv", sp_grid=[1, 100], folds=3, seed=4)
    folds = held_out(Problem(fit.model), Selection("cv", folds=3, seed=4))
    assert np.sum(folds, axis=0).tolist() == known.counts.tolist()
    deviances = []
    for part in folds:
        trained = fitted(known.select(animals=part == 0), "s(mass, range=[10, 30], sp=1)")
        deviances.append(-2 * Problem(trained.model.remade(data=known), part).loglik(trained.point.z))
    assert fit.scores.set_index("phi[s(mass)]")["score"][1] == pytest.approx(np.mean(deviances), abs=0.01)


def test_arrays_leave_out_one_release_row_and_others_random_partitions(known):
    data = encounters(
        ["120", "102", "100", "012", "010"], counts=np.array([5, 3, 40, 6, 30]), layout="recoveries"
    )
    rows = held_out(Problem(jcrr.Model(data)), Selection("cv"))
    assert [part.tolist() for part in rows] == [[5, 3, 40, 0, 0], [0, 0, 0, 6, 30]]
    parts = held_out(Problem(jcrr.Model(known, p=1, r=1)), Selection("cv", folds=4, holdout=0.1))
    assert [part.sum() for part in parts] == [150] * 4


@pytest.mark.filterwarnings("ignore:.*Try a larger `k`:jcrr.JcrrWarning")
def test_the_search_by_coordinates_finds_the_best_of_the_product(known, monkeypatch):
    options = {"smoothing": "aic", "sp_grid": [0.1, 10, 1000]}
    whole = fitted(known, "s(mass, by=sex)", **options)
    monkeypatch.setattr("jcrr.inference.smoothing.grid_search.WHOLE_PRODUCT", 1)
    searched = fitted(known, "s(mass, by=sex)", **options)
    assert len(searched.scores) < len(whole.scores) == 9 and searched.sp.tolist() == whole.sp.tolist()


@pytest.mark.parametrize("method", ["reml", "aic", "cv"])
def test_singular_information_stops_no_method(known, method):
    options = {"reml": {}, "aic": {"sp_grid": [1, 100]}, "cv": {"sp_grid": [1, 100], "folds": 3}}[method]
    plain, singular = (
        fitted(known, phi, smoothing=method, **options) for phi in ("s(mass)", "s(mass) + mass + I(2 * mass)")
    )
    assert singular.converged and (singular.edf, singular.loglik) == pytest.approx(
        (plain.edf, plain.loglik), abs=0.01
    )
    assert singular.coef["note"]["phi[mass]"] == "not estimable"


def test_batched_refits_equal_separate_fits(known):
    fit, some = fitted(known, "s(mass, range=[10, 30], sp=2)"), np.arange(1500) % 3 > 0
    replicates = [
        Replicate(weights=1.0 * some),
        Replicate(data=known.select(animals=some)),
        Replicate(sp=np.array([50.0])),
    ]
    expected = [fitted(known.select(animals=some), "s(mass, range=[10, 30], sp=2)")] * 2
    expected.append(fitted(known, "s(mass, range=[10, 30], sp=50)"))
    for refit, separate in zip(Refitter.of(fit).run(replicates, 3), expected, strict=True):
        assert refit.converged and refit.problem.loglik(refit.z) == pytest.approx(separate.loglik, abs=1e-3)


def test_a_refit_that_fails_is_reported(known):
    fit = fitted(known, "s(mass, sp=2)")
    refits = Refitter.of(fit).run([Replicate(weights=np.full(1500, np.nan)), Replicate()], 2)
    assert [refit.converged for refit in refits] == [False, True]


def test_a_simultaneous_band_for_independent_cells_is_sidaks():
    static = pd.DataFrame({"site": pd.Categorical(np.repeat(list("abcde"), 2))})
    fit = fitted(encounters(["11", "12"] * 5, counts=np.arange(40, 50), static=static), "site")
    band, each = fit.predict("phi", band="simultaneous"), fit.predict("phi", level=0.95**0.2)
    np.testing.assert_allclose(band[["lower", "upper"]], each[["lower", "upper"]], atol=2e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"smoothing": "gcv"}, "Did you mean `cv`"),
        ({"sp_grid": [1]}, "REML uses no"),
        ({"smoothing": "aic", "sp_grid": [0]}, "positive numbers"),
        ({"smoothing": "aic", "sp_grid": {"s(mass)": [1]}}, r"phi\[s\(mass\)\]"),
        ({"smoothing": "cv", "folds": 1}, "at least 2"),
        ({"folds": 5}, 'Pass `smoothing="cv"`'),
        ({"smoothing": "aic", "holdout": 0.1}, 'Pass `smoothing="cv"`'),
        ({"c_hat": 0.8}, "use 1"),
    ],
)
def test_a_wrong_option_is_named(known, options, message):
    with pytest.raises(jcrr.ModelError, match=message):
        fitted(known, "s(mass)", **options)
