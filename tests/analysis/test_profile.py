"""Profile intervals, against closed forms and against refits with the quantity fixed."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import jcrr
from jcrr.model.problem import Problem
from jcrr.results.prediction import request

CUT = stats.chi2.ppf(0.95, 1)


def slow(link):
    """Each link compiles its own program."""
    return pytest.param(link, marks=pytest.mark.slow)


def histories(counts):
    table = pd.DataFrame({"ch": list(counts), "freq": list(counts.values())})
    return jcrr.read(table[table["freq"] > 0], coding="live")


def binomial(survivors, size, link="logit", c_hat=1.0):
    data = histories({"11": survivors, "10": size - survivors})
    return jcrr.fit(jcrr.Model(data, p=1, link={"phi": link}), c_hat=c_hat)


def exact(survivors, size, cut=CUT):
    def rise(rate):
        return 2 * np.subtract(*stats.binom.logpmf(survivors, size, [survivors / size, rate])) - cut

    return [
        edge if survivors == size * edge else optimize.brentq(rise, abs(edge - 1e-12), survivors / size)
        for edge in (0, 1)
    ]


def ends(table):
    return table[["lower", "upper"]].to_numpy().squeeze()


@pytest.fixture(scope="module")
def table_4():
    data = histories({"111": 4, "110": 7, "101": 2, "100": 9, "011": 20, "010": 29})
    return jcrr.fit(jcrr.Model(data, phi="~ time", p="~ time"))


@pytest.fixture(scope="module")
def known_fate(simulated):
    return jcrr.read(simulated / "known-fate.csv").select(animals=np.arange(300))


@pytest.mark.parametrize(
    ("survivors", "published"), [(0, [0, 0.062]), (1, [0.002, 0.139]), (15, [0.327, 0.673])]
)
def test_lebreton_s_binomial_examples(survivors, published):
    assert ends(jcrr.profile(binomial(survivors, 30), "phi")).round(3).tolist() == published


@pytest.mark.parametrize("link", ["logit", "hazard", slow("probit"), slow("cloglog")])
@settings(max_examples=8)
@given(
    st.integers(1, 2000),
    st.sampled_from([0, 0.02, 0.3, 0.9, 1]),
    st.sampled_from([0.5, 0.95, 0.999]),
    st.sampled_from([1.0, 2.5]),
)
def test_a_binomial_interval_is_exact_for_any_link_level_and_c_hat(link, size, share, level, c_hat):
    survivors = round(share * size)
    found = jcrr.profile(binomial(survivors, size, link, c_hat), "phi", level=level)
    np.testing.assert_allclose(
        ends(found), exact(survivors, size, c_hat * stats.chi2.ppf(level, 1)), atol=2e-5
    )


@pytest.mark.filterwarnings("ignore:.*[nN]ot converge:jcrr.JcrrWarning")
@pytest.mark.parametrize("link", [slow("log"), slow("identity")])
@pytest.mark.parametrize("survivors", [0, 1, 29, 30])
def test_links_that_end_at_the_boundary(link, survivors):
    found = jcrr.profile(binomial(survivors, 30, link), "phi")
    np.testing.assert_allclose(ends(found), exact(survivors, 30), atol=1e-5)


def test_a_coefficient_on_a_boundary_has_one_infinite_end():
    table = jcrr.profile(binomial(30, 30))
    assert table.index.tolist() == ["phi[intercept]"]
    assert table["note"].tolist() == ["boundary"]
    np.testing.assert_allclose(ends(table), special.logit(exact(30, 30)), atol=1e-4)


def test_table_4_of_lebreton(table_4):
    phi, p = table_4.predict("phi"), table_4.predict("p")
    found = [phi["estimate"][0], p["estimate"][0], phi["estimate"][1] * p["estimate"][1]]
    assert np.round(found, 4).tolist() == [0.7273, 0.6875, 0.4]
    assert phi["note"].tolist() == p["note"].tolist() == ["", "not estimable"]
    assert table_4.edf == pytest.approx(3)


def test_fixing_a_rate_at_an_end_raises_the_deviance_by_the_quantile(table_4):
    for end in ends(jcrr.profile(table_4, "p", {"time": 2})):
        held = jcrr.Model(table_4.model.data, phi="~ time", p="~ time", fix={"p": {"time == 2": end}})
        assert 2 * (table_4.loglik - jcrr.fit(held).loglik) == pytest.approx(CUT, abs=1e-3)


def test_half_of_a_product_is_bounded_below_by_the_product(table_4):
    last = jcrr.profile(table_4, "phi").iloc[1]
    held = jcrr.Model(table_4.model.data, phi="~ time", p="~ time", fix={"p": {"time == 3": 1}})
    product = jcrr.profile(jcrr.fit(held), "phi").iloc[1]
    assert (last["note"], last["upper"]) == ("not estimable", 1)
    assert last["lower"] == pytest.approx(product["lower"], abs=1e-5)


def constrained_rise(fit, row, value):
    """By SciPy, in the null space of the constraint."""
    model, problem = fit.model, Problem(fit.model)
    row, penalty = row @ model.basis, problem.penalty(fit.sp)
    start = fit.point.z + row * (value - row @ fit.point.z) / (row @ row)
    free = np.linalg.svd(row[None])[2][1:].T

    def loss(u):
        point = problem.point(start + free @ u)
        return point.loss(penalty), (penalty * point.z - point.score) @ free

    return 2 * (optimize.minimize(loss, np.zeros(free.shape[1]), jac=True).fun - fit.point.loss(penalty))


@pytest.mark.parametrize("cheap", [True, False])
def test_a_smooth_is_profiled_with_its_penalty(known_fate, cheap, monkeypatch):
    fit = jcrr.fit(jcrr.Model(known_fate, phi="~ s(mass, k=6, sp=2) + sex", p=1, r=1), c_hat=1.5)
    monkeypatch.setattr(Problem, "is_cheap", cheap)
    at = {"mass": float(np.nanmedian(known_fate.to_frame().filter(like="mass"))), "sex": "f"}
    row = request(fit.model, "phi", at).matrix[0]
    for end in ends(jcrr.profile(fit, "phi", at)):
        assert constrained_rise(fit, row, special.logit(end)) == pytest.approx(1.5 * CUT, abs=1e-3)
    table = jcrr.profile(fit)
    assert table.index.tolist() == list(fit.model.parameter_names[:2])
    for end in ends(table)[1]:
        assert constrained_rise(fit, np.eye(len(row))[1], end) == pytest.approx(1.5 * CUT, abs=1e-3)


def test_a_fixed_rate_is_its_own_interval():
    assert jcrr.profile(binomial(3, 30), "p").to_numpy().tolist() == [[1, 1, 1, "fixed"]]


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (["phii"], {}, "Did you mean `phi`"),
        ([["phi[time=2]", "p[tme=3]"]], {}, r"Did you mean `p\[time=3\]`"),
        ([["phi", "p"]], {}, "one rate at a time"),
        (["phi[time=2]", {"time": 1}], {}, "`newdata` is for a rate"),
        (["phi"], {"level": 95}, "`level` must be"),
        ([3], {}, "no rate or coefficient `3`"),
    ],
)
def test_bad_requests_are_explained(table_4, arguments, options, message):
    with pytest.raises(jcrr.ModelError, match=message):
        jcrr.profile(table_4, *arguments, **options)


def test_a_model_is_not_a_fit(table_4):
    with pytest.raises(jcrr.ModelError, match="not a Model"):
        jcrr.profile(table_4.model)


@pytest.mark.slow
def test_every_dipper_rate_with_another_on_a_boundary(real):
    data = jcrr.read(real / "dipper" / "dipper.inp", groups={"sex": ["male", "female"]})
    formulas = {"phi": "~ sex * time", "p": "~ sex * time"}
    fit = jcrr.fit(jcrr.Model(data, **formulas))
    for row in jcrr.profile(fit, "p").itertuples():
        for end in {row.lower, row.upper} - {1.0}:
            fix = {"p": {f"time == {row.time} and sex == '{row.sex}'": end}}
            held = jcrr.fit(jcrr.Model(data, **formulas, fix=fix))
            assert 2 * (fit.loglik - held.loglik) == pytest.approx(CUT, abs=1e-3)
