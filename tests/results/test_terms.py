import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jcrr
from jcrr.results.chi_square import upper_tail

# mgcv 1.8-41: summary(gam(binomial, method = "REML")) on one row for each animal and interval of the
# simulated known-fate data, with the same knots. edf, Ref.df, Chi.sq, and p where it is above rounding.
MGCV = {
    "sex + time + mass": {
        "sex": (1, 1, 0.50238, 0.478456),
        "time": (10, 10, 35.9914, 8.44635e-5),
        "mass": (1, 1, 179.0216, 7.92609e-41),
    },
    "sex + s(mass, k=12, range=[10, 30]) + (1 | time)": {
        "sex": (1, 1, 0.44011, 0.50707),
        "s(mass)": (5.783, 6.802, 345.61, None),
        "(1 | time)": (7.479, 10, 31.671, None),
    },
    "s(mass, bs='tp') + s(Time, k=8)": {
        "s(mass)": (6.272, 7.422, 343.67, None),
        "s(Time)": (1.002, 1.004, 4.4248, 0.035688),
    },
    "s(mass, bs='cc', range=[10, 30]) + s(Age, k=6, range=[0, 10])": {
        "s(mass)": (5.102, 8, 305.66, None),
        "s(Age)": (2.227, 2.620, None, 0.024934),
    },
    "s(mass, k=8, by=sex, range=[10, 30])": {
        "s(mass):sex=f": (4.352, 4.925, 162.33, None),
        "s(mass):sex=m": (4.585, 5.116, 179.63, None),
    },
    "te(mass, Time, k=[6, 5], range=[[10, 30], [0, 10]])": {"te(mass, Time)": (8.099, 8.998, 344.78, None)},
}


@pytest.fixture(scope="module")
def known(simulated):
    return jcrr.read(simulated / "known-fate.csv")


def terms(data, phi, **options):
    return jcrr.fit(jcrr.Model(data, phi=phi, p=1, r=1), **options).terms


@pytest.mark.parametrize("phi", MGCV)
def test_terms_agree_with_mgcv(known, phi):
    table = terms(known, phi)
    for term, (edf, df, statistic, p) in MGCV[phi].items():
        row = table.loc[f"phi[{term}]"]
        assert (row["edf"], row["df"]) == pytest.approx((edf, df), abs=0.03)
        assert statistic is None or row["statistic"] == pytest.approx(statistic, rel=0.005)
        assert p is None or row["p"] == pytest.approx(p, rel=0.01)


def test_a_test_does_not_depend_on_how_the_term_is_written(known):
    pd.testing.assert_frame_equal(terms(known, "0 + time + mass"), terms(known, "time + mass"), rtol=1e-5)
    for stiff in ("s(mass, sp=1e12)", "s(mass, bs='trunc', sp=1e14)"):
        assert terms(known, stiff)["statistic"].item() == pytest.approx(
            terms(known, "mass")["statistic"].item(), rel=1e-4
        )


def test_c_hat_divides_every_statistic(known):
    plain, wide = (terms(known, "sex + s(mass) + (1 | time)", c_hat=c_hat) for c_hat in (1, 2))
    np.testing.assert_allclose(wide["statistic"], plain["statistic"] / 2)
    assert (wide["p"] > plain["p"]).all()


def test_a_smooth_beside_its_own_line_is_tested_for_bends(known):
    table = terms(known, "mass + s(mass)")
    assert table.loc["phi[mass]", "note"] == "not estimable" and np.isnan(table.loc["phi[mass]", "p"])
    assert table.loc["phi[s(mass)]", "p"] < 1e-10


def test_only_what_the_data_determine_is_tested():
    data = jcrr.simulate(jcrr.Design([100] * 5 + [0], phi=0.7, p=0.6), seed=0)
    fit = jcrr.fit(jcrr.Model(data, phi="~ time", p="~ time"))
    assert list(fit.terms["edf"]) == list(fit.terms["df"]) == [3, 3]
    names = [f"phi[time={time}]" for time in (2, 3, 4)]
    theta = fit.coef["estimate"][names]
    wald = theta @ np.linalg.solve(fit.vcov.loc[names, names], theta)
    assert fit.terms.loc["phi[time]", "statistic"] == pytest.approx(wald, rel=1e-4)
    assert "Terms" in fit.summary() and f"{wald:.3f}" in fit.summary()


def test_a_level_on_a_boundary_has_no_wald_test():
    table = pd.DataFrame({"ch": ["11", "11", "10"], "sex": list("fmm"), "freq": [20, 10, 10]})
    row = jcrr.fit(jcrr.Model(jcrr.read(table, coding="live"), phi="~ sex", p=1)).terms.loc["phi[sex]"]
    assert (row["edf"], row["note"]) == (1, "boundary") and np.isnan(row["p"])


@pytest.mark.parametrize("name", ["age", "ar1", "bases", "recoveries", "states", "tensor", "wiener"])
def test_a_released_result_has_terms(name):
    table = jcrr.load(ROOT / "tests" / "fixtures" / "released" / f"{name}.jcrr").terms
    assert len(table) and (table["p"].between(0, 1) | (table["note"] != "")).all()


@given(st.floats(1e-9, 1200), st.sampled_from([1, 2, 3, 10, 100, 1000]), st.floats(1e-6, 1e3))
def test_equal_weights_give_the_chi_square(x, df, weight):
    assert upper_tail(x * weight, np.full(df, weight)) == pytest.approx(stats.chi2.sf(x, df), rel=1e-7)


@given(st.floats(1e-3, 200), st.floats(1e-4, 0.9))
def test_two_pairs_of_weights_give_a_sum_of_exponentials(x, small):
    exact = (np.exp(-x / 2) - small * np.exp(-x / (2 * small))) / (1 - small)
    assert upper_tail(x, np.array([1, 1, small, small])) == pytest.approx(exact, rel=1e-7)
