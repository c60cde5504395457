"""A basis learns from the cells that some animal reached."""

import json
import pickle
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from histories import encounters, random_data
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import jcrr
from jcrr.formulas.bases import BASES
from jcrr.results.prediction import request

DATA = random_data(1, size=80, unequal=False)
SMOOTHS = [*(f"s({{0}}, bs='{kind}', k=4)" for kind in BASES), "te({0}, {1}, k=4)", "s({0}, by=sex, k=4)"]


def survival(Age):
    return expit(2 - 2.2 * np.exp(-Age / 1.5) - 0.06 * Age)


def ranges(model, rate="phi"):
    curves = [term for term in model.predictors[rate].design.terms if term.penalties]
    return [(margin.low, margin.high) for term in curves for margin in term.shape.margins]


def assert_same_basis(models, cells):
    np.testing.assert_allclose(*(request(model, "phi", cells).matrix for model in models), atol=1e-9)


@pytest.mark.filterwarnings("ignore:.*Try a larger `k`")
def test_a_long_study_finds_survival_by_age():
    data = jcrr.simulate(jcrr.Design([25] * 149 + [0], p=0.8, phi=survival), seed=1)
    fit = jcrr.fit(jcrr.Model(data, phi="~ s(Age)"))
    assert fit.aic == pytest.approx(jcrr.fit(jcrr.Model(data, phi="~ s(Age, range=[0, 29])")).aic)
    assert not fit.coef.note.any()
    found = fit.predict("phi", {"Age": [0, 1, 2, 3, 6, 12]})
    assert survival(found.Age).between(found.lower, found.upper).all()
    found = jcrr.fit(jcrr.Model(data, phi="~ s(Age, bs='tp', k=20)")).predict("phi", found[["Age"]])
    assert survival(found.Age).between(found.lower, found.upper).all()
    for kind in BASES:
        assert ranges(jcrr.Model(data, phi=f"~ s(Age, bs='{kind}')")) == [(0, 29)]


@pytest.mark.parametrize("smooth", SMOOTHS)
def test_occasions_after_the_last_animal_move_no_knot(smooth):
    def study(empty):
        events = np.pad(DATA.events, ((0, 0), (0, empty)))
        return jcrr.Model(encounters(events, static=DATA.static), phi=smooth.format("Age", "Time"))

    assert_same_basis([study(1), study(30)], {"Age": [0, 2, 9], "Time": [1, 4, 20], "sex": ["f", "m", "f"]})


@pytest.mark.parametrize("smooth", SMOOTHS)
def test_animals_that_were_never_followed_move_no_knot(smooth):
    giants = DATA.static.mass.where(DATA.first < DATA.n_occasions - 1, 500)
    studies = DATA, replace(DATA, static=DATA.static.assign(mass=giants))
    models = [jcrr.Model(data, phi=smooth.format("mass", "Time")) for data in studies]
    assert_same_basis(models, {"mass": [15, 20, 40], "Time": [1, 2, 3], "sex": ["f", "m", "f"]})


def test_a_recovered_animal_reached_every_age_before_its_death():
    data = encounters(["1000020000", "1200000000", "1000000000"])
    assert ranges(jcrr.Model(data, phi="s(Age, k=4)")) == [(0, 4)]


def test_each_level_has_its_own_range_but_a_period_is_shared():
    mass = DATA.static.mass + 30 * (DATA.static.sex == "m")
    data = replace(DATA, static=DATA.static.assign(mass=mass, male=1.0 * (DATA.static.sex == "m")))
    followed = mass[(DATA.first < 5) & ~(DATA.removed & (DATA.first == DATA.last))]
    own = [(each.min(), each.max()) for _, each in followed.groupby(DATA.static.sex, observed=True)]
    assert ranges(jcrr.Model(data, phi="s(mass, by=sex)")) == own
    assert ranges(jcrr.Model(data, phi="s(mass, by=male)")) == own[1:]
    assert ranges(jcrr.Model(data, phi="s(mass, by=sex, bs='cc')")) == [(own[0][0], own[1][1])] * 2


def test_a_missing_covariate_does_not_widen_a_level():
    weights = DATA.varying["w"] + 10 * (DATA.static.sex == "m").to_numpy()[:, None]
    model = jcrr.Model(replace(DATA, varying={"w": weights}), phi="s(w, by=sex)", process=jcrr.AR1("w"))
    females, males = ranges(model)
    assert females[1] < 10 < males[0]


def test_too_few_values_in_the_informative_cells_are_no_error():
    data = encounters(["111100000000", "011000000000", "100000000000"])
    assert ranges(jcrr.Model(data, phi="s(Age, bs='tp')")) == [(0, 3)]
    assert ranges(jcrr.Model(data, phi="s(Age, by=bins(Age, 1))")) == [(0, 3), (1, 3)]


@settings(max_examples=25)
@given(st.sampled_from(["ps", "tp", "cr", "trunc"]), st.integers(2, 3), st.sampled_from([-1, 1]))
def test_beyond_its_range_a_curve_follows_its_tangent(kind, degree, side):
    options = {"degree": degree} if kind in ("ps", "trunc") else {}
    basis, step = BASES[kind](np.linspace(-1, 1, 30), k=6, **options), 1e-6
    inner, end, far = basis.columns(side * np.array([1 - step, 1, 4]))
    np.testing.assert_allclose(far, end + 3 * (end - inner) / step, atol=1e-3)


@pytest.mark.filterwarnings("ignore::jcrr.JcrrWarning")
@pytest.mark.parametrize("name", ["age", "bases", "tensor"])
def test_a_result_in_format_1_keeps_its_knots_when_it_is_saved_again(name, tmp_path):
    old = jcrr.load(ROOT / "tests" / "fixtures" / "released" / f"{name}.jcrr")
    jcrr.save(old, tmp_path / "again")
    again = jcrr.load(tmp_path / "again")
    assert json.loads(zipfile.ZipFile(tmp_path / "again").read("jcrr.json"))["version"] > 1
    pd.testing.assert_frame_equal(again.predict("phi"), old.predict("phi"))
    assert pickle.loads(pickle.dumps(again.model)).specification == old.model.specification


@pytest.mark.filterwarnings("ignore::jcrr.JcrrWarning")
def test_a_result_in_format_1_keeps_its_knots_when_it_is_refitted(tmp_path):
    old = jcrr.load(ROOT / "tests" / "fixtures" / "released" / "age.jcrr")
    assert ranges(jcrr.Model(old.model.data, **old.model.specification.arguments())) != ranges(old.model)
    refit = jcrr.fit(old.model)
    np.testing.assert_allclose(refit.predict("phi").estimate, old.predict("phi").estimate, atol=1e-3)
    jcrr.save(jcrr.bootstrap(refit, 3, seed=1), tmp_path / "replicates")
    assert ranges(jcrr.load(tmp_path / "replicates").model) == ranges(old.model)
