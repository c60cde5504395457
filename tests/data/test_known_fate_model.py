"""Known fates and nest checks, against their closed forms."""

import itertools

import numpy as np
import pandas as pd
import pytest
from reading_aids import FAULTS, advised, read
from scipy.special import expit

import jcrr
from jcrr import ModelError

CHECKS = ["FirstFound", "LastPresent", "LastChecked", "Fate"]


@pytest.fixture(scope="module")
def nests():
    """Simulated: 300 nests that are checked every 2 to 6 days until they hatch, at 25 days old."""
    rng, rows = np.random.default_rng(1), []
    for _ in range(300):
        found, age, spacing = rng.integers(1, 15), rng.integers(0, 12), rng.integers(2, 7)
        visits = np.append(np.arange(found, found + 25 - age, spacing), found + 25 - age)
        active = visits < found + rng.geometric(0.05)
        last = visits[active][-1]
        rows.append((found, last, last if active.all() else visits[~active][0], int(not active.all()), age))
    return pd.DataFrame(rows, columns=[*CHECKS, "AgeFound"])


@pytest.fixture(scope="module")
def fit(nests):
    return jcrr.fit(jcrr.Model(jcrr.read(nests), phi="~ Age"))


def test_collars_give_the_share_that_survived():
    data = jcrr.read(FAULTS / "collars.inp", coding="known-fate")
    row = jcrr.fit(jcrr.Model(data)).predict("phi").iloc[0]
    assert (row["estimate"], row["se"]) == pytest.approx((0.875, np.sqrt(0.875 * 0.125 / 128)), abs=1e-6)
    with pytest.raises(ModelError, match="`phi` alone"):
        jcrr.Model(data, p=1)


def test_every_pattern_of_pairs_has_its_product():
    every = itertools.product(["00", "10", "11"], repeat=4)
    histories = [
        h for h in every if "1" in "".join(h) and "1" not in "".join(h[[*h, "11"].index("11") + 1 :])
    ]
    lengths, rng = np.array([1, 2, 0.5, 1]), np.random.default_rng(0)
    followed = np.array(histories) != "00"
    mass = np.where(followed, rng.normal(size=followed.shape), np.nan)
    table = {"ch": ["".join(h) for h in histories]} | {f"mass{t + 1}": mass[:, t] for t in range(4)}
    model = jcrr.Model(jcrr.read(table, coding="known-fate", intervals=lengths), phi="~ mass")
    phi = expit(0.7 + 0.4 * mass) ** lengths
    expected = np.nansum(np.log(np.where(np.array(histories) == "11", 1 - phi, phi)), axis=1)
    np.testing.assert_allclose(model.log_histories(np.array([0.7, 0.4])), expected, rtol=1e-9)


def daily(nest, theta, start, end):
    return expit(theta[0] + theta[1] * (nest.AgeFound + np.arange(start, end) - nest.FirstFound))


def test_a_nest_fails_on_any_day_between_its_last_checks(nests, fit):
    expected = [
        np.log(daily(nest, fit.theta, nest.FirstFound, nest.LastPresent)).sum()
        + np.log1p(-nest.Fate * daily(nest, fit.theta, nest.LastPresent, nest.LastChecked).prod())
        for nest in nests.itertuples()
    ]
    assert fit.loglik == pytest.approx(sum(expected), abs=1e-7) and fit.edf == 2


def test_decoding_spreads_a_failure_over_the_unchecked_days(nests, fit):
    nest = next(nests.query("Fate == 1 and LastChecked - LastPresent == 4").itertuples())
    lasting = daily(nest, fit.theta, nest.LastPresent, nest.LastChecked).cumprod()
    decoded = jcrr.decode(fit).occasions
    own = decoded[decoded["history"] == decoded["history"].unique()[nest.Index]].set_index("time")["alive"]
    expected = (lasting - lasting[-1]) / (1 - lasting[-1])
    np.testing.assert_allclose(own.loc[nest.LastPresent + 1 : nest.LastChecked], expected, atol=1e-9)


@pytest.mark.parametrize("method", ["parametric", "nonparametric"])
def test_the_bootstrap_agrees_with_the_curvature(fit, method):
    # The SD of 60 replicates has a relative error of 9%.
    ratios = jcrr.bootstrap(fit, 60, method=method, seed=1).coef["se"] / fit.coef["se"]
    np.testing.assert_allclose(ratios, 1, atol=0.3)


def test_results_and_simulated_nests_are_stored(fit, tmp_path):
    jcrr.save(fit, tmp_path / "nests.jcrr")
    pd.testing.assert_frame_equal(jcrr.load(tmp_path / "nests.jcrr").predict("phi"), fit.predict("phi"))
    simulated = jcrr.simulate(fit, seed=1)
    simulated.write(tmp_path / "nests.inp")
    assert jcrr.read(tmp_path / "nests.inp").equals(simulated)
    assert simulated.first.tolist() == fit.model.data.first.tolist()
    assert jcrr.plot(fit).axes[0].get_ylabel() == "Survival per day"


def test_known_fates_read_as_live_dead_pairs_are_refused_with_the_right_coding():
    with pytest.raises(ModelError) as refusal:
        jcrr.fit(jcrr.Model(jcrr.read(FAULTS / "collars.inp", coding="ld"), p=1, r=1))
    assert advised(refusal.value, "coding") == ["known-fate"]


def test_simulated_animals_keep_their_censoring():
    histories = ["10001010", "00101000", "10100000", "10101010"]
    fit = jcrr.fit(jcrr.Model(jcrr.read({"ch": [*histories * 10, "10101011"]}, coding="known-fate")))
    for seed in range(5):
        simulated = jcrr.simulate(fit, seed=seed).to_frame()["ch"]
        for real, own in zip(histories * 10, simulated, strict=False):
            assert own == real or real.startswith(own.rstrip("0")[:-1] + "0")


def test_simulated_nests_are_watched_like_the_real_ones(nests, fit):
    def figures(frame):
        exposure = (frame["LastPresent"] - frame["FirstFound"]).mean()
        return exposure, frame["Fate"].mean(), (frame["LastChecked"] - frame["LastPresent"]).mean()

    simulated = [jcrr.simulate(fit, seed=seed).to_frame() for seed in range(30)]
    each = np.array([figures(frame) for frame in simulated])
    assert (abs(each.mean(axis=0) - figures(nests)) < 2 * each.std(axis=0)).all()
    assert (
        max((frame["AgeFound"] + frame["LastChecked"] - frame["FirstFound"]).max() for frame in simulated)
        == 25
    )
    assert jcrr.gof(fit, replicates=40, seed=1).p > 0.025


def test_nothing_is_missed_so_nothing_is_trap_happy():
    with pytest.raises(ModelError, match="`trap`"):
        jcrr.Model(read("1011 4;\n1010 3;", coding="known-fate"), phi="~ trap")


def test_the_killdeer_have_marks_likelihood(real):
    fit = jcrr.fit(jcrr.Model(jcrr.read(real / "fates" / "killdeer-nests.csv")))
    assert -2 * fit.loglik == pytest.approx(42.51028, abs=1e-4) and fit.model.data.n_releases == 210
